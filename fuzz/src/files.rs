//! The parsers, on valid files that the input alters and whose checksums are then repaired.

use std::sync::LazyLock;

use crate::simulation::released;
use crate::simulation::specimen::Specimen;
use crate::support::draw;
use crate::{pieces, rng_for};

type Words = LazyLock<Specimen<u64, u32, i64>>;

static WORDS: Words = LazyLock::new(|| Specimen::new(draw::words, 200, 1));
static MANY_WORDS: Words = LazyLock::new(|| Specimen::new(draw::words, 7000, 1));
static STRINGS: LazyLock<Specimen<String, u16, i16>> =
    LazyLock::new(|| Specimen::new(draw::strings, 400, 1));

static OLD_WORDS: LazyLock<Specimen<u64, u32, i16>> = LazyLock::new(released::words);
static OLD_STRINGS: LazyLock<Specimen<String, String, u8>> = LazyLock::new(released::strings);

/// The first byte picks an index, and the rest is edits to its segments and deletions files.
pub fn segment(input: &[u8]) {
    let Some((kind, edits)) = input.split_first() else { return };
    let (edits, rng) = (pieces(edits, 12), &mut rng_for(input));
    match kind % 16 {
        0..6 => WORDS.examine(WORDS.forge_data(&edits), rng),
        6..12 => STRINGS.examine(STRINGS.forge_data(&edits), rng),
        12..14 => OLD_STRINGS.examine(OLD_STRINGS.forge_data(&edits), rng),
        14 => OLD_WORDS.examine(OLD_WORDS.forge_data(&edits), rng),
        _ => MANY_WORDS.examine(MANY_WORDS.forge_data(&edits), rng),
    };
}

/// The first byte picks a format, and the rest is edits to the manifest.
pub fn manifest(input: &[u8]) {
    let Some((kind, edits)) = input.split_first() else { return };
    let (edits, rng) = (pieces(edits, 64), &mut rng_for(input));
    match kind % 4 {
        0 => OLD_STRINGS.examine(OLD_STRINGS.forge_manifest(&edits), rng),
        _ => WORDS.examine(WORDS.forge_manifest(&edits), rng),
    };
}
