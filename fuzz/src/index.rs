//! The whole index against the model, through failed calls, a small quota, crashes and reopening.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use fusion_index::{Cursor, IndexReader, Kernel, Options, SecondaryIndex};

use crate::simulation::file_system::{FAULTS, SimulatedFs, Verdict};
use crate::simulation::trial::{Step, Trial};
use crate::{pieces, rng_for};

/// The first byte sets the options. Each piece after it is a step, and what befalls that step.
pub fn operations(input: &[u8]) {
    let Some((&settings, steps)) = input.split_first() else { return };
    let (rng, kernels) = (&mut rng_for(input), Vec::from_iter(Kernel::available()));
    let tune = |options: Options| {
        let [buffer, ratio, kernel] = [0, 3, 5].map(|shift| usize::from(settings >> shift));
        let options = options.buffer_entries(1 << (buffer % 8)).merge_ratio(1 + ratio % 4);
        options.kernel(kernels[kernel % 4 % kernels.len()]).background_merges(settings >= 128)
    };
    let (mut fs, faulted) = (SimulatedFs::default(), Arc::new(AtomicBool::new(false)));
    let (mut trial, mut cursors) = (Trial::simulated(0, tune(fs.options())), Vec::new());
    for [kind, size, event, detail] in pieces(steps, 32) {
        let (mut during, note) = (trial.promise.clone(), faulted.clone());
        let doomed = (event % 8 == 1).then(|| fs.calls() + usize::from(detail % 64));
        fs.set_hook(move |call| {
            if Some(call.number) != doomed {
                return Verdict::Proceed;
            }
            note.store(true, SeqCst);
            FAULTS[usize::from(event) % FAULTS.len()]
        });
        if event % 8 == 6 {
            // From no room at all to enough for any merge. It holds until the next, or a crash.
            fs.set_capacity(Some(fs.disk().used() * usize::from(64 + detail / 2) / 64));
            faulted.store(true, SeqCst);
        }
        fs.take_images();
        if let Err(error) = trial.step(Step::new(kind, size)) {
            assert!(faulted.load(SeqCst), "{error}");
        }
        fs.set_hook(|_| Verdict::Proceed);
        match (event % 8, &trial.index) {
            (2 | 3, _) => {
                // The process dies in the step or after it, and in one case the power fails too.
                during.0.push(trial.state().clone());
                let mut disk = fs.disk();
                if let Some(image) = fs.take_images().get(usize::from(detail % 32)) {
                    (disk, trial.promise) = (image.clone(), during);
                }
                if event % 8 == 2 {
                    disk = disk.after_power_cut(rng.u64(..), rng);
                }
                fs = SimulatedFs::on(disk);
                trial.restart(tune(fs.options()));
                faulted.store(false, SeqCst);
            }
            (4, Some(index)) => cursors
                .push((index.snapshot().cursor(..).unwrap(), trial.state().cursor(..).unwrap())),
            (5, _) => trial.compare(rng),
            _ => {}
        }
        for (cursor, model) in &mut cursors {
            let [got, wanted] = match detail % 4 {
                0 => [cursor.prev(), model.prev()],
                1 => [cursor.next_smaller(), model.next_smaller()],
                _ => [cursor.next(), model.next()],
            };
            assert_eq!(got.unwrap(), wanted.unwrap());
        }
    }
    trial.compare(rng);
    trial.index = None;
    fs.set_capacity(None);
    let (index, _) = trial.promise.recover(&fs).unwrap();
    index.verify().unwrap();
}
