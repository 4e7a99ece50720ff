//! Rare ways for a call to go wrong, each of which must end in an error that names its cause.

use std::io::ErrorKind::ReadOnlyFilesystem;
use std::ops::{Bound, ControlFlow};
use std::{fs, thread};

use fusion_index::host::{
    BigEndian, BoxError, Codec, Host, KeyOrder, Postcard, RebuildReason, Store, Table, Verbatim,
};
use fusion_index::{ErrorKind, Options};

use crate::app::*;
use crate::backends::Backend;
use crate::simulation::file_system::{Op, SimulatedFs, Verdict};
use crate::wrappers::Faulty;

on_each_store!(
    a_codec_that_is_wrong_about_its_order_ends_a_range_with_an_error,
    an_adapter_without_an_order_says_so,
    a_store_that_quotes_a_huge_key_is_cut_short_in_the_message,
    a_migration_stops_at_an_id_that_does_not_lead_back_to_its_row,
    a_record_with_bytes_left_over_does_not_decode,
    an_index_cannot_be_dropped_while_it_is_built,
    a_build_fails_if_another_store_commits_meanwhile,
    an_index_whose_files_are_gone_can_be_dropped,
    a_removal_that_is_refused_is_reported_and_can_be_tried_again,
    an_export_names_a_file_that_is_missing,
    a_trim_that_fails_stops_the_next_transaction_and_no_later_one,
    a_change_that_does_not_decode_is_damage_to_readers_and_writers,
    a_reader_refuses_files_that_stay_ahead_of_the_store,
    damage_that_only_applying_a_commit_meets_fails_the_index_and_not_the_commit,
    repair_mends_damage_that_no_query_has_met_and_any_number_of_entries,
    a_log_of_more_changes_than_one_batch_is_replayed_in_order,
);

fn a_codec_that_is_wrong_about_its_order_ends_a_range_with_an_error<B: Backend>() {
    struct LittleEndian;
    impl Codec<u16> for LittleEndian {
        fn encode(&self, id: &u16, out: &mut Vec<u8>) -> Result<(), BoxError> {
            BigEndian.encode(&id.swap_bytes(), out)
        }

        fn decode(&self, bytes: &[u8]) -> Result<u16, BoxError> {
            BigEndian.decode(bytes).map(u16::swap_bytes)
        }

        fn key_order(&self) -> KeyOrder {
            KeyOrder::Bytes
        }
    }
    let (_dir, app) = fresh::<B>();
    let table = Table::<_, u16, u8>::new("few", app.db.handle("few"), LittleEndian, BigEndian);
    let store = app.open();
    let mut txn = store.begin().unwrap();
    for id in [1, 2, 256] {
        txn.put(&table, &id, &0).unwrap();
    }
    txn.commit().unwrap();

    let view = store.read().unwrap();
    let mut records = view.range(&table, ..).unwrap();
    assert_eq!(records.next().unwrap().unwrap(), (256, 0));
    assert_fails(records.next().unwrap(), ErrorKind::InvalidInput, &["\"few\"", "out of order"]);
    assert!(records.next().is_none() && records.next_back().is_none());
}

fn an_adapter_without_an_order_says_so<B: Backend>() {
    let (_dir, app) = fresh::<Faulty<B>>();
    let (host, all) = (app.db.host(), (Bound::Unbounded, Bound::Unbounded));
    let visit = |_: &[u8], _: &[u8]| ControlFlow::Continue(());
    for outcome in [
        host.scan_range(&host.snapshot().unwrap(), &app.handle, all, false, visit),
        host.read_range(&mut host.begin().unwrap(), &app.handle, all, false, visit),
    ] {
        assert_eq!(outcome.unwrap_err().to_string(), "this adapter cannot read a table in order");
    }
}

fn a_store_that_quotes_a_huge_key_is_cut_short_in_the_message<B: Backend>() {
    let (_dir, app) = fresh::<Faulty<B>>();
    let store = app.open();
    app.db.on_next_commit(|_| Err("k".repeat(1 << 20).into()));
    let error = store.begin().unwrap().commit().unwrap_err();
    assert!(error.to_string().ends_with("k... (1044480 more bytes)"));
    assert_eq!(std::error::Error::source(&error).unwrap().to_string().len(), 1 << 20);
}

