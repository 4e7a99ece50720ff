//! An index as a query reads it.

use std::sync::Arc;

use crate::index::View;

#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) view: View,
    /// Only an index of a host has one. The view is then of the whole index.
    pub(crate) declaration: Option<Arc<Declaration>>,
}

/// What a query can learn from the way that an index was declared.
pub(crate) struct Declaration {
    pub(crate) name: String,
    /// Whether no record can have two entries.
    pub(crate) has_one_key: bool,
}

impl Source {
    pub(super) fn gives_one_key(&self) -> bool {
        self.declaration.as_ref().is_some_and(|declared| declared.has_one_key)
    }

    /// Whether both are known to be one index in one state.
    pub(super) fn is(&self, other: &Self) -> bool {
        let both = self.declaration.as_ref().zip(other.declaration.as_ref());
        both.is_some_and(|(a, b)| Arc::ptr_eq(a, b))
            && std::ptr::eq(self.view.version(), other.view.version())
    }
}
