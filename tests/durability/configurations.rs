//! No setting changes an answer.

use std::collections::BTreeSet;

use fastrand::Rng;
use fusion_index::{Kernel, Options};

use crate::simulation::file_system::SimulatedFs;
use crate::simulation::layout;
use crate::simulation::trial::{Index, Step, Trial};

/// Takes the same steps and asks the same queries on every call. Each answer must be the model's.
fn run(mut trial: Trial, reopen: bool) {
    let rng = &mut Rng::with_seed(7);
    for _ in 0..60 {
        match Step::new(rng.u8(..), rng.u8(..)) {
            Step::Close if !reopen => {}
            Step::Close => trial.step(Step::Close).and(trial.step(Step::Flush)).unwrap(),
            step => trial.step(step).unwrap(),
        }
        trial.compare(&mut rng.fork());
    }
    trial.step(Step::Compact).unwrap();
}

#[test]
fn one_sequence_gives_the_same_answers_and_the_same_segment_in_every_configuration() {
    let (mut segments, mut runs) = (BTreeSet::new(), 0);
    for kernel in Kernel::available() {
        for (buffer, ratio) in [(1, 1), (1, 64), (16, 2), (100, 4), (usize::MAX, 4)] {
            for background in [false, true] {
                let tune = |options: Options| {
                    let options = options.kernel(kernel).background_merges(background);
                    options.buffer_entries(buffer).merge_ratio(ratio)
                };
                let (options, fs) = (tune(Options::default()), SimulatedFs::default());
                run(Trial::simulated(7, tune(fs.options())), true);
                let files = fs.disk().contents().into_iter();
                segments
                    .extend(files.filter(|file| layout::is_segment(&file.0)).map(|file| file.1));
                if buffer == 100 {
                    let (dir, options) = (tempfile::tempdir().unwrap(), options.clone());
                    let path = dir.path().to_owned();
                    run(Trial::new(7, move || Index::open(&path, options.clone())), true);
                    runs += 1;
                }
                run(Trial::new(7, move || Index::in_memory(options.clone())), false);
                runs += 2;
            }
        }
    }
    assert_eq!(segments.len(), 1);
    println!("measured: {runs} configurations");
}
