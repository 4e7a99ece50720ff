//! Opening and removing the folder of an index, which may change hands while the store is open.
//!
//! An open engine guards its own writes. But a store also closes an index and comes back to its
//! path, to recover, rebuild or drop it. If an operator has put another index there meanwhile, that
//! one must be left alone. So the identity of each index that was opened is kept, and compared.

use hashbrown::HashMap;
use std::io;
use std::path::PathBuf;

use parking_lot::Mutex;

use super::files::remove_files;
use crate::host::declare::Definition;
use crate::index::Engine;
use crate::storage::{Directory, Folder};
use crate::{Error, ErrorKind, Options, Result};

pub(crate) struct Folders {
    /// Holds a folder for each index.
    pub(crate) dir: PathBuf,
    options: Options,
    /// By name, the identity of the index that was last opened in each folder. A leaf lock.
    identities: Mutex<HashMap<String, u32>>,
}

impl Folders {
    pub(crate) fn new(dir: PathBuf, options: Options) -> Self {
        Self { dir, options, identities: Mutex::default() }
    }

    /// Opens the files of an index as they are.
    pub(crate) fn open(&self, index: &Definition) -> Result<Engine> {
        self.open_engine(index, false)
    }

    /// Opens an empty index, whose first flush replaces the files.
    pub(crate) fn open_replacement(&self, index: &Definition) -> Result<Engine> {
        self.open_engine(index, true)
    }

    /// The same after removing the files.
    pub(crate) fn open_afresh(&self, index: &Definition) -> Result<Engine> {
        self.remove(&index.name)?;
        self.open_replacement(index)
    }

    /// The same, but a sound manifest stays. If the build is cut short, the next open then still finds a
    /// damaged index, and not one that may never have worked.
    pub(crate) fn open_over_damage(&self, index: &Definition) -> Result<Engine> {
        match self.open_replacement(index) {
            Err(error) if error.kind() == ErrorKind::Damaged => self.open_afresh(index),
            opened => opened.inspect(Engine::discard_predecessor),
        }
    }

    fn open_engine(&self, index: &Definition, replace: bool) -> Result<Engine> {
        let (directory, runs) = Directory::open(self.own(&index.name)?, &index.schema, replace)?;
        self.identities.lock().insert(index.name.clone(), directory.manifest().index);
        Ok(Engine::hosted(directory, runs, &index.schema, &self.options))
    }

    /// Removes the files of an index that is closed.
    pub(crate) fn remove(&self, name: &str) -> Result<()> {
        let folder = self.own(name)?;
        self.identities.lock().remove(name);
        remove_files(&folder)
    }

    /// The folder of an index, whatever is in it.
    pub(crate) fn of(&self, name: &str) -> Result<Folder> {
        self.options.folder(&self.dir.join(name))
    }

    /// The folder of an index, unless it now holds another than the one that was opened there.
    pub(crate) fn own(&self, name: &str) -> Result<Folder> {
        let folder = self.of(name)?;
        let Some(ours) = self.identities.lock().get(name).copied() else { return Ok(folder) };
        match folder.manifest() {
            Ok(Some(manifest)) if manifest.index == ours => {}
            Ok(Some(_)) => {
                let cause =
                    io::Error::other("another index took its place while the store was open");
                return Err(Error::io("use the directory", cause).at(&*folder.path));
            }
            Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::NewerFormat) => {
                return Err(error);
            }
            // No sound index is there, and the one that is made next has an identity of its own.
            Ok(None) | Err(_) => drop(self.identities.lock().remove(name)),
        }
        Ok(folder)
    }
}
