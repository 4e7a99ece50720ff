//! What the selections of a view and of a transaction have in common.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use super::page::{Page, Sorted, Start};
use crate::api::answers::Answers;
use crate::host::adapter::Host;
use crate::host::declare::{Definition, SortKey, Table};
use crate::index::{Edge, UNDECODABLE, View};
use crate::key::{Encoded, decode};
use crate::query::paging::Field;
use crate::query::{Grouping, Query, Source};
use crate::{Error, ErrorKind, Key, Result};

/// The most indexes in a sort, which bounds how deep paging recurses.
const MOST_FIELDS: usize = 32;

/// A view, or a transaction.
pub(super) trait Reader<H: Host> {
    fn view_of(&self, index: &Arc<Definition>) -> Result<View>;

    /// Reads the records with these ids, which an index has given.
    fn records_of<P: Key, R: 'static>(
        &self,
        table: &Table<H, P, R>,
        ids: Vec<P>,
    ) -> Result<Vec<(P, R)>>;
}

pub(super) struct Hits<H: Host, P, R, T> {
    pub(super) reader: T,
    pub(super) table: Table<H, P, R>,
    pub(super) query: Query,
    /// The indexes of which only the keys between two edges are seen.
    pub(super) confined: Vec<(Arc<Definition>, [Edge; 2])>,
}

impl<H: Host, P: Key, R: 'static, T: Reader<H>> Hits<H, P, R, T> {
    pub(super) fn new(reader: T, table: &Table<H, P, R>, query: Query) -> Self {
        Self { reader, table: table.clone(), query, confined: Vec::new() }
    }

    pub(super) fn answers(&self) -> Answers<P> {
        Answers::new(self.query.clone())
    }

    /// An index, as far as it is not confined.
    pub(super) fn source(&self, index: &Arc<Definition>) -> Result<Source> {
        let mut limits = self.confined.iter().filter(|(other, _)| Arc::ptr_eq(index, other));
        limits.try_fold(self.whole(index)?, |source, (_, edges)| source.narrow(edges))
    }

    fn whole(&self, index: &Arc<Definition>) -> Result<Source> {
        index.check_filtered(&*self.table.0)?;
        self.reader.view_of(index).map(|view| index.source(view))
    }

    pub(super) fn page(
        &self,
        keys: &[SortKey],
        size: usize,
        start: Start<'_>,
    ) -> Result<Page<P, R>> {
        if keys.len() > MOST_FIELDS {
            return Err(Error::new(
                ErrorKind::InvalidInput,
                format!("a sort has over {MOST_FIELDS} indexes"),
            ));
        }
        let field = |key: &SortKey| {
            Ok(Field {
                index: self.whole(&key.index)?,
                edges: key.edges.clone(),
                descends: key.descends,
            })
        };
        let fields = keys.iter().map(field).collect::<Result<_>>()?;
        let sorted = Sorted { table: self.table.name(), ids: P::key_type(), keys, fields };
        let Page { records, next, previous } = sorted.page(&self.query, size, start)?;
        let ids = records.iter().map(|(id, ())| decoded(id)).collect::<Result<_>>()?;
        Ok(Page { records: self.reader.records_of(&self.table, ids)?, next, previous })
    }

    pub(super) fn facets<K: Key>(
        &self,
        index: &Arc<Definition>,
        limit: usize,
    ) -> Result<Vec<(K, u64)>> {
        let best = most_common(Grouping::under(&self.query, &self.source(index)?)?, limit)?;
        best.iter().map(|(Reverse(count), key)| Ok((decoded(key)?, *count))).collect()
    }

    pub(super) fn buckets(
        &self,
        index: &Arc<Definition>,
        bounds: Vec<Encoded>,
    ) -> Result<Vec<u64>> {
        if let Some(place) = bounds.windows(2).position(|pair| pair[0] > pair[1]) {
            let message = format!(
                "the bounds of buckets must ascend, but the one at index {} does not",
                place + 1
            );
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        let (source, mut start) = (self.source(index)?, Edge::First);
        let grouping = Grouping::under(&self.query, &source)?;
        let count = |end: Edge| {
            grouping.records_between(&source, &[std::mem::replace(&mut start, end.clone()), end])
        };
        bounds.into_iter().map(Edge::Before).chain([Edge::Last]).map(count).collect()
    }
}

/// The `limit` keys with the most entries, best first.
fn most_common(mut grouping: Grouping, limit: usize) -> Result<Vec<(Reverse<u64>, Encoded)>> {
    let mut best = BinaryHeap::new();
    while let Some(first) = grouping.peek()? {
        let key = Encoded::from(first.entry.key);
        let group = (Reverse(grouping.take(None)?.count), key);
        if best.len() < limit {
            best.push(group);
        } else if let Some(mut worst) = best.peek_mut().filter(|worst| group < **worst) {
            *worst = group;
        }
    }
    Ok(best.into_sorted_vec())
}

fn decoded<K: Key>(encoded: &Encoded) -> Result<K> {
    decode(encoded.part()).ok_or_else(|| Error::damaged(UNDECODABLE))
}
