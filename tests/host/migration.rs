//! Moving records to a table of a new type.

use fusion_index::host::{BigEndian, Index, Postcard, Store, Table};
use fusion_index::{Error, ErrorKind, IndexReader, Result};

use crate::app::*;
use crate::backends::Backend;
use crate::wrappers::Faulty;

on_each_store!(
    a_migration_resumes_and_keeps_the_indexes_of_both_tables_right,
    a_migration_stops_rather_than_lose_a_record,
    a_migration_can_change_ids_and_drop_records_and_is_watched,
    a_migration_killed_at_any_moment_loses_and_repeats_nothing,
    a_table_is_not_migrated_to_itself_under_another_name,
    a_conversion_that_panics_is_an_error_and_the_store_goes_on,
    a_record_can_be_read_as_the_old_type_and_put_back_as_the_new,
);

/// The new type of record: the old one, and how often it was converted.
type Wider = (Item, u8);

struct Next<B: Backend> {
    table: Table<B::Host, u64, Wider>,
    by_serial: Index<B::Host, u64, Wider, u64>,
}

fn open<B: Backend>(app: &App<B>) -> (Next<B>, Store<B::Host>) {
    let table: Table<_, u64, Wider> = app.db.table("items-2", Postcard);
    let by_serial = table.index_many("serial-2", |wider| wider.0.serial).unique();
    let store = app.bare().index(&app.by_serial).index(&by_serial).open().unwrap();
    (Next { table, by_serial }, store)
}

fn widen(item: Item) -> Result<Wider> {
    Ok((item, 1))
}

/// Asserts that each of the records is in one table, and returns how many are in the new one.
fn moved<B: Backend>(
    app: &App<B>,
    (next, store): (&Next<B>, &Store<B::Host>),
    records: u64,
) -> u64 {
    assert!(store.check().unwrap().iter().all(|index| index.is_clean()));
    let view = store.read().unwrap();
    let mut all = app.scan(&view);
    let scanned = view.scan(&next.table, |id, (item, conversions)| {
        assert_eq!((all.insert(id, item), conversions), (None, 1));
        Ok(())
    });
    scanned.unwrap();
    assert!(all.into_iter().eq((0..records).map(|id| (id, with_serial(id)))));
    view.index(&next.by_serial).unwrap().len()
}

fn a_migration_resumes_and_keeps_the_indexes_of_both_tables_right<B: Backend>() {
    resumes::<B>();
    // An adapter that cannot read in order.
    resumes::<Faulty<B>>();
}

fn resumes<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let (next, store) = open(&app);
    app.put(&store, (0..10_000).map(|id| (id, with_serial(id)))).unwrap();
    let fussy =
        |item: Item| if item.serial == Some(5000) { Err(Error::other("no")) } else { widen(item) };
    let stopped = store.migrate(&app.items, &next.table, fussy, |_| ());
    assert_fails(stopped, ErrorKind::Other, &["record 5000", "no"]);
    drop(store);

    let (next, store) = open(&app);
    let (before, mut reports) = (moved(&app, (&next, &store), 10_000), Vec::new());
    let rest = store.migrate(&app.items, &next.table, widen, |progress| {
        assert_eq!(moved(&app, (&next, &store), 10_000), before + progress.records());
        reports.push(progress.is_done());
    });
    assert_eq!(
        (before > 0, before + rest.unwrap(), reports),
        (true, 10_000, vec![false, false, true])
    );
    assert_eq!(store.migrate(&app.items, &next.table, widen, |_| ()).unwrap(), 0);
}

fn a_migration_stops_rather_than_lose_a_record<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let (next, store) = open(&app);
    app.put(&store, (0..3).map(|id| (id, with_serial(id)))).unwrap();
    let migrate = |convert: fn(Item) -> Result<Wider>| {
        store.migrate(&app.items, &next.table, convert, |_| ())
    };
    assert_fails(
        store.migrate(&app.items, &app.items, Ok, |_| ()),
        ErrorKind::InvalidInput,
        &["itself"],
    );
    assert_fails(migrate(|_| widen(with_serial(7))), ErrorKind::UniqueViolation, &["serial-2"]);
    assert_eq!(moved(&app, (&next, &store), 3), 0);

    let mut txn = store.begin().unwrap();
    txn.put(&next.table, &1, &(item("newer"), 0)).unwrap();
    txn.commit().unwrap();
    assert_fails(migrate(widen), ErrorKind::InvalidInput, &["record 1", "already"]);
    app.spoil(2);
    assert_fails(migrate(widen), ErrorKind::Codec, &["record 2"]);
    assert_eq!(store.read().unwrap().len(&app.items).unwrap(), 3);
}

fn a_table_is_not_migrated_to_itself_under_another_name<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let (next, store) = open(&app);
    app.put(&store, (0..3).map(|id| (id, with_serial(id)))).unwrap();
    let renamed = Table::new("renamed", app.db.handle("items"), BigEndian, Postcard);
    let stopped = store.migrate(&app.items, &renamed, widen, |_| ());
    assert_fails(stopped, ErrorKind::InvalidInput, &["itself"]);
    assert_eq!(moved(&app, (&next, &store), 3), 0);
}

