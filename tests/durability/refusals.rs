//! What opening refuses, and what it leaves alone.

use std::fs;
use std::path::Path;

use fusion_index::{
    Error, ErrorKind, FusionIndex, IndexReader, Options, Result, SecondaryIndex, Snapshot,
};

use crate::simulation::file_system::SimulatedFs;
use crate::simulation::specimen::Specimen;
use crate::simulation::trial::Index;
use crate::simulation::{DIR, layout};
use crate::support::draw;
use crate::{is_alone, keys, numbered};

fn assert_refused<T>(outcome: Result<T>, kind: ErrorKind, cause: &str) -> Error {
    let error = outcome.err().unwrap();
    assert!(error.kind() == kind && error.to_string().contains(cause), "{error:?}");
    error
}

fn open(dir: impl AsRef<Path>) -> Result<Index> {
    Index::open(dir, Options::default())
}

#[test]
fn a_second_writer_is_refused_until_the_first_is_gone() {
    let dir = tempfile::tempdir().unwrap();
    let first = open(&dir).unwrap();
    first.insert(1, 0, 0).and_then(|()| first.flush()).unwrap();
    let error = assert_refused(open(&dir), ErrorKind::Locked, "another writer");
    assert_eq!(error.path(), Some(&*dir.path().canonicalize().unwrap()));
    assert_eq!(keys(&Snapshot::open(&dir, Options::default()).unwrap()), [1]);
    let outliving = first.snapshot();
    drop(first);
    assert_eq!(keys(&open(&dir).unwrap().snapshot()), keys(&outliving));
}

#[test]
fn other_types_are_refused_by_name() {
    let disk = Specimen::new(draw::words, 100, 1).disk;
    let fs = SimulatedFs::on(disk.clone());
    for (outcome, asked) in [
        (FusionIndex::<i64, u32, i64>::open(DIR, fs.options()).map(drop), "<i64, u32, i64>"),
        (FusionIndex::<u64, u64, i64>::open(DIR, fs.options()).map(drop), "<u64, u64, i64>"),
        (Snapshot::<u64, u32>::open(DIR, fs.options()).map(drop), "<u64, u32, ()>"),
    ] {
        let cause = format!("made with the types <u64, u32, i64>, but opened with {asked}");
        assert_refused(outcome, ErrorKind::TypeMismatch, &cause);
    }
    assert!(fs.disk().contents() == disk.contents());
}

#[test]
fn a_newer_format_is_refused_by_number() {
    let specimen = Specimen::new(draw::words, 100, 1);
    let (mut manifest, mut segment) = (specimen.disk.clone(), specimen.disk.clone());
    layout::put_manifest(&mut manifest, layout::NEWEST + 1, b"anything at all");
    let path = specimen.data_files().remove(0);
    let mut bytes = segment.read(&path).unwrap().to_vec();
    layout::set_segment_format(&mut bytes, layout::NEWEST + 1);
    layout::put_forged(&mut segment, &path, bytes);
    for (disk, path) in [(manifest, layout::manifest()), (segment, path)] {
        let fs = SimulatedFs::on(disk.clone());
        let error =
            assert_refused(Index::open(DIR, fs.options()), ErrorKind::NewerFormat, "format 4");
        assert!(error.path() == Some(&path) && fs.disk().contents() == disk.contents());
    }
}

#[test]
fn a_folder_that_holds_something_else_is_left_untouched() {
    let dir = tempfile::tempdir().unwrap();
    let notes = dir.path().join("notes.txt");
    fs::write(&notes, "mine").unwrap();
    assert_refused(open(&dir), ErrorKind::NotAnIndex, "notes.txt");
    assert_refused(open(&notes), ErrorKind::Io, "notes.txt");
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);
    assert_eq!(fs::read(&notes).unwrap(), b"mine");
}

#[test]
fn a_manifest_that_is_no_regular_file_is_refused() {
    let dir = tempfile::tempdir().unwrap();
    fs::create_dir(dir.path().join("fusion.manifest")).unwrap();
    assert_refused(open(&dir), ErrorKind::Io, "not a regular file");
}

#[cfg(unix)]
#[test]
fn a_path_that_can_no_longer_be_followed_stops_a_flush_and_loses_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let (path, aside) = (dir.path().join("index"), dir.path().join("aside"));
    let index = open(&path).unwrap();
    index.insert(1, 0, 0).unwrap();
    fs::rename(&path, &aside).and_then(|()| std::os::unix::fs::symlink(&path, &path)).unwrap();
    assert_refused(index.flush(), ErrorKind::Io, "symbolic links");
    fs::remove_file(&path).and_then(|()| fs::rename(&aside, &path)).unwrap();
    index.close().unwrap();
    assert_eq!(keys(&open(&path).unwrap().snapshot()), [1]);
}

