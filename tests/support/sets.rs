//! A set of segments against the model, through what an engine does to it.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};

use fastrand::Rng;
use fusion_index::{
    Entry, IndexReader, SecondaryIndex, Segment, SegmentBuilder, SegmentSet, Snapshot, Value,
};

use super::compare::{Draw, Testable, all, compare};
use super::model::{Model, ModelSnapshot};

pub fn build<K: Testable, P: Testable, V: Testable + Value>(entries: &[Entry<K, P, V>]) -> Vec<u8> {
    let mut builder = SegmentBuilder::new(Vec::new());
    entries.iter().for_each(|entry| builder.push(&entry.key, &entry.id, &entry.value).unwrap());
    builder.finish().unwrap()
}

/// What has been read, and the numbered segments that were written of it.
type Compaction<K, P, V> = (Snapshot<K, P, V>, Vec<(u64, Segment<K, P, V>)>);

pub struct SetTrial<K, P, V> {
    draw: Draw<K, P, V>,
    /// Sorted entries, of which each segment takes some that lie together.
    pool: ModelSnapshot<K, P, V>,
    set: SegmentSet<K, P, V>,
    model: Model<K, P, V>,
    /// The bytes of each segment that the set has, or that a compaction has written.
    files: BTreeMap<u64, Vec<u8>>,
    next_number: u64,
    /// A compaction that has written its output and not yet put it in place.
    compaction: Option<Compaction<K, P, V>>,
}

impl<K: Testable, P: Testable, V: Testable + Value> SetTrial<K, P, V> {
    pub fn new(draw: Draw<K, P, V>, size: usize, rng: &mut Rng) -> Self {
        let pool = Model::default();
        pool.bulk_load((0..size).map(|_| draw(rng))).unwrap();
        Self {
            draw,
            pool: pool.snapshot(),
            set: SegmentSet::new(),
            model: Model::default(),
            files: BTreeMap::new(),
            next_number: 0,
            compaction: None,
        }
    }

    /// Takes the step that `kind` stands for, and compares.
    pub fn step(&mut self, kind: u8, rng: &mut Rng) {
        let earlier = (self.set.snapshot().unwrap(), self.model.snapshot());
        match kind % 10 {
            0..3 => self.add(rng),
            3 => (0..rng.u8(..30)).for_each(|_| self.remove(rng)),
            4 | 5 => self.remove_range(rng),
            6..9 => self.compact(rng),
            _ => self.restart(rng),
        }
        assert_eq!(all(earlier.0.range(..).unwrap()).unwrap(), *earlier.1.0, "it never changes");

        let (real, model) = (self.set.snapshot().unwrap(), self.model.snapshot());
        real.verify().unwrap();
        (0..2).for_each(|_| compare(&real, &model, self.draw, rng).unwrap());
        let live = self.set.iter().map(|(_, segment)| segment.len());
        assert_eq!(live.sum::<u64>(), model.len(), "no entry is live in two segments");
    }

    fn window(&self, rng: &mut Rng) -> &[Entry<K, P, V>] {
        let len = rng.usize(..=self.pool.0.len()) >> rng.u8(..5);
        &self.pool.0[rng.usize(..=self.pool.0.len() - len)..][..len]
    }

    fn bounds(&self, rng: &mut Rng) -> (Bound<K>, Bound<K>) {
        let window = self.window(rng);
        let [start, end] =
            [window.first(), window.last()].map(|entry| match (entry, rng.u8(..7)) {
                (Some(entry), 0..3) => Bound::Included(entry.key.clone()),
                (Some(entry), 3..6) => Bound::Excluded(entry.key.clone()),
                _ => Bound::Unbounded,
            });
        if rng.u8(..20) == 0 { (end, start) } else { (start, end) }
    }

    fn file(&mut self, bytes: Vec<u8>) -> (u64, Segment<K, P, V>) {
        self.next_number += 1;
        self.files.insert(self.next_number, bytes.clone());
        (self.next_number, Segment::from_bytes(bytes).unwrap())
    }

    /// Adds a few levels at once, each cut into segments that do not overlap.
    fn add(&mut self, rng: &mut Rng) {
        let mut new = Vec::new();
        for _ in 0..[1, 1, 2, 4][rng.usize(..4)] {
            let (mut entries, sparseness) = (self.window(rng).to_vec(), 1 << rng.u8(..4));
            entries.retain(|_| rng.u8(..sparseness) == 0);
            entries.iter_mut().for_each(|entry| entry.value = (self.draw)(rng).2);
            let count = [1, 2, 5, 40][rng.usize(..4)];
            for part in entries.chunks(entries.len() / count + 1) {
                new.push(self.file(build(part)));
            }
            self.model.bulk_load(entries.into_iter().map(|e| (e.key, e.id, e.value))).unwrap();
        }
        self.set.add(new).unwrap();
    }

    fn remove(&mut self, rng: &mut Rng) {
        let Some(Entry { key, id, .. }) = self.window(rng).first().cloned() else { return };
        let was_there = self.set.snapshot().unwrap().get(&key, &id).unwrap().is_some();
        assert_eq!(self.set.remove(&key, &id).unwrap(), was_there);
        self.model.remove(&key, &id).unwrap();
    }

    fn remove_range(&mut self, rng: &mut Rng) {
        let range = self.bounds(rng);
        let inside = self.model.snapshot().within(range.clone());
        assert_eq!(self.set.remove_range(range).unwrap(), inside.len() as u64);
        inside.iter().for_each(|entry| self.model.remove(&entry.key, &entry.id).unwrap());
    }

    /// Ends a compaction, or starts one. Other steps come in between.
    fn compact(&mut self, rng: &mut Rng) {
        if let Some((old, new)) = self.compaction.take() {
            self.set.replace(&old, new).unwrap();
            for number in self.set.prune() {
                assert!(self.files.remove(&number).is_some() && self.set.get(number).is_none());
            }
            return;
        }
        let mut chosen = Vec::from_iter(self.set.iter().map(|(_, segment)| segment));
        chosen.retain(|_| rng.u8(..3) > 0);
        if let Some(first) = chosen.first_mut() {
            *first = first.retain(|_| rng.u8(..10) > 0).unwrap();
        }
        let inputs =
            if rng.bool() { self.set.snapshot() } else { Snapshot::from_segments(&chosen) };
        let (inputs, range) = (inputs.unwrap(), self.bounds(rng));
        let old = inputs.slice(range.clone()).unwrap();
        let (mut rest, mut new, size) = (old.clone(), Vec::new(), rng.u64(..20_000) >> rng.u8(..6));
        while !rest.is_empty() {
            let mut bytes = Vec::new();
            rest = rest.write_segment(&mut bytes, size).unwrap();
            new.push(self.file(bytes));
        }
        let written = new.iter().flat_map(|(_, segment)| segment.range(..).unwrap());
        let mut wanted = all(inputs.range(..).unwrap()).unwrap();
        wanted.retain(|entry| range.contains(&entry.key));
        assert_eq!(all(written).unwrap(), wanted);
        self.compaction = Some((old, new));
    }

    /// Opens the files again with their stored masks, in any order.
    fn restart(&mut self, rng: &mut Rng) {
        let reopen = |(number, segment): (u64, Segment<K, P, V>)| {
            let bare = Segment::from_bytes(self.files[&number].clone()).unwrap();
            (number, bare.with_mask(&segment.mask().unwrap()).unwrap())
        };
        let mut segments = Vec::from_iter(self.set.iter().map(reopen));
        rng.shuffle(&mut segments);
        (self.set, self.compaction) = (SegmentSet::new(), None);
        self.set.add(segments).unwrap();
    }
}