fn a_conversion_that_panics_is_an_error_and_the_store_goes_on<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let (next, store) = open(&app);
    app.put(&store, (0..3).map(|id| (id, with_serial(id)))).unwrap();
    let stopped = store.migrate(&app.items, &next.table, |_| panic!("no such field"), |_| ());
    assert_fails(stopped, ErrorKind::InvalidInput, &["record 0", "no such field"]);
    assert_eq!(store.migrate(&app.items, &next.table, widen, |_| ()).unwrap(), 3);
}

fn a_record_can_be_read_as_the_old_type_and_put_back_as_the_new<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    app.put(&app.open(), [(1, item("red"))]).unwrap();
    let wider: Table<_, u64, Wider> = app.db.table("items", Postcard);
    let by_colour = wider.index("colour", |wider| wider.0.colour.clone());
    let store = app.bare().index(&by_colour).open().unwrap();
    let mut txn = store.begin().unwrap();
    let old = txn.get(&app.items, &1).unwrap().unwrap();
    txn.put(&wider, &1, &(Item { colour: "blue".to_owned(), ..old }, 1)).unwrap();
    txn.commit().unwrap();
    let view = store.read().unwrap();
    assert_eq!(view.find_one(&by_colour, "blue").unwrap(), Some((1, (item("blue"), 1))));
    assert_eq!(view.index(&by_colour).unwrap().len(), 1);
}

fn a_migration_killed_at_any_moment_loses_and_repeats_nothing<B: Backend>() {
    const RECORDS: u64 = 40_000;
    if let Some(dir) = crate::crash::child_dir() {
        let app = App::<B>::new(&dir);
        let (next, store) = open(&app);
        println!("durable 0");
        store
            .migrate(&app.items, &next.table, widen, |progress| {
                store.flush().unwrap();
                println!("durable {}", progress.records());
            })
            .unwrap();
        loop {
            println!("durable 0");
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
    }
    let (dir, app) = fresh::<B>();
    let (next, store) = open(&app);
    app.put(&store, (0..RECORDS).map(|id| (id, with_serial(id)))).unwrap();
    store.close().unwrap();
    drop((next, app));
    let (mut random, mut before) = (fastrand::Rng::with_seed(5), 0);
    for _ in 0..4 {
        let acknowledged = crate::crash::run_and_kill(dir.path(), 2, &mut random);
        let app = App::<B>::new(dir.path());
        let (next, store) = open(&app);
        let now = moved(&app, (&next, &store), RECORDS);
        assert!(now >= before + acknowledged && reasons(&store).is_empty());
        before = now;
    }
    let app = App::<B>::new(dir.path());
    let (next, store) = open(&app);
    assert_eq!(store.migrate(&app.items, &next.table, widen, |_| ()).unwrap(), RECORDS - before);
    assert_eq!(moved(&app, (&next, &store), RECORDS), RECORDS);
}

/// redb shows in its file only what has been synced, so a copy of that is what a crash would leave.
#[cfg(all(feature = "redb", unix))]
#[test]
fn what_a_migration_has_reported_is_durable() {
    use crate::backends::OnRedb;

    let (dir, app) = fresh::<OnRedb>();
    let (next, store) = open(&app);
    app.put(&store, (0..10_000).map(|id| (id, with_serial(id)))).unwrap();
    store.flush().unwrap();
    let mut reports = 0;
    let migrated = store.migrate(&app.items, &next.table, widen, |progress| {
        let crashed = tempfile::tempdir().unwrap();
        copy_dir(&dir.path().join("db"), &crashed.path().join("db"));
        let copy = App::<OnRedb>::new(crashed.path());
        let (next, store) = open(&copy);
        assert_eq!(moved(&copy, (&next, &store), 10_000), progress.records());
        reports += 1;
    });
    assert_eq!((migrated.unwrap(), reports), (10_000, 4));
}

fn a_migration_can_change_ids_and_drop_records_and_is_watched<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let named: Table<_, String, u64> =
        Table::new("named", app.db.handle("named"), fusion_index::host::Verbatim, Postcard);
    let by_number = named.index("number", |number| *number);
    let store = app.builder().index(&by_number).open().unwrap();
    app.put(&store, (0..6000).map(|id| (id, item("red")))).unwrap();
    let mut watch = store.watch(&by_number.within(..4)).unwrap().1;
    let rename =
        |taken: u64| move |id: u64, _| Ok((id % 2 == 1).then(|| (format!("n{}", id % taken), id)));

    assert_fails(
        store.migrate_with(&app.items, &named, rename(5000), |_| ()),
        ErrorKind::InvalidInput,
        &["record 5001", "\"n1\""],
    );
    assert_eq!(store.read().unwrap().get(&named, &"n1".to_owned()).unwrap(), Some(1));
    assert_eq!(store.migrate_with(&app.items, &named, rename(6000), |_| ()).unwrap(), 6000 - 4096);
    assert_eq!((app.agreed(&store).len(), store.read().unwrap().len(&named).unwrap()), (0, 3000));
    assert_eq!(watch.try_recv().unwrap().unwrap().entered, ["n1", "n3"]);
}
