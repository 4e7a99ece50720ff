//! An index and a model, taken through the same steps, and what a crash may leave of them.

use std::collections::BTreeMap;
use std::path::Path;

use fastrand::Rng;
use fusion_index::{
    Batch, Entry, FusionIndex, IndexReader, Options, Result, SecondaryIndex, Snapshot,
};

use super::DIR;
use super::disk::Disk;
use super::file_system::SimulatedFs;
use crate::support::compare::{all, compare};
use crate::support::draw;
use crate::support::model::{Model, ModelSnapshot};

pub type Index = FusionIndex<u64, u32, i64>;
pub type State = ModelSnapshot<u64, u32, i64>;

#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// A batch of this many inserts, replacements and removals.
    Write(usize),
    /// A batch that removes this many of the least values.
    Remove(usize),
    Load(usize),
    Flush,
    Compact,
    /// Closes the index. The next step opens it.
    Close,
}

impl Step {
    /// The step that two bytes stand for.
    pub fn new(kind: u8, size: u8) -> Self {
        match kind % 10 {
            0..4 => Self::Write(usize::from(size % 32)),
            4 => Self::Remove(usize::from(size % 64)),
            5 => Self::Load(size.into()),
            6 | 7 => Self::Flush,
            8 => Self::Compact,
            _ => Self::Close,
        }
    }
}

/// The states that an index may be found in: after each batch from the last flush on.
#[derive(Clone, Debug)]
pub struct Promise(pub Vec<State>);

impl Promise {
    /// The promised state that `snapshot` shows, or what is wrong with it.
    pub fn check(&self, snapshot: &Snapshot<u64, u32, i64>) -> Result<State, String> {
        let entries = snapshot.range(..).and_then(all).map_err(|error| error.to_string())?;
        let state = self.0.iter().find(|state| *state.0 == *entries).cloned();
        state.ok_or_else(|| {
            let lens: Vec<u64> = self.0.iter().map(IndexReader::len).collect();
            format!("found {} entries, in none of the promised states of {lens:?}", entries.len())
        })
    }

    /// Opens the index on `fs` as a restarted program would, and checks it.
    pub fn recover(&self, fs: &SimulatedFs) -> Result<(Index, State), String> {
        let index = Index::open(DIR, fs.options()).map_err(|error| error.to_string())?;
        let state = self.check(&index.snapshot())?;
        Ok((index, state))
    }
}

pub struct Trial {
    /// `None` while it is closed.
    pub index: Option<Index>,
    pub promise: Promise,
    open: Box<dyn Fn() -> Result<Index>>,
    rng: Rng,
}

impl Trial {
    pub fn new(seed: u64, open: impl Fn() -> Result<Index> + 'static) -> Self {
        let promise = Promise(vec![Model::default().snapshot()]);
        Self { index: None, promise, open: Box::new(open), rng: Rng::with_seed(seed) }
    }

    /// A trial in [`DIR`].
    pub fn simulated(seed: u64, options: Options) -> Self {
        Self::new(seed, move || Index::open(DIR, options.clone()))
    }

    /// Goes on in a new process, after a crash.
    pub fn restart(&mut self, options: Options) {
        self.index = None;
        self.open = Box::new(move || Index::open(DIR, options.clone()));
    }

    /// What the index should hold now, if it is open.
    pub fn state(&self) -> &State {
        self.promise.0.last().unwrap()
    }

    /// Takes a step and waits for merges. Panics unless the index then holds what the model does,
    /// which takes only the steps that succeed.
    pub fn step(&mut self, step: Step) -> Result<()> {
        if self.index.is_none() {
            let index = (self.open)()?;
            self.promise = Promise(vec![self.promise.check(&index.snapshot()).unwrap()]);
            self.index = Some(index);
        }
        let batch = self.batch(step);
        // Borrowed, so that the index outlives a panic of its file system.
        let index = self.index.as_ref().unwrap();
        let outcome = match step {
            Step::Write(_) | Step::Remove(_) => index.apply(batch.clone()),
            Step::Load(_) => index.bulk_load(
                batch.clone().into_operations().map(|(key, id, value)| (key, id, value.unwrap())),
            ),
            Step::Flush => index.flush(),
            Step::Compact => index.compact(),
            Step::Close => return self.index.take().unwrap().close().map(|()| self.flushed()),
        };
        match step {
            _ if outcome.is_err() => {}
            Step::Flush | Step::Compact => self.flushed(),
            _ => self.promise.0.push(after(self.state(), batch)),
        }
        let index = self.index.as_ref().unwrap();
        settle(index);
        Promise(vec![self.state().clone()]).check(&index.snapshot()).unwrap();
        outcome
    }

    /// Asks the index and the model random queries of every kind.
    pub fn compare(&self, rng: &mut Rng) {
        if let Some(index) = &self.index {
            compare(&index.snapshot(), self.state(), draw::words, rng).unwrap();
        }
    }

    fn flushed(&mut self) {
        self.promise = Promise(vec![self.state().clone()]);
    }

    fn batch(&mut self, step: Step) -> Batch<u64, u32, i64> {
        let (present, mut batch) = (self.state().0.clone(), Batch::new());
        match step {
            Step::Write(count) | Step::Load(count) => {
                for _ in 0..count {
                    let (mut key, mut id, value) = draw::words(&mut self.rng);
                    if let Some(entry) = present.get(self.rng.usize(..=2 * present.len())) {
                        (key, id) = (entry.key, entry.id);
                    }
                    match step {
                        Step::Write(_) if self.rng.u8(..4) == 0 => batch.remove(key, id),
                        _ => batch.insert(key, id, value),
                    }
                }
            }
            Step::Remove(count) => {
                let mut present = present.to_vec();
                present.sort_by_key(|entry| entry.value);
                present.iter().take(count).for_each(|entry| batch.remove(entry.key, entry.id));
            }
            _ => {}
        }
        batch
    }
}

/// The state that `batch` leads to.
pub fn after(state: &State, batch: Batch<u64, u32, i64>) -> State {
    let mut changes = BTreeMap::new();
    changes.extend(batch.into_operations().map(|(key, id, value)| ((key, id), value)));
    let (mut rest, mut next) = (&state.0[..], Vec::with_capacity(state.0.len() + changes.len()));
    for ((key, id), value) in changes {
        let found = rest.binary_search_by_key(&(key, id), |entry| (entry.key, entry.id));
        let (Ok(at) | Err(at)) = found;
        next.extend_from_slice(&rest[..at]);
        next.extend(value.map(|value| Entry { key, id, value }));
        rest = &rest[at + usize::from(found.is_ok())..];
    }
    next.extend_from_slice(rest);
    ModelSnapshot(next.into())
}

/// Waits until no merge is running.
pub fn settle(index: &Index) {
    while index.stats().is_merging() {
        std::thread::sleep(std::time::Duration::from_micros(50));
    }
}

/// How many files in [`DIR`] have this extension.
pub fn files_named(disk: &Disk, extension: &str) -> usize {
    let paths = disk.list(Path::new(DIR)).unwrap();
    paths.iter().filter(|path| path.extension().is_some_and(|own| own == extension)).count()
}
