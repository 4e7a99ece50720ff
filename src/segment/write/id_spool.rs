//! The ids of a segment in the order of their positions, kept until its column can be written.

use std::ops::Range;

use bytes::Bytes;
use zerocopy::{FromBytes, IntoBytes};

use crate::column::{Number, Numbers};
use crate::error::{Error, Result};

/// This many are kept in memory, which takes 16 MiB.
const PIECE: usize = if cfg!(test) { 1 << 10 } else { 1 << 22 };

/// Writes bytes to a scratch file, and maps that.
pub(crate) type Spill<'a> = &'a dyn Fn(&[u8]) -> Result<Bytes>;

pub(crate) struct IdSpool<'a> {
    /// Whether the ids are numbers of a roster.
    pub(crate) is_numbered: bool,
    /// Without one, all stay in memory.
    spill: Option<Spill<'a>>,
    /// Each has [`PIECE`] ids.
    spilled: Vec<Bytes>,
    last: Vec<Number>,
}

impl<'a> IdSpool<'a> {
    pub(crate) fn new(is_numbered: bool, spill: Option<Spill<'a>>) -> Self {
        Self { is_numbered, spill, spilled: Vec::new(), last: Vec::new() }
    }

    #[inline]
    pub(crate) fn push(&mut self, id: u64) -> Result<()> {
        self.last.push(Number::new(id as u32));
        if self.last.len() == PIECE { self.spill() } else { Ok(()) }
    }

    #[cold]
    fn spill(&mut self) -> Result<()> {
        let Some(spill) = self.spill else { return Ok(()) };
        let bytes = spill(self.last.as_bytes())?;
        if bytes != self.last.as_bytes() {
            return Err(Error::damaged("a scratch file does not hold what was written to it"));
        }
        self.spilled.push(bytes);
        self.last.clear();
        Ok(())
    }
}

impl Numbers for IdSpool<'_> {
    fn len(&self) -> usize {
        self.spilled.len() * PIECE + self.last.len()
    }

    fn read(&self, positions: Range<usize>, visit: &mut dyn FnMut(usize, &[Number])) -> Result<()> {
        let spilled =
            self.spilled.iter().map(|bytes| <[Number]>::ref_from_bytes(bytes).unwrap_or_default());
        for (index, piece) in spilled.chain([&self.last[..]]).enumerate() {
            let [start, end] = [positions.start, positions.end]
                .map(|position| position.saturating_sub(index * PIECE).min(piece.len()));
            visit(index * PIECE + start, &piece[start..end]);
        }
        Ok(())
    }
}
