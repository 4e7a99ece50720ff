//! A run, with what a chain must know of it: where its live entries start and end.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::get_or_try;
use crate::error::Result;
use crate::index::{Pair, UNDECODABLE};
use crate::key::Part;
use crate::segment::{KeyBuffer, Run};

/// A run that has a live entry. Many chains share it, so it is read only once for all of them.
pub(crate) struct Link {
    pub(crate) run: Run,
    /// From the first live entry to the last. The dead ones outside may overlap other links.
    pub(super) live: Range<usize>,
    first: Pair,
    last: Pair,
    sum: OnceLock<u128>,
}

impl Link {
    /// `None` if no entry is live. This reads two leaves.
    pub(crate) fn new(run: Run) -> Result<Option<Arc<Self>>> {
        let (segment, all) = (&run.segment, 0..run.segment.len());
        let Some((start, end)) = run.first_live(all.clone()).zip(run.last_live(all)) else {
            return Ok(None);
        };
        let pair = |position: usize| -> Result<Pair> {
            let buffer = &mut KeyBuffer::new();
            let entry = segment.entry(segment.shape, position, None, buffer)?;
            Ok((entry.key.into(), entry.id.into()))
        };
        let (first, last) = (pair(start)?, pair(end)?);
        let (key, id) = (last.0.part().bytes, last.1.part().bytes);
        if key.is_empty() == segment.shape.long_keys || id.is_empty() == segment.shape.long_ids {
            return Err(segment.damaged(UNDECODABLE));
        }
        if first > last {
            return Err(segment.damaged("the entries are out of order"));
        }
        Ok(Some(Arc::new(Self { run, live: start..end + 1, first, last, sum: OnceLock::new() })))
    }

    /// The key and id of the first live entry.
    pub(crate) fn first(&self) -> (Part<'_>, Part<'_>) {
        (self.first.0.part(), self.first.1.part())
    }

    /// The key and id of the last live entry.
    pub(crate) fn last(&self) -> (Part<'_>, Part<'_>) {
        (self.last.0.part(), self.last.1.part())
    }

    /// The sum of all live values, as words.
    pub(super) fn sum(&self) -> Result<u128> {
        get_or_try(&self.sum, || self.run.sum(self.live.clone())).copied()
    }
}
