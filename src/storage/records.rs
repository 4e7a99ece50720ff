//! Describes runs for the manifest, writing what their deletions have added since the last one.
//!
//! Each deletions file of a segment is the difference from the files before it, so a flush writes in
//! proportion to what it removed. Files of about one size are folded together when they become many.

use super::{Directory, FileKind, FileRecord, HostMark, IdForm, Manifest, SegmentRecord};
use crate::error::Result;
use crate::segment::{Deletions, Run};

/// A file up to this size takes one block of the disk, so adding to it costs no more than a new one.
const SMALL: usize = 4 << 10;

/// This many files of one tier are folded into one, and each tier's are this much larger.
const FOLD: usize = 64;

impl Directory {
    /// Durably makes these runs the index. Each has the number of its segment, which must have been
    /// synced, and at least the deletions that were last stored for it.
    pub(crate) fn store<'a>(
        &self,
        runs: impl Iterator<Item = (u64, &'a Run)>,
        host: Option<HostMark>,
        form: &IdForm,
    ) -> Result<()> {
        let (durable, stored) = (self.manifest(), self.stored_deletions());
        let (mut records, mut deletions, mut greatest_id) = (Vec::new(), Vec::new(), None);
        for (number, run) in runs {
            let earlier =
                durable.segments.iter().zip(&stored).find(|(old, _)| old.file.number == number);
            let files = match earlier {
                // Deletions only grow, so the same count means the same set.
                Some((old, _)) if old.dead == run.deletions.count() => old.deletions.clone(),
                Some((old, earlier)) => {
                    self.write_deletions(&durable, run, &old.deletions, earlier)?
                }
                None if run.deletions.count() == 0 => Vec::new(),
                None => {
                    self.write_deletions(&durable, run, &[], &Deletions::none(run.segment.len()))?
                }
            };
            let (segment, dead) = (&run.segment, run.deletions.count());
            let file = FileRecord { number, bytes: segment.byte_len(), checksum: segment.digest() };
            records.push(SegmentRecord {
                file,
                entries: segment.len(),
                dead,
                dead_bytes: run.dead_bytes,
                deletions: files,
            });
            deletions.push(run.deletions.clone());
            greatest_id = greatest_id.max(Some(segment.id_span().1));
        }
        let mut manifest =
            Manifest { format: form.format(), host, segments: records, ..self.blank_manifest() };
        if let Some(roster) = form.roster() {
            // The files of an index that this one replaces may have been discarded.
            let held = if self.holds_predecessor() { &[] } else { durable.roster_files() };
            let needed = greatest_id.map_or(0, |number| number as usize + 1);
            manifest.roster = Some(self.store_roster(roster, needed, held)?);
        }
        self.replace_manifest(manifest, deletions)
    }

    /// Writes one file, and returns those that then hold the deletions of `run`. So far `files` hold `earlier`.
    fn write_deletions(
        &self,
        durable: &Manifest,
        run: &Run,
        files: &[FileRecord],
        earlier: &Deletions,
    ) -> Result<Vec<FileRecord>> {
        debug_assert!(earlier.count() < run.deletions.count());
        let mut bytes = run.deletions.difference(earlier)?;
        let mut kept = kept(&Vec::from_iter(files.iter().map(|file| file.bytes)), bytes.len());
        if kept < files.len() {
            // What cannot be read back is replaced too: memory has it all.
            let folded =
                if kept > 0 { self.fold(durable, &files[kept..], &bytes, run) } else { None };
            kept = if folded.is_some() { kept } else { 0 };
            bytes = folded
                .as_ref()
                .unwrap_or(&run.deletions)
                .difference(&Deletions::none(run.segment.len()))?;
        }
        let file = self.reserve(FileKind::Deletions);
        self.write_bytes(&file.path, &bytes)?;
        let new = FileRecord {
            number: file.number,
            bytes: bytes.len(),
            checksum: crc32fast::hash(&bytes),
        };
        Ok([&files[..kept], &[new]].concat())
    }

    /// The sum of the differences in `files` and the `newest`.
    fn fold(
        &self,
        durable: &Manifest,
        files: &[FileRecord],
        newest: &[u8],
        run: &Run,
    ) -> Option<Deletions> {
        let (len, mut sum) = (run.segment.len(), Deletions::none(run.segment.len()));
        for &file in files {
            sum.apply(&self.folder.deletions_file(durable, file).ok()?.1, len)?;
        }
        sum.apply(newest, len).map(|()| sum)
    }
}

/// How many files of these `sizes` stay as they are when `new` bytes are added. The tiers of the files
/// never rise from the oldest to the newest, and none has [`FOLD`] files.
fn kept(sizes: &[usize], mut new: usize) -> usize {
    let tier = |size: usize| (size / SMALL).checked_ilog(FOLD);
    let mut kept = sizes;
    loop {
        let alike = kept.iter().rev().take_while(|&&size| tier(size) == tier(new)).count();
        let folded = match kept.last() {
            Some(&last) if last < SMALL || tier(last) < tier(new) => 1,
            _ if alike + 1 >= FOLD => alike,
            _ => return kept.len(),
        };
        let (rest, folded) = kept.split_at(kept.len() - folded);
        (kept, new) = (rest, new + folded.iter().sum::<usize>());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_stay_few_and_each_byte_is_rewritten_a_few_times() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for (least, most) in [(1, 20), (SMALL, SMALL), (1, 40 * SMALL), (100 * SMALL, 101 * SMALL)]
        {
            let (mut sizes, mut written, flushes) = (Vec::new(), 0, 50_000);
            for _ in 0..flushes {
                let new = rng.usize(least..=most);
                let folded = new + sizes.drain(kept(&sizes, new)..).sum::<usize>();
                sizes.push(folded);
                written += folded;
                assert!(sizes.len() < 4 * FOLD);
            }
            assert!(written <= 4 * sizes.iter().sum::<usize>() + flushes * SMALL);
        }
    }
}
