//! The path of an open index comes to lead elsewhere.

use std::any::Any;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};
use std::{fs, io};

use fusion_index::{FileSystem, Options, OsFileSystem, SecondaryIndex, Snapshot, WritableFile};

use crate::simulation::trial::Index;
use crate::{keys, numbered};

fn open(dir: &Path) -> Index {
    Index::open(dir, Options::default()).unwrap()
}

fn create(dir: &Path, key: u64) {
    open(dir).insert(key, 0, 0).unwrap();
}

fn keys_in(dir: &Path) -> Vec<u64> {
    keys(&Snapshot::open(dir, Options::default()).unwrap())
}

fn contents(dir: &Path) -> BTreeMap<OsString, Vec<u8>> {
    let files = fs::read_dir(dir).unwrap().map(Result::unwrap);
    files.map(|file| (file.file_name(), fs::read(file.path()).unwrap())).collect()
}

/// Puts the folder `other` at `path`, and what was there at `away`.
fn swap(path: &Path, away: &Path, other: &Path) {
    fs::rename(path, away).and_then(|()| fs::rename(other, path)).unwrap();
}

#[test]
fn writes_go_to_the_locked_folder_when_a_link_to_it_or_above_it_is_pointed_elsewhere() {
    for (below_link, exists) in [("", true), ("index", true), ("new/index", false)] {
        let root = tempfile::tempdir().unwrap();
        let [ours, theirs, link] = ["ours", "theirs", "link"].map(|name| root.path().join(name));
        fs::create_dir(&ours).unwrap();
        if exists {
            drop(open(&ours.join(below_link)));
        }
        create(&theirs.join(below_link), 2);
        let before = contents(&theirs.join(below_link));
        symlink(&ours, &link).unwrap();
        let index = open(&link.join(below_link));
        fs::remove_file(&link).and_then(|()| symlink(&theirs, &link)).unwrap();
        index.insert(1, 0, 0).and_then(|()| index.close()).unwrap();
        assert_eq!(keys_in(&ours.join(below_link)), [1]);
        assert!(contents(&theirs.join(below_link)) == before);
    }
}

#[test]
fn writes_fail_while_the_folder_or_its_parent_is_replaced_even_by_a_copy() {
    for (below, copy) in [("", false), ("", true), ("index", false), ("index", true)] {
        let root = tempfile::tempdir().unwrap();
        let [path, away, other] = ["path", "away", "other"].map(|name| root.path().join(name));
        create(&path.join(below), 0);
        if copy {
            fs::create_dir_all(other.join(below)).unwrap();
            for (name, bytes) in contents(&path.join(below)) {
                fs::write(other.join(below).join(name), bytes).unwrap();
            }
        }
        create(&other.join(below), 2);
        let (index, before) = (open(&path.join(below)), contents(&other.join(below)));
        index.insert(1, 0, 0).unwrap();
        swap(&path, &away, &other);
        let load = index.bulk_load(numbered(0..70_000));
        for outcome in [index.flush(), index.compact(), index.verify(), load] {
            assert!(outcome.unwrap_err().to_string().contains("moved, replaced or removed"));
        }
        assert!(contents(&path.join(below)) == before);

        swap(&path, &other, &away);
        index.close().unwrap();
        assert_eq!(keys_in(&path.join(below)), [0, 1]);
    }
}

#[test]
fn a_writer_whose_lock_file_is_removed_does_not_overwrite_the_next_writer() {
    let dir = tempfile::tempdir().unwrap();
    let first = open(dir.path());
    first.insert(1, 0, 0).unwrap();
    fs::remove_file(dir.path().join("fusion.lock")).unwrap();
    create(dir.path(), 2);
    first.close().unwrap_err();
    assert_eq!(keys_in(dir.path()), [2]);
}

/// The real file system, on which the folders are swapped just before one call.
#[derive(Debug)]
struct Swapping {
    calls_left: AtomicIsize,
    paths: [PathBuf; 3],
}

impl Swapping {
    fn os(&self) -> OsFileSystem {
        if self.calls_left.fetch_sub(1, SeqCst) == 0 {
            swap(&self.paths[0], &self.paths[1], &self.paths[2]);
        }
        OsFileSystem::default()
    }
}

impl FileSystem for Swapping {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.os().create_dir(path)
    }
    fn list_dir(&self, path: &Path) -> io::Result<Vec<OsString>> {
        self.os().list_dir(path)
    }
    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        self.os().sync_dir(path)
    }
    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        self.os().remove_dir(path)
    }
    fn create_file(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        self.os().create_file(path)
    }
    fn read_file(&self, path: &Path) -> io::Result<Box<dyn AsRef<[u8]> + Send + Sync>> {
        self.os().read_file(path)
    }
    fn rename_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.os().rename_file(from, to)
    }
    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.os().remove_file(path)
    }
    fn lock_file(&self, path: &Path) -> io::Result<Box<dyn Any + Send + Sync>> {
        self.os().lock_file(path)
    }
}

#[test]
fn another_index_that_takes_the_path_at_any_call_is_left_as_it_was() {
    for call in 0.. {
        let root = tempfile::tempdir().unwrap();
        let paths = ["path", "away", "other"].map(|name| root.path().join(name));
        let [path, away, other] = paths.clone();
        create(&path, 0);
        create(&other, 2);
        let before = contents(&other);
        let fs = Arc::new(Swapping { calls_left: isize::MAX.into(), paths });
        let index = Index::open(&path, Options::default().file_system(fs.clone())).unwrap();
        fs.calls_left.store(call, SeqCst);
        let outcome = index.insert(1, 0, 0).and_then(|()| index.compact());
        drop(index);
        if !away.exists() {
            return assert!(call > 15);
        }
        assert!(contents(&path) == before, "call {call}");
        let found = keys_in(&away);
        assert!(found == [0, 1] || outcome.is_err() && found == [0], "call {call}");
    }
}
