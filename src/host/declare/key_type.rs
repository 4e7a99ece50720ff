//! What the plug-in needs to know about the type of a key or an id.

use crate::key::{KeyType, Part};
use crate::literal::excerpt;

impl KeyType {
    /// `part` as a person would write it, cut short for a message.
    pub(crate) fn show(&self, part: Part<'_>) -> String {
        self.datum(part).map_or_else(|| format!("an invalid {self}"), excerpt)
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
