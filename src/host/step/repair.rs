//! Comparing the indexes with the records, and mending them.

use std::sync::Arc;

use super::catalog::{Declared, is_still_building};
use super::commit::Impact;
use super::row::{Change, Effect, LogRow};
use super::state::Status;
use super::{IndexCheck, Keeper, Moment, Writing, contents, unique};
use crate::host::adapter::{Durability, Host, try_scan};
use crate::host::declare::{Definition, value_of};
use crate::index::View;
use crate::key::Part;
use crate::query::Extracted;
use crate::{ErrorKind, Result};

/// A repair commits after this many changes.
const REPAIR_CHANGES: usize = 1 << 14;

/// Takes each change that would mend an index.
type Mend<'a> = &'a mut dyn FnMut(Change<'_>) -> Result<()>;

impl<H: Host> Keeper<H> {
    /// Compares every index with its table, but for those that are being built.
    pub(crate) fn check(&self) -> Result<Vec<IndexCheck>> {
        let at = self.moment()?;
        let check = |(index, view): (&Arc<Declared<H>>, &Result<View>)| {
            let mut report = self.compare(&at.snapshot, index, view, &mut |_| Ok(()))?;
            if let (Ok(view), None) = (view, &report.failure) {
                count_duplicates(&index.definition, view, &mut report)?;
            }
            Ok(report)
        };
        let indexes = at.catalog.iter().zip(&at.views);
        indexes
            .filter(|(_, view)| !view.as_ref().is_err_and(is_still_building))
            .map(check)
            .collect()
    }

    /// Compares every index with its table, and mends it.
    pub(crate) fn repair(&self) -> Result<Vec<IndexCheck>> {
        let writing = self.lock_writer()?;
        // The checkpoint rebuilds these, but they are part of what was found.
        let damaged = self.state.lock().damaged();
        self.recover_and_checkpoint(&writing)?;
        let Moment { snapshot, catalog, views } = self.moment()?;
        drop(snapshot);
        // Some stores write over a snapshot after a few commits. So each index gets a new one, and
        // in such a store nothing is committed until the index has been compared.
        let batch = if self.log.host.keeps_old_snapshots() { REPAIR_CHANGES } else { usize::MAX };
        let mut reports = Vec::new();
        for (index, view) in catalog.iter().zip(&views) {
            if matches!(self.state.lock().status(index), None | Some(Status::Building { .. })) {
                continue;
            }
            let mut row = LogRow::new();
            let mut report = self.compare(&self.log.snapshot()?, index, view, &mut |change| {
                row.push(change)?;
                if row.count() < batch {
                    return Ok(());
                }
                self.commit_repairs(&writing, std::mem::replace(&mut row, LogRow::new()))
            })?;
            self.commit_repairs(&writing, row)?;
            if let Some(failure) = &report.failure {
                self.state.lock().fail(index, failure.clone());
            } else if let Some(mended) = self.committed(index)? {
                count_duplicates(&index.definition, &mended, &mut report)?;
            }
            let earlier = damaged.iter().find(|(old, _)| old.listing.name == index.listing.name);
            report.failure = report.failure.or_else(|| earlier.map(|(_, damage)| damage.clone()));
            reports.push(report);
        }
        drop(views);
        self.recover_and_checkpoint(&writing)?;
        Ok(reports)
    }

    fn commit_repairs(&self, writing: &Writing<'_>, row: LogRow) -> Result<()> {
        if row.count() > 0 {
            let txn = self.begin_at_head(writing)?;
            let catalog = Arc::clone(&self.state.lock().catalog);
            // The records did change, behind the back of every index.
            self.commit_row(txn, &catalog, row, Impact::Changed, Durability::Deferred)?;
            self.tidy(writing);
        }
        Ok(())
    }

    /// Counts the missing and stale entries and the unreadable rows, unless the index has failed.
    fn compare(
        &self,
        snapshot: &H::Snapshot,
        index: &Declared<H>,
        view: &Result<View>,
        mend: Mend<'_>,
    ) -> Result<IndexCheck> {
        let (host, definition) = (&self.log.host, &*index.definition);
        let mut report = IndexCheck::new(&definition.name);
        report.failure = match view.as_ref().map(contents::verify) {
            Ok(Ok(())) => None,
            Ok(Err(error)) if error.kind() != ErrorKind::Damaged => return Err(error),
            Ok(Err(damage)) => Some(damage),
            Err(failure) => Some(failure.clone()),
        };
        let (Ok(view), None) = (view, &report.failure) else { return Ok(report) };

        let mut differs = |report: &mut IndexCheck, key: Part<'_>, id: Part<'_>, effect: Effect| {
            let (count, what) = match effect {
                Effect::Remove => (&mut report.stale, "stale"),
                _ => (&mut report.missing, "missing"),
            };
            *count += 1;
            let (keys, ids) = (&definition.schema.key, &definition.schema.id);
            report.note(|| format!("{what}: key {} of record {}", keys.show(key), ids.show(id)));
            mend(Change { index: index.listing.number, key, id, effect })
        };
        let (table, mut entries, mut accounted) = (&definition.table, Extracted::new(), 0);
        try_scan(host, snapshot, table.handle(), |key, value| {
            table.visit_row(key, value, &mut |row| {
                let extracted = row.and_then(|(id, record)| {
                    definition.extract_stored(id, record, &mut entries).map(|()| id)
                });
                let id = match extracted {
                    Ok(id) => id,
                    Err(error) => {
                        report.unreadable += 1;
                        report.note(|| error.to_string());
                        return Ok(());
                    }
                };
                for (key, value) in &entries {
                    let held = view.get(key.part(), id)?;
                    accounted += u64::from(held.is_some());
                    if held != Some(*value) {
                        differs(&mut report, key.part(), id, Effect::Set(*value))?;
                    }
                }
                Ok(())
            })
        })?;
        // If the records account for every entry, none is stale, and none need be fetched.
        if accounted != view.len() {
            find_stale(host, snapshot, definition, view, |key, id| {
                differs(&mut report, key, id, Effect::Remove)
            })?;
        }
        Ok(report)
    }
}

/// Passes on the key and id of each entry that its record does not call for. An unreadable record
/// may call for any.
pub(super) fn find_stale<H: Host>(
    host: &H,
    snapshot: &H::Snapshot,
    index: &Definition<H>,
    view: &View,
    mut found: impl FnMut(Part<'_>, Part<'_>) -> Result<()>,
) -> Result<()> {
    let mut entries = Extracted::new();
    contents::walk(view, |key, id, _| {
        let mut called_for = false;
        index.table.visit_id(host, snapshot, id, &mut |row| {
            let extracted = row.and_then(|(_, record)| index.extract(record, &mut entries));
            called_for = extracted.is_err() || value_of(&entries, key).is_some();
            Ok(())
        })?;
        if called_for { Ok(()) } else { found(key, id) }
    })
}

fn count_duplicates<H: Host>(
    index: &Definition<H>,
    view: &View,
    report: &mut IndexCheck,
) -> Result<()> {
    unique::find_duplicates(index, view, |violation| {
        report.duplicates += 1;
        report.note(|| violation.to_string());
        Ok(())
    })
}
