//! fusion-index with any key and id, and no value.

use std::ops::ControlFlow;

use anyhow::{Result, bail, ensure};
use fusion_index::{Batch, Entry, FusionIndex, IndexReader, Key, Options, SecondaryIndex};
use rig::config::Config;
use rig::long::field::{Field, absorb_entry};
use rig::store::{Contender, Query, Store, checksum};
use rig::who::Role;

use crate::ours::{COMPACTED, LIVE, describe};

/// The entries in each batch that the live index takes.
const BATCH: usize = 100;

struct Ours<K, I>(FusionIndex<K, I>);

/// The variants that the options allow. `arrivals` are the entries in the order that they are written, and `sorted`
/// the same in key order.
pub fn variants<K: Field + Key, I: Field + Key>(
    config: &Config,
    arrivals: &[(K, I)],
    sorted: &[(K, I)],
) -> Result<Vec<Contender<K>>> {
    let mut variants = Vec::new();
    for name in [COMPACTED, LIVE].into_iter().filter(|name| config.wants_variant(name)) {
        let folder = config.folder()?;
        let index = FusionIndex::open(folder.path(), Options::default())?;
        if name == COMPACTED {
            index.bulk_load(sorted.iter().cloned().map(|(key, id)| (key, id, ())))?;
            index.compact()?;
        } else {
            for entries in arrivals.chunks(BATCH) {
                let mut batch = Batch::new();
                entries.iter().cloned().for_each(|(key, id)| batch.insert(key, id, ()));
                index.apply(batch)?;
            }
        }
        let ours = Ours(index);
        ours.check(sorted)?;
        ours.0.verify()?;
        let who = Role::Ours.named(name);
        variants.push(Contender { who, store: Box::new(ours), folder: Some(folder) });
    }
    Ok(variants)
}

impl<K: Field + Key, I: Field + Key> Ours<K, I> {
    /// Compares every byte of every entry, which a digest does not.
    fn check(&self, sorted: &[(K, I)]) -> Result<()> {
        let snapshot = self.0.snapshot();
        ensure!(snapshot.len() == sorted.len() as u64, "the index has the wrong number of entries");
        for (at, (entry, (key, id))) in snapshot.range(&sorted[0].0..)?.zip(sorted).enumerate() {
            let entry = entry?;
            ensure!((&entry.key, &entry.id) == (key, id), "entry {at} of the index is wrong");
        }
        Ok(())
    }
}

#[inline]
fn absorb<K: Field, I: Field>(digest: u64, entry: &Entry<K, I>) -> u64 {
    absorb_entry(digest, entry.key.digest(), entry.id.digest())
}

impl<K: Field + Key, I: Field + Key> Store<K> for Ours<K, I> {
    fn read(&self, queries: &[Query<K>]) -> Result<u64> {
        let snapshot = self.0.snapshot();
        checksum(queries, |query| match query {
            Query::Seek(key) => Ok(snapshot.successor(key)?.map_or(0, |entry| absorb(0, &entry))),
            Query::Scan(from, len) => {
                let mut entries = snapshot.range(from..)?.take(*len);
                entries.try_fold(0, |digest, entry| Ok(absorb(digest, &entry?)))
            }
            Query::Visit(from, len) => {
                let (mut digest, mut left) = (0, *len);
                snapshot.scan(from.., |entry| {
                    (digest, left) = (absorb(digest, entry), left - 1);
                    if left > 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
                })?;
                Ok(digest)
            }
            _ => bail!("this contender only seeks and scans"),
        })
    }

    fn sync(&self) -> Result<()> {
        Ok(self.0.flush()?)
    }

    fn is_busy(&self) -> bool {
        self.0.stats().is_merging()
    }

    fn shape(&self) -> Option<String> {
        Some(describe(&self.0.stats()))
    }
}
