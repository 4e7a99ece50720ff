//! Finds the leaf for a long key: a trie of fusion trees over the *separators* between leaves.
//!
//! A separator is the shortest start of a leaf's last key that the next leaf's first does not have,
//! or the whole key if it goes on there. It counts as padded with `ff`, and a probe with zeros. A
//! probe belongs to the leaf before the first separator that is not below it.
//!
//! A node covers a range of separators. It skips the bytes that they all share, and holds the distinct
//! words that their next 8 bytes form, so a repeated key is there once. The separators that have the
//! same word get a child, if any of them goes on after it.
//!
//! | Part | Holds |
//! |---|---|
//! | header | the number of words and of skipped bytes, 4 bytes each |
//! | skipped bytes | padded to a multiple of 8 |
//! | up to 16 words | the words |
//! | or more | the least, the greatest and the widths, a word each; on the next line, their fusion tree |
//! | links | for each word, and once more for the end: its first separator, and its child's offset over 8 or 0 |
//!
//! A node whose separators are all equal has no words and no links. A child comes after its parent.

mod build;

pub(crate) use build::Separators;

use crate::fusion::{Simd, Widths, Words, prefetch};
use crate::key::Part;
use crate::memory::{LINE, Line, array_at, half_word_at, lines, word_at};

// A node's header.
const WORD_COUNT: usize = 0;
const SKIPPED_LEN: usize = 4;
const HEADER: usize = 8;

/// The most words that are compared at once, without a tree.
const FEW: usize = 16;

// What comes before a tree.
const LEAST: usize = 0;
const GREATEST: usize = 8;
const WIDTHS: usize = 16;
const TREE_HEADER: usize = 24;

// A link.
const FIRST: usize = 0;
const CHILD: usize = 4;
const LINK: usize = 8;

/// Nodes start at multiples of this.
const UNIT: usize = 8;

/// The leaf that `probe` belongs to, of `0..=last_leaf`. `router` runs on to the segment's end. Its
/// bytes are untrusted: if they are wrong, so is the leaf, and nothing worse happens.
#[inline(always)]
pub(crate) fn route(simd: impl Simd, router: &[u8], last_leaf: usize, probe: &[u8]) -> usize {
    // The probe belongs to one of the leaves `first..=last`, and has matched `consumed` bytes.
    let (mut first, mut last) = (0, last_leaf);
    let (mut node, mut consumed) = (0, 0);
    while first < last {
        (1..4).for_each(|line| prefetch(router, node + line * LINE));
        let count = half_word_at(router, node + WORD_COUNT) as usize;
        let skipped_len = half_word_at(router, node + SKIPPED_LEN) as usize;
        let skipped = router.get(node + HEADER..node + HEADER + skipped_len).unwrap_or_default();
        let own = probe.get(consumed..).unwrap_or_default();
        let same = if skipped_len == 0 { 0 } else { simd.common_prefix(own, skipped) };
        if same < skipped_len || count == 0 {
            let is_above = same < skipped_len && own.get(same) > skipped.get(same);
            return if is_above { last } else { first };
        }
        consumed += skipped_len;
        let word = Part::bytes(probe).word_from(consumed);
        let words = node + HEADER + skipped_len.next_multiple_of(UNIT);
        let Ranked { rank, is_equal, links } = match count {
            ..=FEW => rank_in_few(simd, router, words, count, word),
            _ => rank_in_tree(simd, router, words, count, word),
        };
        let link = links + rank * LINK;
        let child = half_word_at(router, link + CHILD) as usize * UNIT;
        first = half_word_at(router, link + FIRST) as usize;
        if !is_equal || child <= node {
            break;
        }
        last = half_word_at(router, link + LINK + FIRST) as usize;
        (node, consumed) = (child, consumed + 8);
    }
    first
}

