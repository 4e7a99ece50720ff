//! From ids to entries, through a segment's [inverse](Inverse). Ids here are as the leaves hold them.

use std::ops::Range;
use std::panic::RefUnwindSafe;
use std::sync::OnceLock;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::column::{Column, Sealed, partition};
use crate::error::Result;
use crate::key::Part;
use crate::segment::format::inverse::Inverse;
use crate::segment::{Deletions, KeyBitmap, KeyBuffer, RawSegment, Run};

/// For each stored bitmap, a copy without the ids that some deletions have removed.
///
/// Taking out a dead id means reading its leaf, so each query would pay for all the deletions of its
/// key. With the last copy it pays only for those since. The copies take no more than the bitmaps do.
#[derive(Default)]
pub(super) struct LiveBitmaps(OnceLock<Box<[Mutex<Option<LiveBitmap>>]>>);

// Snapshots must stay usable across `catch_unwind`, and a copy is replaced whole.
impl RefUnwindSafe for LiveBitmaps {}

#[derive(Clone)]
struct LiveBitmap {
    deletions: Deletions,
    words: Bytes,
}

impl RawSegment {
    pub(crate) fn has_column(&self) -> bool {
        self.column().is_some()
    }

    /// The bitmaps of the keys whose entries are all in `range`.
    pub(crate) fn bitmaps_in(&self, range: &Range<usize>) -> &[KeyBitmap] {
        let all = self.bitmaps();
        let from = &all[all.partition_point(|key| key.positions.start < range.start)..];
        &from[..from.partition_point(|key| key.positions.end <= range.end)]
    }

    /// Has the column read from the disk in bulk, if that is quicker for this many lookups.
    pub(crate) fn prepare_column(&self, lookups: usize) {
        self.column().inspect(|(column, bytes)| column.prepare(bytes, lookups));
    }

    /// Appends each of `ids` with the position of each entry that it has, live or not.
    pub(crate) fn locate(&self, ids: &[u64], found: &mut Vec<(u64, usize)>) -> Result<()> {
        debug_assert!(self.has_column());
        let Some((column, bytes)) = self.column() else { return Ok(()) };
        column.locate(bytes, ids, found).map_err(|error| self.report(error))
    }

    /// The position of the entry with this key and id, live or not. This takes no search of the tree.
    pub(crate) fn position_of(&self, key: Part<'_>, id: u64) -> Result<Option<usize>> {
        let Some((column, bytes)) = self.column() else { return Ok(None) };
        let (mut found, buffer) = (None, &mut KeyBuffer::new());
        let cells = column.find(bytes, id).map_err(|error| self.report(error))?;
        partition(cells, |index| {
            let position = column.position(bytes, index).map_err(|error| self.report(error))?;
            let order = self.key(position, None, buffer)?.cmp(&key);
            found = found.or(order.is_eq().then_some(position));
            Ok(order.is_lt())
        })?;
        Ok(found)
    }

    /// The memory that the copies of its bitmaps take.
    pub(super) fn live_bitmap_bytes(&self) -> usize {
        let slots = self.live_bitmaps.0.get().into_iter().flatten();
        slots.filter_map(|slot| Some(slot.lock().as_ref()?.words.len())).sum()
    }

    /// Checks every checksum of the inverse, and that it agrees with the leaves.
    pub(super) fn verify_inverse(&self) -> Result<()> {
        let Some(Inverse { bytes, layout }) = self.inverse.as_deref() else { return Ok(()) };
        let id_at = |position: usize| Ok(self.id(position)?.word);
        let agrees = |key: &KeyBitmap| {
            let words = bytes.get(key.extent.clone())?;
            for position in key.positions.clone() {
                let bit = id_at(position)?.wrapping_sub(64 * key.first) as usize;
                if words.get(bit / 8).is_none_or(|byte| byte >> (bit % 8) & 1 == 0) {
                    return Ok(false);
                }
            }
            let buffer = &mut KeyBuffer::new();
            let first = self.key(key.positions.start, None, buffer)?;
            let set: usize = words.iter().map(|byte| byte.count_ones() as usize).sum();
            Ok(set == key.positions.len()
                && self.end_of_key(key.positions.start, first)? == key.positions.end)
        };
        let is_sound = || -> Result<bool> {
            bytes.verify()?;
            let inverts = layout.column.map_or(Ok(true), |column| column.inverts(bytes, id_at))?;
            layout.bitmaps.iter().try_fold(inverts, |so_far, key| Ok(so_far && agrees(key)?))
        };
        match is_sound().map_err(|error| self.report(error))? {
            true => Ok(()),
            false => Err(self.damaged("its column or bitmaps disagree with its entries")),
        }
    }

    fn column(&self) -> Option<(&Column, &Sealed)> {
        let Inverse { bytes, layout } = self.inverse.as_deref()?;
        Some((layout.column.as_ref()?, bytes))
    }

    fn bitmaps(&self) -> &[KeyBitmap] {
        self.inverse.as_ref().map_or(&[], |inverse| &inverse.layout.bitmaps)
    }
}

impl Run {
    /// The little-endian words of one of its segment's bitmaps, with only the ids that are live.
    pub(crate) fn live_words(&self, key: &KeyBitmap) -> Result<Bytes> {
        let (segment, all) = (&*self.segment, self.segment.bitmaps());
        let stored = || {
            let Some(inverse) = &segment.inverse else { return Ok(Bytes::new()) };
            inverse.bytes.read_ahead(key.extent.clone());
            let words =
                inverse.bytes.get(key.extent.clone()).map_err(|error| segment.report(error))?;
            Ok(inverse.bytes.raw().slice_ref(words))
        };
        if self.live_in(&key.positions) == key.positions.len() {
            return stored();
        }
        let slots =
            segment.live_bitmaps.0.get_or_init(|| all.iter().map(|_| Mutex::default()).collect());
        let slot = &slots[all.partition_point(|other| other.positions.start < key.positions.start)];
        // A copy that was made for a later version lacks ids that this one has.
        let last = slot
            .lock()
            .clone()
            .filter(|last| last.deletions.since(&self.deletions).next().is_none());
        let LiveBitmap { deletions, mut words } = match last {
            Some(last) => last,
            None => LiveBitmap { deletions: Deletions::none(segment.len()), words: stored()? },
        };
        let died = self.deletions.since(&deletions).skip_while(|&at| at < key.positions.start);
        let mut died = died.take_while(|&at| at < key.positions.end).peekable();
        if died.peek().is_some() {
            let mut copy = words.to_vec();
            for position in died {
                let bit = segment.id(position)?.word.wrapping_sub(64 * key.first) as usize;
                if let Some(byte) = copy.get_mut(bit / 8) {
                    *byte &= !(1 << (bit % 8));
                }
            }
            words = copy.into();
        }
        *slot.lock() = Some(LiveBitmap { deletions: self.deletions.clone(), words: words.clone() });
        Ok(words)
    }
}
