//! Files: the one file-system trait, the manifest, and the directory that a writer holds.

mod directory;
mod file_system;
pub(crate) mod lock;
mod manifest;
pub(crate) mod names;
mod os;
mod records;
pub(crate) mod retry;
mod setup;
mod stored;
mod sweep;
mod upgrade;

pub(crate) use directory::Directory;
pub use file_system::{FileSystem, WritableFile};
use manifest::{FileRecord, SegmentRecord};
pub(crate) use manifest::{HostMark, Manifest};
pub(crate) use names::FileKind;
pub use os::OsFileSystem;
pub(crate) use os::replace_file;
pub(crate) use stored::{Folder, read_file};
pub(crate) use sweep::Reservation;
