//! Indexes without a host, kept in step by hand, against the scan.

use std::ops::RangeBounds;

use fastrand::Rng;
use fusion_index::{
    Batch, Entry, FusionIndex, IdSet, IndexReader, Key, Options, SecondaryIndex, Segment,
    SegmentBuilder, Snapshot, Value,
};

use super::check::{self, check_selection};
use super::{Condition, Formula, Id, Record, Records, WAYS};

pub struct Alone<P: Id> {
    records: Records<P>,
    kind: FusionIndex<u8, P>,
    name: FusionIndex<String, P>,
    tags: FusionIndex<u16, P, i64>,
    time: FusionIndex<(i8, u16), P, f32>,
    route: FusionIndex<(String, i8, u8), P, u64>,
}

struct Snapshots<P> {
    kind: Snapshot<u8, P>,
    name: Snapshot<String, P>,
    tags: Snapshot<u16, P, i64>,
    time: Snapshot<(i8, u16), P, f32>,
    route: Snapshot<(String, i8, u8), P, u64>,
}

/// An id, with its old record and its new one.
type Change<P> = (P, Option<Record>, Option<Record>);

fn apply<K: Key, P: Id, V: Value, I: IntoIterator<Item = (K, V)>>(
    index: &FusionIndex<K, P, V>,
    changes: &[Change<P>],
    entries: fn(Record) -> I,
) {
    let mut batch = Batch::new();
    for (id, old, new) in changes.iter().cloned() {
        old.into_iter().flat_map(entries).for_each(|(key, _)| batch.remove(key, id.clone()));
        new.into_iter()
            .flat_map(entries)
            .for_each(|(key, value)| batch.insert(key, id.clone(), value));
    }
    index.apply(batch).unwrap();
}

/// A snapshot of `index`, or the same entries as two levels of segments. Each segment also has some of its
/// neighbours' entries, masked.
fn perhaps_in_pieces<K: Key, P: Id, V: Value>(
    index: &FusionIndex<K, P, V>,
    rng: &mut Rng,
) -> Snapshot<K, P, V> {
    if rng.u8(..4) > 0 {
        return index.snapshot();
    }
    let entries = Vec::from_iter(index.snapshot().range(..).unwrap().map(Result::unwrap));
    let levels = Vec::from_iter(entries.iter().map(|_| rng.u8(..10) == 0));
    let mut segments = Vec::new();
    for level in [false, true] {
        let size = entries.len() / rng.usize(1..12) + 1;
        for start in (0..entries.len()).step_by(size) {
            let (mut builder, mut masked) = (SegmentBuilder::new(Vec::new()), Vec::new());
            for at in start.saturating_sub(40)..entries.len().min(start + size + 40) {
                let Entry { key, id, value } = &entries[at];
                builder.push(key, id, value).unwrap();
                if levels[at] != level || !(start..start + size).contains(&at) {
                    masked.push((key.clone(), id.clone()));
                }
            }
            let segment = Segment::from_bytes(builder.finish().unwrap()).unwrap();
            segments.push(segment.without(masked).unwrap());
        }
    }
    Snapshot::from_segments(&segments).unwrap()
}

impl<P: Id> Alone<P> {
    pub fn new(options: &Options) -> Self {
        Self {
            records: Records::new(),
            kind: FusionIndex::in_memory(options.clone()).unwrap(),
            name: FusionIndex::in_memory(options.clone()).unwrap(),
            tags: FusionIndex::in_memory(options.clone()).unwrap(),
            time: FusionIndex::in_memory(options.clone()).unwrap(),
            route: FusionIndex::in_memory(options.clone()).unwrap(),
        }
    }

    pub fn write(&mut self, writes: impl IntoIterator<Item = (P, Option<Record>)>) {
        let change = |(id, new): (P, Option<Record>)| {
            let old = self.records.remove(&id);
            self.records.extend(new.clone().map(|record| (id.clone(), record)));
            (id, old, new)
        };
        let changes: Vec<Change<P>> = writes.into_iter().map(change).collect();
        apply(&self.kind, &changes, |record| [(record.kind, ())]);
        apply(&self.name, &changes, |record| record.name.map(|name| (name, ())));
        apply(&self.tags, &changes, |record| record.tags);
        apply(&self.time, &changes, |record| [record.time]);
        apply(&self.route, &changes, |record| record.route);
    }

    /// Asks about a random filter in each way, and about a plain snapshot.
    pub fn compare(&self, rng: &mut Rng) {
        let indexes = Snapshots {
            kind: perhaps_in_pieces(&self.kind, rng),
            name: perhaps_in_pieces(&self.name, rng),
            tags: perhaps_in_pieces(&self.tags, rng),
            time: perhaps_in_pieces(&self.time, rng),
            route: perhaps_in_pieces(&self.route, rng),
        };
        let formula = Formula::draw(rng);
        let set = formula.build(&|condition| indexes.select(condition).unwrap());
        let records =
            Vec::from_iter(self.records.iter().filter(|(_, record)| formula.holds(record)));
        for way in WAYS.into_iter().filter(|&way| way != Some("column")) {
            let hits = || way.map_or_else(|| set.clone(), |way| set.forcing(way).unwrap());
            check_selection!(rng, hits(), indexes, records);
        }

        let range = super::bounds(rng, super::tag);
        let mut entries =
            check::entries_of(&Vec::from_iter(&self.records), |record| record.tags.clone());
        entries.retain(|entry| range.contains(&entry.key));
        assert_eq!(indexes.tags.sum(range).unwrap(), check::sum(&entries, i128::from));
        check::totals(indexes.tags.groups(range).unwrap(), &entries, |key| *key, i128::from);
        let slice = indexes.tags.slice(range).unwrap();
        check::in_pages(rng, &entries, |order, after| slice.in_order(order, after).unwrap());

        // A snapshot that is only a part of its index gives only that part of a set's entries.
        entries.retain(|entry| formula.holds(&self.records[&entry.id]));
        check::in_pages(rng, &entries, |order, after| set.in_order(&slice, order, after).unwrap());
        check::totals(set.groups(&slice).unwrap(), &entries, |key| *key, i128::from);

        let times = check::entries_of(&Vec::from_iter(&self.records), |record| vec![record.time]);
        assert_eq!(indexes.time.sum(..).unwrap(), check::sum(&times, f64::from));
        let groups = indexes.time.groups(..).unwrap().leading().unwrap();
        check::totals(groups, &times, |key| (key.0,), f64::from);
    }
}

impl<P: Id> Snapshots<P> {
    fn select(&self, condition: &Condition) -> fusion_index::Result<IdSet<P>> {
        Ok(match condition {
            Condition::Kind(kind) => self.kind.with_key(kind)?.select(),
            Condition::Kinds(kinds) => self.kind.select_any_of(kinds),
            Condition::Named => self.name.select(),
            Condition::Name(name) => self.name.with_key(name)?.select(),
            Condition::NameStart(start) => self.name.with_prefix(start)?.select(),
            Condition::Tags(tags) => self.tags.select_any_of(tags),
            Condition::TagRange(range) => self.tags.slice(*range)?.select(),
            Condition::TagBelow(range, bound) => self.tags.slice(*range)?.select_below(*bound),
            Condition::TagAbove(range, bound) => self.tags.slice(*range)?.select_above(*bound),
            Condition::Times(range) => self.time.slice(*range)?.select(),
            Condition::TimeAbove(range, bound) => self.time.slice(*range)?.select_above(*bound),
            Condition::RouteFrom(place) => self.route.with_prefix(&(place,))?.select(),
        })
    }
}
