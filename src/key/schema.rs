//! Descriptions of key types, stored so that data is never read as something it is not.
//!
//! Encoded keys are only bytes, and a `u64` read as an `i64` would sort wrongly in silence. So the
//! manifest and each segment name their types, and opening compares those with the ones that were asked
//! for.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Key, Width, is_word};
use crate::error::{Error, ErrorKind};

/// The type of a key, id or value. The serialized form is part of the manifest's format, and the
/// displayed form part of the segment's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum KeyType {
    Unit,
    Bool,
    Char,
    /// An integer of this many bits.
    Unsigned(u8),
    Signed(u8),
    F32,
    F64,
    String,
    Bytes,
    Array(usize),
    Duration,
    SystemTime,
    Uuid,
    Option(Box<KeyType>),
    Reverse(Box<KeyType>),
    Tuple(Vec<KeyType>),
    Custom(String, Box<KeyType>),
}

impl KeyType {
    /// The size of the encoding, if it is the same for all values.
    pub(crate) fn width(&self) -> Option<usize> {
        match self {
            Self::Unit => Some(0),
            Self::Bool => Some(1),
            Self::Char | Self::F32 => Some(4),
            Self::F64 => Some(8),
            Self::Duration | Self::SystemTime => Some(12),
            Self::Uuid => Some(16),
            Self::Unsigned(bits) | Self::Signed(bits) => Some(usize::from(bits / 8)),
            Self::Array(len) => Some(*len),
            Self::String | Self::Bytes => None,
            Self::Option(inner) => inner.width()?.checked_add(1),
            Self::Reverse(inner) | Self::Custom(_, inner) => inner.width(),
            Self::Tuple(parts) => {
                parts.iter().try_fold(0, |sum, part| part.width()?.checked_add(sum))
            }
        }
    }
}

impl fmt::Display for KeyType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unit => f.write_str("()"),
            Self::Bool => f.write_str("bool"),
            Self::Char => f.write_str("char"),
            Self::Unsigned(bits) => write!(f, "u{bits}"),
            Self::Signed(bits) => write!(f, "i{bits}"),
            Self::F32 => f.write_str("f32"),
            Self::F64 => f.write_str("f64"),
            Self::String => f.write_str("String"),
            Self::Bytes => f.write_str("Vec<u8>"),
            Self::Array(len) => write!(f, "[u8; {len}]"),
            Self::Duration => f.write_str("Duration"),
            Self::SystemTime => f.write_str("SystemTime"),
            Self::Uuid => f.write_str("Uuid"),
            Self::Option(inner) => write!(f, "Option<{inner}>"),
            Self::Reverse(inner) => write!(f, "Reverse<{inner}>"),
            Self::Custom(name, repr) => write!(f, "{name} as {repr}"),
            Self::Tuple(parts) => {
                let parts: Vec<String> = parts.iter().map(Self::to_string).collect();
                write!(f, "({}{})", parts.join(", "), if parts.len() == 1 { "," } else { "" })
            }
        }
    }
}

/// The types of an index's entries.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Schema {
    pub(crate) key: KeyType,
    pub(crate) id: KeyType,
    pub(crate) value: KeyType,
}

impl Schema {
    pub(crate) fn of<K: Key, P: Key, V: Key>() -> Self {
        let () = Width::<V>::FITS;
        Self { key: K::key_type(), id: P::key_type(), value: V::key_type() }
    }

    pub(crate) fn shape(&self) -> Shape {
        Shape::new(self.key.width(), self.id.width(), self.value.width())
    }

    /// The error for data that was stored as `found` and opened as `asked`.
    pub(crate) fn mismatch(found: impl fmt::Display, asked: impl fmt::Display) -> Error {
        Error::new(
            ErrorKind::TypeMismatch,
            format!("made with the types {found}, but opened with {asked}"),
        )
    }
}

impl fmt::Display for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "<{}, {}, {}>", self.key, self.id, self.value)
    }
}

/// All that the untyped layers need to know of a schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    /// Keys are bytes, not words.
    pub(crate) long_keys: bool,
    /// Ids are bytes, not words.
    pub(crate) long_ids: bool,
    /// The value type has more than one value, so there are min-trees.
    pub(crate) values: bool,
}

impl Shape {
    /// The shape as a constant, which lets typed code drop the branches for other shapes.
    #[inline(always)]
    pub(crate) const fn of<K: Key, P: Key, V: Key>() -> Self {
        Self::new(K::KEY_WIDTH, P::KEY_WIDTH, V::KEY_WIDTH)
    }

    #[inline(always)]
    const fn new(key: Option<usize>, id: Option<usize>, value: Option<usize>) -> Self {
        Self { long_keys: !is_word(key), long_ids: !is_word(id), values: !matches!(value, Some(0)) }
    }

    /// Whether entries have bytes beside their columns.
    #[inline(always)]
    pub(crate) fn has_heap(self) -> bool {
        self.long_keys || self.long_ids
    }
}
