//! Typed conditions as terms.

use super::entry::beyond;
use crate::index::Edge;
use crate::key::{Key, Lookup, Value, lookup};
#[cfg(feature = "host")]
use crate::key::{KeyRange, Prefix};
use crate::query::{Keys, Term};
use crate::segment::Side;

impl Term {
    /// Every entry.
    pub(crate) fn all() -> Self {
        Self::between([Edge::First, Edge::Last])
    }

    pub(crate) fn any_of<K: Key>(keys: impl IntoIterator<Item: Lookup<K>>) -> Self {
        let mut keys: Vec<_> = keys.into_iter().map(|key| lookup(&key)).collect();
        keys.sort_unstable_by(|a, b| a.part().cmp(&b.part()));
        keys.dedup();
        Self { keys: Keys::Listed(keys), values: None }
    }

    #[cfg(feature = "host")]
    pub(crate) fn within<K: Key>(range: impl KeyRange<K>) -> Self {
        Self::between(Edge::of_range(&range))
    }

    #[cfg(feature = "host")]
    pub(crate) fn starts_with<K: Key>(prefix: &(impl Prefix<K> + ?Sized)) -> Self {
        Self::between(Edge::of_prefix(prefix))
    }

    /// Only those of its entries whose value is below `bound` on the minimum's side, or above it.
    pub(crate) fn beyond<V: Value>(self, side: Side, bound: &V) -> Self {
        Self { values: beyond(side, bound), ..self }
    }

    fn between(edges: [Edge; 2]) -> Self {
        Self { keys: Keys::Between(edges), values: None }
    }
}