/// Where a word falls among those of a node.
struct Ranked {
    /// How many are below it.
    rank: usize,
    /// Whether the next is the word itself.
    is_equal: bool,
    /// The offset of the node's links.
    links: usize,
}

/// Ranks `word` among the `count` words at `at`.
#[inline(always)]
fn rank_in_few(simd: impl Simd, router: &[u8], at: usize, count: usize, word: u64) -> Ranked {
    let line =
        |index: usize| -> &Line { array_at(router, at + index * LINE).unwrap_or(&[0; LINE]) };
    let less = simd.less::<8>(line(0), word) | simd.less::<8>(line(1), word) << 8;
    let rank = (less & !(u64::MAX << count)).count_ones() as usize;
    let is_equal = (rank < count) & (word_at(router, at + 8 * rank) == word);
    Ranked { rank, is_equal, links: at + 8 * count }
}

/// The same for more words.
#[inline(always)]
fn rank_in_tree(simd: impl Simd, router: &[u8], at: usize, count: usize, word: u64) -> Ranked {
    let geometry = Words::geometry(count, word_at(router, at + WIDTHS) as Widths);
    let span = (word_at(router, at + LEAST), word_at(router, at + GREATEST));
    let tree = (at + TREE_HEADER).next_multiple_of(LINE);
    let links = tree + Words::lines(geometry) * LINE;
    let words = Words::new(lines(router.get(tree..).unwrap_or_default()), geometry, count, span);
    let leaf = words.aim(simd, word);
    // A leaf of the tree is two lines of words, and has two of links.
    (0..2).for_each(|line| prefetch(router, links + (2 * leaf + line) * LINE));
    let rank = words.finish(simd, leaf, word).min(count);
    Ranked { rank, is_equal: (rank < count) & (words.key(rank) == word), links }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fusion::{Cpu, Kernel, dispatch};
    use crate::memory::common_prefix;

    /// Prefix-free, over few letters so that much is shared, and with the bytes that padding uses.
    fn key(rng: &mut fastrand::Rng, longest: usize) -> Vec<u8> {
        let pieces: [&[u8]; 5] = [&[0], &[0xff], b"a", b"a long shared stretch", &[0xff; 9]];
        let mut key: Vec<u8> =
            (0..rng.usize(..longest)).flat_map(|_| pieces[rng.usize(..5)]).copied().collect();
        key.extend([7, [0, 0xff][rng.usize(..2)]]);
        key
    }

    #[test]
    fn a_probe_is_routed_to_its_leaf_or_to_the_end_of_the_one_before() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for (count, longest) in [(3, 3), (40, 2), (200, 6), (6000, 4), (6000, 14)] {
            let mut keys: Vec<Vec<u8>> = (0..count).map(|_| key(rng, longest)).collect();
            keys.sort();
            let (leaves, mut separators) = (Vec::from_iter(keys.chunks(2)), Separators::default());
            for pair in leaves.windows(2) {
                separators.push(&pair[0][1], common_prefix(&pair[0][1], &pair[1][0]));
            }
            let mut router = Vec::new();
            separators.write_router(&mut router).unwrap();
            router.extend([0; 256]);
            for cpu in Kernel::available().map(|kernel| Cpu::new(kernel).unwrap()) {
                for _ in 0..5000 {
                    let mut probe = if rng.bool() {
                        key(rng, longest)
                    } else {
                        keys[rng.usize(..count)].clone()
                    };
                    probe.truncate(rng.usize(..4 * probe.len()));
                    let at = keys.partition_point(|key| *key < probe);
                    let (router, last, bytes) = (&router, leaves.len() - 1, &probe);
                    let leaf = dispatch!(cpu, |simd| route(simd, router, last, bytes));
                    let is_stored = keys.get(at) == Some(&probe);
                    assert!(
                        leaf == last.min(at / 2) || !is_stored && 2 * (leaf + 1) == at,
                        "{probe:?}"
                    );
                }
            }
        }
    }
}
