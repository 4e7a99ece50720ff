//! The three traits over a `BTreeMap`, by scanning: the oracle, and proof that others can implement them.

use std::collections::BTreeMap;
use std::ops::RangeBounds;
use std::sync::{Arc, Mutex};

use fusion_index::{Batch, Cursor, Entry, IndexReader, Key, Lookup, Result, SecondaryIndex, Value};

pub trait Plain: Key + Ord + Send + Sync {}
impl<T: Key + Ord + Send + Sync> Plain for T {}

type Found<K, P, V> = Result<Option<Entry<K, P, V>>>;

pub struct Model<K, P, V>(Mutex<BTreeMap<(K, P), V>>);

impl<K, P, V> Default for Model<K, P, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Plain, P: Plain, V: Plain + Value> SecondaryIndex for Model<K, P, V> {
    type Key = K;
    type Id = P;
    type Value = V;
    type Snapshot = ModelSnapshot<K, P, V>;

    fn apply(&self, batch: Batch<K, P, V>) -> Result<()> {
        let mut map = self.0.lock().unwrap();
        for (key, id, value) in batch.into_operations() {
            match value {
                Some(value) => map.insert((key, id), value),
                None => map.remove(&(key, id)),
            };
        }
        Ok(())
    }

    fn flush(&self) -> Result<()> {
        Ok(())
    }

    fn compact(&self) -> Result<()> {
        Ok(())
    }

    fn verify(&self) -> Result<()> {
        Ok(())
    }

    fn snapshot(&self) -> Self::Snapshot {
        let map = self.0.lock().unwrap().clone();
        ModelSnapshot(map.into_iter().map(|((key, id), value)| Entry { key, id, value }).collect())
    }
}

/// The entries in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ModelSnapshot<K, P, V>(pub Arc<[Entry<K, P, V>]>);

impl<K: Plain, P: Plain, V: Plain + Value> ModelSnapshot<K, P, V> {
    pub fn within(&self, range: impl RangeBounds<K>) -> Vec<Entry<K, P, V>> {
        self.0.iter().filter(|entry| range.contains(&entry.key)).cloned().collect()
    }
}

impl<K: Plain, P: Plain, V: Plain + Value> IndexReader for ModelSnapshot<K, P, V> {
    type Key = K;
    type Id = P;
    type Value = V;
    type Range = std::vec::IntoIter<Result<Entry<K, P, V>>>;
    type Cursor = ModelCursor<K, P, V>;

    fn len(&self) -> u64 {
        self.0.len() as u64
    }

    fn get(
        &self,
        key: &(impl Lookup<K> + ?Sized),
        id: &(impl Lookup<P> + ?Sized),
    ) -> Result<Option<V>> {
        let (key, id) = (key.to_key(), id.to_key());
        Ok(self
            .0
            .iter()
            .find(|entry| entry.key == key && entry.id == id)
            .map(|entry| entry.value.clone()))
    }

    fn count(&self, range: impl RangeBounds<K>) -> Result<u64> {
        Ok(self.within(range).len() as u64)
    }

    fn nth(&self, n: u64) -> Found<K, P, V> {
        Ok(self.0.get(n as usize).cloned())
    }

    fn min_value(&self, range: impl RangeBounds<K>) -> Found<K, P, V> {
        Ok(self.within(range).into_iter().min_by_key(|entry| entry.value.clone()))
    }

    fn max_value(&self, range: impl RangeBounds<K>) -> Found<K, P, V> {
        Ok(self.within(range).into_iter().rev().max_by_key(|entry| entry.value.clone()))
    }

    fn range(&self, range: impl RangeBounds<K>) -> Result<Self::Range> {
        Ok(self.within(range).into_iter().map(Ok).collect::<Vec<_>>().into_iter())
    }

    fn cursor(&self, range: impl RangeBounds<K>) -> Result<Self::Cursor> {
        Ok(ModelCursor { entries: self.within(range), at: None })
    }
}

pub struct ModelCursor<K, P, V> {
    entries: Vec<Entry<K, P, V>>,
    /// `None` when new; -1 and the length are just outside.
    at: Option<isize>,
}

impl<K: Plain, P: Plain, V: Plain + Value> ModelCursor<K, P, V> {
    pub fn forward(&mut self, wanted: impl Fn(&Entry<K, P, V>) -> bool) -> Found<K, P, V> {
        let len = self.entries.len() as isize;
        let mut ahead = self.at.map_or(0, |at| at + 1)..len;
        self.at = Some(ahead.find(|&at| wanted(&self.entries[at as usize])).unwrap_or(len));
        self.current()
    }

    pub fn back(&mut self, wanted: impl Fn(&Entry<K, P, V>) -> bool) -> Found<K, P, V> {
        let mut behind = 0..self.at.unwrap_or(self.entries.len() as isize);
        self.at = Some(behind.rfind(|&at| wanted(&self.entries[at as usize])).unwrap_or(-1));
        self.current()
    }

    pub fn reset(&mut self) -> &mut Self {
        self.at = None;
        self
    }
}

impl<K: Plain, P: Plain, V: Plain + Value> Cursor for ModelCursor<K, P, V> {
    type Key = K;
    type Id = P;
    type Value = V;

    fn current(&self) -> Found<K, P, V> {
        Ok(self.at.and_then(|at| self.entries.get(at as usize)).cloned())
    }

    fn first(&mut self) -> Found<K, P, V> {
        self.reset().next()
    }

    fn last(&mut self) -> Found<K, P, V> {
        self.reset().prev()
    }

    fn next(&mut self) -> Found<K, P, V> {
        self.forward(|_| true)
    }

    fn prev(&mut self) -> Found<K, P, V> {
        self.back(|_| true)
    }

    fn seek(&mut self, key: &(impl Lookup<K> + ?Sized)) -> Found<K, P, V> {
        let key = key.to_key();
        self.reset().forward(|entry| entry.key >= key)
    }

    fn seek_for_prev(&mut self, key: &(impl Lookup<K> + ?Sized)) -> Found<K, P, V> {
        let key = key.to_key();
        self.reset().back(|entry| entry.key <= key)
    }

    fn next_below(&mut self, bound: V) -> Found<K, P, V> {
        self.forward(|entry| entry.value < bound)
    }

    fn prev_below(&mut self, bound: V) -> Found<K, P, V> {
        self.back(|entry| entry.value < bound)
    }

    fn next_above(&mut self, bound: V) -> Found<K, P, V> {
        self.forward(|entry| entry.value > bound)
    }

    fn prev_above(&mut self, bound: V) -> Found<K, P, V> {
        self.back(|entry| entry.value > bound)
    }
}
