//! What an index holds, without its types. Only this file looks at the runs of a [`View`].

use crate::index::{Scan, View};
use crate::key::{Encoded, Part};
use crate::storage::HostMark;
use crate::{Error, Result};

/// The commit that the files of the view were flushed at.
pub(super) fn mark(view: &View) -> Option<HostMark> {
    view.version().mark
}

/// The damage that a query has met in the view, if any has. It names the file.
pub(super) fn damage(view: &View) -> Option<Error> {
    let damaged = view.runs().find(|run| run.segment.met_damage())?;
    Some(Error::damaged("a query could not read this segment").at(damaged.segment.path()))
}

/// Checks every byte.
pub(super) fn verify(view: &View) -> Result<()> {
    view.verify(&|_| true, &mut |_, _| ())
}

/// The first id that has `key` and that is not `excused`.
pub(super) fn holder(
    view: &View,
    key: Part<'_>,
    excused: impl Fn(Part<'_>) -> bool,
) -> Result<Option<Encoded>> {
    let mut holder = None;
    walk(&view.of_key(key)?, |_, id, _| {
        if holder.is_none() && !excused(id) {
            holder = Some(Encoded::from(id));
        }
        Ok(())
    })?;
    Ok(holder)
}

/// Visits the key, id and value of every entry, in order.
pub(crate) fn walk(
    view: &View,
    mut visit: impl FnMut(Part<'_>, Part<'_>, u64) -> Result<()>,
) -> Result<()> {
    let mut scan = Scan::of(view)?;
    while let Some(row) = scan.next(view, view.version().shape)? {
        visit(row.key, row.id, row.value)?;
    }
    Ok(())
}
