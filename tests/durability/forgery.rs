//! Files whose checksums match but whose contents are malformed.

use std::collections::BTreeMap;

use fastrand::Rng;
use fusion_index::{
    Batch, Cursor, ErrorKind, IndexReader, Result, SecondaryIndex, Segment, SegmentBuilder,
    Snapshot, Value,
};

use crate::simulation::DIR;
use crate::simulation::disk::Disk;
use crate::simulation::file_system::SimulatedFs;
use crate::simulation::layout::{self, LEAF, Section};
use crate::simulation::released;
use crate::simulation::specimen::{Edit, Fate, Specimen};
use crate::simulation::trial::Index;
use crate::support::compare::{Testable, all, compare};
use crate::support::draw;
use crate::support::model::Model;
use crate::{keys, numbered, stored};

type Forge<K, P, V> = fn(&Specimen<K, P, V>, &[Edit]) -> Disk;

/// Long ids, and keys in the forms that [`draw::strings`] does not reach.
fn wide_and_borrowed(rng: &mut Rng) -> (String, String, u8) {
    let wide = format!("{}{}", "w".repeat(260), rng.u8(..));
    (
        if rng.bool() { wide } else { "one key for several leaves".to_owned() },
        rng.u16(..).to_string(),
        rng.u8(..),
    )
}

/// Examines random forgeries, which must between them meet every fate in `fates`.
fn forge_at_random<K: Testable, P: Testable, V: Testable + Value>(
    specimen: Specimen<K, P, V>,
    forge: Forge<K, P, V>,
    cases: usize,
    fates: &[Fate],
) {
    let (rng, mut met) = (&mut Rng::with_seed(1), BTreeMap::new());
    assert_eq!(specimen.examine(forge(&specimen, &[]), rng), Fate::Sound);
    for _ in 0..cases {
        let edits: Vec<Edit> = (0..rng.u8(1..3)).map(|_| rng.u64(..).to_le_bytes()).collect();
        *met.entry(specimen.examine(forge(&specimen, &edits), rng)).or_insert(0) += 1;
    }
    assert!(fates.iter().all(|fate| met.contains_key(fate)), "{met:?}");
    println!("measured: {cases} forgeries: {met:?}");
}

#[test]
fn forged_segments_and_deletions_fail_verify_or_answer_consistently() {
    let fates = &[Fate::RefusedByOpen, Fate::RefusedByVerify, Fate::Sound];
    forge_at_random(Specimen::new(draw::words, 700, 1), Specimen::forge_data, 2000, fates);
    forge_at_random(Specimen::new(draw::words, 7000, 1), Specimen::forge_data, 200, fates);
    forge_at_random(Specimen::new(draw::strings, 700, 1), Specimen::forge_data, 2000, fates);
    forge_at_random(Specimen::new(wide_and_borrowed, 500, 1), Specimen::forge_data, 1000, fates);
}

#[test]
fn forged_manifests_fail_verify_or_answer_consistently() {
    let fates = &[Fate::RefusedByOpen, Fate::Sound];
    forge_at_random(Specimen::new(draw::words, 100, 1), Specimen::forge_manifest, 3000, fates);
}

/// The snapshot after `edit` has been at one section of the first segment, and its checksums repaired.
fn forged<K: Testable, P: Testable, V: Testable + Value>(
    disk: &Disk,
    section: Section,
    edit: impl FnOnce(&mut [u8]),
) -> Snapshot<K, P, V> {
    let mut disk = disk.clone();
    let (path, bytes) =
        disk.contents().into_iter().find(|file| layout::is_segment(&file.0)).unwrap();
    let (range, mut bytes) = (layout::section(&bytes, section), bytes.to_vec());
    edit(&mut bytes[range]);
    layout::put_forged(&mut disk, &path, bytes);
    Snapshot::open(DIR, SimulatedFs::on(disk).options()).unwrap()
}

fn is_damaged<T>(outcome: Result<T>) -> bool {
    outcome.is_err_and(|error| {
        error.kind() == ErrorKind::Damaged && error.path().is_some_and(layout::is_segment)
    })
}

fn check_search_trees<K: Testable, P: Testable, V: Testable + Value>(specimen: Specimen<K, P, V>) {
    let (rng, mut refused) = (&mut Rng::with_seed(1), 0);
    for case in 0..150 {
        let snapshot = forged(&specimen.disk, Section::Search, |tree| {
            (0..=case).for_each(|_| tree[rng.usize(..tree.len())] ^= rng.u8(1..));
        });
        let outcome = compare(&snapshot, &specimen.model, specimen.draw, rng);
        let verified = snapshot.verify();
        assert!(outcome.is_ok() || is_damaged(outcome) && verified.is_err());
        refused += usize::from(is_damaged(verified));
    }
    assert!(refused > 100, "{refused}");
}

