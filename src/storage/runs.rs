//! Opening the runs that a manifest names, in any format. None of this takes the lock or changes a
//! file, so a segment in format 1 is converted in memory or through a temporary file.

use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::{FileKind, Folder, IdForm, Manifest, SegmentRecord};
use crate::error::{Error, ErrorKind, Result};
use crate::fusion::Cpu;
use crate::key::{Schema, Shape};
use crate::segment::format_1::{OldSegment, delete_listed};
use crate::segment::{PLAIN_FORMAT, RawSegment, Run};

/// What the files of an index hold.
pub(crate) struct Contents {
    /// In the order of the manifest's segments.
    pub(crate) runs: Vec<Run>,
    pub(crate) form: IdForm,
}

/// Gives the run that a manifest's record describes, if it is open already.
pub(crate) type Known<'a> = &'a dyn Fn(&Manifest, &SegmentRecord) -> Option<Run>;

impl Contents {
    pub(super) const NONE: Self = Self { runs: Vec::new(), form: IdForm::Plain };
}

impl Folder {
    /// The manifest and its runs, as of one moment, even while a writer replaces them. With
    /// `expected`, other types are refused. The runs that are `known` are not opened again.
    pub(crate) fn read(
        &self,
        expected: Option<&Schema>,
        known: Known<'_>,
    ) -> Result<(Manifest, Contents)> {
        let current = || {
            let absent =
                || Error::new(ErrorKind::NotAnIndex, "there is no index here").at(&*self.path);
            self.manifest()?.ok_or_else(absent)
        };
        let mut manifest = current()?;
        loop {
            let error = match self.contents(&manifest, expected, known) {
                Ok(contents) => return Ok((manifest, contents)),
                Err(error) => error,
            };
            // A file is removed only after a newer manifest has replaced it.
            let newer = current()?;
            if newer == manifest {
                return Err(error);
            }
            manifest = newer;
        }
    }

    /// Opens the files of `manifest`.
    pub(super) fn contents(
        &self,
        manifest: &Manifest,
        expected: Option<&Schema>,
        known: Known<'_>,
    ) -> Result<Contents> {
        if manifest.format < PLAIN_FORMAT {
            // All are opened before the first is converted, which takes long enough for a writer to remove them.
            let old = self.open_each(manifest, expected, OldRun::read)?;
            let runs = old.iter().map(OldRun::to_temporary).collect::<Result<_>>()?;
            return Ok(Contents { runs, form: IdForm::Plain });
        }
        let run = |folder: &Self, manifest: &Manifest, record: &SegmentRecord| {
            known(manifest, record).map_or_else(|| folder.run(manifest, record), Ok)
        };
        let (mut runs, form) = (self.open_each(manifest, expected, run)?, self.id_form(manifest)?);
        for run in &mut runs {
            run.roster = form.ids();
            let fits = match &run.roster {
                Some(ids) => {
                    run.segment.is_numbered() && run.segment.id_span().1 < ids.len() as u64
                }
                None => !run.segment.is_numbered(),
            };
            if !fits {
                return Err(run
                    .segment
                    .damaged("it does not fit the roster that the manifest names"));
            }
        }
        Ok(Contents { runs, form })
    }

    /// Has `open` open the files of each segment, unless they are of other types than `expected`.
    pub(super) fn open_each<T>(
        &self,
        manifest: &Manifest,
        expected: Option<&Schema>,
        open: impl Fn(&Self, &Manifest, &SegmentRecord) -> Result<T>,
    ) -> Result<Vec<T>> {
        if let Some(expected) = expected.filter(|&expected| *expected != manifest.types) {
            return Err(Schema::mismatch(&manifest.types, expected).at(&*self.path));
        }
        manifest.segments.iter().map(|record| open(self, manifest, record)).collect()
    }

    fn run(&self, manifest: &Manifest, record: &SegmentRecord) -> Result<Run> {
        let (path, bytes) = self.recorded(manifest, record.file, FileKind::Segment)?;
        let segment = match RawSegment::open(
            self.cpu,
            bytes,
            manifest.types.shape(),
            &manifest.types.to_string(),
            Some(&path),
        ) {
            Ok(segment)
                if segment.digest() == record.file.checksum && segment.len() == record.entries =>
            {
                segment
            }
            Err(error) if error.kind() != ErrorKind::TypeMismatch => return Err(error),
            _ => return Err(foreign(&path)),
        };
        let mut run = Run::new(segment);
        run.dead_bytes = record.dead_bytes;
        for (index, &file) in record.deletions.iter().enumerate() {
            let (path, bytes) = self.deletions_file(manifest, file)?;
            let is_last = index + 1 == record.deletions.len();
            let applied = run.deletions.apply(&bytes, record.entries);
            if applied.is_none() || is_last && run.deletions.count() != record.dead {
                return Err(foreign(&path));
            }
        }
        Ok(run)
    }
}

/// The files of one run in format 1, which are those that the manifest describes.
pub(super) struct OldRun {
    cpu: Cpu,
    pub(super) shape: Shape,
    pub(super) types: String,
    segment: (PathBuf, Bytes),
    deletions: Option<(PathBuf, Bytes)>,
    pub(super) dead: usize,
}

impl OldRun {
    pub(super) fn read(
        folder: &Folder,
        manifest: &Manifest,
        record: &SegmentRecord,
    ) -> Result<Self> {
        let deletions = record.deletions.first().map(|&file| folder.deletions_file(manifest, file));
        let run = Self {
            cpu: folder.cpu,
            shape: manifest.types.shape(),
            types: manifest.types.to_string(),
            segment: folder.recorded(manifest, record.file, FileKind::Segment)?,
            deletions: deletions.transpose()?,
            dead: record.dead,
        };
        match run.open().map(|segment| (segment.digest(), segment.len())) {
            Ok(found) if found == (record.file.checksum, record.entries) => Ok(run),
            Err(error) if error.kind() != ErrorKind::TypeMismatch => Err(error),
            _ => Err(foreign(&run.segment.0)),
        }
    }

    /// The run, converted without a file of its own.
    pub(super) fn to_temporary(&self) -> Result<Run> {
        self.with_deletions(self.open()?.to_temporary()?)
    }

    pub(super) fn open(&self) -> Result<OldSegment<'_>> {
        OldSegment::open(self.cpu, &self.segment.1, self.shape, &self.types, Some(&self.segment.0))
    }

    pub(super) fn with_deletions(&self, converted: RawSegment) -> Result<Run> {
        let mut run = Run::new(converted);
        if let Some((path, bytes)) = &self.deletions
            && !(delete_listed(&mut run, bytes)? && run.deletions.count() == self.dead)
        {
            return Err(foreign(path));
        }
        Ok(run)
    }
}

/// The error for a file that is sound in itself.
fn foreign(path: &Path) -> Error {
    Error::damaged("this is not the file that the manifest describes").at(path)
}
