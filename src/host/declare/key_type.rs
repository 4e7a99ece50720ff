//! What the plug-in needs to know about the type of a key or an id.

use crate::index::Edge;
use crate::key::{Encoded, KeyType, Part};
use crate::literal::excerpt;

impl KeyType {
    /// `part` as a person would write it, cut short for a message.
    pub(crate) fn show(&self, part: Part<'_>) -> String {
        self.datum(part).map_or_else(|| format!("an invalid {self}"), excerpt)
    }

    /// Whether what wraps the type reverses its order, and the type without that.
    pub(crate) fn unwrapped(&self) -> (bool, &Self) {
        let (mut is_reversed, mut inner) = (false, self);
        while let Self::Reverse(wrapped) | Self::Custom(_, wrapped) = inner {
            is_reversed ^= matches!(inner, Self::Reverse(_));
            inner = wrapped;
        }
        (is_reversed, inner)
    }

    /// Whether its keys sort against the order of their values, also inside an `Option`.
    pub(crate) fn is_reversed(&self) -> bool {
        let (is_reversed, inner) = self.unwrapped();
        is_reversed != matches!(inner, Self::Option(inner) if inner.is_reversed())
    }

    /// The ends of the keys other than `None`.
    pub(crate) fn not_null(&self) -> [Edge; 2] {
        match self.unwrapped() {
            (is_reversed, Self::Option(_)) => {
                self.starting_with(&[if is_reversed { !1 } else { 1 }])
            }
            _ => [Edge::First, Edge::Last],
        }
    }

    /// The ends of the keys whose encoding starts with `bytes`.
    pub(crate) fn starting_with(&self, bytes: &[u8]) -> [Edge; 2] {
        let (first, beyond) = Encoded::from(Part::bytes(bytes)).bounds_as_prefix(self.width());
        [Edge::Before(first), beyond.map_or(Edge::Last, Edge::Before)]
    }

    /// Whether values that can be told apart may have one encoding, as `0.0` and `-0.0` have.
    pub(super) fn may_fold(&self) -> bool {
        self.has(&|part| matches!(part, Self::F32 | Self::F64 | Self::Custom(..)))
    }

    pub(crate) fn has_decimal(&self) -> bool {
        self.has(&|part| matches!(part, Self::Custom(name, _) if name == "Decimal"))
    }

    /// Whether this type, or any that it is made of, is `wanted`.
    fn has(&self, wanted: &dyn Fn(&Self) -> bool) -> bool {
        wanted(self)
            || match self {
                Self::Option(inner) | Self::Reverse(inner) | Self::Custom(_, inner) => {
                    inner.has(wanted)
                }
                Self::Tuple(parts) => parts.iter().any(|part| part.has(wanted)),
                _ => false,
            }
    }
}
