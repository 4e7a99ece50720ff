//! What an open transaction has done to the indexes so far.
//!
//! A put runs each index's function on the new record and on the one that it replaces, and notes the
//! difference. Changing a flat's rent from 950 to 900 thus notes "remove (950, id)" and "set (900, id)"
//! for the index on rents, and nothing for the one on cities. The indexes themselves stay as they are,
//! so there is nothing to undo if the transaction is dropped.
//!
//! If the transaction queries an index, it gets a private view: the committed index, with the noted
//! changes laid over it in memory. Most transactions never ask, and pay nothing for that.

use std::any::Any;
use std::sync::Arc;

use super::commit::{self, Impact, Work};
use super::unique::{self, Claims};
use super::unknown_entries::UnknownEntries;
use super::{UniqueViolation, Writer, checkpoint};
use crate::Result;
use crate::host::adapter::{Durability, RawTransaction};
use crate::host::declare::{Definition, Extracted, RawTable, check_table_name, value_of};
use crate::host::step::indexes::{
    Build, Catalog, Sources, Status, any_index_of, first_holder, listing, place_of, scanned,
    still_building,
};
use crate::host::step::log::{Change, ChangeSet, Delta, Effect};
use crate::host::step::manager::Manager;
use crate::host::step::syncs::Ticket;
use crate::host::step::watch::Written;
use crate::index::View;
use crate::key::{Encoded, Part};
use crate::query::Source;

pub(crate) struct Draft<'a> {
    manager: &'a Manager,
    /// The indexes as of the start of the transaction.
    catalog: Catalog,
    /// The changes to all of them, in the order in which they were made.
    changes: ChangeSet,
    /// One for each index of the catalog.
    indexes: Vec<IndexDraft>,
    written: Written,
    /// Scratch space for the entries of a replaced record.
    old_entries: Extracted,
    /// The bytes of records stored, less those removed.
    pub(crate) growth: i64,
}

/// What the transaction knows about one index.
#[derive(Default)]
struct IndexDraft {
    /// Whether the index is of the table that is being written.
    is_affected: bool,
    /// If so, the entries of the record that is being written.
    new_entries: Extracted,
    /// The private view, once it is asked for, and how many bytes of the changes it has.
    view: Option<(View, usize)>,
    /// The entries that are not yet known to be unique. `None` until the first `check_unique`.
    claims: Option<Claims>,
    unknown: UnknownEntries,
}

/// What a write has replaced.
#[derive(Clone, Copy)]
pub(crate) enum Replaced<'a> {
    Nothing,
    Record(&'a dyn Any),
    Unreadable,
}

impl<'a> Draft<'a> {
    /// For a transaction that has just begun at the head.
    pub(crate) fn new(manager: &'a Manager) -> Self {
        let catalog = Arc::clone(&manager.state.lock().catalog);
        let indexes = catalog.iter().map(|_| IndexDraft::default()).collect();
        let (changes, old_entries) = (ChangeSet::new(), Vec::new());
        let written = Written::new(!manager.watchers.lock().is_empty());
        Self { manager, catalog, changes, indexes, written, old_entries, growth: 0 }
    }

    /// The number of changes.
    pub(crate) fn len(&self) -> usize {
        self.changes.len()
    }

    /// The first half of a write: works out the entries of the `record` that is to go into `table`, or
    /// none for a delete. Returns whether the table has any index.
    ///
    /// This is apart from [`write`](Self::write) because it runs the user's functions, which may fail.
    /// The store has not been written yet, so the transaction can then go on.
    pub(crate) fn prepare(
        &mut self,
        table: &dyn RawTable,
        record: Option<&dyn Any>,
    ) -> Result<bool> {
        check_table_name(table.name())?;
        for (index, draft) in self.catalog.iter().zip(&mut self.indexes) {
            draft.is_affected = index.definition.covers(table)?;
            draft.new_entries.clear();
            if let (true, Some(record)) = (draft.is_affected, record) {
                index.definition.extract(record, &mut draft.new_entries)?;
            }
        }
        Ok(self.indexes.iter().any(|draft| draft.is_affected))
    }

