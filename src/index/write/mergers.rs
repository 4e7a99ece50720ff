//! The threads that merge in the background.
//!
//! A store may have a hundred indexes, and a load makes merges due in all of them at once. So they share a
//! few threads. A thread does all that is due in one index, then takes the next that waits, or ends.

use std::collections::VecDeque;
use std::sync::Arc;

use super::engine::Shared;
use crate::sync::{Condvar, Mutex, thread};

pub(crate) struct Mergers {
    /// Taken after an index's own lock, and never held during a merge.
    pool: Mutex<Pool>,
    /// Signalled when a thread has let go of an index.
    moved_on: Condvar,
}

struct Pool {
    waiting: VecDeque<Arc<Shared>>,
    workers: Vec<Worker>,
}

#[derive(Default)]
struct Worker {
    thread: Option<thread::JoinHandle<()>>,
    /// The address of the index that it holds. Without one, it has let go of the lock for good.
    index: Option<usize>,
}

fn address(index: &Arc<Shared>) -> usize {
    Arc::as_ptr(index).addr()
}

impl Mergers {
    /// With at most this many `threads`. None is started yet.
    pub(crate) fn new(threads: usize) -> Arc<Self> {
        let workers = (0..threads).map(|_| Worker::default()).collect();
        let pool = Mutex::new(Pool { waiting: VecDeque::new(), workers });
        Arc::new(Self { pool, moved_on: Condvar::new() })
    }

    /// Has a thread [merge](Shared::merge_all_due) in `index`, now or later. `false` if none can be started.
    pub(super) fn submit(self: &Arc<Self>, index: Arc<Shared>) -> bool {
        let mut pool = self.pool.lock();
        let Some(place) = pool.workers.iter().position(|worker| worker.index.is_none()) else {
            pool.waiting.push_back(index);
            return true;
        };
        let (worker, mergers, held) = (&mut pool.workers[place], Arc::clone(self), address(&index));
        worker.join();
        let builder = thread::Builder::new().name("fusion-merge".to_owned());
        worker.thread = builder.spawn(move || mergers.work(place, index)).ok();
        worker.index = worker.thread.is_some().then_some(held);
        worker.thread.is_some()
    }

    /// Returns once no thread holds `index`, or will. It must have been told to close.
    pub(super) fn withdraw(&self, index: &Arc<Shared>) {
        let mut pool = self.pool.lock();
        pool.waiting.retain(|other| !Arc::ptr_eq(other, index));
        let holds_it = |worker: &Worker| worker.index == Some(address(index));
        self.moved_on.wait_while(&mut pool, |pool| pool.workers.iter().any(holds_it));
        pool.workers.iter_mut().filter(|worker| worker.index.is_none()).for_each(Worker::join);
    }

    fn work(&self, place: usize, first: Arc<Shared>) {
        let mut next = Some(first);
        while let Some(index) = next {
            index.merge_all_due();
            // Before its owner is told, who expects the folder to be unlocked when it has closed it.
            drop(index);
            let mut pool = self.pool.lock();
            next = pool.waiting.pop_front();
            pool.workers[place].index = next.as_ref().map(address);
            self.moved_on.notify_all();
        }
    }
}

impl Worker {
    fn join(&mut self) {
        // A merge turns a panic into the failure of its index, so there is nothing to learn here.
        let _ = self.thread.take().map(thread::JoinHandle::join);
    }
}
