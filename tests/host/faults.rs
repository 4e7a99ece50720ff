//! A store whose commits fail or stall, and an index whose disk is full.

use std::sync::{Arc, Barrier};
use std::thread;

use fusion_index::ErrorKind;
use fusion_index::host::check_conformance;

use crate::app::*;
use crate::backends::Backend;
use crate::simulation::file_system::{FAULTS, SimulatedFs, Verdict};
use crate::wrappers::Faulty;

on_each_store!(
    indexes_follow_a_failed_commit_whether_or_not_it_took_effect,
    readers_do_not_wait_for_a_commit_in_progress,
    a_full_index_disk_fails_the_next_transaction_and_loses_nothing,
    the_store_goes_on_after_any_fault_of_the_index_disk,
    a_commit_of_another_store_just_before_a_backfill_leaves_no_index_stale,
    the_conformance_suite_catches_a_lost_commit,
);

fn indexes_follow_a_failed_commit_whether_or_not_it_took_effect<B: Backend>() {
    let (_dir, app) = fresh::<Faulty<B>>();
    let store = app.open();
    let mut expected = Items::new();
    for id in 0..4 {
        let (takes_effect, reader_comes_first) = (id & 1 == 1, id & 2 == 2);
        app.db.on_next_commit(move |commit| {
            takes_effect.then(commit);
            Err("the disk is on fire".into())
        });
        assert_fails(app.put(&store, [(id, item("red"))]), ErrorKind::Host, &["on fire"]);
        expected.extend(takes_effect.then(|| (id, item("red"))));
        if reader_comes_first {
            assert_eq!(app.agreed(&store), expected);
        }
        app.put(&store, [(100 + id, item("blue"))]).unwrap();
        expected.insert(100 + id, item("blue"));
        assert_eq!(app.agreed(&store), expected);
    }
    assert_eq!(store.rebuilds().len(), 4, "only the first build");
    drop(store);
    assert_eq!(app.agreed(&app.open()), expected);
}

fn readers_do_not_wait_for_a_commit_in_progress<B: Backend>() {
    let (_dir, app) = fresh::<Faulty<B>>();
    let store = app.open();
    let step = Arc::new(Barrier::new(2));
    let writer_step = step.clone();
    app.db.on_next_commit(move |commit| {
        let pause = || [writer_step.wait(), writer_step.wait()];
        pause();
        commit();
        pause();
        Ok(())
    });
    let views = thread::scope(|scope| {
        scope.spawn(|| app.put(&store, [(1, item("red"))]).unwrap());
        [(); 2].map(|()| (step.wait(), store.read(), step.wait()).1)
    });
    assert_eq!(views.map(|view| app.agreed_in(&view.unwrap()).len()), [0, 1]);
}

fn a_full_index_disk_fails_the_next_transaction_and_loses_nothing<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let fs = SimulatedFs::default();
    let store = app.builder_on(&fs, 10).open().unwrap();
    fs.set_capacity(Some(0));
    // The commit stands, although the flush that follows it fails.
    app.put(&store, (0..50).map(|id| (id, item("red")))).unwrap();
    assert_eq!(app.agreed(&store).len(), 50);
    for _ in 0..2 {
        assert_fails(app.put(&store, [(50, item("red"))]), ErrorKind::Io, &["cannot write"]);
        assert_eq!(app.agreed(&store).len(), 50);
    }
    fs.set_capacity(None);
    app.put(&store, [(50, item("red"))]).unwrap();
    assert_eq!((store.rebuilds().len(), app.agreed(&store).len()), (4, 51));
}

fn the_store_goes_on_after_any_fault_of_the_index_disk<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let (fs, mut random) = (SimulatedFs::default(), fastrand::Rng::with_seed(9));
    let (mut store, mut last, mut failures) = (app.builder_on(&fs, 20).open().unwrap(), 0, 0);
    for round in 0..60 {
        let (first, verdict) = (fs.calls() + random.usize(..120), FAULTS[round % FAULTS.len()]);
        let failing = first..first + [1, 3, 1000][random.usize(..3)];
        fs.set_hook(
            move |call| if failing.contains(&call.number) { verdict } else { Verdict::Proceed },
        );
        for _ in 0..4 {
            // A failure of the index's disk comes before the commit, or is not the commit's.
            match app.stage(&store, workload(last + 1)).and_then(|txn| txn.commit()) {
                Ok(()) => last += 1,
                Err(_) => failures += 1,
            }
            failures +=
                usize::from(if round % 4 == 0 { store.compact() } else { store.flush() }.is_err());
        }
        fs.set_hook(|_| Verdict::Proceed);
        if round % 10 == 9 {
            drop(store);
            store = app.builder_on(&fs, 20).open().unwrap();
        }
        last += 1;
        app.work(&store, [last]);
        assert_eq!(app.agreed(&store), items_after(last), "round {round}");
    }
    assert!(failures > 30, "only {failures} faults were met");
}

fn a_commit_of_another_store_just_before_a_backfill_leaves_no_index_stale<B: Backend>() {
    // `add_index` takes several snapshots. The other store commits before each in turn.
    for snapshots_before in 0..4 {
        let (dir, app) = fresh::<Faulty<B>>();
        let app = Arc::new(app);
        let store = app.bare().index(&app.by_serial).open().unwrap();
        let (other, elsewhere) = (app.clone(), dir.path().join("elsewhere"));
        app.db.before_snapshot(snapshots_before, move || {
            let second = fusion_index::host::Store::builder(other.db.host(), elsewhere);
            other.put(&second.open().unwrap(), [(1, with_serial(7))]).unwrap();
        });
        assert_fails(
            store.add_index(&app.by_tag, |_| ()),
            ErrorKind::Poisoned,
            &["another `Store`"],
        );
        let duplicate = app.put(&store, [(2, with_serial(7))]);
        assert_fails(duplicate, ErrorKind::UniqueViolation, &["serial"]);
        store.add_index(&app.by_tag, |_| ()).unwrap();
        drop(store);
        assert_eq!(app.agreed(&app.open()).len(), 1);
    }
}

fn the_conformance_suite_catches_a_lost_commit<B: Backend>() {
    let dir = tempfile::tempdir().unwrap();
    let outcome = check_conformance(dir.path(), |dir| {
        let db = Faulty::<B>::open(dir);
        db.on_next_commit(|_| Ok(()));
        Ok((db.host(), db.handle("numbers")))
    });
    assert_fails(outcome, ErrorKind::Host, &["breaks the rule", "expected [(1, 10)], found []"]);
}
