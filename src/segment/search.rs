//! From a key to a position, in two steps, so that the cache misses of several searches overlap.

use std::ops::Range;

use super::leaf::{KeyBuffer, lead_of};
use super::{LEAF, RawSegment, router};
use crate::error::Result;
use crate::fusion::{Cpu, Nodes, Simd, dispatch};
use crate::key::{Encoded, Part};
use crate::memory::lines;

/// Where a search has ended: at the first entry whose key is at least the probe.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Landing {
    pub(crate) position: usize,
    /// How far that key is above the probe: 0 if they are equal, and never lower for a higher key. Long
    /// keys that differ can tie. Leads let the landings of several runs be compared without their keys.
    pub(crate) lead: u64,
}

impl Landing {
    /// A place that was not found by a key.
    pub(crate) const fn at(position: usize) -> Self {
        Self { position, lead: u64::MAX }
    }
}

impl RawSegment {
    /// Step one: descends to the leaf for `probe` and starts loading it.
    #[inline(always)]
    pub(crate) fn aim(&self, simd: impl Simd, probe: Part<'_>) -> usize {
        let leaf = if self.shape.long_keys {
            router::route(simd, self.search_bytes(), self.last_leaf(), probe.bytes)
        } else {
            self.nodes().aim(simd, self.clamp(probe), |lowest| {
                self.directory.prefetch(&self.bytes, lowest.first_leaf());
                self.prefetch_near(|| lowest.likely_leaf());
            })
        };
        let leaf = leaf.min(self.last_leaf());
        self.prefetch_leaf(leaf);
        leaf
    }

    /// Step two: where `probe` lands, given the leaf from step one.
    #[inline(always)]
    pub(crate) fn finish(&self, simd: impl Simd, probe: Part<'_>, leaf: usize) -> Result<Landing> {
        if self.len() == 0 {
            return Ok(Landing::at(0));
        }
        match self.land_in(simd, probe, leaf)? {
            // The key before it is in the same leaf, or there is none.
            Some(landing) if landing.position > leaf * LEAF || leaf == 0 => Ok(landing),
            None if leaf == self.last_leaf() => Ok(Landing::at(self.len())),
            landing => self.cross_edge(simd.cpu(), probe, leaf, landing),
        }
    }

    /// Both steps.
    pub(crate) fn search(&self, cpu: Cpu, probe: Part<'_>) -> Result<Landing> {
        dispatch!(cpu, |simd| self.finish(simd, probe, self.aim(simd, probe)))
    }

    /// The lead of the key at `position`, which is not before the landing of `probe`.
    pub(crate) fn lead_at(&self, cpu: Cpu, position: usize, probe: Part<'_>) -> Result<u64> {
        let buffer = &mut KeyBuffer::new();
        let key = self.row(cpu, self.shape, position, None, buffer)?.key;
        Ok(if self.shape.long_keys {
            lead_of(key.bytes, probe.bytes)
        } else {
            key.word.wrapping_sub(probe.word)
        })
    }

    /// The first position whose key and id are at least `pair`, and whether they are equal. `landing`
    /// is that of the key.
    #[inline(always)]
    pub(crate) fn advance_to(
        &self,
        cpu: Cpu,
        landing: Landing,
        pair: (Part<'_>, Part<'_>),
    ) -> Result<(usize, bool)> {
        if landing.lead != 0 {
            return Ok((landing.position, false));
        }
        self.find_id(cpu, landing.position, pair)
    }

    /// The position after the last entry with `key`, which is the key at `position`.
    pub(crate) fn end_of_key(&self, cpu: Cpu, position: usize, key: Part<'_>) -> Result<usize> {
        let number = position / LEAF;
        if let Some(index) = self.leaf(number)?.next_key(position % LEAF) {
            return Ok(number * LEAF + index);
        }
        let mut above = Encoded::from(key);
        if number == self.last_leaf() || !above.step_past() {
            return Ok(self.len());
        }
        // Only leaves that are out of order could put it earlier.
        Ok(self.search(cpu, above.part())?.position.max(position + 1))
    }

