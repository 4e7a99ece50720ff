//! The size limit, and awkward data below it. Work is counted in bytes and chunks, never in time.

use fusion_index::{
    Batch, ErrorKind, FusionIndex, IndexReader, SecondaryIndex, Segment, SegmentBuilder,
};

use crate::is_alone;
use crate::resources::HEAP;
use crate::simulation::file_system::SimulatedFs;
use crate::simulation::{DIR, layout};

/// The longest byte string without escapes: its terminator brings it to 1 MiB.
const LONGEST: usize = (1 << 20) - 1;

type Long = FusionIndex<Vec<u8>, Vec<u8>, u32>;

#[test]
fn keys_and_ids_at_the_limit_are_stored_and_found() {
    let fs = SimulatedFs::default();
    // A zero byte is escaped, and takes two.
    let pairs = [vec![0; LONGEST / 2], vec![7; 64 << 10], vec![7; LONGEST]];
    let entries = (0..).zip(&pairs).map(|(value, long)| (long.clone(), long.clone(), value));
    Long::open(DIR, fs.options()).unwrap().bulk_load(entries).unwrap();
    let snapshot = Long::open(DIR, fs.options()).unwrap().snapshot();
    for (value, long) in (0..).zip(&pairs) {
        assert_eq!(snapshot.get(long, long).unwrap(), Some(value));
        assert!(snapshot.nth(value.into()).unwrap().unwrap().key == *long);
    }
}

#[test]
fn one_byte_more_refuses_the_whole_batch_without_touching_the_disk() {
    let (fs, short) = (SimulatedFs::default(), vec![1]);
    let index = Long::open(DIR, fs.options().buffer_entries(1)).unwrap();
    index.insert(short.clone(), short.clone(), 1).unwrap();
    let written = fs.bytes_written();
    for long in [vec![7; LONGEST + 1], vec![0; LONGEST / 2 + 1]] {
        for (key, id) in [(&long, &short), (&short, &long)] {
            let mut batch = Batch::new();
            batch.remove(short.clone(), short.clone());
            batch.insert(key.clone(), id.clone(), 2);
            let loaded = index.bulk_load([(vec![2], vec![2], 2), (key.clone(), id.clone(), 2)]);
            for error in [index.apply(batch).unwrap_err(), loaded.unwrap_err()] {
                assert_eq!(error.kind(), ErrorKind::TooLarge);
                assert!(error.to_string().contains("1048577 bytes; the limit is 1048576"));
            }
            assert_eq!(index.snapshot().get(key, id).unwrap(), None);
        }
    }
    assert_eq!((index.snapshot().len(), fs.bytes_written()), (1, written));
    assert_eq!(index.snapshot().get(&short, &short).unwrap(), Some(1));
}

#[test]
fn a_bulk_load_that_is_refused_late_leaves_no_scratch_files() {
    let fs = SimulatedFs::default();
    let index = Long::open(DIR, fs.options().buffer_entries(1)).unwrap();
    let before = fs.disk().contents();
    let lens = (0..3000).map(|n| n % 100).chain([LONGEST + 1]);
    index.bulk_load(lens.map(|len| (vec![7; len], Vec::new(), 0))).unwrap_err();
    assert!(fs.bytes_written() > 20_000 && fs.disk().contents() == before);
    assert!(index.snapshot().is_empty());
}

/// The key of entry `n`.
type Family = fn(u32) -> Vec<u8>;

const ONE_KEY: Family = |_| b"the same key".to_vec();
const EACH_A_PREFIX: Family = |n| vec![b'a'; n as usize];
const LONG_KEYS: Family = |n| [&[b'a'; 64 << 10][..], format!("{n:08}").as_bytes()].concat();

