//! Calls to the file system fail: each in turn, for want of space, or by panicking.

use std::error::Error as _;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use fastrand::Rng;
use fusion_index::{Error, ErrorKind, IndexReader, SecondaryIndex};

use crate::simulation::file_system::{FAULTS, INJECTED, Op, SimulatedFs, Verdict};
use crate::simulation::trial::{Index, Promise, Step, Trial, files_named, settle};
use crate::simulation::{DIR, layout};
use crate::{WORKLOAD, keys, numbered, stored, workload_trial};

/// Runs the workload until call `number` has failed, then has the index recover. Returns `false` if
/// there are not that many calls.
fn fail_once(number: usize, fault: Verdict, background: bool) -> bool {
    let (fs, failed) = (SimulatedFs::default(), Arc::new(OnceLock::new()));
    let note = failed.clone();
    fs.set_hook(move |call| {
        if call.number != number {
            return Verdict::Proceed;
        }
        note.set(call.op).unwrap();
        fault
    });
    let (mut trial, mut held, mut errors) = (workload_trial(&fs, background), None, Vec::new());
    let mut steps = WORKLOAD.into_iter();
    for step in steps.by_ref() {
        held = trial.index.as_ref().map(|index| (index.snapshot(), trial.state().clone()));
        errors.extend(trial.step(step).err());
        if failed.get().is_some() {
            break;
        }
    }
    let Some(&op) = failed.get() else {
        assert!(errors.is_empty(), "{errors:?}");
        return false;
    };
    let case = format!("call {number}, {op:?}, {fault:?}");
    for disk in fs.disk().after_power_cuts(&mut Rng::with_seed(number as u64)) {
        trial.promise.recover(&SimulatedFs::on(disk)).expect(&case);
    }

    // A failure after the caller's own work, or on the merge thread, comes with the next write.
    if errors.is_empty() {
        errors.extend(trial.step(Step::Write(1)).err());
    }
    match &errors[..] {
        [error] => {
            assert_eq!(error.kind(), ErrorKind::Io, "{case}: {error}");
            assert!(error.to_string().contains(INJECTED) && error.path().is_some(), "{error}");
        }
        _ => assert!(matches!(op, Op::List | Op::Remove), "{case} was not reported"),
    }
    if trial.index.is_some() && matches!(op, Op::Sync | Op::SyncDir | Op::Rename) {
        assert_poisoned(&mut trial, &fs);
    }
    go_on(&mut trial, &fs, steps, &case);
    if let Some((snapshot, state)) = held {
        Promise(vec![state]).check(&snapshot).expect(&case);
    }
    true
}

/// Takes the rest of the workload. Merges must keep the segments few, and no file may be left over.
fn go_on(trial: &mut Trial, fs: &SimulatedFs, rest: impl Iterator<Item = Step>, case: &str) {
    let flushes = [Step::Write(5), Step::Flush].into_iter().cycle().take(16);
    flushes.for_each(|step| trial.step(step).expect(case));
    assert!(trial.index.as_ref().unwrap().stats().segments() <= 4, "{case}");
    for step in rest.chain([Step::Write(5), Step::Compact, Step::Close]) {
        trial.step(step).expect(case);
    }
    assert_eq!(fs.disk().contents().len(), 3, "{case}: a lock, a manifest and a segment");
    let disk = fs.disk().after_power_cut(0, &mut Rng::with_seed(0));
    trial.promise.recover(&SimulatedFs::on(disk)).expect(case);
}

/// Every write is refused with the cause, and no file changes any more.
fn assert_poisoned(trial: &mut Trial, fs: &SimulatedFs) {
    let before = fs.disk().contents();
    for step in [Step::Write(1), Step::Load(9), Step::Flush, Step::Compact, Step::Close] {
        let error = trial.step(step).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Poisoned, "{step:?}: {error}");
        assert!(error.to_string().contains(INJECTED), "{error}");
    }
    assert!(fs.disk().contents() == before);
}

fn fail_each(background: bool) {
    let calls = FAULTS.map(|fault| (0..).take_while(|&n| fail_once(n, fault, background)).count());
    assert!(calls[0] > 200 && calls == [calls[0]; 3], "{calls:?}");
    println!("measured: background {background}: {} faults", calls.iter().sum::<usize>());
}

#[test]
fn any_failed_call_is_reported_and_loses_nothing() {
    fail_each(false);
}

#[test]
fn any_failed_call_with_background_merges_is_reported_and_loses_nothing() {
    fail_each(true);
}

/// Unlike `panic!`, this prints nothing.
fn panic_quietly() -> Verdict {
    std::panic::resume_unwind(Box::new(INJECTED))
}

#[test]
fn an_index_loses_nothing_and_goes_on_after_its_file_system_panics_at_any_call() {
    for number in 0.. {
        let (fs, case) = (SimulatedFs::default(), format!("call {number}"));
        fs.set_hook(
            move |call| if call.number == number { panic_quietly() } else { Verdict::Proceed },
        );
        let (mut trial, mut steps) = (workload_trial(&fs, true), WORKLOAD.into_iter());
        let _ = catch_unwind(AssertUnwindSafe(|| {
            while fs.calls() <= number
                && let Some(step) = steps.next()
            {
                let _ = trial.step(step);
            }
        }));
        if fs.calls() <= number {
            return assert!(number > 200);
        }
        // The batch that was under way may have been applied or not.
        let mut whole = workload_trial(&SimulatedFs::default(), false);
        WORKLOAD[..WORKLOAD.len() - steps.len()].iter().for_each(|&step| whole.step(step).unwrap());
        trial.promise.0.push(whole.state().clone());
        trial.promise.recover(&SimulatedFs::on(fs.disk())).expect(&case);
        if let Some(index) = &trial.index {
            settle(index);
            trial.promise.0.push(trial.promise.check(&index.snapshot()).expect(&case));
            // This reports a panic of the merge thread.
            let _ = trial.step(Step::Flush);
        }
        go_on(&mut trial, &fs, steps, &case);
    }
}

