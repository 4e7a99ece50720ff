//! Comparing the indexes with the records, and mending them.

use std::fmt;
use std::sync::Arc;

use super::log::{Change, Row};
use super::state::{Declared, Status, out_of_step};
use super::{Keeper, Writing, contents, unique};
use crate::host::adapter::{Durability, Host, try_scan};
use crate::host::declare::{Extracted, value_of};
use crate::index::View;
use crate::key::Part;
use crate::{Error, ErrorKind, Result};

const MAX_EXAMPLES: usize = 10;
/// A repair commits after this many changes.
const REPAIR_CHANGES: usize = 1 << 14;

/// How one index differs from the records. See [`Store::check`](crate::host::Store::check).
#[derive(Clone, Debug)]
pub struct IndexCheck {
    index: String,
    missing: u64,
    stale: u64,
    duplicates: u64,
    failure: Option<Error>,
    examples: Vec<String>,
}

/// Takes each change that would mend an index.
type Mend<'a> = &'a mut dyn FnMut(Change<'_>) -> Result<()>;

impl IndexCheck {
    /// The name of the index.
    pub fn index(&self) -> &str {
        &self.index
    }

    /// Whether nothing was wrong.
    pub fn is_clean(&self) -> bool {
        (self.missing, self.stale, self.duplicates) == (0, 0, 0) && self.failure.is_none()
    }

    /// The number of entries that the records call for and the index lacks, or has with another
    /// value.
    pub fn missing(&self) -> u64 {
        self.missing
    }

    /// The number of entries in the index that no record calls for.
    pub fn stale(&self) -> u64 {
        self.stale
    }

    /// The number of entries in a unique index that repeat a key. Only a change to the records
    /// cures these.
    pub fn duplicates(&self) -> u64 {
        self.duplicates
    }

    /// Why the index could not be compared, usually damage.
    pub fn failure(&self) -> Option<&Error> {
        self.failure.as_ref()
    }

    /// The first few differences, in words.
    pub fn examples(&self) -> &[String] {
        &self.examples
    }

    fn note(&mut self, example: impl FnOnce() -> String) {
        if self.examples.len() < MAX_EXAMPLES {
            self.examples.push(example());
        }
    }

    fn count_duplicates<H: Host>(&mut self, index: &Declared<H>, view: &View) -> Result<()> {
        unique::find_duplicates(&index.definition, view, |violation| {
            self.duplicates += 1;
            self.note(|| violation.to_string());
            Ok(())
        })
    }
}

impl fmt::Display for IndexCheck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { index, missing, stale, duplicates, .. } = self;
        write!(f, "index \"{index}\": ")?;
        match &self.failure {
            Some(failure) => write!(f, "{failure}"),
            None if self.is_clean() => f.write_str("agrees with the records"),
            None => write!(f, "{missing} missing, {stale} stale, {duplicates} duplicate entries"),
        }?;
        self.examples.iter().try_for_each(|example| write!(f, "\n  {example}"))
    }
}

impl<H: Host> Keeper<H> {
    /// Compares every index with its table.
    pub fn check(&self) -> Result<Vec<IndexCheck>> {
        let at = self.moment()?;
        let indexes = at.catalog.iter().zip(&at.views);
        let check = |(index, view): (&Arc<Declared<H>>, _)| {
            let (mut report, view) = self.compare(&at.snapshot, index, view, &mut |_| Ok(()))?;
            view.map_or(Ok(()), |view| report.count_duplicates(index, view))?;
            Ok(report)
        };
        indexes.map(check).collect()
    }

    /// Compares every index with its table, and mends it.
    pub fn repair(&self) -> Result<Vec<IndexCheck>> {
        let writing = self.lock_writer()?;
        self.checkpoint(&writing)?;
        let at = self.moment()?;
        let mut reports = Vec::new();
        for (index, view) in at.catalog.iter().zip(&at.views) {
            if matches!(self.state.lock().status(index), None | Some(Status::Building { .. })) {
                continue;
            }
            let mut row = Row::new();
            let (mut report, _) = self.compare(&at.snapshot, index, view, &mut |change| {
                row.push(change)?;
                if row.count() < REPAIR_CHANGES {
                    return Ok(());
                }
                self.commit_repairs(&writing, std::mem::replace(&mut row, Row::new()))
            })?;
            self.commit_repairs(&writing, row)?;
            if let Some(failure) = &report.failure {
                self.state.lock().set(index, Status::Failed(failure.clone()));
            } else if let Some(mended) = contents::committed(self, index)? {
                report.count_duplicates(index, &mended)?;
            }
            reports.push(report);
        }
        drop(at);
        self.checkpoint(&writing)?;
        Ok(reports)
    }

    fn commit_repairs(&self, writing: &Writing<'_>, row: Row) -> Result<()> {
        if row.count() > 0 {
            let txn = self.begin_at_head(writing)?.ok_or_else(out_of_step)?;
            let catalog = Arc::clone(&self.state.lock().catalog);
            self.commit_row(txn, &catalog, row, Durability::Deferred)?;
            self.tidy(writing);
        }
        Ok(())
    }

    /// Counts the missing and stale entries. Returns the view too, if it is sound.
    fn compare<'v>(
        &self,
        snapshot: &H::Snapshot,
        index: &Declared<H>,
        view: &'v Result<View>,
        mend: Mend<'_>,
    ) -> Result<(IndexCheck, Option<&'v View>)> {
        let (host, definition) = (&self.log.host, &*index.definition);
        let mut report = IndexCheck {
            index: definition.name.clone(),
            missing: 0,
            stale: 0,
            duplicates: 0,
            failure: view.as_ref().err().cloned(),
            examples: Vec::new(),
        };
        let Ok(view) = view else { return Ok((report, None)) };
        match view.verify(&|_| true, &mut |_, _| ()) {
            Err(error) if error.kind() == ErrorKind::Damaged => {
                return Ok((IndexCheck { failure: Some(error), ..report }, None));
            }
            verified => verified?,
        }

        let mut differs = |key: Part<'_>, id: Part<'_>, value: Option<u64>| {
            let (count, what) = match value {
                Some(_) => (&mut report.missing, "missing"),
                None => (&mut report.stale, "stale"),
            };
            *count += 1;
            let (keys, ids) = (&definition.schema.key, &definition.schema.id);
            report.note(|| format!("{what}: key {} of record {}", keys.show(key), ids.show(id)));
            mend(Change { index: index.listing.number, key, id, value })
        };
        let (table, mut entries, mut accounted) = (&definition.table, Extracted::new(), 0);
        try_scan(host, snapshot, table.handle(), |key, value| {
            table.visit_row(key, value, &mut |id, record| {
                definition.extract(record, &mut entries)?;
                for (key, value) in &entries {
                    let held = view.get(key.part(), id)?;
                    accounted += u64::from(held.is_some());
                    if held != Some(*value) {
                        differs(key.part(), id, Some(*value))?;
                    }
                }
                Ok(())
            })
        })?;
        if accounted != view.len() {
            contents::walk(view, |key, id, _| {
                entries.clear();
                let mut extract =
                    |_: Part<'_>, record: &_| definition.extract(record, &mut entries);
                table.visit_id(host, snapshot, id, &mut extract)?;
                if value_of(&entries, key).is_none() { differs(key, id, None) } else { Ok(()) }
            })?;
        }
        Ok((report, Some(view)))
    }
}
