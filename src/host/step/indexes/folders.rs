//! Opening and removing the folder of an index, which may change hands while the store is open.
//!
//! An open engine guards its own writes. But a store also closes an index and comes back to its
//! path, to recover, rebuild or drop it, and must not do that to another index that it finds there.

use std::io;
use std::path::PathBuf;

use super::Keeper;
use crate::host::adapter::Host;
use crate::host::declare::Definition;
use crate::index::{Engine, Flushing};
use crate::{Error, ErrorKind, Result};

impl<H: Host> Keeper<H> {
    /// Opens the files of an index as they are.
    pub(super) fn open_files(&self, index: &Definition<H>) -> Result<Engine> {
        let (folder, options) = (self.own_folder(&index.name)?, &self.settings.options);
        let engine = Engine::open(&folder, index.schema.clone(), options, Flushing::Manual)?;
        Ok(self.claim(&index.name, engine))
    }

    /// Opens an empty index, whose first flush replaces the files.
    pub(super) fn open_replacement(&self, index: &Definition<H>) -> Result<Engine> {
        let (folder, options) = (self.own_folder(&index.name)?, &self.settings.options);
        let engine = Engine::open_to_replace(&folder, index.schema.clone(), options)?;
        Ok(self.claim(&index.name, engine))
    }

    /// The same after removing the files.
    pub(super) fn open_afresh(&self, index: &Definition<H>) -> Result<Engine> {
        self.remove_files(&index.name)?;
        self.open_replacement(index)
    }

    /// The same, but a sound manifest stays, so that the next open still finds a damaged index, and not
    /// one that may never have worked.
    pub(super) fn open_over_damage(&self, index: &Definition<H>) -> Result<Engine> {
        match self.open_replacement(index) {
            Err(error) if error.kind() == ErrorKind::Damaged => self.open_afresh(index),
            opened => opened.inspect(Engine::discard_predecessor),
        }
    }

    /// Removes the files of an index that is closed.
    pub(super) fn remove_files(&self, name: &str) -> Result<()> {
        let folder = self.own_folder(name)?;
        self.state.lock().identities.remove(name);
        Engine::destroy(&folder, &self.settings.options)
    }

    /// The path of an index, unless it now leads to another than the one that was opened there.
    pub(super) fn own_folder(&self, name: &str) -> Result<PathBuf> {
        let path = self.settings.folder(name);
        let Some(ours) = self.state.lock().identities.get(name).copied() else { return Ok(path) };
        match self.settings.options.folder(&path)?.manifest() {
            Ok(Some(manifest)) if manifest.index == ours => return Ok(path),
            Ok(Some(_)) => {
                let cause =
                    io::Error::other("another index took its place while the store was open");
                return Err(Error::io("use the directory", cause).at(&*path));
            }
            Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::NewerFormat) => {
                return Err(error);
            }
            // No sound index is there, and the one that is made next has an identity of its own.
            Ok(None) | Err(_) => {}
        }
        self.state.lock().identities.remove(name);
        Ok(path)
    }

    fn claim(&self, name: &str, engine: Engine) -> Engine {
        let identity = engine.identity().map(|identity| (name.to_owned(), identity));
        self.state.lock().identities.extend(identity);
        engine
    }
}
