//! Rare turns of events: a log with a hole, a rebuild that is overtaken, and many short runs.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Barrier};
use std::thread;

use fusion_index::ErrorKind;
use fusion_index::host::Store;

use crate::app::*;
use crate::backends::Backend;
use crate::wrappers::Faulty;

on_each_store!(
    a_hole_in_the_log_is_not_taken_for_its_end,
    an_index_outlives_a_rebuild_that_another_store_overtakes,
    a_repair_does_not_bring_back_an_index_that_could_not_be_added,
    runs_that_never_close_the_store_keep_the_log_short,
);

fn a_hole_in_the_log_is_not_taken_for_its_end<B: Backend>() {
    holes_are_found::<B>();
    // An adapter that cannot read in order.
    holes_are_found::<Faulty<B>>();
}

fn holes_are_found<B: Backend>() {
    // How many rows are lost, and how many are left after them.
    for (lost, left) in [(1, 1), (1, 12), (3, 1), (6, 2), (18, 1)] {
        let (_dir, app) = fresh::<B>();
        let store = app.open();
        (0..20).for_each(|id| app.put(&store, [(id, item("red"))]).unwrap());
        drop(store);
        for key in app.log_rows().into_keys().rev().skip(left).take(lost) {
            app.bypass(&app.log_table(), &key, None);
        }
        assert_eq!(app.agreed(&app.open()).len(), 20);
    }
}

fn an_index_outlives_a_rebuild_that_another_store_overtakes<B: Backend>() {
    let (dir, app) = fresh::<B>();
    let app = Arc::new(app);
    let (other, elsewhere) = (app.clone(), dir.path().join("elsewhere"));
    let intrude = move || {
        let second = Store::builder(other.db.host(), &elsewhere).open().unwrap();
        other.put(&second, [(1, with_serial(7))]).unwrap();
    };
    let armed = Arc::new(AtomicBool::new(false));
    let (trigger, during_rebuild) = (armed.clone(), intrude.clone());
    let builder = app.builder().progress(move |_| {
        trigger.swap(false, Relaxed).then(&during_rebuild);
    });
    let store = builder.open().unwrap();
    intrude();
    armed.store(true, Relaxed);
    assert_fails(store.begin(), ErrorKind::Poisoned, &["another `Store`"]);
    assert_fails(app.put(&store, [(2, with_serial(7))]), ErrorKind::UniqueViolation, &["serial"]);
    assert_eq!(app.agreed(&store).len(), 1);
}

fn a_repair_does_not_bring_back_an_index_that_could_not_be_added<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let step = Arc::new(Barrier::new(2));
    let armed = Arc::new(AtomicBool::new(false));
    let (trigger, in_repair) = (armed.clone(), step.clone());
    let slow = app.items.index("slow", move |item| {
        trigger.swap(false, Relaxed).then(|| [in_repair.wait(), in_repair.wait()]);
        item.size
    });
    let store = app.bare().index(&slow).open().unwrap();
    app.put(&store, [(1, item("red"))]).unwrap();
    // The repair starts while the index is being built, and comes to it after the build has failed.
    let reports = thread::scope(|scope| {
        let mut repair = None;
        let added = catch_unwind(AssertUnwindSafe(|| {
            store.add_index(&app.by_tag, |_| {
                armed.store(true, Relaxed);
                repair = Some(scope.spawn(|| store.repair()));
                step.wait();
                panic!("give up");
            })
        }));
        step.wait();
        assert!(added.is_err());
        repair.unwrap().join().unwrap().unwrap()
    });
    let added = store.read().unwrap().index(&app.by_tag);
    assert_fails(added, ErrorKind::InvalidInput, &["not declared"]);
    assert_eq!(reports.len(), 1);
}

fn runs_that_never_close_the_store_keep_the_log_short<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    for id in 0..30 {
        let store = app.open_small(10);
        assert!(store.replayed_commits() <= 10, "replayed {}", store.replayed_commits());
        app.put(&store, [(id, item("red"))]).unwrap();
    }
    assert_eq!(app.agreed(&app.open()).len(), 30);
}

#[cfg(feature = "fjall")]
#[test]
fn rewriting_one_record_keeps_the_log_short() {
    let (_dir, app) = fresh::<crate::backends::OnFjall>();
    let store = app.bare().index(&app.by_colour).open().unwrap();
    // The changes cancel out, so they take next to no room in the index's buffer.
    // Each commit is large enough to take two rows, and all are six times what the log may hold.
    for n in 0..5000 {
        app.put(&store, [(1, item(&["red", "tan"][n % 2].repeat(3500)))]).unwrap();
    }
    let bytes: usize = app.log_rows().values().map(Vec::len).sum();
    assert!(bytes <= 33 << 20, "{bytes}");
}
