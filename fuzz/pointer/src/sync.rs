//! What the crate's `sync` module is to the pointer under loom.
//!
//! Loom has no `Weak`, so this has a pair with the counts and orderings of the standard library's.
//! Neither frees memory that the other uses: a use that would be too late is a race or a panic.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub use crossbeam_epoch::pin;
use loom::cell::UnsafeCell;
pub use loom::hint::spin_loop;
use loom::sync::atomic::{AtomicUsize, fence};

struct Shared<T> {
    strong: AtomicUsize,
    /// `None` once the last `Arc` is gone.
    value: UnsafeCell<Option<T>>,
}

// SAFETY: loom runs one thread at a time, and panics on any two uses of a cell that could race.
unsafe impl<T: Send + Sync> Sync for Shared<T> {}

pub struct Arc<T>(std::sync::Arc<Shared<T>>);

pub struct Weak<T> {
    shared: std::sync::Arc<Shared<T>>,
    /// Stands for the memory of this `Weak`, which is what the collector frees.
    memory: UnsafeCell<()>,
}

// SAFETY: as for `Shared`.
unsafe impl<T: Send + Sync> Sync for Weak<T> {}

thread_local! {
    /// How many `Weak`s have been dropped. All of loom's threads share this, since they run on one.
    pub static FREED: Cell<usize> = const { Cell::new(0) };
}

impl<T> Arc<T> {
    pub fn new(value: T) -> Self {
        let (strong, value) = (AtomicUsize::new(1), UnsafeCell::new(Some(value)));
        Self(std::sync::Arc::new(Shared { strong, value }))
    }

    pub fn downgrade(this: &Self) -> Weak<T> {
        Weak { shared: this.0.clone(), memory: UnsafeCell::new(()) }
    }

    pub fn get(&self) -> T
    where
        T: Copy,
    {
        // SAFETY: as for `Shared`.
        self.0.value.with(|value| unsafe { *value }).expect("the value has been dropped")
    }
}

impl<T> Drop for Arc<T> {
    fn drop(&mut self) {
        if self.0.strong.fetch_sub(1, Release) == 1 {
            fence(Acquire);
            // SAFETY: as for `Shared`.
            self.0.value.with_mut(|value| unsafe { *value = None });
        }
    }
}

impl<T> Weak<T> {
    pub fn upgrade(&self) -> Option<Arc<T>> {
        self.memory.with(|_| ());
        let shared = self.shared.clone();
        let raised = shared.strong.fetch_update(Acquire, Relaxed, |n| (n > 0).then_some(n + 1));
        self.memory.with(|_| ());
        raised.ok().map(|_| Arc(shared))
    }
}

impl<T> Drop for Weak<T> {
    fn drop(&mut self) {
        self.memory.with_mut(|_| ());
        FREED.set(FREED.get() + 1);
    }
}
