//! How a type is written to and read from its encoding.
//!
//! The items are `pub` only because [`Key`](super::Key) names them. No path outside reaches them.

use super::KeyType;

/// The encoding of a key type.
#[diagnostic::on_unimplemented(message = "`{Self}` cannot be the key or id of an index entry")]
pub trait Codec: Sized {
    /// The size of the encoding, if it is the same for all values.
    const KEY_WIDTH: Option<usize>;

    /// Whether a value can lie outside the range that its own crate documents, and so be impossible
    /// to make again from its encoding. `TimeDelta::MAX * 2` is one.
    const MAY_NOT_DECODE: bool = false;

    fn key_type() -> KeyType;

    /// Adds a spelling for each type in this one that has its own.
    fn spellings(_all: &mut Vec<Spelling>) {}

    fn write_key(&self, out: &mut impl Sink);

    /// `None` if the input does not start with an encoding.
    fn read_key(input: &mut Input<'_>) -> Option<Self>;

    /// Like `read_key`, but reuses what `self` has allocated.
    #[inline]
    fn reread_key(&mut self, input: &mut Input<'_>) -> Option<()> {
        *self = Self::read_key(input)?;
        Some(())
    }
}

/// The name of a [custom](KeyType::Custom) type, and a function from text to its encoding.
pub(crate) type Spelling = (&'static str, fn(&str) -> Option<Vec<u8>>);

/// The encoding of `key`, whatever its width.
pub(super) fn encoding(key: &impl Codec) -> Vec<u8> {
    let mut bytes = smallvec::SmallVec::<[u8; 96]>::new();
    key.write_key(&mut bytes);
    bytes.into_vec()
}

/// Where an encoding goes.
pub trait Sink {
    fn put(&mut self, bytes: &[u8]);
}

/// Complements what passes through it, which reverses the order.
pub(super) struct Complement<'a, S>(pub(super) &'a mut S);

impl<S: Sink> Sink for Complement<'_, S> {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|byte| self.0.put(&[!byte]));
    }
}

/// The unread rest of an encoding.
#[derive(Debug)]
pub struct Input<'a> {
    pub(super) rest: &'a [u8],
    /// XORed into every byte: 0xff inside a descending key, otherwise 0.
    pub(super) flip: u8,
}

impl<'a> Input<'a> {
    #[inline(always)]
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, flip: 0 }
    }

    #[inline(always)]
    pub(super) fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (bytes, rest) = self.rest.split_first_chunk::<N>()?;
        self.rest = rest;
        Some(if self.flip == 0 { *bytes } else { bytes.map(|byte| !byte) })
    }

    /// Skips `len` bytes of padding, which must be zeros.
    #[inline]
    pub(crate) fn padding(&mut self, len: usize) -> Option<()> {
        (0..len).all(|_| self.take() == Some([0])).then_some(())
    }

    /// Runs `read` on a descending part.
    #[inline(always)]
    pub(crate) fn reversed<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        self.flip = !self.flip;
        let result = read(self);
        self.flip = !self.flip;
        result
    }
}