#[test]
fn a_forged_search_tree_gives_no_wrong_answer_even_without_verify() {
    check_search_trees(Specimen::new(draw::words, 1500, 1));
    check_search_trees(Specimen::new(draw::strings, 1500, 1));
}

#[test]
fn forged_files_of_format_1_are_refused_or_answer_consistently() {
    let fates = &[Fate::RefusedByOpen, Fate::Sound];
    forge_at_random(released::words(), Specimen::forge_data, 100, fates);
    forge_at_random(released::strings(), Specimen::forge_data, 500, fates);
    forge_at_random(released::strings(), Specimen::forge_manifest, 500, fates);
}

const ENTRIES: usize = 256 * LEAF;

/// One segment of leaves that all have the same size.
fn many_leaves() -> Disk {
    let fs = SimulatedFs::default();
    let index = Index::open(DIR, fs.options()).unwrap();
    index.bulk_load(numbered(0..ENTRIES as u64)).and_then(|()| index.close()).unwrap();
    fs.disk()
}

#[test]
fn disorder_inside_a_leaf_is_refused_when_the_leaf_is_first_read() {
    // The keys come last in a leaf.
    let snapshot = forged::<u64, u32, i64>(&many_leaves(), Section::Entries, |leaves| {
        leaves[leaves.len() / (ENTRIES / LEAF) - 1] = 0;
    });
    assert!(is_damaged(snapshot.get(&3, &0)));
    assert_eq!(snapshot.get(&5000, &0).unwrap(), Some(5000));
}

#[test]
fn a_column_that_wraps_around_is_refused_when_the_leaf_is_first_read() {
    // Past the header, and past the ids, which are all one and so have only their base.
    const VALUES: usize = 16;
    let snapshot = forged::<u64, u32, i64>(&many_leaves(), Section::Entries, |leaves| {
        leaves[VALUES..][..8].fill(0xff);
    });
    assert!(is_damaged(snapshot.get(&3, &0)));
    assert_eq!(snapshot.get(&5000, &0).unwrap(), Some(5000));
}

#[test]
fn segments_that_a_manifest_lists_in_another_order_are_written_to_as_usual() {
    let specimen = Specimen::new(draw::words, 100, 1);
    let mut disk = specimen.disk.clone();
    let body = String::from_utf8(layout::manifest_body(&disk)).unwrap();
    let (head, segments) =
        body.trim_end().strip_suffix("])").unwrap().split_once("segments:[").unwrap();
    let (large, small) = segments.split_once(",(file:").unwrap();
    let body = format!("{head}segments:[(file:{small},{large}])\n");
    layout::put_manifest(&mut disk, layout::PLAIN, body.as_bytes());
    let fs = SimulatedFs::on(disk);
    let index = Index::open(DIR, fs.options().merge_ratio(1)).unwrap();
    let (model, rng) = (Model::default(), &mut Rng::with_seed(1));
    model
        .bulk_load(specimen.model.0.iter().map(|entry| (entry.key, entry.id, entry.value)))
        .unwrap();
    // Removals from both segments, whose deletions files must each stay with their own.
    let mut batch = Batch::new();
    specimen.model.0.iter().step_by(2).for_each(|entry| batch.remove(entry.key, entry.id));
    index.apply(batch.clone()).and(model.apply(batch)).and_then(|()| index.close()).unwrap();
    let snapshot = stored(fs.options());
    snapshot.verify().unwrap();
    assert!(snapshot.len() < specimen.model.0.len() as u64);
    compare(&snapshot, &model.snapshot(), draw::words, rng).unwrap();
}

#[test]
fn a_manifest_with_dead_entries_and_no_file_for_them_is_refused() {
    let mut disk = many_leaves();
    let body = String::from_utf8(layout::manifest_body(&disk)).unwrap().replace("dead:0", "dead:1");
    layout::put_manifest(&mut disk, layout::PLAIN, body.as_bytes());
    let error = Index::open(DIR, SimulatedFs::on(disk).options()).unwrap_err();
    assert!(error.kind() == ErrorKind::Damaged && error.to_string().contains("without their file"));
}

#[test]
fn a_cursor_that_has_skipped_damage_reports_it_when_it_becomes_an_iterator() {
    let middle = ENTRIES as u64 / 2 + 5;
    let fs = SimulatedFs::on(many_leaves());
    Index::open(DIR, fs.options()).unwrap().insert(middle, 1, -1).unwrap();
    let snapshot = forged::<u64, u32, i64>(&fs.disk(), Section::Entries, |leaves| {
        leaves.split_at_mut(leaves.len() / 2).1[..4].fill(0);
    });
    let mut cursor = snapshot.cursor(..).unwrap();
    assert_eq!(cursor.next_below(0).unwrap().unwrap().key, middle);
    let mut rest = cursor.into_iter();
    assert!(is_damaged(rest.next().unwrap()) && rest.next().is_none());
}

