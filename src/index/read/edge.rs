//! The ends of a range of keys, encoded.

use crate::key::{Encoded, Part};

/// A place between keys.
#[derive(Clone, Debug)]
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

    /// The place just after `key`.
    #[inline(always)]
    pub(crate) fn after(mut key: Encoded) -> Self {
        if key.step_past() { Self::Before(key) } else { Self::Last }
    }
}
