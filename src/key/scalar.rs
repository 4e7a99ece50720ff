//! Fixed-width keys: big-endian, with the sign bit flipped where there is one.
//!
//! Big-endian bytes sort as unsigned numbers do. Flipping the sign bit puts the negative ones first.

use std::time::{Duration, SystemTime};

use super::{Codec, Input, Key, KeyType, Sink};

macro_rules! integers {
    ($kind:ident: $($int:ty),*) => {$(
        impl Key for $int {}

        impl Codec for $int {
            const KEY_WIDTH: Option<usize> = Some(size_of::<$int>());

            fn key_type() -> KeyType {
                KeyType::$kind(<$int>::BITS as u8)
            }

            #[inline(always)]
            fn write_key(&self, out: &mut impl Sink) {
                out.put(&(self ^ <$int>::MIN).to_be_bytes());
            }

            #[inline(always)]
            fn read_key(input: &mut Input<'_>) -> Option<Self> {
                Some(<$int>::from_be_bytes(input.take()?) ^ <$int>::MIN)
            }
        }
    )*};
}

integers!(Unsigned: u8, u16, u32, u64, u128, usize);
integers!(Signed: i8, i16, i32, i64, i128, isize);

/// Implements [`Key`] for a type by mapping it, in order, onto another.
macro_rules! mapped {
    ($type:ty as $repr:ty, $kind:ident, $to:expr, $from:expr) => {
        impl Key for $type {}

        impl Codec for $type {
            const KEY_WIDTH: Option<usize> = <$repr>::KEY_WIDTH;

            fn key_type() -> KeyType {
                KeyType::$kind
            }

            #[inline(always)]
            fn write_key(&self, out: &mut impl Sink) {
                let to: fn($type) -> $repr = $to;
                to(*self).write_key(out);
            }

            #[inline(always)]
            fn read_key(input: &mut Input<'_>) -> Option<Self> {
                <$repr>::read_key(input).and_then($from)
            }
        }
    };
}

/// A float as a signed integer: its bits, with all but the sign flipped if it is negative.
macro_rules! float {
    ($float:ty as $int:ty, $kind:ident, nan = $nan:expr) => {
        mapped!(
            $float as $int,
            $kind,
            // Adding zero turns -0.0 into 0.0.
            |x| match (x + 0.0).to_bits().cast_signed() {
                _ if x.is_nan() => $nan,
                bits @ 0.. => bits,
                bits => bits ^ <$int>::MAX,
            },
            |n| {
                let bits = if n < 0 { n ^ <$int>::MAX } else { n };
                let x = <$float>::from_bits(bits.cast_unsigned());
                // Negative zero and the other NaNs are never written.
                (n != -1 && (n == $nan || !x.is_nan())).then_some(x)
            }
        );
    };
}

float!(f32 as i32, F32, nan = 0x7fc0_0000);
float!(f64 as i64, F64, nan = 0x7ff8_0000_0000_0000);
mapped!(bool as u8, Bool, u8::from, |n| (n < 2).then_some(n == 1));
mapped!(char as u32, Char, u32::from, char::from_u32);
mapped!(() as [u8; 0], Unit, |()| [], |_| Some(()));
mapped!(Duration as (u64, u32), Duration, |d| (d.as_secs(), d.subsec_nanos()), duration);
mapped!(SystemTime as (i64, u32), SystemTime, since_epoch, from_epoch);
#[cfg(feature = "uuid")]
mapped!(uuid::Uuid as [u8; 16], Uuid, uuid::Uuid::into_bytes, |b| Some(uuid::Uuid::from_bytes(b)));

const NANOS: u32 = 1_000_000_000;

fn duration((seconds, nanos): (u64, u32)) -> Option<Duration> {
    (nanos < NANOS).then(|| Duration::new(seconds, nanos))
}

pub(super) fn nanos_since_epoch(time: SystemTime) -> i128 {
    match time.duration_since(SystemTime::UNIX_EPOCH) {
        Ok(after) => after.as_nanos().cast_signed(),
        Err(before) => -before.duration().as_nanos().cast_signed(),
    }
}

/// Whole seconds since 1970, rounded down, and the nanoseconds after that second.
fn since_epoch(time: SystemTime) -> (i64, u32) {
    let nanos = nanos_since_epoch(time);
    (nanos.div_euclid(NANOS.into()) as i64, nanos.rem_euclid(NANOS.into()) as u32)
}

fn from_epoch((seconds, nanos): (i64, u32)) -> Option<SystemTime> {
    let (epoch, whole) = (SystemTime::UNIX_EPOCH, Duration::from_secs(seconds.unsigned_abs()));
    let second = if seconds < 0 { epoch.checked_sub(whole) } else { epoch.checked_add(whole) };
    second?.checked_add(duration((0, nanos))?)
}

impl<const N: usize> Key for [u8; N] {}

impl<const N: usize> Codec for [u8; N] {
    const KEY_WIDTH: Option<usize> = Some(N);

    fn key_type() -> KeyType {
        KeyType::Array(N)
    }

    #[inline(always)]
    fn write_key(&self, out: &mut impl Sink) {
        out.put(self);
    }

    #[inline(always)]
    fn read_key(input: &mut Input<'_>) -> Option<Self> {
        input.take()
    }
}
