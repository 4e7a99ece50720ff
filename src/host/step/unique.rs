//! The rule of a unique index: no two records share a key.

use super::Keeper;
use super::contents::{committed, walk};
use super::log::{self, Change, Row};
use super::state::Catalog;
use crate::host::adapter::Host;
use crate::host::declare::Definition;
use crate::index::View;
use crate::key::{Encoded, Part};
use crate::{Error, ErrorKind, Result};

/// Refuses a transaction that would break the rule, given the indexes at the head. One that is
/// being built is checked when its backfill ends.
pub(crate) fn check_commit<H: Host>(
    keeper: &Keeper<H>,
    catalog: &Catalog<H>,
    row: &Row,
) -> Result<()> {
    for index in catalog.iter().filter(|index| index.definition.unique) {
        let mut changes = log::parse(row.changes()).collect::<Result<Vec<_>>>()?;
        changes.retain(|change| change.index == index.listing.number);
        // Keep the last change to each entry.
        changes.reverse();
        changes.sort_by_key(|change| (change.key, change.id));
        changes.dedup_by_key(|change| (change.key, change.id));
        if changes.iter().all(|change| change.value.is_none()) {
            continue;
        }
        let Some(view) = committed(keeper, index)? else { continue };
        for of_key in changes.chunk_by(|a, b| a.key == b.key) {
            let mut claims = of_key.iter().filter(|change| change.value.is_some());
            let Some(claim) = claims.next() else { continue };
            let rival = match claims.next() {
                Some(second) => Some(Encoded::from(second.id)),
                None => keeper.attempt(index, other_holder(&view, claim.key, of_key))?,
            };
            if let Some(rival) = rival {
                return Err(violation(&index.definition, claim.key, [rival.part(), claim.id]));
            }
        }
    }
    Ok(())
}

/// A record that has `key` and that `changes`, which are sorted by id, leave alone.
fn other_holder(view: &View, key: Part<'_>, changes: &[Change<'_>]) -> Result<Option<Encoded>> {
    let mut holder = None;
    walk(&view.of_key(key)?, |_, id, _| {
        if changes.binary_search_by(|change| change.id.cmp(&id)).is_err() {
            holder = Some(Encoded::from(id));
        }
        Ok(())
    })?;
    Ok(holder)
}

/// Passes the violation to `found` for each entry whose key is that of the one before it.
pub(crate) fn find_duplicates<H: Host>(
    definition: &Definition<H>,
    view: &View,
    mut found: impl FnMut(Error) -> Result<()>,
) -> Result<()> {
    if !definition.unique {
        return Ok(());
    }
    let mut first: Option<(Encoded, Encoded)> = None;
    walk(view, |key, id, _| match &first {
        Some((same, holder)) if same.part() == key => {
            found(violation(definition, key, [holder.part(), id]))
        }
        _ => {
            first = Some((key.into(), id.into()));
            Ok(())
        }
    })
}

fn violation<H: Host>(index: &Definition<H>, key: Part<'_>, ids: [Part<'_>; 2]) -> Error {
    let (name, key) = (&index.name, index.schema.key.show(key));
    let [a, b] = ids.map(|id| index.schema.id.show(id));
    let message = format!("records {a} and {b} cannot share key {key} of unique index \"{name}\"");
    Error::new(ErrorKind::UniqueViolation, message)
}
