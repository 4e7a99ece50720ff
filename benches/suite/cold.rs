//! The first reads after opening, with the files evicted from the page cache or still in it.

use std::path::Path;

use anyhow::{Result, ensure};
use fusion_index::{Options, SecondaryIndex, Snapshot};
use rig::config::Config;
use rig::data::{Row, random_key, sorted_rows};
use rig::disk::{self, TempDir};
use rig::peers::{Peer, lmdb::Lmdb};
use rig::race::{fresh_rng, quantile, timed};
use rig::report::{Report, count, duration, figure, times, verdict};
use rig::store::{Query, Store, absorb, checksum, single};
use rig::who::{OURS, Role, Timing, Who};

use crate::ours::{self, Index};

const SEEKS: usize = 200;
const SEEK_ROWS: [(&str, Cache); 3] = [
    ("200 seeks, evicted", Cache::Evicted),
    ("200 seeks, cached", Cache::Cached),
    ("4,000 seeks, with memory for a quarter of our index", Cache::Quarter),
];
const SCAN: &str = "full scan";
const PRELOAD: &str = "preload";
const MERGE: &str = "merge";
const TARGET: f64 = 0.8;
/// How many times LMDB's bytes the seeks may read.
const BYTES_LIMIT: f64 = 3.0;
/// The most rounds of a row that reads all the files.
const MOST_PASSES: u32 = 3;

/// Where the files are when the clock starts.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Cache {
    Evicted,
    Cached,
    /// As earlier seeks have left them, in a page cache that holds a quarter of our index.
    Quarter,
}

impl Cache {
    fn arrange(self, dir: &Path) -> Result<()> {
        // Cached files are read afresh, because the size of their pages depends on how they came into the cache.
        disk::evict(dir)?;
        if self == Self::Cached { disk::read_through(dir) } else { Ok(()) }
    }
}

/// Opens a closed store for reading.
type Open = fn(&Path) -> Result<Box<dyn Store>>;

struct Closed {
    who: Who,
    folder: TempDir,
    open: Open,
}

struct Reader(Snapshot<u64, u64, i64>);

impl Store for Reader {
    fn read(&self, queries: &[Query]) -> Result<u64> {
        checksum(queries, |query| ours::answer(&self.0, query))
    }
}

fn open_ours(dir: &Path) -> Result<Box<dyn Store>> {
    Ok(Box::new(Reader(Snapshot::open(dir, Options::default())?)))
}

pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    let seek_rows: Vec<_> = SEEK_ROWS.into_iter().filter(|row| config.wants_row(row.0)).collect();
    let [scans, preloads, merges] = [SCAN, PRELOAD, MERGE].map(|row| config.wants_row(row));
    if !disk::is_counted() {
        report.note("Skipped: this needs Linux's count of the bytes that a process reads.");
        return Ok(report);
    } else if seek_rows.is_empty() && !scans && !preloads && !merges {
        return Ok(report);
    }
    let sorted = sorted_rows(config.entries * 3);
    let everything = sorted.iter().fold(0, |digest, row| absorb(digest, (row.id, row.value)));
    let read_all = |dir: &Path| {
        let (sample, digest) = measure(open_ours, dir, &[Query::Visit(0, usize::MAX)])?;
        ensure!(digest == everything, "the index holds the wrong entries");
        Ok(sample.nanos)
    };

    if scans || preloads || !seek_rows.is_empty() {
        let folder = segments(config, &sorted, &[|_| true])?;
        let mut stores = vec![Closed { who: Role::Ours.named(OURS), folder, open: open_ours }];
        if !seek_rows.is_empty() && Peer::Lmdb.is_wanted(config) {
            let written = config.folder()?;
            Lmdb::write_files(written.path(), &sorted)?;
            stores.push(Closed {
                who: Role::Peer.named(Peer::Lmdb.name()),
                folder: disk::copy(config, written.path())?,
                open: Lmdb::open_for_seeks,
            });
        }
        for (label, cache) in seek_rows {
            seeks(config, &mut report, label, cache, &stores, &sorted)?;
        }
        if scans {
            whole_files(config, &mut report, SCAN, stores[0].folder.path(), &read_all)?;
        }
        if preloads {
            whole_files(config, &mut report, PRELOAD, stores[0].folder.path(), &|dir| {
                let snapshot = Snapshot::<u64, u64, i64>::open(dir, Options::default())?;
                Ok(timed(|| Ok(snapshot.preload()?))?.1)
            })?;
        }
    }
    if merges {
        let folder = segments(config, &sorted, &[|id| id % 3 > 0, |id| id % 3 == 0])?;
        whole_files(config, &mut report, MERGE, folder.path(), &|dir| {
            let index = Index::<u64>::open(dir, unmerged())?;
            ensure!(index.stats().segments() == 2, "the index has merged by itself");
            let ((), nanos) = timed(|| Ok(index.compact()?))?;
            index.close()?;
            read_all(dir).map(|_| nanos)
        })?;
    }
    report.note(format!("{} entries.", count(sorted.len() as u64)));
    Ok(report)
}

/// Options that leave a segment alone beside one of twice its size.
fn unmerged() -> Options {
    Options::default().merge_ratio(1)
}

