//! What the segments of an index hold for ids, and the files of a roster in its folder.
//!
//! The indexes of a table share one roster, but each folder is complete in itself, so that it can be
//! copied, dropped or rebuilt alone. Whichever index first needs a new file of the roster writes it. The
//! others give it a name in their own folders by a hard link, or copy it where there are none.

use std::sync::Arc;

use super::{Directory, FileKind, FileRecord, Folder, Manifest, RosterRecord};
use crate::error::Result;
use crate::roster::{IdList, Origin, Roster, RosterIds};
use crate::segment::{FORMAT, PLAIN_FORMAT};

/// This many ids may wait in memory for a file while no segment needs them there.
const UNSTORED: usize = 1 << 16;

#[derive(Clone)]
pub(crate) enum IdForm {
    /// The ids, and no columns: an index on its own.
    Plain,
    /// The ids, with columns: a host's index whose ids are integers that lie close together.
    Counting,
    /// Their numbers in a roster, with columns: any other index of a host.
    Numbered(Arc<Roster>),
}

impl IdForm {
    #[inline]
    pub(crate) fn roster(&self) -> Option<&Arc<Roster>> {
        if let Self::Numbered(roster) = self { Some(roster) } else { None }
    }

    /// The ids of all the numbers so far, if there are numbers.
    pub(crate) fn ids(&self) -> Option<Arc<RosterIds>> {
        self.roster().map(|roster| roster.ids())
    }

    pub(super) fn format(&self) -> u32 {
        if matches!(self, Self::Plain) { PLAIN_FORMAT } else { FORMAT }
    }
}

/// Two forms are equal if what one index holds for an id means the same in the other.
impl PartialEq for IdForm {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Numbered(a), Self::Numbered(b)) => Arc::ptr_eq(a, b),
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl Folder {
    /// The form of the index that `manifest` describes, with a roster of its own if it has one.
    pub(crate) fn id_form(&self, manifest: &Manifest) -> Result<IdForm> {
        let long = manifest.types.shape().long_ids;
        let Some(RosterRecord { seed, files }) = &manifest.roster else {
            return Ok(if manifest.format < FORMAT || long {
                IdForm::Plain
            } else {
                IdForm::Counting
            });
        };
        let mut ids = RosterIds::new(*seed, long);
        for &file in files {
            let (path, bytes) = self.recorded(manifest, file, FileKind::Ids)?;
            ids.push(IdList::open(bytes, file.checksum, Origin { path, is_durable: true })?)?;
        }
        Ok(IdForm::Numbered(Arc::new(Roster::of(ids))))
    }
}

impl Directory {
    /// Keeps the ids of a load from filling the memory. Their file is not synced, and may be swept.
    pub(crate) fn spill_roster(&self, roster: &Roster) -> Result<()> {
        self.write_roster(roster, 0, false).map(drop)
    }

    /// Whether the manifest names the present files of the roster of `form`. An index that kept
    /// older ones would keep their room on the disk too.
    #[cfg(feature = "host")]
    pub(crate) fn holds(&self, form: &IdForm) -> bool {
        let (ids, files) = (form.ids(), self.files.lock());
        let digests = ids.iter().flat_map(|ids| ids.files()).map(|list| list.digest());
        files.durable.roster_files().iter().map(|file| file.checksum).eq(digests)
    }

    /// Removes this folder's names for the files of the roster.
    #[cfg(feature = "host")]
    pub(crate) fn discard_roster(&self) {
        for file in self.manifest().roster_files() {
            self.remove(&self.folder.file(self.index, file.number, FileKind::Ids));
        }
    }

    /// Durably gives this folder the files of `roster`, with at least its first `needed` ids. `held` are the
    /// files that it has already.
    pub(super) fn store_roster(
        &self,
        roster: &Roster,
        needed: usize,
        held: &[FileRecord],
    ) -> Result<RosterRecord> {
        let written = self.write_roster(roster, needed, true)?;
        let (ids, mut files) = (roster.ids(), Vec::new());
        for list in ids.files() {
            let identity = (list.contents().len(), list.digest());
            let known =
                held.iter().chain(&written).find(|file| (file.bytes, file.checksum) == identity);
            files.push(known.map_or_else(|| self.take_in(list), |&file| Ok(file))?);
        }
        Ok(RosterRecord { seed: ids.seed(), files })
    }

    fn write_roster(
        &self,
        roster: &Roster,
        needed: usize,
        is_durable: bool,
    ) -> Result<Option<FileRecord>> {
        let mut record = None;
        roster.store(needed, UNSTORED, &mut |write| {
            let (file, mut checksum) = (self.reserve(FileKind::Ids), 0);
            self.write(&file.path, is_durable, |out| write(out).map(|digest| checksum = digest))?;
            let bytes = self.folder.written(&file.path)?;
            record = Some(FileRecord { number: file.number, bytes: bytes.len(), checksum });
            IdList::open(bytes, checksum, Origin { path: file.path.clone(), is_durable })
        })?;
        Ok(record)
    }

    /// Links a file of the roster into this folder, or copies it.
    fn take_in(&self, list: &IdList) -> Result<FileRecord> {
        let (file, origin) = (self.reserve(FileKind::Ids), list.origin());
        self.check_in_place()?;
        // The origin is gone if its index has been dropped, but the list is still mapped.
        if !origin.is_durable || self.folder.fs.link_file(&origin.path, &file.path).is_err() {
            self.write_bytes(&file.path, list.contents())?;
            list.set_origin(&file.path);
        }
        Ok(FileRecord {
            number: file.number,
            bytes: list.contents().len(),
            checksum: list.digest(),
        })
    }
}
