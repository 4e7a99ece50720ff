//! Where an index puts new segments: its directory, or memory.

use std::cell::RefCell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::inputs::Inputs;
use crate::error::Result;
use crate::index::Member;
use crate::segment::Run;
use crate::storage::{Directory, FileKind, Reservation};

pub(super) struct Backing {
    /// `None` for an index in memory.
    pub(super) directory: Option<Directory>,
    /// The displayed form of the types.
    schema: String,
    /// Numbers the segments of an index in memory.
    counter: AtomicU64,
}

/// A new segment, whose file is safe from sweeps while this lives.
pub(super) struct Written {
    pub(super) member: Member,
    _reservation: Option<Reservation>,
}

impl Backing {
    pub(super) fn new(directory: Option<Directory>, schema: String) -> Self {
        Self { directory, schema, counter: AtomicU64::new(0) }
    }

    /// Builds a segment. Only a `durable` one may go into a manifest.
    pub(super) fn write(&self, inputs: Inputs<'_>, durable: bool) -> Result<Written> {
        let Some(directory) = &self.directory else {
            let member =
                Member { run: inputs.build()?, number: Some(self.counter.fetch_add(1, Relaxed)) };
            return Ok(Written { member, _reservation: None });
        };
        let (shape, file) = (inputs.runs.version().shape, directory.reserve(FileKind::Segment));
        // Until the column is written, its scratch files must be safe from sweeps.
        let (roster, scratch) = (inputs.form.ids(), RefCell::new(Vec::new()));
        let spill = |bytes: &[u8]| {
            let (file, mapped) = directory.write_scratch(bytes)?;
            scratch.borrow_mut().push(file);
            Ok(mapped)
        };
        let inputs = Inputs { spill: Some(&spill), ..inputs };
        directory.write(&file.path, durable, |writer| inputs.write(&self.schema, writer))?;
        let mut run =
            Run::new(directory.folder.written_segment(&file.path, shape, &self.schema)?);
        run.roster = roster;
        Ok(Written { member: Member { run, number: Some(file.number) }, _reservation: Some(file) })
    }

    pub(super) fn check_writable(&self) -> Result<()> {
        self.directory.as_ref().map_or(Ok(()), Directory::check_writable)
    }
}