fn a_migration_stops_at_an_id_that_does_not_lead_back_to_its_row<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let [old, new] = ["old", "new"]
        .map(|name| Table::<_, u64, String>::new(name, app.db.handle(name), Postcard, Verbatim));
    // A longer way to write 1.
    app.bypass(&app.db.handle("old"), &[0x81, 0], Some(b"record"));
    let store = app.open();
    let moved = store.migrate(&old, &new, Ok, |_| ());
    assert_fails(moved, ErrorKind::Codec, &["record 1", "two encodings"]);
    let view = store.read().unwrap();
    assert_eq!([&old, &new].map(|table| view.len(table).unwrap()), [1, 0]);
}

fn a_record_with_bytes_left_over_does_not_decode<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let (store, mut bytes) = (app.open(), Vec::new());
    Postcard.encode(&(item("red"), [0_u8; 3]), &mut bytes).unwrap();
    app.bypass(&app.handle, &1_u64.to_be_bytes(), Some(&bytes));
    let read = store.read().unwrap().get(&app.items, &1);
    assert_fails(read, ErrorKind::Codec, &["record 1", "3 bytes are left over"]);
}

fn an_index_cannot_be_dropped_while_it_is_built<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let (store, mut dropped) = (app.bare().open().unwrap(), Ok(()));
    store.add_index(&app.by_tag, |_| dropped = store.drop_index("tag")).unwrap();
    assert_fails(dropped, ErrorKind::InvalidInput, &["\"tag\" is still being built"]);
    store.read().unwrap().index(&app.by_tag).unwrap();
}

fn a_build_fails_if_another_store_commits_meanwhile<B: Backend>() {
    let (dir, app) = fresh::<B>();
    let store = app.bare().index(&app.by_colour).open().unwrap();
    let intrude = || {
        let other = Store::builder(app.db.host(), dir.path().join("elsewhere")).open().unwrap();
        app.work(&other, 1..=3);
    };
    let added = store.add_index(&app.by_tag, |_| {
        thread::scope(|scope| scope.spawn(intrude).join().unwrap());
    });
    assert!(added.unwrap_err().to_string().contains("another `Store`"));
    drop(store);
    assert_eq!(app.agreed(&app.open()), items_after(3));
}

fn an_index_whose_files_are_gone_can_be_dropped<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    fs::remove_file(app.index_dir.join("tag/fusion.manifest")).unwrap();
    // As Windows leaves a file that was still mapped.
    fs::write(app.index_dir.join("tag/.0000abcd-000001.fseg.removed"), "").unwrap();
    for _twice in 0..2 {
        store.drop_index("tag").unwrap();
        assert!(!app.index_dir.join("tag").exists());
    }
}

fn a_removal_that_is_refused_is_reported_and_can_be_tried_again<B: Backend>() {
    let ((_dir, app), fs) = (fresh::<B>(), SimulatedFs::default());
    let store = app.builder_on(&fs, 1000).open().unwrap();
    app.work(&store, 1..=9);
    store.flush().unwrap();
    let files =
        || fs.disk().contents().keys().filter(|path| path.iter().any(|part| part == "tag")).count();
    fs.set_hook(|call| match call.path.extension() {
        Some(kind) if kind == "fseg" && call.op == Op::Remove => Verdict::Fail(ReadOnlyFilesystem),
        _ => Verdict::Proceed,
    });
    assert_fails(store.drop_index("tag"), ErrorKind::Io, &["cannot remove", ".fseg"]);
    assert_ne!(files(), 0);
    fs.set_hook(|_| Verdict::Proceed);
    store.drop_index("tag").unwrap();
    assert_eq!(files(), 0);
}

fn an_export_names_a_file_that_is_missing<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.work(&store, 1..=9);
    store.flush().unwrap();
    fs::remove_file(segment(&app.index_dir.join("tag"))).unwrap();
    assert_fails(store.export(), ErrorKind::Damaged, &["tag", ".fseg"]);
    store.export().unwrap();
    assert_eq!(app.agreed(&store), items_after(9));
}

