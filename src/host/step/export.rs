//! Copies of the indexes that are kept elsewhere, and the part of the log that they need.
//!
//! A copy of the files is of use only while the log reaches back to their marks. So an export notes the
//! oldest of those, and under `keep_log` the log is trimmed only up to an export that is safely stored.

use std::fmt;

use bytes::Bytes;

use super::build::trust::judge;
use super::indexes::{out_of_step, read_files};
use super::log::{self, Commit, Listing};
use super::upkeep;
use super::write::Writer;
use crate::host::adapter::RawTransaction;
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

/// Maps the files of the live indexes.
pub(crate) fn export(writer: &Writer<'_>) -> Result<Export> {
    let manager = writer.manager;
    // This flushes an index that has been rebuilt, whose files are still the old ones.
    drop(upkeep::begin(writer, || manager.db.raw_begin())?);
    let snapshot = manager.snapshot()?;
    let state = manager.state.lock();
    let (head, engines) = (state.head, state.engines());
    drop(state);
    let summary = log::summarize(&*snapshot, Some(head))?.ok_or_else(out_of_step)?;

    let mut export = Export { files: Vec::new(), listings: Vec::new(), oldest: head };
    for (index, _) in engines {
        let name = &index.definition.name;
        let files = manager.attempt(&index, read_files(&manager.folders.of(name)?))?;
        let trusted = judge(&snapshot, &summary, &index.definition, files.mark)?;
        let flushed = trusted.map_err(|_| out_of_step())?.flushed;
        if flushed.position < export.oldest.position {
            export.oldest = flushed;
        }
        export.listings.push(index.listing.clone());
        let data = files.data.into_iter().map(|file| (file, false));
        for ((file, bytes), is_manifest) in data.chain([(files.manifest, true)]) {
            export.files.push(ExportedFile { index: name.clone(), name: file, bytes, is_manifest });
        }
    }
    Ok(export)
}

/// Removes in `txn` the rows of the log that `export` holds, unless an index still needs them.
pub(crate) fn trim_log(
    writer: &Writer<'_>,
    txn: &mut dyn RawTransaction,
    export: &Export,
) -> Result<()> {
    if !log::has(txn, export.oldest)? {
        let message = "the change log does not reach back to this export; take a new one";
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    let state = writer.manager.state.lock();
    // An index that is being built, or was added since, may need older rows.
    let covers_all = !state.any_building()
        && state.catalog.iter().all(|index| export.listings.contains(&index.listing));
    let head = state.head;
    drop(state);

    let needless = log::first(txn)?..export.oldest.position;
    if covers_all && !needless.is_empty() { log::trim(txn, needless, head) } else { Ok(()) }
}
