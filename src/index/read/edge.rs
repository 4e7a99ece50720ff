//! The ends of a range of keys, encoded.

use crate::key::{Encoded, Part};

/// A place between keys.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Edge {
    /// Before all keys.
    First,
    /// After the keys that are less than this probe, and before the others.
    Before(Encoded),
    /// After all keys.
    Last,
}

impl Edge {
    #[inline(always)]
    pub(crate) fn probe(&self) -> Option<Part<'_>> {
        if let Self::Before(probe) = self { Some(probe.part()) } else { None }
    }

    /// Whether `key` lies beyond it.
    #[cfg(feature = "host")]
    pub(crate) fn precedes(&self, key: Part<'_>) -> bool {
        self.probe().map_or(*self == Self::First, |probe| probe <= key)
    }

    /// The two ends of one key.
    #[cfg(feature = "host")]
    pub(crate) fn of_key(key: &Encoded) -> [Self; 2] {
        [Self::Before(key.clone()), Self::after(key.clone())]
    }

    /// The place just after `key`.
    #[inline(always)]
    pub(crate) fn after(mut key: Encoded) -> Self {
        if key.step_past() { Self::Before(key) } else { Self::Last }
    }
}