/// A closed index with a segment for each test of an id.
fn segments(config: &Config, sorted: &[Row], parts: &[fn(u64) -> bool]) -> Result<TempDir> {
    let folder = config.folder()?;
    let ours = ours::Ours(Index::open(folder.path(), unmerged())?);
    for holds in parts {
        ours.add(&mut sorted.iter().copied().filter(|row| holds(row.id)))?;
        // A small load stays in the buffer.
        ours.sync()?;
    }
    ensure!(ours.0.stats().segments() == parts.len(), "a load did not leave one segment");
    ours.0.close()?;
    disk::copy(config, folder.path())
}

#[derive(Clone, Copy)]
struct Sample {
    nanos: f64,
    bytes: f64,
}

/// Opens a store and reads, and also gives the checksum. Opening counts, or work could hide there; closing does not.
fn measure(open: Open, dir: &Path, queries: &[Query]) -> Result<(Sample, u64)> {
    let before = disk::bytes_read()?;
    let ((digest, _store), nanos) = timed(|| {
        let store = open(dir)?;
        Ok((store.read(queries)?, store))
    })?;
    Ok((Sample { nanos, bytes: (disk::bytes_read()? - before) as f64 }, digest))
}

fn median(samples: impl Iterator<Item = f64>) -> f64 {
    quantile(&mut samples.collect::<Vec<_>>(), 0.5)
}

fn seeks(
    config: &Config,
    report: &mut Report,
    label: &str,
    cache: Cache,
    stores: &[Closed],
    sorted: &[Row],
) -> Result<()> {
    let mut rng = fresh_rng();
    let (mut samples, memory) =
        (vec![Vec::new(); stores.len()], disk::size(stores[0].folder.path())? / 4);
    let seeks = if cache == Cache::Quarter { 20 * SEEKS } else { SEEKS };
    let draw = |rng: &mut _| {
        Vec::from_iter((0..seeks).map(|_| Query::Seek(random_key(rng, sorted.len() as u64))))
    };
    for round in 0..config.rounds as usize {
        let queries = draw(&mut rng);
        let expected = checksum(&queries, |query| {
            let at = sorted.partition_point(|row| row.key < *query.bounds().0);
            Ok(single(sorted.get(at).map(|row| (row.id, row.value))))
        })?;
        for at in (0..stores.len()).map(|turn| (turn + round) % stores.len()) {
            let Closed { who, folder, open } = &stores[at];
            if cache == Cache::Evicted || round == 0 {
                cache.arrange(folder.path())?;
            }
            // Untimed seeks fill the memory first.
            while cache == Cache::Quarter
                && !disk::evict_beyond(folder.path(), memory, &mut rng)?
                && round == 0
            {
                measure(*open, folder.path(), &draw(&mut rng))?;
            }
            let (sample, digest) = measure(*open, folder.path(), &queries)?;
            ensure!(digest == expected, "{} gave a wrong answer", who.name);
            samples[at].push(sample);
        }
    }
    let per_seek = |part: fn(&Sample) -> f64| -> Vec<f64> {
        samples.iter().map(|samples| median(samples.iter().map(part)) / seeks as f64).collect()
    };
    let timing = |(store, nanos): (&Closed, f64)| Timing { who: store.who.clone(), nanos };
    let timings: Vec<_> = stores.iter().zip(per_seek(|sample| sample.nanos)).map(timing).collect();
    report.compare("Time a seek", label, &timings, &|_| Some(TARGET));
    if cache != Cache::Cached {
        let kibibytes = per_seek(|sample| sample.bytes / 1024.0);
        let names = stores.iter().map(|store| &*store.who.name);
        let mut cells: Vec<_> = names.zip(kibibytes.iter().copied().map(figure)).collect();
        if let [ours, lmdb, ..] = kibibytes[..] {
            cells.extend([
                ("Ratio", times(ours / lmdb)),
                ("Target", format!("≤ {BYTES_LIMIT}×")),
                ("Result", verdict(ours <= BYTES_LIMIT * lmdb)),
            ]);
        }
        report.table("KiB read a seek").row(label, cells);
    }
    Ok(())
}

/// Sets `work` on evicted files, which returns its own time, beside a plain read of them.
/// The same work on cached files shows how much of that is the CPU's.
fn whole_files(
    config: &Config,
    report: &mut Report,
    label: &str,
    original: &Path,
    work: &dyn Fn(&Path) -> Result<f64>,
) -> Result<()> {
    let mut passes = Vec::new();
    for _ in 0..config.rounds.min(MOST_PASSES) {
        // Copies, because a merge consumes its files.
        let evicted_copy = || {
            let copy = disk::copy(config, original)?;
            disk::evict(copy.path()).map(|()| copy)
        };
        let evicted = work(evicted_copy()?.path())?;
        let copy = evicted_copy()?;
        let ((), plain) = timed(|| disk::read_through(copy.path()))?;
        passes.push([evicted, plain, work(copy.path())?]);
    }
    let [evicted, plain, cached] = [0, 1, 2].map(|at| median(passes.iter().map(|pass| pass[at])));
    let columns = [("Evicted", evicted), ("Plain read", plain), ("Cached", cached)];
    let mut cells = Vec::from(columns.map(|(name, nanos)| (name.to_owned(), duration(nanos))));
    cells.extend([
        ("Of the disk's speed".into(), times(plain / evicted)),
        ("Target".into(), format!("{TARGET}×")),
        ("Result".into(), verdict(plain / evicted >= TARGET)),
    ]);
    report.table("Whole files").row(label, cells);
    Ok(())
}
