//! The changes that have been committed, and that the live indexes have yet to take.
//!
//! A commit only adds to the queue. Whoever next needs the indexes applies it, so a run of commits with no
//! reader between them costs the indexes what one large commit would. While a view follows each commit there
//! is nothing to gain by that, and the commit applies its own changes.
//!
//! A long queue becomes a *batch*, which another thread applies while commits go on. Nothing depends on that
//! thread: whoever needs a batch that it has not begun applies it in its stead.

use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::time::Duration;

use super::Declared;
use super::backlog::Before;
use crate::host::step::log::{ChangeSet, Commit, Delta};
use crate::index::{Engine, Frozen};
use crate::memory::insertion_sort;
use crate::storage::HostMark;
use crate::sync::Mutex;
use crate::{Error, ErrorKind, Result};

/// The thread ends after this long without a batch.
const PATIENCE: Duration = Duration::from_secs(1);

/// An index that is live.
pub(in crate::host::step) type Live = (Arc<Declared>, Arc<Engine>);

#[derive(Default)]
pub(super) struct Queue {
    /// The encoded changes, and their number.
    bytes: Vec<u8>,
    pub(super) len: usize,
    /// The changes before those, unless it is known how applying them went.
    batch: Option<Arc<Batch>>,
    applier: Option<Sender<Arc<Batch>>>,
}

/// What came of applying some changes.
#[derive(Clone, Default)]
pub(super) struct Applied {
    pub(super) failures: Vec<(Arc<Declared>, Error)>,
    pub(super) is_buffer_full: bool,
}

/// What a checkpoint writes into the files of the indexes.
#[derive(Clone, Copy)]
pub(in crate::host::step) struct Marks {
    pub(crate) store: u64,
    pub(crate) commit: Commit,
    /// Whether an index gets a new mark even if nothing else has changed in it.
    pub(crate) moves_idle: bool,
}

pub(in crate::host::step) struct Batch {
    /// Held while it is applied.
    stage: Mutex<Stage>,
    /// For readers, until it has been applied. A leaf lock.
    before: Mutex<Option<Arc<Before>>>,
}

struct Stage {
    /// `None` once it has begun.
    work: Option<Work>,
    applied: Applied,
    frozen: Vec<(Arc<Declared>, Frozen)>,
}

struct Work {
    changes: Arc<Vec<u8>>,
    indexes: Vec<Live>,
    /// To freeze the indexes with afterwards.
    marks: Option<Marks>,
}

impl Queue {
    pub(super) fn push(&mut self, changes: &ChangeSet) {
        self.bytes.extend_from_slice(changes.bytes());
        self.len += changes.len();
    }

    /// The batch, if it would take long to finish.
    pub(super) fn busy_batch(&self) -> Option<Arc<Batch>> {
        self.batch.clone().filter(|batch| batch.before.lock().is_some())
    }

    /// What there was before such a batch.
    pub(super) fn before_batch(&self) -> Option<Arc<Before>> {
        self.batch.as_ref()?.before.lock().clone()
    }

    /// The changes after it.
    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Returns once the batch, if there is one, has been applied.
    pub(super) fn finish_batch(&mut self) -> Option<Applied> {
        // If that panics, the batch stays, and tells the next caller that it was cut short.
        let applied = self.batch.as_ref()?.finish();
        self.batch = None;
        Some(applied)
    }

    /// Applies the changes on this thread. There must be no batch.
    pub(super) fn apply_to(&mut self, indexes: &mut dyn Iterator<Item = LiveRef<'_>>) -> Applied {
        debug_assert!(self.batch.is_none());
        let applied = apply(&self.bytes, indexes);
        self.bytes.clear();
        self.bytes.shrink_to(1 << 20);
        self.len = 0;
        applied
    }

    /// Makes a batch of the changes. There must be no other. Nobody goes round one that `is_quick`.
    pub(super) fn seal(
        &mut self,
        indexes: Vec<Live>,
        marks: Option<Marks>,
        is_quick: bool,
    ) -> Arc<Batch> {
        debug_assert!(self.batch.is_none());
        // This stands if applying panics.
        let cut_short = Error::new(ErrorKind::Poisoned, "applying some commits was cut short");
        let failures = indexes.iter().map(|(index, _)| (Arc::clone(index), cut_short.clone()));
        let applied = Applied { failures: failures.collect(), is_buffer_full: false };
        let changes = Arc::new(std::mem::take(&mut self.bytes));
        self.len = 0;
        let latest = indexes.iter().map(|(index, engine)| (Arc::clone(index), engine.latest()));
        let before = (!is_quick)
            .then(|| Arc::new(Before { indexes: latest.collect(), changes: Arc::clone(&changes) }));
        let stage =
            Stage { work: Some(Work { changes, indexes, marks }), applied, frozen: Vec::new() };
        let batch = Batch { stage: Mutex::new(stage), before: Mutex::new(before) };
        Arc::clone(self.batch.insert(Arc::new(batch)))
    }

