//! Two references that keep nothing on disk.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::ops::Bound;

use anyhow::Result;

use crate::data::Row;
use crate::huge::Huge;
use crate::key::BenchKey;
use crate::search::simd::Simd;
use crate::search::splus::SPlusTree;
use crate::store::{Contender, Query, Store, checksum};
use crate::who::Role;

/// The standard library's B-tree.
pub struct Map<K>(BTreeMap<(K, u64), i64>);

impl<K: BenchKey> Map<K> {
    pub fn load(sorted: &[Row<K>]) -> Self {
        Self(sorted.iter().map(|row| ((row.key.clone(), row.id), row.value)).collect())
    }
}

impl<K: BenchKey> Store<K> for Map<K> {
    fn read(&self, queries: &[Query<K>]) -> Result<u64> {
        let mut start = (K::default(), 0);
        checksum(queries, |query| {
            let (from, to) = query.bounds();
            start.0.clone_from(from);
            let end = to.map(|to| (to.clone(), 0));
            let items = self.0.range((
                Bound::Included(&start),
                end.as_ref().map_or(Bound::Unbounded, Bound::Excluded),
            ));
            Ok(query.walk(items.map(Ok::<_, Infallible>), |(key, value)| Ok((key.1, *value)))?)
        })
    }
}

struct Array {
    tree: SPlusTree<8>,
    entries: Huge<[u64; 2]>,
}

/// An S+ tree over a plain array of ids and values: about the limit for a seek or a scan.
pub fn array(sorted: &[Row]) -> Result<Contender> {
    let tree = SPlusTree::new(sorted.iter().map(|row| row.key), Simd::detect())?;
    let entries = Huge::collect(sorted.iter().map(|row| [row.id, row.value as u64]))?;
    Ok(Contender {
        who: Role::Reference.named("S+ array"),
        store: Box::new(Array { tree, entries }),
        folder: None,
    })
}

impl Store for Array {
    fn read(&self, queries: &[Query]) -> Result<u64> {
        checksum(queries, |query| {
            let (from, to) = query.bounds();
            let entries = &self.entries
                [self.tree.rank(*from)..to.map_or(self.entries.len(), |to| self.tree.rank(*to))];
            if let Query::Count(..) = query {
                return Ok(entries.len() as u64);
            }
            Ok(query.walk(entries.iter().map(Ok::<_, Infallible>), |&[id, value]| {
                Ok((id, value as i64))
            })?)
        })
    }
}
