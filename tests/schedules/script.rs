//! What two writers do, and every state that some order of their writes leads to.

use std::collections::BTreeMap;
use std::ops::Range;

use fusion_index::{Batch, IndexReader, SecondaryIndex, Snapshot};

use crate::simulation::trial::{Index, State, after};
use crate::support::compare::all;
use crate::support::model::Model;

/// Each write also sets this key, under its writer's id, to the number of writes that it makes.
const COUNTER: u64 = u64::MAX;

/// How many writes of each writer.
pub type Counts = [usize; 2];

#[derive(Clone)]
pub enum Call {
    /// One batch, which sets the first keys and removes the second.
    Write(Range<u64>, Range<u64>),
    Load(Range<u64>),
    Flush,
    Compact,
}

impl Call {
    pub fn is_write(&self) -> bool {
        matches!(self, Self::Write(..) | Self::Load(_))
    }

    /// What it changes, as the `count`th write of `writer`. No two writes set the same value.
    pub fn batch(&self, writer: usize, count: usize) -> Batch<u64, u32, i64> {
        let (set, removed) = match self.clone() {
            Self::Write(set, removed) => (set, removed),
            Self::Load(set) => (set, 0..0),
            Self::Flush | Self::Compact => return Batch::new(),
        };
        let mut batch = Batch::new();
        set.for_each(|key| batch.insert(key, 0, (2 * count + writer) as i64));
        removed.for_each(|key| batch.remove(key, 0));
        batch.insert(COUNTER, writer as u32, count as i64);
        batch
    }

    pub fn make(&self, index: &Index, writer: usize, count: usize) -> fusion_index::Result<()> {
        let batch = self.batch(writer, count);
        match self {
            Self::Write(..) => index.apply(batch),
            Self::Load(_) => index.bulk_load(
                batch.into_operations().map(|(key, id, value)| (key, id, value.unwrap())),
            ),
            Self::Flush => index.flush(),
            Self::Compact => index.compact(),
        }
    }
}

pub struct Script {
    /// The keys of each segment that the index starts with.
    pub segments: Vec<Range<u64>>,
    pub writers: [Vec<Call>; 2],
    states: BTreeMap<Counts, Vec<State>>,
}

impl Script {
    pub fn new(segments: &[Range<u64>], writers: [&[Call]; 2]) -> Self {
        let start = Model::default();
        start.bulk_load(segments.iter().cloned().flatten().map(|key| (key, 0, 0))).unwrap();
        let writes =
            writers.map(|calls| Vec::from_iter(calls.iter().filter(|call| call.is_write())));
        let mut states = BTreeMap::from([([0, 0], vec![start.snapshot()])]);
        for counts in (0..=writes[0].len()).flat_map(|a| (0..=writes[1].len()).map(move |b| [a, b]))
        {
            for writer in (0..2).filter(|&writer| counts[writer] > 0) {
                let mut before = counts;
                before[writer] -= 1;
                let batch = writes[writer][before[writer]].batch(writer, counts[writer]);
                let reached =
                    Vec::from_iter(states[&before].iter().map(|state| after(state, batch.clone())));
                states.entry(counts).or_default().extend(reached);
            }
        }
        Self { segments: segments.to_vec(), writers: writers.map(<[Call]>::to_vec), states }
    }

    /// How many writes `snapshot` has. Panics unless it has exactly what some order of those leaves.
    pub fn check(&self, snapshot: &Snapshot<u64, u32, i64>) -> Counts {
        let counts = [0, 1].map(|id| snapshot.get(&COUNTER, &id).unwrap().unwrap_or(0) as usize);
        let entries = snapshot.range(..).and_then(all).unwrap();
        assert_eq!(snapshot.len(), entries.len() as u64);
        let is_reachable = self.states[&counts].iter().any(|state| *state.0 == *entries);
        assert!(is_reachable, "no order of {counts:?} writes leaves {entries:?}");
        counts
    }
}