    /// Asks the thread to apply `batch`. It is kept between batches, since starting one takes several commits' time.
    pub(super) fn send(&mut self, batch: Arc<Batch>) {
        if self.applier.as_ref().is_some_and(|applier| applier.send(Arc::clone(&batch)).is_ok()) {
            return;
        }
        let (applier, batches) = mpsc::channel();
        let later = std::iter::from_fn(move || batches.recv_timeout(PATIENCE).ok());
        let work = move || [batch].into_iter().chain(later).for_each(|batch| drop(batch.finish()));
        let thread = std::thread::Builder::new().name("fusion-apply".to_owned()).spawn(work);
        self.applier = thread.ok().map(|_| applier);
    }
}

impl Batch {
    /// Applies it, unless that has been done. It then holds no index open but those that it has frozen.
    pub(crate) fn wait(&self) {
        self.finish();
    }

    /// The same, with what came of it.
    fn finish(&self) -> Applied {
        let mut stage = self.stage.lock();
        if let Some(Work { changes, mut indexes, marks }) = stage.work.take() {
            let mut applied = apply(&changes, &mut indexes.iter().map(|(a, b)| (a, b)));
            if let Some(marks) = marks.filter(|_| applied.failures.is_empty()) {
                applied.is_buffer_full = false;
                Marks::put_in_order(&mut indexes);
                for (index, engine) in indexes {
                    match engine.freeze(marks.of(&index, &engine)) {
                        Ok(frozen) => stage.frozen.extend(frozen.map(|frozen| (index, frozen))),
                        Err(error) => applied.failures.push((index, error)),
                    }
                }
            }
            stage.applied = applied;
        }
        let _dropped_without_the_lock = self.before.lock().take();
        stage.applied.clone()
    }

    /// The indexes that a checkpoint must store, in order. It is an error if any index has failed.
    pub(crate) fn frozen(&self) -> Result<Vec<(Arc<Declared>, Frozen)>> {
        let failure = self.finish().failures.pop();
        let frozen = std::mem::take(&mut self.stage.lock().frozen);
        failure.map_or(Ok(frozen), |(_, error)| Err(error))
    }
}

impl Marks {
    /// Those with changes go first, since they may give the roster files that the others should link.
    pub(crate) fn put_in_order(indexes: &mut [Live]) {
        insertion_sort(indexes, |(_, engine)| engine.is_idle());
    }

    /// The mark of an index that holds just the commits up to this one.
    pub(crate) fn of(&self, index: &Declared, engine: &Engine) -> HostMark {
        let Commit { position, token } = self.commit;
        debug_assert!(index.listing.since <= position, "a mark is of use only under a listing");
        let stays = |mark: &HostMark| mark.name.is_some() && !self.moves_idle && engine.is_idle();
        engine.mark().filter(stays).unwrap_or(HostMark {
            store: self.store,
            position,
            token,
            definition: index.listing.fingerprint,
            name: Some(index.definition.name_checksum()),
        })
    }
}

type LiveRef<'a> = (&'a Arc<Declared>, &'a Arc<Engine>);

fn apply(changes: &[u8], indexes: &mut dyn Iterator<Item = LiveRef<'_>>) -> Applied {
    let (mut deltas, mut applied) = (Delta::of_each(changes), Applied::default());
    for (index, engine) in indexes {
        let number = index.listing.number;
        let outcome = match deltas.as_mut().map(|deltas| deltas.remove(&number)) {
            Ok(None) => continue,
            Ok(Some(delta)) => delta.apply(engine),
            Err(error) => Err(error.clone()),
        };
        // An engine reports a failed merge once, to its next caller. That need not cost readers
        // the index: if the disk is still at fault, the next flush says so.
        let again = || Delta::of(changes, number)?.apply(engine);
        match outcome.or_else(|e| if e.kind() == ErrorKind::Io { again() } else { Err(e) }) {
            Ok(()) => applied.is_buffer_full |= engine.needs_flush(),
            Err(error) => applied.failures.push((Arc::clone(index), error)),
        }
    }
    applied
}
