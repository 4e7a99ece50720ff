//! A page: up to 4,096 entries in five columns, after a heap with the bytes of long keys and ids.
//!
//! Its line in the directory holds the columns' bases (8 bytes each), the offset of the first column
//! (8), each column's distance from there in lines (2 each), and their widths (1 each).

use std::ops::Range;

use super::column::{self, Column};
use super::output::Output;
use super::{PAGE, Row};
use crate::fusion::{LEAF, prefetch};
use crate::key::{Part, Shape};
use crate::memory::{LINE, Line, word_at};

/// The columns of a page, in stored order.
#[derive(Clone, Copy)]
pub(super) enum Field {
    /// The key, or a long key's *head*: its 4 bytes after the leaf's skip. Padded to whole leaves.
    Keys,
    /// The id, or a long id's length.
    Ids,
    Values,
    /// The offset of each entry's bytes, which are its key and then its id, and one for their end.
    Starts,
    /// For each leaf of long keys, the length of the prefix that every key routed there shares.
    Skips,
}

const FIELDS: usize = 5;
const ORIGIN: usize = 8 * FIELDS;
const DISTANCES: usize = ORIGIN + 8;
const WIDTHS: usize = DISTANCES + 2 * FIELDS;

/// The head of a long key in a leaf with this skip.
#[inline(always)]
pub(super) fn head(key: Part<'_>, skip: usize) -> u64 {
    key.word_from(skip) >> 32
}

/// The columns of a page that is being built.
#[derive(Default)]
pub(super) struct Columns([Vec<u64>; FIELDS]);

impl Columns {
    #[inline(always)]
    pub(super) fn of(&mut self, field: Field) -> &mut Vec<u64> {
        &mut self.0[field as usize]
    }

    /// Writes and empties the columns. Returns their line for the directory.
    pub(super) fn write(&mut self, out: &mut Output<impl std::io::Write>) -> Line {
        let mut line = [0; LINE];
        let origin = out.align();
        line[ORIGIN..DISTANCES].copy_from_slice(&(origin as u64).to_le_bytes());
        for (i, words) in self.0.iter_mut().enumerate() {
            let distance = ((out.align() - origin) / LINE) as u16;
            let (base, width) = column::write(words, &mut out.buffer);
            line[8 * i..][..8].copy_from_slice(&base.to_le_bytes());
            line[DISTANCES + 2 * i..][..2].copy_from_slice(&distance.to_le_bytes());
            line[WIDTHS + i] = width;
            words.clear();
        }
        line
    }
}

/// A page, read in place. Its methods take positions in the segment, which must lie in this page.
#[derive(Clone, Copy)]
pub(crate) struct Page<'a> {
    /// The whole segment.
    pub(super) bytes: &'a [u8],
    pub(super) line: &'a Line,
}

