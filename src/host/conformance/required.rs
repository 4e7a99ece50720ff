//! The rules of the methods that every adapter has.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use super::{Open, Outcome, commit, expect, number, rows, write};
use crate::host::adapter::{LOG_TABLE, contain};
use crate::host::{BigEndian, Durability, Host, Store, Table};
use crate::{IndexReader, Options};

pub(super) fn reads_own_writes<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    commit((host, table), [(2, Some(20))], Durability::Deferred)?;
    let (key, mut txn) = (&1u64.to_be_bytes(), host.begin()?);
    write((host, table), &mut txn, 2, None)?;
    let removed = host.read(&mut txn, table, &2u64.to_be_bytes(), number)?;
    expect("after the removal of a committed row", removed, None)?;
    expect("an absent key", host.read(&mut txn, table, key, number)?, None)?;
    write((host, table), &mut txn, 1, None)?;
    write((host, table), &mut txn, 1, Some(10))?;
    expect("after a write", host.read(&mut txn, table, key, number)?, Some(10))?;
    let old = host.replace(&mut txn, table, key, Some(&11u64.to_be_bytes()), number)?;
    expect("the replaced value", old, Some(10))?;
    expect("the removed value", host.replace(&mut txn, table, key, None, number)?, Some(11))?;
    expect("after a removal", host.read(&mut txn, table, key, number)?, None)
}

pub(super) fn drop_undoes<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    let log = &host.log_table(LOG_TABLE)?;
    commit((host, table), [(1, Some(10))], Durability::StoreDefault)?;
    let mut txn = host.begin()?;
    write((host, table), &mut txn, 1, None)?;
    write((host, log), &mut txn, 2, Some(20))?;
    drop(txn);
    commit((host, table), [], Durability::StoreDefault)?;
    let now = host.snapshot()?;
    expect("the table", rows((host, table), &now)?, vec![(1, 10)])?;
    expect("the log table", rows((host, log), &now)?, vec![])
}

pub(super) fn snapshots_are_fixed<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    commit((host, table), [(1, Some(10))], Durability::Deferred)?;
    let mut txn = host.begin()?;
    write((host, table), &mut txn, 1, None)?;
    write((host, table), &mut txn, 2, Some(20))?;
    let old = host.snapshot()?;
    host.commit(txn, Durability::Deferred)?;
    expect("a snapshot from before a commit", rows((host, table), &old)?, vec![(1, 10)])?;
    expect("a key added later", host.get(&old, table, &2u64.to_be_bytes(), number)?, None)?;
    drop(old);
    expect("a new snapshot", rows((host, table), &host.snapshot()?)?, vec![(2, 20)])
}

pub(super) fn scans_everything<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    expect("a new table", rows((host, table), &host.snapshot()?)?, vec![])?;
    // More than the pages of 1,000 or 1,024 rows in which a store may fetch them.
    commit((host, table), (0..1100).map(|key| (key, Some(key))), Durability::Deferred)?;
    let (now, mut visited) = (host.snapshot()?, 0);
    expect("all rows", rows((host, table), &now)?.into_iter().eq((0..1100).zip(0..)), true)?;
    host.scan(&now, table, |_, _| {
        visited += 1;
        ControlFlow::Break(())
    })?;
    expect("rows visited by a scan that breaks at once", visited, 1)
}

pub(super) fn commits_persist<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    {
        let (host, table) = &open()?;
        let log = &host.log_table(LOG_TABLE)?;
        commit((host, table), [(1, Some(10)), (2, Some(10))], Durability::Deferred)?;
        commit((host, log), [(1, Some(20))], Durability::Deferred)?;
        commit((host, table), [(2, None)], Durability::Deferred)?;
        commit((host, table), [], Durability::Synced)?;
    }
    let (host, table) = &open()?;
    let log = &host.log_table(LOG_TABLE)?;
    let now = host.snapshot()?;
    expect("the table", rows((host, table), &now)?, vec![(1, 10)])?;
    expect("the log table", rows((host, log), &now)?, vec![(1, 20)])
}

