//! An index as a query reads it.

use std::sync::Arc;

use crate::index::View;

#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) view: View,
    /// Only an index of a host has one.
    pub(crate) declaration: Option<Arc<Declaration>>,
}

/// What a query can learn from the way that an index was declared.
pub(crate) struct Declaration {
    pub(crate) name: String,
    pub(crate) arity: Arity,
}

/// How many entries a record can have in an index.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(feature = "host"), expect(dead_code))]
pub(crate) enum Arity {
    One,
    AtMostOne,
    Any,
}

impl Source {
    pub(super) fn arity(&self) -> Arity {
        self.declaration.as_ref().map_or(Arity::Any, |declared| declared.arity)
    }

    /// Whether no record can have two entries.
    pub(super) fn gives_one_key(&self) -> bool {
        self.arity() != Arity::Any
    }

    /// The part of it between two edges.
    #[cfg(feature = "host")]
    pub(crate) fn narrow(&self, edges: &[crate::index::Edge; 2]) -> crate::Result<Self> {
        Ok(Self { view: self.view.narrow(edges)?, declaration: self.declaration.clone() })
    }

    /// Whether both are known to be one index in one state.
    pub(super) fn is(&self, other: &Self) -> bool {
        let both = self.declaration.as_ref().zip(other.declaration.as_ref());
        both.is_some_and(|(a, b)| Arc::ptr_eq(a, b))
            && std::ptr::eq(self.view.version(), other.view.version())
    }
}