impl<'a> Page<'a> {
    #[inline(always)]
    pub(super) fn column(self, field: Field) -> Column<'a> {
        let (i, line) = (field as usize, self.line);
        let distance = u16::from_le_bytes([line[DISTANCES + 2 * i], line[DISTANCES + 2 * i + 1]]);
        Column {
            bytes: self.bytes,
            offset: (word_at(line, ORIGIN) as usize).wrapping_add(usize::from(distance) * LINE),
            base: word_at(line, 8 * i),
            width: line[WIDTHS + i].into(),
        }
    }

    #[inline(always)]
    pub(crate) fn key(self, shape: Shape, position: usize) -> Part<'a> {
        if !shape.long_keys {
            return Part::word(self.column(Field::Keys).get(position % PAGE));
        }
        Part::bytes(self.long_key(shape, position))
    }

    #[inline(always)]
    pub(crate) fn row(self, shape: Shape, position: usize) -> Row<'a> {
        let index = position % PAGE;
        let (key, id) = if shape.has_heap() {
            self.heap(shape, index).unwrap_or_default()
        } else {
            Default::default()
        };
        Row {
            key: if shape.long_keys {
                Part::bytes(key)
            } else {
                Part::word(self.column(Field::Keys).get(index))
            },
            id: if shape.long_ids {
                Part::bytes(id)
            } else {
                Part::word(self.column(Field::Ids).get(index))
            },
            value: if shape.values { self.column(Field::Values).get(index) } else { 0 },
        }
    }

    /// The keys, ids and values of the leaf that starts at `position`, in a page of words.
    #[inline(always)]
    pub(crate) fn unpack_leaf(self, position: usize, [keys, ids, values]: &mut [[u64; LEAF]; 3]) {
        self.column(Field::Keys).unpack(position % PAGE, keys);
        self.column(Field::Ids).unpack(position % PAGE, ids);
        self.column(Field::Values).unpack(position % PAGE, values);
    }

    /// Starts loading the keys, ids and values of the leaf that holds `position`.
    #[inline(always)]
    pub(crate) fn prefetch_leaf(self, position: usize) {
        let first = position % PAGE / LEAF * LEAF;
        for field in [Field::Keys, Field::Ids, Field::Values] {
            let column = self.column(field);
            column.prefetch(first);
            column.prefetch(first + LEAF / 2);
        }
    }

    /// Starts loading the bytes of the entries with these indexes in the page.
    #[inline(always)]
    pub(super) fn prefetch_heap(self, indexes: Range<usize>) {
        let starts = self.column(Field::Starts);
        self.prefetch_bytes(starts.get(indexes.start) as usize..starts.get(indexes.end) as usize);
    }

    /// Starts loading where the bytes of the leaf at `index` would be in a full page of entries of one
    /// size. Even a wrong guess gets the address translated early.
    #[inline(always)]
    pub(super) fn touch_heap(self, index: usize) {
        let start = self.column(Field::Starts).base as usize;
        let size = (word_at(self.line, ORIGIN) as usize).wrapping_sub(start);
        let first = start.wrapping_add(size.wrapping_mul(index) / PAGE);
        self.prefetch_bytes(first..first.wrapping_add(size / (PAGE / LEAF)));
    }

    /// Starts loading `range`, within reason. The first lines need no loop, whose end would predict badly.
    #[inline(always)]
    fn prefetch_bytes(self, range: Range<usize>) {
        const ALWAYS: usize = 3;
        let line = |line: usize| prefetch(self.bytes, range.start.wrapping_add(line * LINE));
        (0..ALWAYS).for_each(line);
        if range.len() > (ALWAYS + 1) * LINE {
            (ALWAYS..=(range.len() / LINE).min(2 * LEAF)).for_each(line);
        }
    }

    /// [`key`](Self::key) for a segment whose keys are long.
    #[inline(always)]
    pub(super) fn long_key(self, shape: Shape, position: usize) -> &'a [u8] {
        self.heap(shape, position % PAGE).unwrap_or_default().0
    }

    /// The key bytes and id bytes of an entry.
    #[inline(always)]
    fn heap(self, shape: Shape, index: usize) -> Option<(&'a [u8], &'a [u8])> {
        let starts = self.column(Field::Starts);
        let bytes = self.bytes.get(starts.get(index) as usize..starts.get(index + 1) as usize)?;
        let id_len = if shape.long_ids { self.column(Field::Ids).get(index) as usize } else { 0 };
        bytes.split_at_checked(bytes.len().checked_sub(id_len)?)
    }

    /// The bytes that a page of `len` entries takes, if its columns lie in order before `limit`.
    pub(super) fn extent(self, shape: Shape, len: usize, limit: usize) -> Option<Range<usize>> {
        let origin = word_at(self.line, ORIGIN) as usize;
        let leaves = len.div_ceil(LEAF);
        let fields = [Field::Keys, Field::Ids, Field::Values, Field::Starts, Field::Skips];
        let mut end = origin;
        for (field, words) in fields.into_iter().zip([leaves * LEAF, len, len, len + 1, leaves]) {
            let column = self.column(field);
            if !matches!(column.width, 0 | 1 | 2 | 4 | 8) || !(end..=limit).contains(&column.offset)
            {
                return None;
            }
            end = column.at(words);
        }
        let start =
            if shape.has_heap() { self.column(Field::Starts).base as usize } else { origin };
        (start <= origin && end <= limit).then_some(start..end)
    }

    /// Whether the `len` entries are whole, inside the page and in order.
    pub(super) fn is_sound(self, shape: Shape, len: usize) -> bool {
        let (keys, starts) = (self.column(Field::Keys), self.column(Field::Starts));
        let heap = starts.base..=word_at(self.line, ORIGIN);
        let whole = |i: usize| {
            let lengths = self.heap(shape, i).map(|(key, id)| (!key.is_empty(), !id.is_empty()));
            lengths == Some((shape.long_keys, shape.long_ids))
        };
        (!shape.has_heap()
            || heap.contains(&starts.get(0))
                && heap.contains(&starts.get(len))
                && (0..len).all(whole))
            && (len..len.next_multiple_of(LEAF)).all(|pad| keys.get(pad) == keys.get(len - 1))
            && keys.get(0) >= keys.base
            && (0..len).map(|i| self.row(shape, i).pair()).is_sorted_by(|a, b| a < b)
    }
}
