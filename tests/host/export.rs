//! Copies of the indexes, and the change log that is kept for them.

use std::fs;
use std::path::Path;

use fusion_index::host::{Export, Host, Store};
use fusion_index::{ErrorKind, Options};

use crate::app::*;
use crate::backends::Backend;

on_each_store!(
    an_export_opens_without_a_rebuild_however_much_has_been_flushed_since,
    a_trim_and_its_record_commit_together,
    a_panic_while_an_export_is_recorded_leaves_the_store_writable,
);

fn open_keeping_log<B: Backend>(app: &App<B>) -> Store<B::Host> {
    app.builder().options(Options::default().buffer_entries(40)).keep_log(true).open().unwrap()
}

fn write_out(export: &Export, dir: &Path) {
    for file in export.files() {
        fs::create_dir_all(dir.join(file.index())).unwrap();
        fs::write(dir.join(file.index()).join(file.name()), file.bytes()).unwrap();
    }
}

fn an_export_opens_without_a_rebuild_however_much_has_been_flushed_since<B: Backend>() {
    let (dir, mut app) = fresh::<B>();
    let store = open_keeping_log(&app);
    app.work(&store, 1..=50);
    let export = store.export().unwrap();
    assert_eq!(export.files().iter().filter(|file| file.is_manifest()).count(), 4);
    app.work(&store, 51..=100);
    store.compact().unwrap();
    store.trim_log(&export, |_| Ok(())).unwrap();
    store.close().unwrap();

    app.index_dir = dir.path().join("copy");
    write_out(&export, &app.index_dir);
    let store = open_keeping_log(&app);
    assert_eq!(reasons(&store), []);
    assert!((50..100).contains(&store.replayed_commits()));
    assert_eq!(app.agreed(&store), items_after(100));
}

fn a_trim_and_its_record_commit_together<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let (notes, host, store) = (app.db.handle("notes"), app.db.host(), open_keeping_log(&app));
    let old = store.export().unwrap();
    app.work(&store, 1..=30);
    store.flush().unwrap();
    let (new, log) = (store.export().unwrap(), app.log_rows());
    let noted = || app.rows(&host.snapshot().unwrap(), &notes).len();

    let failed = store.trim_log(&new, |txn| {
        host.write(txn, &notes, b"new", Some(b""))?;
        Err("no room".into())
    });
    assert_fails(failed, ErrorKind::Host, &["no room"]);
    assert_eq!((&app.log_rows(), noted()), (&log, 0));

    store.trim_log(&new, |txn| host.write(txn, &notes, b"new", Some(b""))).unwrap();
    assert!(app.log_rows().len() + 25 < log.len());
    let stale = store.trim_log(&old, |txn| host.write(txn, &notes, b"old", Some(b"")));
    assert_fails(stale, ErrorKind::InvalidInput, &["does not reach back"]);
    assert_eq!(noted(), 1);
}

fn a_panic_while_an_export_is_recorded_leaves_the_store_writable<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = open_keeping_log(&app);
    let failed = store.trim_log(&store.export().unwrap(), |_| panic!("no bucket"));
    assert_fails(failed, ErrorKind::Host, &["no bucket"]);
    app.work(&store, 1..=5);
    assert_eq!(app.agreed(&store), items_after(5));
}
