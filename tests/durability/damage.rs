//! Files that are altered, cut short, missing or swapped, with their checksums left alone.

use std::path::Path;

use fastrand::Rng;
use fusion_index::{
    Error, ErrorKind, FusionIndex, IndexReader, Result, SecondaryIndex, Segment, SegmentBuilder,
    Snapshot, Value,
};

use crate::simulation::disk::Disk;
use crate::simulation::file_system::SimulatedFs;
use crate::simulation::specimen::Specimen;
use crate::simulation::trial::{Index, Promise};
use crate::simulation::{DIR, layout, released};
use crate::support::compare::{Testable, compare};
use crate::support::draw;
use crate::{keys, numbered, stored};

/// Every answer is right or an error that names one of `damaged`, `verify` finds the damage, and a
/// writer neither copies it into a sound file nor deletes anything. Tells whether the index opened.
fn check<K: Testable, P: Testable, V: Testable + Value>(
    specimen: &Specimen<K, P, V>,
    disk: Disk,
    damaged: &[&Path],
    rng: &mut Rng,
) -> bool {
    let blames = |error: Error| {
        assert_eq!(error.kind(), ErrorKind::Damaged, "{damaged:?}: {error}");
        assert!(damaged.contains(&error.path().unwrap()), "{damaged:?}: {error}");
    };
    let ask = |snapshot: &Snapshot<K, P, V>, rng: &mut Rng| {
        compare(snapshot, &specimen.model, specimen.draw, rng).unwrap_or_else(blames);
    };
    let (before, fs) = (disk.contents(), SimulatedFs::on(disk));
    let opened = Snapshot::open(DIR, fs.options()).map_err(blames);
    if let Ok(snapshot) = &opened {
        ask(snapshot, rng);
        blames(snapshot.verify().unwrap_err());
    }
    let compacted: Result<_> = FusionIndex::open(DIR, fs.options())
        .and_then(|index| index.compact().map(|()| index.snapshot()));
    match compacted {
        Ok(snapshot) => compare(&snapshot, &specimen.model, specimen.draw, rng).unwrap(),
        Err(error) => {
            blames(error);
            assert!(fs.disk().contents() == before, "{damaged:?}");
        }
    }
    opened.is_ok()
}

fn with(disk: &Disk, path: &Path, bytes: &[u8]) -> Disk {
    let mut disk = disk.clone();
    disk.put(path, bytes);
    disk
}

/// Flips a bit of every `stride`th byte of each file, and cuts the file there. Returns how many
/// cases there were, and how many of them opened.
fn flip_and_cut<K: Testable, P: Testable, V: Testable + Value>(
    specimen: Specimen<K, P, V>,
    stride: usize,
) -> (usize, usize) {
    let (rng, mut cases, mut opened) = (&mut Rng::with_seed(1), 0, 0);
    assert!(specimen.data_files().len() >= 4);
    for (path, bytes) in specimen.disk.contents() {
        for at in (0..bytes.len()).step_by(stride) {
            let mut flipped = bytes.to_vec();
            flipped[at] ^= 1 << rng.u8(..8);
            for altered in [&flipped, &bytes[..at], &[&bytes, &bytes[..=at]].concat()] {
                let disk = with(&specimen.disk, &path, altered);
                opened += usize::from(check(&specimen, disk, &[&path], rng));
                cases += 1;
            }
        }
    }
    println!("measured: {cases} damaged files, of which {opened} opened");
    (cases, opened)
}

#[test]
fn a_change_at_any_byte_of_a_small_index_is_found() {
    flip_and_cut(Specimen::new(draw::words, 100, 1), 1);
    flip_and_cut(Specimen::new(draw::strings, 100, 1), 1);
}

#[test]
fn a_change_that_opening_does_not_read_never_reaches_an_answer() {
    for (cases, opened) in [
        flip_and_cut(Specimen::new(draw::words, 14_000, 2), 701),
        flip_and_cut(Specimen::new(draw::strings, 12_000, 2), 1499),
    ] {
        assert!(opened > cases / 5);
    }
}

#[test]
fn a_change_to_an_index_of_format_1_is_found_on_opening_and_nothing_is_upgraded() {
    for (cases, opened) in
        [flip_and_cut(released::words(), 401), flip_and_cut(released::strings(), 101)]
    {
        assert!(cases > 500 && opened == 0);
    }
}

