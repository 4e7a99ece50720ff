//! Entries, and their decoding.

use super::Found;
use crate::error::Result;
use crate::index::Spot;
use crate::index::{Move, UNDECODABLE, View, Walker};
use crate::key::{Key, Shape, decode, from_word, to_word};
use crate::segment::{Filter, Row, Side};

/// One entry of an index. Entries sort by `(key, id)`, and that pair is unique.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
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
    pub(super) fn decode(row: Row<'_>) -> Option<Self> {
        Some(Self { key: decode(row.key)?, id: decode(row.id)?, value: from_word(row.value)? })
    }

    pub(super) fn decodes(row: Row<'_>) -> bool {
        Self::decode(row).is_some()
    }

    #[inline(always)]
    pub(super) fn at(view: &View, spot: Spot) -> Result<Self> {
        let segment = &view.run(spot.run).segment;
        let row = segment.page(spot.position)?.row(Self::SHAPE, spot.position);
        Self::decode(row).ok_or_else(|| segment.damaged(UNDECODABLE))
    }

    #[inline(always)]
    pub(super) fn found(view: &View, spot: Option<Spot>) -> Found<K, P, V> {
        match spot {
            Some(spot) => Self::at(view, spot).map(Some),
            None => Ok(None),
        }
    }

    /// Moves `walker` and decodes what it is then on.
    #[inline(always)]
    pub(super) fn after(view: &View, walker: &mut Walker, step: Move) -> Found<K, P, V> {
        let Some(row) = walker.next_row(view, Self::SHAPE, step)? else { return Ok(None) };
        Self::decoded(view, walker, row)
    }

    /// Decodes `row`, which `walker` is on.
    #[inline(always)]
    pub(super) fn decoded(view: &View, walker: &Walker, row: Row<'_>) -> Found<K, P, V> {
        Self::decode(row).map(Some).ok_or_else(|| walker.damaged(view, UNDECODABLE))
    }
}

/// The value of an entry, without the cost of decoding its key and id.
pub(super) fn value_at<V: Key>(view: &View, spot: Spot) -> Result<V> {
    from_word(view.row(spot)?.value).ok_or_else(|| view.run(spot.run).segment.damaged(UNDECODABLE))
}

/// Passes the values below `bound` on the minimum's side, and those above it on the maximum's.
pub(super) fn beyond<V: Key>(side: Side, bound: &V) -> Option<Filter> {
    Some(Filter { side, bound: side.score(to_word(bound)) })
}
