//! Writing a segment on its own.

use std::fmt;
use std::io::Write;
use std::marker::PhantomData;

use super::{Entry, Types};
use crate::error::Result;
use crate::fusion::Cpu;
use crate::key::{Encoded, Key, Schema, Value, Width, to_word};
use crate::segment::{Builder, RawEntry};

/// Writes a [`Segment`](crate::Segment) from entries in ascending order.
///
/// It buffers its own output. For the trees it keeps about 2 bytes of each entry in memory, and the
/// start of one key in 32 if keys are longer than a word.
pub struct SegmentBuilder<K, P, V, W> {
    builder: Builder<W>,
    types: Types<K, P, V>,
}

impl<K: Key, P: Key, V: Value, W: Write> SegmentBuilder<K, P, V, W> {
    /// Starts a segment at the present position of `writer`.
    pub fn new(writer: W) -> Self {
        let () = Width::<V>::FITS;
        Self {
            builder: Builder::new(Cpu::detect(), writer, Entry::<K, P, V>::SHAPE),
            types: PhantomData,
        }
    }

    /// Adds an entry.
    ///
    /// # Errors
    ///
    /// An entry that is [too large](crate::ErrorKind::TooLarge), or whose `(key, id)`
    /// [does not follow](crate::ErrorKind::InvalidInput) the one before, is left out, and the builder
    /// can go on. After a failed write it cannot.
    pub fn push(&mut self, key: &K, id: &P, value: &V) -> Result<()> {
        let (key, id) = (Encoded::storable(key)?, Encoded::storable(id)?);
        self.builder.push(RawEntry { key: key.part(), id: id.part(), value: to_word(value) })
    }

    /// Writes the trees, flushes the writer and returns it. Syncing is up to you.
    pub fn finish(self) -> Result<W> {
        let () = Width::<V>::FITS;
        self.builder.finish(&Schema::of::<K, P, V>().to_string())
    }
}

impl<K, P, V, W> fmt::Debug for SegmentBuilder<K, P, V, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SegmentBuilder").finish_non_exhaustive()
    }
}
