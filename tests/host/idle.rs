//! An index that no commit touches costs a checkpoint nothing, and is none the worse for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fusion_index::IndexReader;
use fusion_index::host::{Postcard, RebuildReason, Store, Table};

use crate::app::*;
use crate::backends::Backend;
use crate::simulation::file_system::{Op, SimulatedFs, Verdict};

on_each_store!(
    a_checkpoint_writes_only_the_indexes_that_have_changed,
    an_idle_index_neither_falls_behind_nor_pins_the_log,
    an_old_copy_of_an_index_that_is_idle_now_is_still_behind,
);

fn a_checkpoint_writes_only_the_indexes_that_have_changed<B: Backend>() {
    let ((_dir, app), fs, syncs) =
        (fresh::<B>(), SimulatedFs::default(), Arc::new(AtomicUsize::new(0)));
    let quiet: Table<_, u64, u32> = app.db.table("quiet", Postcard);
    let others =
        Vec::from_iter((0..20).map(|n| quiet.index(&format!("quiet-{n}"), |number| *number)));
    let builder =
        Store::builder(app.db.host(), "/index").options(fs.options()).index(&app.by_colour);
    let store = others.iter().fold(builder, |builder, index| builder.index(index)).open().unwrap();
    let counted = Arc::clone(&syncs);
    fs.set_hook(move |call| {
        counted.fetch_add(usize::from(matches!(call.op, Op::Sync | Op::SyncDir)), Relaxed);
        Verdict::Proceed
    });
    app.put(&store, [(1, item("red"))]).and_then(|()| store.flush()).unwrap();
    assert_eq!(syncs.load(Relaxed), 4);
}

fn an_idle_index_neither_falls_behind_nor_pins_the_log<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(0, with_serial(7))]).and_then(|()| store.close()).unwrap();
    let follower = app.builder().open_read_only().unwrap();
    for round in 1..5 {
        let store = app.open();
        assert_eq!((reasons(&store), store.replayed_commits()), (vec![], 0));
        for id in 10 * round..10 * round + 3 {
            app.put(&store, [(id, item("red"))]).and_then(|()| store.flush()).unwrap();
        }
        let view = store.read().unwrap();
        let positions = [
            view.index(&app.by_serial).unwrap().stats(),
            view.index(&app.by_colour).unwrap().stats(),
        ];
        assert_eq!(positions[0].host_position(), positions[1].host_position());
        assert_eq!(app.log_rows().keys().filter(|key| key[0] == b'@').count(), 1);
        assert_eq!(app.agreed_in(&follower.read().unwrap()), app.agreed_in(&view));
        drop((view, store));
        // A run with no commits, in which it is not even declared.
        app.bare().index(&app.by_colour).open().unwrap().close().unwrap();
    }
    assert_eq!(app.open().read().unwrap().index(&app.by_serial).unwrap().len(), 1);
}

fn an_old_copy_of_an_index_that_is_idle_now_is_still_behind<B: Backend>() {
    let (dir, app) = fresh::<B>();
    let (store, folder, copy) = (app.open(), app.index_dir.join("serial"), dir.path().join("copy"));
    app.put(&store, [(0, with_serial(7))]).and_then(|()| store.flush()).unwrap();
    copy_dir(&folder, &copy);
    app.put(&store, [(1, with_serial(8))]).and_then(|()| store.flush()).unwrap();
    app.put(&store, [(2, item("red"))]).and_then(|()| store.close()).unwrap();
    copy_dir(&copy, &folder);
    let store = app.open();
    assert_eq!((reasons(&store), app.agreed(&store).len()), (vec![RebuildReason::Behind], 3));
}
