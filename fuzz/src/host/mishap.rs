//! What befalls one step: failed calls to the disk or the store, or a crash at one of them.

use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use super::store::{Op, SimulatedStore, Tables};
use crate::simulation::disk::Disk;
use crate::simulation::file_system::{FAULTS, SimulatedFs, Verdict};

/// The disk and the store's history at one moment.
pub struct Image {
    pub disk: Disk,
    pub history: Vec<Tables>,
}

impl Image {
    pub fn of(fs: &SimulatedFs, host: &SimulatedStore) -> Self {
        Self { disk: fs.disk(), history: host.history() }
    }

    /// The files and the store each lose what they have not synced, or not, whatever the other does.
    pub fn after_power_cut(self, rng: &mut Rng) -> Self {
        let kept = [0, rng.usize(..self.history.len())][rng.usize(..2)];
        let disk = self.disk.after_power_cut(rng.u64(..), rng);
        Self { disk, history: vec![self.history[kept].clone()] }
    }
}

/// The calls that are counted.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Calls {
    Disk,
    Store,
    Commits,
    DiskAndCommits,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// This many calls in a row fail.
    Fault(Verdict, usize),
    Crash {
        cuts_power: bool,
    },
}

#[derive(Default)]
struct Progress {
    calls: usize,
    has_failed: bool,
    image: Option<Image>,
}

#[derive(Clone)]
pub struct Mishap {
    kind: Kind,
    counted: Calls,
    /// How many counted calls come before it.
    delay: usize,
    progress: Arc<Mutex<Progress>>,
}

impl Mishap {
    /// The mishap that two bytes stand for. Half of them stand for none.
    pub fn new(event: u8, detail: u8) -> Option<Self> {
        let fault = |calls| Kind::Fault(FAULTS[usize::from(event / 16) % FAULTS.len()], calls);
        // A commit makes a few calls, and a checkpoint a hundred.
        let delay = usize::from(detail / 2) >> (detail % 2 * 3);
        let (kind, counted, delay) = match event % 16 {
            0 => (fault(1), Calls::Disk, delay),
            1 => (fault(usize::MAX), Calls::Disk, delay),
            2 => (fault(1), Calls::Store, delay),
            3 => (fault(usize::MAX), Calls::Store, delay),
            4 => (fault(1), Calls::Commits, delay % 3),
            5 => (Kind::Crash { cuts_power: false }, Calls::DiskAndCommits, delay),
            6 | 7 => (Kind::Crash { cuts_power: true }, Calls::DiskAndCommits, delay),
            _ => return None,
        };
        Some(Self { kind, counted, delay, progress: Arc::default() })
    }

    pub fn begin(&self, fs: &SimulatedFs, host: &SimulatedStore) {
        let (own, disk, store) = (self.clone(), fs.clone(), host.clone());
        let meet =
            Arc::new(move |counted_by: [Calls; 3]| match counted_by.contains(&own.counted) {
                true => own.meet(&disk, &store),
                false => Verdict::Proceed,
            });
        let on_disk = meet.clone();
        fs.set_hook(move |_| on_disk([Calls::Disk, Calls::Disk, Calls::DiskAndCommits]));
        host.set_hook(Some(Arc::new(move |op| match op {
            Op::Commit => meet([Calls::Store, Calls::Commits, Calls::DiskAndCommits]),
            Op::Other => meet([Calls::Store; 3]),
        })));
    }

    /// A crash only notes what it would leave. The step runs on, and what it does is thrown away.
    fn meet(&self, fs: &SimulatedFs, host: &SimulatedStore) -> Verdict {
        let mut progress = self.progress.lock();
        let since = progress.calls.checked_sub(self.delay);
        progress.calls += 1;
        match (self.kind, since) {
            (Kind::Fault(verdict, calls), Some(since)) if since < calls => {
                progress.has_failed = true;
                return verdict;
            }
            (Kind::Crash { .. }, Some(0)) => progress.image = Some(Image::of(fs, host)),
            _ => {}
        }
        Verdict::Proceed
    }

    pub fn has_failed_a_call(&self) -> bool {
        self.progress.lock().has_failed
    }

    /// Returns what a crash has left. If the step was too short for it, it comes after the step.
    pub fn end(self, fs: &SimulatedFs, host: &SimulatedStore, rng: &mut Rng) -> Option<Image> {
        fs.set_hook(|_| Verdict::Proceed);
        host.set_hook(None);
        let Kind::Crash { cuts_power } = self.kind else { return None };
        let image = self.progress.lock().image.take().unwrap_or_else(|| Image::of(fs, host));
        Some(if cuts_power { image.after_power_cut(rng) } else { image })
    }
}
