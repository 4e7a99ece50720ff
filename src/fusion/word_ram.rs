//! Fredman and Willard's construction: a fusion tree whose queries use only addition, subtraction,
//! multiplication, shifts and bitwise logic.

use super::node::important_bits;
use crate::error::Result;

/// Keys in a node: as many sketches, each behind a sentinel bit, as fit a word.
const KEYS: usize = 4;

/// Bits in a field of the word of sketches. The top one is the sentinel.
const FIELD: u32 = u64::BITS / KEYS as u32;

/// The lowest bit of each field.
const FIELD_ONES: u64 = 0x0001_0001_0001_0001;

/// The lowest bit of each byte.
const BYTE_ONES: u64 = 0x0101_0101_0101_0101;

/// The bit of the double-word product at which a sketch starts. No important bit lies above it, so
/// a multiplication, which only shifts left, can bring them all there.
const SKETCH_START: u32 = 63;

/// A static set of `u64` keys, searched by the original word-RAM fusion tree.
///
/// It needs no special instruction, not even one that counts bits. It is several times slower than
/// [`FusionTree`](crate::FusionTree), and gives the same answers.
///
/// ```
/// let tree = fusion_index::WordRamTree::from_sorted(&[10, 20, 30])?;
/// assert_eq!(tree.predecessor(25), Some(20));
/// # Ok::<(), fusion_index::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct WordRamTree {
    /// The keys first. Each later level holds the last key of each node of the one before.
    levels: Vec<Vec<Node>>,
    len: usize,
}

impl WordRamTree {
    /// Builds the tree in linear time.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) unless `keys` is strictly ascending.
    pub fn from_sorted(keys: &[u64]) -> Result<Self> {
        super::check_ascending(keys)?;
        let level = |keys: &[u64]| keys.chunks(KEYS).map(Node::new).collect::<Vec<_>>();
        let levels = std::iter::successors(Some(level(keys)), |below| {
            (below.len() > 1)
                .then(|| level(&below.iter().map(|node| node.keys[KEYS - 1]).collect::<Vec<_>>()))
        });
        Ok(Self { levels: levels.collect(), len: keys.len() })
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// How many keys are less than `query`.
    pub fn rank(&self, query: u64) -> usize {
        if self.is_empty() || query > self.key(self.len - 1) {
            return self.len;
        }
        self.levels.iter().rev().fold(0, |node, level| node * KEYS + level[node].rank(query))
    }

    /// The greatest key that is at most `query`.
    pub fn predecessor(&self, query: u64) -> Option<u64> {
        let at_most = query.checked_add(1).map_or(self.len, |next| self.rank(next));
        at_most.checked_sub(1).map(|rank| self.key(rank))
    }

    /// The least key that is at least `query`.
    pub fn successor(&self, query: u64) -> Option<u64> {
        let rank = self.rank(query);
        (rank < self.len).then(|| self.key(rank))
    }

    fn key(&self, rank: usize) -> u64 {
        self.levels[0][rank / KEYS].keys[rank % KEYS]
    }
}

#[derive(Clone, Debug)]
struct Node {
    /// A short node repeats its last key.
    keys: [u64; KEYS],
    sketcher: Sketcher,
    /// One field for each key: the sentinel, then the key's sketch.
    sketches: u64,
}

impl Node {
    fn new(keys: &[u64]) -> Self {
        let keys: [u64; KEYS] = std::array::from_fn(|i| keys[i.min(keys.len() - 1)]);
        let sketcher = Sketcher::new(important_bits(&keys));
        let fields = keys.iter().rev().fold(0, |word, &key| word << FIELD | sketcher.sketch(key));
        Self { keys, sketcher, sketches: fields | FIELD_ONES << (FIELD - 1) }
    }

    /// How many sketches are less than `sketch`, by one subtraction: a sentinel survives exactly
    /// where its field is not less, and a multiplication adds up the survivors.
    fn sketch_rank(&self, sketch: u64) -> usize {
        let survivors = (self.sketches - sketch * FIELD_ONES) >> (FIELD - 1) & FIELD_ONES;
        KEYS - (survivors.wrapping_mul(FIELD_ONES) >> (u64::BITS - FIELD)) as usize
    }

