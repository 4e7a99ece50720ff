//! From a key to a position.
//!
//! A search has two steps. The first descends the tree, which is mostly in the cache, to the number of a
//! leaf, and starts loading that. The second searches the leaf, which mostly is not. A caller with several
//! searches to make does all their first steps before any second one, so that the cache misses overlap.
//!
//! The tree's answer is only a hint: its bytes are not checked on the way down, and a fusion node's window
//! can err to the left. A position counts once the keys on both sides of it confirm it.

use crate::column::partition;
use crate::error::Result;
use crate::fusion::{Nodes, Simd, dispatch};
use crate::key::{Encoded, Part};
use crate::memory::lines;
use crate::segment::format::leaf::{KeyBuffer, distance_of};
use crate::segment::format::router;
use crate::segment::{LEAF, RawSegment};

/// Where a search has ended: at the first entry whose key is at least the *probe*, the key that was sought.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LowerBound {
    pub(crate) position: usize,
    /// How far that key is above the probe: 0 if they are equal, and never lower for a higher key. Long
    /// keys that differ can tie. Distances let the lower bounds of several runs be compared without their keys.
    pub(crate) distance: u64,
}

impl LowerBound {
    /// A place that was not found by a key.
    pub(crate) const fn at(position: usize) -> Self {
        Self { position, distance: u64::MAX }
    }
}

impl RawSegment {
    /// Step one: descends to the leaf for `probe` and starts loading it.
    #[inline(always)]
    pub(crate) fn aim(&self, simd: impl Simd, probe: Part<'_>) -> usize {
        if self.shape.long_keys {
            return self.aim_long(probe);
        }
        let leaf = self.nodes().aim(simd, self.clamp(probe), |lowest| {
            self.offsets.prefetch(&self.bytes, lowest.first_leaf());
            self.prefetch_near(|| lowest.likely_leaf());
        });
        let leaf = leaf.min(self.last_leaf());
        self.prefetch_leaf(leaf);
        leaf
    }

    /// Step two: the lower bound of `probe`, given the leaf from step one.
    #[inline(always)]
    pub(crate) fn finish(
        &self,
        simd: impl Simd,
        probe: Part<'_>,
        leaf: usize,
    ) -> Result<LowerBound> {
        if self.shape.long_keys || self.len() == 0 {
            return self.finish_long(probe, leaf);
        }
        self.conclude(probe, leaf, self.search_words(simd, probe.word, leaf)?)
    }

    /// Step one for a long key. That search is far dearer than a call, so all callers share one copy of it.
    pub(crate) fn aim_long(&self, probe: Part<'_>) -> usize {
        let leaf = self.exact_leaf(probe).min(self.last_leaf());
        self.prefetch_leaf(leaf);
        leaf
    }

    /// Step two for a long key.
    pub(crate) fn finish_long(&self, probe: Part<'_>, leaf: usize) -> Result<LowerBound> {
        if self.len() == 0 {
            return Ok(LowerBound::at(0));
        }
        self.conclude(probe, leaf, self.search_leaf(probe, leaf)?)
    }

    /// Both steps.
    pub(crate) fn search(&self, probe: Part<'_>) -> Result<LowerBound> {
        dispatch!(self.cpu, |simd| self.finish(simd, probe, self.aim(simd, probe)))
    }

    /// The distance of the key at `position`, which is not before the lower bound of `probe`.
    pub(crate) fn distance_at(&self, position: usize, probe: Part<'_>) -> Result<u64> {
        let buffer = &mut KeyBuffer::new();
        let key = self.key(position, None, buffer)?;
        Ok(if self.shape.long_keys {
            distance_of(key.bytes, probe.bytes)
        } else {
            key.word.wrapping_sub(probe.word)
        })
    }

    /// The position after the last entry with `key`, which is the key at `position`.
    pub(crate) fn end_of_key(&self, position: usize, key: Part<'_>) -> Result<usize> {
        let number = position / LEAF;
        if let Some(index) = self.leaf(number)?.next_key(position % LEAF) {
            return Ok(number * LEAF + index);
        }
        let mut above = Encoded::from(key);
        if number == self.last_leaf() || !above.step_past() {
            return Ok(self.len());
        }
        // Only leaves that are out of order could put it earlier.
        Ok(self.search(above.part())?.position.max(position + 1))
    }

    /// The lower bound of `probe` in one leaf, or `None` if all its keys are less.
    #[inline(never)]
    fn search_leaf(&self, probe: Part<'_>, number: usize) -> Result<Option<LowerBound>> {
        dispatch!(self.cpu, |simd| {
            if !self.shape.long_keys {
                return self.search_words(simd, probe.word, number);
            }
            let leaf = self.leaf(number)?;
            let Some((rank, distance)) = self.long_keys(leaf).search(simd, probe.bytes) else {
                return Ok(None);
            };
            Ok(Some(LowerBound { position: number * LEAF + leaf.first_of(simd, rank), distance }))
        })
    }

