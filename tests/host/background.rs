//! An index that a query found damaged is rebuilt while the rest of the store goes on.

use std::sync::{Arc, Barrier, OnceLock, Weak};
use std::thread;

use fusion_index::host::{Durability, RebuildReason::Damaged, Store};
use fusion_index::{ErrorKind, IndexReader};

use crate::app::*;
use crate::backends::Backend;
use crate::damage::{RECORDS, filled, meet_damage};

on_each_store!(
    readers_and_writers_go_on_during_a_rebuild_and_each_view_gets_its_own_commit,
    a_unique_key_is_checked_against_the_rebuilt_index,
    a_watcher_that_waits_for_a_rebuild_holds_up_no_commit,
    a_view_that_outlives_its_store_still_gets_the_rebuilt_index,
    a_progress_callback_that_calls_the_store_does_not_wait_for_itself,
    a_rebuild_that_panics_fails_its_index_until_the_next_transaction,
);

/// A store whose index of serials is half rebuilt. It goes on when the barrier is met.
fn stopped_in_rebuild<B: Backend>(app: &App<B>) -> (Store<B::Host>, Arc<Barrier>) {
    let barrier = Arc::new(Barrier::new(2));
    let meeting = barrier.clone();
    let builder = app.builder().progress(move |progress| {
        if !progress.is_done() {
            meeting.wait();
            meeting.wait();
        }
    });
    let store = meet_damage(app, builder);
    drop(store.read().unwrap());
    barrier.wait();
    (store, barrier)
}

fn readers_and_writers_go_on_during_a_rebuild_and_each_view_gets_its_own_commit<B: Backend>() {
    let (_dir, app) = filled::<B>();
    let (store, barrier) = stopped_in_rebuild(&app);
    let mut views = vec![store.read().unwrap()];
    // More commits than are replayed under the lock, each of which takes an entry out of the index.
    for id in 0..200 {
        app.put(&store, [(id, item("red"))]).unwrap();
        let view = store.read().unwrap();
        assert_eq!(view.select(&app.by_colour.is("red")).unwrap().count().unwrap(), id + 1);
        views.extend((id % 100 == 0).then_some(view));
    }
    assert_eq!(reasons(&store), [Damaged]);
    barrier.wait();
    views.push(store.read().unwrap());
    for (view, removed) in views.iter().zip([0, 1, 101, 200]) {
        assert_eq!(view.index(&app.by_serial).unwrap().len(), RECORDS - removed);
    }
    app.agreed_in(&views[2]);
    drop(views);
    store.close().unwrap();
    let store = app.open();
    assert_eq!((reasons(&store), app.agreed(&store).len() as u64), (vec![], RECORDS));
}

fn a_unique_key_is_checked_against_the_rebuilt_index<B: Backend>() {
    let (_dir, app) = filled::<B>();
    let (store, barrier) = stopped_in_rebuild(&app);
    let taken = store.read().unwrap().get(&app.items, &(RECORDS - 1)).unwrap().unwrap();
    let txn = app.stage(&store, [(RECORDS, Some(taken))]).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| barrier.wait());
        assert_fails(txn.commit_with(Durability::Deferred), ErrorKind::UniqueViolation, &[]);
    });
}

fn a_watcher_that_waits_for_a_rebuild_holds_up_no_commit<B: Backend>() {
    let (_dir, app) = filled::<B>();
    let (store, barrier) = stopped_in_rebuild(&app);
    let filter = app.by_serial.all();
    thread::scope(|scope| {
        let watcher = scope.spawn(|| store.watch(&filter).map(drop));
        thread::sleep(std::time::Duration::from_millis(50));
        app.put(&store, [(0, item("red"))]).unwrap();
        assert!(!watcher.is_finished());
        barrier.wait();
        watcher.join().unwrap().unwrap();
    });
}

fn a_view_that_outlives_its_store_still_gets_the_rebuilt_index<B: Backend>() {
    let (_dir, app) = filled::<B>();
    let (store, barrier) = stopped_in_rebuild(&app);
    let view = store.read().unwrap();
    thread::scope(|scope| {
        scope.spawn(|| barrier.wait());
        drop(store);
    });
    assert_eq!(view.index(&app.by_serial).unwrap().len(), RECORDS);
}

fn a_progress_callback_that_calls_the_store_does_not_wait_for_itself<B: Backend>() {
    let (_dir, app) = filled::<B>();
    let handle = Arc::new(OnceLock::<Weak<Store<B::Host>>>::new());
    let (own, by_serial) = (handle.clone(), app.by_serial.clone());
    let builder = app.builder().progress(move |_| {
        let store = own.wait().upgrade().unwrap();
        assert_fails(store.flush(), ErrorKind::InvalidInput, &["already writing"]);
        let index = store.read().unwrap().index(&by_serial);
        assert_fails(index, ErrorKind::InvalidInput, &["still being built"]);
    });
    let store = Arc::new(meet_damage(&app, builder));
    handle.set(Arc::downgrade(&store)).unwrap();
    assert_eq!(app.agreed(&store).len() as u64, RECORDS);
}

fn a_rebuild_that_panics_fails_its_index_until_the_next_transaction<B: Backend>() {
    let (_dir, app) = filled::<B>();
    let builder =
        app.builder().progress(|_| assert_ne!(thread::current().name(), Some("fusion-rebuild")));
    let store = meet_damage(&app, builder);
    let index = store.read().unwrap().index(&app.by_serial);
    assert_fails(index, ErrorKind::Poisoned, &["did not finish"]);
    store.begin().unwrap().abort();
    assert_eq!(app.agreed(&store).len() as u64, RECORDS);
}
