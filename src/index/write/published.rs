//! The pointer through which readers find the current version without a lock.
//!
//! A reader that took the mutex would wait out each flush. So the writer swaps this pointer, and an
//! epoch collector frees the old one when no reader can still be following it.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crossbeam_epoch::{self as epoch, Atomic, Owned, Shared};

use crate::sync::{Arc, Weak, pin, spin_loop};

/// Points weakly at a value that the writer keeps alive until it has published the next.
///
/// The epoch collector frees memory late, and at no fixed time. Because it only ever holds a [`Weak`],
/// a replaced value and its files are gone as soon as its last reader is.
pub(super) struct Published<T: Send + Sync + 'static>(Atomic<Weak<T>>);

impl<T: Send + Sync + 'static> Published<T> {
    pub(super) fn new(value: &Arc<T>) -> Self {
        Self(Atomic::new(Arc::downgrade(value)))
    }

    /// The current value.
    pub(super) fn load(&self) -> Arc<T> {
        let guard = pin();
        loop {
            // SAFETY: the pointer is null only in `drop`, and what it points at is freed only through
            // `defer_destroy`, which waits for `guard`.
            let weak = unsafe { self.0.load(Acquire, &guard).deref() };
            // Fails only if a newer value has been published since the load.
            if let Some(value) = weak.upgrade() {
                return value;
            }
            spin_loop();
        }
    }

    /// Publishes `value`. The caller drops the one before only after this returns.
    pub(super) fn store(&self, value: &Arc<T>) {
        self.replace(Owned::new(Arc::downgrade(value)));
    }

    fn replace(&self, new: impl epoch::Pointer<Weak<T>>) {
        let guard = pin();
        let old = self.0.swap(new, AcqRel, &guard);
        // SAFETY: `old` is not null, and the swap unlinked it, so only threads pinned now can reach
        // it and only this call retires it. `Weak<T>` is `Send + 'static`, so any thread may drop it.
        unsafe { guard.defer_destroy(old) };
    }
}

impl<T: Send + Sync + 'static> Drop for Published<T> {
    fn drop(&mut self) {
        self.replace(Shared::null());
    }
}
