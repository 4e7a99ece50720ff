//! The path of the indexes comes to lead elsewhere while the store is open.
#![cfg(unix)]

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use fusion_index::host::Store;
use fusion_index::{ErrorKind, IndexReader};

use crate::app::*;
use crate::backends::Backend;

on_each_store!(
    a_store_keeps_to_the_folder_that_its_link_led_to,
    a_store_spares_the_index_that_took_the_place_of_its_own,
);

/// Another application, with its indexes flushed and closed.
fn neighbour<B: Backend>() -> (tempfile::TempDir, App<B>) {
    let (dir, app) = fresh::<B>();
    let store = app.open();
    app.work(&store, 1..=9);
    store.close().unwrap();
    (dir, app)
}

#[track_caller]
fn assert_untouched<B: Backend>(neighbour: &App<B>) {
    let store = neighbour.open();
    assert_eq!((reasons(&store), neighbour.agreed(&store)), (vec![], items_after(9)));
}

fn repoint(link: &Path, target: &Path) {
    fs::remove_file(link).unwrap();
    symlink(target, link).unwrap();
}

fn a_store_keeps_to_the_folder_that_its_link_led_to<B: Backend>() {
    let ((dir, app), (_other, neighbour)) = (fresh::<B>(), neighbour::<B>());
    let link = dir.path().join("link");
    fs::create_dir(&app.index_dir).unwrap();
    symlink(&app.index_dir, &link).unwrap();
    let builder = || Store::builder(app.db.host(), &link).index(&app.by_colour);
    let store = builder().index(&app.by_tag).open().unwrap();
    let reader = builder().open_read_only().unwrap();

    repoint(&link, &neighbour.index_dir);
    store.drop_index("tag").unwrap();
    store.add_index(&app.by_serial, |_| ()).unwrap();
    app.put(&store, [(1, item("red"))]).unwrap();
    store.close().unwrap();
    assert_eq!(reader.read().unwrap().index(&app.by_colour).unwrap().len(), 1);
    assert!(app.index_dir.join("serial").exists() && !app.index_dir.join("tag").exists());
    assert_untouched(&neighbour);
}

fn a_store_spares_the_index_that_took_the_place_of_its_own<B: Backend>() {
    let ((dir, app), (_other, neighbour)) = (fresh::<B>(), neighbour::<B>());
    let store = app.open();
    let (ours, aside) = (app.index_dir.join("tag"), dir.path().join("aside"));
    fs::rename(&ours, &aside).unwrap();
    symlink(neighbour.index_dir.join("tag"), &ours).unwrap();
    assert_fails(store.drop_index("tag"), ErrorKind::Io, &["another index", "tag"]);

    // A commit that the store has not seen makes it open every index again.
    let second = Store::builder(app.db.host(), dir.path().join("elsewhere")).open().unwrap();
    app.work(&second, 1..=3);
    assert_fails(store.begin(), ErrorKind::Io, &["another index"]);
    assert_untouched(&neighbour);

    fs::remove_file(&ours).unwrap();
    fs::rename(&aside, &ours).unwrap();
    app.work(&store, 4..=6);
    assert_eq!(app.agreed(&store), items_after(6));
}
