//! What `src/sync.rs` exports under shuttle: its locks, with the part of parking_lot's interface
//! that the crate uses. A thread can be switched at each call of any of these.

use std::ops::{Deref, DerefMut};
use std::sync::PoisonError;
use std::time::Duration;

pub use shuttle::sync::atomic::AtomicBool;
pub use shuttle::thread;

/// Lets another thread run. Unlike a yield, it does not tell the scheduler that this one waits.
pub fn switch() {
    thread::sleep(Duration::ZERO);
}

/// So each load and store of the version pointer is a step of its own. `fuzz/pointer` looks inside them.
pub fn pin() -> crossbeam_epoch::Guard {
    switch();
    crossbeam_epoch::pin()
}

#[derive(Default)]
pub struct Mutex<T>(shuttle::sync::Mutex<T>);

pub struct MutexGuard<'a, T> {
    mutex: &'a Mutex<T>,
    /// `None` while the lock is released.
    held: Option<shuttle::sync::MutexGuard<'a, T>>,
}

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self(shuttle::sync::Mutex::new(value))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        let held = Some(self.0.lock().unwrap_or_else(PoisonError::into_inner));
        MutexGuard { mutex: self, held }
    }

    pub fn is_locked(&self) -> bool {
        self.0.try_lock().is_err()
    }
}

impl<T> MutexGuard<'_, T> {
    pub fn unlocked<U>(guard: &mut Self, work: impl FnOnce() -> U) -> U {
        guard.held = None;
        let outcome = work();
        *guard = guard.mutex.lock();
        outcome
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.held.as_ref().unwrap()
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.held.as_mut().unwrap()
    }
}

#[derive(Default)]
pub struct Condvar(shuttle::sync::Condvar);

impl Condvar {
    pub fn new() -> Self {
        Self(shuttle::sync::Condvar::new())
    }

    pub fn wait_while<T>(&self, guard: &mut MutexGuard<'_, T>, waits: impl FnMut(&mut T) -> bool) {
        let held = self.0.wait_while(guard.held.take().unwrap(), waits);
        guard.held = Some(held.unwrap_or_else(PoisonError::into_inner));
    }

    pub fn notify_all(&self) {
        self.0.notify_all();
    }
}

/// A lock that its holder may take again.
pub struct ReentrantMutex<T> {
    /// The holder, and how many guards it has.
    holder: Mutex<Option<(thread::ThreadId, usize)>>,
    released: Condvar,
    _value: T,
}

pub struct ReentrantMutexGuard<'a, T>(&'a ReentrantMutex<T>);

impl<T> ReentrantMutex<T> {
    pub fn new(_value: T) -> Self {
        Self { holder: Mutex::default(), released: Condvar::new(), _value }
    }

    pub fn lock(&self) -> ReentrantMutexGuard<'_, T> {
        let (mut holder, own) = (self.holder.lock(), thread::current().id());
        self.released.wait_while(&mut holder, |holder| holder.is_some_and(|(id, _)| id != own));
        holder.get_or_insert((own, 0)).1 += 1;
        ReentrantMutexGuard(self)
    }

    /// There is no clock, so the time is up after one switch.
    pub fn try_lock_for(&self, _: Duration) -> Option<ReentrantMutexGuard<'_, T>> {
        switch();
        let (mut holder, own) = (self.holder.lock(), thread::current().id());
        let (id, guards) = holder.get_or_insert((own, 0));
        (*id == own).then(|| *guards += 1).map(|()| ReentrantMutexGuard(self))
    }

    pub fn is_owned_by_current_thread(&self) -> bool {
        self.holder.lock().is_some_and(|(id, _)| id == thread::current().id())
    }
}

impl<T> ReentrantMutexGuard<'_, T> {
    pub fn unlock_fair(_: Self) {}
}

impl<T> Drop for ReentrantMutexGuard<'_, T> {
    fn drop(&mut self) {
        let mut holder = self.0.holder.lock();
        *holder = holder.filter(|&(_, guards)| guards > 1).map(|(id, guards)| (id, guards - 1));
        self.0.released.notify_all();
    }
}
