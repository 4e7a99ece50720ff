//! Read views against writers.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use fusion_index::IndexReader;
use fusion_index::host::Host;

use crate::app::*;
use crate::backends::Backend;

on_each_store!(
    each_read_view_equals_its_own_full_scan_while_others_write,
    a_view_and_its_snapshots_can_move_to_another_thread,
    a_thread_that_commits_in_a_loop_lets_another_take_its_turn,
);

fn a_view_and_its_snapshots_can_move_to_another_thread<B: Backend>()
where
    <B::Host as Host>::Snapshot: Send,
{
    let (_dir, app) = fresh::<B>();
    app.work(&app.open(), 1..=9);
    let reader = std::sync::Arc::new(app.builder().open_read_only().unwrap());
    let view = thread::spawn(move || reader.read().unwrap()).join().unwrap();
    let (index, records) = (view.index(&app.by_colour).unwrap(), app.agreed_in(&view).len());
    assert_eq!(thread::spawn(move || index.len()).join().unwrap(), records as u64);
}

fn each_read_view_equals_its_own_full_scan_while_others_write<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open_small(2000);
    let (app, store, stop) = (&app, &store, &AtomicBool::new(false));
    thread::scope(|scope| {
        let write = |first| move || app.work(store, (first..).take_while(|_| !stop.load(Relaxed)));
        let writers = [scope.spawn(write(1)), scope.spawn(write(1 << 32))];
        let read = || {
            let (mut last, mut states) = (Items::new(), 0);
            while states < 60 {
                assert!(!writers.iter().any(|writer| writer.is_finished()));
                let view = store.read().unwrap();
                for found in view.records(&app.by_colour, ..).unwrap() {
                    let (entry, item) = found.unwrap();
                    assert_eq!(entry.key, item.colour);
                }
                let items = app.agreed_in(&view);
                states += usize::from(items != last);
                last = items;
            }
        };
        let outcomes = thread::scope(|s| [s.spawn(read), s.spawn(read)].map(|r| r.join().is_ok()));
        stop.store(true, Relaxed);
        assert_eq!(outcomes, [true; 2]);
    });
}

fn a_thread_that_commits_in_a_loop_lets_another_take_its_turn<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    let is_served_after = |pause: Duration| {
        let (served, first) = (AtomicBool::new(false), store.begin().unwrap());
        thread::scope(|scope| {
            scope.spawn(|| {
                let _turn = store.begin().unwrap();
                served.store(true, Relaxed);
            });
            thread::sleep(pause);
            first.abort();
            let _second = store.begin().unwrap();
            served.load(Relaxed)
        })
    };
    // Only a thread that has gone to sleep is owed its turn, and on a busy machine that can take a while.
    assert!([20, 200, 2000].map(Duration::from_millis).into_iter().any(is_served_after));
}
