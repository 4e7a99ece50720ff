//! Opening indexes that are behind, ahead, damaged or not the store's own, and repairing them.

use std::fs;
use std::path::Path;

use fusion_index::ErrorKind;
use fusion_index::host::{Codec, Postcard, RebuildReason::*};

use crate::app::*;
use crate::backends::Backend;

on_each_store!(
    an_index_behind_the_host_replays_only_the_unflushed_commits,
    an_index_ahead_of_the_host_is_rebuilt,
    another_history_of_the_same_length_is_rebuilt,
    an_old_copy_or_another_stores_index_is_rebuilt,
    a_missing_or_damaged_index_is_rebuilt,
    damage_inside_a_segment_is_cured_by_verify_or_repair,
    damage_to_the_log_costs_only_a_rebuild,
    an_undeclared_index_is_rebuilt_only_if_it_missed_a_commit,
    a_changed_definition_is_rebuilt,
    an_index_written_from_outside_is_rebuilt,
    check_finds_bypassed_writes_and_repair_mends_them,
    repair_reports_duplicates_that_it_cannot_mend,
    two_stores_on_one_database_never_give_wrong_answers,
);

/// Opens the application, commits part of the workload, and closes the indexes and the database.
fn run_and_close<B: Backend>(dir: &Path, transactions: std::ops::RangeInclusive<u64>) {
    let app = App::<B>::new(dir);
    let store = app.open();
    app.work(&store, transactions);
    store.close().unwrap();
}

#[track_caller]
fn assert_reopens<B: Backend>(
    dir: &Path,
    rebuilt: &[fusion_index::host::RebuildReason],
    last: u64,
) {
    let app = App::<B>::new(dir);
    let store = app.open();
    assert_eq!(reasons(&store), rebuilt);
    assert_eq!(app.agreed(&store), items_after(last));
}

fn an_index_behind_the_host_replays_only_the_unflushed_commits<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    assert_eq!(reasons(&store), [New; 4]);
    app.work(&store, 1..=50);
    store.flush().unwrap();
    (1000..1003).for_each(|id| app.put(&store, [(id, item("gold"))]).unwrap());
    drop(store);

    let store = app.open();
    assert_eq!((reasons(&store), store.replayed_commits()), (vec![], 3));
    assert_eq!(app.agreed(&store).len(), items_after(50).len() + 3);
    store.close().unwrap();
    assert_eq!(app.open().replayed_commits(), 0);
}

fn an_index_written_from_outside_is_rebuilt<B: Backend>() {
    use fusion_index::{FusionIndex, Options, SecondaryIndex};
    let dir = tempfile::tempdir().unwrap();
    run_and_close::<B>(dir.path(), 1..=9);
    let open = || {
        FusionIndex::<String, u64>::open(dir.path().join("index/colour"), Options::default())
            .unwrap()
    };
    open().flush().unwrap();
    assert_reopens::<B>(dir.path(), &[], 9);
    open().insert("invented".to_owned(), 1, ()).unwrap();
    assert_reopens::<B>(dir.path(), &[Missing], 9);
}

fn an_index_ahead_of_the_host_is_rebuilt<B: Backend>() {
    let dir = tempfile::tempdir().unwrap();
    let (dir, db, backup) = (dir.path(), dir.path().join("db"), dir.path().join("backup"));
    run_and_close::<B>(dir, 1..=9);
    copy_dir(&db, &backup);
    run_and_close::<B>(dir, 10..=10);
    copy_dir(&backup, &db);
    assert_reopens::<B>(dir, &[Ahead; 4], 9);
    assert_reopens::<B>(dir, &[], 9);
}

fn another_history_of_the_same_length_is_rebuilt<B: Backend>() {
    let (ours, theirs) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    run_and_close::<B>(ours.path(), 1..=9);
    copy_dir(ours.path(), theirs.path());
    run_and_close::<B>(ours.path(), 13..=13);
    run_and_close::<B>(theirs.path(), 10..=10);
    copy_dir(&theirs.path().join("db"), &ours.path().join("db"));
    assert_reopens::<B>(ours.path(), &[Diverged; 4], 10);
}

