//! The parsers, on valid files that the input alters and whose checksums are then repaired.

use std::sync::LazyLock;

use crate::simulation::specimen::Specimen;
use crate::support::draw;
use crate::{pieces, rng_for};

type Words = LazyLock<Specimen<u64, u32, i64>>;

static WORDS: Words = LazyLock::new(|| Specimen::new(draw::words, 200, 1));
static TWO_PAGES: Words = LazyLock::new(|| Specimen::new(draw::words, 7000, 1));
static STRINGS: LazyLock<Specimen<String, u16, i16>> =
    LazyLock::new(|| Specimen::new(draw::strings, 400, 1));

/// The first byte picks an index, and the rest is edits to its segments and deletions files.
pub fn segment(input: &[u8]) {
    let Some((kind, edits)) = input.split_first() else { return };
    let (edits, rng) = (pieces(edits, 12), &mut rng_for(input));
    match kind % 16 {
        0..7 => WORDS.examine(WORDS.forge_data(&edits), rng),
        7..15 => STRINGS.examine(STRINGS.forge_data(&edits), rng),
        _ => TWO_PAGES.examine(TWO_PAGES.forge_data(&edits), rng),
    };
}

/// The input is edits to the manifest.
pub fn manifest(input: &[u8]) {
    WORDS.examine(WORDS.forge_manifest(&pieces(input, 64)), &mut rng_for(input));
}
