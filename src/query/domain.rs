//! What the members of a set stand for: records' own ids, or their numbers in one roster.
//!
//! The indexes of a table share a roster, so a filter on them works with numbers throughout. Any other
//! indexes, such as those of two tables, meet by id. A set is then translated where it passes between them.

use std::sync::Arc;

use super::set::{List, Set};
use crate::error::Result;
use crate::index::View;
use crate::roster::{Roster, RosterIds};

#[derive(Clone, Default)]
pub(super) struct Domain {
    roster: Option<Arc<Roster>>,
    /// Whether the records' own ids are long.
    long_ids: bool,
}

impl PartialEq for Domain {
    fn eq(&self, other: &Self) -> bool {
        self.roster.as_ref().map(Arc::as_ptr) == other.roster.as_ref().map(Arc::as_ptr)
    }
}

impl Domain {
    /// That of what the leaves of `view` hold.
    pub(super) fn of(view: &View) -> Self {
        Self {
            roster: view.version().form.roster().cloned(),
            long_ids: view.version().shape.long_ids,
        }
    }

    /// That of the same records' own ids.
    pub(super) fn by_id(&self) -> Self {
        Self { roster: None, long_ids: self.long_ids }
    }

    pub(super) fn is_numbered(&self) -> bool {
        self.roster.is_some()
    }

    /// The ids of its numbers, if it has those.
    pub(super) fn roster_ids(&self) -> Option<Arc<RosterIds>> {
        self.roster.as_ref().map(|roster| roster.ids())
    }

    /// Whether the members are bytes, and not words.
    pub(super) fn is_long(&self) -> bool {
        self.long_ids && !self.is_numbered()
    }

    /// The same records in another domain. Those that its roster has never seen are left out: they have
    /// no entry in any of its indexes.
    pub(super) fn translate(&self, set: &Set, to: &Self) -> Result<Set> {
        debug_assert!(self != to);
        let ids = self.is_numbered().then(|| self.ids_of(set.iter().map(|number| number.word)));
        let (ids, mut numbers) = (ids.transpose()?, Vec::new());
        let Some(roster) = &to.roster else { return Ok(ids.unwrap_or_else(|| set.clone())) };
        for id in ids.as_ref().unwrap_or(set).iter() {
            numbers.extend(roster.find(id)?.map(u64::from));
        }
        Ok(List::of_unsorted(numbers).into())
    }

    /// The ids that have these numbers. It is quickest if they come in a few stretches whose ids ascend.
    pub(super) fn ids_of(&self, numbers: impl Iterator<Item = u64>) -> Result<Set> {
        debug_assert!(self.is_numbered());
        let Some(roster) = self.roster_ids() else {
            return Ok(List::default().into());
        };
        let ids = numbers.map(|number| roster.id(number)).collect::<Result<Vec<_>>>()?;
        List::sorted(&[], ids.into_iter(), self.long_ids).map(Set::from)
    }
}
