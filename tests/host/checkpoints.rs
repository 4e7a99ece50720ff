//! Checkpoints in the background, on a disk that stalls, fails and loses power.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use fusion_index::host::{Durability, Host, Store, StoreBuilder};
use fusion_index::{ErrorKind, IndexReader};
use parking_lot::Mutex;

use crate::app::*;
use crate::backends::Backend;
use crate::in_memory::InMemory;
use crate::simulation::file_system::{FAULTS, INJECTED, Op, SimulatedFs, Verdict};

on_each_store!(
    commits_go_on_during_a_checkpoint_until_the_next_is_due,
    the_error_of_a_checkpoint_reaches_the_next_call_once,
    later_commits_trim_the_log,
    a_view_has_just_its_own_commits_whether_or_not_they_have_been_applied,
    the_log_is_trimmed_even_if_each_commit_makes_a_checkpoint_due,
);

fn builder<B: Backend>(app: &App<B>, fs: &SimulatedFs, entries: usize) -> StoreBuilder<B::Host> {
    app.builder_on(fs, entries)
        .options(fs.options().buffer_entries(entries).background_merges(true))
}

/// On Windows the tests give LMDB a map so small that its commits do their own checkpoints.
fn has_no_checkpointer<B: Backend>(app: &App<B>) -> bool {
    cfg!(windows) && app.db.host().size_limit().is_some()
}

fn is_checkpointer() -> bool {
    thread::current().name() == Some("fusion-checkpoint")
}

/// Commits ten red records from this id on. A view makes the indexes take them.
fn put_ten<B: Backend>(
    app: &App<B>,
    store: &Store<B::Host>,
    first: u64,
) -> fusion_index::Result<()> {
    app.put(store, (first..first + 10).map(|id| (id, item("red"))))?;
    store.read().map(drop)
}

fn commits_go_on_during_a_checkpoint_until_the_next_is_due<B: Backend>() {
    let ((_dir, app), fs) = (fresh::<B>(), SimulatedFs::default());
    if has_no_checkpointer(&app) {
        return;
    }
    let (gate, armed) = (Arc::new(Barrier::new(2)), AtomicBool::new(true));
    let own_gate = gate.clone();
    fs.set_hook(move |call| {
        if is_checkpointer() && call.op == Op::Sync && armed.swap(false, SeqCst) {
            own_gate.wait();
            own_gate.wait();
        }
        Verdict::Proceed
    });
    let (app, store) = (&app, &builder(&app, &fs, 100).open().unwrap());
    (0..11).for_each(|n| put_ten(app, store, 10 * n).unwrap());
    gate.wait();
    // These remove and replace entries that are being stored.
    app.stage(store, (0..20).map(|id| (id, (id >= 10).then(|| item("blue")))))
        .unwrap()
        .commit()
        .unwrap();
    (11..18).for_each(|n| put_ten(app, store, 10 * n).unwrap());
    assert_eq!(app.agreed(store).len(), 170);

    thread::scope(|scope| {
        let held_up = scope.spawn(|| put_ten(app, store, 180).unwrap());
        thread::sleep(Duration::from_millis(50));
        assert!(!held_up.is_finished(), "a third buffer was begun");
        gate.wait();
    });
    store.flush().unwrap();
    assert_eq!((app.agreed(store).len(), store.rebuilds().len()), (180, 4));
}

fn the_error_of_a_checkpoint_reaches_the_next_call_once<B: Backend>() {
    let ((_dir, app), fs) = (fresh::<B>(), SimulatedFs::default());
    if has_no_checkpointer(&app) {
        return;
    }
    fs.set_hook(|call| {
        if is_checkpointer() && call.op == Op::Write { FAULTS[1] } else { Verdict::Proceed }
    });
    let store = builder(&app, &fs, 100).open().unwrap();
    let failed = (0..30).find_map(|n| put_ten(&app, &store, 10 * n).err().map(|error| (n, error)));
    let (commits, error) = failed.expect("no call was told");
    assert_fails(Err::<(), _>(error), ErrorKind::Io, &[INJECTED]);
    put_ten(&app, &store, 1000).unwrap();
    drop(store);
    let store = builder(&app, &fs, 100).open().unwrap();
    assert_eq!((app.agreed(&store).len() as u64, reasons(&store)), (10 * commits + 10, vec![]));
    assert_eq!(store.replayed_commits(), 1);
}

fn the_log_is_trimmed_even_if_each_commit_makes_a_checkpoint_due<B: Backend>() {
    let ((_dir, app), fs) = (fresh::<B>(), SimulatedFs::default());
    let store = builder(&app, &fs, 10).open().unwrap();
    (0..100).for_each(|n| put_ten(&app, &store, 10 * n).unwrap());
    assert!(app.log_rows().len() < 40, "{} rows", app.log_rows().len());
}

