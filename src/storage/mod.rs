//! The files of an index: which there are, and changing that set safely.
//!
//! An index is a folder of immutable files, and one small *manifest* that lists those that count. A
//! [`Folder`] reads them. A [`Directory`] is a folder that its one writer has locked. All I/O goes
//! through the trait [`FileSystem`], so that tests can fail any call and cut the power.

mod directory;
mod file_system;
mod folder;
mod id_form;
pub(crate) mod lock;
mod manifest;
pub(crate) mod names;
mod os;
mod records;
pub(crate) mod retry;
mod runs;
mod setup;
mod sweep;
mod upgrade;

pub(crate) use directory::Directory;
pub use file_system::{FileSystem, WritableFile};
pub(crate) use folder::{Folder, read_file};
pub(crate) use id_form::IdForm;
use manifest::{FileRecord, RosterRecord};
pub(crate) use manifest::{HostMark, Manifest, SegmentRecord};
pub(crate) use names::FileKind;
pub use os::OsFileSystem;
pub(crate) use os::replace_file;
pub(crate) use runs::Contents;
pub(crate) use sweep::Reservation;
