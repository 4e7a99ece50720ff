//! The whole plug-in: writers that share syncs, a watcher that starts among them, and the checkpoints
//! and renumberings that they set off in the background.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use fusion_index::host::{
    BigEndian, BoxError, CommitState, Durability, Filter, Host, Index, ReadView, Store, Table,
    Verbatim,
};
use shuttle::thread;

use super::primitives::{Mutex, MutexGuard, switch};
use super::race::explore;
use crate::simulation::DIR;
use crate::simulation::disk::Disk;
use crate::simulation::file_system::{Op, SimulatedFs, Verdict};

type Rows = BTreeMap<(&'static str, Vec<u8>), Vec<u8>>;

/// A store in memory whose synced commits are left in one [`CommitState`].
#[derive(Clone)]
struct Memory {
    leaves: CommitState,
    states: Arc<Mutex<States>>,
    writer: Arc<Mutex<()>>,
}

#[derive(Default)]
struct States {
    latest: Rows,
    synced: Rows,
}

impl Host for Memory {
    type Table = &'static str;
    type Snapshot = Rows;
    type Transaction<'a> = (Rows, MutexGuard<'a, ()>);

    fn log_table(&self, name: &'static str) -> Result<&'static str, BoxError> {
        Ok(name)
    }

    fn snapshot(&self) -> Result<Rows, BoxError> {
        let states = self.states.lock();
        Ok(if self.leaves == CommitState::Hidden { &states.synced } else { &states.latest }.clone())
    }

    fn get<T>(
        &self,
        rows: &Rows,
        table: &&'static str,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        Ok(rows.get(&(table, key.to_vec())).map(|value| visit(value)))
    }

    fn scan(
        &self,
        rows: &Rows,
        table: &&'static str,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        let mut rows = rows.iter().filter(|((name, _), _)| name == table);
        let _ = rows.try_for_each(|((_, key), value)| visit(key, value));
        Ok(())
    }

    fn begin(&self) -> Result<Self::Transaction<'_>, BoxError> {
        let turn = self.writer.lock();
        Ok((self.states.lock().latest.clone(), turn))
    }

    fn read<T>(
        &self,
        (rows, _): &mut Self::Transaction<'_>,
        table: &&'static str,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        self.get(rows, table, key, visit)
    }

    fn write(
        &self,
        (rows, _): &mut Self::Transaction<'_>,
        table: &&'static str,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError> {
        match value {
            Some(value) => rows.insert((table, key.to_vec()), value.to_vec()),
            None => rows.remove(&(table, key.to_vec())),
        };
        Ok(())
    }

    fn commit(&self, txn: Self::Transaction<'_>, _: Durability) -> Result<(), BoxError> {
        self.states.lock().latest = txn.0;
        self.sync_commits()
    }

    fn commit_unsynced(
        &self,
        txn: Self::Transaction<'_>,
        _: Durability,
    ) -> Result<CommitState, BoxError> {
        self.states.lock().latest = txn.0;
        if self.leaves == CommitState::Complete {
            self.sync_commits()?;
        }
        Ok(self.leaves)
    }

    fn sync_commits(&self) -> Result<(), BoxError> {
        let mut states = self.states.lock();
        states.synced = states.latest.clone();
        Ok(())
    }

    fn syncs_beside_transactions(&self) -> bool {
        self.leaves != CommitState::Complete
    }
}

struct App {
    table: Table<Memory, String, u32>,
    by_parity: Index<Memory, String, u32, u32>,
    by_number: Index<Memory, String, u32, u32>,
}

impl App {
    fn new() -> Self {
        let table = Table::new("numbers", "numbers", Verbatim, BigEndian);
        let by_parity = table.index("parity", |number: &u32| number % 2);
        Self { by_parity, by_number: table.index("number", |number| *number), table }
    }

    fn open(&self, db: &Memory, fs: &SimulatedFs) -> Store<Memory> {
        let options = fs.options().background_merges(true).buffer_entries(2);
        let builder = Store::builder(db.clone(), DIR).options(options);
        builder.index(&self.by_parity).index(&self.by_number).open().unwrap()
    }

    fn filter(&self) -> Filter<Memory, String, u32> {
        self.by_parity.is(0) & self.by_number.within(1..)
    }

