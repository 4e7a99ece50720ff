//! The rules that a snapshot has whole commits, in all tables alike.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use super::{Open, Outcome, expect, number, rows, write};
use crate::host::adapter::{Durability, Host, LOG_TABLE, contain};

/// Begins a transaction that sets the first `keys` keys of both tables to `value`.
fn set_both<'a, H: Host>(
    host: &'a H,
    tables: [&H::Table; 2],
    keys: u64,
    value: u64,
) -> Outcome<H::Transaction<'a>> {
    let mut txn = host.begin()?;
    for key in 0..keys {
        tables.iter().try_for_each(|table| write((host, table), &mut txn, key, Some(value)))?;
    }
    Ok(txn)
}

/// Later rules take a snapshot on the thread of an open transaction, where a wait would never end.
pub(super) fn snapshots_do_not_wait<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, _) = &open()?;
    thread::scope(|scope| {
        let (txn, (taken, was_taken)) = (host.begin()?, mpsc::channel());
        scope.spawn(move || taken.send(host.snapshot().map(drop)));
        let outcome = was_taken.recv_timeout(Duration::from_secs(10));
        drop(txn);
        outcome.map_err(|_| "there was no snapshot after 10 seconds")?
    })
}

/// The transaction is large, since a store may start to write out one that fills a buffer.
pub(super) fn open_transactions_are_unseen<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    let tables = [table, &host.log_table(LOG_TABLE)?];
    let count = || -> Outcome<usize> {
        let now = host.snapshot()?;
        Ok(rows((host, tables[0]), &now)?.len() + rows((host, tables[1]), &now)?.len())
    };
    let txn = set_both(host, tables, 2100, 1)?;
    expect("rows seen before the commit", count()?, 0)?;
    drop(txn);
    expect("rows left by a large transaction that was dropped", count()?, 0)
}

/// One table is read before the commits and one is not, since a store may pin each on first use.
pub(super) fn snapshots_outlive_commits<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    const KEYS: u64 = 100;
    let (host, table) = &open()?;
    let tables = [table, &host.log_table(LOG_TABLE)?];
    let first: Vec<_> = (0..KEYS).map(|key| (key, 0)).collect();
    host.commit(set_both(host, tables, KEYS, 0)?, Durability::Deferred)?;
    let old = host.snapshot()?;
    expect("the table at first", rows((host, table), &old)? == first, true)?;
    for value in 1..=10 {
        host.commit(set_both(host, tables, KEYS, value)?, Durability::Deferred)?;
    }
    for table in tables {
        match rows((host, table), &old) {
            Err(_) if !host.keeps_old_snapshots() => {}
            found => expect("whether it is the same after ten commits", found? == first, true)?,
        }
    }
    Ok(())
}

/// For each kind of commit that is watched: the keys that it writes, its durability, and how many of
/// them the reader should have been at work in. The large ones keep a store that applies its writes
/// one by one halfway for longer.
const WATCHED: [(u64, Durability, u64); 3] =
    [(1000, Durability::Deferred, 3), (1, Durability::Synced, 200), (1, Durability::Deferred, 200)];

/// After this long, a kind ends early if the reader has had a good look, as it has in a slow store.
const WATCH_TIME: Duration = Duration::from_millis(500);

/// Nothing outside an adapter can pause it halfway through a commit. So a reader takes snapshots
/// throughout each commit, and the writer counts only the commits during which it really did.
pub(super) fn commits_are_atomic<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    let tables = [table, &host.log_table(LOG_TABLE)?];
    let (looks, done) = (AtomicU64::new(0), AtomicBool::new(false));
    let watch = || -> Outcome {
        while !done.load(SeqCst) {
            let now = host.snapshot()?;
            let [record, logged] = tables.map(|table| host.get(&now, table, &[0; 8], number));
            expect("the commit in the log table, beside that in the other", logged?, record?)?;
            drop(now);
            looks.fetch_add(1, SeqCst);
        }
        Ok(())
    };
    thread::scope(|scope| {
        let reader = scope.spawn(watch);
        let mut value = 0;
        let mut commit_watched = |(keys, durability, wanted): (u64, Durability, u64)| -> Outcome {
            let (start, mut watched, mut looks_within) = (Instant::now(), 0, 0);
            for commits in 0.. {
                // A store whose snapshots wait for a commit is never seen in one, so there is a limit.
                let is_enough = (watched >= 5 && looks_within >= 1000) || commits >= wanted;
                if watched >= wanted || (is_enough && start.elapsed() > WATCH_TIME) {
                    break;
                }
                value += 1;
                let txn = set_both(host, tables, keys, value)?;
                // This also keeps a reader that has been put to sleep from pinning many commits.
                let idle = looks.load(SeqCst);
                while looks.load(SeqCst) == idle {
                    if reader.is_finished() {
                        return Ok(());
                    }
                    thread::yield_now();
                }
                let before = looks.load(SeqCst);
                host.commit(txn, durability)?;
                let during = looks.load(SeqCst) - before;
                watched += u64::from(during > 0);
                looks_within += during;
            }
            Ok(())
        };
        let written = contain(|| WATCHED.into_iter().try_for_each(&mut commit_watched));
        done.store(true, SeqCst);
        reader.join().map_err(|_| "the reader panicked")?.and(written?)
    })
}
