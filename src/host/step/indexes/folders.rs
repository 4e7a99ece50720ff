//! Opening and removing the folder of an index, which may change hands while the store is open.
//!
//! An open engine guards its own writes. But a store also closes an index and comes back to its
//! path, to recover, rebuild or drop it. If an operator has put another index there meanwhile, that
//! one must be left alone. So the identity of each index that was opened is kept, and compared.

use hashbrown::HashMap;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

use super::files::remove_files;
use crate::host::declare::Definition;
use crate::index::{Engine, Mergers};
use crate::storage::{Directory, Folder, IdForm};
use crate::{Error, ErrorKind, Options, Result};

/// The most merges that run at once in the background, for all the indexes of a store.
const MERGE_THREADS: usize = 4;

pub(crate) struct Folders {
    /// Holds a folder for each index.
    pub(crate) dir: PathBuf,
    options: Options,
    mergers: Arc<Mergers>,
    /// By name, the identity of the index that was last opened in each folder. A leaf lock.
    identities: Mutex<HashMap<String, u32>>,
}

impl Folders {
    pub(crate) fn new(dir: PathBuf, options: Options) -> Self {
        let threads =
            std::thread::available_parallelism().map_or(1, usize::from).min(MERGE_THREADS);
        Self { dir, options, mergers: Mergers::new(threads), identities: Mutex::default() }
    }

    /// Opens the files of an index as they are.
    pub(crate) fn open(&self, index: &Definition) -> Result<Engine> {
        self.open_engine(index, None)
    }

    /// Opens an empty index of this `form`, whose first flush replaces the files.
    pub(crate) fn open_replacement(&self, index: &Definition, form: &IdForm) -> Result<Engine> {
        self.open_engine(index, Some(form))
    }

    /// The same after removing the files.
    pub(crate) fn open_afresh(&self, index: &Definition, form: &IdForm) -> Result<Engine> {
        self.remove(&index.name)?;
        self.open_replacement(index, form)
    }

    /// The same, but a sound manifest stays. If the build is cut short, the next open then still finds a
    /// damaged index, and not one that may never have worked.
    pub(crate) fn open_over_damage(&self, index: &Definition, form: &IdForm) -> Result<Engine> {
        match self.open_replacement(index, form) {
            Err(error) if error.kind() == ErrorKind::Damaged => self.open_afresh(index, form),
            opened => opened.inspect(Engine::discard_predecessor),
        }
    }

    fn open_engine(&self, index: &Definition, replacement: Option<&IdForm>) -> Result<Engine> {
        let (directory, mut contents) =
            Directory::open(self.own(&index.name)?, &index.schema, replacement.is_some())?;
        if let Some(form) = replacement {
            contents.form = form.clone();
        }
        self.identities.lock().insert(index.name.clone(), directory.manifest().index);
        Ok(Engine::hosted(
            directory,
            contents,
            &index.schema,
            &self.options,
            Arc::clone(&self.mergers),
        ))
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
