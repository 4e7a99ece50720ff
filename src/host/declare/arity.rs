//! Telling from its type that the function of an index gives a record one key, or one at most.
//!
//! A query can then count records by counting entries, and knows where a record's entry is from a
//! condition on it. An index that has one for each record also tells which records there are.

use std::any::TypeId;

use crate::query::Arity;

/// Names a function's result in a way that is `'static` if the function and its argument are.
trait Returns<A> {
    type Output;
}

impl<A, T, F: Fn(A) -> T> Returns<A> for F {
    type Output = T;
}

/// How many of `T` the result of `function` has: an array of one, an `Option`, or anything else.
pub(super) fn arity_of<R: 'static, T: 'static, I>(
    function: &(impl Fn(&R) -> I + 'static),
) -> Arity {
    fn result_of<A: 'static, F: Returns<A> + 'static>(_: &F) -> TypeId {
        TypeId::of::<F::Output>()
    }
    match result_of::<&R, _>(function) {
        result if result == TypeId::of::<[T; 1]>() => Arity::One,
        result if result == TypeId::of::<Option<T>>() => Arity::AtMostOne,
        _ => Arity::Any,
    }
}
