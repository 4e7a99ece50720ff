//! A store in memory that hides each durable commit until its sync, as SlateDB does, and can lose power.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use fusion_index::host::{BoxError, CommitState, Durability, Host};
use parking_lot::{Mutex, MutexGuard};

use crate::backends::Backend;

type Rows = BTreeMap<(&'static str, Vec<u8>), Vec<u8>>;
type Hook = Arc<dyn Fn() -> Result<(), BoxError> + Send + Sync>;
type Found<T> = Result<Option<T>, BoxError>;

#[derive(Clone, Default)]
pub struct InMemory(Arc<(Mutex<()>, Mutex<History>)>);

#[derive(Default)]
struct History {
    /// The rows after each commit, the first of which is made by opening.
    states: Vec<Arc<Rows>>,
    /// The last of those that snapshots show, and the last that is durable.
    shown: usize,
    durable: usize,
    on_sync: Option<Hook>,
}

impl InMemory {
    fn of(rows: Arc<Rows>) -> Self {
        Self(Arc::new((
            Mutex::new(()),
            Mutex::new(History { states: vec![rows], ..History::default() }),
        )))
    }

    fn history(&self) -> MutexGuard<'_, History> {
        self.0.1.lock()
    }

    /// Has `hook` run in each sync. It may block, or fail the sync.
    pub fn on_sync(&self, hook: impl Fn() -> Result<(), BoxError> + Send + Sync + 'static) {
        self.history().on_sync = Some(Arc::new(hook));
    }

    pub fn commits(&self) -> usize {
        self.history().states.len()
    }

    /// What a power cut leaves if it loses all that is not synced, and if it loses nothing.
    pub fn after_power_cuts(&self) -> [Self; 2] {
        let History { states, durable, .. } = &*self.history();
        [*durable, states.len() - 1].map(|at| Self::of(states[at].clone()))
    }
}

impl Backend for InMemory {
    type Host = Self;

    fn open(_: &Path) -> Self {
        Self::of(Arc::default())
    }

    fn host(&self) -> Self {
        self.clone()
    }

    fn handle(&self, name: &'static str) -> &'static str {
        name
    }
}

impl Host for InMemory {
    type Table = &'static str;
    type Snapshot = Arc<Rows>;
    type Transaction<'a> = (Arc<Rows>, MutexGuard<'a, ()>);

    fn log_table(&self, name: &'static str) -> Result<&'static str, BoxError> {
        Ok(name)
    }

    fn snapshot(&self) -> Result<Arc<Rows>, BoxError> {
        let history = self.history();
        Ok(history.states[history.shown].clone())
    }

    fn get<T>(
        &self,
        rows: &Arc<Rows>,
        table: &&'static str,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Found<T> {
        Ok(rows.get(&(table, key.to_vec())).map(|value| visit(value)))
    }

    fn scan(
        &self,
        rows: &Arc<Rows>,
        table: &&'static str,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        let mut own = rows.iter().filter(|((name, _), _)| name == table);
        let _ = own.try_for_each(|((_, key), value)| visit(key, value));
        Ok(())
    }

    fn begin(&self) -> Result<Self::Transaction<'_>, BoxError> {
        let turn = self.0.0.lock();
        Ok((self.history().states.last().unwrap().clone(), turn))
    }

    fn read<T>(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &&'static str,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Found<T> {
        self.get(&txn.0, table, key, visit)
    }

    fn write(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &&'static str,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError> {
        let (rows, key) = (Arc::make_mut(&mut txn.0), (*table, key.to_vec()));
        match value {
            Some(value) => rows.insert(key, value.to_vec()),
            None => rows.remove(&key),
        };
        Ok(())
    }

    fn commit(&self, txn: Self::Transaction<'_>, durability: Durability) -> Result<(), BoxError> {
        match self.commit_unsynced(txn, durability)? {
            CommitState::Complete => Ok(()),
            _ => self.sync_commits(),
        }
    }

    fn commit_unsynced(
        &self,
        txn: Self::Transaction<'_>,
        durability: Durability,
    ) -> Result<CommitState, BoxError> {
        let mut history = self.history();
        let follows_hidden = history.shown + 1 < history.states.len();
        history.states.push(txn.0);
        if durability != Durability::Deferred || follows_hidden {
            return Ok(CommitState::Hidden);
        }
        history.shown += 1;
        Ok(CommitState::Complete)
    }

    fn sync_commits(&self) -> Result<(), BoxError> {
        let (last, hook) = (self.commits() - 1, self.history().on_sync.clone());
        hook.map_or(Ok(()), |hook| hook())?;
        let mut history = self.history();
        (history.shown, history.durable) = (history.shown.max(last), history.durable.max(last));
        Ok(())
    }

    fn syncs_beside_transactions(&self) -> bool {
        true
    }
}
