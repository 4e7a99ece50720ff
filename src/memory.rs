//! Cache lines, little-endian loads, and memory laid out for searching.

use bytes::Bytes;
use memmap2::MmapMut;
use zerocopy::FromBytes;

/// Bytes in a cache line, the unit that every stored structure is aligned to.
pub(crate) const LINE: usize = 64;

/// One cache line.
pub(crate) type Line = [u8; LINE];

/// Bytes in a huge page.
pub(crate) const HUGE_PAGE: usize = 2 << 20;

/// The whole lines of `bytes`.
#[inline(always)]
pub(crate) fn lines(bytes: &[u8]) -> &[Line] {
    bytes.as_chunks().0
}

/// The `N` bytes at offset `at`, if they are all there.
#[inline(always)]
pub(crate) fn array_at<const N: usize>(bytes: &[u8], at: usize) -> Option<&[u8; N]> {
    bytes.get(at..at.wrapping_add(N))?.first_chunk()
}

/// The little-endian word at offset `at`, or 0 past the end.
#[inline(always)]
pub(crate) fn word_at(bytes: &[u8], at: usize) -> u64 {
    array_at(bytes, at).map_or(0, |word| u64::from_le_bytes(*word))
}

/// The little-endian 32 bits at offset `at`, or 0 past the end.
#[inline(always)]
pub(crate) fn half_word_at(bytes: &[u8], at: usize) -> u32 {
    array_at(bytes, at).map_or(0, |half| u32::from_le_bytes(*half))
}

/// The `T` whose bytes start at offset `at`, or its default if they are not all there.
#[inline(always)]
pub(crate) fn read_at<T: FromBytes + Default>(bytes: &[u8], at: usize) -> T {
    let own = bytes.get(at..at.wrapping_add(size_of::<T>()));
    own.and_then(|own| T::read_from_bytes(own).ok()).unwrap_or_default()
}

/// How many bytes `a` and `b` start with in common.
#[inline]
pub(crate) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let len = a.len().min(b.len());
    let Some(last) = len.checked_sub(8) else {
        return a.iter().zip(b).take_while(|(a, b)| a == b).count();
    };
    // The last word overlaps the one before, so no loop over single bytes is left.
    let mut at = 0;
    loop {
        let difference = word_at(a, at) ^ word_at(b, at);
        if difference != 0 || at == last {
            return at + difference.trailing_zeros() as usize / 8;
        }
        at = last.min(at + 8);
    }
}

/// The indexes of the set bits of `word`, from the lowest.
#[inline(always)]
pub(crate) fn set_bits(word: u64) -> SetBits {
    SetBits(word)
}

pub(crate) struct SetBits(u64);

impl Iterator for SetBits {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let lowest = (self.0 != 0).then_some(self.0.trailing_zeros() as usize)?;
        self.0 &= self.0 - 1;
        Some(lowest)
    }
}

/// A stable sort for a list that is short, or nearly in order. The standard one is some 5 kB of code to
/// compile for each type and key.
pub(crate) fn insertion_sort<T, K: PartialOrd>(items: &mut [T], key: impl Fn(&T) -> K) {
    for end in 1..items.len() {
        let mut at = end;
        while at > 0 && key(&items[at]) < key(&items[at - 1]) {
            items.swap(at, at - 1);
            at -= 1;
        }
    }
}

/// Appends `words` in little-endian order.
pub(crate) fn put_words(out: &mut Vec<u8>, words: impl IntoIterator<Item = u64>) {
    out.extend(words.into_iter().flat_map(u64::to_le_bytes));
}

/// Appends zeros up to the next line boundary.
pub(crate) fn pad_to_line(out: &mut Vec<u8>) {
    out.resize(out.len().next_multiple_of(LINE), 0);
}

/// Freezes `bytes` at a line boundary, on huge pages if they are many and the system has them.
pub(crate) fn freeze(mut bytes: Vec<u8>) -> Bytes {
    let len = bytes.len();
    if len >= HUGE_PAGE / 2
        && let Ok(mut map) = MmapMut::map_anon(len.next_multiple_of(HUGE_PAGE))
    {
        // Only advice: without huge pages the reads are slower, not wrong.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        map[..len].copy_from_slice(&bytes);
        return Bytes::from_owner(map).slice(..len);
    }
    bytes.reserve_exact(LINE);
    let gap = bytes.as_ptr().addr().wrapping_neg() % LINE;
    bytes.resize(len + gap, 0);
    bytes.copy_within(..len, gap);
    let mut frozen = Bytes::from(bytes);
    bytes::Buf::advance(&mut frozen, gap);
    frozen
}
