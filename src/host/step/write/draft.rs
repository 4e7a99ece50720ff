//! What an open transaction has done to the indexes so far.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::catalog::{Catalog, still_building};
use super::commit::Impact;
use super::row::{Change, Delta, Effect, LogRow};
use super::unique::{Claims, UniqueViolation};
use super::{Keeper, Writing, contents};
use crate::Result;
use crate::host::adapter::{Durability, Host};
use crate::host::declare::{AnyTable, check_table_name, value_of};
use crate::index::View;
use crate::key::{Encoded, Part};
use crate::query::Extracted;

/// The changes of a transaction. They are only written down, until it asks about an index.
pub(crate) struct Draft<'a, H: Host> {
    pub(crate) keeper: &'a Keeper<H>,
    pub(crate) catalog: Catalog<H>,
    row: LogRow,
    /// One for each index of the catalog.
    slots: Vec<Slot>,
    old: Extracted,
    /// The bytes of records stored, less those removed.
    pub(crate) growth: i64,
}

#[derive(Default)]
struct Slot {
    /// Whether the index is of the table being written.
    covers: bool,
    /// If so, the entries of the record being written.
    new: Extracted,
    /// The index with the changes in the first so many bytes of the row, once it is asked for.
    view: Option<(View, usize)>,
    /// The changes in the first so many bytes of the row are known to keep it unique.
    unique_to: usize,
    /// Ids whose old record was unreadable, so that their old entries are unknown, with those that
    /// they should have now. One pass over the index serves them all.
    suspects: BTreeMap<Encoded, Extracted>,
}

/// What a write has replaced.
#[derive(Clone, Copy)]
pub(crate) enum Replaced<'a> {
    Nothing,
    Record(&'a dyn Any),
    Unreadable,
}

impl<'a, H: Host> Draft<'a, H> {
    /// For a transaction that has just begun at the head.
    pub(crate) fn new(keeper: &'a Keeper<H>) -> Self {
        let catalog = Arc::clone(&keeper.state.lock().catalog);
        let slots = catalog.iter().map(|_| Slot::default()).collect();
        Self { keeper, catalog, row: LogRow::new(), slots, old: Vec::new(), growth: 0 }
    }

    /// The number of changes.
    pub(crate) fn len(&self) -> usize {
        self.row.count()
    }

    /// Works out the entries of a record that is to be written to `table`, or of none, and returns
    /// whether the table has any index. This changes nothing, so an error can be recovered from.
    pub(crate) fn prepare(
        &mut self,
        table: &dyn AnyTable<H>,
        record: Option<&dyn Any>,
    ) -> Result<bool> {
        check_table_name(table.name())?;
        for (index, slot) in self.catalog.iter().zip(&mut self.slots) {
            slot.covers = index.definition.covers(table)?;
            slot.new.clear();
            if let (true, Some(record)) = (slot.covers, record) {
                index.definition.extract(record, &mut slot.new)?;
            }
        }
        Ok(self.slots.iter().any(|slot| slot.covers))
    }

    /// Notes how the [prepared](Self::prepare) entries differ from those of what they `replaced`.
    pub(crate) fn write(&mut self, id: &Encoded, replaced: Replaced<'_>) -> Result<()> {
        let covering = self.catalog.iter().zip(&mut self.slots).filter(|(_, slot)| slot.covers);
        for (index, slot) in covering {
            let known = match replaced {
                Replaced::Record(old) => index.definition.extract(old, &mut self.old).is_ok(),
                Replaced::Nothing | Replaced::Unreadable => false,
            };
            if !known {
                self.old.clear();
            }
            if !known && !matches!(replaced, Replaced::Nothing) {
                self.keeper.state.lock().unreadable_replaced += 1;
                slot.suspects.insert(id.clone(), slot.new.clone());
            } else if let Some(entries) = slot.suspects.get_mut(id) {
                entries.clone_from(&slot.new);
            }

            let (index, id) = (index.listing.number, id.part());
            for (key, _) in &self.old {
                if value_of(&slot.new, key.part()).is_none() {
                    self.row.push(Change { index, key: key.part(), id, effect: Effect::Remove })?;
                }
            }
            for (key, value) in &slot.new {
                if value_of(&self.old, key.part()) != Some(*value) {
                    self.row.push(Change {
                        index,
                        key: key.part(),
                        id,
                        effect: Effect::Set(*value),
                    })?;
                }
            }
        }
        Ok(())
    }

