//! Transactions and what they do to the indexes.

use fusion_index::host::{Durability, Host, Postcard, Table, check_conformance};
use fusion_index::{ErrorKind, IndexReader, Options};

use crate::app::*;
use crate::backends::Backend;
use crate::wrappers::Faulty;

on_each_store!(
    the_adapter_conforms,
    an_update_leaves_no_stale_entry,
    every_kind_of_index_follows_a_mixed_workload,
    records_come_in_index_order_from_either_end,
    a_dropped_transaction_changes_nothing,
    a_unique_violation_names_index_and_key_and_changes_nothing,
    a_unique_key_can_be_swapped_or_handed_on,
    a_panicking_extractor_is_an_error,
    an_oversized_index_key_is_refused_before_anything_is_written,
    tables_share_a_transaction,
    misuse_is_an_error,
    the_log_stays_bounded_when_one_index_is_never_written,
);

fn the_adapter_conforms<B: Backend>() {
    conforms::<B>();
    // Without the methods that have a default.
    conforms::<Faulty<B>>();
}

fn conforms<B: Backend>() {
    let dir = tempfile::tempdir().unwrap();
    let outcome = check_conformance(dir.path(), |dir| {
        let db = B::open(dir);
        Ok((db.host(), db.handle("numbers")))
    });
    outcome.unwrap();
}

fn an_update_leaves_no_stale_entry<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(1, item("red"))]).unwrap();
    store.flush().unwrap();
    let before = store.read().unwrap();
    app.put(&store, [(1, item("blue"))]).unwrap();
    let after = store.read().unwrap();
    assert_eq!(after.find_one(&app.by_colour, "red").unwrap(), None);
    assert_eq!(after.find_one(&app.by_colour, "blue").unwrap(), Some((1, item("blue"))));
    assert_eq!(before.find_one(&app.by_colour, "red").unwrap(), Some((1, item("red"))));
}

fn every_kind_of_index_follows_a_mixed_workload<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open_small(100);
    for round in 0..10 {
        app.work(&store, round * 30 + 1..=round * 30 + 30);
        assert_eq!(app.agreed(&store), items_after(round * 30 + 30));
    }
    store.compact().unwrap();
    assert_eq!(app.agreed(&store), items_after(300));
    assert_eq!(store.read().unwrap().index(&app.by_tag).unwrap().stats().segments(), 1);
    assert!(store.check().unwrap().iter().all(|index| index.is_clean()));
}

fn records_come_in_index_order_from_either_end<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, (0..10).map(|id| (id, Item { price: id as i32, ..with_serial(100 - id) })))
        .unwrap();
    let view = store.read().unwrap();
    let records = || view.records(&app.by_serial, 93..=96).unwrap().map(Result::unwrap);
    let forward: Vec<_> = records().map(|(entry, item)| (entry.id, item.serial.unwrap())).collect();
    assert_eq!(forward, [(7, 93), (6, 94), (5, 95), (4, 96)]);
    assert_eq!(records().next_back().unwrap().0.id, 4);
    let cheap = view.query(&app.by_kind, |index| index.below(.., 2)).unwrap();
    let serials: Vec<_> = cheap.map(|row| row.unwrap().1.serial).collect();
    assert_eq!(serials, [Some(100), Some(99)]);
    let dearest = view.index(&app.by_kind).unwrap().largest(.., 2).unwrap();
    let dearest = view.fetch_entries(&app.by_kind, dearest).unwrap();
    assert_eq!(Vec::from_iter(dearest.iter().map(|(_, item)| item.price)), [9, 8]);
    let some = view.get_many(&app.items, [3, 77, 0]).map(Result::unwrap);
    let some: Vec<_> = some.map(|(id, item)| (id, item.map(|item| item.price))).collect();
    assert_eq!(some, [(3, Some(3)), (77, None), (0, Some(0))]);
}

fn a_dropped_transaction_changes_nothing<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(1, item("red"))]).unwrap();
    let mut txn = app.stage(&store, [(1, None), (2, Some(item("blue")))]).unwrap();
    assert_eq!(txn.get(&app.items, &1).unwrap(), None);
    assert_eq!(txn.get(&app.items, &2).unwrap(), Some(item("blue")));
    assert_eq!(app.agreed(&store), [(1, item("red"))].into());
    drop(txn);
    app.stage(&store, [(3, Some(item("green")))]).unwrap().abort();
    assert_eq!(app.agreed(&store), [(1, item("red"))].into());
}

fn a_unique_violation_names_index_and_key_and_changes_nothing<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(1, with_serial(777))]).unwrap();
    let against_committed = app.put(&store, [(5, item("red")), (2, with_serial(777))]);
    assert_fails(against_committed, ErrorKind::UniqueViolation, &["\"serial\"", "777", "1 and 2"]);
    let against_own = app.put(&store, [(3, with_serial(888)), (4, with_serial(888))]);
    assert_fails(against_own, ErrorKind::UniqueViolation, &["\"serial\"", "888"]);
    let there_and_back = [(1, with_serial(5)), (2, with_serial(777)), (1, with_serial(777))];
    assert_fails(app.put(&store, there_and_back), ErrorKind::UniqueViolation, &["777"]);
    assert_eq!(app.agreed(&store), [(1, with_serial(777))].into());
}

