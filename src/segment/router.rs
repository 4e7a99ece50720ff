//! Finds the leaf for a long key: a trie of fusion trees over the leaves' last keys.
//!
//! A trie node covers a range of these *separators*. It skips the bytes that they all share and
//! holds a fusion tree of the distinct words that their next 8 bytes form. A group of separators that
//! tie on a word gets a node of its own, unless it is small or they are all equal.
//!
//! A node is a header (word count and skipped length in 4 bytes each; least word, greatest word and
//! widths in 8 each; the skipped bytes), the tree, and a link for each word and one more (first
//! separator and child's line, 4 bytes each). The root comes first, and a child after its parent.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::ops::Range;

use crate::error::{Error, ErrorKind, Result};
use crate::fusion::{Geometry, Simd, Widths, Words, prefetch};
use crate::key::Part;
use crate::memory::{LINE, Line, pad_to_line, put_words, word_at};

/// The largest group of tied separators that is left to comparisons of whole keys.
const SMALL_GROUP: usize = 2;

/// Where in a node's header the widths of its tree are.
const WIDTHS: usize = 24;

/// Where in it the skipped bytes start.
const SKIPPED: usize = 32;

/// How many bytes `a` and `b` start with in common.
pub(super) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0);
    let whole = 8 * words.take_while(|(a, b)| a == b).count();
    whole + a[whole..].iter().zip(&b[whole..]).take_while(|(a, b)| a == b).count()
}

/// A sorted list of long keys.
#[derive(Default)]
pub(super) struct Separators {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Separators {
    pub(super) fn push(&mut self, key: &[u8]) {
        self.bytes.extend_from_slice(key);
        self.ends.push(self.bytes.len());
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn get(&self, index: usize) -> &[u8] {
        &self.bytes[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
    }

    pub(super) fn last(&self) -> Option<&[u8]> {
        self.len().checked_sub(1).map(|last| self.get(last))
    }

    /// Appends the router, in time linear in the bytes of the separators.
    pub(super) fn write_router(self, out: &mut Vec<u8>) -> Result<()> {
        let root = out.len();
        // Each job: the separators, the bytes that their ancestors settle, where to link the node.
        let mut jobs =
            VecDeque::from_iter((self.len() > 0).then(|| (0..self.len(), 0, None::<usize>)));
        while let Some((range, settled, link)) = jobs.pop_front() {
            let line = u32::try_from((out.len() - root) / LINE).map_err(|_| {
                Error::new(ErrorKind::TooLarge, "a segment's keys need a router of over 256 GiB")
            })?;
            if let Some(link) = link {
                out[link..][..4].copy_from_slice(&line.to_le_bytes());
            }
            let first = self.get(range.start);
            let depth =
                settled + common_prefix(&first[settled..], &self.get(range.end - 1)[settled..]);
            let (mut words, mut starts) = (Vec::new(), Vec::new());
            for index in range.clone() {
                let word = Part::bytes(self.get(index)).word_from(depth);
                if words.last() != Some(&word) {
                    words.push(word);
                    starts.push(index);
                }
            }
            starts.push(range.end);
            let header = out.len();
            put_words(
                out,
                [
                    (words.len() | (depth - settled) << 32) as u64,
                    words[0],
                    words[words.len() - 1],
                    0,
                ],
            );
            out.extend_from_slice(&first[settled..depth]);
            pad_to_line(out);
            let widths = Words::write(&words, out);
            out[header + WIDTHS..][..2].copy_from_slice(&widths.to_le_bytes());
            for (rank, group) in
                starts.windows(2).enumerate().filter(|(_, group)| group[1] - group[0] > SMALL_GROUP)
            {
                let (first, last) = (self.get(group[0]), self.get(group[1] - 1));
                if first.len() >= depth + 8 && first.get(depth..) != last.get(depth..) {
                    jobs.push_back((group[0]..group[1], depth + 8, Some(out.len() + 8 * rank + 4)));
                }
            }
            put_words(out, starts.iter().map(|&start| start as u64));
            pad_to_line(out);
        }
        Ok(())
    }
}

/// The separators that the router cannot place relative to `key`: those before the range are less,
/// those after it greater. The bytes are untrusted; `None` means that they make no sense.
#[inline(always)]
pub(super) fn route(simd: impl Simd, router: &[Line], key: Part<'_>) -> Option<Range<usize>> {
    let halves = |word: u64| (word as u32 as usize, (word >> 32) as usize);
    let (mut line, mut settled) = (0, 0);
    loop {
        let node = router.get(line..)?;
        let header = node.as_flattened();
        // Most nodes have one leaf, and then this is the rest of them.
        (1..5).for_each(|line| prefetch(header, line * LINE));
        let (len, skipped) = halves(word_at(header, 0));
        let geometry = Geometry::new(len, word_at(header, WIDTHS) as Widths);
        let (tree, rest) = node
            .get((SKIPPED + skipped).div_ceil(LINE)..)?
            .split_at_checked(Words::lines(geometry))?;
        let links = rest.as_flattened().get(..8 * (len + 1))?;
        let link = |rank: usize| halves(word_at(links, 8 * rank));
        let before = |rank: usize| Some(link(rank).0..link(rank).0);
        if skipped > 0 {
            let own = key.bytes.get(settled..).unwrap_or_default();
            match own[..skipped.min(own.len())].cmp(header.get(SKIPPED..SKIPPED + skipped)?) {
                Ordering::Less => return before(0),
                Ordering::Greater => return before(len),
                Ordering::Equal => {}
            }
        }
        let words = Words::new(tree, geometry, len, (word_at(header, 8), word_at(header, 16)));
        let word = key.word_from(settled + skipped);
        let leaf = words.aim(simd, word);
        (0..2).for_each(|line| prefetch(links, (2 * leaf + line) * LINE));
        let rank = words.finish(simd, leaf, word);
        if rank >= len || words.key(rank) != word {
            return before(rank);
        }
        let (start, child) = link(rank);
        if child <= line {
            return Some(start..link(rank + 1).0);
        }
        (line, settled) = (child, settled + skipped + 8);
    }
}
