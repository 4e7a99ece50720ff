//! Indexes that the release of format 1 wrote, on the simulated disk.

use std::path::Path;

use fusion_index::{IndexReader, Snapshot, Value};

use super::DIR;
use super::disk::Disk;
use super::file_system::SimulatedFs;
use super::specimen::Specimen;
use crate::support::compare::{Draw, Testable, all};
use crate::support::draw;
use crate::support::model::ModelSnapshot;

/// The names and contents of a fixture's files.
macro_rules! fixture {
    ($name:literal, $identity:literal) => {
        fixture!($name, $identity, "1.fseg" "2.fseg" "3.fseg" "4.fdel" "5.fdel" "6.fdel")
    };
    ($name:literal, $identity:literal, $($file:literal)*) => {
        &[fixture!(@ $name, "fusion.manifest"), $(fixture!(@ $name, concat!($identity, "-00000", $file))),*]
    };
    (@ $name:literal, $file:expr) => {
        ($file, &include_bytes!(concat!("../../fixtures/format-1/", $name, "/", $file))[..])
    };
}

pub fn words() -> Specimen<u64, u32, i16> {
    specimen(fixture!("words", "63128bd2"), |rng| (draw::word(rng), rng.u32(..6000), rng.i16(..)))
}

pub fn strings() -> Specimen<String, String, u8> {
    specimen(fixture!("strings", "0e7ee777"), |rng| (draw::text(rng), draw::text(rng), rng.u8(..)))
}

/// The model is what the files are read as. `tests/index/formats.rs` checks that against what was written.
fn specimen<K: Testable, P: Testable, V: Testable + Value>(
    files: &[(&str, &[u8])],
    draw: Draw<K, P, V>,
) -> Specimen<K, P, V> {
    let (mut disk, dir) = (Disk::default(), Path::new(DIR));
    let folders: Vec<&Path> = dir.ancestors().collect();
    folders.iter().rev().skip(1).for_each(|folder| disk.create_dir(folder).unwrap());
    for (name, bytes) in files.iter().chain(&[("fusion.lock", &[][..])]) {
        let inode = disk.create(&dir.join(name)).unwrap();
        disk.append(inode, bytes);
        disk.sync(inode);
    }
    folders.iter().for_each(|folder| disk.sync_dir(folder).unwrap());
    let stored = Snapshot::open(DIR, SimulatedFs::on(disk.clone()).options()).unwrap();
    Specimen { disk, model: ModelSnapshot(all(stored.range(..).unwrap()).unwrap().into()), draw }
}
