//! What a query reads: indexes and, where there are any, the records that they were made from.

use std::any::Any;
use std::sync::Arc;

use crate::error::Result;
use crate::index::View;
use crate::key::{Encoded, Part};

/// An index.
#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) view: View,
    /// How its entries follow from the records. The view is then of the whole index.
    pub(crate) function: Option<Arc<dyn Function>>,
}

/// The keys and values that one record has in one index, sorted by key, each key once.
pub(crate) type Extracted = Vec<(Encoded, u64)>;

pub(crate) trait Function: Send + Sync {
    fn name(&self) -> &str;

    /// Whether no record can have two entries.
    fn gives_one_key(&self) -> bool;

    /// Replaces the contents of `out` with the entries of `record`.
    fn apply(&self, record: &dyn Any, out: &mut Extracted) -> Result<()>;
}

/// Reads the records as of the same moment as the indexes. Reading a few can save reading many entries.
pub(crate) trait RecordReader {
    /// Whether there are any that are quick to read.
    fn is_at_hand(&self) -> bool;

    /// Shows `visit` a record. Returns `false` if it is missing, does not decode or fails `visit`. The
    /// query then asks the index, so that its answer does not depend on the way that it chose.
    fn visit(&self, id: Part<'_>, visit: &mut dyn FnMut(&dyn Any) -> Result<()>) -> Result<bool>;
}

#[derive(Clone, Copy)]
pub(crate) struct NoRecords;

impl RecordReader for NoRecords {
    fn is_at_hand(&self) -> bool {
        false
    }

    fn visit(&self, _: Part<'_>, _: &mut dyn FnMut(&dyn Any) -> Result<()>) -> Result<bool> {
        Ok(false)
    }
}

impl Source {
    pub(super) fn gives_one_key(&self) -> bool {
        self.function.as_ref().is_some_and(|function| function.gives_one_key())
    }

    /// Whether both are known to be one index in one state.
    pub(super) fn is(&self, other: &Self) -> bool {
        let functions = self.function.as_ref().zip(other.function.as_ref());
        functions.is_some_and(|(a, b)| std::ptr::addr_eq(Arc::as_ptr(a), Arc::as_ptr(b)))
            && std::ptr::eq(self.view.version(), other.view.version())
    }
}
