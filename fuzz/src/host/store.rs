//! A key-value store in memory that tells synced commits from the rest, with a hook on every call.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use fusion_index::host::{BoxError, Durability, Host, KeyBounds, KeyOrder};
use parking_lot::{Mutex, MutexGuard};

use crate::simulation::file_system::{INJECTED, Verdict};

pub type Rows = BTreeMap<Arc<[u8]>, Arc<[u8]>>;

#[derive(Clone, Copy)]
pub enum Name {
    Records,
    Log,
    /// The oracle's own notes, which a crash or a restore must take back with the records.
    Notes,
}

/// The store as of one commit. A clone is a snapshot.
#[derive(Clone, Default)]
pub struct Tables([Arc<Rows>; 3]);

impl Tables {
    pub fn rows(&self, name: Name) -> &Rows {
        &self.0[name as usize]
    }

    pub fn rows_mut(&mut self, name: Name) -> &mut Rows {
        Arc::make_mut(&mut self.0[name as usize])
    }

    pub fn set(&mut self, name: Name, key: &[u8], value: Option<&[u8]>) {
        match value {
            Some(value) => self.rows_mut(name).insert(key.into(), value.into()),
            None => self.rows_mut(name).remove(key),
        };
    }
}

/// Which of the optional parts of [`Host`] the store has.
#[derive(Clone, Copy)]
pub struct Features {
    pub is_ordered: bool,
    pub clears_tables: bool,
    pub is_bounded: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Op {
    Commit,
    Other,
}

type Hook = Arc<dyn Fn(Op) -> Verdict + Send + Sync>;

struct State {
    /// The last commit that was synced, and each since. A power cut may leave any of them.
    history: Vec<Tables>,
    is_cramped: bool,
    hook: Option<Hook>,
}

/// Clones share one store.
#[derive(Clone)]
pub struct SimulatedStore {
    pub features: Features,
    state: Arc<Mutex<State>>,
    writer: Arc<Mutex<()>>,
}

pub struct Draft<'a> {
    pub tables: Tables,
    _turn: MutexGuard<'a, ()>,
}

impl SimulatedStore {
    pub fn on(history: Vec<Tables>, features: Features) -> Self {
        let state = State { history, is_cramped: false, hook: None };
        Self { features, state: Arc::new(Mutex::new(state)), writer: Arc::default() }
    }

    pub fn set_hook(&self, hook: Option<Hook>) {
        self.state.lock().hook = hook;
    }

    /// Has a bounded store say that it is nearly full.
    pub fn set_cramped(&self, is_cramped: bool) {
        self.state.lock().is_cramped = is_cramped;
    }

    pub fn history(&self) -> Vec<Tables> {
        self.state.lock().history.clone()
    }

    pub fn latest(&self) -> Tables {
        self.state.lock().history.last().unwrap().clone()
    }

    /// Commits behind the back of the plug-in, without a sync.
    pub fn write_natively(&self, write: impl FnOnce(&mut Tables)) {
        let mut tables = self.latest();
        write(&mut tables);
        self.state.lock().history.push(tables);
    }

    pub fn sync(&self) {
        let latest = self.latest();
        self.state.lock().history = vec![latest];
    }

    /// Makes one call, which the hook may fail before or after it takes effect.
    fn call<T>(&self, op: Op, act: impl FnOnce() -> T) -> Result<T, BoxError> {
        let hook = self.state.lock().hook.clone();
        match hook.map_or(Verdict::Proceed, |hook| hook(op)) {
            Verdict::Proceed | Verdict::Ignore => return Ok(act()),
            Verdict::FailAfterwards => drop(act()),
            Verdict::Fail(_) | Verdict::OutOfDescriptors => {}
        }
        Err(INJECTED.into())
    }
}

impl Host for SimulatedStore {
    type Table = Name;
    type Snapshot = Tables;
    type Transaction<'a> = Draft<'a>;

    fn log_table(&self, _: &'static str) -> Result<Name, BoxError> {
        self.call(Op::Other, || Name::Log)
    }

    fn snapshot(&self) -> Result<Tables, BoxError> {
        self.call(Op::Other, || self.latest())
    }

    fn get<T>(
        &self,
        tables: &Tables,
        table: &Name,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        self.call(Op::Other, || tables.rows(*table).get(key).map(|value| visit(value)))
    }

    fn scan(
        &self,
        tables: &Tables,
        table: &Name,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        // Backwards, since a scan promises no order.
        let mut rows = tables.rows(*table).iter().rev();
        self.call(Op::Other, || rows.try_for_each(|(key, value)| visit(key, value))).map(drop)
    }

    fn begin(&self) -> Result<Draft<'_>, BoxError> {
        let turn = self.writer.try_lock().expect("the one thread would wait for itself");
        Ok(Draft { tables: self.snapshot()?, _turn: turn })
    }

    fn read<T>(
        &self,
        draft: &mut Draft<'_>,
        table: &Name,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        self.get(&draft.tables, table, key, visit)
    }

    fn write(
        &self,
        draft: &mut Draft<'_>,
        table: &Name,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError> {
        self.call(Op::Other, || draft.tables.set(*table, key, value))
    }

    fn commit(&self, draft: Draft<'_>, durability: Durability) -> Result<(), BoxError> {
        self.call(Op::Commit, || {
            let history = &mut self.state.lock().history;
            if durability == Durability::Synced {
                history.clear();
            }
            history.push(draft.tables);
        })
    }

    fn key_order(&self, _: &Name) -> KeyOrder {
        if self.features.is_ordered { KeyOrder::Bytes } else { KeyOrder::Unknown }
    }

    fn scan_range(
        &self,
        tables: &Tables,
        table: &Name,
        bounds: KeyBounds<'_>,
        reverse: bool,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        assert!(self.features.is_ordered);
        let mut rows = tables.rows(*table).range::<[u8], _>(bounds);
        let mut rows = std::iter::from_fn(|| if reverse { rows.next_back() } else { rows.next() });
        self.call(Op::Other, || rows.try_for_each(|(key, value)| visit(key, value))).map(drop)
    }

    fn read_range(
        &self,
        draft: &mut Draft<'_>,
        table: &Name,
        bounds: KeyBounds<'_>,
        reverse: bool,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        self.scan_range(&draft.tables, table, bounds, reverse, visit)
    }

    fn clear_table(&self, draft: &mut Draft<'_>, table: &Name) -> Result<Option<u64>, BoxError> {
        let clear = || std::mem::take(draft.tables.rows_mut(*table)).len() as u64;
        self.call(Op::Other, || self.features.clears_tables.then(clear))
    }

    fn size_limit(&self) -> Option<u64> {
        // The log's share of this is a kilobyte, which a few dozen changes exceed.
        self.features.is_bounded.then_some(32 << 10)
    }

    fn has_room(&self, _: &mut Draft<'_>, _: &Name, _: usize, _: bool) -> Result<bool, BoxError> {
        self.call(Op::Other, || !self.state.lock().is_cramped)
    }
}
