//! Rebuilding an index that a query found damaged, on a thread of its own.
//!
//! A rebuild can take minutes, and whoever next reads or writes may not even want that index. So the
//! call only starts the rebuild. Other indexes and writers go on, and a query or a unique check that
//! does need the index waits for it.
//!
//! The thread never takes the writer's lock, so a writer can wait for it in the middle of a
//! transaction. It has no need to: the index keeps its listing, so nothing is written to the store.

use std::sync::{Arc, OnceLock, Weak, mpsc};
use std::time::Duration;

use super::backfill::Backfill;
use super::load::{Tolerance, Unbuilt};
use crate::host::adapter::{RawSnapshot, contain};
use crate::host::step::indexes::{
    Build, Declared, IS_REBUILDER, RebuildReason, Status, Underway, out_of_step,
};
use crate::host::step::manager::Manager;
use crate::index::{Engine, View};
use crate::{Error, ErrorKind, Result};

/// The last commits are replayed with the state locked, once no more than this many rows are left.
const FEW_ROWS: u64 = 64;

/// A damaged index that the thread has taken on.
struct Claim {
    index: Arc<Declared>,
    damage: Error,
    underway: Weak<Underway>,
}

/// Starts to rebuild the open indexes that are damaged, and returns once they count as being built.
/// If no thread can be had they stay failed, and the next transaction rebuilds them.
pub(crate) fn start(manager: &Arc<Manager>) {
    if IS_REBUILDER.get() {
        return;
    }
    let mut rebuilders = manager.rebuilders.lock();
    let is_due = manager.state.lock().damaged().iter().any(|(.., engine)| engine.is_some());
    if rebuilders.paused || !is_due {
        return;
    }
    // A store whose snapshots do not outlive commits cannot be read beside its writer at all.
    if !manager.db.keeps_old_snapshots() {
        drop(rebuilders);
        return run(manager, || ());
    }
    let (manager, (claimed, wait)) = (Arc::clone(manager), mpsc::channel::<()>());
    let thread = std::thread::Builder::new()
        .name("fusion-rebuild".to_owned())
        .spawn(move || run(&manager, || drop(claimed)));
    rebuilders.threads.retain(|thread| !thread.is_finished());
    rebuilders.threads.extend(thread);
    // The caller's view must not be older than the thread's snapshot, or the log could not lead from
    // the one to the other.
    let _disconnected = wait.recv();
}

fn run(manager: &Manager, on_claimed: impl FnOnce()) {
    let mut state = manager.state.lock();
    let Ok(snapshot) = manager.snapshot_at_head(&mut state) else { return };
    // A batch holds the engines open, and may have no thread to apply it.
    state.finish_batch();
    let (position, mut claims, mut work) = (state.head.position, Vec::new(), Vec::new());
    for (index, damage, engine) in state.damaged() {
        let Some(engine) = engine else { continue };
        let (reason, cause) = (RebuildReason::Damaged, Some(damage.clone()));
        let unbuilt = Unbuilt::new(Arc::clone(&index), reason, cause, Tolerance::Everything);
        let underway =
            Arc::new(Underway { rebuild: unbuilt.rebuild.clone(), outcome: OnceLock::new() });
        let claim = Claim { index, damage, underway: Arc::downgrade(&underway) };
        state.set(&claim.index, Status::Building(Build::Background(underway)));
        claims.push(claim);
        work.push((unbuilt, engine));
    }
    drop(state);
    on_claimed();

    IS_REBUILDER.set(true);
    let is_wanted = || claims.iter().any(|claim| claim.underway.strong_count() > 0);
    let loaded = contain(|| rebuild(manager, work, snapshot, position, &is_wanted));
    let loaded =
        loaded.unwrap_or_else(|panic| Err(Error::caused(ErrorKind::Poisoned, "a rebuild", panic)));
    IS_REBUILDER.set(false);

    for (place, Claim { index, damage, underway }) in claims.into_iter().enumerate() {
        let mut state = manager.state.lock();
        // If its folder could not even be opened, the index is still as damaged as it was.
        if loaded.is_err() && state.is_building(&index) {
            state.fail(&index, damage);
        }
        let outcome = match (&loaded, state.status(&index)) {
            (Ok(views), _) => Ok((views[place].clone(), position)),
            (Err(_), Some(Status::Failed { error, .. })) | (Err(error), _) => Err(error.clone()),
        };
        if let Some(underway) = underway.upgrade() {
            underway.outcome.get_or_init(|| outcome);
        }
    }
}

/// Makes the indexes live, and returns each as of the `snapshot`, which is at `position`.
fn rebuild(
    manager: &Manager,
    work: Vec<(Unbuilt, Arc<Engine>)>,
    snapshot: Box<dyn RawSnapshot>,
    position: u64,
    is_wanted: &dyn Fn() -> bool,
) -> Result<Vec<View>> {
    Backfill::new(manager, position).attempt(|backfill| {
        for (unbuilt, old) in work {
            // A checkpoint may be flushing the old engine, which has the folder locked until it closes.
            while Arc::strong_count(&old) > 1 {
                std::thread::sleep(Duration::from_millis(1));
            }
            drop(old);
            let job = backfill.open(unbuilt)?;
            backfill.jobs.push(job);
        }
        backfill.load(snapshot, &mut |progress| {
            (manager.settings.on_progress)(progress);
            if is_wanted() { Ok(()) } else { Err(out_of_step()) }
        })?;
        let loaded = backfill.jobs.iter().map(|job| job.engine.view()).collect();

        // The allowance doubles, so that this ends even beside writers that are faster than it is.
        let mut allowed = FEW_ROWS;
        while manager.state.lock().head.position.saturating_sub(backfill.position) > allowed {
            backfill.catch_up()?;
            allowed = allowed.saturating_mul(2);
        }
        let mut state = manager.state.lock();
        let snapshot = manager.snapshot_at_head(&mut state)?;
        backfill.replay(&*snapshot, state.head.position, false)?;
        backfill.go_live(&mut state).map(|()| loaded)
    })
}