fn a_trim_that_fails_stops_the_next_transaction_and_no_later_one<B: Backend>() {
    /// A checkpoint commits twice: to sync, and to trim.
    fn fail_the_next_trim<B: Backend>(db: &Faulty<B>, skipped: usize) {
        let again = db.clone();
        db.on_next_commit(move |commit| {
            let skipped = skipped.checked_sub(1).ok_or("no room to trim")?;
            fail_the_next_trim(&again, skipped);
            commit();
            Ok(())
        });
    }
    let (_dir, app) = fresh::<Faulty<B>>();
    app.work(&app.open(), 1..=9);
    // The buffer is too small for what is replayed, so a checkpoint is due.
    let store = app.open_small(1);
    fail_the_next_trim(&app.db, 1);
    assert_fails(store.begin(), ErrorKind::Host, &["no room to trim"]);
    app.work(&store, [10]);
    assert_eq!(app.agreed(&store), items_after(10));
}

fn a_change_that_does_not_decode_is_damage_to_readers_and_writers<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    app.work(&app.open(), 1..=9);
    let (key, mut row) = app.log_rows().pop_last().unwrap();
    // The token, half of a change, and a checksum that fits.
    row.truncate(9);
    row.extend(crc32fast::hash(&row).to_le_bytes());
    app.bypass(&app.log_table(), &key, Some(&row));

    assert_fails(app.builder().open_read_only(), ErrorKind::Damaged, &["does not decode"]);
    let store = app.open();
    let first = &store.rebuilds()[0];
    assert_eq!((first.index(), first.reason()), ("colour", RebuildReason::Damaged));
    assert!(first.cause().unwrap().to_string().contains("a change in the log does not decode"));
    assert_eq!(app.agreed(&store), items_after(9));
}

fn a_reader_refuses_files_that_stay_ahead_of_the_store<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    let before = app.log_rows();
    app.work(&store, 1..=9);
    store.close().unwrap();
    let log = app.log_table();
    app.log_rows().keys().for_each(|key| app.bypass(&log, key, None));
    before.iter().for_each(|(key, row)| app.bypass(&log, key, Some(row)));
    let opened = app.builder().open_read_only();
    assert_fails(opened, ErrorKind::InvalidInput, &["\"colour\"", "ahead of the store"]);
}

/// More than are replayed, or repaired, at a time.
const MANY: u64 = 20_000;

fn priced(price: i32) -> impl Iterator<Item = (u64, Item)> {
    (0..MANY).map(move |id| (id, Item { price: price + id as i32, ..item("red") }))
}

/// A store whose index "kind" has damage that opening does not notice.
fn with_unseen_damage<B: Backend>(app: &App<B>) -> Store<B::Host> {
    let store = app.open();
    app.put(&store, priced(0)).unwrap();
    store.compact().and_then(|()| store.close()).unwrap();
    damage(&app.index_dir.join("kind"));
    app.open()
}

fn damage_that_only_applying_a_commit_meets_fails_the_index_and_not_the_commit<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = with_unseen_damage(&app);
    app.put(&store, priced(1)).unwrap();
    assert_eq!(store.check().unwrap()[3].failure().unwrap().kind(), ErrorKind::Damaged);
    assert_eq!(app.agreed(&store), priced(1).collect());
}

fn repair_mends_damage_that_no_query_has_met_and_any_number_of_entries<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = with_unseen_damage(&app);
    let mut txn = store.begin().unwrap();
    let host = app.db.host();
    for id in 1..MANY {
        host.write(txn.native(), &app.handle, &id.to_be_bytes(), None).unwrap();
    }
    txn.commit().unwrap();
    let reports = store.repair().unwrap();
    assert_eq!(reports[0].stale(), MANY - 1);
    assert_eq!(reports[3].failure().unwrap().kind(), ErrorKind::Damaged);
    assert_eq!(app.agreed(&store).len(), 1);
}

fn a_log_of_more_changes_than_one_batch_is_replayed_in_order<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let builder = || app.builder().options(Options::default().buffer_entries(1 << 20));
    let store = builder().open().unwrap();
    app.put(&store, priced(0)).and_then(|()| app.put(&store, priced(1).take(10))).unwrap();
    drop(store);
    let store = builder().open().unwrap();
    assert_eq!((reasons(&store), store.replayed_commits()), (vec![], 2));
    assert_eq!(app.agreed(&store), priced(0).chain(priced(1).take(10)).collect());
}