#[test]
fn a_chunk_of_zeros_or_from_elsewhere_in_the_file_is_found() {
    let (specimen, rng) = (Specimen::new(draw::words, 14_000, 3), &mut Rng::with_seed(1));
    let path = &specimen.data_files()[0];
    let bytes = specimen.disk.read(path).unwrap();
    let chunks: Vec<&[u8]> = bytes.chunks_exact(layout::CHUNK).collect();
    assert!(chunks.len() > 4);
    for (index, &other) in chunks.iter().cycle().skip(1).take(chunks.len()).enumerate() {
        for filling in [other, &[0; layout::CHUNK]] {
            let mut altered = bytes.to_vec();
            altered[index * layout::CHUNK..][..layout::CHUNK].copy_from_slice(filling);
            check(&specimen, with(&specimen.disk, path, &altered), &[path], rng);
        }
    }
}

#[test]
fn a_record_of_the_directory_in_the_wrong_place_does_not_vouch_for_other_leaves() {
    let mut builder = SegmentBuilder::new(Vec::new());
    (0..5000_u64).for_each(|n| builder.push(&format!("key {n:04}"), &n, &()).unwrap());
    let mut bytes = builder.finish().unwrap();
    let [second, third, fourth] = [32, 64, 96].map(|leaf| layout::slot(&bytes, leaf).unwrap());
    bytes.copy_within(third..fourth, second);

    let segment = Segment::<String, u64, ()>::from_bytes(bytes).unwrap();
    for n in 0..5000 {
        match segment.nth(n) {
            Ok(entry) => assert_eq!(entry.unwrap().id, n),
            Err(error) => assert_eq!(error.kind(), ErrorKind::Damaged),
        }
    }
    assert!(segment.nth(1500).is_err() && segment.nth(2500).is_ok());
}

#[test]
fn a_missing_swapped_or_foreign_file_is_named_and_nothing_is_deleted() {
    let [specimen, other] = [1, 2].map(|seed| Specimen::new(draw::words, 100, seed));
    let rng = &mut Rng::with_seed(1);
    let files = [specimen.data_files(), vec![layout::manifest()]].concat();
    let read = |path: &Path| specimen.disk.read(path).unwrap();
    for path in &files {
        let mut disk = specimen.disk.clone();
        disk.remove(path).unwrap();
        assert!(!check(&specimen, disk, &[path], rng));
        for partner in files.iter().filter(|&partner| partner < path) {
            let disk = with(&with(&specimen.disk, path, &read(partner)), partner, &read(path));
            assert!(!check(&specimen, disk, &[path, partner], rng));
        }
        for foreign in other.disk.contents().values() {
            assert!(!check(&specimen, with(&specimen.disk, path, foreign), &[path], rng));
        }
    }
}

#[test]
fn an_older_manifest_gives_its_own_whole_state_or_names_a_missing_file() {
    let fs = SimulatedFs::default();
    let index = Index::open(DIR, fs.options()).unwrap();
    index.bulk_load(numbered(0..100)).and_then(|()| index.flush()).unwrap();
    let older = fs.disk().read(&layout::manifest()).unwrap();
    let restored = || SimulatedFs::on(with(&fs.disk(), &layout::manifest(), &older));
    index.remove(&5, &0).and(index.insert(100, 0, 0)).and(index.flush()).unwrap();
    assert_eq!(keys(&stored(restored().options())), Vec::from_iter(0..100));
    index.compact().unwrap();
    let error = Index::open(DIR, restored().options()).unwrap_err();
    assert!(layout::is_segment(error.path().unwrap()) && error.to_string().contains("missing"));
}

#[test]
fn verify_finds_what_happens_to_the_files_of_an_open_index() {
    let specimen = Specimen::new(draw::words, 100, 1);
    for path in [specimen.data_files(), vec![layout::manifest()]].concat() {
        let fs = SimulatedFs::on(specimen.disk.clone());
        let (index, _) = Promise(vec![specimen.model.clone()]).recover(&fs).unwrap();
        index.verify().unwrap();
        fusion_index::FileSystem::remove_file(&fs, &path).unwrap();
        assert_eq!(index.verify().unwrap_err().path(), Some(&*path));
    }
}
