//! How evenly small commits go, and how durable ones scale with threads, beside index tables kept by hand.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use fastrand::Rng;
use rig::config::Config;
use rig::data::random_row;
use rig::hosted::{self, Fetch, Indexed, MOST_INDEXES, record};
use rig::peers::Peer;
use rig::race::{agree, quantile, settle, timed};
use rig::report::{Report, count, duration, times};
use rig::who::{OURS, Role};

use crate::hosts::{self, Open};

/// The reader waits this long between two fetches.
const PAUSE: Duration = Duration::from_millis(1);
const THREADS: usize = 16;
const SYNCING: Duration = Duration::from_secs(1);

const SHARES: [(&str, f64); 4] =
    [("Median", 0.5), ("p99", 0.99), ("p99.9", 0.999), ("Slowest", 1.0)];

pub fn run(config: &Config) -> Result<Report> {
    let (mut report, commits) = (Report::default(), config.entries / 10);
    for (host, plugged, by_hand) in hosts::all::<u128>(config) {
        let who = [Role::Ours.named(OURS), Role::Peer.named("by hand")];
        let mut sums = Vec::new();
        for (who, open) in
            who.iter().zip([plugged, by_hand]).filter(|_| config.wants_row("latency"))
        {
            let folder = config.folder()?;
            let indexed = open(folder.path(), MOST_INDEXES)?;
            let titles = [format!("{} commits", count(commits)), "Fetches beside them".to_owned()];
            for (title, mut samples) in titles.iter().zip(latencies(&*indexed, commits)?) {
                let mean = samples.iter().sum::<f64>() / samples.len() as f64;
                let shares =
                    SHARES.map(|(name, share)| (name, duration(quantile(&mut samples, share))));
                let cells = [("Mean", duration(mean))].into_iter().chain(shares);
                report.table(title).row(format!("{}, {}", host.name(), who.name), cells);
            }
            sums.push((who, indexed.fetch(&[Fetch::Range(0, 100_000)])?));
        }
        agree(sums)?;

        let grouped = (host == Peer::Redb)
            .then_some(("with `group_commits`", hosts::in_grouping_redb::<u128> as Open));
        let all = [(OURS, plugged)].into_iter().chain(grouped).chain([("by hand", by_hand)]);
        for (name, open) in all.filter(|_| config.wants_row("threads")) {
            let folder = config.folder()?;
            let (indexed, next) = (open(folder.path(), MOST_INDEXES)?, AtomicU64::new(0));
            let (one, many) = (rate(&*indexed, &next, 1)?, rate(&*indexed, &next, THREADS)?);
            let cells = [
                ("1 thread".to_owned(), count(one as u64)),
                (format!("{THREADS} threads"), count(many as u64)),
                ("Gain".to_owned(), times(many / one)),
            ];
            report.table("Synced commits a second").row(format!("{}, {name}", host.name()), cells);
        }
    }
    Ok(report)
}

/// The times of that many commits of one record, of which every fourth replaces an earlier one, and those of a reader.
fn latencies(indexed: &dyn Indexed, commits: u64) -> Result<[Vec<f64>; 2]> {
    settle(hosted::background_is_busy);
    let (done, rng) = (AtomicBool::new(false), &mut Rng::with_seed(1));
    let read = || {
        let (mut samples, mut rng) = (Vec::new(), Rng::with_seed(2));
        while !done.load(Relaxed) {
            samples.push(timed(|| indexed.fetch(&[Fetch::Range(rng.u64(..), 1)]))?.1);
            thread::sleep(PAUSE);
        }
        Ok::<_, anyhow::Error>(samples)
    };
    thread::scope(|scope| {
        let reader = scope.spawn(read);
        let commit = |n: u64| {
            let id = if n % 4 == 3 { rng.u64(..n) } else { n };
            let records = [(id, record(id, random_row(n).key))];
            Ok(timed(|| indexed.commit(&records, false))?.1)
        };
        let writes: Result<_> = (0..commits).map(commit).collect();
        done.store(true, Relaxed);
        Ok([writes?, reader.join().map_err(|_| anyhow!("the reader panicked"))??])
    })
}

/// Synced commits a second, of new records.
fn rate(indexed: &dyn Indexed, next: &AtomicU64, threads: usize) -> Result<f64> {
    let (first, start) = (next.load(Relaxed), Instant::now());
    let write = || {
        while start.elapsed() < SYNCING {
            let id = next.fetch_add(1, Relaxed);
            indexed.commit(&[(id, record(id, random_row(id).key))], true)?;
        }
        Ok::<_, anyhow::Error>(())
    };
    thread::scope(|scope| {
        let writers = Vec::from_iter((0..threads).map(|_| scope.spawn(write)));
        writers
            .into_iter()
            .try_for_each(|writer| writer.join().map_err(|_| anyhow!("a writer panicked"))?)
    })?;
    Ok((next.load(Relaxed) - first) as f64 / start.elapsed().as_secs_f64())
}
