//! Deletions as bytes: the difference between two states of them, as a record for each page that
//! changed. Differences add up, so several can be folded into one. The manifest holds the checksum.

use serde::{Deserialize, Serialize};

use super::{BLOCK, BLOCKS, CELLS, Deletions, PAGE, Page, Side};
use crate::error::{Error, Result};
use crate::fenwick;
use crate::memory::{put_words, set_bits, word_at};

/// From this many entries on, a page's bitmap is about as short as their list, and faster to read.
const DENSE: usize = 400;

/// What has changed in one page, in postcard's encoding.
#[derive(Serialize, Deserialize)]
struct Record<'a> {
    /// How many unchanged pages come before it, since the last record.
    skipped: usize,
    #[serde(borrow)]
    died: Died<'a>,
    /// The sum of their values, each counted from the segment's floor.
    sum: u128,
    /// The cells of the page that have a new value, in the min-trees and then the max-trees.
    patches: Vec<(u8, u64)>,
}

#[derive(Serialize, Deserialize)]
enum Died<'a> {
    /// For each entry, how many others come before it, since the last.
    Gaps(Vec<u16>),
    Bitmap(&'a [u8]),
}

const SIDES: [Side; 2] = [Side::Min, Side::Max];

impl Deletions {
    /// What takes `earlier`, from which this was derived, to this state.
    pub(crate) fn difference(&self, earlier: &Self) -> Result<Vec<u8>> {
        let (mut out, mut bitmap, mut next_page) = (Vec::new(), Vec::new(), 0);
        for (page, marks) in self.changed_since(earlier) {
            let old = earlier.page(page).map_or(&[0; BLOCKS], |old| &old.bits);
            let died: [u64; BLOCKS] = std::array::from_fn(|block| marks.bits[block] & !old[block]);
            let record = Record {
                skipped: page - next_page,
                died: Died::new(&died, &mut bitmap),
                sum: marks.sum.wrapping_sub(earlier.sum_in(page)),
                patches: new_patches(page, marks, earlier),
            };
            out = postcard::to_extend(&record, out).map_err(Error::other)?;
            next_page = page + 1;
        }
        Ok(out)
    }

    /// The most bytes that the deletions of `dead` of `len` entries take as one file.
    pub(crate) fn size_limit(len: usize, dead: usize) -> usize {
        /// A record without its entries and patches, and one patch.
        const RECORD: usize = 40;
        const PATCH: usize = 11;
        let cells = fenwick::cell_count(len.div_ceil(BLOCK));
        // An entry can change one cell on each level, on each side.
        let patches = 2 * cells.min(dead * (cells.ilog2() as usize + 2));
        let records = cells.div_ceil(CELLS).min(dead + patches);
        records * RECORD + (2 * dead).min(records * 8 * BLOCKS) + patches * PATCH
    }

    /// Adds a difference to the deletions of a segment of `len` entries. If it does not fit them, this
    /// returns `None` and they must be discarded.
    pub(crate) fn apply(&mut self, mut difference: &[u8], len: usize) -> Option<()> {
        let (cells, mut next_page) = (fenwick::cell_count(len.div_ceil(BLOCK)), 0_usize);
        while !difference.is_empty() {
            let (record, rest) = postcard::take_from_bytes::<Record<'_>>(difference).ok()?;
            let page = next_page
                .checked_add(record.skipped)
                .filter(|&page| page < cells.div_ceil(CELLS))?;
            let died = record.died.bits()?;
            let old = self.page(page).map_or(&[0; BLOCKS], |old| &old.bits);
            for (block, (&died, &old)) in died.iter().zip(old).enumerate() {
                let end = page * PAGE + (block + 1) * BLOCK - died.leading_zeros() as usize;
                if died & old != 0 || died != 0 && end > len {
                    return None;
                }
            }
            self.mark_page(page, &died, record.sum);
            for (slot, score) in record.patches {
                let (side, cell) =
                    (usize::from(slot) / CELLS, page * CELLS + usize::from(slot) % CELLS);
                (cell < cells).then(|| self.set_patch(SIDES[side], cell, score))?;
            }
            (difference, next_page) = (rest, page + 1);
        }
        Some(())
    }
}

fn new_patches(page: usize, marks: &Page, earlier: &Deletions) -> Vec<(u8, u64)> {
    let mut new = Vec::new();
    for (side, patches) in SIDES.into_iter().zip(&marks.patches) {
        let Some(patches) = patches else { continue };
        for cell in (0..CELLS).filter(|cell| patches.patched >> cell & 1 == 1) {
            if earlier.patch(side, page * CELLS + cell) != Some(patches.cells[cell]) {
                new.push(((side as usize * CELLS + cell) as u8, patches.cells[cell]));
            }
        }
    }
    new
}

impl<'a> Died<'a> {
    /// `bitmap` is scratch space.
    fn new(bits: &[u64; BLOCKS], bitmap: &'a mut Vec<u8>) -> Self {
        if bits.iter().map(|bits| bits.count_ones() as usize).sum::<usize>() >= DENSE {
            bitmap.clear();
            put_words(bitmap, *bits);
            return Self::Bitmap(bitmap);
        }
        let (mut gaps, mut next) = (Vec::new(), 0);
        for (block, &bits) in bits.iter().enumerate() {
            for index in set_bits(bits).map(|bit| block * BLOCK + bit) {
                gaps.push((index - next) as u16);
                next = index + 1;
            }
        }
        Self::Gaps(gaps)
    }

    fn bits(&self) -> Option<[u64; BLOCKS]> {
        let gaps = match self {
            Self::Bitmap(bytes) if bytes.len() != 8 * BLOCKS => return None,
            Self::Bitmap(bytes) => {
                return Some(std::array::from_fn(|block| word_at(bytes, 8 * block)));
            }
            Self::Gaps(gaps) => gaps,
        };
        let (mut bits, mut next) = ([0; BLOCKS], 0);
        for &gap in gaps {
            let index = next + usize::from(gap);
            *bits.get_mut(index / BLOCK)? |= 1 << (index % BLOCK);
            next = index + 1;
        }
        Some(bits)
    }
}
