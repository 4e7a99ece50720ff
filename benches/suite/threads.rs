//! How seeks scale from one reader thread to two.

use anyhow::{Result, anyhow};
use rig::config::Config;
use rig::data::random_key;
use rig::race::{Lane, race};
use rig::report::{Report, duration, times, verdict};
use rig::store::{Contender, Query, Store, checksum};
use rig::who::Role;

const TARGET: f64 = 1.8;

type Read = fn(&dyn Store, &[Query]) -> Result<u64>;

fn in_two_threads(store: &dyn Store, queries: &[Query], read: Read) -> Result<u64> {
    let (mine, theirs) = queries.split_at(queries.len() / 2);
    std::thread::scope(|scope| {
        let other = scope.spawn(|| read(store, theirs));
        Ok(read(store, mine)?
            .wrapping_add(other.join().map_err(|_| anyhow!("a reader panicked"))??))
    })
}

pub fn run(config: &Config, contenders: &[Contender]) -> Result<Report> {
    let modes: [(&str, Read); 2] = [
        ("Seeks in one snapshot", |store, queries| store.read(queries)),
        ("Seeks, each in its own snapshot", |store, queries| {
            checksum(queries, |query| store.read(std::slice::from_ref(query)))
        }),
    ];
    let mut report = Report::default();
    for (title, read) in modes.into_iter().filter(|mode| config.wants_row(mode.0)) {
        // A race for each contender, because a race splits a turn wherever a slower lane stops, and each part would start
        // a thread. `index::load` has checked that they hold the same entries.
        for Contender { who, store, .. } in contenders {
            let lanes = [
                Lane::new(who.clone(), |queries| read(&**store, queries)),
                Lane::new(who.clone(), |queries| in_two_threads(&**store, queries, read)),
            ];
            let timings =
                race(config, &lanes, &|rng| Query::Seek(random_key(rng, config.entries)))?;
            let (one, two) = (&timings[0], &timings[1]);
            let gain = one.nanos / two.nanos;
            let mut cells = vec![
                ("One thread", duration(one.nanos)),
                ("Two threads", duration(two.nanos)),
                ("Gain", times(gain)),
            ];
            if one.who.role == Role::Ours {
                cells.extend([
                    ("Target", format!("{TARGET}×")),
                    ("Result", verdict(gain >= TARGET)),
                ]);
            }
            report.table(title).row(one.who.label(), cells);
        }
    }
    Ok(report)
}
