//! Room for one long key, which is stored in pieces and has to be put together.

use std::ops::Deref;

const INLINE: usize = 128;

/// Not a `SmallVec`, which can only be filled from its start, and slowly.
pub(crate) struct KeyBuffer {
    len: usize,
    inline: [u8; INLINE],
    spilled: Vec<u8>,
}

impl KeyBuffer {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self { len: 0, inline: [0; INLINE], spilled: Vec::new() }
    }

    /// Becomes `len` arbitrary bytes, for the caller to overwrite.
    #[inline(always)]
    pub(super) fn reset(&mut self, len: usize) -> &mut [u8] {
        self.len = len;
        if len <= INLINE {
            return &mut self.inline[..len];
        }
        self.spilled.resize(len, 0);
        &mut self.spilled
    }
}

impl Default for KeyBuffer {
    #[inline(always)]
    fn default() -> Self {
        Self::new()
    }
}

impl Deref for KeyBuffer {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        self.inline.get(..self.len).unwrap_or(&self.spilled)
    }
}
