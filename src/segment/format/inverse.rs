//! The part of a segment that leads from ids to entries. Only the indexes of a host store have one.
//!
//! It has a [`Column`], from an id to its positions, and for each common key its ids as a bitmap, so that
//! a filter takes 64 of them at a time from its first query on. The ids here are words: the records' own
//! if those count up, and otherwise their numbers in a [roster](crate::roster).

use std::ops::Range;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::footer::Footer;
use crate::column::{Column, Numbers, Sealed, Sealer};
use crate::error::{Error, ErrorKind, Result};

/// A key with fewer entries is quick to read as it is.
pub(crate) const COMMON: usize = 1024;

/// The fewest ids that a word of a bitmap must have on average, which bounds it at 4 bytes an entry.
const MIN_IDS_A_WORD: usize = 2;

pub(crate) struct Inverse {
    pub(crate) bytes: Sealed,
    pub(crate) layout: Layout,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Layout {
    /// Whether the leaves hold numbers of a roster in place of ids.
    pub(crate) is_numbered: bool,
    /// Ids that span over 32 bits have none, and no bitmaps either.
    pub(crate) column: Option<Column>,
    /// In the order of their keys.
    pub(crate) bitmaps: Vec<KeyBitmap>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct KeyBitmap {
    /// The entries of the key.
    pub(crate) positions: Range<usize>,
    /// The id of the first bit, divided by 64.
    pub(crate) first: u64,
    /// Where its little-endian words are.
    pub(crate) extent: Range<usize>,
}

impl Inverse {
    pub(crate) fn open(bytes: Bytes, footer: &Footer, was_in_memory: bool) -> Result<Self> {
        let (bytes, layout): (_, Layout) = Sealed::open(bytes, footer.digest, was_in_memory)?;
        let ends = layout.bitmaps.iter().flat_map(|key| [key.positions.start, key.positions.end]);
        let is_readable = |KeyBitmap { positions, first, extent }: &KeyBitmap| {
            !positions.is_empty()
                && extent.end <= bytes.raw().len()
                && extent.len().is_multiple_of(8)
                && first.saturating_add(extent.len() as u64 / 8) <= 1 << 58
        };
        let needs_column = layout.is_numbered && footer.entries > 0;
        let is_sound = layout.column.map_or(!needs_column, |column| column.fits(footer.entries))
            && ends.chain([footer.entries]).is_sorted()
            && layout.bitmaps.iter().all(is_readable);
        if is_sound {
            Ok(Self { bytes, layout })
        } else {
            Err(Error::damaged("its column is malformed"))
        }
    }

    /// Writes it for a segment with these `ids`, in which the `common` keys have these positions.
    pub(crate) fn write(
        mut out: Sealer<'_>,
        footer: &Footer,
        ids: &dyn Numbers,
        is_numbered: bool,
        common: &[Range<usize>],
    ) -> Result<()> {
        let (column, mut bitmaps) = (Column::write(&mut out, ids, footer.id_span)?, Vec::new());
        if column.is_some() {
            for positions in common {
                bitmaps.extend(write_bitmap(&mut out, ids, footer.id_span.0, positions)?);
            }
        } else if is_numbered && footer.entries > 0 {
            let message = format!("a segment of this index holds at most {} entries", u32::MAX);
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        out.finish(&Layout { is_numbered, column, bitmaps }, Some(footer.digest)).map(drop)
    }
}

/// Writes the bitmap of the ids at `positions`, unless they lie too far apart.
fn write_bitmap(
    out: &mut Sealer<'_>,
    ids: &dyn Numbers,
    least: u64,
    positions: &Range<usize>,
) -> Result<Option<KeyBitmap>> {
    let (mut low, mut high) = (u32::MAX, 0);
    let offset = |half: u32| half.wrapping_sub(least as u32);
    ids.read(positions.clone(), &mut |_, ids| {
        for id in ids {
            (low, high) = (low.min(offset(id.get())), high.max(offset(id.get())));
        }
    })?;
    let [first, last] = [low, high].map(|offset| (least + u64::from(offset)) / 64);
    let words = (last - first) as usize + 1;
    if words * MIN_IDS_A_WORD > positions.len() {
        return Ok(None);
    }
    let (extent, start) = (out.offset()..out.offset() + 8 * words, out.buffer.len());
    out.buffer.resize(start + 8 * words, 0);
    let bytes = &mut out.buffer[start..];
    ids.read(positions.clone(), &mut |_, ids| {
        for id in ids {
            let bit = (least + u64::from(offset(id.get())) - 64 * first) as usize;
            bytes[bit / 8] |= 1 << (bit % 8);
        }
    })?;
    out.drain().map(|()| Some(KeyBitmap { positions: positions.clone(), first, extent }))
}
