//! The ends of a range of keys, encoded.

use crate::key::Encoded;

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
    /// The place just after `key`.
    #[inline(always)]
    pub(crate) fn after(mut key: Encoded) -> Self {
        if key.step_past() { Self::Before(key) } else { Self::Last }
    }
}