    fn rank(&self, query: u64) -> usize {
        let near = self.sketch_rank(self.sketcher.sketch(query));
        let (left, right) = (self.keys[near.saturating_sub(1)], self.keys[near.min(KEYS - 1)]);
        let difference = (query ^ left).min(query ^ right);
        if difference == 0 {
            return near;
        }
        // The query and its closest key share a prefix y and part at this bit.
        let bit = 1 << most_significant_bit(difference);
        if query & bit != 0 {
            self.sketch_rank(self.sketcher.sketch(query & !bit | (bit - 1)) + 1) // at most y011..1
        } else {
            self.sketch_rank(self.sketcher.sketch((query | bit) & !(bit - 1))) // below y100..0
        }
    }
}

/// Gathers a node's important bits, in order but with gaps, by one multiplication.
#[derive(Clone, Debug)]
struct Sketcher {
    important: u64,
    multiplier: u128,
    /// Where the important bits land, counted from [`SKETCH_START`].
    landed: u64,
}

impl Sketcher {
    /// For each important bit `b_i` in turn, picks the least shift `m_i` that lands it above the one
    /// before and keeps all sums `b_j + m_i` distinct, so that the product has no carries.
    fn new(important: u64) -> Self {
        let mut sketcher = Self { important, multiplier: 0, landed: 0 };
        let (mut taken, mut target) = (0u128, SKETCH_START);
        for bit in (0..u64::BITS).filter(|bit| important >> bit & 1 == 1) {
            while u128::from(important) << (target - bit) & taken != 0 {
                target += 1;
            }
            taken |= u128::from(important) << (target - bit);
            sketcher.multiplier |= 1 << (target - bit);
            sketcher.landed |= 1 << (target - SKETCH_START);
            target += 1;
        }
        sketcher
    }

    fn sketch(&self, key: u64) -> u64 {
        (u128::from(key & self.important).wrapping_mul(self.multiplier) >> SKETCH_START) as u64
            & self.landed
    }
}

/// The index of the top set bit of a non-zero `word`, in constant time.
fn most_significant_bit(word: u64) -> u32 {
    let tops = BYTE_ONES << 7;
    // Subtracting a byte's low seven bits from 0x80 clears its top bit unless they are all zero.
    let occupied = (word | !(tops - (word & !tops))) & tops;
    let flags = (occupied >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let cluster = top_bit_of_byte(flags);
    8 * cluster + top_bit_of_byte(word >> (8 * cluster) & 0xff)
}

/// The index of the top set bit of a non-zero byte: how many of 2, 4, .., 128 it reaches, by
/// parallel comparison in seven fields of nine bits.
fn top_bit_of_byte(byte: u64) -> u32 {
    const ONES: u64 = 0x0040_2010_0804_0201;
    const POWERS: u64 = 0x2008_0200_8020_0802;
    let reached = (((byte * ONES) | ONES << 8) - POWERS) >> 8 & ONES;
    (reached.wrapping_mul(ONES) >> 54 & 0x1ff) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn most_significant_bit_matches_the_instruction() {
        let mut rng = fastrand::Rng::with_seed(2);
        for top in 0..64 {
            for low in [0, u64::MAX].into_iter().chain((0..200).map(|_| rng.u64(..))) {
                assert_eq!(most_significant_bit((low | 1 << 63) >> (63 - top)), top);
            }
        }
    }

    /// A node has at most three important bits, so this covers every multiplier there is.
    #[test]
    fn every_sketch_fits_its_field_and_keeps_order() {
        for (a, b, c) in
            (0..64).flat_map(|a| (0..=a).flat_map(move |b| (0..=b).map(move |c| (a, b, c))))
        {
            let important: u64 = 1 << a | 1 << b | 1 << c;
            let sketcher = Sketcher::new(important);
            assert!(sketcher.landed + 1 < 1 << (FIELD - 1));
            let mut subset = 0;
            while subset != important {
                let next = (subset | !important).wrapping_add(1) & important;
                assert!(sketcher.sketch(subset | !important) < sketcher.sketch(next));
                subset = next;
            }
        }
    }
}
