//! Adding another store: an adapter for a small in-memory database, put through the conformance
//! suite and then used.
//!
//! `cargo run --example custom_store`

use std::collections::{BTreeMap, HashMap};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use fusion_index::host::{
    BigEndian, BoxError, Durability, Host, Store, Table, Verbatim, check_conformance,
};
use parking_lot::{Mutex, MutexGuard};

/// All tables. Each is copied when a transaction first writes to it, so a clone is a snapshot.
type Tables = BTreeMap<&'static str, Arc<BTreeMap<Vec<u8>, Vec<u8>>>>;

#[derive(Clone, Default)]
struct Memory {
    committed: Arc<Mutex<Tables>>,
    writer: Arc<Mutex<()>>,
}

struct Draft<'a> {
    tables: Tables,
    _turn: MutexGuard<'a, ()>,
}

impl Host for Memory {
    type Table = &'static str;
    type Snapshot = Tables;
    type Transaction<'a> = Draft<'a>;

    fn log_table(&self, name: &'static str) -> Result<&'static str, BoxError> {
        Ok(name)
    }

    fn snapshot(&self) -> Result<Tables, BoxError> {
        Ok(self.committed.lock().clone())
    }

    fn get<T>(
        &self,
        tables: &Tables,
        table: &&'static str,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        Ok(tables.get(table).and_then(|rows| rows.get(key)).map(|value| visit(value)))
    }

    fn scan(
        &self,
        tables: &Tables,
        table: &&'static str,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        let mut rows = tables.get(table).into_iter().flat_map(|rows| rows.iter());
        let _ = rows.try_for_each(|(key, value)| visit(key, value));
        Ok(())
    }

    fn begin(&self) -> Result<Draft<'_>, BoxError> {
        let turn = self.writer.lock();
        Ok(Draft { tables: self.snapshot()?, _turn: turn })
    }

    fn read<T>(
        &self,
        draft: &mut Draft<'_>,
        table: &&'static str,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        self.get(&draft.tables, table, key, visit)
    }

    fn write(
        &self,
        draft: &mut Draft<'_>,
        table: &&'static str,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError> {
        let rows = Arc::make_mut(draft.tables.entry(table).or_default());
        match value {
            Some(value) => rows.insert(key.to_vec(), value.to_vec()),
            None => rows.remove(key),
        };
        Ok(())
    }

    fn commit(&self, draft: Draft<'_>, _: Durability) -> Result<(), BoxError> {
        *self.committed.lock() = draft.tables;
        Ok(())
    }
}

fn main() -> Result<(), BoxError> {
    // The suite reopens stores by their folder. This one has no files, so a map stands in.
    let scratch = tempfile::tempdir()?;
    let stores: Mutex<HashMap<PathBuf, Memory>> = Mutex::default();
    check_conformance(scratch.path(), |dir| {
        Ok((stores.lock().entry(dir.to_owned()).or_default().clone(), "numbers"))
    })?;
    println!("the adapter conforms");

    let words: Table<Memory, u32, String> = Table::new("words", "words", BigEndian, Verbatim);
    let by_length = words.index("length", String::len);
    let dir = scratch.path().join("index");
    let store = Store::builder(Memory::default(), dir).index(&by_length).open()?;
    let mut txn = store.begin()?;
    for (id, word) in (1..).zip(["fusion", "tree", "sketch"]) {
        txn.put(&words, &id, &word.to_owned())?;
    }
    txn.commit()?;
    for found in store.read()?.find(&by_length, &6)? {
        println!("six letters: {}", found?.1);
    }
    Ok(())
}

#[test]
fn the_adapter_conforms() -> Result<(), BoxError> {
    main()
}
