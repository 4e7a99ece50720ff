//! Comparing an index with the records that it should have been made from.
//!
//! One scan of the table runs the index's function on each record, and looks up each entry that it
//! calls for. Those that are found are ticked off, in a bitmap of the index's positions. Whatever is
//! left without a tick is stale.

mod report;

use hashbrown::HashSet;

pub use report::{Drift, IndexCheck};

use super::indexes::{Declared, verify, walk};
use super::log::Effect;
use super::write::find_duplicates;
use crate::host::adapter::{Purpose, RawSnapshot};
use crate::host::declare::Extracted;
use crate::host::declare::{Decoded, Definition};
use crate::index::{Spot, View};
use crate::key::{Encoded, Part};
use crate::{ErrorKind, Result};

/// Takes the key, the id and the effect of each change that would mend an index.
pub(super) type Mend<'a> = &'a mut dyn FnMut(Part<'_>, Part<'_>, Effect) -> Result<()>;

/// Verifies the files of an index and compares it with the records, unless it has failed.
pub(super) fn inspect(
    snapshot: &dyn RawSnapshot,
    index: &Declared,
    view: &Result<View>,
    mend: Mend<'_>,
) -> Result<IndexCheck> {
    let failure = match view.as_ref().map(|view| (view, verify(view))) {
        Ok((view, Ok(()))) => return compare(snapshot, &index.definition, view, mend),
        Ok((_, Err(error))) if error.kind() != ErrorKind::Damaged => return Err(error),
        Ok((_, Err(damage))) => damage,
        Err(failure) => failure.clone(),
    };
    Ok(IndexCheck { failure: Some(failure), ..IndexCheck::new(&index.definition.name) })
}

/// Counts the missing and stale entries and the unreadable rows. The entries of an unreadable record
/// are never stale, since it may call for any.
pub(super) fn compare(
    snapshot: &dyn RawSnapshot,
    index: &Definition,
    view: &View,
    mend: Mend<'_>,
) -> Result<IndexCheck> {
    let mut report = IndexCheck::new(&index.name);
    let (mut ticks, mut unreadable_ids) = (Ticks::new(view), HashSet::<Encoded>::new());
    let mut entries = Extracted::new();
    index.table.scan(snapshot, Purpose::Check, &mut |row| {
        let (id, error) = match row {
            Decoded::Unreadable(id, error) => (id, error),
            Decoded::Record(id, record) => match index.extract_stored(id, record, &mut entries) {
                Err(error) => (Some(id), error),
                Ok(()) => {
                    for (key, value) in &entries {
                        let spot = view.find(key.part(), id)?.inspect(|&spot| ticks.set(spot));
                        if spot.map(|spot| view.value(spot)).transpose()? != Some(*value) {
                            report.note_difference(&index.schema, key.part(), id, false);
                            mend(key.part(), id, Effect::Set(*value))?;
                        }
                    }
                    return Ok(());
                }
            },
        };
        unreadable_ids.extend(id.map(Encoded::from));
        report.unreadable += 1;
        report.note(|| error.to_string());
        Ok(())
    })?;
    walk(view, &mut |entry, spot| {
        if ticks.has(spot) || unreadable_ids.contains(&Encoded::from(entry.id)) {
            return Ok(());
        }
        report.note_difference(&index.schema, entry.key, entry.id, true);
        mend(entry.key, entry.id, Effect::Remove)
    })?;
    Ok(report)
}

/// Adds to `report` the entries that break the rule of a unique index.
pub(super) fn count_duplicates(
    index: &Definition,
    view: &View,
    report: &mut IndexCheck,
) -> Result<()> {
    find_duplicates(index, view, &mut |violation| {
        report.duplicates += 1;
        report.note(|| violation.to_string());
        Ok(())
    })
}

/// A bit for each position of each track of a view. An index has no chains, so positions are dense.
struct Ticks(Vec<Vec<u64>>);

impl Ticks {
    fn new(view: &View) -> Self {
        Self(view.tracks().map(|track| vec![0; track.end().div_ceil(64)]).collect())
    }

    fn set(&mut self, Spot { track, position }: Spot) {
        self.0[track][position / 64] |= 1 << (position % 64);
    }

    fn has(&self, Spot { track, position }: Spot) -> bool {
        self.0[track][position / 64] & 1 << (position % 64) != 0
    }
}
