//! What an index holds, without its types.

use super::Keeper;
use super::state::{Declared, Status};
use crate::Result;
use crate::host::adapter::Host;
use crate::index::{Scan, View};
use crate::key::Part;

/// The index at the head. `None` while it is being built.
pub(crate) fn committed<H: Host>(keeper: &Keeper<H>, index: &Declared<H>) -> Result<Option<View>> {
    let mut state = keeper.state.lock();
    state.drain();
    match state.named(&index.listing.name) {
        Some((_, Status::Live(engine))) => Ok(Some(engine.view())),
        Some((_, Status::Failed(error))) => Err(error.clone()),
        Some((_, Status::Building { .. })) | None => Ok(None),
    }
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
