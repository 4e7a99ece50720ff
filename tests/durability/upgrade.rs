//! Opening an index of format 1: through power cuts, failed calls and a full disk.

use std::io;

use fastrand::Rng;
use fusion_index::{
    ErrorKind, FusionIndex, IndexReader, Result, SecondaryIndex, Segment, Snapshot,
};

use crate::simulation::disk::Disk;
use crate::simulation::file_system::{FAULTS, Op, SimulatedFs, Verdict};
use crate::simulation::specimen::Specimen;
use crate::simulation::trial::files_named;
use crate::simulation::{DIR, layout, released};
use crate::support::compare::all;

type Strings = Specimen<String, String, u8>;

fn open(fs: &SimulatedFs) -> Result<FusionIndex<String, String, u8>> {
    FusionIndex::open(DIR, fs.options())
}

/// A reader finds every entry and changes nothing, and a writer then leaves only the present format.
fn assert_whole(specimen: &Strings, disk: Disk) {
    let (before, fs) = (disk.contents(), SimulatedFs::on(disk));
    let stored = Snapshot::open(DIR, fs.options()).unwrap();
    assert_eq!(all(stored.range(..).unwrap()).unwrap(), *specimen.model.0);
    assert!(fs.disk().contents() == before);

    let index = open(&fs).unwrap();
    assert_eq!(all(index.snapshot().range(..).unwrap()).unwrap(), *specimen.model.0);
    index.verify().unwrap();
    let disk = fs.disk();
    assert_eq!(layout::manifest_format(&disk), layout::PLAIN);
    assert_eq!((files_named(&disk, "fseg"), files_named(&disk, "fdel")), (3, 3));
}

#[test]
fn a_power_cut_at_any_step_of_an_upgrade_leaves_one_format_or_the_other() {
    let (specimen, rng) = (released::strings(), &mut Rng::with_seed(1));
    let fs = SimulatedFs::on(specimen.disk.clone());
    fs.take_images();
    open(&fs).unwrap();
    let mut formats = [0; 2];
    for image in fs.take_images() {
        for disk in image.after_power_cuts(rng).into_iter().chain([image]) {
            formats[layout::manifest_format(&disk) as usize - 1] += 1;
            assert_whole(&specimen, disk);
        }
    }
    println!("measured: upgrade: crashes that left each format: {formats:?}");
    assert!(formats.iter().all(|&count| count > 20));
}

#[test]
fn any_failed_call_of_an_upgrade_loses_nothing() {
    let (specimen, rng) = (released::strings(), &mut Rng::with_seed(1));
    let mut refused = 0;
    for fault in FAULTS {
        for number in 0.. {
            let fs = SimulatedFs::on(specimen.disk.clone());
            fs.set_hook(move |call| if call.number == number { fault } else { Verdict::Proceed });
            let opened = open(&fs);
            if fs.calls() <= number {
                break;
            }
            if let Err(error) = opened {
                assert_eq!(error.kind(), ErrorKind::Io, "call {number}: {error}");
                refused += 1;
            }
            assert_whole(&specimen, fs.disk().after_power_cut(rng.u64(..), rng));
        }
    }
    assert!(refused > 100, "{refused}");
}

#[test]
fn an_upgrade_on_a_full_disk_changes_nothing_and_says_how_much_room_is_enough() {
    let specimen = released::strings();
    let used = specimen.disk.used();
    for room in [0, 500, 9000] {
        let fs = SimulatedFs::on(specimen.disk.clone());
        fs.set_capacity(Some(used + room));
        let error = open(&fs).unwrap_err();
        let cause = std::error::Error::source(&error).unwrap().downcast_ref::<io::Error>();
        assert_eq!(
            (error.kind(), cause.unwrap().kind()),
            (ErrorKind::Io, io::ErrorKind::StorageFull)
        );
        assert!(fs.disk().contents() == specimen.disk.contents());
        assert_whole(&specimen, fs.disk());

        let message = error.to_string();
        let needed: usize =
            message.split_once("needs ").unwrap().1.split(' ').next().unwrap().parse().unwrap();
        fs.set_capacity(Some(used + needed));
        open(&fs).unwrap();
        assert!(needed < fs.disk().used() + (64 << 10), "{message}");
    }
}

/// A segment of format 1 whose keys are `0, 3, 6..` and whose ids count up, with only the parts that
/// are still read.
fn large_old_segment(pages: u64) -> Vec<u8> {
    const PAGE: u64 = 4096;
    let (mut bytes, mut directory) = (Vec::<u8>::new(), Vec::<u8>::new());
    for page in 0..pages {
        directory.extend([0, 0, 0, 0, 0, bytes.len() as u64].map(u64::to_le_bytes).as_flattened());
        directory.extend([0, 512, 1024, 1024, 1024].map(u16::to_le_bytes).as_flattened());
        directory.extend([8, 8, 0, 0, 0, 0]);
        for factor in [3, 1] {
            bytes.extend((page * PAGE..(page + 1) * PAGE).flat_map(|n| (factor * n).to_le_bytes()));
        }
    }
    let (types, directory_at) = ("<u64, u64, ()>", bytes.len() as u64);
    bytes.extend(directory);
    let types_at = bytes.len() as u64;
    bytes.extend(format!("{types:64}").bytes());
    let words = [
        pages * PAGE,
        directory_at,
        types_at,
        types_at,
        types_at,
        types.len() as u64,
        types_at + 64,
    ];
    bytes.resize(bytes.len() + 4 * bytes.len().div_ceil(layout::OLD_CHUNK), 0);
    bytes.extend(words.map(u64::to_le_bytes).as_flattened());
    bytes.extend([0; 64].iter().chain(b"FUSNSEG\n"));
    layout::set_segment_format(&mut bytes, 1);
    layout::repair_segment(&mut bytes);
    bytes
}

#[test]
fn a_large_segment_of_format_1_is_converted_outside_the_heap() {
    if !crate::is_alone("") {
        return;
    }
    let bytes = large_old_segment(700);
    let (size, before) = (bytes.len(), crate::resources::HEAP.total_allocated());
    let segment = Segment::<u64, u64>::from_bytes(bytes).unwrap();
    let allocated = crate::resources::HEAP.total_allocated() - before;
    assert!(allocated < size / 2, "{allocated} bytes for {size}");
    assert_eq!(segment.len(), 700 * 4096);
    assert_eq!(segment.successor(&3_000_001).unwrap().map(|entry| entry.id), Some(1_000_001));
    segment.verify().unwrap();
}

#[test]
fn an_upgrade_that_lacks_room_reports_damage_rather_than_ask_for_more() {
    let specimen = released::words();
    let (mut disk, path) = (specimen.disk.clone(), specimen.data_files().remove(0));
    let mut bytes = disk.read(&path).unwrap().to_vec();
    bytes[20_000] ^= 1;
    disk.put(&path, &bytes);
    let fs = SimulatedFs::on(disk);
    fs.set_hook(|call| match call.op {
        Op::Create => Verdict::Fail(io::ErrorKind::StorageFull),
        _ => Verdict::Proceed,
    });
    let error = FusionIndex::<u64, u32, i16>::open(DIR, fs.options()).unwrap_err();
    assert_eq!((error.kind(), error.path()), (ErrorKind::Damaged, Some(&*path)));
}