#[test]
fn disorder_between_leaves_is_left_to_verify() {
    let snapshot = forged::<u64, u32, i64>(&many_leaves(), Section::Entries, |leaves| {
        leaves.rotate_left(leaves.len() / 2);
    });
    assert!(!keys(&snapshot).is_sorted());
    assert!(is_damaged(snapshot.verify()));
}

#[test]
fn a_min_tree_that_hides_values_is_left_to_verify() {
    let snapshot =
        forged::<u64, u32, i64>(&many_leaves(), Section::MinTrees, |cells| cells.fill(0xff));
    assert_eq!(all(snapshot.below(.., 10).unwrap()).unwrap(), []);
    assert!(is_damaged(snapshot.verify()));
}

#[test]
fn an_entry_that_is_live_in_two_segments_is_left_to_verify() {
    let fs = SimulatedFs::on(many_leaves());
    Index::open(DIR, fs.options()).unwrap().insert(u64::MAX, 0, 0).unwrap();
    let (mut disk, mut twin) = (fs.disk(), SegmentBuilder::new(Vec::new()));
    twin.push(&5u64, &0u32, &0i64).unwrap();
    let newest = disk.contents().into_keys().rfind(|path| layout::is_segment(path)).unwrap();
    layout::put_forged(&mut disk, &newest, twin.finish().unwrap());
    let snapshot = stored(SimulatedFs::on(disk).options());
    assert_eq!(snapshot.count(5..=5).unwrap(), 2);
    assert!(is_damaged(snapshot.verify()));
}

#[test]
fn an_index_that_runs_out_of_file_numbers_stays_readable() {
    let mut disk = many_leaves();
    layout::edit_manifest(&mut disk, "next_file:", ',', &((1u64 << 62) - 1).to_string());
    let fs = SimulatedFs::on(disk);
    let index = Index::open(DIR, fs.options()).unwrap();
    index.remove(&0, &0).unwrap();
    assert_eq!(index.close().unwrap_err().kind(), ErrorKind::TooLarge);
    assert_eq!(stored(fs.options()).len(), ENTRIES as u64);
}

/// A segment of format 1 whose `pages` all point at the same columns and ids, each with its own keys.
fn pages_sharing_their_bytes(pages: usize, id_len: usize) -> Vec<u8> {
    const TYPES: &str = "<u64, String, ()>";
    let words = |words: &[usize]| Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
    let mut file = [vec![b'a'; id_len - 1], vec![0]].concat().repeat(4096);
    let origin = file.len();
    file.extend((0..4096_u16).flat_map(u16::to_le_bytes));
    file.extend((0..=4096).flat_map(|index| (index * id_len as u32).to_le_bytes()));
    file.resize(file.len().next_multiple_of(64), 0);
    let directory = file.len();
    for page in 0..pages {
        file.extend(words(&[page * 4096, id_len, 0, 0, 0, origin]));
        file.extend([0, 128, 128, 128, 128].into_iter().flat_map(u16::to_le_bytes));
        file.extend([2, 0, 0, 4, 0, 0]);
    }
    let types = file.len();
    file.extend(TYPES.as_bytes());
    let table = file.len();
    file.resize(table + 4 * table.div_ceil(16 << 10), 0);
    file.extend(words(&[pages * 4096, directory, types, types, types, TYPES.len(), table]));
    file.extend(words(&[0; 7]));
    file.extend(b"\x01\0\0\0\0\0\0\0FUSNSEG\n");
    layout::repair_segment(&mut file).unwrap();
    file
}

#[test]
fn a_small_file_of_format_1_cannot_be_forged_to_convert_into_a_huge_one() {
    let open = |pages, id_len| {
        Segment::<u64, String, ()>::from_bytes(pages_sharing_their_bytes(pages, id_len))
    };
    assert_eq!(open(1, 256).unwrap().len(), 4096);
    for (pages, id_len) in [(2, 256), (200, 256), (200, 1)] {
        assert_eq!(open(pages, id_len).unwrap_err().kind(), ErrorKind::Damaged);
    }
}

#[cfg(unix)]
#[test]
fn a_large_file_of_format_1_names_the_temporary_folder_that_it_cannot_use() {
    if !crate::is_alone("export TMPDIR=/dev/null") {
        return;
    }
    let opened = Segment::<u64, String, ()>::from_bytes(pages_sharing_their_bytes(1, 2100));
    let error = opened.unwrap_err();
    assert_eq!((error.kind(), error.path()), (ErrorKind::Io, Some("/dev/null".as_ref())));
}