    /// [`advance_to`](Self::advance_to) among the entries of a key, of which `start` is the first.
    fn find_id(
        &self,
        cpu: Cpu,
        start: usize,
        (key, id): (Part<'_>, Part<'_>),
    ) -> Result<(usize, bool)> {
        let end = self.end_of_key(cpu, start, key)?;
        // New records mostly have the highest id so far.
        if self.id(end - 1)? < id {
            return Ok((end, false));
        }
        let position = partition(start..end - 1, |position| Ok(self.id(position)? < id))?;
        Ok((position, self.id(position)? == id))
    }

    /// Where `probe` lands in a leaf, or `None` if all its keys are less.
    #[inline(always)]
    fn land_in(&self, simd: impl Simd, probe: Part<'_>, number: usize) -> Result<Option<Landing>> {
        let leaf = self.leaf(number)?;
        let found = if self.shape.long_keys {
            self.long_keys(leaf).search(simd, probe.bytes)
        } else {
            let rank = simd.rank(leaf.word_keys(), leaf.distinct(), probe.word);
            (rank < leaf.distinct())
                .then_some((rank, leaf.word_keys().get(rank).wrapping_sub(probe.word)))
        };
        let Some((rank, lead)) = found else { return Ok(None) };
        Ok(Some(Landing { position: number * LEAF + leaf.first_of(simd, rank), lead }))
    }

    #[inline(never)]
    fn land_on(&self, cpu: Cpu, probe: Part<'_>, leaf: usize) -> Result<Option<Landing>> {
        dispatch!(cpu, |simd| self.land_in(simd, probe, leaf))
    }

    /// Ends a search that has `landed` on the first entry of `leaf`, or found all its keys too small.
    #[inline(never)]
    fn cross_edge(
        &self,
        cpu: Cpu,
        probe: Part<'_>,
        leaf: usize,
        landed: Option<Landing>,
    ) -> Result<Landing> {
        if let Some(landing) = self.confirm(cpu, probe, leaf, landed)? {
            return Ok(landing);
        }
        if !self.shape.long_keys {
            // A window has erred to the left by more than a leaf. The exact forms do not err.
            let leaf = match probe.word > self.footer.span.1 {
                true => self.last_leaf(),
                false => dispatch!(cpu, |simd| self.nodes().descend(simd, probe.word)),
            };
            let leaf = leaf.min(self.last_leaf());
            if let Some(landing) =
                self.confirm(cpu, probe, leaf, self.land_on(cpu, probe, leaf)?)?
            {
                return Ok(landing);
            }
        }
        // The tree is wrong. That is damage, unless its checksums match; the keys still have the answer.
        self.check_bytes(self.footer.search()..self.footer.trees)?;
        let leaf =
            partition(0..self.last_leaf(), |leaf| Ok(self.land_on(cpu, probe, leaf)?.is_none()))?;
        Ok(self.land_on(cpu, probe, leaf)?.unwrap_or(Landing::at(self.len())))
    }

    /// The landing, if what was found in `leaf` and a look at one neighbour prove it.
    fn confirm(
        &self,
        cpu: Cpu,
        probe: Part<'_>,
        leaf: usize,
        landed: Option<Landing>,
    ) -> Result<Option<Landing>> {
        match landed {
            Some(landing) if landing.position > leaf * LEAF || leaf == 0 => Ok(landed),
            Some(_) => {
                self.prefetch_leaf(leaf - 1);
                Ok(if self.land_on(cpu, probe, leaf - 1)?.is_none() { landed } else { None })
            }
            None if leaf == self.last_leaf() => Ok(Some(Landing::at(self.len()))),
            None => {
                self.prefetch_leaf(leaf + 1);
                self.land_on(cpu, probe, leaf + 1)
            }
        }
    }

    /// The leaf that the tree gives for a stored key, through the forms that do not err.
    pub(super) fn exact_leaf(&self, cpu: Cpu, key: Part<'_>) -> usize {
        dispatch!(cpu, |simd| match self.shape.long_keys {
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

/// The first index of `range` that is not `before`, by bisection.
fn partition(mut range: Range<usize>, before: impl Fn(usize) -> Result<bool>) -> Result<usize> {
    while range.start < range.end {
        let middle = range.start.midpoint(range.end);
        if before(middle)? {
            range.start = middle + 1;
        } else {
            range.end = middle;
        }
    }
    Ok(range.start)
}
