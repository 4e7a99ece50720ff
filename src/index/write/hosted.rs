//! What only the plug-in does to an index. It is here because it needs the engine's lock.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::backing::Backing;
use super::engine::Engine;
use super::latest::Latest;
use super::mergers::Mergers;
use crate::error::Result;
use crate::index::{Changes, Options, Version, View};
use crate::key::Schema;
use crate::storage::{Contents, Directory, HostMark, IdForm};

impl View {
    /// The whole version of this view with `changes` applied, in memory only. Like the write buffer,
    /// a series of these takes about linear time.
    pub(crate) fn after(&self, changes: Changes) -> Result<Self> {
        self.changed_by(changes, |version, changes| Ok(version.after(changes)?.0))
    }

    /// The same, but the inserts become a run of their own. That takes time by them alone, and does not suit a series.
    pub(crate) fn with_run(&self, changes: Changes) -> Result<Self> {
        self.changed_by(changes, |version, changes| {
            let mut next = version.clone();
            next.delete(changes)?;
            next.members.extend(version.with(Vec::new()).with_inserts(changes)?.members);
            Ok(next)
        })
    }

    /// `apply` is given the changes numbered and sorted.
    fn changed_by(
        &self,
        mut changes: Changes,
        apply: fn(&Version, &Changes) -> Result<Version>,
    ) -> Result<Self> {
        if changes.is_empty() {
            return Ok(self.clone());
        }
        changes.number(&self.version().form)?;
        changes.sort_and_dedup();
        let mut next = apply(self.version(), &changes)?;
        next.order_runs();
        Ok(Self::new(Arc::new(next)))
    }

    /// A view of the same index with no entries.
    pub(crate) fn emptied(&self) -> Self {
        Self::new(Arc::new(self.version().with(Vec::new())))
    }
}

impl Version {
    /// This version under the roster of `form`, if that gives the ids of its own the same numbers.
    pub(crate) fn sharing(&self, form: &IdForm) -> Option<Self> {
        let (own, other) = self.form.ids().zip(form.ids())?;
        other.extends(&own).then(|| {
            let mut next = Self { form: form.clone(), ..self.clone() };
            next.refresh_roster();
            next
        })
    }
}

impl Latest {
    /// Its runs, without the staged inserts.
    pub(crate) fn version(&self) -> &Version {
        &self.version
    }

    /// Whether that many more entries would leave the large runs of the write buffer as they are.
    pub(crate) fn takes_quickly(&self, entries: usize) -> bool {
        self.version.fits_small_runs(self.staged.len() + entries)
    }

    /// Whether a reader has needed a run of the staged inserts.
    pub(crate) fn was_read(&self) -> bool {
        self.is_read.load(Relaxed)
    }

    /// Makes that run ahead of the first reader.
    pub(crate) fn prepare(&self) {
        self.whole();
    }
}

impl Engine {
    /// An index that is flushed only when its owner says so. If the directory was opened to be replaced,
    /// it starts empty in the form of `contents`, and the index that is there stays whole on disk until the
    /// first flush.
    pub(crate) fn hosted(
        directory: Directory,
        contents: Contents,
        schema: &Schema,
        options: &Options,
        mergers: Arc<Mergers>,
    ) -> Self {
        let cpu = directory.folder.cpu;
        let version = match directory.holds_predecessor() {
            true => Version { form: contents.form, ..Version::empty(cpu, schema.shape()) },
            false => Version::stored(&directory.manifest(), contents, cpu),
        };
        Self::new(
            version,
            Backing::new(Some(directory), schema.to_string()),
            options,
            Some(mergers),
        )
    }

    /// Has an index that has just been opened use the roster of `form`, if it [can](Version::sharing).
    pub(crate) fn share(&self, form: &IdForm) {
        let mut state = self.0.state.lock();
        debug_assert!(state.unflushed == 0 && state.busy.is_empty());
        if let Some(next) = state.version.sharing(form) {
            self.0.publish(&mut state, next);
            state.flushed = state.version.clone();
        }
    }

    /// What [`view`](Self::view) would show, without the work of making one.
    pub(crate) fn latest(&self) -> Arc<Latest> {
        self.0.published.load()
    }

    /// The commit of the host at which it was last flushed.
    pub(crate) fn mark(&self) -> Option<HostMark> {
        self.0.published.load().version.mark
    }

    /// Whether its files hold all that it has, so that a flush would change only their mark.
    pub(crate) fn is_idle(&self) -> bool {
        let state = self.0.state.lock();
        let is_stored = |directory: &Directory| {
            !directory.is_in_doubt() && directory.holds(&state.version.form)
        };
        state.unflushed == 0 && self.0.backing.directory.as_ref().is_some_and(is_stored)
    }

    /// Notes that its files also hold the host's commit at `position`, which has changed nothing in it.
    pub(crate) fn note_unchanged(&self, position: u64) {
        let mut state = self.0.state.lock();
        if state.version.unchanged_until < position {
            let next = Version { unchanged_until: position, ..Version::clone(&state.version) };
            self.0.publish(&mut state, next);
        }
    }

    /// Whether the write buffer is full.
    pub(crate) fn needs_flush(&self) -> bool {
        self.0.is_full(&self.0.state.lock())
    }

    /// How many removals have found no entry.
    pub(crate) fn missed_removals(&self) -> u64 {
        self.0.state.lock().missed_removals as u64
    }

    pub(crate) fn forget_missed_removals(&self) {
        self.0.state.lock().missed_removals = 0;
    }

    /// Removes all but the manifest of the index that this one is to replace, before it has any file itself.
    pub(crate) fn discard_predecessor(&self) {
        if let Some(mut sweep) = self.0.backing.directory.as_ref().and_then(|d| d.plan_sweep([])) {
            sweep.needed.clear();
            sweep.run();
        }
    }

    /// Removes the damaged file at `path`, so that the next opening notices, unless the folder's path
    /// leads elsewhere by now. A roster's file has another name in each folder, so all of those go.
    pub(crate) fn discard_file(&self, path: &Path) {
        let Some(directory) = &self.0.backing.directory else { return };
        match self.form().roster().and_then(|roster| roster.damage()) {
            Some(_) => directory.discard_roster(),
            None => directory.remove(path),
        }
    }

    /// Removes every entry, without visiting any.
    pub(crate) fn clear(&self) -> Result<()> {
        let mut state = self.0.lock_for_write()?;
        let next = state.version.with(Vec::new());
        state.unflushed = state.unflushed.saturating_add(state.version.len());
        self.0.publish_with(&mut state, Some(next), Changes::default());
        Ok(())
    }
}