#[test]
fn files_that_were_removed_while_mapped_are_swept_later() {
    let dir = tempfile::tempdir().unwrap();
    drop(open(&dir).unwrap());
    let [ours, theirs] =
        [".0000abcd-000001.fseg.removed", ".notes.removed"].map(|name| dir.path().join(name));
    [&ours, &theirs].iter().for_each(|path| fs::write(path, "").unwrap());
    drop(open(&dir).unwrap());
    assert!(!ours.exists() && theirs.exists());
}

#[test]
fn litter_never_stops_an_open_and_is_never_deleted() {
    let files = [".DS_Store", "._fusion.manifest", ".directory", "Thumbs.db", "Desktop.ini"];
    let folders = ["lost+found", "$RECYCLE.BIN", "System Volume Information", "@eaDir", ".Trash-0"];
    let dir = tempfile::tempdir().unwrap();
    files.iter().for_each(|name| fs::write(dir.path().join(name), "litter").unwrap());
    folders.iter().for_each(|name| fs::create_dir(dir.path().join(name)).unwrap());
    for key in 0..2 {
        let index = open(&dir).unwrap();
        index.insert(key, 0, 0).and_then(|()| index.compact()).unwrap();
    }
    assert_eq!(keys(&Snapshot::open(&dir, Options::default()).unwrap()), [0, 1]);
    assert!(files.iter().all(|name| fs::read(dir.path().join(name)).unwrap() == b"litter"));
    assert!(folders.iter().all(|name| dir.path().join(name).is_dir()));
}

#[test]
fn a_file_left_beside_an_interrupted_creation_does_not_stop_the_next() {
    let dir = tempfile::tempdir().unwrap();
    drop(open(&dir).unwrap());
    fs::remove_file(dir.path().join("fusion.manifest")).unwrap();
    fs::write(dir.path().join("notes.txt"), "mine").unwrap();
    assert!(open(&dir).unwrap().snapshot().is_empty());
    assert_eq!(fs::read(dir.path().join("notes.txt")).unwrap(), b"mine");
}

#[test]
fn a_reader_creates_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let read = |path: &Path| Snapshot::<u64, u32>::open(path, Options::default());
    assert_refused(read(dir.path()), ErrorKind::NotAnIndex, "no index here");
    assert!(read(&dir.path().join("absent")).unwrap_err().to_string().contains("absent"));
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 0);
}

#[test]
fn nonsense_options_are_refused_before_any_call_to_the_file_system() {
    let fs = SimulatedFs::default();
    for (options, cause) in [
        (fs.options().buffer_entries(0), "buffer_entries"),
        (fs.options().merge_ratio(0), "merge_ratio"),
        (fs.options().merge_ratio(65), "merge_ratio"),
    ] {
        assert_refused(Index::open(DIR, options.clone()), ErrorKind::InvalidInput, cause);
        assert_refused(Index::in_memory(options), ErrorKind::InvalidInput, cause);
    }
    assert_refused(Index::open("", fs.options()), ErrorKind::InvalidInput, "path");
    assert_eq!(fs.calls(), 0);
}

#[test]
fn files_that_are_not_ours_survive_flushes_merges_and_reopening() {
    let specimen = Specimen::new(draw::words, 100, 1);
    let ours = specimen.data_files()[0].to_str().unwrap().to_owned();
    let mut disk = specimen.disk;
    let theirs = [
        format!("{DIR}/notes.txt"),
        format!("{DIR}/000001.fseg"),
        format!("{DIR}/fusion.manifest.bak"),
        format!("{ours}.bak"),
        ours.replace("-0", "-00"),
        ours.replace("-0", "-+"),
        ours.replace(".fseg", ".old.fseg"),
    ];
    theirs.iter().for_each(|path| disk.put(path.as_ref(), b"mine"));
    let fs = SimulatedFs::on(disk);
    for round in 0..2 {
        let index = Index::open(DIR, fs.options().buffer_entries(2)).unwrap();
        index.bulk_load(numbered(round..200)).and_then(|()| index.compact()).unwrap();
    }
    assert_eq!(fs.disk().contents().len(), theirs.len() + 3);
    assert!(theirs.iter().all(|path| **fs.disk().read(path.as_ref()).unwrap() == *b"mine"));
}

#[test]
fn an_index_stays_in_its_directory_when_the_process_moves_to_another() {
    if !is_alone("") {
        return;
    }
    let homes = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let indexes = homes.each_ref().map(|home| {
        std::env::set_current_dir(home).unwrap();
        open("index").unwrap()
    });
    for (key, index) in (0..).zip(indexes) {
        index.insert(key, 0, 0).and_then(|()| index.close()).unwrap();
    }
    for (key, home) in (0..).zip(&homes) {
        let snapshot = open(home.path().join("index")).unwrap().snapshot();
        assert_eq!((snapshot.len(), keys(&snapshot)[0]), (1, key));
    }
}