    /// The second half, once the store has said what the write `replaced`: notes how the
    /// [prepared](Self::prepare) entries differ from the old ones.
    pub(crate) fn write(
        &mut self,
        id: &Encoded,
        replaced: Replaced<'_>,
        is_put: bool,
    ) -> Result<()> {
        let (all, mut table) = (self.catalog.iter().zip(&mut self.indexes).enumerate(), None);
        for (place, (index, draft)) in all.filter(|(_, (_, draft))| draft.is_affected) {
            table = Some(&index.definition.table);
            let (old, new) = (&mut self.old_entries, &draft.new_entries);
            old.clear();
            let knows_old_entries = match replaced {
                Replaced::Nothing => true,
                Replaced::Record(record) => index.definition.extract(record, old).is_ok(),
                Replaced::Unreadable => false,
            };
            if !knows_old_entries {
                old.clear();
                self.manager.state.lock().unreadable_replaced += 1;
                self.written.note_unknown(&index.definition.table);
            }
            self.written.note_entries(place, [old, new]);
            draft.unknown.note_write(id, new, knows_old_entries);

            let (index, id) = (index.listing.number, id.part());
            for (key, _) in old.iter().filter(|(key, _)| value_of(new, key.part()).is_none()) {
                self.changes.push(Change { index, key: key.part(), id, effect: Effect::Remove })?;
            }
            for (key, value) in new {
                if value_of(old, key.part()) != Some(*value) {
                    let effect = Effect::Set(*value);
                    self.changes.push(Change { index, key: key.part(), id, effect })?;
                }
            }
        }
        let exists = [!matches!(replaced, Replaced::Nothing), is_put];
        table.into_iter().for_each(|table| self.written.note_write(table, id, exists));
        Ok(())
    }

    /// Notes that the [prepared](Self::prepare) table has been emptied.
    pub(crate) fn clear(&mut self) -> Result<()> {
        let all = self.catalog.iter().zip(&mut self.indexes);
        for (index, draft) in all.filter(|(_, draft)| draft.is_affected) {
            draft.unknown = UnknownEntries::default();
            self.written.note_clear(&index.definition.table);
            self.changes.push_whole(index.listing.number, Effect::Clear)?;
        }
        Ok(())
    }

    /// Notes that the store has refused a write.
    pub(crate) fn note_refusal(&self) {
        commit::note_refusal(self.manager);
    }

    /// The index at this place of the catalog as of the last commit. `None` while it is being added:
    /// its build checks uniqueness itself, and drops the entries of unreadable records. During a rebuild
    /// in the background, this waits.
    fn committed_view(&self, place: usize) -> Result<Option<View>> {
        loop {
            let mut state = self.manager.state.lock();
            state.apply_queue();
            let underway = match state.named(&self.catalog[place].listing.name) {
                Some(Status::Live(engine)) if state.hidden.is_empty() => {
                    return Ok(Some(engine.view()));
                }
                Some(Status::Live(engine)) => {
                    let hidden =
                        Vec::from_iter(state.hidden.iter().map(|(_, c)| c.bytes())).concat();
                    let (view, number) = (engine.view(), self.catalog[place].listing.number);
                    drop(state);
                    return Delta::of(&hidden, number)?.laid_over(&view).map(Some);
                }
                Some(Status::Failed { error, .. }) => return Err(error.clone()),
                Some(Status::Building(Build::Background(underway))) => Arc::clone(underway),
                Some(Status::Building(_)) | None => return Ok(None),
            };
            drop(state);
            underway.wait()?;
        }
    }

    /// The same with the changes so far. It may still have [unknown entries](UnknownEntries). Only the
    /// changes since the last call are applied, so asking after every write takes linear time in all.
    fn own_view(&mut self, place: usize) -> Result<Option<View>> {
        if self.indexes[place].view.is_none() {
            self.indexes[place].view = self.committed_view(place)?.map(|view| (view, 0));
        }
        let Some((view, applied)) = &mut self.indexes[place].view else { return Ok(None) };
        let (changes, number) = (self.changes.bytes(), self.catalog[place].listing.number);
        *view = Delta::of(&changes[*applied..], number)?.laid_over(view)?;
        *applied = changes.len();
        Ok(Some(view.clone()))
    }

