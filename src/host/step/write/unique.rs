//! The rule of a unique index: no two records share a key.
//!
//! It is checked at the commit and not at each put, so that two records can swap their keys. Only the
//! keys that the transaction *claims*, by giving them to a record, need be looked up.

use std::collections::BTreeSet;

use super::UniqueViolation;
use crate::Result;
use crate::host::declare::Definition;
use crate::host::step::indexes::{Declared, first_holder, walk};
use crate::host::step::log::{self, Change, Effect};
use crate::index::View;
use crate::key::{Encoded, Part};

/// Refuses the encoded `changes` of a whole transaction if they break the rule of `index`.
///
/// This is the usual case, and copies no key. It needs only the `committed` index, in which each entry
/// that the transaction has changed is passed over. `committed` gives `None` if there is none yet.
pub(super) fn check_once(
    index: &Declared,
    changes: &[u8],
    committed: &dyn Fn() -> Result<Option<View>>,
) -> Result<()> {
    let (mut last, mut is_cleared) = (Vec::new(), false);
    for change in log::parse(changes) {
        match change? {
            change if change.index != index.listing.number => {}
            Change { effect: Effect::Clear, .. } => (last, is_cleared) = (Vec::new(), true),
            change => last.push(change),
        }
    }
    // Only the last change to each entry counts. The sort is stable, and `dedup` keeps the first.
    last.reverse();
    last.sort_by_key(|change| (change.key, change.id));
    last.dedup_by_key(|change| (change.key, change.id));
    if last.iter().all(|change| change.effect == Effect::Remove) {
        return Ok(());
    }
    let Some(view) = committed()? else { return Ok(()) };
    let keys = Vec::from_iter(last.chunk_by(|a, b| a.key == b.key));
    view.each_key(keys.iter().map(|of_key| of_key[0].key), |at, ranges| {
        let of_key = keys[at];
        let claims = of_key.iter().filter(|change| change.effect != Effect::Remove);
        let is_changed = |id: Part<'_>| of_key.binary_search_by(|c| c.id.cmp(&id)).is_ok();
        let (key, view) =
            (of_key[0].key, Some(&view).filter(|view| !is_cleared && view.count(&ranges) > 0));
        check_key(&index.definition, key, claims.map(|claim| claim.id), view, &is_changed)
    })
}

/// Refuses `key` if two ids claim it, or if one does and an id that is not `excused` has it in `view`.
fn check_key<'a>(
    index: &Definition,
    key: Part<'_>,
    mut claimants: impl Iterator<Item = Part<'a>>,
    view: Option<&View>,
    excused: &dyn Fn(Part<'_>) -> bool,
) -> Result<()> {
    let refuse = |ids: [Part<'_>; 2]| Err(UniqueViolation::new(index, key, ids).into_error());
    match (claimants.next(), claimants.next(), view) {
        (Some(first), Some(second), _) => refuse([first, second]),
        (Some(only), None, Some(view)) => {
            first_holder(view, key, excused)?.map_or(Ok(()), |rival| refuse([rival.part(), only]))
        }
        _ => Ok(()),
    }
}

/// The claims that no check has passed yet, for a transaction that checks before it commits.
///
/// An import may check after every put, and be refused each time. Each claim is therefore read from
/// the changes once, and looked up only until it has passed, so that all checks take linear time.
#[derive(Default)]
pub(super) struct Claims {
    /// Each key and id.
    open: BTreeSet<(Encoded, Encoded)>,
    /// How many bytes of the transaction's changes have been read.
    read: usize,
}

impl Claims {
    pub(super) fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    /// Takes in those of the transaction's `changes` to index `number` that are new since the last call.
    pub(super) fn extend(&mut self, changes: &[u8], number: u32) -> Result<()> {
        for change in log::parse(&changes[self.read..]) {
            let Change { index, key, id, effect } = change?;
            match effect {
                _ if index != number => {}
                Effect::Set(_) => drop(self.open.insert((key.into(), id.into()))),
                Effect::Remove => drop(self.open.remove(&(key.into(), id.into()))),
                Effect::Clear | Effect::Omitted => self.open.clear(),
            }
        }
        self.read = changes.len();
        Ok(())
    }

    /// Refuses the first claim that breaks the rule in `view`, which has the transaction's changes.
    /// Entries that are `stale` are as good as removed.
    pub(super) fn check(
        &mut self,
        index: &Definition,
        view: &View,
        is_stale: &dyn Fn(Part<'_>, Part<'_>) -> bool,
    ) -> Result<()> {
        while let Some((key, id)) = self.open.first().map(|(key, id)| (key.part(), id.part())) {
            if !is_stale(key, id) {
                let of_key = self.open.iter().take_while(|claim| claim.0.part() == key);
                let claimants = of_key.map(|claim| claim.1.part()).filter(|&id| !is_stale(key, id));
                let excused = |other: Part<'_>| other == id || is_stale(key, other);
                check_key(index, key, claimants, Some(view), &excused)?;
            }
            self.open.pop_first();
        }
        Ok(())
    }
}

/// Passes the violation to `found` for each entry whose key is that of the one before it.
pub(crate) fn find_duplicates(
    index: &Definition,
    view: &View,
    found: &mut dyn FnMut(UniqueViolation) -> Result<()>,
) -> Result<()> {
    if !index.unique {
        return Ok(());
    }
    let mut first: Option<(Encoded, Encoded)> = None;
    walk(view, &mut |entry, _| match &first {
        Some((key, holder)) if key.part() == entry.key => {
            found(UniqueViolation::new(index, entry.key, [holder.part(), entry.id]))
        }
        _ => {
            first = Some((entry.key.into(), entry.id.into()));
            Ok(())
        }
    })
}
