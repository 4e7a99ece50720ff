//! Deletions as bytes: a list of groups, each a tag, a mask and a word for each set bit of the mask.
//!
//! A tag is `4 * group + kind`. Kind 0 gives the dead bits of blocks `64 * group..`; kinds 1 and 2 give
//! patches for the cells `64 * group..` of the min-trees and max-trees. The manifest holds the checksum.

use super::{BLOCK, CELLS, Deletions, Side, set_bits};
use crate::fenwick;
use crate::memory::put_words;

const GROUP: usize = 64;

impl Deletions {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        let mut put = |group: usize, kind: usize, mask: u64, words: &[u64]| {
            if mask != 0 {
                put_words(&mut out, [(4 * group + kind) as u64, mask]);
                put_words(&mut out, set_bits(mask).map(|bit| words[bit]));
            }
        };
        for (page, leaf) in self.leaves() {
            put(
                page,
                0,
                leaf.bits.iter().rev().fold(0, |mask, &bits| mask << 1 | u64::from(bits != 0)),
                &leaf.bits,
            );
            for (side, patches) in leaf.patches.iter().enumerate() {
                let Some(patches) = patches else { continue };
                for (half, cells) in patches.cells.chunks(GROUP).enumerate() {
                    put(
                        page * (CELLS / GROUP) + half,
                        1 + side,
                        (patches.patched >> (GROUP * half)) as u64,
                        cells,
                    );
                }
            }
        }
        out
    }

    /// Reads the deletions of a segment of `len` entries, or returns `None` if they do not fit it.
    pub(crate) fn from_bytes(bytes: &[u8], len: usize) -> Option<Self> {
        let (words, []) = bytes.as_chunks() else { return None };
        let mut words = words.iter().map(|word| u64::from_le_bytes(*word));
        let (mut deletions, blocks) = (Self::none(len), len.div_ceil(BLOCK));
        while let Some(tag) = words.next() {
            let first = (tag as usize / 4).checked_mul(GROUP)?;
            for index in set_bits(words.next()?).map(|bit| first + bit) {
                let word = words.next()?;
                match tag % 4 {
                    0 if index < blocks && deletions.bits(index) == 0 => {
                        (index * BLOCK + (word.checked_ilog2()? as usize) < len)
                            .then(|| deletions.mark(index, word))?;
                    }
                    1 if index < fenwick::cell_count(blocks) => {
                        deletions.set_patch(Side::Min, index, word)
                    }
                    2 if index < fenwick::cell_count(blocks) => {
                        deletions.set_patch(Side::Max, index, word)
                    }
                    _ => return None,
                }
            }
        }
        Some(deletions)
    }
}
