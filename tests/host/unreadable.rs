//! Rows that cannot be read, and records that could not be once they were stored.

use fusion_index::host::{BoxError, Codec, Postcard, Table};
use fusion_index::{ErrorKind, IndexReader};
use serde::{Deserialize, Serialize};

use crate::app::*;
use crate::backends::Backend;

on_each_store!(
    replacing_or_deleting_an_unreadable_record_leaves_no_stale_entry,
    a_record_that_the_index_function_fails_on_can_be_replaced,
    an_unreadable_record_replaced_during_a_backfill_leaves_no_stale_entry,
    check_and_repair_name_unreadable_rows_and_go_on,
    counting_records_and_taking_the_last_decodes_no_other,
    a_record_that_could_not_be_read_back_is_refused,
    entries_come_from_the_record_as_it_is_read_back,
);

fn replacing_or_deleting_an_unreadable_record_leaves_no_stale_entry<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    let tagged = |serial| Item { tags: vec!["a".into(), "b".into()], ..with_serial(serial) };
    app.put(&store, (1..=4).map(|id| (id, tagged(id)))).unwrap();
    (1..=4).for_each(|id| app.spoil(id));

    // Record 2 keeps its keys, 3 is written twice, and 5 takes over the unique key of 4.
    let writes = [(1, Some(item("red"))), (2, Some(tagged(2))), (3, Some(tagged(3)))];
    let mut txn = app.stage(&store, writes).unwrap();
    txn.put(&app.items, &3, &item("blue")).unwrap();
    assert_eq!(txn.index(&app.by_tag).unwrap().len(), 4);
    assert!(txn.delete(&app.items, &4).unwrap());
    txn.put(&app.items, &5, &with_serial(4)).unwrap();
    txn.commit().unwrap();

    let expected = [(1, item("red")), (2, tagged(2)), (3, item("blue")), (5, with_serial(4))];
    assert_eq!(app.agreed(&store), expected.clone().into());
    drop(store);
    let store = app.open();
    assert_eq!((reasons(&store), app.agreed(&store)), (vec![], expected.into()));
}

fn a_record_that_the_index_function_fails_on_can_be_replaced<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let initial = app.items.index("initial", |item| item.colour.as_bytes()[0]);
    let store = app.bare().index(&initial).open().unwrap();
    app.put(&store, [(1, item("red"))]).unwrap();
    let mut bytes = Vec::new();
    Postcard.encode(&item(""), &mut bytes).unwrap();
    app.bypass(&app.handle, &1u64.to_be_bytes(), Some(&bytes));
    assert!(store.check().unwrap()[0].examples()[0].contains("record 1 "));

    app.put(&store, [(1, item("blue"))]).unwrap();
    let entries = store.read().unwrap().index(&initial).unwrap().range(..).unwrap();
    assert_eq!(Vec::from_iter(entries.map(|entry| entry.unwrap().key)), b"b");
}

fn an_unreadable_record_replaced_during_a_backfill_leaves_no_stale_entry<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.bare().open().unwrap();
    app.put(&store, [(1, item("red")), (2, item("red"))]).unwrap();
    let meanwhile = |_: &fusion_index::host::Progress<'_>| {
        app.spoil(1);
        app.put(&store, [(1, item("blue"))]).unwrap();
    };
    store.add_index(&app.by_colour, meanwhile).unwrap();
    let view = store.read().unwrap();
    assert_index(&view, &app.by_colour, &app.scan(&view), |item| vec![(item.colour.clone(), ())]);
}

fn check_and_repair_name_unreadable_rows_and_go_on<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, (1..=3).map(|id| (id, item("red")))).unwrap();
    app.spoil(1);
    app.bypass(&app.handle, b"odd", Some(&[0]));
    app.bypass(&app.handle, &3u64.to_be_bytes(), None);
    for (reports, stale) in [(store.check(), 1), (store.repair(), 1), (store.check(), 0)] {
        let colour = &reports.unwrap()[0];
        assert_eq!((colour.unreadable(), colour.stale(), colour.is_clean()), (2, stale, false));
        let text = colour.to_string();
        assert!(text.contains("record 1 of table \"items\"") && text.contains("odd"), "{text}");
    }
    // The entry stays, so that a query says what is wrong instead of passing the record by.
    assert_fails(
        store.read().unwrap().find_one(&app.by_colour, "red"),
        ErrorKind::Codec,
        &["record 1"],
    );
}

fn counting_records_and_taking_the_last_decodes_no_other<B: Backend>() {
    static DECODED: std::sync::Mutex<Vec<std::thread::ThreadId>> =
        std::sync::Mutex::new(Vec::new());
    struct Counting;
    impl Codec<u8> for Counting {
        fn encode(&self, item: &u8, out: &mut Vec<u8>) -> Result<(), BoxError> {
            Postcard.encode(item, out)
        }

        fn decode(&self, bytes: &[u8]) -> Result<u8, BoxError> {
            DECODED.lock().unwrap().push(std::thread::current().id());
            Postcard.decode(bytes)
        }
    }
    let me = std::thread::current().id();
    let decoded = || DECODED.lock().unwrap().iter().filter(|id| **id == me).count();

    let (_dir, app) = fresh::<B>();
    let table: Table<_, u8, u8> = app.db.table("bytes", Counting);
    let index = table.index("byte", |byte| *byte);
    let store = app.bare().index(&index).open().unwrap();
    let mut txn = store.begin().unwrap();
    (0..100).for_each(|n| assert!(txn.insert(&table, &n, &n).unwrap()));
    txn.commit().unwrap();
    let (view, before) = (store.read().unwrap(), decoded());
    assert_eq!(view.records(&index, 10..).unwrap().count(), 90);
    assert_eq!(view.records(&index, ..50).unwrap().last().unwrap().unwrap().1, 49);
    assert_eq!(decoded() - before, 1);
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Lossy {
    #[serde(skip)]
    cached: u8,
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<u8>,
}

fn a_record_that_could_not_be_read_back_is_refused<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let indexed: Table<_, u8, Lossy> = app.db.table("indexed", Postcard);
    let plain: Table<_, u8, Lossy> = app.db.table("plain", Postcard);
    let store = app.bare().index(&indexed.index("note", |lossy| lossy.note)).open().unwrap();
    for table in [&indexed, &plain] {
        let mut txn = store.begin().unwrap();
        txn.put(table, &1, &Lossy { cached: 0, note: Some(1) }).unwrap();
        let refused = txn.put(table, &1, &Lossy { cached: 0, note: None });
        assert_fails(refused, ErrorKind::Codec, &["read back", table.name()]);
        txn.commit().unwrap();
        assert_eq!(store.read().unwrap().get(table, &1).unwrap().unwrap().note, Some(1));
    }
}

fn entries_come_from_the_record_as_it_is_read_back<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let table: Table<_, u8, Lossy> = app.db.table("lossy", Postcard);
    let by_cached = table.index("cached", |lossy| lossy.cached);
    let store = app.bare().index(&by_cached).open().unwrap();
    let mut txn = store.begin().unwrap();
    txn.put(&table, &1, &Lossy { cached: 9, note: Some(1) }).unwrap();
    txn.commit().unwrap();
    assert_eq!(store.read().unwrap().index(&by_cached).unwrap().nth(0).unwrap().unwrap().key, 0);
    assert!(store.check().unwrap()[0].is_clean());
}
