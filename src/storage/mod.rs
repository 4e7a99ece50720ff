//! Files: the one file-system trait, the manifest, and the directory that a writer holds.

mod directory;
mod file_system;
mod lock;
mod manifest;
mod names;
mod os;
mod retry;
mod setup;
mod stored;

pub(crate) use directory::{Directory, Reservation};
pub use file_system::{FileSystem, WritableFile};
pub(crate) use manifest::{FileRecord, HostMark, Manifest, SegmentRecord};
pub(crate) use names::FileKind;
pub use os::OsFileSystem;
pub(crate) use stored::{Folder, read_file};
