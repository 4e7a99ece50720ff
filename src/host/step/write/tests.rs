//! Questions inside a transaction take linear time in all, counted in the entries and changes read.

use redb::backends::InMemoryBackend;

use crate::host::step::ITEMS_READ;
use crate::host::{Index, Postcard, Redb, Store, Table, Transaction};
use crate::{IndexReader, Result};

const ROWS: u64 = 1000;
const TABLE: redb::TableDefinition<u64, &[u8]> = redb::TableDefinition::new("numbers");

type Numbers = Table<Redb, u64, u64>;
type ByNumber = Index<Redb, u64, u64, u64>;

/// Does `step` for each id of a table in which each record is its id, and commits. Returns the keys then.
fn assert_linear(
    are_unreadable: bool,
    step: impl Fn(&mut Transaction<'_, Redb>, &Numbers, &ByNumber, u64) -> Result<()>,
) -> Vec<u64> {
    let db = redb::Database::builder().create_with_backend(InMemoryBackend::new()).unwrap();
    let (dir, table) = (tempfile::tempdir().unwrap(), Redb::table(TABLE, Postcard));
    let index = table.index("number", |number: &u64| *number).unique();
    let db = std::sync::Arc::new(db);
    let store = Store::builder(Redb::new(db.clone()), &dir).index(&index).open().unwrap();
    let mut txn = store.begin().unwrap();
    (0..ROWS).for_each(|id| assert!(!txn.put(&table, &id, &id).unwrap()));
    txn.commit().and_then(|()| store.flush()).unwrap();
    if are_unreadable {
        let native = db.begin_write().unwrap();
        (0..ROWS).for_each(|id| drop(native.open_table(TABLE).unwrap().insert(id, &[0xff][..])));
        native.commit().unwrap();
    }

    let (before, mut txn) = (ITEMS_READ.get(), store.begin().unwrap());
    (0..ROWS).try_for_each(|id| step(&mut txn, &table, &index, id)).unwrap();
    txn.commit().unwrap();
    let read = ITEMS_READ.get() - before;
    assert!((ROWS..40 * ROWS).contains(&read), "{read}");
    assert!(store.check().unwrap()[0].is_clean());
    let entries = store.read().unwrap().index(&index).unwrap().range(..).unwrap();
    entries.map(|entry| entry.unwrap().key).collect()
}

#[test]
fn asking_about_the_unique_rule_over_unreadable_rows() {
    // Each record takes the key that the one before has just given up.
    let keys = assert_linear(true, |txn, table, _, id| {
        let key = id.wrapping_sub(1);
        assert!(txn.would_violate(table, &id, &key)?.is_none());
        assert_eq!(txn.would_violate(table, &id, &(id + 1))?.is_some(), id + 1 < ROWS);
        txn.put(table, &id, &key)?;
        txn.check_unique()
    });
    assert!(keys.into_iter().eq((0..ROWS - 1).chain([u64::MAX])));
}

#[test]
fn querying_the_index_over_unreadable_rows() {
    let keys = assert_linear(true, |txn, table, index, id| {
        txn.put(table, &id, &(ROWS + id))?;
        assert_eq!(txn.index(index)?.count(..ROWS)?, ROWS - id - 1);
        Ok(())
    });
    assert!(keys.into_iter().eq(ROWS..2 * ROWS));
}

#[test]
fn checking_after_each_duplicate() {
    let keys = assert_linear(false, |txn, table, _, id| {
        txn.put(table, &(ROWS + id), &7)?;
        let refusal = txn.check_unique().unwrap_err();
        assert_eq!(refusal.unique_violation().unwrap().ids(), Some([7, ROWS + id]));
        txn.delete(table, &(ROWS + id)).map(drop)
    });
    assert!(keys.into_iter().eq(0..ROWS));
}

#[test]
fn putting_duplicates_right_one_at_a_time() {
    let keys = assert_linear(false, |txn, table, _, id| {
        if id == 0 {
            (0..ROWS).try_for_each(|id| txn.put(table, &id, &ROWS).map(drop))?;
        }
        match txn.check_unique().err().and_then(|error| error.unique_violation()?.ids::<u64>()) {
            Some([_, second]) => txn.delete(table, &second).map(drop),
            None if id == ROWS - 1 => Ok(()),
            None => panic!("{id} is too soon"),
        }
    });
    assert_eq!(keys, [ROWS]);
}

#[test]
fn a_change_is_read_once_however_many_indexes_there_are() {
    let db = redb::Database::builder().create_with_backend(InMemoryBackend::new()).unwrap();
    let (dir, table) = (tempfile::tempdir().unwrap(), Redb::table(TABLE, Postcard));
    let indexes = Vec::from_iter((0..20).map(|n| table.index(&format!("i{n}"), |at: &u64| *at)));
    let builder = Store::builder(Redb::new(db), &dir);
    let store = indexes.iter().fold(builder, |builder, index| builder.index(index)).open().unwrap();
    let (before, mut txn) = (ITEMS_READ.get(), store.begin().unwrap());
    (0..10).for_each(|id| assert!(!txn.put(&table, &id, &id).unwrap()));
    txn.commit().unwrap();
    assert_eq!(store.read().unwrap().index(&indexes[7]).unwrap().len(), 10);
    assert_eq!(ITEMS_READ.get() - before, 200);
}
