//! One script under many schedules, with a reader and the merge thread beside its writers.

use std::io::ErrorKind::StorageFull;
use std::sync::Arc;

use fastrand::Rng;
use fusion_index::{Options, SecondaryIndex, Snapshot};
// Not the explorer's: keeping these notes must not be a step of the schedule.
use parking_lot::Mutex;
use shuttle::rand::{Rng as _, thread_rng};
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, Runner, thread};

use super::primitives::switch;
use super::script::{Counts, Script};
use crate::simulation::DIR;
use crate::simulation::disk::Disk;
use crate::simulation::file_system::{INJECTED, Op, SimulatedFs, Verdict};
use crate::simulation::trial::Index;

/// How many schedules each scheduler tries, unless `SCHEDULES` is set.
const SCHEDULES: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// The merges that are due must then come about by themselves, and leave one segment.
    Settle,
    /// At once, whatever the merge thread is doing.
    Close,
}

pub struct Race {
    pub script: Script,
    pub tune: fn(Options) -> Options,
    /// Whether one write to the disk finds no room.
    pub fills_disk: bool,
    pub ending: Ending,
}

#[derive(Default)]
struct Notes {
    begun: Counts,
    ended: Counts,
    /// What a flush that has returned began with.
    flushed: Counts,
    /// The disk at some call, and what had been flushed by then.
    crash: Option<(Disk, Counts)>,
    disk_writes: usize,
}

fn at_least(counts: Counts, least: Counts) -> bool {
    counts[0] >= least[0] && counts[1] >= least[1]
}

impl Race {
    /// Random schedules switch often. Those of PCT switch a few times, and starve the other threads between.
    pub fn explore(self) {
        explore(move || self.run());
    }

    fn run(&self) {
        let (fs, notes) = (SimulatedFs::default(), Arc::new(Mutex::new(Notes::default())));
        let index = Index::open(DIR, fs.options().merge_ratio(1)).unwrap();
        for keys in &self.script.segments {
            index.bulk_load(keys.clone().map(|key| (key, 0, 0))).unwrap();
            index.flush().unwrap();
        }
        index.close().unwrap();

        let index = Index::open(DIR, (self.tune)(fs.options().background_merges(true))).unwrap();
        self.watch(&fs, &notes);
        thread::scope(|scope| {
            for writer in 0..2 {
                let (index, notes) = (&index, &*notes);
                scope.spawn(move || self.write(index, writer, notes));
            }
            self.read(&index, &notes);
        });
        let last = index.snapshot();
        assert_eq!(self.script.check(&last), notes.lock().ended);
        if self.ending == Ending::Settle {
            while index.stats().is_merging() {
                thread::yield_now();
            }
            assert_eq!(index.stats().segments(), 1, "a merge that is due was never started");
        }
        let closed = index.close();
        fs.set_hook(|_| Verdict::Proceed);

        let Notes { ended, flushed, crash, .. } = std::mem::take(&mut *notes.lock());
        let promised = closed.map_err(|error| self.excuse(&error)).map_or(flushed, |()| ended);
        for (disk, promised) in crash.into_iter().chain([(fs.disk(), promised)]) {
            let rng = &mut Rng::with_seed(thread_rng().r#gen());
            let fs = SimulatedFs::on(disk.after_power_cut(rng.u64(..), rng));
            let stored = Snapshot::open(DIR, fs.options()).unwrap();
            assert!(at_least(self.script.check(&stored), promised), "a flushed write is lost");
        }
    }

    /// Makes each call to the disk a step of the schedule, and picks the calls at which things go wrong.
    fn watch(&self, fs: &SimulatedFs, notes: &Arc<Mutex<Notes>>) {
        let crash_at = fs.calls() + thread_rng().gen_range(0..80);
        let full_at = self.fills_disk.then(|| thread_rng().gen_range(1..12));
        let (disk, notes) = (fs.clone(), notes.clone());
        fs.set_hook(move |call| {
            switch();
            let mut notes = notes.lock();
            if call.number == crash_at {
                notes.crash = Some((disk.disk(), notes.flushed));
            }
            notes.disk_writes += usize::from(call.op == Op::Write);
            let is_full = call.op == Op::Write && Some(notes.disk_writes) == full_at;
            if is_full { Verdict::Fail(StorageFull) } else { Verdict::Proceed }
        });
    }

    fn excuse(&self, error: &fusion_index::Error) {
        assert!(self.fills_disk && error.to_string().contains(INJECTED), "{error}");
    }

    fn write(&self, index: &Index, writer: usize, notes: &Mutex<Notes>) {
        let mut count = 0;
        for call in &self.script.writers[writer] {
            let done = count;
            count += usize::from(call.is_write());
            notes.lock().begun[writer] = count;
            let before = notes.lock().ended;
            if let Err(error) = call.make(index, writer, count) {
                self.excuse(&error);
                assert_eq!(
                    self.script.check(&index.snapshot())[writer],
                    done,
                    "a failed write took effect"
                );
                call.make(index, writer, count).unwrap();
            }
            let mut notes = notes.lock();
            notes.ended[writer] = count;
            if !call.is_write() {
                notes.flushed = [0, 1].map(|own| notes.flushed[own].max(before[own]));
            }
        }
    }

    /// A snapshot has every write that had returned, none that had not begun, and all that an earlier one had.
    fn read(&self, index: &Index, notes: &Mutex<Notes>) {
        let mut seen = [0, 0];
        for _ in 0..3 {
            // Without this the reader, which has the fewest steps, would mostly end first.
            (0..thread_rng().gen_range(0..40)).for_each(|_| switch());
            let ended = notes.lock().ended;
            let counts = self.script.check(&index.snapshot());
            assert!(at_least(counts, ended) && at_least(counts, seen), "a snapshot lacks a write");
            assert!(at_least(notes.lock().begun, counts));
            seen = counts;
        }
    }
}

/// Runs `test` under many schedules.
pub fn explore(test: impl Fn() + Send + Sync + 'static) {
    let schedules = std::env::var("SCHEDULES").map_or(SCHEDULES, |n| n.parse().unwrap());
    let (test, mut config) = (Arc::new(test), Config::new());
    (config.stack_size, config.silence_warnings) = (2 << 20, true);
    let run = move || test();
    Runner::new(RandomScheduler::new(schedules), config.clone()).run(run.clone());
    for depth in [2, 4] {
        Runner::new(PctScheduler::new(depth, schedules), config.clone()).run(run.clone());
    }
}
