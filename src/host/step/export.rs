//! Copies of the indexes that are kept elsewhere, and the part of the log that they need.

use std::fmt;

use bytes::Bytes;

use super::Keeper;
use super::log::{Commit, Listing};
use super::state::out_of_step;
use super::trust::judge;
use crate::host::adapter::{BoxError, Durability, Host, HostResult, contain};
use crate::{Error, ErrorKind, Result};

/// The files of a store's indexes as last flushed. Made by
/// [`Store::export`](crate::host::Store::export).
///
/// Write each under its [name](ExportedFile::name) into a folder named for its [index](ExportedFile::index).
/// They then open with that store, or a copy of it, without a rebuild for as long as its change log
/// reaches back to them. Holding this keeps their disk space, and stops nothing.
#[derive(Debug)]
pub struct Export {
    files: Vec<ExportedFile>,
    listings: Vec<Listing>,
    /// The oldest commit that any of the indexes was flushed at.
    oldest: Commit,
}

/// One file of an [`Export`].
pub struct ExportedFile {
    index: String,
    name: String,
    bytes: Bytes,
    is_manifest: bool,
}

impl Export {
    /// The files of each index in turn, with its manifest last.
    pub fn files(&self) -> &[ExportedFile] {
        &self.files
    }
}

impl ExportedFile {
    /// The name of the index, which is also that of its folder.
    pub fn index(&self) -> &str {
        &self.index
    }

    /// The name of the file in that folder.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The contents, mapped from the disk.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether this is the small file that lists the others, and changes with each flush. Any other
    /// has the same contents in every export from one open store.
    pub fn is_manifest(&self) -> bool {
        self.is_manifest
    }
}

impl fmt::Debug for ExportedFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{} ({} bytes)", self.index, self.name, self.bytes.len())
    }
}

impl<H: Host> Keeper<H> {
    /// Maps the files of the live indexes.
    pub(crate) fn export(&self) -> Result<Export> {
        let writing = self.lock_writer()?;
        // This flushes an index that has been rebuilt, whose files are still the old ones.
        drop(self.begin_ready(&writing)?);
        let snapshot = self.log.snapshot()?;
        let state = self.state.lock();
        let (head, engines) = (state.head, state.engines());
        drop(state);
        let survey = self.log.survey(&snapshot, Some(head))?.ok_or_else(out_of_step)?;

        let mut export = Export { files: Vec::new(), listings: Vec::new(), oldest: head };
        for (index, _) in engines {
            let name = &index.definition.name;
            let folder = self.settings.options.folder(&self.settings.folder(name))?;
            let files = self.attempt(&index, folder.index_files())?;
            let judged = judge(&self.log, &snapshot, &survey, &index.definition, files.mark)?;
            let (Ok(_), Some(mark)) = (judged, files.mark) else { return Err(out_of_step()) };
            if mark.position < export.oldest.position {
                export.oldest = Commit { position: mark.position, token: mark.token };
            }
            export.listings.push(index.listing.clone());
            let data = files.data.into_iter().map(|file| (file, false));
            for ((file, bytes), is_manifest) in data.chain([(files.manifest, true)]) {
                let index = name.clone();
                export.files.push(ExportedFile { index, name: file, bytes, is_manifest });
            }
        }
        Ok(export)
    }

    /// Commits what `write` writes together with the removal of the rows that `export` holds.
    pub(crate) fn trim_log(
        &self,
        export: &Export,
        write: impl FnOnce(&mut H::Transaction<'_>) -> Result<(), BoxError>,
    ) -> Result<()> {
        let writing = self.lock_writer()?;
        let mut txn = self.begin_ready(&writing)?;
        let Commit { position, token } = export.oldest;
        if self.log.token_in(&mut txn, position)? != Some(token) {
            let message = "the change log does not reach back to this export; take a new one";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        let state = self.state.lock();
        // An index that is being built, or was added since, may need older rows.
        let covers_all = !state.any_building()
            && state.catalog.iter().all(|index| export.listings.contains(&index.listing));
        let head = state.head;
        drop(state);

        let first = self.log.first_in(&mut txn)?;
        if covers_all && first < position {
            self.log.trim(&mut txn, first..position, head)?;
        }
        contain(|| write(&mut txn)).flatten().or_cannot::<H>("record an export")?;
        self.log.commit(txn, Durability::Synced)
    }
}