#[test]
fn a_file_system_that_keeps_panicking_does_not_abort_the_process() {
    let fs = SimulatedFs::default();
    let index = Index::open(DIR, fs.options().buffer_entries(2)).unwrap();
    index.insert(1, 0, 0).unwrap();
    fs.set_hook(|_| panic_quietly());
    // Unwinding drops the loader and then the index, and each has files to see to.
    assert!(catch_unwind(AssertUnwindSafe(move || index.bulk_load(numbered(0..200)))).is_err());
    fs.set_hook(|_| Verdict::Proceed);
    assert!(Index::open(DIR, fs.options()).unwrap().snapshot().is_empty());
}

/// Refuses the next `times` calls of `op` on a manifest, as Windows does while another has it open.
fn refuse_manifest(fs: &SimulatedFs, op: Op, times: usize) {
    let refused = AtomicUsize::new(0);
    fs.set_hook(move |call| {
        let on_manifest = call.op == op && call.path.to_string_lossy().contains("manifest");
        match on_manifest && refused.fetch_add(1, SeqCst) < times {
            true => Verdict::Fail(io::ErrorKind::PermissionDenied),
            false => Verdict::Proceed,
        }
    });
}

#[test]
fn a_manifest_that_another_program_has_open_is_waited_for() {
    let fs = SimulatedFs::default();
    let index = Index::open(DIR, fs.options()).unwrap();
    for (key, op) in (0..).zip([Op::Rename, Op::Create, Op::Read]) {
        refuse_manifest(&fs, op, 4);
        index.insert(key, 0, 0).and_then(|()| index.flush()).unwrap();
        assert_eq!(stored(fs.options()).len(), key + 1);
    }
}

#[test]
fn a_manifest_that_stays_in_use_gives_an_error_in_the_end() {
    let fs = SimulatedFs::default();
    let index = Index::open(DIR, fs.options()).unwrap();
    refuse_manifest(&fs, Op::Rename, usize::MAX);
    let error = index.insert(1, 0, 0).and_then(|()| index.flush()).unwrap_err();
    assert_eq!(io_kind(&error), io::ErrorKind::PermissionDenied);
    assert!(stored(fs.options()).is_empty());
}

pub fn io_kind(error: &Error) -> io::ErrorKind {
    error.source().unwrap().downcast_ref::<io::Error>().unwrap().kind()
}

#[test]
fn a_full_disk_gives_an_error_frees_what_it_wrote_and_works_once_there_is_room() {
    let fs = SimulatedFs::default();
    let index = Index::open(DIR, fs.options()).unwrap();
    for keys in [0..5000, 5000..5500] {
        index.bulk_load(numbered(keys)).and_then(|()| index.flush()).unwrap();
    }
    let used = fs.disk().used();
    fs.set_capacity(Some(used + 1000));
    let merging = index.compact().unwrap_err();
    index.bulk_load(numbered(5500..6000)).unwrap();
    for error in [merging, index.flush().unwrap_err()] {
        assert_eq!(io_kind(&error), io::ErrorKind::StorageFull);
        assert!(layout::is_segment(error.path().unwrap()));
    }
    assert_eq!((fs.disk().used(), index.snapshot().len()), (used, 6000));
    assert_eq!(io_kind(&index.close().unwrap_err()), io::ErrorKind::StorageFull);

    fs.set_capacity(Some(0));
    let index = Index::open(DIR, fs.options()).unwrap();
    assert_eq!(keys(&index.snapshot()), Vec::from_iter(0..5500));
    fs.set_capacity(None);
    index.compact().and_then(|()| index.verify()).unwrap();
}

#[test]
fn close_reports_lost_writes_rather_than_an_earlier_failed_merge() {
    let fs = SimulatedFs::default();
    let index = Index::open(DIR, fs.options().buffer_entries(1).background_merges(true)).unwrap();
    fs.set_hook(|call| match (call.op, std::thread::current().name()) {
        (Op::Write, Some("fusion-merge")) => Verdict::Fail(io::ErrorKind::TimedOut),
        _ => Verdict::Proceed,
    });
    (0..3).for_each(|key| index.insert(key, 0, 0).unwrap());
    settle(&index);
    fs.set_capacity(Some(0));
    assert_eq!(io_kind(&index.close().unwrap_err()), io::ErrorKind::StorageFull);
    assert_eq!(keys(&stored(fs.options())), [0, 1]);
}

#[test]
fn directories_above_that_cannot_be_synced_do_not_stop_a_new_index() {
    for kind in [io::ErrorKind::PermissionDenied, io::ErrorKind::InvalidInput] {
        let fs = SimulatedFs::default();
        fs.set_hook(move |call| match call.op {
            Op::SyncDir if call.path != DIR => Verdict::Fail(kind),
            _ => Verdict::Proceed,
        });
        Index::open(DIR, fs.options()).unwrap().insert(1, 0, 0).unwrap();
        assert_eq!(files_named(&fs.disk(), "fseg"), 1);
    }
}
