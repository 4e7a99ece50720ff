//! The power fails, or the process dies, after every call to the file system.

use std::path::Path;
use std::sync::Mutex;

use fastrand::Rng;
use fusion_index::{Batch, SecondaryIndex};

use crate::simulation::disk::Disk;
use crate::simulation::file_system::{Call, Op, SimulatedFs, Verdict};
use crate::simulation::trial::{Promise, after, files_named};
use crate::simulation::{DIR, layout};
use crate::{WORKLOAD, workload_trial};

/// Every reason for which the index syncs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Purpose {
    Segment,
    Deletions,
    Manifest,
    NamesOfNewFiles,
    ManifestRename,
    ManifestFoundOnOpen,
    ParentOfNewIndex,
    HigherDirectory,
}

impl Purpose {
    /// `last` is the latest lock, creation or rename before the call.
    fn of(call: Call<'_>, last: Op) -> Option<Self> {
        let dir = Path::new(DIR);
        Some(match (call.op, last) {
            (Op::Sync, _) if layout::is_segment(call.path) => Self::Segment,
            (Op::Sync, _) if call.path.extension()? == "fdel" => Self::Deletions,
            (Op::Sync, _) => Self::Manifest,
            (Op::SyncDir, _) if Some(call.path) == dir.parent() => Self::ParentOfNewIndex,
            (Op::SyncDir, _) if call.path != dir => Self::HigherDirectory,
            (Op::SyncDir, Op::Lock) => Self::ManifestFoundOnOpen,
            (Op::SyncDir, Op::Rename) => Self::ManifestRename,
            (Op::SyncDir, _) => Self::NamesOfNewFiles,
            _ => return None,
        })
    }
}

struct Survey {
    /// The syncs that the disk only pretends to do.
    ignored: Option<Purpose>,
    rng: Rng,
    calls: usize,
    crashes: usize,
    second_crashes: usize,
}

impl Survey {
    fn run(ignored: Option<Purpose>, background: bool) -> Result<Self, String> {
        let mut survey =
            Self { ignored, rng: Rng::with_seed(1), calls: 0, crashes: 0, second_crashes: 0 };
        let fs = survey.boot(Disk::default());
        let mut trial = workload_trial(&fs, background);
        for (number, step) in WORKLOAD.into_iter().enumerate() {
            let mut during = trial.promise.clone();
            trial.step(step).unwrap();
            during.0.push(trial.state().clone());
            let images = fs.take_images().into_iter().map(|image| (image, &during));
            for (image, promise) in images.chain([(fs.disk(), &trial.promise)]) {
                survey.crash(image, promise).map_err(|why| format!("{number}, {step:?}: {why}"))?;
            }
        }
        survey.calls = fs.calls();
        Ok(survey)
    }

    fn boot(&self, disk: Disk) -> SimulatedFs {
        let (fs, ignored, last) = (SimulatedFs::on(disk), self.ignored, Mutex::new(Op::Lock));
        fs.take_images();
        fs.set_hook(move |call| {
            let mut last = last.lock().unwrap();
            if matches!(call.op, Op::Lock | Op::Create | Op::Rename) {
                *last = call.op;
            }
            match Purpose::of(call, *last) {
                Some(sync) if Some(sync) == ignored => Verdict::Ignore,
                _ => Verdict::Proceed,
            }
        });
        fs
    }

    /// Recovers from each power cut at this moment, and from the death of the process alone, which
    /// leaves what is unsynced to a later power cut.
    fn crash(&mut self, image: Disk, promise: &Promise) -> Result<(), String> {
        for disk in image.after_power_cuts(&mut self.rng).into_iter().chain([image]) {
            self.crashes += 1;
            let fs = self.boot(disk);
            let (index, state) = promise.recover(&fs)?;
            index.verify().map_err(|error| error.to_string())?;
            let (segments, disk) = (index.stats().segments(), fs.disk());
            assert_eq!((files_named(&disk, "fseg"), files_named(&disk, "next")), (segments, 0));
            assert!(files_named(&disk, "fdel") <= segments);

            for image in fs.take_images() {
                self.crash_again(&image, promise)?;
            }
            // What a recovery has shown stays, and so does what is flushed after it.
            self.crash_again(&disk, &Promise(vec![state.clone()]))?;
            let mut batch = Batch::new();
            batch.insert(12_345, 9, 0);
            index.apply(batch.clone()).and_then(|()| index.flush()).unwrap();
            let disk = fs.disk().after_power_cut(0, &mut self.rng);
            Promise(vec![after(&state, batch)]).recover(&SimulatedFs::on(disk))?;
        }
        Ok(())
    }

    fn crash_again(&mut self, image: &Disk, promise: &Promise) -> Result<(), String> {
        for disk in image.after_power_cuts(&mut self.rng) {
            self.second_crashes += 1;
            promise.recover(&SimulatedFs::on(disk))?;
        }
        Ok(())
    }
}

fn survive(background: bool) {
    let Survey { calls, crashes, second_crashes, .. } = Survey::run(None, background).unwrap();
    println!(
        "measured: background {background}: {calls} calls, {crashes} crashes, {second_crashes} more during recovery"
    );
}

#[test]
fn a_crash_at_any_call_leaves_whole_batches_and_all_that_was_flushed() {
    survive(false);
}

#[test]
fn a_crash_during_background_merges_leaves_whole_batches_and_all_that_was_flushed() {
    survive(true);
}

#[test]
fn without_any_one_kind_of_sync_some_crash_loses_data() {
    use Purpose::*;
    for sync in [
        Segment,
        Deletions,
        Manifest,
        NamesOfNewFiles,
        ManifestRename,
        ManifestFoundOnOpen,
        ParentOfNewIndex,
        HigherDirectory,
    ] {
        let loss = Survey::run(Some(sync), false).err();
        println!(
            "without {sync:?}, step {}",
            loss.unwrap_or_else(|| panic!("{sync:?} is needless"))
        );
    }
}
