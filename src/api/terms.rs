//! Typed conditions as terms.

use super::entry::beyond;
use crate::index::Edge;
use crate::key::{Encoded, Key, Lookup, Value, lookup};
use crate::query::{Keys, Term};
use crate::segment::Side;

impl Term {
    /// Every entry.
    pub(crate) fn all() -> Self {
        Self::between([Edge::First, Edge::Last])
    }

    pub(crate) fn any_of<K: Key>(keys: impl IntoIterator<Item: Lookup<K>>) -> Self {
        Self::listing(keys.into_iter().map(|key| lookup(&key)).collect(), Keys::Listed)
    }

    /// Of keys or ids, in any order.
    pub(crate) fn listing(mut all: Vec<Encoded>, kind: fn(Vec<Encoded>) -> Keys) -> Self {
        all.sort_unstable_by(|a, b| a.part().cmp(&b.part()));
        all.dedup();
        Self { keys: kind(all), values: None }
    }

    /// Only those of its entries whose value is below `bound` on the minimum's side, or above it.
    pub(crate) fn beyond<V: Value>(self, side: Side, bound: &V) -> Self {
        Self { values: beyond(side, bound), ..self }
    }

    pub(crate) fn between(edges: [Edge; 2]) -> Self {
        Self { keys: Keys::Between(edges), values: None }
    }
}
