//! Whether deletions slow reads, and whether taking the minimum again and again stays cheap.

use anyhow::{Context, Result, ensure};
use fusion_index::{IndexReader, Options, SecondaryIndex};
use rig::config::Config;
use rig::data::{Row, VALUE_LIMIT, random_key, sorted_rows};
use rig::race::{race, timed};
use rig::report::{Report, count, duration, times, verdict};
use rig::store::{Change, Query, Store, warm};

use crate::index::{Draw, RARE, over_a_percent};
use crate::ours::{self, BATCH, Index, Ours};

/// Entries with a key below this are deleted: the first 3%.
const FIRST_KEY: u64 = u64::MAX / 100 * 3;
/// So are those with a value below this: the smallest 1%.
const LEAST_VALUE: i64 = VALUE_LIMIT / 100;
const LIMIT: f64 = 3.0;

fn slowdown(names: [&'static str; 2], before: f64, after: f64) -> [(&'static str, String); 5] {
    [
        (names[0], duration(before)),
        (names[1], duration(after)),
        ("Slowdown", times(after / before)),
        ("Target", format!("≤ {LIMIT}×")),
        ("Result", verdict(after / before <= LIMIT)),
    ]
}

pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    let mut rows = sorted_rows(config.entries);
    reads(config, &mut report, &rows)?;
    queue(config, &mut report, "first key", &mut rows, false)?;
    queue(config, &mut report, "smallest value", &mut rows, true)?;
    Ok(report)
}

/// Sets an index after deletions beside a clean one that holds only the survivors.
fn reads(config: &Config, report: &mut Report, rows: &[Row]) -> Result<()> {
    let queries: [(&str, Draw); 6] = [
        ("seek", &|rng| Query::Seek(random_key(rng, config.entries))),
        ("seek into the deleted keys", &|rng| Query::Seek(rng.u64(..FIRST_KEY))),
        ("scan 100", &|rng| Query::Scan(rng.u64(..), 100)),
        ("min_value over 1%", &|rng| over_a_percent(rng, Query::Min)),
        ("next_below, 1 in 10,000", &|rng| Query::Below(rng.u64(..), LEAST_VALUE + RARE)),
        ("next_below, only deleted entries match", &|rng| Query::Below(rng.u64(..), LEAST_VALUE)),
    ];
    let queries: Vec<_> = queries.into_iter().filter(|query| config.wants_row(query.0)).collect();
    if queries.is_empty() {
        return Ok(());
    }
    let survives = |row: &Row| row.key >= FIRST_KEY && row.value >= LEAST_VALUE;
    let delete = |ours: &Ours| {
        ours.load(&mut rows.iter().copied())?;
        let doomed: Vec<_> = rows
            .iter()
            .filter(|row| !survives(row))
            .map(|row| Change::Remove(row.key, row.id))
            .collect();
        doomed.chunks(BATCH).try_for_each(|batch| ours.write(batch))
    };
    let contenders = [
        ours::create(config, "clean", Options::default(), |ours| {
            ours.load(&mut rows.iter().copied().filter(survives))
        })?,
        ours::create(config, "after deletions", Options::default(), delete)?,
    ];
    warm(&contenders)?;
    let lanes = [contenders[0].lane(), contenders[1].lane()];
    for (label, draw) in queries {
        let timings = race(config, &lanes, draw)?;
        report
            .table("Query")
            .row(label, slowdown(["Clean", "After deletions"], timings[0].nanos, timings[1].nanos));
    }
    ours::note_shapes(report, "Random keys", &contenders);
    Ok(())
}

/// Takes and deletes the minimum of a hundredth of the entries. If each step had to pass over the earlier deletions,
/// the last tenth of the steps would take 19 times as long as the first.
fn queue(
    config: &Config,
    report: &mut Report,
    label: &str,
    rows: &mut [Row],
    by_value: bool,
) -> Result<()> {
    if !config.wants_row(label) {
        return Ok(());
    }
    let folder = config.folder()?;
    let ours = Ours(Index::open(folder.path(), Options::default())?);
    ours.load(&mut rows.iter().copied())?;
    ours.0.verify()?;

    let steps = rows.len() / 1000 * 10;
    let order = |row: &Row| (if by_value { row.value } else { 0 }, row.key);
    let expected = rows.select_nth_unstable_by_key(steps, order).0;
    expected.sort_unstable_by_key(order);
    let take = |row: &Row| {
        let snapshot = ours.0.snapshot();
        let least = if by_value { snapshot.min_value(..)? } else { snapshot.successor(&0)? };
        let least = least.context("the queue ran dry")?;
        ensure!(least.id == row.id, "the queue gave id {} where {} was due", least.id, row.id);
        Ok(ours.0.remove(&least.key, &least.id)?)
    };
    let mean =
        |tenth: &[Row]| Ok(timed(|| tenth.iter().try_for_each(take))?.1 / tenth.len() as f64);
    let tenths = expected.chunks(steps / 10).map(mean).collect::<Result<Vec<f64>>>()?;
    let title = format!("Take and delete, {} times", count(steps as u64));
    report.table(&title).row(label, slowdown(["First tenth", "Last tenth"], tenths[0], tenths[9]));
    Ok(())
}
