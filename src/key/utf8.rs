//! Recognises the usual encoded string, which has no escape, many bytes at a time.
//!
//! A scan decodes a short string for each entry, and the standard library's check of UTF-8 is built for
//! long texts. With this, a scan of 1,000 e-mail addresses is 1.5 times as fast by iterator, and 1.8 to 2.0
//! times by callback. The benchmark's section `long` has those rows.
#![allow(unsafe_code)]

/// A text up to this long fits one cache line.
const SHORT: usize = 64;

/// The lowest bit of each byte.
const ONES: u64 = u64::MAX / 0xff;

/// What a text holds besides the bytes from 2 to 127.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Ascii,
    /// Bytes above 127.
    Wide,
    /// A 0 or a 1, which end or escape.
    Special,
}

#[inline(always)]
fn kind(bytes: &[u8]) -> Kind {
    #[cfg(target_arch = "x86_64")]
    if (8..=SHORT).contains(&bytes.len()) {
        return short_kind(bytes);
    }
    // The top bit of each byte is what counts. The last word overlaps the one before.
    let (mut low, mut high) = (0, 0);
    let mut take = |word: u64| {
        low |= word.wrapping_sub(2 * ONES) & !word;
        high |= word;
    };
    match bytes.last_chunk() {
        None => bytes.iter().for_each(|&byte| take(u64::from(byte) * ONES)),
        Some(last) => bytes
            .as_chunks()
            .0
            .iter()
            .chain([last])
            .for_each(|&word| take(u64::from_le_bytes(word))),
    }
    match (low & ONES << 7, high & ONES << 7) {
        (0, 0) => Kind::Ascii,
        (0, _) => Kind::Wide,
        _ => Kind::Special,
    }
}

/// [`kind`] for 8 to 64 bytes, as four chunks that may overlap: a loop's end would predict badly.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn short_kind(bytes: &[u8]) -> Kind {
    use std::arch::x86_64::*;

    let word =
        |index: usize| crate::memory::word_at(bytes, (bytes.len() - 8).min(8 * index)) as i64;
    // SAFETY: SSE2 is part of x86-64, and the unaligned loads read the 16 bytes of a chunk.
    unsafe {
        let [a, b, c, d] = match bytes.last_chunk::<16>() {
            None => [_mm_set_epi64x(word(0), word(1)); 4],
            Some(last) => {
                let chunk =
                    |at: usize| bytes[at.min(bytes.len() - 16)..].first_chunk().unwrap_or(last);
                let load = |chunk: &[u8; 16]| _mm_loadu_si128(chunk.as_ptr().cast());
                [load(chunk(0)), load(chunk(16)), load(chunk(32)), load(last)]
            }
        };
        let least = _mm_min_epu8(_mm_min_epu8(a, b), _mm_min_epu8(c, d));
        let any = _mm_or_si128(_mm_or_si128(a, b), _mm_or_si128(c, d));
        let special = _mm_cmpeq_epi8(_mm_min_epu8(least, _mm_set1_epi8(1)), least);
        match (_mm_movemask_epi8(special), _mm_movemask_epi8(any)) {
            (0, 0) => Kind::Ascii,
            (0, _) => Kind::Wide,
            _ => Kind::Special,
        }
    }
}

/// Whether `bytes` hold no 0 and no 1.
#[inline(always)]
pub(super) fn is_plain(bytes: &[u8]) -> bool {
    kind(bytes) != Kind::Special
}

/// `bytes` as text, if they are UTF-8 and [plain](is_plain).
#[inline(always)]
pub(super) fn plain_text(bytes: &[u8]) -> Option<&str> {
    match kind(bytes) {
        // SAFETY: every byte is below 128, and ASCII is UTF-8.
        Kind::Ascii => Some(unsafe { str::from_utf8_unchecked(bytes) }),
        Kind::Wide => wide_text(bytes),
        Kind::Special => None,
    }
}

fn wide_text(bytes: &[u8]) -> Option<&str> {
    // The vector check starts at this length, so a shorter text is padded for it.
    let mut padded = [0; SHORT];
    let Some(start) = padded.get_mut(..bytes.len()) else {
        return simdutf8::basic::from_utf8(bytes).ok();
    };
    start.copy_from_slice(bytes);
    simdutf8::basic::from_utf8(&padded).ok()?;
    // SAFETY: they are UTF-8 with zeros after them, and a zero never continues a character.
    Some(unsafe { str::from_utf8_unchecked(bytes) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_odd_byte_at_any_place_of_any_length_is_noticed() {
        let pieces: [&[u8]; 7] = [&[0], &[1], &[2], &[127], &[0x80], &[0xc3], "é".as_bytes()];
        for (len, piece) in (0..150).flat_map(|len| pieces.map(|piece| (len, piece))) {
            for at in 0..=len {
                let mut bytes = vec![b'a'; len];
                bytes.splice(at..at, piece.iter().copied());
                let plain = piece[0] > 1;
                assert_eq!(is_plain(&bytes), plain);
                assert_eq!(plain_text(&bytes), str::from_utf8(&bytes).ok().filter(|_| plain));
            }
        }
        assert_eq!(plain_text(&[]), Some(""));
    }
}
