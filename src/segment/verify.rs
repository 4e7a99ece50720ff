//! The full check of a segment.

use std::io::{self, Write};

use super::{Builder, PAGE, RawSegment, checksums};
use crate::error::{ErrorKind, Result};

/// A writer that accepts only the bytes it holds.
struct Expect<'a>(&'a [u8]);

impl Write for Expect<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 = self.0.strip_prefix(bytes).ok_or(io::ErrorKind::InvalidData)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl RawSegment {
    /// Checks every checksum afresh, then that the segment is, byte for byte, what its entries build.
    /// `progress` is told how many more entries are done, now and then.
    pub(crate) fn verify(&self, progress: &mut dyn FnMut(usize)) -> Result<()> {
        for chunk in checksums::chunks(0..self.footer.table) {
            checksums::verify(&self.bytes, &self.footer, chunk)
                .map_err(|error| self.report(error))?;
        }
        match self.rebuild(progress) {
            Ok(Expect([])) => Ok(()),
            Err(error) if error.kind() == ErrorKind::Damaged => Err(error),
            _ => Err(self.damaged("the trees or the layout disagree with the entries")),
        }
    }

    fn rebuild(&self, progress: &mut dyn FnMut(usize)) -> Result<Expect<'_>> {
        let mut builder = Builder::new(Expect(&self.bytes), self.shape);
        for first in (0..self.len()).step_by(PAGE) {
            let (page, end) = (self.page(first)?, self.len().min(first + PAGE));
            (first..end).try_for_each(|position| builder.push(page.row(self.shape, position)))?;
            progress(end - first);
        }
        builder.finish(self.schema())
    }
}
