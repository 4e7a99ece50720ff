//! Adding and dropping indexes on a table that has data.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::thread;

use fusion_index::host::RebuildReason::New;
use fusion_index::{ErrorKind, Options};

use crate::app::*;
use crate::backends::Backend;

on_each_store!(
    opening_backfills_an_existing_table_and_reports_progress,
    a_backfill_misses_no_write_that_races_with_it,
    a_failed_backfill_leaves_the_store_as_it_was,
    a_dropped_index_is_gone,
    an_index_is_added_again_while_a_view_has_its_old_files_mapped,
);

fn many(count: u64) -> impl Iterator<Item = (u64, Item)> {
    let mut random = fastrand::Rng::with_seed(count);
    (0..count).map(move |id| (id, random_item(id, &mut random)))
}

fn opening_backfills_an_existing_table_and_reports_progress<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    app.put(&app.bare().open().unwrap(), many(20_000)).unwrap();
    let reports = Arc::new(Mutex::new(Vec::new()));
    let sink = reports.clone();
    let builder = app.builder().progress(move |progress| {
        assert_eq!(progress.table(), "items");
        sink.lock().unwrap().push((progress.records(), progress.is_done()));
    });
    let store = builder.open().unwrap();
    assert_eq!(*reports.lock().unwrap(), [(16_384, false), (20_000, true)]);
    assert_eq!((reasons(&store), app.agreed(&store).len()), (vec![New; 4], 20_000));
}

fn a_backfill_misses_no_write_that_races_with_it<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    // Small enough for the racing writes to bring on checkpoints, which must keep the log.
    let options = Options::default().buffer_entries(500);
    let builder = app.bare().options(options).index(&app.by_colour).index(&app.by_kind);
    let store = builder.open().unwrap();
    app.put(&store, many(20_000)).unwrap();
    let mut next = 1;
    let mut race = |_: &fusion_index::host::Progress<'_>| {
        thread::scope(|scope| scope.spawn(|| app.work(&store, next..next + 100)).join().unwrap());
        next += 100;
    };
    store.add_index(&app.by_tag, &mut race).unwrap();
    store
        .add_index(&app.by_serial, |progress| {
            let early = store.read().unwrap().index(&app.by_serial);
            assert_fails(early, ErrorKind::InvalidInput, &["still being built"]);
            let checked = store.check().unwrap();
            assert!(checked.len() == 3 && checked.iter().all(|index| index.is_clean()));
            race(progress);
        })
        .unwrap();
    assert_eq!(next, 401);
    let items = app.agreed(&store);
    assert_eq!(app.log_rows().len(), 4);
    drop(store);
    let store = app.open();
    assert_eq!((reasons(&store), app.agreed(&store)), (vec![], items));
}

fn a_failed_backfill_leaves_the_store_as_it_was<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(1, item("red")), (2, item("blue"))]).unwrap();
    let one_each = app.items.index("one-each", |item| item.colour.clone()).unique();
    let panicked = catch_unwind(AssertUnwindSafe(|| store.add_index(&one_each, |_| panic!())));
    assert!(panicked.is_err());
    // The duplicate arrives while the index is being built.
    let added = store.add_index(&one_each, |_| app.put(&store, [(3, item("red"))]).unwrap());
    assert_fails(added, ErrorKind::UniqueViolation, &["\"one-each\"", "\"red\""]);
    assert_fails(
        store.read().unwrap().index(&one_each),
        ErrorKind::InvalidInput,
        &["not declared"],
    );
    assert!(!app.index_dir.join("one-each").exists());

    app.put(&store, [(3, item("green"))]).unwrap();
    store.add_index(&one_each, |_| ()).unwrap();
    assert_fails(app.put(&store, [(4, item("red"))]), ErrorKind::UniqueViolation, &["one-each"]);
    assert_eq!(app.agreed(&store).len(), 3);
}

fn a_dropped_index_is_gone<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(1, with_serial(7))]).unwrap();
    store.flush().unwrap();
    let before = store.read().unwrap();
    store.drop_index("serial").unwrap();
    assert!(!app.index_dir.join("serial").exists());
    assert_eq!(before.find(&app.by_serial, &7).unwrap().count(), 1);
    assert_fails(store.read().unwrap().index(&app.by_serial), ErrorKind::InvalidInput, &["serial"]);
    app.put(&store, [(2, with_serial(7))]).unwrap();
    app.put(&store, [(1, with_serial(8))]).unwrap();
    store.add_index(&app.by_serial, |_| ()).unwrap();
    assert_eq!(app.agreed(&store).len(), 2);
}

fn an_index_is_added_again_while_a_view_has_its_old_files_mapped<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let numbers = app.items.index_many("numbers", |_| (0..20_000u64).map(|n| n.wrapping_pow(7)));
    let store = app.open();
    app.put(&store, [(1, with_serial(7))]).unwrap();
    store.add_index(&numbers, |_| ()).unwrap();
    let before = store.read().unwrap();
    store.drop_index("numbers").unwrap();
    store.add_index(&numbers, |_| ()).unwrap();
    for view in [before, store.read().unwrap()] {
        assert_eq!(view.find(&numbers, &128).unwrap().count(), 1);
    }
    store.drop_index("numbers").unwrap();
    assert!(!app.index_dir.join("numbers").exists());
}