fn a_view_has_just_its_own_commits_whether_or_not_they_have_been_applied<B: Backend>() {
    let ((_dir, app), fs) = (fresh::<B>(), SimulatedFs::default());
    let (store, random) =
        (builder(&app, &fs, 3000).open().unwrap(), &mut fastrand::Rng::with_seed(1));
    let mut views = Vec::new();
    // Some stay in the queue, and others go to the thread, which may be at them when the view is taken.
    for records in [30, 200, 1, 40, 1500, 40, 900, 2, 100, 600] {
        for round in 0..2 {
            let mut txn = store.begin().unwrap();
            if (records, round) == (100, 1) {
                txn.clear(&app.items).unwrap();
            }
            for _ in 0..records {
                let id = random.u64(..2000);
                txn.put(&app.items, &id, &random_item(id, random)).unwrap();
            }
            txn.commit_with(Durability::Deferred).unwrap();
        }
        views.push(store.read().unwrap());
    }
    store.flush().unwrap();
    views.iter().for_each(|view| drop(app.agreed_in(view)));
}

fn later_commits_trim_the_log<B: Backend>() {
    let ((_dir, app), fs) = (fresh::<B>(), SimulatedFs::default());
    let store = builder(&app, &fs, 400).open().unwrap();
    (0..300).for_each(|n| put_ten(&app, &store, 10 * n).unwrap());
    // A checkpoint is due every 40 commits, and ends before the one after it begins.
    assert!(app.log_rows().len() < 130, "{} rows", app.log_rows().len());
    drop(store);
    let store = builder(&app, &fs, 400).open().unwrap();
    assert_eq!((app.agreed(&store).len(), reasons(&store)), (3000, vec![]));
}

/// The ids lie far apart, so that the indexes are also converted to numbers in the background.
fn spread(n: u64) -> impl Iterator<Item = (u64, Option<Item>)> {
    let item = |item: Item| Item { serial: None, ..item };
    workload(n).into_iter().map(move |(id, written)| (id << 40, written.map(item)))
}

fn expected(last: u64) -> Items {
    let spread = |(id, item): (u64, Item)| (id << 40, Item { serial: None, ..item });
    items_after(last).into_iter().map(spread).collect()
}

#[test]
fn a_power_cut_at_any_call_of_a_checkpoint_loses_no_durable_commit_and_costs_no_rebuild() {
    const COMMITS: u64 = 60;
    let ((dir, app), fs) = (fresh::<InMemory>(), SimulatedFs::default());
    let (cuts, synced) = (Arc::new(Mutex::new(Vec::new())), Arc::new(AtomicU64::new(0)));
    let (own_cuts, own_synced, own_fs, db) =
        (cuts.clone(), synced.clone(), fs.clone(), app.db.clone());
    let store = builder(&app, &fs, 40).open().unwrap();
    fs.set_hook(move |_| {
        if is_checkpointer() {
            own_cuts.lock().push((own_synced.load(SeqCst), own_fs.disk(), db.after_power_cuts()));
        }
        Verdict::Proceed
    });
    for n in 1..=COMMITS {
        let durability = if n % 7 == 0 { Durability::Synced } else { Durability::Deferred };
        app.stage(&store, spread(n)).unwrap().commit_with(durability).unwrap();
        synced.store(n - n % 7, SeqCst);
        assert_eq!(app.agreed(&store), expected(n));
    }
    drop(store);
    fs.set_hook(|_| Verdict::Proceed);

    let (states, rng) =
        (Vec::from_iter((0..=COMMITS).map(expected)), &mut fastrand::Rng::with_seed(1));
    let (cuts, mut numbered) = (std::mem::take(&mut *cuts.lock()), 0);
    for (synced, disk, stores) in &cuts {
        for db in stores {
            let (app, fs) = (
                App::on(db.clone(), dir.path()),
                SimulatedFs::on(disk.after_power_cut(rng.u64(..), rng)),
            );
            let store = app.builder_on(&fs, 40).verify(true).open().unwrap();
            assert_eq!(reasons(&store), []);
            assert!(states[*synced as usize..].contains(&app.agreed(&store)));
            numbered += usize::from(
                store.read().unwrap().index(&app.by_colour).unwrap().stats().roster_bytes() > 0,
            );
        }
    }
    assert!(cuts.len() > 300 && numbered > 100, "{} cuts, {numbered} with numbers", cuts.len());
}

#[test]
fn the_store_goes_on_after_any_fault_of_a_checkpoint() {
    let mut failures = 0;
    for round in 0..150 {
        let ((_dir, app), fs) = (fresh::<InMemory>(), SimulatedFs::default());
        let (store, calls) = (builder(&app, &fs, 40).open().unwrap(), AtomicU64::new(0));
        fs.set_hook(move |_| match is_checkpointer() && calls.fetch_add(1, SeqCst) == 2 * round {
            true => FAULTS[round as usize % FAULTS.len()],
            false => Verdict::Proceed,
        });
        let mut last = 0;
        while last < 50 {
            match app.stage(&store, spread(last + 1)) {
                Ok(txn) => txn.commit_with(Durability::Deferred).map(|()| last += 1).unwrap(),
                Err(_) => failures += 1,
            }
            drop(store.read().unwrap());
        }
        // An index whose sync has failed is opened again by the call after the one that hears of it.
        store.flush().or_else(|_| store.flush()).unwrap();
        assert_eq!(app.agreed(&store), expected(last), "round {round}");
        drop(store);
        let store = app.builder_on(&fs, 40).verify(true).open().unwrap();
        assert_eq!(
            (reasons(&store), store.read().unwrap().index(&app.by_colour).unwrap().len()),
            (vec![], expected(last).len() as u64)
        );
    }
    assert!(failures > 50, "only {failures} faults were met");
}
