//! Rewriting an index so that its segments hold something else for ids.
//!
//! That is how an index of an older format gets columns, how one joins the roster of its table, and how a
//! roster is rid of the numbers that are no longer used. The entries go through a bulk load, and one
//! manifest replaces all the old files, so a crash leaves one form or the other. Readers go on meanwhile.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::engine::{Engine, Guard};
use crate::error::Result;
use crate::index::{Version, View};
use crate::storage::IdForm;

impl Engine {
    /// The index must have been flushed, and nothing may write to it until this returns. After an error
    /// it is as it was. The mark stays, since the entries do.
    pub(crate) fn convert(&self, form: IdForm) -> Result<()> {
        let shared = &self.0;
        let mut state = shared.lock_for_write()?;
        let outcome = shared.without_merges(&mut state, |state| {
            debug_assert_eq!(state.unflushed, 0);
            let old = Arc::clone(&state.version);
            let written = Guard::unlocked(state, || {
                let mut loader = self.loader(1);
                loader.form = form.clone();
                old.form.ids().inspect(|ids| ids.read_ahead(0));
                View::new(Arc::clone(&old)).for_each(old.shape, |entry, _| {
                    loader.push(entry.key, entry.id, entry.value).map(ControlFlow::Continue)
                })?;
                loader.combine(0, true)
            })?;
            debug_assert!(Arc::ptr_eq(&old, &state.version));
            shared.persist(state, Version { form, ..old.with(vec![written.member.clone()]) })
        });
        shared.sweep(&mut state);
        outcome
    }
}
