//! What the iterators of queries share: how they end.

use std::iter::FusedIterator;

use crate::error::{Error, Result};

/// Ends an iterator after an error. One that a skip meets is yielded a second time, because `skip` can
/// discard the first, and damage must not pass for the end of the answer.
#[derive(Default)]
pub(super) struct Ending {
    has_failed: bool,
    owed: Option<Error>,
}

impl Ending {
    /// What `take` gives, unless an earlier one has failed.
    #[inline]
    pub(super) fn step<T>(
        &mut self,
        is_skip: bool,
        take: impl FnOnce() -> Result<Option<T>>,
    ) -> Option<Result<T>> {
        if self.has_failed {
            return self.owed.take().map(Err);
        }
        let taken = take().inspect_err(|error| {
            (self.has_failed, self.owed) = (true, is_skip.then(|| error.clone()));
        });
        taken.transpose()
    }
}

/// An iterator over a function that skips some items, from the start if `forward` or else from the end,
/// and takes the next.
pub(crate) struct Steps<F>(F, Ending);

impl<T, F: FnMut(usize, bool) -> Result<Option<T>>> Steps<F> {
    pub(crate) fn new(take: F) -> Self {
        Self(take, Ending::default())
    }
}

impl<T, F: FnMut(usize, bool) -> Result<Option<T>>> Iterator for Steps<F> {
    type Item = Result<T>;

    #[inline]
    fn next(&mut self) -> Option<Result<T>> {
        self.1.step(false, || self.0(0, true))
    }

    fn nth(&mut self, n: usize) -> Option<Result<T>> {
        self.1.step(true, || self.0(n, true))
    }
}

impl<T, F: FnMut(usize, bool) -> Result<Option<T>>> DoubleEndedIterator for Steps<F> {
    #[inline]
    fn next_back(&mut self) -> Option<Result<T>> {
        self.1.step(false, || self.0(0, false))
    }

    fn nth_back(&mut self, n: usize) -> Option<Result<T>> {
        self.1.step(true, || self.0(n, false))
    }
}

impl<T, F: FnMut(usize, bool) -> Result<Option<T>>> FusedIterator for Steps<F> {}
