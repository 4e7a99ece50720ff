//! What only the plug-in does to an index. It is here because it needs the engine's lock.

use std::path::Path;
use std::sync::Arc;

use super::backing::Backing;
use super::engine::Engine;
use super::latest::Latest;
use crate::error::Result;
use crate::index::{Changes, Options, Version, View};
use crate::key::{Schema, Shape};
use crate::segment::Run;
use crate::storage::{Directory, HostMark};

impl View {
    /// The whole version of this view with `changes` applied, in memory only. Like the write buffer,
    /// a series of these takes about linear time.
    pub(crate) fn after(&self, mut changes: Changes) -> Result<Self> {
        if changes.is_empty() {
            return Ok(self.clone());
        }
        changes.sort_and_dedup();
        let (mut next, _) = self.version().after(&changes)?;
        next.order_runs();
        Ok(Self::new(Arc::new(next)))
    }

    /// A view with no entries, which can take those of this shape.
    pub(crate) fn emptied(&self, shape: Shape) -> Self {
        Self::new(Arc::new(Version { shape, ..self.version().with(Vec::new()) }))
    }
}

impl Latest {
    /// Its runs, without the staged inserts.
    pub(crate) fn version(&self) -> &Version {
        &self.version
    }
}

impl Engine {
    /// An index that is flushed only when its owner says so. If the directory was opened to be replaced,
    /// it starts empty, and the index that is there stays whole on disk until the first flush.
    pub(crate) fn hosted(
        directory: Directory,
        runs: Vec<Run>,
        schema: &Schema,
        options: &Options,
    ) -> Self {
        let cpu = directory.folder.cpu;
        let version = match directory.holds_predecessor() {
            true => Version::empty(cpu, schema.shape()),
            false => Version::stored(&directory.manifest(), runs, cpu),
        };
        Self::new(version, Backing::new(Some(directory), schema.to_string()), options, false)
    }

    /// What [`view`](Self::view) would show, without the work of making one.
    pub(crate) fn latest(&self) -> Arc<Latest> {
        self.0.published.load()
    }

    /// The commit of the host at which it was last flushed.
    pub(crate) fn mark(&self) -> Option<HostMark> {
        self.0.published.load().version.mark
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

    /// Removes a damaged file of this index, unless the folder's path leads elsewhere by now.
    pub(crate) fn discard_file(&self, path: &Path) {
        if let Some(directory) = &self.0.backing.directory {
            directory.remove(path);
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