    /// [`search_leaf`](Self::search_leaf) where keys are words.
    #[inline(always)]
    fn search_words(
        &self,
        simd: impl Simd,
        probe: u64,
        number: usize,
    ) -> Result<Option<LowerBound>> {
        let leaf = self.leaf(number)?;
        let rank = simd.rank(leaf.word_keys(), leaf.distinct(), probe);
        if rank >= leaf.distinct() {
            return Ok(None);
        }
        let distance = leaf.word_keys().get(rank).wrapping_sub(probe);
        Ok(Some(LowerBound { position: number * LEAF + leaf.first_of(simd, rank), distance }))
    }

    /// The lower bound in the segment, given what was found in the leaf that the tree named.
    #[inline(always)]
    fn conclude(
        &self,
        probe: Part<'_>,
        leaf: usize,
        in_leaf: Option<LowerBound>,
    ) -> Result<LowerBound> {
        match in_leaf {
            // The key before it is in the same leaf, or there is none.
            Some(found) if found.position > leaf * LEAF || leaf == 0 => Ok(found),
            None if leaf == self.last_leaf() => Ok(LowerBound::at(self.len())),
            _ => self.cross_edge(probe, leaf, in_leaf),
        }
    }

    /// Ends a search that has stopped on the first entry of `leaf`, or found all its keys too small.
    #[inline(never)]
    fn cross_edge(
        &self,
        probe: Part<'_>,
        leaf: usize,
        in_leaf: Option<LowerBound>,
    ) -> Result<LowerBound> {
        if let Some(lower_bound) = self.confirm(probe, leaf, in_leaf)? {
            return Ok(lower_bound);
        }
        if !self.shape.long_keys {
            // A window has erred to the left by more than a leaf. The exact forms do not err.
            let leaf = match probe.word > self.footer.span.1 {
                true => self.last_leaf(),
                false => self.exact_leaf(probe),
            };
            let leaf = leaf.min(self.last_leaf());
            if let Some(lower_bound) = self.confirm(probe, leaf, self.search_leaf(probe, leaf)?)? {
                return Ok(lower_bound);
            }
        }
        // The tree is wrong. That is damage, unless its checksums match; the keys still have the answer.
        self.check_bytes(self.footer.search()..self.footer.trees)?;
        let leaf =
            partition(0..self.last_leaf(), |leaf| Ok(self.search_leaf(probe, leaf)?.is_none()))?;
        Ok(self.search_leaf(probe, leaf)?.unwrap_or(LowerBound::at(self.len())))
    }

    /// The lower bound, if what was found in `leaf` and a look at one neighbour prove it.
    fn confirm(
        &self,
        probe: Part<'_>,
        leaf: usize,
        in_leaf: Option<LowerBound>,
    ) -> Result<Option<LowerBound>> {
        match in_leaf {
            Some(lower_bound) if lower_bound.position > leaf * LEAF || leaf == 0 => Ok(in_leaf),
            Some(_) => {
                self.prefetch_leaf(leaf - 1);
                Ok(if self.search_leaf(probe, leaf - 1)?.is_none() { in_leaf } else { None })
            }
            None if leaf == self.last_leaf() => Ok(Some(LowerBound::at(self.len()))),
            None => {
                self.prefetch_leaf(leaf + 1);
                self.search_leaf(probe, leaf + 1)
            }
        }
    }

    /// The leaf that the tree gives for `key`, through the forms that do not err.
    #[inline(never)]
    pub(crate) fn exact_leaf(&self, key: Part<'_>) -> usize {
        dispatch!(self.cpu, |simd| match self.shape.long_keys {
            true => router::route(simd, self.search_bytes(), self.last_leaf(), key.bytes),
            false => self.nodes().descend(simd, key.word),
        })
    }

    #[inline(always)]
    fn last_leaf(&self) -> usize {
        self.len().saturating_sub(1) / LEAF
    }

    #[inline(always)]
    fn clamp(&self, probe: Part<'_>) -> u64 {
        probe.word.max(self.footer.span.0).min(self.footer.span.1)
    }

    #[inline(always)]
    fn search_bytes(&self) -> &[u8] {
        self.bytes.get(self.footer.search()..).unwrap_or_default()
    }

    #[inline(always)]
    fn nodes(&self) -> Nodes<'_> {
        Nodes { lines: lines(self.search_bytes()), geometry: self.nodes }
    }
}
