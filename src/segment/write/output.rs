//! The builder's way out: buffers and writes.

use std::io::Write;

use crate::error::{Error, ErrorKind, Result};
use crate::memory::{HUGE_PAGE, pad_to_line};

/// Writes in whole multiples of a huge page, which lets the page cache map the file with huge pages.
pub(super) struct Output<W> {
    writer: W,
    /// What is not yet written. Append to it, then call [`drain`](Self::drain).
    pub(super) buffer: Vec<u8>,
    written: usize,
    failed: bool,
}

impl<W: Write> Output<W> {
    pub(super) fn new(writer: W) -> Self {
        Self { writer, buffer: Vec::with_capacity(2048), written: 0, failed: false }
    }

    /// The offset of the next byte.
    pub(super) fn offset(&self) -> usize {
        self.written + self.buffer.len()
    }

    /// Pads to a line boundary and returns the offset there.
    pub(super) fn align(&mut self) -> usize {
        pad_to_line(&mut self.buffer);
        self.offset()
    }

    /// Writes as many whole pieces as the buffer holds.
    pub(super) fn drain(&mut self) -> Result<()> {
        match self.buffer.len() / HUGE_PAGE {
            0 => Ok(()),
            pieces => self.write(pieces * HUGE_PAGE),
        }
    }

    /// Writes the rest.
    pub(super) fn finish(mut self) -> Result<W> {
        self.write(self.buffer.len())?;
        self.writer.flush().map_err(|error| Error::io("write the segment", error))?;
        Ok(self.writer)
    }

    /// Refuses to go on after a failed write, of which an unknown part took effect.
    #[inline(always)]
    pub(super) fn check(&self) -> Result<()> {
        if self.failed {
            return Err(Error::new(ErrorKind::Poisoned, "an earlier write of this segment failed"));
        }
        Ok(())
    }

    fn write(&mut self, len: usize) -> Result<()> {
        self.check()?;
        if let Err(error) = self.writer.write_all(&self.buffer[..len]) {
            self.failed = true;
            return Err(Error::io("write the segment", error));
        }
        self.buffer.drain(..len);
        self.written += len;
        Ok(())
    }
}
