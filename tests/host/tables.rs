//! Reading a table by id, and clearing it.

use std::ops::Bound::{Excluded, Included};

use fusion_index::host::{BigEndian, Host, Postcard, Store, Table, Verbatim};
use fusion_index::{ErrorKind, Key, Result};

use crate::app::*;
use crate::backends::Backend;
use crate::wrappers::Faulty;

on_each_store!(
    a_bound_need_not_be_an_id_that_the_store_could_hold,
    a_table_in_another_order_than_its_ids_says_so_and_can_be_scanned,
    a_range_goes_on_after_a_row_that_does_not_decode,
    clearing_a_large_table_logs_a_few_bytes,
    an_adapter_without_the_optional_methods_falls_back_or_says_so,
    two_handles_to_a_table_without_indexes_share_a_transaction,
);

fn ids<P, R>(range: Result<impl Iterator<Item = Result<(P, R)>>>) -> Vec<P> {
    range.unwrap().map(|row| row.unwrap().0).collect()
}

fn put_all<H: Host, P: Key>(store: &Store<H>, table: &Table<H, P, String>, ids: &[P]) {
    let mut txn = store.begin().unwrap();
    ids.iter().for_each(|id| assert!(txn.insert(table, id, &String::new()).unwrap()));
    txn.commit().unwrap();
}

fn a_bound_need_not_be_an_id_that_the_store_could_hold<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let table = Table::new("words", app.db.handle("words"), Verbatim, Verbatim);
    let store = app.bare().open().unwrap();
    let all = ["a".to_owned(), "m".repeat(500), "z".to_owned()];
    put_all(&store, &table, &all);
    let (view, empty, huge) = (store.read().unwrap(), String::new(), "m".repeat(70_000));
    assert_eq!(ids(view.range(&table, &empty..)), all);
    assert_eq!(ids(view.range(&table, ..=&empty)), all[..0]);
    assert_eq!(ids(view.range(&table, &huge..)), all[2..]);
    assert_eq!(ids(view.range(&table, ..&huge)), all[..2]);
    assert_eq!(ids(view.range(&table, &huge..=&huge)), all[..0]);
    assert_eq!(ids(view.range(&table, &all[2]..&all[0])), all[..0]);
    assert_eq!(
        ids(view.range::<String, _, _>(&table, (Excluded(&all[0]), Included(&all[0])))),
        all[..0]
    );
}

fn a_table_in_another_order_than_its_ids_says_so_and_can_be_scanned<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let signed = Table::new("signed", app.db.handle("signed"), BigEndian, Verbatim);
    let varints = Table::new("varints", app.db.handle("varints"), Postcard, Verbatim);
    let store = app.bare().open().unwrap();
    for table in [&signed, &varints] {
        put_all(&store, table, &[-300i32, 5, 300]);
        let (view, mut sum) = (store.read().unwrap(), 0);
        assert_fails(
            view.range(table, 0..),
            ErrorKind::InvalidInput,
            &[table.name(), "order of id"],
        );
        let scanned = view.scan(table, |id, _| {
            sum += id;
            Ok(())
        });
        assert_eq!((scanned.map(|()| sum).unwrap(), view.len(table).unwrap()), (5, 3));
    }
}

fn a_range_goes_on_after_a_row_that_does_not_decode<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, (0..5).map(|id| (id, item("red")))).unwrap();
    app.spoil(2);
    let view = store.read().unwrap();
    let rows = view.range(&app.items, ..).unwrap().rev().map(|row| row.ok().map(|row| row.0));
    assert_eq!(Vec::from_iter(rows), [Some(4), Some(3), None, Some(1), Some(0)]);
}

fn clearing_a_large_table_logs_a_few_bytes<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let orders: Table<_, u8, String> = app.db.table("orders", Verbatim);
    let by_text = orders.index("text", String::clone);
    let open = || app.builder().index(&by_text).open().unwrap();
    let store = open();
    put_all(&store, &orders, &[1]);
    app.put(&store, (0..20_000).map(|id| (id, with_serial(id)))).unwrap();
    store.flush().unwrap();

    let before = store.read().unwrap();
    let mut txn = app.stage(&store, [(20_000, Some(with_serial(6)))]).unwrap();
    assert_eq!(txn.clear(&app.items).unwrap(), 20_001);
    txn.put(&app.items, &7, &with_serial(5)).unwrap();
    txn.commit().unwrap();
    assert!(app.log_rows().values().map(Vec::len).sum::<usize>() < 600);
    assert_eq!(app.agreed_in(&before).len(), 20_000);
    drop((before, store));

    let store = open();
    assert_eq!((reasons(&store), app.agreed(&store)), (vec![], [(7, with_serial(5))].into()));
    assert_eq!(store.read().unwrap().find(&by_text, "").unwrap().count(), 1);
}

fn an_adapter_without_the_optional_methods_falls_back_or_says_so<B: Backend>() {
    let (_dir, app) = fresh::<Faulty<B>>();
    let store = app.open();
    app.put(&store, (0..10).map(|id| (id, item("red")))).unwrap();
    let view = store.read().unwrap();
    assert_eq!(view.len(&app.items).unwrap(), 10);
    assert_fails(view.range(&app.items, ..), ErrorKind::InvalidInput, &["adapter"]);

    let mut txn = app.stage(&store, [(3, None)]).unwrap();
    assert_eq!(txn.clear(&app.items).unwrap(), 9);
    txn.put(&app.items, &20, &item("blue")).unwrap();
    assert_fails(txn.clear(&app.items), ErrorKind::InvalidInput, &["adapter", "before"]);
    txn.commit().unwrap();
    assert_eq!(app.agreed(&store), [(20, item("blue"))].into());
}

