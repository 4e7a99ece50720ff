//! The locks, threads and pointers of the write path, in one place so that a schedule explorer can
//! put its own in their stead. `.ci/schedules` does that.

#[cfg(not(all(test, fusion_shuttle)))]
pub(crate) use {
    crossbeam_epoch::pin,
    parking_lot::{Condvar, Mutex, MutexGuard},
    std::sync::atomic::AtomicBool,
    std::thread,
};

#[cfg(all(feature = "host", not(all(test, fusion_shuttle))))]
pub(crate) use parking_lot::{ReentrantMutex, ReentrantMutexGuard};

#[cfg(all(test, fusion_shuttle))]
pub(crate) use crate::schedules::primitives::*;

pub(crate) use std::hint::spin_loop;
pub(crate) use std::sync::{Arc, Weak};
