//! Random entries that collide often and reach the extremes.

use std::cmp::Reverse;

use fastrand::Rng;

/// Small, extreme, clustered and uniform words.
pub fn word(rng: &mut Rng) -> u64 {
    match rng.u8(..6) {
        0 => rng.u64(..40),
        1 => u64::MAX - rng.u64(..40),
        2 => (1 << 63) - 20 + rng.u64(..40),
        3 => (rng.u64(..4) << 60) + (rng.u64(..4) << 35) + rng.u64(..8),
        4 => rng.u64(..) >> rng.u32(..64),
        _ => rng.u64(..),
    }
}

/// Strings that share long prefixes, are prefixes of each other, and hold the bytes that need escapes.
pub fn text(rng: &mut Rng) -> String {
    let stems = [
        "",
        "k",
        "https://example.org/a/",
        "https://example.org/b/long/shared/path/",
        "\0\0\0\0\0\0\0\0\0",
    ];
    let mut text = stems[rng.usize(..stems.len())].to_owned();
    for _ in 0..rng.u8(..4) {
        text += ["\0", "\u{1}", "a", "b", "é", "\u{10ffff}", "12345678"][rng.usize(..7)];
    }
    text
}

pub fn words(rng: &mut Rng) -> (u64, u32, i64) {
    let value = if rng.u8(..8) == 0 { (word(rng) ^ 1 << 63) as i64 } else { rng.i64(-300..300) };
    (word(rng), rng.u32(..3), value)
}

pub fn few_keys(rng: &mut Rng) -> (i8, u64, u8) {
    (rng.i8(-2..3), word(rng), rng.u8(..))
}

pub fn strings(rng: &mut Rng) -> (String, u16, i16) {
    (text(rng), rng.u16(..8), rng.i16(..))
}

pub type Tuple = (Option<bool>, Reverse<String>, i32);

pub fn tuples(rng: &mut Rng) -> (Tuple, Vec<u8>, ()) {
    let flag = [None, Some(false), Some(true)][rng.usize(..3)];
    ((flag, Reverse(text(rng)), rng.i32(-1..2)), vec![0xff; rng.usize(..3)], ())
}

pub fn wide_words(rng: &mut Rng) -> (u128, u8, Reverse<u32>) {
    (
        u128::from(word(rng)) << 64 | u128::from(word(rng) & 0xff00_0000_0000_0003),
        0,
        Reverse(rng.u32(..)),
    )
}

pub fn long_ids(rng: &mut Rng) -> (u16, String, bool) {
    (rng.u16(..200), text(rng), rng.u8(..50) == 0)
}
