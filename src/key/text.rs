//! Strings and byte strings: the bytes 0 and 1 become `1 1` and `1 2`, and a 0 ends the key.

use memchr::memchr2;

use super::{Codec, Key, KeyType, Sink, Source};

const END: u8 = 0;
const ESCAPE: u8 = 1;

/// The offset of the first [`END`] or [`ESCAPE`] in `bytes`, which have been XORed with `flip`.
#[inline(always)]
fn special(bytes: &[u8], flip: u8) -> Option<usize> {
    if bytes.len() > 16 {
        return memchr2(END ^ flip, ESCAPE ^ flip, bytes);
    }
    // Short keys are tested as two overlapping words, with no loop to mispredict.
    let first = |word: &[u8; 8]| {
        const ONES: u64 = u64::MAX / 0xff;
        let word = u64::from_le_bytes(*word) ^ (ONES * u64::from(flip));
        let flags = word.wrapping_sub(2 * ONES) & !word & ONES << 7;
        (flags != 0).then(|| flags.trailing_zeros() as usize / 8)
    };
    match (bytes.first_chunk(), bytes.last_chunk()) {
        (Some(start), Some(end)) => first(start).or_else(|| Some(first(end)? + bytes.len() - 8)),
        _ => bytes.iter().position(|byte| byte ^ flip <= ESCAPE),
    }
}

/// Writes what every key that starts with `bytes` starts with.
#[inline]
pub(super) fn write_start(mut bytes: &[u8], out: &mut impl Sink) {
    while let Some(at) = special(bytes, 0) {
        out.put(&bytes[..at]);
        out.put(&[ESCAPE, bytes[at] + 1]);
        bytes = &bytes[at + 1..];
    }
    out.put(bytes);
}

#[inline]
pub(super) fn write(bytes: &[u8], out: &mut impl Sink) {
    write_start(bytes, out);
    out.put(&[END]);
}

impl Key for Vec<u8> {}

impl Codec for Vec<u8> {
    const KEY_WIDTH: Option<usize> = None;

    fn key_type() -> KeyType {
        KeyType::Bytes
    }

    #[inline]
    fn write_key(&self, out: &mut impl Sink) {
        write(self, out);
    }

    #[inline]
    fn read_key(input: &mut Source<'_>) -> Option<Self> {
        // Most keys hold no escape, and are one copy.
        if input.flip == 0
            && let (plain, [END, rest @ ..]) = input.rest.split_at(special(input.rest, 0)?)
        {
            input.rest = rest;
            return Some(plain.to_vec());
        }
        let mut bytes = Vec::new();
        bytes.reread_key(input).map(|()| bytes)
    }

    #[inline]
    fn reread_key(&mut self, input: &mut Source<'_>) -> Option<()> {
        self.clear();
        let flip = input.flip;
        loop {
            let (plain, rest) = input.rest.split_at(special(input.rest, flip)?);
            self.extend(plain.iter().map(|byte| byte ^ flip));
            input.rest = rest;
            if input.take()? == [END] {
                return Some(());
            }
            let [escaped @ (1 | 2)] = input.take()? else { return None };
            self.push(escaped - 1);
        }
    }
}

impl Key for String {}

impl Codec for String {
    const KEY_WIDTH: Option<usize> = None;

    fn key_type() -> KeyType {
        KeyType::String
    }

    #[inline]
    fn write_key(&self, out: &mut impl Sink) {
        write(self.as_bytes(), out);
    }

    #[inline]
    fn read_key(input: &mut Source<'_>) -> Option<Self> {
        String::from_utf8(Vec::read_key(input)?).ok()
    }

    #[inline]
    fn reread_key(&mut self, input: &mut Source<'_>) -> Option<()> {
        let mut bytes = std::mem::take(self).into_bytes();
        bytes.reread_key(input)?;
        *self = String::from_utf8(bytes).ok()?;
        Some(())
    }
}
