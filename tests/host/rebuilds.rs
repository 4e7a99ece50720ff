//! Rebuilds among stray files, and rebuilds that fail or are cut short.

use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};

use fusion_index::host::{RebuildReason::*, Store, StoreBuilder};
use fusion_index::{ErrorKind, IndexReader};

use crate::app::*;
use crate::backends::Backend;
use crate::simulation::file_system::{Op, SimulatedFs, Verdict};

on_each_store!(
    stray_files_in_the_folder_of_an_index_stop_no_rebuild_and_are_kept,
    a_new_index_is_not_made_among_somebody_elses_files,
    a_rebuild_that_fails_leaves_the_old_index_as_it_was,
    a_rebuild_that_runs_out_of_disk_leaves_the_old_index_as_it_was,
    a_power_cut_during_a_failing_rebuild_leaves_the_old_index,
    a_rebuild_stopped_at_any_step_leaves_the_old_index_or_the_new,
);

fn stray_files_in_the_folder_of_an_index_stop_no_rebuild_and_are_kept<B: Backend>() {
    for stray in [".DS_Store", "Thumbs.db", "._fusion.manifest", "notes.txt"] {
        let (_dir, app) = fresh::<B>();
        let folder = app.index_dir.join("colour");
        app.put(&app.open(), [(1, item("red"))]).unwrap();
        let strays = [folder.join(stray), app.index_dir.join(stray)];
        strays.iter().for_each(|path| fs::write(path, "mine").unwrap());
        let colour = app.by_colour.clone().version(1);
        let reopen = |reason| {
            let store = app.bare().index(&colour).open().unwrap();
            assert_eq!(reasons(&store), [reason], "{stray}");
            assert_eq!(store.read().unwrap().index(&colour).unwrap().len(), 1);
            store
        };
        reopen(Redefined);
        fs::write(folder.join("fusion.manifest"), "nonsense").unwrap();
        reopen(Damaged);
        let files = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
        files.filter(|path| *path != strays[0]).for_each(|path| fs::remove_file(path).unwrap());
        let store = reopen(Missing);
        store.drop_index("colour").unwrap();
        app.put(&store, [(2, item("red"))]).unwrap();
        store.add_index(&colour, |_| ()).unwrap();
        strays.iter().for_each(|path| assert_eq!(fs::read(path).unwrap(), b"mine"));
    }
}

fn a_new_index_is_not_made_among_somebody_elses_files<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let folder = app.index_dir.join("tag");
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("thesis.tex"), "mine").unwrap();
    assert_fails(app.builder().open(), ErrorKind::NotAnIndex, &["thesis.tex"]);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

fn a_rebuild_that_fails_leaves_the_old_index_as_it_was<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    // The old index has commits that are only in the log.
    app.work(&app.open(), 1..=40);
    let still_opens = || {
        let store = app.open();
        assert_eq!(reasons(&store), []);
        assert!(store.check().unwrap().iter().all(|index| index.missing() + index.stale() == 0));
    };
    let fails = |colour: ItemIndex<B, String>, kind, words: &[&str]| {
        // The new index beside it is fine, and must not get in the way either.
        let size = app.items.index("size", |item| item.size);
        assert_fails(app.bare().index(&size).index(&colour).open(), kind, words);
        still_opens();
        assert_fails(app.bare().open().unwrap().add_index(&colour, |_| ()), kind, words);
        still_opens();
    };
    fails(app.by_colour.clone().unique(), ErrorKind::UniqueViolation, &["colour"]);
    let fussy = app.items.index("colour", |item| item.colour[..1].to_owned()).version(1);
    fails(fussy, ErrorKind::InvalidInput, &["cannot index record"]);

    let retyped = app.items.index("colour", |item| item.size);
    let builder = app.bare().index(&retyped).progress(|_| panic!("give up"));
    assert!(catch_unwind(AssertUnwindSafe(|| builder.open())).is_err());
    still_opens();

    // Failed attempts leave nothing that piles up.
    let listed = || app.log_rows()[&b"#indexes"[..]].len();
    let before = listed();
    (0..5).for_each(|_| assert!(app.bare().index(&app.by_colour.clone().unique()).open().is_err()));
    assert!(listed() <= before + 10);

    app.spoil(7);
    fails(app.by_colour.clone().version(1), ErrorKind::Codec, &["record 7"]);
}

