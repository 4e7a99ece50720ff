//! Durable commits of many threads share a sync.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;

use fusion_index::ErrorKind;
use fusion_index::host::{Durability, Store};

use crate::app::*;
use crate::in_memory::InMemory;

const WRITERS: u64 = 8;

fn commit(
    app: &App<InMemory>,
    store: &Store<InMemory>,
    id: u64,
    item: Item,
) -> fusion_index::Result<()> {
    app.stage(store, [(id, Some(item))])?.commit_with(Durability::Synced)
}

/// Has each writer commit a serial, while the sync of the first is held up until `meanwhile` has run. That sync then
/// `fails` or not. Returns how many of the commits succeeded, and the number of syncs.
fn pile_up(
    app: &App<InMemory>,
    store: &Store<InMemory>,
    fails: bool,
    meanwhile: impl FnOnce(),
) -> (usize, usize) {
    let (gate, syncs) = (Arc::new(Barrier::new(2)), Arc::new(AtomicUsize::new(0)));
    let (own_gate, own_syncs, before) = (gate.clone(), syncs.clone(), app.db.commits());
    app.db.on_sync(move || {
        if own_syncs.fetch_add(1, SeqCst) > 0 {
            return Ok(());
        }
        own_gate.wait();
        own_gate.wait();
        if fails { Err("the disk is on fire".into()) } else { Ok(()) }
    });
    let successes = thread::scope(|scope| {
        let write = |id| scope.spawn(move || commit(app, store, id, with_serial(id)));
        let mut writers = vec![write(0)];
        gate.wait();
        writers.extend((1..WRITERS).map(write));
        while app.db.commits() < before + WRITERS as usize {
            thread::yield_now();
        }
        // The last to commit has its ticket by the time that it lets another begin.
        store.begin().unwrap().abort();
        assert!(!writers.iter().any(|writer| writer.is_finished()));
        meanwhile();
        gate.wait();
        writers.into_iter().filter_map(|writer| writer.join().unwrap().ok()).count()
    });
    (successes, syncs.load(SeqCst))
}

#[test]
fn commits_that_wait_share_one_sync_and_only_transactions_see_them_until_then() {
    let (_dir, app) = fresh::<InMemory>();
    let store = app.open();
    let outcome = pile_up(&app, &store, false, || {
        assert!(app.agreed(&store).is_empty());
        assert_fails(
            commit(&app, &store, 99, with_serial(3)),
            ErrorKind::UniqueViolation,
            &["serial"],
        );
        assert_eq!(
            store.begin().unwrap().select(&app.by_colour.is("grey")).unwrap().count().unwrap(),
            WRITERS
        );
    });
    assert_eq!(outcome, (WRITERS as usize, 2));
    assert_eq!(app.agreed(&store).len() as u64, WRITERS);
    let [durable, _] = app.db.after_power_cuts();
    drop(store);
    let app = App::on(durable, app.index_dir.parent().unwrap());
    assert_eq!(app.agreed(&app.open()).len() as u64, WRITERS);
}

#[test]
fn a_failed_sync_fails_every_commit_made_before_its_end_and_the_indexes_follow_the_store() {
    let (_dir, app) = fresh::<InMemory>();
    let store = app.open();
    assert_eq!(pile_up(&app, &store, true, || ()), (0, 1));
    assert!(app.agreed(&store).is_empty());
    store.flush().unwrap();
    assert_eq!((app.agreed(&store).len() as u64, store.rebuilds().len()), (WRITERS, 4));
}

#[test]
fn watchers_upkeep_and_checkpoints_go_on_beside_hidden_commits() {
    let (_dir, app) = fresh::<InMemory>();
    let (app, store) = (&app, &app.open_small(30));
    app.db.on_sync(|| {
        thread::sleep(std::time::Duration::from_micros(300));
        Ok(())
    });
    let write = |writer: u64| {
        for id in (0..40).map(|n| n * WRITERS + writer) {
            let durability = [Durability::Synced, Durability::Deferred][(id % 3 == 0) as usize];
            app.stage(store, [(id, Some(with_serial(id)))])
                .unwrap()
                .commit_with(durability)
                .unwrap();
            assert!(store.read().unwrap().get(&app.items, &id).unwrap().is_some());
        }
    };
    let (view, mut watch) = thread::scope(|scope| {
        (0..WRITERS).for_each(|writer| drop(scope.spawn(move || write(writer))));
        while app.agreed(store).len() < 80 {}
        store.drop_index("tag").and_then(|()| store.add_index(&app.by_tag, |_| ())).unwrap();
        store.watch(&app.by_colour.is("grey")).unwrap()
    });
    let events = std::iter::from_fn(|| watch.try_recv().unwrap());
    let entered: usize = events.map(|event| event.entered.len()).sum();
    assert_eq!((app.agreed_in(&view).len() + entered, app.agreed(store).len()), (320, 320));
    assert_eq!(store.rebuilds().len(), 5);
}
