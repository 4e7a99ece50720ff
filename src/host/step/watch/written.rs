//! Which records a transaction has written, and for watchers, with which entries.

use std::ops::Range;
use std::sync::Arc;

use crate::host::declare::{Condition, Extracted, RawTable, Subject};
use crate::host::step::indexes::{Catalog, place_of};
use crate::index::Changes;
use crate::key::{Encoded, Part};
use crate::query::Term;

/// With more entries than this, comparing two selections takes less than testing each write.
const MOST_ENTRIES: usize = 1 << 16;

#[derive(Default)]
pub(in crate::host::step) struct Written {
    tables: Vec<TableWrites>,
    /// `None` if nobody was watching, or if they do not tell all that has happened.
    entries: Option<Entries>,
}

struct TableWrites {
    table: Arc<dyn RawTable>,
    /// The id of each put since the last `clear`, as an insert, and of each delete, as a removal.
    ids: Changes,
    is_cleared: bool,
}

#[derive(Default)]
struct Entries {
    all: Extracted,
    /// For each index of each write: its place in the catalog, and where its old and new entries are.
    spans: Vec<(usize, [Range<usize>; 2])>,
    /// For each write: its table, its id, whether there was and is a record, and where its spans end.
    writes: Vec<(usize, Encoded, [bool; 2], usize)>,
}

/// One put or delete. Each pair is of before it and after.
pub(super) struct Write<'a> {
    pub(super) table: &'a dyn RawTable,
    pub(super) id: &'a Encoded,
    exists: [bool; 2],
    all: &'a Extracted,
    spans: &'a [(usize, [Range<usize>; 2])],
}

impl Written {
    pub(crate) fn new(is_watched: bool) -> Self {
        Self { tables: Vec::new(), entries: is_watched.then(Entries::default) }
    }

    /// Notes the old and new entries that the next write has in the index at this place of the catalog.
    #[inline]
    pub(crate) fn note_entries(&mut self, place: usize, both: [&Extracted; 2]) {
        self.entries.take_if(|entries| entries.all.len() > MOST_ENTRIES);
        if let Some(Entries { all, spans, .. }) = &mut self.entries {
            let add = |entries: &Extracted| {
                all.extend_from_slice(entries);
                all.len() - entries.len()..all.len()
            };
            spans.push((place, both.map(add)));
        }
    }

    /// Notes that write, and whether a record `exists` before it and after.
    #[inline]
    pub(crate) fn note_write(
        &mut self,
        table: &Arc<dyn RawTable>,
        id: &Encoded,
        exists: [bool; 2],
    ) {
        let place = self.place(table);
        self.tables[place].ids.push(Part::default(), id.part(), exists[1].then_some(0));
        if let Some(Entries { spans, writes, .. }) = &mut self.entries {
            writes.push((place, id.clone(), exists, spans.len()));
        }
    }

    pub(crate) fn note_clear(&mut self, table: &Arc<dyn RawTable>) {
        let place = self.place(table);
        self.tables[place].ids.clear();
        self.tables[place].is_cleared = true;
        self.entries = None;
    }

    /// Notes that entries of `table` change in ways that no write tells of.
    pub(crate) fn note_unknown(&mut self, table: &Arc<dyn RawTable>) {
        self.place(table);
        self.entries = None;
    }

    /// Notes that an entry of this record is put right, after a write that nobody was told of.
    pub(crate) fn note_mended(&mut self, table: &Arc<dyn RawTable>, id: Part<'_>) {
        let place = self.place(table);
        self.tables[place].ids.push(Part::default(), id, Some(0));
        self.entries = None;
    }

    /// Whether `table` has been cleared, and what has been written to it since.
    pub(crate) fn changes_to(&self, table: &dyn RawTable) -> (bool, Changes) {
        self.of(table).map(|writes| (writes.is_cleared, writes.ids.clone())).unwrap_or_default()
    }

    pub(super) fn may_touch(&self, table: &dyn RawTable) -> bool {
        self.of(table).is_some()
    }

    pub(super) fn ids_of<'a>(
        &'a self,
        table: &dyn RawTable,
    ) -> impl Iterator<Item = Part<'a>> + use<'a> {
        self.of(table).into_iter().flat_map(|writes| writes.ids.ids())
    }

    /// The writes in their order, if they tell all that has happened.
    pub(super) fn with_entries(&self) -> Option<impl Iterator<Item = Write<'_>>> {
        let (Entries { all, spans, writes }, mut start) = (self.entries.as_ref()?, 0);
        Some(writes.iter().map(move |(table, id, exists, end)| {
            let spans = &spans[std::mem::replace(&mut start, *end)..*end];
            Write { table: &*self.tables[*table].table, id, exists: *exists, all, spans }
        }))
    }

    fn of(&self, table: &dyn RawTable) -> Option<&TableWrites> {
        self.tables.iter().find(|writes| writes.table.name() == table.name())
    }

    fn place(&mut self, table: &Arc<dyn RawTable>) -> usize {
        let known = self.tables.iter().position(|writes| Arc::ptr_eq(&writes.table, table));
        known.unwrap_or_else(|| {
            self.tables.push(TableWrites {
                table: Arc::clone(table),
                ids: Changes::default(),
                is_cleared: false,
            });
            self.tables.len() - 1
        })
    }
}

impl Write<'_> {
    /// Each old and new key, with the place of its index in the catalog.
    pub(super) fn keys(&self) -> impl Iterator<Item = (usize, Part<'_>)> {
        let entries = |[old, new]: &[Range<usize>; 2]| &self.all[old.start..new.end];
        self.spans.iter().flat_map(move |(place, both)| {
            entries(both).iter().map(|(key, _)| (*place, key.part()))
        })
    }

    /// Whether the record met `condition` before, and does after. Its indexes must all be in `catalog`.
    pub(super) fn meets(&self, condition: &Condition, catalog: &Catalog) -> [bool; 2] {
        let entries = |subject: &Subject, side: usize| {
            let Subject::Index(index) = subject else { return None };
            let place = place_of(catalog, index).ok()?;
            self.spans
                .iter()
                .find(|(other, _)| *other == place)
                .map(|(_, both)| &self.all[both[side].clone()])
        };
        [0, 1].map(|side| {
            let meets = |subject: &Subject, term: &Term| {
                Ok(term.is_met_by(self.id.part(), entries(subject, side).unwrap_or_default()))
            };
            self.exists[side] && matches!(condition.evaluate(meets), Ok(true))
        })
    }
}