fn on<B: Backend>(app: &App<B>, fs: &SimulatedFs) -> StoreBuilder<B::Host> {
    // The buffer is so small that the build goes through scratch files.
    Store::builder(app.db.host(), "/index").options(fs.options().buffer_entries(2))
}

/// An application with one index of `records`, on a simulated disk.
fn simulated<B: Backend>(records: u64) -> (tempfile::TempDir, App<B>, SimulatedFs) {
    let ((dir, app), fs) = (fresh::<B>(), SimulatedFs::default());
    let store = on(&app, &fs).index(&app.by_serial).open().unwrap();
    let mut random = fastrand::Rng::with_seed(records);
    app.put(&store, (0..records).map(|id| (id, with_serial(random.u64(..))))).unwrap();
    store.close().unwrap();
    (dir, app, fs)
}

/// Opens with `index`, checks it, and returns whether that took a rebuild.
fn is_rebuilt<B: Backend>(app: &App<B>, fs: &SimulatedFs, index: &ItemIndex<B, u64>) -> bool {
    let store = on(app, fs).index(index).open().unwrap();
    assert!(store.check().unwrap()[0].is_clean());
    !store.rebuilds().is_empty()
}

fn a_rebuild_that_runs_out_of_disk_leaves_the_old_index_as_it_was<B: Backend>() {
    let (_dir, app, fs) = simulated::<B>(20_000);
    let fails = || {
        let redefined = on(&app, &fs).index(&app.by_serial.clone().version(1)).open();
        assert_fails(redefined, ErrorKind::Io, &["cannot write"]);
        assert!(!is_rebuilt(&app, &fs, &app.by_serial));
    };
    fs.set_capacity(Some(fs.disk().used() * 3 / 2));
    fails();
    // With room for a manifest, the old segments must still not be given up to make more.
    fs.set_capacity(None);
    fs.set_hook(|call| match (call.op, call.path.extension().is_some_and(|e| e == "fseg")) {
        (Op::Write, true) => Verdict::Fail(std::io::ErrorKind::StorageFull),
        _ => Verdict::Proceed,
    });
    fails();
}

fn a_power_cut_during_a_failing_rebuild_leaves_the_old_index<B: Backend>() {
    let (_dir, app, fs) = simulated::<B>(150);
    let duplicated = app.items.index("serial", |item| item.size).unique();
    fs.take_images();
    assert_fails(on(&app, &fs).index(&duplicated).open(), ErrorKind::UniqueViolation, &[]);
    let (images, mut random) = (fs.take_images(), fastrand::Rng::with_seed(1));
    assert!(images.len() > 10);
    for disk in images.iter().flat_map(|image| image.after_power_cuts(&mut random)) {
        assert!(!is_rebuilt(&app, &SimulatedFs::on(disk), &app.by_serial));
    }
}

fn a_rebuild_stopped_at_any_step_leaves_the_old_index_or_the_new<B: Backend>() {
    let (_dir, app, mut fs) = simulated::<B>(150);
    let (mut old, mut outcomes) = (app.by_serial.clone(), [0; 2]);
    for step in 0.. {
        let new = app.by_serial.clone().version(step as u32 + 1);
        fs = SimulatedFs::on(fs.disk());
        let dead = Verdict::Fail(std::io::ErrorKind::Other);
        fs.set_hook(move |call| if call.number < step { Verdict::Proceed } else { dead });
        let finished = on(&app, &fs).index(&new).open().is_ok();

        fs = SimulatedFs::on(fs.disk());
        let is_new = on(&app, &fs).index(&new).open_read_only().is_ok();
        if is_new {
            old = new;
        }
        assert!(!is_rebuilt(&app, &fs, &old), "stopped at step {step}");
        outcomes[usize::from(is_new)] += 1;
        if finished {
            break;
        }
    }
    assert!(outcomes[0] > 10 && outcomes[1] > 1, "{outcomes:?}");
}