    /// The ids that meet the filter, which the indexes and the records must agree on.
    fn hits(&self, view: &ReadView<Memory>) -> BTreeSet<String> {
        let (filter, mut scanned) = (self.filter(), BTreeSet::new());
        for ((table, id), number) in view.native() {
            let number = number.as_slice().try_into().map_or(0, u32::from_be_bytes);
            if *table == "numbers" && number % 2 == 0 && number > 0 {
                scanned.insert(String::from_utf8(id.clone()).unwrap());
            }
        }
        let hits = view.select(&filter).unwrap();
        assert!(hits.records().unwrap().map(|found| found.unwrap().0).eq(scanned.iter().cloned()));
        scanned
    }

    /// Each commit replaces this writer's record by one with a new id, which leaves a number unused.
    fn write(&self, store: &Store<Memory>, db: &Memory, name: &str) {
        let id = |round: u32| format!("{name} {round}");
        for round in 1..5 {
            let mut txn = store.begin().unwrap();
            txn.delete(&self.table, &id(round - 1)).unwrap();
            txn.put(&self.table, &id(round), &round).unwrap();
            txn.put(&self.table, &"shared".to_owned(), &(round + name.len() as u32)).unwrap();
            txn.commit().unwrap();
            assert!(db.states.lock().synced.contains_key(&("numbers", id(round).into_bytes())));
            assert_eq!(self.hits(&store.read().unwrap()).contains(&id(round)), round % 2 == 0);
        }
    }
}

/// The seeds of the rosters that manifests name. A renumbering draws a new one.
fn seeds(disk: &Disk) -> BTreeSet<String> {
    let files = disk.contents().into_iter().filter(|(path, _)| path.ends_with("fusion.manifest"));
    let seed = |text: &str| Some(text.split_once("seed:")?.1.split_once(',')?.0.to_owned());
    files.filter_map(|(_, bytes)| seed(&String::from_utf8_lossy(&bytes))).collect()
}

/// Returns whether the table was renumbered while the writers were at work.
fn run(leaves: CommitState) -> bool {
    let (app, fs) = (App::new(), SimulatedFs::default());
    let db = Memory { leaves, states: Arc::default(), writer: Arc::default() };
    let store = app.open(&db, &fs);
    let first_seeds = seeds(&fs.disk());
    fs.set_hook(|call| {
        if matches!(call.op, Op::Rename | Op::SyncDir) {
            switch();
        }
        Verdict::Proceed
    });

    let (mut ids, mut watch) = thread::scope(|scope| {
        for name in ["a", "bb"] {
            let (app, store, db) = (&app, &store, &db);
            scope.spawn(move || app.write(store, db, name));
        }
        let (view, watch) = store.watch(&app.filter()).unwrap();
        (app.hits(&view), watch)
    });
    while let Some(event) = watch.try_recv().unwrap() {
        assert!(event.left.iter().all(|id| ids.remove(id)), "a record left that was not there");
        assert!(event.changed.iter().all(|id| ids.contains(id)));
        assert!(event.entered.into_iter().all(|id| ids.insert(id)), "a record entered twice");
    }
    assert_eq!(ids, app.hits(&store.read().unwrap()));

    drop(store);
    let was_renumbered = seeds(&fs.disk()) != first_seeds;
    let store = app.open(&db, &fs);
    assert_eq!((store.rebuilds().len(), app.hits(&store.read().unwrap())), (0, ids));
    was_renumbered
}

fn explore_with(leaves: CommitState) {
    let renumberings = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&renumberings);
    explore(move || _ = count.fetch_add(usize::from(run(leaves)), SeqCst));
    assert!(renumberings.load(SeqCst) > 0, "no schedule came to a renumbering");
}

#[test]
fn a_watcher_misses_no_commit_of_a_store_that_syncs_each() {
    explore_with(CommitState::Complete);
}

#[test]
fn a_watcher_misses_no_commit_of_a_store_that_shares_syncs() {
    explore_with(CommitState::Unsynced);
}

#[test]
fn a_watcher_misses_no_commit_of_a_store_that_hides_commits_until_their_sync() {
    explore_with(CommitState::Hidden);
}