/// Loads `count` entries, removes a tenth, compacts and looks some up. Returns the bytes stored,
/// written and allocated for each byte of input.
fn costs(family: Family, count: u32) -> [f64; 3] {
    let input: usize = (0..count).map(|n| family(n).len() + 8).sum();
    let (fs, allocated) = (SimulatedFs::default(), HEAP.total_allocated());
    let index = FusionIndex::<Vec<u8>, u32, u32>::open(DIR, fs.options()).unwrap();
    index.bulk_load((0..count).map(|n| (family(n), n, n))).and_then(|()| index.flush()).unwrap();
    let mut batch = Batch::new();
    (0..count).step_by(10).for_each(|n| batch.remove(family(n), n));
    index.apply(batch).and_then(|()| index.compact()).unwrap();
    let snapshot = index.snapshot();
    for n in (0..count).step_by(count as usize / 53) {
        assert_eq!(snapshot.get(&family(n), &n).unwrap(), (n % 10 != 0).then_some(n));
    }
    assert_eq!(snapshot.len(), u64::from(count - count / 10));
    [fs.disk().used(), fs.bytes_written(), HEAP.total_allocated() - allocated]
        .map(|bytes| bytes as f64 / input as f64)
}

#[test]
fn cost_per_byte_of_input_does_not_grow_with_awkward_data() {
    if !is_alone("") {
        return;
    }
    for (name, family, few, many) in [
        ("one key", ONE_KEY, 125_000, 1_000_000),
        ("each a prefix", EACH_A_PREFIX, 3000, 9000),
        ("64 KiB keys", LONG_KEYS, 80, 640),
    ] {
        let (small, large) = (costs(family, few), costs(family, many));
        println!("measured: {name}: {few}: {small:.2?}, {many}: {large:.2?}");
        assert!(large[0] < 1.2 && large[1] < 3.5);
        assert!(small.iter().zip(large).all(|(small, large)| large < 1.5 * small));
    }
}

/// A lookup has read the leaves that it needs intact.
#[test]
fn a_lookup_among_a_million_entries_of_one_key_reads_few_leaves() {
    const COUNT: usize = 1_000_000;
    let (mut builder, key) = (SegmentBuilder::new(Vec::new()), ONE_KEY(0));
    (0..COUNT as u32).for_each(|id| builder.push(&key, &id, &()).unwrap());
    let intact = builder.finish().unwrap();
    let (leaves, mut bytes) = (layout::section(&intact, layout::Section::Entries), intact.clone());
    bytes[leaves].iter_mut().for_each(|byte| *byte ^= 0x40);
    let mut read = 0;
    // Each error names the bytes of one more leaf, which are then put right.
    while let Err(error) = Segment::<Vec<u8>, u32>::from_bytes(bytes.clone())
        .and_then(|segment| segment.get(&key, &714_285))
        .map(|found| assert_eq!(found, Some(())))
    {
        let message = error.to_string();
        let (start, end) = message.split(' ').find_map(|word| word.split_once("..")).unwrap();
        let extent = start.parse().unwrap()..end.parse::<usize>().unwrap();
        bytes[extent.clone()].copy_from_slice(&intact[extent]);
        read += 1;
        assert!(read <= 2 * (COUNT / layout::LEAF).ilog2());
    }
    println!("measured: one key: {read} of {} leaves read", COUNT / layout::LEAF);
    assert!(read > 0);
}

#[test]
fn a_large_key_in_the_buffer_costs_other_writes_nothing() {
    if !is_alone("") {
        return;
    }
    let allocated = [1, LONGEST].map(|len| {
        let index = Long::in_memory(fusion_index::Options::default()).unwrap();
        index.insert(vec![7; len], vec![], 0).unwrap();
        let before = HEAP.total_allocated();
        for n in 0..1000_u32 {
            index
                .insert(vec![1], vec![], n)
                .and(index.insert(n.to_be_bytes().into(), vec![], n))
                .unwrap();
            assert_eq!(index.snapshot().len(), u64::from(n) + 3);
        }
        (HEAP.total_allocated() - before) / 2000
    });
    println!("measured: bytes allocated a write, beside a short and a long key: {allocated:?}");
    assert!(allocated[1] < allocated[0] * 3 / 2);
}
