//! Telling from its type that the function of an index gives a record one key at most.
//!
//! A query can then count records by counting entries, and knows where a record's entry is from a
//! condition on it.

use std::any::TypeId;

/// Names a function's result in a way that is `'static` if the function and its argument are.
trait Returns<A> {
    type Output;
}

impl<A, T, F: Fn(A) -> T> Returns<A> for F {
    type Output = T;
}

/// Whether `function` returns an `Option` of `T`, or an array of one.
pub(super) fn gives_one<R: 'static, T: 'static, I>(
    function: &(impl Fn(&R) -> I + 'static),
) -> bool {
    fn result_of<A: 'static, F: Returns<A> + 'static>(_: &F) -> TypeId {
        TypeId::of::<F::Output>()
    }
    [TypeId::of::<Option<T>>(), TypeId::of::<[T; 1]>()].contains(&result_of::<&R, _>(function))
}
