//! Finding and opening the indexes in and under a folder.
//!
//! A store keeps each index in a folder of its own, and a user will name either that or the one above.
//! So the command looks for manifests, and takes the types from each.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::Failure;
use crate::error::{Error, ErrorKind, Result};
use crate::index::{Options, View};
use crate::key::Schema;

/// An index, open read-only.
pub(super) struct Index {
    pub(super) view: View,
    pub(super) types: Schema,
}

/// Each index, or folder that could not be read, by path. A folder comes before those inside it.
pub(super) struct Indexes {
    /// The next is last.
    pending: Vec<PathBuf>,
    /// The real paths of the folders visited, since links can lead to one twice, or in a circle.
    seen: HashSet<PathBuf>,
}

impl Indexes {
    pub(super) fn under(dir: &Path) -> Result<Self, Failure> {
        let misuse = |reason: &str| Err(Failure::Misuse(format!("{}: {reason}", dir.display())));
        match fs::metadata(dir) {
            Ok(found) if found.is_dir() => {
                Ok(Self { pending: vec![dir.to_owned()], seen: HashSet::new() })
            }
            Ok(_) => misuse("this is a file; give the folder of an index"),
            Err(error) if is_absent(&error) => misuse("there is no such folder"),
            Err(error) => Err(Error::io("open", error).at(dir).into()),
        }
    }

    /// Queues the folders in `dir`, and tells whether `dir` is one that has not been seen.
    fn enter(&mut self, dir: &Path) -> io::Result<bool> {
        if !fs::metadata(dir)?.is_dir() || !self.seen.insert(fs::canonicalize(dir)?) {
            return Ok(false);
        }
        let first = self.pending.len();
        for entry in fs::read_dir(dir)? {
            let entry = entry?;
            if !entry.file_type().is_ok_and(|kind| kind.is_file()) {
                self.pending.push(entry.path());
            }
        }
        self.pending[first..].sort_by(|a, b| b.cmp(a));
        Ok(true)
    }

    fn visit(&mut self, dir: &Path) -> Result<Option<Index>> {
        match self.enter(dir) {
            Ok(true) => {}
            Err(error) if !is_absent(&error) => {
                return Err(Error::io("list the directory", error).at(dir));
            }
            _ => return Ok(None),
        }
        match View::open(dir, &Options::default(), None) {
            Ok((view, types)) => Ok(Some(Index { view, types })),
            // A writer may have dropped the index since the listing.
            Err(error) if error.kind() == ErrorKind::NotAnIndex || !dir.exists() => Ok(None),
            Err(error) => Err(error),
        }
    }
}

impl Iterator for Indexes {
    type Item = (PathBuf, Result<Index>);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let dir = self.pending.pop()?;
            if let Some(found) = self.visit(&dir).transpose() {
                return Some((dir, found));
            }
        }
    }
}

fn is_absent(error: &io::Error) -> bool {
    // A link that leads back to itself has no `ErrorKind`.
    #[cfg(unix)]
    if error.raw_os_error() == Some(libc::ELOOP) {
        return true;
    }
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

pub(super) fn nothing_under(dir: &Path) -> Failure {
    Failure::Misuse(format!("{}: there is no index in or under this folder", dir.display()))
}

/// The index that is `dir` itself.
pub(super) fn one(dir: &Path) -> Result<Index, Failure> {
    const LISTED: usize = 10;
    let mut inside = Vec::new();
    for (path, found) in Indexes::under(dir)?.take(LISTED + 1) {
        if path == dir {
            return Ok(found?);
        }
        if found.is_err() && fs::read_dir(&path).is_err() {
            continue;
        }
        inside.push(if inside.len() < LISTED { path.display().to_string() } else { "...".into() });
    }
    if inside.is_empty() {
        return Err(nothing_under(dir));
    }
    let (dir, inside) = (dir.display(), inside.join(", "));
    Err(Failure::Misuse(format!("{dir}: this is a folder of indexes; give one of them: {inside}")))
}
