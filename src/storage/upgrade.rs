//! Rewriting an index that is stored in format 1, when it is opened for writing.
//!
//! Each segment is converted into a new file, and one manifest then replaces all the old files, so a
//! crash leaves one format or the other.

use std::io::{self, Write};

use super::runs::OldRun;
use super::{Directory, FileKind, IdForm};
use crate::error::{Error, ErrorKind, Result};
use crate::segment::{Deletions, Run};

impl Directory {
    /// Rewrites the index, which has these runs, in the present format. After an error it is as it was.
    pub(super) fn upgrade(&self, old: &[OldRun]) -> Result<Vec<Run>> {
        let outcome = self.convert(old);
        self.sweep_all();
        outcome.map_err(
            |error| if error.is_out_of_room() { self.ask_for_room(old, error) } else { error },
        )
    }

    fn convert(&self, old: &[OldRun]) -> Result<Vec<Run>> {
        let (mut files, mut runs) = (Vec::new(), Vec::new());
        for old in old {
            let file = self.reserve(FileKind::Segment);
            self.write(&file.path, true, |writer| old.open()?.convert(writer))?;
            runs.push(
                old.with_deletions(
                    self.folder.written_segment(&file.path, old.shape, &old.types)?,
                )?,
            );
            files.push(file);
        }
        self.store(
            files.iter().map(|file| file.number).zip(&runs),
            self.manifest().host,
            &IdForm::Plain,
        )?;
        Ok(runs)
    }

    /// Adds to `error` how much room the upgrade takes, which is found by converting into nothing.
    fn ask_for_room(&self, old: &[OldRun], error: Error) -> Error {
        /// For the manifest, and for each file's last, partly used block.
        const BLOCK: usize = 4 << 10;
        let mut needed = Counter(BLOCK);
        for old in old {
            let counted = old.open().and_then(|segment| {
                needed.0 += 3 * BLOCK + Deletions::size_limit(segment.len(), old.dead);
                segment.convert(&mut needed)
            });
            if let Err(damage) = counted {
                return damage;
            }
        }
        let message = format!(
            "upgrading this index from format 1 needs {} bytes of free space; it is unchanged, and \
             still opens read-only",
            needed.0
        );
        let cause = io::Error::new(error.io_kind().unwrap_or(io::ErrorKind::StorageFull), error);
        Error::caused(ErrorKind::Io, message, cause).at(&*self.folder.path)
    }
}

/// Counts the bytes that are written to it.
struct Counter(usize);

impl Write for Counter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