fn a_unique_key_can_be_swapped_or_handed_on<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(1, with_serial(10)), (2, with_serial(20))]).unwrap();
    app.put(&store, [(1, with_serial(20)), (2, with_serial(10))]).unwrap();
    app.put(&store, [(1, with_serial(20))]).unwrap();
    app.stage(&store, [(3, Some(with_serial(10))), (2, None)]).unwrap().commit().unwrap();
    assert_eq!(app.agreed(&store), [(1, with_serial(20)), (3, with_serial(10))].into());
}

fn a_panicking_extractor_is_an_error<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let fussy = app.items.index("fussy", |item| assert_ne!(item.colour, "mauve", "no mauve"));
    let store = app.builder().index(&fussy).open().unwrap();
    let mut txn = app.stage(&store, [(1, Some(item("red")))]).unwrap();
    let refused = txn.put(&app.items, &1, &item("mauve"));
    assert_fails(refused, ErrorKind::InvalidInput, &["\"fussy\"", "no mauve"]);
    txn.commit().unwrap();
    app.put(&store, [(2, item("blue"))]).unwrap();
    assert_eq!(app.agreed(&store), [(1, item("red")), (2, item("blue"))].into());
}

fn an_oversized_index_key_is_refused_before_anything_is_written<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    // Far over LMDB's and fjall's limits on a key, which do not apply to an index's.
    let long = item(&"x".repeat(100_000));
    let mut txn = app.stage(&store, [(1, Some(long.clone()))]).unwrap();
    let refused = txn.put(&app.items, &1, &item(&"x".repeat(2 << 20)));
    assert_fails(refused, ErrorKind::TooLarge, &["\"colour\""]);
    txn.commit().unwrap();
    assert_eq!(app.agreed(&store), [(1, long)].into());
}

fn tables_share_a_transaction<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let orders: Table<_, u32, (u64, String)> = app.db.table("orders", Postcard);
    let by_item = orders.index("order-item", |order| order.0);
    let (host, notes) = (app.db.host(), app.db.handle("notes"));
    let store = app.builder().index(&by_item).open().unwrap();
    for commit in [false, true] {
        let mut txn = app.stage(&store, [(1, Some(item("red")))]).unwrap();
        txn.put(&orders, &9, &(1, "Ada".to_owned())).unwrap();
        host.write(txn.native(), &notes, b"note", Some(b"paid")).unwrap();
        if commit {
            txn.commit_with(Durability::Synced).unwrap()
        } else {
            txn.abort()
        }

        let view = store.read().unwrap();
        assert_eq!(app.agreed_in(&view).len(), usize::from(commit));
        assert_eq!(view.find_one(&by_item, &1).unwrap().map(|order| order.0), commit.then_some(9));
        assert_eq!(app.rows(view.native(), &notes).len(), usize::from(commit));
    }
}

fn misuse_is_an_error<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let invalid = ErrorKind::InvalidInput;
    for name in ["", "..", "a/b", "Colour", "nul", "com1", &"x".repeat(65)] {
        let index = app.items.index(name, |item| item.size);
        assert_fails(app.bare().index(&index).open(), invalid, &["cannot name an index"]);
    }
    assert_fails(app.builder().index(&app.by_tag).open(), invalid, &["already", "\"tag\""]);

    let store = app.open();
    assert_fails(app.builder().open(), ErrorKind::Locked, &[]);
    assert_fails(store.drop_index(".."), invalid, &["cannot name an index"]);
    let undeclared = app.items.index("colour", |item| item.size);
    assert_fails(store.read().unwrap().index(&undeclared), invalid, &["not declared"]);
    let twin: Table<_, u64, Item> = app.db.table("items", Postcard);
    let log: Table<_, u64, Item> = app.db.table("fusion-index-log", Postcard);
    let mut txn = store.begin().unwrap();
    assert_fails(txn.put(&log, &1, &item("red")), invalid, &["is the change log"]);
    assert_fails(txn.clear(&log), invalid, &["is the change log"]);
    assert_fails(txn.index(&undeclared), invalid, &["not declared"]);
    assert_fails(txn.put(&twin, &1, &item("red")), invalid, &["another `Table`"]);
    assert_fails(store.begin(), invalid, &["already writing"]);
    assert_fails(store.flush(), invalid, &["already writing"]);
    txn.commit().unwrap();
    assert_eq!(app.agreed(&store), Items::new());
}

fn the_log_stays_bounded_when_one_index_is_never_written<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let by_size = app.items.index("size", |item| item.size);
    let options = Options::default().buffer_entries(100).background_merges(false);
    let store = app.bare().options(options).index(&by_size).index(&app.by_tag).open().unwrap();
    // Each commit makes two changes, and nothing reads them until 1,024 have gathered.
    for n in 0..2000 {
        app.put(&store, [(1, Item { size: n as u8, ..item("red") })]).unwrap();
        assert!(n % 100 > 0 || app.log_rows().len() <= 512 + 5);
    }
    drop(store);

    // Large keys fill the log long before they fill a buffer.
    let store = app.bare().index(&app.by_colour).index(&app.by_tag).open().unwrap();
    for n in 0..100 {
        app.put(&store, [(1, item(&format!("{n:02}").repeat(128 << 10)))]).unwrap();
    }
    assert!(app.log_rows().values().map(Vec::len).sum::<usize>() <= 33 << 20);
    assert!(store.read().unwrap().index(&app.by_tag).unwrap().is_empty());
    drop(store);
    assert_eq!(reasons(&app.bare().index(&app.by_tag).open().unwrap()), []);
}
