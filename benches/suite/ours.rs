//! fusion-index as a contender, through its public API alone.

use std::ops::ControlFlow;

use anyhow::Result;
use fusion_index::{
    Batch, Cursor, Entry, FusionIndex, IndexReader, Kernel, Key, Options, SecondaryIndex, Snapshot,
    Stats,
};
use rig::config::Config;
use rig::data::Row;
use rig::key::BenchKey;
use rig::report::{Report, count};
use rig::store::{Change, Contender, Query, Store, absorb, checksum, single};
use rig::who::Role;

/// The variant with one segment.
pub const COMPACTED: &str = "compacted";
/// The variant that default options leave after batches in arrival order, with no call to flush or compact.
pub const LIVE: &str = "live";
/// The entries in each of those batches.
pub const BATCH: usize = 1000;

pub type Index<K = u64> = FusionIndex<K, u64, i64>;

pub struct Ours<K: Key = u64>(pub Index<K>);

/// Opens an index in a new folder, and lets `fill` write to it.
pub fn create<K: BenchKey + Key>(
    config: &Config,
    name: &str,
    options: Options,
    fill: impl FnOnce(&Ours<K>) -> Result<()>,
) -> Result<Contender<K>> {
    let folder = config.folder()?;
    let ours = Ours(Index::open(folder.path(), options)?);
    fill(&ours)?;
    // Checksums are verified on first touch, which is not what a warm benchmark is about.
    ours.0.verify()?;
    Ok(Contender { who: Role::Ours.named(name), store: Box::new(ours), folder: Some(folder) })
}

/// The compacted and live variants over `rows`, as far as the options allow.
pub fn variants<K: BenchKey + Key>(
    config: &Config,
    rows: impl Iterator<Item = Row<K>> + Clone,
) -> Result<Vec<Contender<K>>> {
    let mut variants = Vec::new();
    if config.wants_variant(COMPACTED) {
        variants.push(create(config, COMPACTED, Options::default(), |ours| {
            ours.load(&mut rows.clone())
        })?);
    }
    if config.wants_variant(LIVE) {
        variants.push(create(config, LIVE, Options::default(), |ours| feed(ours, rows))?);
    }
    Ok(variants)
}

/// Inserts rows into any store, in batches.
pub fn feed<K>(store: &dyn Store<K>, rows: impl Iterator<Item = Row<K>>) -> Result<()> {
    let mut changes = rows.map(Change::Insert).peekable();
    while changes.peek().is_some() {
        store.write(&changes.by_ref().take(BATCH).collect::<Vec<_>>())?;
    }
    Ok(())
}

/// The kernels that this CPU has and the options allow.
pub fn kernels(config: &Config) -> impl Iterator<Item = Kernel> {
    Kernel::available().filter(|kernel| config.wants_variant(&format!("{kernel:?}").to_lowercase()))
}

/// Notes how many segments each of our contenders has.
pub fn note_shapes<K>(report: &mut Report, data: &str, contenders: &[Contender<K>]) {
    for contender in contenders {
        if let Some(shape) = contender.store.shape() {
            report.note(format!("{data}, {}: {shape}.", contender.who.name));
        }
    }
}

impl<K: BenchKey + Key> Ours<K> {
    /// Loads rows in any order, and leaves one segment.
    pub fn load(&self, rows: &mut dyn Iterator<Item = Row<K>>) -> Result<()> {
        self.add(rows)?;
        Ok(self.0.compact()?)
    }

    /// Loads rows in any order, beside those already there.
    pub fn add(&self, rows: &mut dyn Iterator<Item = Row<K>>) -> Result<()> {
        Ok(self.0.bulk_load(rows.map(|row| (row.key, row.id, row.value)))?)
    }
}

/// The digest of one query's answer.
#[inline]
pub fn answer<K: BenchKey + Key>(
    snapshot: &Snapshot<K, u64, i64>,
    query: &Query<K>,
) -> Result<u64> {
    let pair = |entry: Entry<K, u64, i64>| (entry.id, entry.value);
    Ok(match query {
        Query::Seek(key) => single(snapshot.successor(key)?.map(pair)),
        Query::Scan(from, _) => query.walk(snapshot.range(from..)?, |entry| Ok(pair(entry)))?,
        Query::Visit(from, len) => {
            let (mut digest, mut left) = (0, *len);
            snapshot.scan(from.., |entry| {
                digest = absorb(digest, (entry.id, entry.value));
                left -= 1;
                if left == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;
            digest
        }
        Query::Count(from, to) => snapshot.count(from..to)?,
        Query::Min(from, to) => single(snapshot.min_value(from..to)?.map(pair)),
        Query::Below(from, bound) => single(snapshot.cursor(from..)?.next_below(*bound)?.map(pair)),
    })
}

impl<K: BenchKey + Key> Store<K> for Ours<K> {
    fn read(&self, queries: &[Query<K>]) -> Result<u64> {
        let snapshot = self.0.snapshot();
        checksum(queries, |query| answer(&snapshot, query))
    }

    fn write(&self, changes: &[Change<K>]) -> Result<()> {
        match changes {
            [Change::Insert(row)] => self.0.insert(row.key.clone(), row.id, row.value)?,
            [Change::Remove(key, id)] => self.0.remove(key, id)?,
            _ => {
                let mut batch = Batch::new();
                for change in changes {
                    match change.clone() {
                        Change::Insert(row) => batch.insert(row.key, row.id, row.value),
                        Change::Remove(key, id) => batch.remove(key, id),
                    };
                }
                self.0.apply(batch)?;
            }
        }
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        Ok(self.0.flush()?)
    }

    fn compact(&self) -> Result<()> {
        Ok(self.0.compact()?)
    }

    fn is_busy(&self) -> bool {
        self.0.stats().is_merging()
    }

    fn shape(&self) -> Option<String> {
        Some(describe(&self.0.stats()))
    }
}

/// The state of an index, as far as it bears on its times.
pub fn describe(stats: &Stats) -> String {
    format!(
        "{} entries, {} of them buffered; {} dead; segments: {}",
        count(stats.entries()),
        count(stats.buffered_entries()),
        count(stats.dead_entries()),
        stats.segments()
    )
}
