//! Which files of an index are needed, and removing the rest.
//!
//! Merges, flushes and crashes all leave files behind. Nobody keeps track of which: a *sweep* lists the
//! folder, and removes each file of the index that no manifest names, no version uses and no thread is
//! writing.

use hashbrown::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::directory::Files;
use super::names::{DataFile, NEXT_MANIFEST};
use super::{Directory, FileKind};
use crate::sync::Mutex;

/// The number and path of a new file, which is safe from a [`Sweep`] while this lives.
pub(crate) struct Reservation {
    pub(crate) number: u64,
    pub(crate) path: PathBuf,
    files: Arc<Mutex<Files>>,
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.files.lock().reserved.remove(&self.number);
    }
}

/// The removal of the files that nothing needed at one moment. None of them can be needed later, so it
/// may run at leisure, without the state lock.
#[must_use]
pub(crate) struct Sweep<'a> {
    directory: &'a Directory,
    pub(crate) needed: HashSet<u64>,
    /// Files from this number on were made after that moment.
    next: u64,
}

impl Sweep<'_> {
    /// A failure costs only space, and the next sweep tries again.
    pub(crate) fn run(self) {
        let is_unused = |file: DataFile| {
            file.index == self.directory.index
                && file.number < self.next
                && !self.needed.contains(&file.number)
        };
        for name in self.directory.folder.list().unwrap_or_default() {
            if DataFile::parse(&name).is_some_and(is_unused) || DataFile::is_removed(&name) {
                self.directory.remove(name.as_ref());
            }
        }
    }
}

impl Directory {
    pub(crate) fn reserve(&self, kind: FileKind) -> Reservation {
        let mut files = self.files.lock();
        let number = files.next;
        files.next += 1;
        files.reserved.insert(number);
        Reservation {
            number,
            path: self.folder.file(self.index, number, kind),
            files: self.files.clone(),
        }
    }

    /// Plans to remove this index's files that are not in the manifest, reserved or `in_use`, unless
    /// it is unknown which manifest the disk holds.
    pub(crate) fn plan_sweep(&self, in_use: impl IntoIterator<Item = u64>) -> Option<Sweep<'_>> {
        let files = self.files.lock();
        if self.check_writable().is_err() || files.replacing {
            return None;
        }
        let needed = files.durable.numbers().chain(files.reserved.iter().copied()).chain(in_use);
        Some(Sweep { directory: self, needed: needed.collect(), next: files.next })
    }

    /// Removes all that the manifest does not need. No other thread may be at work in the directory.
    pub(crate) fn sweep_all(&self) {
        if let Some(sweep) = self.plan_sweep([]) {
            sweep.run();
            self.remove(NEXT_MANIFEST.as_ref());
        }
    }

    /// Removes a file that nothing needs, if it can.
    pub(crate) fn remove(&self, name: &Path) {
        if self.check_in_place().is_ok() {
            let _ = self.folder.fs.remove_file(&self.folder.path.join(name));
        }
    }
}