    /// Adds to the changes the removal of what unreadable records have left in an index.
    fn remove_unknown_entries(&mut self, place: usize) -> Result<()> {
        if self.indexes[place].unknown.is_empty() {
            return Ok(());
        }
        let Some(view) = self.own_view(place)? else { return Ok(()) };
        let index = self.catalog[place].listing.number;
        self.indexes[place].unknown.find(&view, &mut |key, id| {
            self.changes.push(Change { index, key, id, effect: Effect::Remove })
        })
    }

    /// The record other than `id` that has a unique key of the [prepared](Self::prepare) one.
    pub(crate) fn unique_violation(&mut self, id: Part<'_>) -> Result<Option<UniqueViolation>> {
        for place in 0..self.indexes.len() {
            if !(self.indexes[place].is_affected && self.catalog[place].definition.unique) {
                continue;
            }
            let Some(view) = self.own_view(place)? else { continue };
            let IndexDraft { new_entries, unknown, .. } = &self.indexes[place];
            for key in new_entries.iter().map(|(key, _)| key.part()) {
                let excused = |other: Part<'_>| other == id || unknown.is_stale(key, other);
                if let Some(rival) = first_holder(&view, key, &excused)? {
                    let index = &self.catalog[place].definition;
                    return Ok(Some(UniqueViolation::new(index, key, [rival.part(), id])));
                }
            }
        }
        Ok(None)
    }

    /// Refuses the changes so far if they break the rule of a unique index. The transaction may put
    /// that right and ask again, any number of times.
    pub(crate) fn check_unique(&mut self) -> Result<()> {
        (0..self.indexes.len()).try_for_each(|place| self.check_unique_at(place))
    }

    fn check_unique_at(&mut self, place: usize) -> Result<()> {
        let index = Arc::clone(&self.catalog[place]);
        if !index.definition.unique {
            return Ok(());
        }
        let claims = self.indexes[place].claims.get_or_insert_default();
        claims.extend(self.changes.bytes(), index.listing.number)?;
        if !claims.is_empty()
            && let Some(view) = self.own_view(place)?
            && let IndexDraft { claims: Some(claims), unknown, .. } = &mut self.indexes[place]
        {
            claims.check(&index.definition, &view, &|key, id| unknown.is_stale(key, id))?;
        }
        Ok(())
    }

    /// Returns once a snapshot of the store has all that this transaction started from.
    pub(crate) fn reveal(&self) -> Result<()> {
        self.manager.reveal()
    }

    /// Checks the unique indexes, and [commits](commit::commit) the transaction that made these changes.
    pub(crate) fn commit(
        mut self,
        writer: &Writer<'_>,
        txn: Box<dyn RawTransaction + '_>,
        durability: Durability,
    ) -> Result<Option<Ticket>> {
        for place in 0..self.indexes.len() {
            self.remove_unknown_entries(place)?;
            let index = &self.catalog[place];
            if self.indexes[place].claims.is_some() {
                self.check_unique_at(place)?;
            } else if index.definition.unique {
                unique::check_once(index, self.changes.bytes(), &|| self.committed_view(place))?;
            }
        }
        let Self { manager, catalog, changes, growth, indexes, written, .. } = self;
        // The private views keep old segments mapped, which the checkpoint may want to remove.
        drop(indexes);
        let impact = if growth > 0 { Impact::Grown } else { Impact::Changed };
        let work = Work { catalog: &catalog, changes, impact, written: &written };
        let ticket = commit::commit(writer, txn, work, durability)
            .inspect_err(|_| commit::note_refusal(manager))?;
        checkpoint::after_commit(writer);
        Ok(ticket)
    }
}

/// With this transaction's changes so far.
impl Sources for Draft<'_> {
    fn index(&mut self, index: &Arc<Definition>) -> Result<View> {
        let place = place_of(&self.catalog, index)?;
        self.remove_unknown_entries(place)?;
        self.own_view(place)?.ok_or_else(|| still_building(&index.name))
    }

    fn records(&mut self, table: &dyn RawTable) -> Result<Source> {
        let committed = self.manager.state.lock().views();
        if let Some(index) = committed.with_each_record(table) {
            return self.index(index).map(|view| index.source(view));
        }
        let (sibling, (is_cleared, own)) =
            (any_index_of(&self.catalog, table)?, self.written.changes_to(table));
        if is_cleared {
            listing(sibling, [own])
        } else {
            self.reveal()?;
            scanned(sibling, &*self.manager.snapshot()?, own)
        }
    }
}
