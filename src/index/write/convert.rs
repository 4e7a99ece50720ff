//! Rewriting an index so that its segments hold something else for ids.
//!
//! That is how an index of an older format gets columns, how one joins the roster of its table, and how a
//! roster is rid of the numbers that are no longer used. The flushed entries go through a bulk load, and one
//! manifest replaces all the old files, so a crash leaves one form or the other. Readers and writers go on
//! meanwhile, and what has been written since the flush is then done again in the new form.

use std::sync::Arc;

use super::engine::{Engine, Guard};
use crate::error::Result;
use crate::index::{Changes, Member, Version, View};
use crate::segment::{Deletions, KeyBuffer};
use crate::storage::IdForm;

impl Engine {
    /// Nothing may flush the index until this returns. After an error it is as it was. The mark stays, since
    /// the entries do.
    pub(crate) fn convert(&self, form: IdForm) -> Result<()> {
        let shared = &self.0;
        let mut state = shared.lock_for_write()?;
        let outcome = shared.without_merges(&mut state, |state| {
            let old = Arc::clone(&state.flushed);
            let written = Guard::unlocked(state, || {
                let mut loader = self.loader(1);
                loader.form = form.clone();
                old.form.ids().inspect(|ids| ids.read_ahead(0));
                View::new(Arc::clone(&old)).for_each(old.shape, |entry, _| {
                    loader.push(entry.key, entry.id, entry.value)
                })?;
                loader.combine(0, true)
            })?;
            let mut stored = Version { form, ..state.version.with(vec![written.member.clone()]) };
            stored.order_runs();
            shared.write_manifest_unlocked(state, &stored)?;
            debug_assert!(Arc::ptr_eq(&old, &state.flushed));
            stored.refresh_roster();

            shared.unstage(state)?;
            let next = redo(&old, &state.version, &stored)?;
            state.flushed = Arc::new(stored);
            shared.publish(state, next);
            Ok(())
        });
        shared.sweep(&mut state);
        outcome
    }
}

/// Does to `converted`, which has the entries of `old`, the writes that have made `now` of that.
fn redo(old: &Version, now: &Version, converted: &Version) -> Result<Version> {
    let (mut changes, buffer) = (Changes::default(), &mut KeyBuffer::new());
    // Clearing an index takes no time, so neither may following it.
    let was_cleared = now.members.iter().all(Member::is_buffered);
    for Member { run, number } in old.members.iter().filter(|_| !was_cleared) {
        let kept = number.and_then(|number| now.member(number)).map(|m| m.run.deletions.clone());
        let deletions = kept.unwrap_or_else(|| Deletions::all(run.segment.len()));
        for position in deletions.since(&run.deletions) {
            let entry = run.entry(old.shape, position, None, buffer)?;
            changes.push(entry.key, entry.id, None);
        }
    }
    let buffered = now.members.iter().filter(|member| member.is_buffered()).cloned();
    View::new(Arc::new(now.with(buffered.collect()))).for_each(now.shape, |entry, _| {
        changes.push(entry.key, entry.id, Some(entry.value));
        Ok(())
    })?;
    changes.number(&converted.form)?;
    changes.sort_and_dedup();
    let base = if was_cleared { &converted.with(Vec::new()) } else { converted };
    Ok(base.after(&changes)?.0)
}
