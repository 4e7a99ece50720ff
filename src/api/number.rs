//! The values that can be added up.

use std::fmt::{Debug, Display};

use crate::key::Value;
use crate::query::{Addend, Totals};

/// A [`Value`] that has a sum: a primitive integer or float. This trait is sealed.
#[diagnostic::on_unimplemented(
    message = "values of the type `{Self}` have no sum",
    note = "only the primitive integers and floats do"
)]
pub trait Number: Value + sealed::Summed<<Self as Number>::Sum> {
    /// `i128` for integers, whose sum is exact. `f64` for floats, whose exact sum is rounded once, so
    /// that it does not depend on the order in which they were written or read.
    type Sum: Copy + Debug + Default + Display + PartialOrd + Send + Sync + 'static;
}

mod sealed {
    pub trait Summed<Sum> {
        /// The sum of `count` values, given that of their encodings and that of them as floats.
        fn from_sums(count: u64, words: u128, floats: f64) -> Sum;
    }
}

macro_rules! integers {
    ($($int:ty),*) => {$(
        impl Number for $int {
            type Sum = i128;
        }

        impl sealed::Summed<i128> for $int {
            fn from_sums(count: u64, words: u128, _: f64) -> i128 {
                // An encoding is the distance from the least number.
                words.cast_signed().wrapping_add(i128::from(count) * <$int>::MIN as i128)
            }
        }
    )*};
}

macro_rules! floats {
    ($($float:ty),*) => {$(
        impl Number for $float {
            type Sum = f64;
        }

        impl sealed::Summed<f64> for $float {
            fn from_sums(_: u64, _: u128, floats: f64) -> f64 {
                floats
            }
        }
    )*};
}

integers!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize);
floats!(f32, f64);

pub(super) fn addend<V: Value>() -> Addend {
    Addend::of(&V::key_type())
}

pub(super) fn sum<V: Number>(totals: Totals) -> V::Sum {
    V::from_sums(totals.count, totals.words, totals.floats)
}
