//! What has gone wrong in one store, and must not in any.

use fusion_index::host::{Durability, Host, RebuildReason, Table, Verbatim};
use fusion_index::{IndexReader, Options};

use crate::app::*;
use crate::backends::Backend;

on_each_store!(
    records_of_any_length_and_look_are_found_after_reopening,
    a_view_outlives_commits_and_checkpoints_on_its_own_thread,
    a_lost_log_is_made_again_and_the_indexes_rebuilt,
    a_large_commit_leaves_a_short_last_row_and_is_replayed_as_one,
);

fn records_of_any_length_and_look_are_found_after_reopening<B: Backend>() {
    let like_lmdbs_own = [0, 0, 0, 0, 0, u64::MAX].map(u64::to_ne_bytes).concat();
    let long = |length: usize| (0..length).map(|n| (n % 251) as u8).collect();
    let records = [vec![], vec![0], vec![0xff; 8], like_lmdbs_own, long(65_537), long(900_000)];
    let dir = tempfile::tempdir().unwrap();
    for reopened in [false, true] {
        let app = App::<B>::new(dir.path());
        let blobs: Table<_, u8, Vec<u8>> = app.db.table("blobs", Verbatim);
        // The whole record is the key, so the log has to carry all of it too.
        let by_bytes = blobs.index("bytes", Vec::clone);
        let store = app.bare().index(&by_bytes).open().unwrap();
        if !reopened {
            let mut txn = store.begin().unwrap();
            (0..)
                .zip(&records)
                .for_each(|(id, blob)| assert!(!txn.put(&blobs, &id, blob).unwrap()));
            txn.commit_with(Durability::Synced).unwrap();
        }
        let view = store.read().unwrap();
        assert_eq!(view.len(&blobs).unwrap(), 6, "the log is no part of the table");
        for (id, blob) in (0..).zip(&records) {
            assert!(
                view.find_one(&by_bytes, blob).unwrap() == Some((id, blob.clone())),
                "record {id}"
            );
        }
        assert_eq!(store.rebuilds().len(), usize::from(!reopened));
    }
}

fn a_view_outlives_commits_and_checkpoints_on_its_own_thread<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open_small(100);
    app.work(&store, 1..=20);
    let old = store.read().unwrap();
    app.work(&store, 21..=80);
    store.compact().unwrap();
    assert_eq!((app.agreed_in(&old), app.agreed(&store)), (items_after(20), items_after(80)));
}

fn a_lost_log_is_made_again_and_the_indexes_rebuilt<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let lose_log = || {
        let (host, log, rows) = (app.db.host(), app.log_table(), app.log_rows());
        let mut txn = host.begin().unwrap();
        rows.keys().for_each(|key| host.write(&mut txn, &log, key, None).unwrap());
        host.commit(txn, Durability::Deferred).unwrap();
    };
    let store = app.open();
    app.work(&store, 1..=10);
    lose_log();
    app.work(&store, 11..=20);
    assert_eq!(reasons(&store)[4..], [RebuildReason::Foreign; 4]);
    assert_eq!(app.agreed(&store), items_after(20));
    drop(store);

    lose_log();
    let store = app.open();
    assert_eq!(
        (reasons(&store), app.agreed(&store)),
        (vec![RebuildReason::Foreign; 4], items_after(20))
    );
}

/// Each view reads the last row of the log.
fn a_large_commit_leaves_a_short_last_row_and_is_replayed_as_one<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let builder = || app.builder().options(Options::default().buffer_entries(1 << 20));
    let store = builder().open().unwrap();
    let reader = builder().open_read_only().unwrap();
    for (ids, colour) in [(0..2000, "red"), (0..1, "green"), (1000..3000, "blue")] {
        app.put(&store, ids.map(|id| (id, item(colour)))).unwrap();
        assert!(app.log_rows().pop_last().unwrap().1.len() < 100);
        assert_eq!(app.agreed_in(&reader.read().unwrap()), app.agreed(&store));
    }
    drop(store);
    let store = builder().open().unwrap();
    assert_eq!((reasons(&store), store.replayed_commits()), (vec![], 3));
    assert_eq!(store.read().unwrap().index(&app.by_colour).unwrap().len(), 3000);
}
