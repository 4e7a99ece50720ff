//! The real file system, counting the bytes written to deletions files.

use std::any::Any;
use std::ffi::OsString;
use std::io::{Result, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fusion_index::{FileSystem, OsFileSystem, WritableFile};

/// As docs/format.md gives it.
const DELETIONS_EXTENSION: &str = "fdel";

#[derive(Debug, Default)]
pub struct Tally(Arc<AtomicU64>);

impl Tally {
    pub fn deletions_bytes(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

struct Counted(Box<dyn WritableFile>, Arc<AtomicU64>);

impl Write for Counted {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        let written = self.0.write(bytes)?;
        self.1.fetch_add(written as u64, Relaxed);
        Ok(written)
    }

    fn flush(&mut self) -> Result<()> {
        self.0.flush()
    }
}

impl WritableFile for Counted {
    fn sync(&mut self) -> Result<()> {
        self.0.sync()
    }
}

/// Hands these methods to the real file system.
macro_rules! forward {
    ($($name:ident($($path:ident),+) -> $output:ty;)+) => {$(
        fn $name(&self, $($path: &Path),+) -> Result<$output> {
            OsFileSystem::default().$name($($path),+)
        }
    )+};
}

impl FileSystem for Tally {
    fn create_file(&self, path: &Path) -> Result<Box<dyn WritableFile>> {
        let file = OsFileSystem::default().create_file(path)?;
        if path.extension().is_some_and(|extension| extension == DELETIONS_EXTENSION) {
            return Ok(Box::new(Counted(file, self.0.clone())));
        }
        Ok(file)
    }

    forward! {
        resolve_path(path) -> PathBuf;
        create_dir(path) -> ();
        list_dir(path) -> Vec<OsString>;
        sync_dir(path) -> ();
        remove_dir(path) -> ();
        read_file(path) -> Box<dyn AsRef<[u8]> + Send + Sync>;
        rename_file(from, to) -> ();
        remove_file(path) -> ();
        lock_file(path) -> Box<dyn Any + Send + Sync>;
    }
}