    /// Notes that the [prepared](Self::prepare) table has been emptied.
    pub(crate) fn clear(&mut self) -> Result<()> {
        for (index, slot) in self.catalog.iter().zip(&mut self.slots) {
            if slot.covers {
                slot.suspects.clear();
                self.row.push_whole(index.listing.number, Effect::Clear)?;
            }
        }
        Ok(())
    }

    /// The index at this place of the catalog, with the changes so far.
    pub(crate) fn view(&mut self, place: usize) -> Result<View> {
        let view = self.view_if_built(place)?;
        view.ok_or_else(|| still_building(&self.catalog[place].listing.name))
    }

    fn view_if_built(&mut self, place: usize) -> Result<Option<View>> {
        self.remove_stale_entries(place)?;
        self.catch_up(place)
    }

    /// Applies only the changes since the last call, so asking after every write stays linear.
    fn catch_up(&mut self, place: usize) -> Result<Option<View>> {
        let (index, slot, changes) =
            (&self.catalog[place], &mut self.slots[place], self.row.changes());
        if slot.view.is_none() {
            slot.view = self.keeper.committed(index)?.map(|view| (view, 0));
        }
        let Some((view, applied)) = &mut slot.view else { return Ok(None) };
        let delta = Delta::of(&changes[*applied..], index.listing.number)?;
        *view = delta.laid_over(view)?;
        *applied = changes.len();
        Ok(Some(view.clone()))
    }

    /// Removes the entries of records that were unreadable when they were replaced. An index that
    /// is being built sees to that itself.
    fn remove_stale_entries(&mut self, place: usize) -> Result<()> {
        if self.slots[place].suspects.is_empty() {
            return Ok(());
        }
        let Some(view) = self.catch_up(place)? else { return Ok(()) };
        let (index, suspects) =
            (self.catalog[place].listing.number, &mut self.slots[place].suspects);
        let mut probe = Encoded::default();
        contents::walk(&view, |key, id, _| {
            probe.set(id);
            match suspects.get(&probe) {
                Some(entries) if value_of(entries, key).is_none() => {
                    self.row.push(Change { index, key, id, effect: Effect::Remove })
                }
                _ => Ok(()),
            }
        })?;
        suspects.clear();
        Ok(())
    }

    /// The record other than `id` that has a unique key of the [prepared](Self::prepare) one.
    pub(crate) fn unique_violation(&mut self, id: Part<'_>) -> Result<Option<UniqueViolation>> {
        for place in 0..self.slots.len() {
            if !(self.slots[place].covers && self.catalog[place].definition.unique) {
                continue;
            }
            let Some(view) = self.view_if_built(place)? else { continue };
            for (key, _) in &self.slots[place].new {
                if let Some(rival) = contents::holder(&view, key.part(), |other| other == id)? {
                    let index = &self.catalog[place].definition;
                    return Ok(Some(UniqueViolation::new(index, key.part(), [rival.part(), id])));
                }
            }
        }
        Ok(None)
    }

    /// Refuses changes that break the rule of a unique index. One that is being built is checked
    /// when its backfill ends.
    pub(crate) fn check_unique(&mut self) -> Result<()> {
        for place in 0..self.slots.len() {
            if !self.catalog[place].definition.unique {
                continue;
            }
            self.remove_stale_entries(place)?;
            // The first check needs only the committed index, and most transactions have no other.
            let from = self.slots[place].unique_to;
            let own = if from == 0 { None } else { self.catch_up(place)? };
            let (index, changes) = (&self.catalog[place], self.row.changes());
            let claims = Claims::of(&changes[from..], index.listing.number)?;
            if !claims.is_empty()
                && let Some(view) =
                    own.map_or_else(|| self.keeper.committed(index), |v| Ok(Some(v)))?
                && let Some(violation) = claims.violation(&index.definition, &view)?
            {
                return Err(violation.into_error());
            }
            self.slots[place].unique_to = changes.len();
        }
        Ok(())
    }

    /// Commits the transaction that made these changes.
    pub(crate) fn commit(
        mut self,
        writing: &Writing<'_>,
        txn: H::Transaction<'_>,
        durability: Durability,
    ) -> Result<()> {
        (0..self.slots.len()).try_for_each(|place| self.remove_stale_entries(place))?;
        self.check_unique()?;
        let Self { keeper, catalog, row, growth, slots, .. } = self;
        drop(slots);
        let impact = if growth > 0 { Impact::Grown } else { Impact::Changed };
        let committed = keeper.commit_row(txn, &catalog, row, impact, durability);
        committed.inspect_err(|_| keeper.note_refusal())?;
        keeper.tidy(writing);
        Ok(())
    }
}
