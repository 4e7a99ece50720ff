//! Strings and byte strings: the bytes 0 and 1 become `1 1` and `1 2`, and a 0 ends the key.
//!
//! A string in a tuple needs an end that sorts before any byte that could follow, so that "a" comes
//! before "ab" whatever the next part is. 0 is that end, and the escape keeps it out of the text.

use memchr::memchr2;

use super::utf8::{is_plain, plain_text};
use super::{Codec, Input, Key, KeyType, Sink};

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
    if is_plain(bytes) {
        out.put(bytes);
    } else {
        write_start(bytes, out);
    }
    out.put(&[END]);
}

/// Takes a string off `input` if it is stored as it is, which most are.
#[inline(always)]
fn take_text<'a>(input: &mut Input<'a>) -> Option<&'a str> {
    // Unless it is in a tuple, it is all of the input.
    if let (0, [plain @ .., END]) = (input.flip, input.rest)
        && let Some(text) = plain_text(plain)
    {
        input.rest = &[];
        return Some(text);
    }
    take_leading_text(input)
}

fn take_leading_text<'a>(input: &mut Input<'a>) -> Option<&'a str> {
    let (plain, rest) = split_plain(input)?;
    plain_text(plain).inspect(|_| input.rest = rest)
}

/// [`take_text`] for bytes.
#[inline]
fn take_bytes<'a>(input: &mut Input<'a>) -> Option<&'a [u8]> {
    let (plain, rest) = split_plain(input)?;
    input.rest = rest;
    Some(plain)
}

/// The key that `input` starts with, unless it is escaped or complemented, and what follows it.
#[inline]
fn split_plain<'a>(input: &Input<'a>) -> Option<(&'a [u8], &'a [u8])> {
    match input.rest.split_at(special(input.rest, 0)?) {
        (plain, [END, rest @ ..]) if input.flip == 0 => Some((plain, rest)),
        _ => None,
    }
}

/// Appends a key that is escaped or complemented.
fn unescape(input: &mut Input<'_>, out: &mut Vec<u8>) -> Option<()> {
    let flip = input.flip;
    loop {
        let (plain, rest) = input.rest.split_at(special(input.rest, flip)?);
        out.extend(plain.iter().map(|byte| byte ^ flip));
        input.rest = rest;
        if input.take()? == [END] {
            return Some(());
        }
        let [escaped @ (1 | 2)] = input.take()? else { return None };
        out.push(escaped - 1);
    }
}

/// [`unescape`] for a string, into the room that `old` has.
fn unescape_text(input: &mut Input<'_>, old: String) -> Option<String> {
    let mut bytes = old.into_bytes();
    bytes.clear();
    unescape(input, &mut bytes)?;
    String::from_utf8(bytes).ok()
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
    fn read_key(input: &mut Input<'_>) -> Option<Self> {
        if let Some(plain) = take_bytes(input) {
            return Some(plain.to_vec());
        }
        let mut bytes = Vec::new();
        unescape(input, &mut bytes).map(|()| bytes)
    }

    #[inline]
    fn reread_key(&mut self, input: &mut Input<'_>) -> Option<()> {
        self.clear();
        match take_bytes(input) {
            Some(plain) => self.extend_from_slice(plain),
            None => unescape(input, self)?,
        }
        Some(())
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

    #[inline(always)]
    fn read_key(input: &mut Input<'_>) -> Option<Self> {
        match take_text(input) {
            Some(text) => Some(text.to_owned()),
            None => unescape_text(input, Self::new()),
        }
    }

    #[inline(always)]
    fn reread_key(&mut self, input: &mut Input<'_>) -> Option<()> {
        match take_text(input) {
            Some(text) => {
                self.clear();
                self.push_str(text);
            }
            None => *self = unescape_text(input, std::mem::take(self))?,
        }
        Some(())
    }
}
