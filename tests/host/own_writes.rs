//! Queries inside a transaction.

use std::collections::BTreeSet;
use std::thread;

use fusion_index::host::Durability;
use fusion_index::{ErrorKind, IndexReader};

use crate::app::*;
use crate::backends::Backend;

on_each_store!(
    a_sweep_spares_the_record_that_its_transaction_refreshed,
    two_workers_never_claim_the_same_record,
    a_transaction_can_look_up_after_each_of_100_000_puts,
    a_unique_violation_is_data,
    an_import_can_set_duplicates_aside,
);

fn a_sweep_spares_the_record_that_its_transaction_refreshed<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, (0..10).map(|id| (id, with_serial(id)))).unwrap();
    let mut txn = store.begin().unwrap();
    assert!(txn.update(&app.items, &2, |item| item.serial = Some(100)).unwrap());
    let before = txn.index(&app.by_serial).unwrap();
    for entry in before.range(..8).unwrap() {
        assert!(txn.delete(&app.items, &entry.unwrap().id).unwrap());
    }
    assert_eq!((before.len(), txn.index(&app.by_serial).unwrap().len()), (10, 3));
    assert_eq!(app.agreed(&store).len(), 10);
    txn.commit().unwrap();
    assert_eq!(Vec::from_iter(app.agreed(&store).into_keys()), [2, 8, 9]);
}

fn two_workers_never_claim_the_same_record<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open_small(300);
    app.put(&store, (0..500).map(|id| (id, item("waiting")))).unwrap();
    let claim = || {
        let mut txn = store.begin().unwrap();
        let (id, _) = txn.find_one(&app.by_colour, "waiting").unwrap()?;
        txn.put(&app.items, &id, &item("claimed")).unwrap();
        txn.commit_with(Durability::Deferred).map(|()| id).ok()
    };
    let work = || Vec::from_iter(std::iter::from_fn(claim));
    let claimed =
        thread::scope(|s| [s.spawn(work), s.spawn(work)].map(|w| w.join().unwrap())).concat();
    assert_eq!((claimed.len(), BTreeSet::from_iter(claimed).len()), (500, 500));
}

fn a_transaction_can_look_up_after_each_of_100_000_puts<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.bare().index(&app.by_serial).open().unwrap();
    let mut txn = store.begin().unwrap();
    // Were each step to cost as much as all before it, this would take hours.
    for id in 0..100_000 {
        txn.put(&app.items, &id, &with_serial(id * 7919 % 100_000)).unwrap();
        let found = txn.find_one(&app.by_serial, &(id / 2 * 7919 % 100_000)).unwrap();
        assert_eq!(found.unwrap().0, id / 2);
    }
    txn.commit().unwrap();
    assert_eq!(store.read().unwrap().index(&app.by_serial).unwrap().len(), 100_000);
}

fn a_unique_violation_is_data<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(9, with_serial(777))]).unwrap();
    let error = app.put(&store, [(2, with_serial(777))]).unwrap_err();
    let violation = error.unique_violation().unwrap();
    assert_eq!(violation.index(), "serial");
    assert_eq!((violation.key(), violation.ids()), (Some(777u64), Some([9u64, 2])));
    assert_eq!((violation.key::<i64>(), violation.ids::<String>()), (None, None));
    assert!(store.drop_index("..").unwrap_err().unique_violation().is_none());
}

fn an_import_can_set_duplicates_aside<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(1, with_serial(10))]).unwrap();
    let (mut txn, mut aside) = (store.begin().unwrap(), Vec::new());
    for (id, serial) in [(1, 10), (2, 10), (3, 30), (4, 30), (1, 11), (5, 10)] {
        match txn.would_violate(&app.items, &id, &with_serial(serial)).unwrap() {
            Some(violation) => aside.push(violation.ids::<u64>().unwrap()),
            None => drop(txn.put(&app.items, &id, &with_serial(serial)).unwrap()),
        }
        txn.check_unique().unwrap();
    }
    assert_eq!(aside, [[1, 2], [3, 4]]);

    txn.put(&app.items, &6, &with_serial(30)).unwrap();
    for _ in 0..2 {
        assert_fails(txn.check_unique(), ErrorKind::UniqueViolation, &["3 and 6"]);
    }
    txn.delete(&app.items, &3).unwrap();
    txn.commit().unwrap();
    assert_eq!(Vec::from_iter(app.agreed(&store).into_keys()), [1, 5, 6]);
}
