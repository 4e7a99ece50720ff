//! Strings and byte strings: the bytes 0 and 1 become `1 1` and `1 2`, and a 0 ends the key.

use memchr::memchr2;

use super::{Codec, Key, KeyType, Sink, Source};

const END: u8 = 0;
const ESCAPE: u8 = 1;

/// Writes what every key that starts with `bytes` starts with.
#[inline]
pub(super) fn write_start(mut bytes: &[u8], out: &mut impl Sink) {
    while let Some(at) = memchr2(END, ESCAPE, bytes) {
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
        let mut bytes = Vec::new();
        bytes.reread_key(input).map(|()| bytes)
    }

    #[inline]
    fn reread_key(&mut self, input: &mut Source<'_>) -> Option<()> {
        self.clear();
        let flip = input.flip;
        loop {
            let (plain, rest) =
                input.rest.split_at(memchr2(END ^ flip, ESCAPE ^ flip, input.rest)?);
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
