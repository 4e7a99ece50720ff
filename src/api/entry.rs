//! Entries, and their decoding.

use serde::{Deserialize, Serialize};

use super::Found;
use crate::error::Result;
use crate::index::Spot;
use crate::index::{UNDECODABLE, View, Walker};
use crate::key::{Key, Shape, decode, from_word, to_word};
use crate::segment::{KeyBuffer, RawEntry, Side, Threshold};

/// One entry of an index. Entries sort by `(key, id)`, and that pair is unique.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Entry<K, P, V = ()> {
    /// The secondary key.
    pub key: K,
    /// The primary key of the record that the entry points at.
    pub id: P,
    /// The scalar that the value queries work on, or `()`.
    pub value: V,
}

impl<K: Key, P: Key, V: Key> Entry<K, P, V> {
    pub(super) const SHAPE: Shape = Shape::of::<K, P, V>();

    #[inline(always)]
    pub(super) fn decode(raw: RawEntry<'_>) -> Option<Self> {
        Some(Self { key: decode(raw.key)?, id: decode(raw.id)?, value: from_word(raw.value)? })
    }

    pub(super) fn decodes(raw: RawEntry<'_>) -> bool {
        Self::decode(raw).is_some()
    }

    /// The entry at `spot`. With a `probe`, that must be its lower bound.
    #[inline(always)]
    pub(super) fn at(view: &View, spot: Spot, probe: Option<&[u8]>) -> Result<Self> {
        let buffer = &mut KeyBuffer::new();
        Self::decode(view.entry(Self::SHAPE, spot, probe, buffer)?)
            .ok_or_else(|| view.damaged(spot, UNDECODABLE))
    }

    pub(super) fn found(view: &View, spot: Option<Spot>) -> Found<K, P, V> {
        spot.map(|spot| Self::at(view, spot, None)).transpose()
    }

    /// The entry that `walker` is on.
    #[inline]
    pub(super) fn current(view: &View, walker: &Walker) -> Found<K, P, V> {
        let buffer = &mut KeyBuffer::new();
        let Some(raw) = walker.entry(view, Self::SHAPE, buffer)? else { return Ok(None) };
        Self::decode(raw).map(Some).ok_or_else(|| walker.damaged(view, UNDECODABLE))
    }

    /// What [`Walker::repeat`] comes to, if it can move.
    #[inline(always)]
    pub(super) fn repeat(view: &View, walker: &mut Walker, forward: bool) -> Option<Result<Self>> {
        let entry = Self::decode(walker.repeat(Self::SHAPE, forward)?);
        Some(entry.ok_or_else(|| walker.damaged(view, UNDECODABLE)))
    }
}

/// The value of an entry, without the cost of decoding its key and id.
pub(super) fn value_at<V: Key>(view: &View, spot: Spot) -> Result<V> {
    from_word(view.value(spot)?).ok_or_else(|| view.damaged(spot, UNDECODABLE))
}

/// Passes the values below `bound` on the minimum's side, and those above it on the maximum's.
pub(super) fn beyond<V: Key>(side: Side, bound: &V) -> Option<Threshold> {
    Some(Threshold { side, bound: side.score(to_word(bound)) })
}