fn an_old_copy_or_another_stores_index_is_rebuilt<B: Backend>() {
    let (dir, other) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let (dir, tag, old) = (dir.path(), dir.path().join("index/tag"), dir.path().join("old"));
    run_and_close::<B>(dir, 1..=9);
    copy_dir(&tag, &old);
    run_and_close::<B>(dir, 10..=20);
    copy_dir(&old, &tag);
    assert_reopens::<B>(dir, &[Behind], 20);

    run_and_close::<B>(other.path(), 5..=24);
    copy_dir(&other.path().join("index/tag"), &tag);
    assert_reopens::<B>(dir, &[Foreign], 20);
}

fn a_missing_or_damaged_index_is_rebuilt<B: Backend>() {
    let dir = tempfile::tempdir().unwrap();
    let (dir, index) = (dir.path(), dir.path().join("index"));
    run_and_close::<B>(dir, 1..=30);
    fs::remove_dir_all(&index).unwrap();
    assert_reopens::<B>(dir, &[Missing; 4], 30);

    fs::write(index.join("colour/fusion.manifest"), "nonsense").unwrap();
    fs::remove_file(segment(&index.join("tag"))).unwrap();
    fs::write(segment(&index.join("kind")), "cut").unwrap();
    assert_reopens::<B>(dir, &[Damaged; 3], 30);
}

fn damage_inside_a_segment_is_cured_by_verify_or_repair<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, (0..20_000).map(|id| (id, with_serial(id * id)))).unwrap();
    store.compact().unwrap();
    drop(store);
    let damage = || damage(&app.index_dir.join("serial"));

    damage();
    let store = app.builder().verify(true).open().unwrap();
    assert_eq!(reasons(&store), [Damaged]);
    assert!(store.rebuilds()[0].to_string().contains(".fseg"));
    drop(store);

    damage();
    let store = app.open();
    let view = store.read().unwrap();
    let read = view.records(&app.by_serial, ..).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    assert_fails(read, ErrorKind::Damaged, &[".fseg"]);
    drop(view);
    let failed = |reports: Vec<fusion_index::host::IndexCheck>| -> Vec<_> {
        reports.iter().filter(|r| r.failure().is_some()).map(|r| r.index().to_owned()).collect()
    };
    assert_eq!(failed(store.check().unwrap()), ["serial"]);
    assert_eq!(failed(store.repair().unwrap()), ["serial"]);
    assert_eq!((reasons(&store), app.agreed(&store).len()), (vec![Damaged], 20_000));
    drop(store);

    // A writer that meets the damage fails once, and the next transaction rebuilds the index.
    damage();
    let store = app.open();
    let shift = || app.put(&store, (0..20_000).map(|id| (id, with_serial(id * id + 1))));
    assert_fails(shift(), ErrorKind::Damaged, &[".fseg"]);
    shift().unwrap();
    assert_eq!((reasons(&store), app.agreed(&store).len()), (vec![Damaged], 20_000));
}

fn damage_to_the_log_costs_only_a_rebuild<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    app.work(&app.open(), 1..=20);
    let (key, mut row) = app.log_rows().pop_last().unwrap();
    row[9] ^= 1;
    app.bypass(&app.log_table(), &key, Some(&row));
    let store = app.open();
    assert_eq!((reasons(&store), app.agreed(&store)), (vec![Damaged; 4], items_after(20)));
    drop(store);

    app.bypass(&app.log_table(), b"#indexes", Some(b"nonsense"));
    let store = app.open();
    assert_eq!((reasons(&store), app.agreed(&store)), (vec![Foreign; 4], items_after(20)));
    drop(store);

    let newer = [&[2][..], &crc32fast::hash(&[2]).to_le_bytes()].concat();
    app.bypass(&app.log_table(), b"#store", Some(&newer));
    assert_fails(app.builder().open(), ErrorKind::NewerFormat, &["format 2"]);
}

