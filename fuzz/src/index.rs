//! The whole index against the model, through failed calls, a small quota, crashes and reopening.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, OnceLock};

use fusion_index::{Cursor, IndexReader, Kernel, Options, SecondaryIndex};

use crate::simulation::file_system::{FAULTS, SimulatedFs, Verdict};
use crate::simulation::specimen::Specimen;
use crate::simulation::trial::{Promise, Step, Trial};
use crate::support::draw;
use crate::{is_large, pieces, rng_for};

/// Segments with deletions, which a run can start from instead of spending its steps on them.
static AGED: LazyLock<Specimen<u64, u32, i64>> =
    LazyLock::new(|| Specimen::new(draw::words, 100, 1));

/// The first byte sets the options. Each piece after it is a step, and what befalls that step.
pub fn operations(input: &[u8]) {
    let Some((&settings, steps)) = input.split_first() else { return };
    let (rng, kernels) = (&mut rng_for(input), Vec::from_iter(Kernel::available()));
    // Starting a thread is slow under a sanitizer, and `tests/schedules` is there for merges on one.
    let background = rng.u8(..8) == 0;
    let tune = |options: Options| {
        let [buffer, ratio, kernel] = [0, 3, 5].map(|shift| usize::from(settings >> shift));
        let options = options.buffer_entries(1 << (buffer % 8)).merge_ratio(1 + ratio % 4);
        options.kernel(kernels[kernel % 4 % kernels.len()]).background_merges(background)
    };
    let aged = (settings >= 128).then(|| &*AGED);
    let mut fs = aged.map_or_else(SimulatedFs::default, |aged| SimulatedFs::on(aged.disk.clone()));
    let (mut trial, mut cursors) = (Trial::simulated(0, tune(fs.options())), Vec::new());
    if let Some(aged) = aged {
        trial.promise = Promise(vec![aged.model.clone()]);
    }
    let faulted = Arc::new(AtomicBool::new(false));
    for [kind, size, event, detail] in pieces(steps, if is_large(input) { 32 } else { 8 }) {
        let (mut during, image) = (trial.promise.clone(), Arc::new(OnceLock::new()));
        let (calls, note, disk, taken) = (fs.calls(), faulted.clone(), fs.clone(), image.clone());
        fs.set_hook(move |call| {
            match event % 8 {
                1 if call.number == calls + usize::from(detail % 64) => {
                    note.store(true, SeqCst);
                    return FAULTS[usize::from(event) % FAULTS.len()];
                }
                2 | 3 if call.number == calls + usize::from(detail % 48) => {
                    taken.get_or_init(|| disk.disk());
                }
                _ => {}
            }
            Verdict::Proceed
        });
        if event % 8 == 6 {
            // From no room at all to enough for any merge. It holds until the next, or a crash.
            fs.set_capacity(Some(fs.used() * usize::from(64 + detail / 2) / 64));
            faulted.store(true, SeqCst);
        }
        if let Err(error) = trial.step(Step::new(kind, size)) {
            assert!(faulted.load(SeqCst), "{error}");
        }
        fs.set_hook(|_| Verdict::Proceed);
        match (event % 8, &trial.index) {
            (2 | 3, _) => {
                // The process dies in the step or after it, and in one case the power fails too.
                during.0.push(trial.state().clone());
                if image.get().is_some() {
                    trial.promise = during;
                }
                let mut disk = image.get().cloned().unwrap_or_else(|| fs.disk());
                if event % 8 == 2 {
                    disk = disk.after_power_cut(rng.u64(..), rng);
                }
                // The dead process need not spend time on closing its index.
                fs.set_hook(|_| Verdict::Fail(ErrorKind::Other));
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
