//! Reading what an index holds, without its types.

use std::sync::atomic::Ordering::Relaxed;

use crate::host::step::count_read;
use crate::index::{Scan, Spot, Version, View};
use crate::key::{Encoded, Part};
use crate::segment::RawEntry;
use crate::{Error, Result};

/// The damage that a query has met in an index's roster or segments, if any has. It names the file.
pub(crate) fn damage(version: &Version) -> Option<Error> {
    if let Some(error) = version.form.roster().and_then(|roster| roster.damage()) {
        return Some(error.clone());
    }
    let mut runs = version.members.iter().map(|member| &member.run);
    let damaged = runs.find(|run| run.segment.met_damage.load(Relaxed))?;
    Some(Error::damaged("a query could not read this segment").at(damaged.segment.path()))
}

/// Checks every byte.
pub(crate) fn verify(view: &View) -> Result<()> {
    view.verify(&|_| true, &mut |_, _| ())
}

/// The first id that has `key` and that is not `excused`.
pub(crate) fn first_holder(
    view: &View,
    key: Part<'_>,
    excused: &dyn Fn(Part<'_>) -> bool,
) -> Result<Option<Encoded>> {
    let view = view.of_key(key)?;
    let mut scan = Scan::of(&view)?;
    while let Some(entry) = scan.next(&view, view.version().shape)? {
        count_read();
        if !excused(entry.id) {
            return Ok(Some(entry.id.into()));
        }
    }
    Ok(None)
}

/// Visits every entry, in order.
pub(crate) fn walk(
    view: &View,
    visit: &mut dyn FnMut(RawEntry<'_>, Spot) -> Result<()>,
) -> Result<()> {
    view.for_each(view.version().shape, |entry, spot| {
        count_read();
        visit(entry, spot)
    })
}
