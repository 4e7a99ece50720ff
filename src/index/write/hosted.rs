//! What only the plug-in does to an index.

use std::path::Path;
use std::sync::Arc;

use super::backing::Backing;
use super::engine::{Engine, Flushing};
use crate::error::Result;
use crate::index::{Changes, Options, Version, View};
use crate::key::Schema;
use crate::storage::Directory;

impl View {
    /// The whole version of this view with `changes` applied, in memory only. Like the write buffer,
    /// a chain of these takes about linear time.
    pub(crate) fn after(&self, mut changes: Changes) -> Result<Self> {
        if changes.is_empty() {
            return Ok(self.clone());
        }
        changes.settle();
        let mut next = self.version().after(&changes)?;
        next.tidy();
        Ok(Self::new(Arc::new(next)))
    }

    /// A view of the same types with no entries.
    pub(crate) fn emptied(&self) -> Self {
        Self::new(Arc::new(self.version().with(Vec::new())))
    }
}

impl Engine {
    /// Starts an empty index in `dir`. Whatever index is there, of any types, stays whole on disk
    /// until the first flush replaces it.
    pub(crate) fn open_to_replace(dir: &Path, schema: Schema, options: &Options) -> Result<Self> {
        let cpu = options.check()?;
        let directory = Directory::open_to_replace(options.folder(dir)?, &schema)?;
        let version = Version { members: Vec::new(), cpu, shape: schema.shape(), mark: None };
        let backing = Backing::new(Some(directory), schema.to_string());
        Ok(Self::new(version, backing, options, Flushing::Manual))
    }

    /// Removes all but the manifest of the index that this one was [opened to replace](Self::open_to_replace).
    pub(crate) fn discard_predecessor(&self) {
        if let Some(directory) = &self.0.backing.directory {
            directory.discard_predecessor();
        }
    }

    /// The random number that tells the index in this folder from any other. `None` in memory.
    pub(crate) fn identity(&self) -> Option<u32> {
        self.0.backing.directory.as_ref().map(|directory| directory.manifest().index)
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
