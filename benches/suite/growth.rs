//! Costs that must not grow much with the index: the bytes written, and merging many segments.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use fusion_index::{IndexReader, Key, Options, SecondaryIndex, Segment, SegmentBuilder};
use rig::config::Config;
use rig::data::{self, Row, random_row};
use rig::disk;
use rig::key::BenchKey;
use rig::peers::{self, Peer};
use rig::race::{agree, quantile, settle, timed};
use rig::report::{Report, count, duration, figure, times, verdict};
use rig::store::{Query, Store, absorb};
use rig::who::{OURS, Role};

use crate::ours::{self, Index, Ours, feed};
use crate::tally::Tally;

const WRITTEN: &str = "bytes written";
/// How many times its final size an index may write.
const WRITTEN_LIMIT: f64 = 12.0;
/// How much the deletions of an update may grow, over sixteen times the entries, and still count as flat.
const FLAT: f64 = 1.5;
const MOST_MERGES: u32 = 3;

pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    if disk::is_counted() {
        written(config, &mut report)?;
        overwrites(config, &mut report)?;
    } else {
        report.note("Bytes are skipped: they need Linux's count of what a process writes.");
    }
    merges(config, &mut report)?;
    Ok(report)
}

/// The cells that set a figure against that of the first row of its table.
fn growth(ratio: f64, limit: f64) -> [(&'static str, String); 3] {
    [
        ("Growth", times(ratio)),
        ("Target", format!("≤ {limit}×")),
        ("Result", verdict(ratio <= limit)),
    ]
}

/// Fills each store that merges with batches in random order, and waits for its merges.
fn written(config: &Config, report: &mut Report) -> Result<()> {
    if !config.wants_row(WRITTEN) {
        return Ok(());
    }
    let entries = config.entries * 3;
    // Flushes that end during a background merge are merged together. A writer that waits for merges saves nothing so.
    let waiting = Options::default().background_merges(false);
    let mut contenders = vec![
        ours::create(config, OURS, Options::default(), |_| Ok(()))?,
        ours::create(config, "no background merges", waiting, |_| Ok(()))?,
    ];
    contenders.extend(peers::load(&[Peer::Fjall], config, &[])?);
    let mut contents = Vec::new();
    for contender in &contenders {
        let before = disk::bytes_written()?;
        feed(&*contender.store, (0..entries).map(random_row))?;
        contender.store.sync()?;
        contender.settle();
        let written = (disk::bytes_written()? - before) as f64;
        let size = contender.disk_bytes()?.context("the store has no files")? as f64;
        contents.push((&contender.who, contender.store.read(&[Query::Scan(0, usize::MAX)])?));

        let mut cells = vec![
            ("Written an entry", figure(written / entries as f64)),
            ("Kept an entry", figure(size / entries as f64)),
            ("Ratio", times(written / size)),
        ];
        if contender.who.role == Role::Ours {
            let met = written < WRITTEN_LIMIT * size;
            cells.extend([("Target", format!("< {WRITTEN_LIMIT}×")), ("Result", verdict(met))]);
        }
        let title = format!("Bytes written, {} entries", count(entries));
        report.table(&title).row(contender.who.label(), cells);
    }
    ours::note_shapes(report, "After the batches", &contenders);
    agree(contents)
}

fn overwrites(config: &Config, report: &mut Report) -> Result<()> {
    let mut first = None;
    for (size, tenths) in [("small", 4), ("medium", 16), ("large", 64)] {
        let entries = config.entries / 10 * tenths;
        let label = format!("overwrite, {size}, {} entries", count(entries));
        if !config.wants_row(&label) {
            continue;
        }
        let [deletions, all] = overwrite_a_tenth(config, entries)?;
        let mut cells = vec![("All files", figure(all)), ("Deletions files", figure(deletions))];
        cells.extend(first.into_iter().flat_map(|first| growth(deletions / first, FLAT)));
        first.get_or_insert(deletions);
        report.table("Bytes written an update").row(label, cells);
    }
    Ok(())
}

/// The bytes that an update writes to deletions files, and to all files.
fn overwrite_a_tenth(config: &Config, entries: u64) -> Result<[f64; 2]> {
    let (folder, tally) = (config.folder()?, Arc::new(Tally::default()));
    let ours = Ours(Index::open(folder.path(), Options::default().file_system(tally.clone()))?);
    ours.load(&mut (0..entries).map(random_row))?;

    // The keys are random, so every tenth id is a random tenth of the positions.
    let updated = |id: u64| {
        let row = random_row(id);
        Row { value: row.value + i64::from(id.is_multiple_of(10)), ..row }
    };
    let before = [tally.deletions_bytes(), disk::bytes_written()?];
    feed(&ours, (0..entries).step_by(10).map(updated))?;
    ours.sync()?;
    settle(|| ours.is_busy());
    let bytes = [tally.deletions_bytes() - before[0], disk::bytes_written()? - before[1]];
    ensure!(bytes[0] > 0, "no deletions file was written");

    let mut seen = 0;
    for entry in ours.0.snapshot().range(&0..)? {
        let entry = entry?;
        let row = Row { key: entry.key, id: entry.id, value: entry.value };
        ensure!(row == updated(row.id), "id {} is wrong after the updates", row.id);
        seen += 1;
    }
    ensure!(seen == entries, "{seen} of {entries} entries are left after the updates");
    Ok(bytes.map(|bytes| bytes as f64 / entries.div_ceil(10) as f64))
}

/// Merges the same entries from ever more segments, in memory. The time may grow as the logarithm of their number.
fn merges(config: &Config, report: &mut Report) -> Result<()> {
    let label = |ways: u64| format!("merge {ways} segments");
    let wanted = [2, 64, 512].into_iter().filter(|&ways| config.wants_row(&label(ways)));
    let mut first = None;
    for ways in wanted {
        let mut rows = data::urls(config.entries / 20);
        rows.sort_unstable();
        let nanos = merge(config, &rows, ways)? / rows.len() as f64;
        let mut cells = vec![(OURS, duration(nanos))];
        if let Some((first_ways, first_nanos)) = first {
            let limit = f64::from(ways.ilog2()) / f64::from(u64::ilog2(first_ways));
            cells.extend(growth(nanos / first_nanos, limit));
        }
        first.get_or_insert((ways, nanos));
        let title = format!("Time an entry, {} URLs", count(rows.len() as u64));
        report.table(&title).row(label(ways), cells);
    }
    // Words have a merge of their own.
    for ways in [2, 5] {
        let label = format!("merge {ways} segments of words");
        if config.wants_row(&label) {
            let mut rows = Vec::from_iter((0..config.entries / 20).map(random_row));
            rows.sort_unstable();
            let nanos = merge(config, &rows, ways)? / rows.len() as f64;
            let title = format!("Time an entry, {} random keys", count(rows.len() as u64));
            report.table(&title).row(label, vec![(OURS, duration(nanos))]);
        }
    }
    Ok(())
}

/// The median time to merge `sorted`, dealt by id into `ways` segments that all span the keys.
fn merge<K: Key + BenchKey + Default>(
    config: &Config,
    sorted: &[Row<K>],
    ways: u64,
) -> Result<f64> {
    let mut builders: Vec<_> = (0..ways).map(|_| SegmentBuilder::new(Vec::new())).collect();
    for row in sorted {
        builders[(row.id % ways) as usize].push(&row.key, &row.id, &row.value)?;
    }
    let mut segments = Vec::new();
    for builder in builders {
        let segment = Segment::<K, u64, i64>::from_bytes(builder.finish()?)?;
        segment.verify()?;
        segments.push(segment);
    }
    let expected = sorted.iter().fold(0, |sum, row| absorb(sum, (row.id, row.value)));
    let mut samples = Vec::new();
    for _ in 0..config.rounds.min(MOST_MERGES) {
        let (bytes, nanos) = timed(|| Ok(Segment::merge(&segments, Vec::new())?))?;
        let merged = Segment::<K, u64, i64>::from_bytes(bytes)?.snapshot();
        let digest = ours::answer(&merged, &Query::Scan(K::default(), usize::MAX))?;
        ensure!(digest == expected, "a merge of {ways} segments gave the wrong entries");
        samples.push(nanos);
    }
    Ok(quantile(&mut samples, 0.5))
}
