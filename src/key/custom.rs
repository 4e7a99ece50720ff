//! The user's own types as keys.

use super::codec::{Spelling, encoding};
use super::{Codec, Input, Key, KeyType, Sink};

/// Makes your own type a [`Key`] by mapping it onto one. It then sorts as its `Repr` does. For a newtype or
/// a plain enum, [`custom_key!`](crate::custom_key) writes this.
///
/// ```
/// use fusion_index::{CustomKey, FusionIndex, IndexReader, Options, SecondaryIndex};
///
/// #[derive(Clone, Debug, PartialEq)]
/// struct Release { major: u16, minor: u16 }
///
/// impl CustomKey for Release {
///     const NAME: &'static str = "Release";
///     type Repr = (u16, u16);
///     fn to_repr(&self) -> (u16, u16) {
///         (self.major, self.minor)
///     }
///     fn from_repr((major, minor): (u16, u16)) -> Option<Self> {
///         Some(Self { major, minor })
///     }
/// }
///
/// let index = FusionIndex::<Release, u64>::in_memory(Options::default())?;
/// index.insert(Release { major: 1, minor: 10 }, 7, ())?;
/// let found = index.snapshot().successor(&Release { major: 1, minor: 9 })?;
/// assert_eq!(found.map(|entry| entry.id), Some(7));
/// # Ok::<(), fusion_index::Error>(())
/// ```
pub trait CustomKey: Clone + 'static {
    /// A name that is stored with the index. Opening it under another name is refused, so change the
    /// name when, and only when, the mapping changes.
    const NAME: &'static str;

    /// The key that stands for this type.
    type Repr: Key;

    /// The stand-in for `self`. Values that differ must have stand-ins that differ.
    fn to_repr(&self) -> Self::Repr;

    /// The inverse of [`to_repr`](Self::to_repr). `None` is reported as damage.
    fn from_repr(repr: Self::Repr) -> Option<Self>;

    /// The value that `text` names in a filter that is written as text, if it names one. Any other text
    /// is read as a `Repr`. For an enum, [`custom_key!`](crate::custom_key) takes the names of the variants.
    fn from_filter_text(text: &str) -> Option<Self> {
        let _ = text;
        None
    }
}

#[diagnostic::do_not_recommend]
impl<T: CustomKey> Key for T {}

#[diagnostic::do_not_recommend]
impl<T: CustomKey> Codec for T {
    const KEY_WIDTH: Option<usize> = T::Repr::KEY_WIDTH;
    const MAY_NOT_DECODE: bool = T::Repr::MAY_NOT_DECODE;

    fn key_type() -> KeyType {
        KeyType::Custom(T::NAME.to_owned(), Box::new(T::Repr::key_type()))
    }

    fn spellings(all: &mut Vec<Spelling>) {
        all.push((T::NAME, |text| T::from_filter_text(text).as_ref().map(encoding)));
        T::Repr::spellings(all);
    }

    #[inline]
    fn write_key(&self, out: &mut impl Sink) {
        self.to_repr().write_key(out);
    }

    #[inline]
    fn read_key(input: &mut Input<'_>) -> Option<Self> {
        T::from_repr(T::Repr::read_key(input)?)
    }
}

/// Implements [`CustomKey`](crate::CustomKey) for a newtype, or for an enum of up to 256 variants
/// without fields. The type must be `Clone`. If it takes at most 8 bytes, it can also be a value.
///
/// ```
/// use fusion_index::custom_key;
///
/// #[derive(Clone)]
/// struct UserId(u64);
/// custom_key!(UserId(u64));
///
/// #[derive(Clone)]
/// enum Size { Small, Large }
/// custom_key!(Size { Small, Large });
///
/// #[derive(Clone)]
/// enum Status { Open, Paid, Shipped }
/// custom_key!(Status { Open = 10, Paid = 20, Shipped = 30 });
/// ```
///
/// A newtype sorts as its field does. Variants are listed in the order of their declaration, and sort
/// in it. The name of the type is stored with the index, and for `Size` so is the list: after any change
/// to it, an index with the old list is refused, or rebuilt by its store. With numbers from 0 to 255, as
/// for `Status`, only those are stored, so variants can be added. Never give a number a new meaning.
///
/// A list that misses a variant, or has them in another order, does not compile:
///
/// ```compile_fail,E0004
/// # #[derive(Clone)] enum Size { Small, Large }
/// fusion_index::custom_key!(Size { Small });
/// ```
///
/// ```compile_fail,E0080
/// # #[derive(Clone)] enum Size { Small, Large }
/// fusion_index::custom_key!(Size { Large, Small });
/// ```
#[macro_export]
macro_rules! custom_key {
    ($name:ident($repr:ty)) => {
        impl $crate::CustomKey for $name {
            const NAME: &'static str = ::core::stringify!($name);
            type Repr = $repr;

            fn to_repr(&self) -> $repr {
                ::core::clone::Clone::clone(&self.0)
            }

            fn from_repr(repr: $repr) -> ::core::option::Option<Self> {
                ::core::option::Option::Some(Self(repr))
            }
        }
    };
    ($name:ident { $first:ident $(, $variant:ident)* $(,)? }) => {
        $crate::custom_key!(
            @variants $name,
            ::core::concat!(
                ::core::stringify!($name), "{", ::core::stringify!($first),
                $("|", ::core::stringify!($variant),)* "}"
            ),
            $first $(, $variant)*
        );
    };
    ($name:ident { $($variant:ident = $number:literal),+ $(,)? }) => {
        $crate::custom_key!(@variants $name, ::core::stringify!($name), $($variant = $number),+);
    };
    (@variants $name:ident, $stored:expr, $($variant:ident $(= $number:literal)?),+) => {
        const _: () = {
            // The compiler numbers these, and refuses a number that repeats or is too large.
            #[repr(u8)]
            #[allow(non_camel_case_types, clippy::enum_variant_names, clippy::upper_case_acronyms)]
            enum __Number {
                $($variant $(= $number)?),+
            }

            let order = [$(($name::$variant as i128, __Number::$variant as u8)),+];
            let mut at = 1;
            while at < order.len() {
                ::core::assert!(
                    order[at - 1].0 < order[at].0 && order[at - 1].1 < order[at].1,
                    "list the variants, and any numbers, in the enum's own ascending order",
                );
                at += 1;
            }

            impl $crate::CustomKey for $name {
                const NAME: &'static str = $stored;
                type Repr = u8;

                fn to_repr(&self) -> u8 {
                    match self {
                        $(Self::$variant => __Number::$variant as u8),+
                    }
                }

                fn from_repr(number: u8) -> ::core::option::Option<Self> {
                    match number {
                        $(_ if number == __Number::$variant as u8 => {
                            ::core::option::Option::Some(Self::$variant)
                        })+
                        _ => ::core::option::Option::None,
                    }
                }

                fn from_filter_text(text: &str) -> ::core::option::Option<Self> {
                    let all = [$((::core::stringify!($variant), __Number::$variant as u8)),+];
                    let exact = all.iter().find(|variant| variant.0 == text);
                    let found = exact.or_else(|| all.iter().find(|variant| variant.0.eq_ignore_ascii_case(text)));
                    <Self as $crate::CustomKey>::from_repr(found?.1)
                }
            }
        };
    };
}
