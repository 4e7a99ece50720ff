//! Making a version durable.
//!
//! A manifest always describes the index after some whole batch. That is why a merge that ends while
//! changes are unflushed is only published: its segment lacks entries that those changes
//! removed, and their inserts are not on disk. The next flush persists it.
//!
//! Everything here needs the state lock, and keeps it.

use super::engine::{Shared, State};
use super::rebuild::Inputs;
use crate::error::Result;
use crate::index::{Member, Version};
use crate::storage::{Directory, FileKind, FileRecord, HostMark, Manifest, SegmentRecord};

impl Shared {
    /// Makes the current version durable, if it is not.
    pub(super) fn flush(&self, state: &mut State) -> Result<()> {
        self.flush_as(state, state.version.mark)
    }

    /// [`flush`](Self::flush), as reflecting the host state `mark`.
    pub(super) fn flush_as(&self, state: &mut State, mark: Option<HostMark>) -> Result<()> {
        self.backing.check_writable()?;
        if state.unflushed == 0 && state.version.mark == mark {
            return Ok(());
        }
        let version = Version { mark, ..Version::clone(&state.version) };
        self.persist(state, version)
    }

    /// Makes `version` durable and publishes it. After an error the current version stays as it was.
    pub(super) fn persist(&self, state: &mut State, version: Version) -> Result<()> {
        let outcome = self.write_out(version).map(|version| {
            state.unflushed = 0;
            self.publish(state, version);
        });
        self.sweep(state);
        outcome
    }

    /// Removes the files that nothing needs any more.
    pub(super) fn sweep(&self, state: &State) {
        if let Some(directory) = &self.backing.directory {
            directory.sweep(state.version.members.iter().filter_map(|member| member.number));
        }
    }

    /// Turns the buffer of `version` into a segment, and has the manifest describe the result.
    fn write_out(&self, mut version: Version) -> Result<Version> {
        self.backing.check_writable()?;
        let buffer: Vec<Member> =
            version.members.extract_if(.., |member| member.is_buffered()).collect();
        if !buffer.is_empty() {
            // No sweep can take the new files: that needs the state lock, which the caller holds.
            version
                .members
                .push(self.backing.write(Inputs::of(version.with(buffer)), true)?.member);
        }
        version.tidy();
        if let Some(directory) = &self.backing.directory {
            let durable = directory.manifest();
            let numbered =
                version.members.iter().filter_map(|member| Some((member.number?, member)));
            let records =
                numbered.map(|(number, member)| record(directory, &durable, number, member));
            directory.replace_manifest(records.collect::<Result<_>>()?, version.mark)?;
        }
        Ok(version)
    }
}

/// Describes a segment for the manifest, writing its deletions if they have changed.
fn record(
    directory: &Directory,
    durable: &Manifest,
    number: u64,
    member: &Member,
) -> Result<SegmentRecord> {
    let (segment, dead) = (&member.run.segment, member.run.deletions.count());
    // Deletions only grow, so the same count means the same set.
    if let Some(same) =
        durable.segments.iter().find(|old| old.file.number == number && old.dead == dead)
    {
        return Ok(*same);
    }
    let mut deletions = None;
    if dead > 0 {
        let (file, bytes) =
            (directory.reserve(FileKind::Deletions), member.run.deletions.to_bytes());
        directory.write_bytes(&file.path, &bytes)?;
        deletions = Some(FileRecord {
            number: file.number,
            bytes: bytes.len(),
            checksum: crc32fast::hash(&bytes),
        });
    }
    let file = FileRecord { number, bytes: segment.byte_len(), checksum: segment.digest() };
    Ok(SegmentRecord { file, entries: segment.len(), dead, deletions })
}
