//! Filling an empty store with batches in random key order.

use anyhow::Result;
use fusion_index::Options;
use rig::config::Config;
use rig::data::random_row;
use rig::peers::{self, Peer};
use rig::race::{agree, quantile, timed};
use rig::report::{Report, count};
use rig::store::Query;
use rig::who::{OURS, Timing};

use crate::ours::{self, feed};

const MOST_RUNS: u32 = 3;
/// A contender that has used this many nanoseconds does not run again.
const BUDGET: f64 = 5e9;

pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    // The B-trees would need minutes for the full size.
    for (size, entries, peers) in [
        ("small", config.entries / 10, &Peer::ON_DISK[..]),
        ("full", config.entries, &[Peer::Fjall]),
    ] {
        let label = format!("{size}, {} entries", count(entries));
        if config.wants_row(&label) {
            report.compare("Time an entry", &label, &measure(config, entries, peers)?, &|_| {
                Some(1.0)
            });
        }
    }
    Ok(report)
}

/// Runs one contender at a time, from empty until all is durable: in turns, one's merges would run on another's clock.
fn measure(config: &Config, entries: u64, peers: &[Peer]) -> Result<Vec<Timing>> {
    let wanted = peers.iter().filter(|peer| peer.is_wanted(config)).copied().map(Some);
    let mut entrants: Vec<_> =
        [None].into_iter().chain(wanted).map(|peer| (peer, None, Vec::new())).collect();
    let mut contents = Vec::new();
    for _ in 0..config.rounds.min(MOST_RUNS) {
        for (peer, who, samples) in
            entrants.iter_mut().filter(|entrant| entrant.2.iter().sum::<f64>() < BUDGET)
        {
            let contender = match peer {
                Some(peer) => peers::load(&[*peer], config, &[])?.remove(0),
                None => ours::create(config, OURS, Options::default(), |_| Ok(()))?,
            };
            let store = &*contender.store;
            samples.push(
                timed(|| feed(store, (0..entries).map(random_row)).and_then(|()| store.sync()))?.1,
            );
            contents.push((contender.who.clone(), store.read(&[Query::Scan(0, usize::MAX)])?));
            *who = Some(contender.who.clone());
        }
    }
    agree(contents.iter().map(|(who, sum)| (who, *sum)))?;
    let median = |(_, who, mut samples): (_, Option<_>, Vec<f64>)| {
        Some(Timing { who: who?, nanos: quantile(&mut samples, 0.5) / entries as f64 })
    };
    Ok(entrants.into_iter().filter_map(median).collect())
}
