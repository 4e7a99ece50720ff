//! What an index's function gives, and what happens when it or its files are not what they were.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fusion_index::host::{Codec, Postcard, RebuildReason, Table};
use fusion_index::{ErrorKind, IndexReader};

use crate::app::*;
use crate::backends::Backend;

on_each_store!(
    a_function_that_changed_without_its_version_is_reported_by_the_writes_that_meet_it,
    the_swapped_folders_of_two_indexes_of_one_type_are_rebuilt,
    the_values_of_a_repeated_key_are_combined_if_the_index_says_how,
    a_group_by_leading_parts_counts_its_records_beside_its_entries,
    a_repair_runs_the_function_once_for_each_record,
    messages_quote_only_the_start_of_a_large_key,
);

fn a_function_that_changed_without_its_version_is_reported_by_the_writes_that_meet_it<
    B: Backend,
>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open_small(50);
    app.work(&store, 1..=200);
    app.put(&store, (500..503).map(|id| (id, item("red")))).unwrap();
    assert!(store.drift().is_empty(), "{:?}", store.drift());
    store.close().unwrap();

    let shouted = app.items.index("colour", |item| item.colour.to_uppercase());
    let store = app.bare().index(&shouted).open().unwrap();
    app.put(&store, [(500, item("blue")), (600, item("red"))]).unwrap();
    app.stage(&store, [(501, None), (600, None)]).unwrap().commit().unwrap();
    let [drift] = &store.drift()[..] else { panic!("{:?}", store.drift()) };
    assert_eq!((drift.index(), drift.missed_removals()), ("colour", 2));
    assert!(store.check().unwrap()[0].to_string().contains("its version has not"));
    store.repair().unwrap();
    assert!(store.drift().is_empty() && store.check().unwrap()[0].is_clean());
}

fn the_swapped_folders_of_two_indexes_of_one_type_are_rebuilt<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.work(&store, 1..=50);
    store.close().unwrap();
    swap_folders(&app.index_dir, ["colour", "tag"]);
    assert_fails(
        app.builder().open_read_only(),
        ErrorKind::InvalidInput,
        &["another store or index"],
    );
    let store = app.open();
    assert_eq!(reasons(&store), [RebuildReason::Foreign; 2]);
    assert_eq!(app.agreed(&store), items_after(50));
}

fn the_values_of_a_repeated_key_are_combined_if_the_index_says_how<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let orders: Table<_, u64, Vec<(String, u32)>> = app.db.table("orders", Postcard);
    let first = orders.index_with_values("part", Vec::clone);
    let store = app.bare().index(&first).open().unwrap();
    let lines = [("bolt", 2), ("nut", 1), ("bolt", 50)].map(|(part, n)| (part.to_owned(), n));
    let mut txn = store.begin().unwrap();
    txn.put(&orders, &1, &lines.to_vec()).unwrap();
    txn.commit().and_then(|()| store.close()).unwrap();

    let added = first.clone().combine_values(|a, b| a + b);
    let last = first.clone().combine_values(|_, b| b).version(1);
    for (index, rebuilds, sum) in [(&first, 0, 3), (&added, 1, 53), (&last, 1, 51), (&first, 1, 3)]
    {
        let store = app.bare().index(index).open().unwrap();
        let found = store.read().unwrap().index(index).unwrap().sum(..).unwrap();
        assert_eq!((store.rebuilds().len(), found), (rebuilds, sum));
    }
    let overflowing = first.combine_values(|_, _| panic!("too many"));
    assert_fails(app.bare().index(&overflowing).open(), ErrorKind::InvalidInput, &["too many"]);
}

fn a_group_by_leading_parts_counts_its_records_beside_its_entries<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let by_shelf = app.items.index_many("shelf", |item| {
        Vec::from_iter(item.tags.iter().map(|tag| (item.colour.clone(), tag.clone())))
    });
    let store = app.builder().index(&by_shelf).options(Default::default()).open().unwrap();
    app.work(&store, 1..=150);
    let (view, items) = (store.read().unwrap(), items_after(150));
    // Few enough records to be fetched, enough to be a set, and all of them.
    for ids in [0..4, 0..150, 0..200] {
        let serials = app.by_serial.within(ids.start * 10..ids.end * 10);
        let filter = if ids.end == 200 { by_shelf.all() } else { serials };
        let is_in =
            |id: &u64, item: &Item| ids.end == 200 || ids.contains(id) && item.serial.is_some();
        let groups = view.select(&filter).unwrap().groups(&by_shelf).unwrap();
        for group in groups.leading::<(String,)>().unwrap().map(Result::unwrap) {
            let own =
                items.iter().filter(|(id, item)| is_in(id, item) && item.colour == group.key.0);
            let records = own.filter(|(_, item)| !item.tags.is_empty()).count() as u64;
            assert_eq!(group.record_count().unwrap(), records);
            assert!(ids.end < 200 || group.count > records);
        }
    }
}

fn a_repair_runs_the_function_once_for_each_record<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = calls.clone();
    let by_number = app.items.index_many("number", move |item| {
        counter.fetch_add(1, Relaxed);
        0..item.price
    });
    let store = app.bare().index(&by_number).open().unwrap();
    app.put(&store, [(1, Item { price: 10_001, ..item("red") })]).unwrap();
    let mut bytes = Vec::new();
    Postcard.encode(&Item { price: 10_000, ..item("red") }, &mut bytes).unwrap();
    app.bypass(&app.handle, &1_u64.to_be_bytes(), Some(&bytes));
    calls.store(0, Relaxed);
    assert_eq!((store.repair().unwrap()[0].stale(), calls.load(Relaxed)), (1, 1));
    assert_eq!(store.read().unwrap().index(&by_number).unwrap().len(), 10_000);
}

fn messages_quote_only_the_start_of_a_large_key<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let (unique, large) = (app.by_colour.clone().unique(), item(&"é".repeat(500_000)));
    let store = app.bare().index(&unique).open().unwrap();
    let violation = app.put(&store, [(1, large.clone()), (2, large.clone())]).unwrap_err();
    app.put(&store, [(1, large.clone())]).unwrap();
    app.bypass(&app.handle, &1_u64.to_be_bytes(), None);
    let stale = store.check().unwrap().remove(0);
    let misnamed = store.drop_index(&large.colour).unwrap_err();
    for message in
        [violation.to_string(), format!("{violation:?}"), stale.to_string(), misnamed.to_string()]
    {
        assert!(message.len() < 400 && message.contains("ééé"), "{}", message.len());
    }
    assert_eq!(violation.unique_violation().unwrap().key(), Some(large.colour));
}
