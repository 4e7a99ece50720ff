//! The settings of an index. None is stored, so each open may have others.

use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, ErrorKind, Result};
use crate::fusion::{Cpu, Kernel};
use crate::storage::{FileSystem, Folder, OsFileSystem};

/// Settings for opening an index. None is stored, and none changes an answer, so they may differ
/// from one open to the next. They are checked when the index opens.
///
/// ```
/// let options = fusion_index::Options::default().buffer_entries(10_000).merge_ratio(2);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) buffer_entries: usize,
    #[cfg_attr(not(feature = "host"), expect(dead_code))]
    is_buffer_chosen: bool,
    pub(crate) merge_ratio: usize,
    pub(crate) background_merges: bool,
    kernel: Option<Kernel>,
    file_system: Arc<dyn FileSystem>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            buffer_entries: 1 << 16,
            is_buffer_chosen: false,
            merge_ratio: 4,
            background_merges: true,
            kernel: None,
            file_system: Arc::new(OsFileSystem),
        }
    }
}

impl Options {
    /// How many inserts and removals are held in memory before the next write flushes them. At least
    /// 1; the default is 65,536, and in a host 262,144. A buffer that reaches 64 MiB is flushed sooner.
    pub fn buffer_entries(self, entries: usize) -> Self {
        Self { buffer_entries: entries, is_buffer_chosen: true, ..self }
    }

    /// A segment is merged with all smaller ones unless it is more than `ratio` times their sum. From
    /// 1 to 64; the default is 4. A higher ratio keeps fewer segments, for faster reads, and rewrites
    /// each entry more often.
    pub fn merge_ratio(self, ratio: usize) -> Self {
        Self { merge_ratio: ratio, ..self }
    }

    /// Whether segments merge on a background thread, which lives only while there is work. The
    /// default is `true`. With `false`, the call that flushes does the merging, and in a host the commit
    /// that makes a checkpoint due does that too.
    pub fn background_merges(self, enabled: bool) -> Self {
        Self { background_merges: enabled, ..self }
    }

    /// Forces a kernel. The default is [`Kernel::detect`].
    pub fn kernel(self, kernel: Kernel) -> Self {
        Self { kernel: Some(kernel), ..self }
    }

    /// Sends all I/O on the index's files through `file_system`. The default is [`OsFileSystem`].
    pub fn file_system(self, file_system: Arc<dyn FileSystem>) -> Self {
        Self { file_system, ..self }
    }

    /// With a host's defaults. There a flush also syncs the store, which makes it worth a larger buffer.
    #[cfg(feature = "host")]
    pub(crate) fn in_host(self) -> Self {
        if self.is_buffer_chosen { self } else { self.buffer_entries(1 << 18) }
    }

    /// Checks the settings and returns the kernel.
    pub(crate) fn check(&self) -> Result<Cpu> {
        let refuse = |message: String| Err(Error::new(ErrorKind::InvalidInput, message));
        if self.buffer_entries == 0 {
            return refuse("buffer_entries must be at least 1".to_owned());
        }
        if !(1..=64).contains(&self.merge_ratio) {
            return refuse(format!("merge_ratio must be from 1 to 64, not {}", self.merge_ratio));
        }
        self.kernel.map_or_else(|| Ok(Cpu::detect()), Cpu::new)
    }

    pub(crate) fn folder(&self, path: &Path) -> Result<Folder> {
        if path.as_os_str().is_empty() {
            return Err(Error::new(ErrorKind::InvalidInput, "the path of the index is empty"));
        }
        Ok(Folder { fs: self.file_system.clone(), path: path.to_owned(), cpu: self.check()? })
    }
}