pub(super) fn writers_take_turns<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    thread::scope(|scope| {
        let mut txn = host.begin()?;
        let (began, has_begun) = mpsc::channel();
        let second = scope.spawn(move || {
            began.send(())?;
            let mut txn = host.begin()?;
            let _first_has_gone_on = began.send(());
            host.read(&mut txn, table, &1u64.to_be_bytes(), number)
        });
        // The first message says that the thread is running, and the second that it has begun.
        has_begun.recv()?;
        // A right adapter passes however long this takes; the wait lets a wrong one show itself.
        let _timed_out = has_begun.recv_timeout(Duration::from_millis(50));
        write((host, table), &mut txn, 1, Some(10))?;
        host.commit(txn, Durability::Deferred)?;
        expect("what the second writer read", second.join().map_err(|_| "panicked")??, Some(10))
    })
}

pub(super) fn keeps_one_value<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    commit((host, table), [(1, Some(10)), (1, Some(30))], Durability::Deferred)?;
    commit((host, table), [(1, Some(20))], Durability::Deferred)?;
    expect("after three writes of a key", rows((host, table), &host.snapshot()?)?, vec![(1, 20)])
}

/// The other thread's commits are synced, which gives a wrong adapter time to hide this one's.
pub(super) fn snapshots_are_current<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    thread::scope(|scope| {
        let synced = |n| commit((host, table), [(1, Some(n))], Durability::Synced);
        let other = scope.spawn(move || (0..30).try_for_each(synced));
        for n in (0..3000).take_while(|_| !other.is_finished()) {
            commit((host, table), [(2, Some(n))], Durability::Deferred)?;
            let seen = host.get(&host.snapshot()?, table, &2u64.to_be_bytes(), number)?;
            expect("the commit that has just returned", seen, Some(n))?;
        }
        other.join().map_err(|_| "panicked")?
    })
}

/// Random transactions against a model, with a reader that compares each of its views.
pub(super) fn indexes_agree<H: Host>(open: Open<'_, H>, dir: &Path) -> Outcome {
    const IDS: u64 = 64;
    let (mut model, mut random) = (BTreeMap::new(), fastrand::Rng::with_seed(1));
    for opening in 0..3 {
        let (host, table) = open()?;
        let table = Table::<H, u64, u64>::new("numbers", table, BigEndian, BigEndian);
        let index = table.index("value", |value| *value);
        let options = Options::default().buffer_entries(200);
        let store =
            Store::builder(host, dir.join("index")).options(options).index(&index).open()?;
        expect("indexes built on opening", store.rebuilds().len(), usize::from(opening == 0))?;

        let compare = || -> Outcome<BTreeMap<u64, u64>> {
            let (view, mut indexed) = (store.read()?, BTreeMap::new());
            for entry in view.index(&index)?.range(..)? {
                let entry = entry?;
                expect("another key of a record", indexed.insert(entry.id, entry.key), None)?;
            }
            for id in 0..IDS {
                expect("a record's key", indexed.get(&id).copied(), view.get(&table, &id)?)?;
            }
            Ok(indexed)
        };
        expect("the records after opening", &compare()?, &model)?;

        let mut transact = || -> Outcome {
            let mut txn = store.begin()?;
            for _ in 0..8 {
                let (id, value) = (random.u64(..IDS), random.u64(..20));
                match value {
                    0..4 => {
                        expect("deleted", txn.delete(&table, &id)?, model.remove(&id).is_some())
                    }
                    _ => {
                        let replaced = model.insert(id, value).is_some();
                        expect("replaced", txn.put(&table, &id, &value)?, replaced)
                    }
                }?;
            }
            Ok(txn.commit_with(Durability::Deferred)?)
        };
        let done = AtomicBool::new(false);
        thread::scope(|scope| -> Outcome {
            let reader = scope.spawn(|| -> Outcome {
                while !done.load(Ordering::Relaxed) {
                    compare()?;
                }
                Ok(())
            });
            let written = contain(|| (0..60).try_for_each(|_| transact()));
            done.store(true, Ordering::Relaxed);
            reader.join().map_err(|_| "the reader panicked")?.and(written?)
        })?;
        expect("the records after writing", &compare()?, &model)?;
        store.begin()?.commit_with(Durability::Synced)?;
    }
    Ok(())
}
