//! Damage that a query meets is cured without the application's help.

use fusion_index::host::{Codec, Host, Postcard, RebuildReason::Damaged, Store, StoreBuilder};
use fusion_index::{ErrorKind, IndexReader};

use crate::app::*;
use crate::backends::Backend;

on_each_store!(
    damage_that_a_query_met_is_gone_after_the_next_call_of_any_kind,
    a_reader_rebuilds_while_its_thread_holds_a_transaction_of_the_database,
    an_unreadable_row_does_not_stop_the_rebuild_of_a_damaged_index,
    a_rebuild_tells_how_many_rows_it_left_out,
    a_dropped_store_removes_no_file_from_a_folder_that_is_no_longer_its_own,
    a_rebuild_that_was_never_flushed_still_counts_as_one_for_damage,
    duplicates_from_behind_its_back_do_not_stop_the_rebuild_of_a_unique_index,
    damaged_files_do_not_vouch_for_a_new_definition_however_often_it_is_tried,
);

pub const RECORDS: u64 = 20_000;

pub fn filled<B: Backend>() -> (tempfile::TempDir, App<B>) {
    let (dir, app) = fresh::<B>();
    let store = app.open();
    let mut random = fastrand::Rng::with_seed(1);
    app.put(&store, (0..RECORDS).map(|id| (id, with_serial(random.u64(..))))).unwrap();
    store.compact().unwrap();
    (dir, app)
}

fn met_damage<B: Backend>(app: &App<B>) -> Store<B::Host> {
    meet_damage(app, app.builder())
}

/// Damages an index, opens the store, and has a query on a plain snapshot fail.
pub fn meet_damage<B: Backend>(app: &App<B>, builder: StoreBuilder<B::Host>) -> Store<B::Host> {
    damage(&app.index_dir.join("serial"));
    let store = builder.open().unwrap();
    let snapshot = store.read().unwrap().index(&app.by_serial).unwrap();
    let all = snapshot.range(..).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    assert_fails(all, ErrorKind::Damaged, &[".fseg"]);
    assert_eq!(reasons(&store), []);
    store
}

fn damage_that_a_query_met_is_gone_after_the_next_call_of_any_kind<B: Backend>() {
    let (_dir, app) = filled::<B>();
    let calls: [fn(&Store<B::Host>); 3] = [
        |store| drop(store.read().unwrap()),
        |store| store.begin().unwrap().abort(),
        |store| store.flush().unwrap(),
    ];
    for call in calls {
        let store = met_damage(&app);
        call(&store);
        assert_eq!(reasons(&store), [Damaged]);
        assert!(store.rebuilds()[0].to_string().contains(".fseg"));
        app.put(&store, [(0, item("red"))]).unwrap();
        assert_eq!(app.agreed(&store).len() as u64, RECORDS);
        store.compact().unwrap();
    }

    // A program that gives up on the error.
    drop(met_damage(&app));
    let store = app.open();
    assert_eq!((reasons(&store), app.agreed(&store).len() as u64), (vec![Damaged], RECORDS));
}

fn a_reader_rebuilds_while_its_thread_holds_a_transaction_of_the_database<B: Backend>() {
    let (_dir, app) = filled::<B>();
    let (store, host) = (met_damage(&app), app.db.host());
    let native = host.begin().unwrap();
    assert_eq!(app.agreed(&store).len() as u64, RECORDS);
    drop((native, store));
    assert_eq!(app.agreed(&app.open()).len() as u64, RECORDS);
}

fn an_unreadable_row_does_not_stop_the_rebuild_of_a_damaged_index<B: Backend>() {
    let (_dir, app) = filled::<B>();
    app.spoil(5);
    let store = met_damage(&app);
    let reports = store.repair().unwrap();
    assert!(reports[2].failure().is_some() && reports[2].to_string().contains("record 5"));
    app.stage(&store, [(5, None)]).unwrap().commit().unwrap();
    assert_eq!(app.agreed(&store).len() as u64, RECORDS - 1);
}

fn a_rebuild_tells_how_many_rows_it_left_out<B: Backend>() {
    let (_dir, app) = filled::<B>();
    for (spoiled, ids) in [(0, 0..0), (2, 5..7)] {
        ids.for_each(|id| app.spoil(id));
        let store = met_damage(&app);
        let entries = store.read().unwrap().index(&app.by_serial).unwrap().len();
        let [rebuild] = &store.rebuilds()[..] else { panic!("{:?}", store.rebuilds()) };
        assert_eq!((rebuild.unreadable(), entries), (spoiled, RECORDS - spoiled));
        assert_eq!(rebuild.to_string().ends_with("2 unreadable rows were left out"), spoiled > 0);
        store.close().unwrap();
    }
}

fn a_rebuild_that_was_never_flushed_still_counts_as_one_for_damage<B: Backend>() {
    let (_dir, app) = filled::<B>();
    app.spoil(5);
    drop(met_damage(&app).read().unwrap());
    let store = app.open();
    assert_eq!((reasons(&store), store.rebuilds()[0].unreadable()), (vec![Damaged], 1));
}

fn duplicates_from_behind_its_back_do_not_stop_the_rebuild_of_a_unique_index<B: Backend>() {
    let (_dir, app) = filled::<B>();
    let mut twin = Vec::new();
    Postcard.encode(&with_serial(7), &mut twin).unwrap();
    [1_u64, 2].iter().for_each(|id| app.bypass(&app.handle, &id.to_be_bytes(), Some(&twin)));
    let store = met_damage(&app);
    assert_fails(app.put(&store, [(3, with_serial(7))]), ErrorKind::UniqueViolation, &[]);
    assert_eq!(store.check().unwrap()[2].duplicates(), 1);
    app.stage(&store, [(2, None)]).unwrap().commit().unwrap();
    assert_eq!(store.check().unwrap()[2].duplicates(), 0);
}

fn damaged_files_do_not_vouch_for_a_new_definition_however_often_it_is_tried<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    let twins = [1, 2].map(|id| (id, Item { tags: vec!["new".into()], ..item("red") }));
    app.put(&store, twins).and_then(|()| store.close()).unwrap();
    let picky = app.items.index_many("tag", |_| -> Vec<String> { panic!("no tags") }).version(1);
    for (index, cause) in [(app.by_colour.clone().unique(), "cannot share"), (picky, "no tags")] {
        std::fs::remove_file(segment(&app.index_dir.join(index.name()))).unwrap();
        for _twice in 0..2 {
            let error = app.bare().index(&index).open().unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}

fn a_dropped_store_removes_no_file_from_a_folder_that_is_no_longer_its_own<B: Backend>() {
    // Windows does not let the folder of an open index be moved.
    if cfg!(windows) {
        return;
    }
    let (dir, app) = filled::<B>();
    let (folder, backup) = (app.index_dir.join("serial"), dir.path().join("backup"));
    copy_dir(&folder, &backup);
    let store = met_damage(&app);
    std::fs::rename(&folder, dir.path().join("evidence")).unwrap();
    std::fs::rename(backup, &folder).unwrap();
    drop(store);
    let store = app.open();
    assert_eq!((reasons(&store), app.agreed(&store).len() as u64), (vec![], RECORDS));
}
