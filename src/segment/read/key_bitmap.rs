//! The ids of a common key as a bitmap, so that a filter takes 64 of them at a time, and finds one
//! without a search.
//!
//! A bitmap lives in memory, for as long as its segment. It is built only once queries have spent on
//! the key about what building takes, so a key that is seldom asked for costs nothing. It has dead
//! entries too, and thus serves every version: a key's ids ascend, so the rank of an id's bit gives
//! its position, and that tells whether it is live.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::error::Result;
use crate::fusion::{SetOps, dispatch};
use crate::memory::set_bits;
use crate::segment::{BLOCK, IdScan, PAGE, Run};

/// A key with fewer entries is quick to read as it is.
const MIN_ENTRIES: usize = 1024;

/// The fewest ids that a word must have on average, which bounds a bitmap at 3 bytes an entry.
const MIN_IDS_A_WORD: usize = 4;

/// Building takes about as long as reading the key's ids this many times.
const READS_A_BUILD: usize = 3;

/// A slot for each [`MIN_ENTRIES`] positions. No two keys that are large enough start in the same.
#[derive(Default)]
pub(crate) struct KeyBitmaps(OnceLock<Box<[Slot]>>);

#[derive(Default)]
struct Slot {
    /// What queries have spent on the key, in entries read.
    spent: AtomicUsize,
    bitmap: OnceLock<Box<KeyBitmap>>,
}

pub(crate) struct KeyBitmap {
    positions: Range<usize>,
    /// The least id, divided by 64.
    first: u64,
    words: Vec<u64>,
    /// How many ids come before each word.
    before: Vec<u32>,
}

impl Run {
    /// The bitmap of the key whose entries are `positions`, if it has one or is due one. Otherwise the
    /// caller is about to spend the time of reading `work` entries on it.
    pub(crate) fn key_bitmap(
        &self,
        positions: &Range<usize>,
        work: usize,
    ) -> Result<Option<&KeyBitmap>> {
        let segment = &*self.segment;
        if segment.shape.long_ids || !(MIN_ENTRIES..=u32::MAX as usize).contains(&positions.len()) {
            return Ok(None);
        }
        let empty = || (0..segment.len() / MIN_ENTRIES).map(|_| Slot::default()).collect();
        let slot = &segment.key_bitmaps.0.get_or_init(empty)[positions.start / MIN_ENTRIES];
        let price = READS_A_BUILD * positions.len();
        // Only the query that crosses the price builds, so none waits for another.
        if slot.spent.load(Relaxed) < price
            && (price.saturating_sub(work)..price).contains(&slot.spent.fetch_add(work, Relaxed))
            && let Some(bitmap) = KeyBitmap::build(&self.undeleted(), positions)?
        {
            slot.bitmap.get_or_init(|| Box::new(bitmap));
        }
        Ok(slot.bitmap.get().map(Box::as_ref).filter(|bitmap| bitmap.positions == *positions))
    }
}

impl KeyBitmap {
    /// `None` if the ids lie too far apart, or do not ascend, as in a forged file.
    #[cold]
    fn build(run: &Run, positions: &Range<usize>) -> Result<Option<Self>> {
        let first = run.segment.id(positions.start)?.word / 64;
        let last = run.segment.id(positions.end - 1)?.word / 64;
        let most = (positions.len() / MIN_IDS_A_WORD) as u64;
        let Some(span) = last.checked_sub(first).filter(|&span| span < most) else {
            return Ok(None);
        };
        let mut words = vec![0u64; span as usize + 1];
        dispatch!(run.segment.cpu, |simd| {
            let (mut scan, mut previous) = (IdScan::new(run, positions.clone(), None), None);
            while let Some(leaf) = scan.next()? {
                let ids = leaf.word_ids(simd);
                for id in set_bits(leaf.bits.into()).map(|index| ids[index]) {
                    let word = words.get_mut((id / 64).wrapping_sub(first) as usize);
                    let Some(word) = word.filter(|_| previous < Some(id)) else { return Ok(None) };
                    *word |= 1 << (id % 64);
                    previous = Some(id);
                }
            }
            let (mut before, mut count) = (Vec::with_capacity(words.len()), 0);
            for word in &words {
                before.push(count);
                count += word.count_ones();
            }
            debug_assert_eq!(count as usize, positions.len());
            Ok(Some(Self { positions: positions.clone(), first, words, before }))
        })
    }

    /// The id of the first bit, divided by 64.
    pub(crate) fn first(&self) -> u64 {
        self.first
    }

    /// The index in `ids` and the position of each that is here, live or not.
    pub(crate) fn positions_of(
        &self,
        run: &Run,
        ids: impl ExactSizeIterator<Item = u64>,
    ) -> Vec<(usize, usize)> {
        dispatch!(run.segment.cpu, |_simd| {
            // No branch depends on a word, so the cache misses overlap.
            let (mut found, mut len) = (vec![(0, 0); ids.len()], 0);
            for (index, id) in ids.enumerate() {
                let at = (id / 64).wrapping_sub(self.first) as usize;
                let Some((word, before)) = self.words.get(at).zip(self.before.get(at)) else {
                    continue;
                };
                let rank = before + (word & !(u64::MAX << (id % 64))).count_ones();
                found[len] = (index, self.positions.start + rank as usize);
                len += (word >> (id % 64) & 1) as usize;
            }
            found.truncate(len);
            found
        })
    }

    /// The words, little-endian, with only the ids that are live in `run`.
    pub(crate) fn live_words(&self, run: &Run) -> Vec<[u8; 8]> {
        if run.live_in(&self.positions) == self.positions.len() {
            return self.words.iter().map(|word| word.to_le_bytes()).collect();
        }
        let pages = self.positions.start / PAGE..self.positions.end.div_ceil(PAGE);
        let mut dead = Vec::with_capacity(pages.len() * PAGE / BLOCK + 1);
        pages.for_each(|page| dead.extend_from_slice(run.deletions.page_bits(page)));
        dead.push(0);
        dispatch!(run.segment.cpu, |simd| {
            let mut live = vec![[0; 8]; self.words.len()];
            for ((live, &word), &before) in live.iter_mut().zip(&self.words).zip(&self.before) {
                let at = self.positions.start % PAGE + before as usize;
                let two = u128::from(dead[at / 64 + 1]) << 64 | u128::from(dead[at / 64]);
                *live = (word ^ simd.deposit((two >> (at % 64)) as u64, word)).to_le_bytes();
            }
            live
        })
    }
}
