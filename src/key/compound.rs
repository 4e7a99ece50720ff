//! Keys made of other keys: options, tuples and descending order.

use std::cmp::Reverse;

use super::codec::{Complement, Spelling};
use super::{Codec, Input, Key, KeyType, Sink};

/// The width of parts laid end to end.
const fn total(widths: &[Option<usize>]) -> Option<usize> {
    match widths {
        [] => Some(0),
        [None, ..] => None,
        [Some(first), rest @ ..] => match total(rest) {
            Some(rest) => Some(*first + rest),
            None => None,
        },
    }
}

impl<T: Key> Key for Option<T> {}

/// A tag byte, then the key. `None` is padded to the width of `T`, so that the whole has one.
impl<T: Key> Codec for Option<T> {
    const KEY_WIDTH: Option<usize> = total(&[Some(1), T::KEY_WIDTH]);
    const MAY_NOT_DECODE: bool = T::MAY_NOT_DECODE;

    fn key_type() -> KeyType {
        KeyType::Option(Box::new(T::key_type()))
    }

    fn spellings(all: &mut Vec<Spelling>) {
        T::spellings(all);
    }

    #[inline]
    fn write_key(&self, out: &mut impl Sink) {
        self.is_some().write_key(out);
        match self {
            Some(key) => key.write_key(out),
            None => (0..T::KEY_WIDTH.unwrap_or(0)).for_each(|_| out.put(&[0])),
        }
    }

    #[inline]
    fn read_key(input: &mut Input<'_>) -> Option<Self> {
        let mut key = None;
        key.reread_key(input).map(|()| key)
    }

    #[inline]
    fn reread_key(&mut self, input: &mut Input<'_>) -> Option<()> {
        match (bool::read_key(input)?, self.as_mut()) {
            (true, Some(key)) => key.reread_key(input)?,
            (true, None) => *self = Some(T::read_key(input)?),
            (false, _) => {
                input.padding(T::KEY_WIDTH.unwrap_or(0))?;
                *self = None;
            }
        }
        Some(())
    }
}

impl<T: Key> Key for Reverse<T> {}

impl<T: Key> Codec for Reverse<T> {
    const KEY_WIDTH: Option<usize> = T::KEY_WIDTH;
    const MAY_NOT_DECODE: bool = T::MAY_NOT_DECODE;

    fn key_type() -> KeyType {
        KeyType::Reverse(Box::new(T::key_type()))
    }

    fn spellings(all: &mut Vec<Spelling>) {
        T::spellings(all);
    }

    #[inline]
    fn write_key(&self, out: &mut impl Sink) {
        self.0.write_key(&mut Complement(out));
    }

    #[inline]
    fn read_key(input: &mut Input<'_>) -> Option<Self> {
        input.reversed(T::read_key).map(Reverse)
    }

    #[inline]
    fn reread_key(&mut self, input: &mut Input<'_>) -> Option<()> {
        input.reversed(|input| self.0.reread_key(input))
    }
}

macro_rules! tuples {
    ($(($($part:ident $index:tt),+))*) => {$(
        impl<$($part: Key),+> Key for ($($part,)+) {}

        impl<$($part: Key),+> Codec for ($($part,)+) {
            const KEY_WIDTH: Option<usize> = total(&[$($part::KEY_WIDTH),+]);
            const MAY_NOT_DECODE: bool = $($part::MAY_NOT_DECODE)||+;

            fn key_type() -> KeyType {
                KeyType::Tuple(vec![$($part::key_type()),+])
            }

            fn spellings(all: &mut Vec<Spelling>) {
                $($part::spellings(all);)+
            }

            #[inline]
            fn write_key(&self, out: &mut impl Sink) {
                $(self.$index.write_key(out);)+
            }

            #[inline]
            fn read_key(input: &mut Input<'_>) -> Option<Self> {
                Some(($($part::read_key(input)?,)+))
            }

            #[inline]
            fn reread_key(&mut self, input: &mut Input<'_>) -> Option<()> {
                $(self.$index.reread_key(input)?;)+
                Some(())
            }
        }
    )*};
}

tuples! {
    (A 0)
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
}