fn two_handles_to_a_table_without_indexes_share_a_transaction<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let text: Table<_, u8, String> = app.db.table("notes", Verbatim);
    let bytes: Table<_, u8, Vec<u8>> = app.db.table("notes", Verbatim);
    let store = app.bare().open().unwrap();
    let mut txn = store.begin().unwrap();
    txn.put(&text, &1, &"hi".to_owned()).unwrap();
    assert_eq!(txn.get(&bytes, &1).unwrap().unwrap(), b"hi");
}

/// This is why the log can still be of format 1.
#[cfg(feature = "redb")]
#[test]
fn the_first_release_cannot_take_a_logged_clear_for_another_change() {
    /// A change as that release reads it. It rebuilds an index rather than pass one by.
    type Released<'a> = (u32, u64, &'a [u8], u64, &'a [u8], Option<u64>);

    let (_dir, app) = fresh::<crate::backends::OnRedb>();
    let store = app.bare().index(&app.by_colour).open().unwrap();
    let last_row_is_read = || {
        let (_, row) = app.log_rows().pop_last().unwrap();
        postcard::take_from_bytes::<Released<'_>>(&row[8..]).is_ok()
    };
    app.put(&store, [(1, item("red"))]).unwrap();
    assert!(last_row_is_read());
    let mut txn = store.begin().unwrap();
    txn.clear(&app.items).unwrap();
    txn.put(&app.items, &2, &item("blue")).unwrap();
    txn.commit().unwrap();
    assert!(!last_row_is_read());
}

#[cfg(feature = "redb")]
#[test]
fn a_redb_table_can_be_used_under_two_types_that_redb_takes_as_one() {
    use ::redb::TableDefinition;
    use fusion_index::host::Redb;

    let (_dir, app) = fresh::<crate::backends::OnRedb>();
    let store = app.bare().open().unwrap();
    let old = Redb::typed_table(TableDefinition::<u8, &[u8; 2]>::new("pairs"));
    let new = Redb::typed_table(TableDefinition::<u8, [u8; 2]>::new("pairs"));
    let other = Redb::typed_table(TableDefinition::<u8, &str>::new("pairs"));
    let mut txn = store.begin().unwrap();
    txn.put(&old, &1, &[2, 3]).unwrap();
    assert_eq!(txn.get(&new, &1).unwrap(), Some([2, 3]));
    assert_fails(txn.get(&other, &1), ErrorKind::Host, &["value type &str"]);
    assert_eq!(txn.get(&old, &1).unwrap(), Some([2, 3]));
}

#[cfg(feature = "redb")]
#[test]
fn redbs_own_keys_are_read_in_order() {
    use ::redb::TableDefinition;
    use fusion_index::host::Redb;

    let (_dir, app) = fresh::<crate::backends::OnRedb>();
    let store = app.bare().open().unwrap();
    let pairs = Redb::table(TableDefinition::<(Option<&str>, i32), _>::new("pairs"), Verbatim);
    let all = [(None, 9), (Some("a"), -300), (Some("a"), 2), (Some("a"), 256), (Some("ab"), 0)];
    let all = all.map(|(text, n)| (text.map(str::to_owned), n));
    put_all(&store, &pairs, &all);
    assert_eq!(ids(store.read().unwrap().range(&pairs, &all[1]..&all[4])), all[1..4]);

    // redb takes these bytes for a little-endian number.
    let wrong = TableDefinition::<u32, &[u8]>::new("wrong").into();
    let wrong: Table<_, u32, String> = Table::new("wrong", wrong, BigEndian, Verbatim);
    assert_fails(
        store.read().unwrap().range(&wrong, ..),
        ErrorKind::InvalidInput,
        &["another way"],
    );
}

#[cfg(feature = "redb")]
#[test]
fn the_database_can_be_had_back_to_compact_it() {
    use fusion_index::host::Redb;

    let (dir, app) = fresh::<crate::backends::OnRedb>();
    let open = |db| app.declare(Store::builder(Redb::new(db), &app.index_dir)).open().unwrap();
    let store = open(::redb::Database::create(dir.path().join("own.redb")).unwrap());
    app.work(&store, 1..=30);
    let mut db = store.into_host().unwrap().into_database().unwrap();
    db.compact(::redb::CompactionMode::Maximum).unwrap();
    let store = open(db);
    assert_eq!((reasons(&store), app.agreed(&store)), (vec![], items_after(30)));
    let _view = store.read().unwrap();
    assert_fails(store.into_host(), ErrorKind::InvalidInput, &["ReadView"]);

    let shared = std::sync::Arc::new(::redb::Database::create(dir.path().join("b.redb")).unwrap());
    assert_fails(Redb::new(shared.clone()).into_database(), ErrorKind::InvalidInput, &["`Arc`"]);
}

#[cfg(feature = "heed")]
#[test]
fn lmdbs_integer_keys_are_read_in_order() {
    use heed::types::{Str, U32};

    let (_dir, app) = fresh::<crate::backends::OnLmdb>();
    let env = &app.db.0;
    let created = env.create_databases_and_commit(env.write_txn().unwrap(), |opener, txn| {
        let options = opener.database_options().types::<U32<heed::byteorder::NativeEndian>, Str>();
        let created = options.key_comparator::<heed::IntegerComparator>().name("n").create(txn);
        created.map(heed::CommitOrAbort::<_, ()>::Commit)
    });
    let table = fusion_index::host::Lmdb::table("n", created.unwrap().unwrap_commit());
    let store = app.bare().open().unwrap();
    put_all(&store, &table, &[1u32, 255, 256, 70_000]);
    let view = store.read().unwrap();
    assert_eq!(ids(view.range(&table, 2..=256).map(Iterator::rev)), [256, 255]);
    assert_eq!(view.len(&table).unwrap(), 4);
}
