//! Giving each term of a filter the index that answers it.
//!
//! No index lists the records of a table as such. But one that has a key for each record does so in effect,
//! and most tables have one. For any other, the ids are scanned into an index in memory.

use std::sync::Arc;

use super::{IndexViews, Slot, any_index_of};
use crate::Result;
use crate::fusion::Cpu;
use crate::host::adapter::{Purpose, RawSnapshot};
use crate::host::declare::{Condition, Decoded, Definition, RawTable, Subject};
use crate::index::{Changes, Version, View};
use crate::key::{Part, Shape};
use crate::query::{Arity, Declaration, Query, Source};

/// A state of the store that filters can be answered in: a view's, or a transaction's.
pub(crate) trait Sources {
    fn index(&mut self, index: &Arc<Definition>) -> Result<View>;

    /// An index that has one entry for each record of `table`.
    fn records(&mut self, table: &dyn RawTable) -> Result<Source>;

    /// Gives the source of each subject of a filter of `table`.
    fn binder<'a>(&'a mut self, table: &'a dyn RawTable) -> impl FnMut(&Subject) -> Result<Source> {
        let mut records: Option<Source> = None;
        move |subject| {
            subject.check(table)?;
            match (subject, &records) {
                (Subject::Index(index), _) => self.index(index).map(|view| index.source(view)),
                (Subject::Table(_), Some(known)) => Ok(known.clone()),
                (Subject::Table(_), None) => Ok(records.insert(self.records(table)?).clone()),
            }
        }
    }

    fn query(&mut self, table: &dyn RawTable, condition: &Condition) -> Result<Query> {
        Query::new(condition, self.binder(table))
    }
}

/// The indexes as of one commit, and a snapshot of it.
#[derive(Clone, Copy)]
pub(crate) struct Committed<'a> {
    pub(crate) views: &'a IndexViews,
    pub(crate) snapshot: &'a dyn RawSnapshot,
}

impl Sources for Committed<'_> {
    fn index(&mut self, index: &Arc<Definition>) -> Result<View> {
        self.views.of(index, self.snapshot)
    }

    fn records(&mut self, table: &dyn RawTable) -> Result<Source> {
        match self.views.with_each_record(table) {
            Some(index) => self.index(index).map(|view| index.source(view)),
            None => scanned(
                any_index_of(&self.views.catalog, table)?,
                self.snapshot,
                Changes::default(),
            ),
        }
    }
}

impl IndexViews {
    /// An index that has one entry for each record of `table`. Of several, the one with the fewest keys,
    /// whose ids are mostly in bitmaps.
    pub(in crate::host::step) fn with_each_record(
        &self,
        table: &dyn RawTable,
    ) -> Option<&Arc<Definition>> {
        let keys = |version: &Version| {
            version.members.first().map_or(0, |largest| largest.run.segment.footer.keys)
        };
        let all = self.catalog.iter().map(|index| &index.definition).zip(&self.slots);
        let fitting = all.filter(|(index, _)| {
            index.declaration.arity == Arity::One && index.covers(table).unwrap_or(false)
        });
        let usable = fitting.filter_map(|(index, slot)| match slot {
            Slot::Live(latest) | Slot::Behind(latest, _) => Some((index, keys(latest.version()))),
            Slot::Ready(view) => Some((index, keys(view.as_ref().ok()?.version()))),
            Slot::Awaited(..) => Some((index, usize::MAX)),
        });
        usable.min_by_key(|&(_, keys)| keys).map(|(index, _)| index)
    }
}

/// An index with an entry for each readable record of the table of `sibling`, after these `later` changes.
pub(in crate::host::step) fn scanned(
    sibling: &Definition,
    snapshot: &dyn RawSnapshot,
    later: Changes,
) -> Result<Source> {
    let mut ids = Changes::default();
    sibling.table.scan(snapshot, Purpose::Check, &mut |row| {
        if let Decoded::Record(id, _) = row {
            ids.push(Part::default(), id, Some(0));
        }
        Ok(())
    })?;
    listing(sibling, [ids, later])
}

/// The same from changes alone.
pub(in crate::host::step) fn listing(
    sibling: &Definition,
    changes: impl IntoIterator<Item = Changes>,
) -> Result<Source> {
    let shape = Shape { long_keys: false, values: false, ..sibling.schema.shape() };
    let empty = View::new(Arc::new(Version::empty(Cpu::detect(), shape)));
    let name = format!("a scan of {}", sibling.table.name());
    let view = changes.into_iter().try_fold(empty, |view, changes| view.after(changes))?;
    Ok(Source { view, declaration: Some(Arc::new(Declaration { name, arity: Arity::One })) })
}
