//! The version pointer and the epoch collector under loom, which tries the interleavings of their
//! atomics and the stale values that each ordering allows. `.ci/schedules` runs these.
#![cfg(test)]

#[path = "../../../src/index/write/published.rs"]
mod published;
mod sync;

use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Release};

use loom::sync::atomic::AtomicBool;
use loom::sync::mpsc::channel;

use published::Published;
use sync::{Arc, FREED};

struct Shared {
    pointer: Published<u32>,
    /// Some other way in which the writer tells the reader of a write.
    is_written: AtomicBool,
}

/// Tries every schedule of the two.
fn explore(write: fn(&Shared, &mut Arc<u32>), read: fn(&Shared)) {
    let mut model = loom::model::Builder::new();
    // A thread takes many steps to join and leave the collector, and those are not in question.
    model.expect_explicit_explore = true;
    model.check(move || {
        let mut current = Arc::new(0);
        let (pointer, is_written) = (Published::new(&current), AtomicBool::new(false));
        let shared = std::sync::Arc::new(Shared { pointer, is_written });
        let ((report, reports), (order, orders), own) = (channel(), channel(), shared.clone());
        let reader = loom::thread::spawn(move || {
            let meet = || report.send(()).ok().and(orders.recv().ok()).unwrap();
            drop(sync::pin());
            meet();
            read(&own);
            meet();
        });
        reports.recv().unwrap();
        drop(sync::pin());

        loom::explore();
        order.send(()).unwrap();
        write(&shared, &mut current);
        reports.recv().unwrap();
        loom::stop_exploring();

        order.send(()).unwrap();
        reader.join().unwrap();
    });
}

/// As the index does it: the old value goes once the new one is published.
fn publish(shared: &Shared, current: &mut Arc<u32>) {
    let next = Arc::new(current.get() + 1);
    shared.pointer.store(&next);
    *current = next;
}

#[test]
fn a_reader_gets_whole_values_and_never_an_older_one() {
    let write = |shared: &_, current: &mut _| (0..2).for_each(|_| publish(shared, current));
    explore(write, |shared| {
        let first = shared.pointer.load().get();
        assert!(first <= shared.pointer.load().get());
    });
}

#[test]
fn a_reader_that_has_heard_of_a_write_gets_it() {
    let write = |shared: &Shared, current: &mut _| {
        publish(shared, current);
        shared.is_written.store(true, Release);
    };
    explore(write, |shared| {
        let least = u32::from(shared.is_written.load(Acquire));
        assert!(shared.pointer.load().get() >= least);
    });
}

#[test]
fn nothing_is_freed_under_a_reader() {
    let write = |shared: &_, current: &mut _| {
        publish(shared, current);
        // Garbage is freed two epochs on. Left alone, the collector would not get there.
        let freed = FREED.get();
        (0..3).for_each(|_| sync::pin().flush());
        FREED_IN_TIME.set(FREED_IN_TIME.get() || FREED.get() > freed);
    };
    explore(write, |shared| assert!(shared.pointer.load().get() <= 1));
    assert!(FREED_IN_TIME.get(), "no schedule freed the old pointer beside the reader");
}

thread_local! {
    static FREED_IN_TIME: Cell<bool> = const { Cell::new(false) };
}
