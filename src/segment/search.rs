//! From a key to a position, in two steps, so that the cache misses of several searches overlap.

use std::ops::Range;

use super::page::{self, Field};
use super::{PAGE, RawSegment, router};
use crate::error::{Error, Result};
use crate::fusion::{LEAF, Nodes, Simd};
use crate::key::Part;
use crate::memory::{Line, lines};

/// What the caller will read at the position found, and so what to prefetch with the leaf.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wanted {
    Position,
    Entry,
}

impl RawSegment {
    /// Step one: descends to the leaf for `key` and starts loading it.
    #[inline(always)]
    pub(crate) fn aim(&self, simd: impl Simd, key: Part<'_>, wanted: Wanted) -> Result<usize> {
        let leaf = if self.shape.long_keys {
            self.route(simd, key)?
        } else {
            let near = |leaf: usize| {
                let (page, middle) =
                    (self.unchecked_page(leaf * LEAF), leaf * LEAF % PAGE + LEAF / 2);
                page.column(Field::Keys).prefetch(middle);
                if wanted == Wanted::Entry {
                    page.column(Field::Ids).prefetch(middle);
                    page.column(Field::Values).prefetch(middle);
                }
            };
            let query = key.word.max(self.footer.span.0).min(self.footer.span.1);
            self.nodes().aim(simd, query, near).min(self.geometry.last_leaf)
        };
        let (page, first) = (self.unchecked_page(leaf * LEAF), leaf * LEAF % PAGE);
        let keys = page.column(Field::Keys);
        keys.prefetch(first);
        if wanted == Wanted::Entry {
            for column in [page.column(Field::Ids), page.column(Field::Values)] {
                column.prefetch(first);
                if column.width == 8 {
                    column.prefetch(first + LEAF / 2);
                }
            }
        }
        if self.shape.has_heap() {
            page.column(Field::Starts).prefetch(first);
            page.column(Field::Starts).prefetch(first + LEAF);
            page.column(Field::Skips).prefetch(first / LEAF);
            page.touch_heap(first);
        }
        if !self.shape.long_keys {
            keys.prefetch(first + LEAF / 2);
            keys.prefetch(first.saturating_sub(1));
        }
        Ok(leaf)
    }

    /// Step two: the first position whose key is at least `key`, given the leaf from step one.
    #[inline(always)]
    pub(crate) fn finish(&self, simd: impl Simd, key: Part<'_>, leaf: usize) -> Result<usize> {
        if self.len() == 0 {
            return Ok(0);
        }
        if self.shape.long_keys {
            self.finish_long(simd, key, leaf)
        } else {
            self.finish_word(simd, key.word, leaf)
        }
    }

    /// The first position from `start` whose (key, id) is at least `pair`. It gallops, so it takes
    /// time logarithmic in the distance.
    #[inline]
    pub(crate) fn advance_to(&self, start: usize, pair: (Part<'_>, Part<'_>)) -> Result<usize> {
        let (mut low, mut step) = (start, 1);
        while low + step <= self.len() && self.row(low + step - 1)?.pair() < pair {
            low += step;
            step *= 2;
        }
        partition(low..self.len().min(low + step - 1), |position| {
            Ok(self.row(position)?.pair() < pair)
        })
    }

    #[inline(always)]
    fn search_lines(&self) -> &[Line] {
        lines(self.bytes.get(self.footer.search..self.footer.trees).unwrap_or_default())
    }

    #[inline(always)]
    fn nodes(&self) -> Nodes<'_> {
        Nodes { lines: self.search_lines(), geometry: self.geometry }
    }

    #[inline(always)]
    fn finish_word(&self, simd: impl Simd, key: u64, mut leaf: usize) -> Result<usize> {
        let mut misses = 0;
        loop {
            let first = leaf * LEAF;
            let less = self.page(first)?.column(Field::Keys).less::<LEAF>(simd, first % PAGE, key);
            match less.count_ones() as usize {
                0 if first > 0 && self.key(first - 1)?.word >= key => return Err(self.misrouted()),
                below @ ..LEAF => return Ok(first + below),
                _ if leaf == self.geometry.last_leaf => return Ok(self.len()),
                // A window has erred to the left, most often by one leaf.
                _ if misses == 0 => leaf += 1,
                // A key past the end was aimed as the last key, which may fill many leaves.
                _ if self.key(self.len() - 1)?.word < key => return Ok(self.len()),
                _ if misses == 1 => {
                    leaf = self.nodes().descend(simd, key).min(self.geometry.last_leaf)
                }
                _ => return Err(self.misrouted()),
            }
            misses += 1;
        }
    }

    /// The first leaf whose last key is at least `key`, or the number of leaves.
    #[inline(always)]
    fn route(&self, simd: impl Simd, key: Part<'_>) -> Result<usize> {
        let leaves = self.len().div_ceil(LEAF);
        if leaves == 0 {
            return Ok(0);
        }
        let tied = router::route(simd, self.search_lines(), key)
            .filter(|tied| tied.start.max(tied.end) <= leaves);
        let tied = tied.ok_or_else(|| self.misrouted())?;
        let is_less = |leaf: usize| {
            let last = ((leaf + 1) * LEAF).min(self.len()) - 1;
            Ok(self.page(last)?.long_key(self.shape, last) < key.bytes)
        };
        // A large group is one key repeated, which its first separator settles.
        if tied.is_empty() || !is_less(tied.start)? {
            return Ok(tied.start);
        }
        if tied.len() == 1 || is_less(tied.end - 1)? {
            return Ok(tied.end);
        }
        partition(tied.start + 1..tied.end - 1, is_less)
    }

    #[inline(always)]
    fn finish_long(&self, simd: impl Simd, key: Part<'_>, leaf: usize) -> Result<usize> {
        let first = leaf.min(self.geometry.last_leaf) * LEAF;
        let (page, index) = (self.page(first)?, first % PAGE);
        let len = LEAF.min(self.len() - first);
        let mut tied = len..len;
        if leaf <= self.geometry.last_leaf {
            let head = page::head(key, page.column(Field::Skips).get(index / LEAF) as usize);
            let heads = page.column(Field::Keys);
            let low = heads.less::<LEAF>(simd, index, head).count_ones() as usize;
            let high = heads.less::<LEAF>(simd, index, head + 1).count_ones() as usize;
            tied = low.min(len)..high.min(len);
            page.prefetch_heap(
                (index + tied.start).saturating_sub(1)..index + len.min(tied.end + 1),
            );
        }
        let is_less = |offset: usize| page.long_key(self.shape, index + offset) < key.bytes;
        let offset = partition(tied.clone(), |offset| Ok(is_less(offset)))?;
        // Bisection has compared the keys on both sides of its result, except at the ends of its range.
        let above_previous = match offset {
            0 => first == 0 || self.key(first - 1)? < key,
            _ => offset > tied.start || is_less(offset - 1),
        };
        let reaches_next = match offset < len {
            true => offset < tied.end || !is_less(offset),
            false => first + len == self.len(),
        };
        if above_previous && reaches_next { Ok(first + offset) } else { Err(self.misrouted()) }
    }

    #[cold]
    fn misrouted(&self) -> Error {
        self.damaged("the search tree disagrees with the keys")
    }
}

/// The first index of `range` that is not `before`, by bisection.
#[inline(always)]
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
