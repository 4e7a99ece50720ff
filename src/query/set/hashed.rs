//! Finding ids in a list when they come in no order.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::List;
use crate::key::Part;
use crate::memory::set_bits;
use crate::segment::{LEAF, LeafIds};

/// With this many bits of the screen for each id, at most an eighth of the others get past it.
const BITS_AN_ID: usize = 8;

/// The places of a list's ids by their hashes. Its methods take the list that it was made from.
#[derive(Clone)]
pub(super) struct Hashed {
    hasher: DefaultHashBuilder,
    places: HashTable<usize>,
    /// A bit for each hash that the list has. Most ids that are looked up are absent, and this turns
    /// them away with no branch. Its length is a power of two.
    screen: Vec<u64>,
}

impl Hashed {
    pub(super) fn new(list: &List) -> Self {
        let words = (list.len() * BITS_AN_ID / 64).max(64).next_power_of_two();
        let (hasher, mut screen) = (DefaultHashBuilder::default(), vec![0; words]);
        let mut places = HashTable::with_capacity(list.len());
        let hash_at = |&place: &usize| hash(&hasher, list.get(place));
        for place in 0..list.len() {
            let hash = hash_at(&place);
            let (word, bit) = screen_bit(hash, words);
            screen[word] |= 1 << bit;
            places.insert_unique(hash, place, hash_at);
        }
        Self { hasher, places, screen }
    }

    pub(super) fn place_of(&self, list: &List, id: Part<'_>) -> Option<usize> {
        self.find(list, hash(&self.hasher, id), id)
    }

    /// Shows `visit` the index in `leaf` and the place in `list` of each id that both have.
    #[inline(always)]
    pub(super) fn each_shared(
        &self,
        list: &List,
        leaf: LeafIds<'_>,
        mut visit: impl FnMut(usize, usize),
    ) {
        let (hashes, likely) = self.screen(list, leaf);
        for index in set_bits(likely) {
            if let Some(place) = self.find(list, hashes[index % LEAF], leaf.id(index)) {
                visit(index, place);
            }
        }
    }

    /// The hash of each id of `leaf`, and a bit for each that gets past the screen.
    #[inline(never)]
    fn screen(&self, list: &List, leaf: LeafIds<'_>) -> ([u64; LEAF], u64) {
        let mut hashes = [0; LEAF];
        if list.is_long() {
            for index in set_bits(leaf.bits.into()) {
                hashes[index % LEAF] = self.hasher.hash_one(leaf.id(index).bytes);
            }
        } else {
            let ids = leaf.ids();
            hashes = std::array::from_fn(|index| self.hasher.hash_one(ids.get(index)));
        }
        let mut likely = 0;
        for (index, &hash) in hashes.iter().enumerate() {
            let (word, bit) = screen_bit(hash, self.screen.len());
            likely |= (self.screen[word] >> bit & 1) << index;
        }
        (hashes, likely & u64::from(leaf.bits))
    }

    #[inline]
    fn find(&self, list: &List, hash: u64, id: Part<'_>) -> Option<usize> {
        self.places.find(hash, |&place| list.get(place) == id).copied()
    }
}

/// The word and the bit for a hash, from bits of it that the table makes least use of.
#[inline(always)]
fn screen_bit(hash: u64, words: usize) -> (usize, u64) {
    ((hash >> 26) as usize & (words - 1), hash >> 20 & 63)
}

#[inline(always)]
fn hash(hasher: &DefaultHashBuilder, id: Part<'_>) -> u64 {
    if id.bytes.is_empty() { hasher.hash_one(id.word) } else { hasher.hash_one(id.bytes) }
}