fn an_undeclared_index_is_rebuilt_only_if_it_missed_a_commit<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(1, item("red"))]).unwrap();
    store.close().unwrap();
    let partly = || app.bare().index(&app.by_colour).open().unwrap();
    partly().close().unwrap();
    assert_eq!(reasons(&app.open()), []);

    // This changes nothing in the one index that is declared.
    app.put(&partly(), [(1, Item { tags: vec!["new".to_owned()], ..item("red") })]).unwrap();
    let store = app.open();
    assert_eq!(reasons(&store), [Behind; 3]);
    assert_eq!(app.agreed(&store)[&1].tags, ["new"]);
}

fn a_changed_definition_is_rebuilt<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    app.put(&app.open(), [(1, item("red"))]).unwrap();
    let shouted = app.items.index("colour", |item| item.colour.to_uppercase()).version(1);
    let store = app.bare().index(&shouted).open().unwrap();
    assert_eq!(reasons(&store), [Redefined]);
    assert_eq!(store.read().unwrap().find(&shouted, "RED").unwrap().count(), 1);
    drop(store);
    assert_eq!(reasons(&app.bare().index(&shouted).open().unwrap()), []);
    assert_eq!(reasons(&app.bare().index(&shouted.unique()).open().unwrap()), [Redefined]);
    let retyped = app.items.index("colour", |item| item.colour.len()).version(1).unique();
    assert_eq!(reasons(&app.bare().index(&retyped).open().unwrap()), [Redefined]);
}

fn put_behind_its_back<B: Backend>(app: &App<B>, id: u64, item: &Item) {
    let mut bytes = Vec::new();
    Postcard.encode(item, &mut bytes).unwrap();
    app.bypass(&app.handle, &id.to_be_bytes(), Some(&bytes));
}

fn check_finds_bypassed_writes_and_repair_mends_them<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(1, item("red")), (2, item("red")), (3, item("red"))]).unwrap();
    put_behind_its_back(&app, 1, &item("blue"));
    put_behind_its_back(&app, 2, &Item { price: 5, ..item("red") });
    app.bypass(&app.handle, &3u64.to_be_bytes(), None);
    let last = store.read().unwrap().find(&app.by_colour, "red").unwrap().next_back().unwrap();
    assert_fails(last, ErrorKind::Damaged, &["record 3", "repair"]);

    for reports in [store.check().unwrap(), store.repair().unwrap()] {
        let counts: Vec<_> = reports.iter().map(|r| (r.index(), r.missing(), r.stale())).collect();
        assert_eq!(counts, [("colour", 1, 2), ("tag", 0, 0), ("serial", 0, 0), ("kind", 2, 2)]);
        assert_eq!(reports[0].examples()[0], "missing: key \"blue\" of record 1");
    }
    assert!(store.check().unwrap().iter().all(|report| report.is_clean()));
    drop(store);
    assert_eq!(app.agreed(&app.open()).len(), 2);
}

fn repair_reports_duplicates_that_it_cannot_mend<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(1, with_serial(7))]).unwrap();
    put_behind_its_back(&app, 2, &with_serial(7));
    assert_eq!(store.repair().unwrap()[2].duplicates(), 1);
    assert_eq!(store.check().unwrap()[2].duplicates(), 1);
    app.put(&store, [(2, with_serial(8))]).unwrap();
    assert!(store.check().unwrap().iter().all(|report| report.is_clean()));
}

fn two_stores_on_one_database_never_give_wrong_answers<B: Backend>() {
    let (dir, app) = fresh::<B>();
    let store = app.open();
    let second = fusion_index::host::Store::builder(app.db.host(), dir.path().join("elsewhere"));
    app.work(&second.open().unwrap(), 1..=5);
    assert_fails(
        store.read().unwrap().index(&app.by_tag),
        ErrorKind::Poisoned,
        &["another `Store`"],
    );
    app.work(&store, 6..=10);
    assert_eq!(app.agreed(&store), items_after(10));
}
