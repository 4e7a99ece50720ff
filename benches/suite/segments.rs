//! An engine's own segments: the same trades cut by time into ever more of them, and changes to those.

use std::hint::black_box;
use std::ops::Range;
use std::path::Path;

use anyhow::{Result, ensure};
use fastrand::Rng;
use fusion_index::{Cursor, Entry, IndexReader, Segment, SegmentBuilder, SegmentSet, Snapshot};
use rig::config::Config;
use rig::data::{Row, random_row};
use rig::disk;
use rig::peers::Fjall;
use rig::race::{Lane, quantile, race, timed};
use rig::report::{Report, count, duration, figure, times};
use rig::store::{checksum, single};
use rig::who::{OURS, Role, time_of};

type Trades = Segment<u64, u64, i64>;
type All = Snapshot<u64, u64, i64>;

const ONE: &str = "one segment";
const BY_HAND: &str = "segment chosen by hand";
/// The mean time between trades.
const GAP: u64 = 1000;

pub fn run(config: &Config) -> Result<Report> {
    let rows = Vec::from_iter((0..config.entries / 5).map(trade));
    let (mut report, whole) = (Report::default(), segment(&rows)?);
    for parts in [1, 64, 1000] {
        queries(config, &rows, &whole, parts, &mut report)?;
    }
    let rows = Vec::from_iter((0..config.entries / 5 * 2).map(trade));
    for parts in [1, 1000] {
        changes(config, &rows, parts, &mut report)?;
    }
    masks(config, &rows, &mut report)?;
    if disk::is_counted() && config.wants_row("cold") {
        cold(config, &rows, &mut report)?;
    }
    Ok(report)
}

fn trade(id: u64) -> Row {
    let row = random_row(id);
    Row { key: id * GAP + row.key % GAP, ..row }
}

fn bytes(rows: &[Row]) -> Result<Vec<u8>> {
    let mut builder = SegmentBuilder::new(Vec::new());
    rows.iter().try_for_each(|row| builder.push(&row.key, &row.id, &row.value))?;
    Ok(builder.finish()?)
}

fn segment(rows: &[Row]) -> Result<Trades> {
    let segment = Segment::from_bytes(bytes(rows)?)?;
    segment.verify()?;
    Ok(segment)
}

fn digest(entry: Option<Entry<u64, u64, i64>>) -> u64 {
    single(entry.map(|entry| (entry.id, entry.value)))
}

fn queries(
    config: &Config,
    rows: &[Row],
    whole: &Trades,
    parts: usize,
    report: &mut Report,
) -> Result<()> {
    let runs = Vec::from_iter(rows.chunks(rows.len().div_ceil(parts)));
    let segments = runs.iter().map(|rows| segment(rows)).collect::<Result<Vec<_>>>()?;
    let (many, one) = (Snapshot::from_segments(&segments)?, whole.snapshot());
    let firsts = Vec::from_iter(runs.iter().map(|rows| rows[0].key));
    let folder = config.folder()?;
    let fjall = config.wants_peer("fjall").then(|| Fjall::load_runs(folder.path(), &runs));
    let fjall = fjall.transpose()?;

    type Ask = fn(&All, &Range<u64>) -> Result<u64>;
    let questions: [(&str, Ask); 5] = [
        ("predecessor", |all, keys| Ok(digest(all.predecessor(&keys.start)?))),
        ("seek, then next_smaller", |all, keys| {
            let mut cursor = all.cursor(..)?;
            cursor.seek(&keys.start)?;
            Ok(digest(cursor.next_smaller()?))
        }),
        ("nth", |all, keys| Ok(digest(all.nth(keys.start / GAP)?))),
        ("count", |all, keys| Ok(all.count(keys.clone())?)),
        ("sum", |all, keys| Ok(all.sum(keys.clone())? as u64)),
    ];
    for (number, (name, ask)) in questions.into_iter().enumerate() {
        let label = format!("{name}, {}", count(parts as u64));
        if !config.wants_row(&label) {
            continue;
        }
        let mut lanes = Vec::new();
        for (who, all) in [(Role::Ours.named(OURS), &many), (Role::Reference.named(ONE), &one)] {
            lanes.push(Lane::new(who, move |asked| checksum(asked, |keys| ask(all, keys))));
        }
        if number == 0 {
            lanes.push(Lane::new(Role::Reference.named(BY_HAND), |asked| {
                checksum(asked, |keys: &Range<u64>| {
                    let chosen = firsts.partition_point(|&first| first <= keys.start);
                    Ok(digest(segments[chosen.saturating_sub(1)].predecessor(&keys.start)?))
                })
            }));
        }
        // For the others it would have to scan.
        if let (Some(fjall), 0 | 1) = (&fjall, number) {
            let ask = [Fjall::predecessors, Fjall::next_smaller][number];
            lanes.push(Lane::new(Role::Peer.named("fjall"), move |asked| ask(fjall, asked)));
        }
        let end = rows.len() as u64 * GAP;
        let timings = race(config, &lanes, &|rng| {
            let start = rng.u64(..end);
            start..rng.u64(start..=end)
        })?;
        let mut cells = Vec::from_iter(timings.iter().map(|t| (t.who.label(), duration(t.nanos))));
        for (rival, column) in [(ONE, "To one segment"), (BY_HAND, "To by hand")] {
            let ratio = time_of(&timings, rival).map(|nanos| times(timings[0].nanos / nanos));
            cells.extend(ratio.map(|ratio| (column.to_owned(), ratio)));
        }
        let title = format!("Query and segments, {} entries", count(rows.len() as u64));
        report.table(&title).row(label, cells);
    }
    Ok(())
}

/// The median time of `work`, on a new result of `prepare` in each round.
fn median<T>(
    config: &Config,
    mut prepare: impl FnMut(&mut Rng) -> Result<T>,
    mut work: impl FnMut(&mut T) -> Result<()>,
) -> Result<f64> {
    let (mut rng, mut samples) = (Rng::with_seed(0), Vec::new());
    for _ in 0..config.rounds {
        let mut input = prepare(&mut rng)?;
        samples.push(timed(|| work(&mut input))?.1);
    }
    Ok(quantile(&mut samples, 0.5))
}

/// A hundred trades from all over `rows`, of which half are new and half are corrections.
fn scattered(rows: &[Row], rng: &mut Rng) -> Result<Trades> {
    let pick = |(part, new): (&[Row], u64)| {
        let row = part[rng.usize(..part.len())];
        Row { id: row.id + new % 2, value: -1, ..row }
    };
    segment(&Vec::from_iter(rows.chunks(rows.len() / 100).zip(0..100).map(pick)))
}

fn changes(config: &Config, rows: &[Row], parts: usize, report: &mut Report) -> Result<()> {
    let segments = rows.chunks(rows.len().div_ceil(parts)).map(segment);
    let (segments, mut set) = (segments.collect::<Result<Vec<_>>>()?, SegmentSet::new());
    set.add((1..).zip(segments.iter().cloned()))?;
    let (len, percent) = (rows.len() as u64, rows.len() as u64 / 100);
    let some_percent = |rng: &mut Rng| {
        let first = rng.u64(..len - percent);
        Ok((set.clone(), first * GAP..(first + percent) * GAP))
    };
    let has = |all: All, wanted: u64| {
        ensure!(all.len() == wanted, "{} entries are left, and not {wanted}", all.len());
        Ok(())
    };
    let mut row = |label: &str, measure: &dyn Fn() -> Result<f64>| -> Result<()> {
        let label = format!("{label}, {}", count(parts as u64));
        if config.wants_row(&label) {
            let title = format!("Change and segments, {} entries", count(len));
            report.table(&title).row(label, [(OURS, duration(measure()?))]);
        }
        Ok(())
    };

    row("`from_segments` with 100 more entries", &|| {
        let stack = |new: &mut Trades| Snapshot::from_segments(segments.iter().chain([&*new]));
        median(config, |rng| scattered(rows, rng), |new| has(stack(new)?, len + 50))
    })?;
    row("`add` 100 entries, and a snapshot", &|| {
        let prepare = |rng: &mut Rng| Ok((set.clone(), scattered(rows, rng)?));
        median(config, prepare, |(set, new)| {
            set.add([(0, new.clone())])?;
            has(set.snapshot()?, len + 50)
        })
    })?;
    row("`remove`", &|| {
        let prepare = |rng: &mut Rng| Ok((set.clone(), rows[rng.usize(..rows.len())]));
        median(config, prepare, |(set, row)| {
            ensure!(set.remove(&row.key, &row.id)?, "an entry was missing");
            Ok(())
        })
    })?;
    row("`remove_range` of 1%, and a snapshot", &|| {
        median(config, some_percent, |(set, keys)| {
            set.remove_range(keys.clone())?;
            has(set.snapshot()?, len - percent)
        })
    })?;
    row("compact 1%, and a snapshot", &|| {
        median(config, some_percent, |(set, keys)| {
            let (old, mut bytes) = (set.snapshot()?.slice(keys.clone())?, Vec::new());
            old.write_segment(&mut bytes, u64::MAX)?;
            set.replace(&old, [(0, Segment::from_bytes(bytes)?)])?;
            has(set.snapshot()?, len)
        })
    })
}

fn masks(config: &Config, rows: &[Row], report: &mut Report) -> Result<()> {
    let bare = segment(rows)?;
    for step in [10_000, 100, 10] {
        let label = format!("mask of 1 in {}", count(step as u64));
        if !config.wants_row(&label) {
            continue;
        }
        let pairs = rows.iter().step_by(step).map(|row| (row.key, row.id));
        let (masked, making) = timed(|| Ok(bare.without(pairs)?))?;
        let mask = masked.mask()?;
        let storing = median(config, |_| Ok(()), |()| Ok(black_box(masked.mask()).map(drop)?))?;
        let loading = median(
            config,
            |_| Ok(()),
            |()| {
                ensure!(bare.with_mask(&mask)?.len() == masked.len(), "a mask has changed");
                Ok(())
            },
        )?;
        let cells = [
            ("Bytes", count(mask.len() as u64)),
            ("Store", duration(storing)),
            ("Load", duration(loading)),
            ("Make by `without`", duration(making)),
        ];
        report.table(&format!("Masks, {} entries", count(rows.len() as u64))).row(label, cells);
    }
    Ok(())
}

fn cold(config: &Config, rows: &[Row], report: &mut Report) -> Result<()> {
    let (folder, bytes) = (config.folder()?, bytes(rows)?);
    let (path, new) = (folder.path().join("base"), scattered(rows, &mut Rng::with_seed(0))?);
    std::fs::write(&path, &bytes)?;
    disk::evict(folder.path())?;
    let before = disk::bytes_read()?;
    let stack = |path: &Path| Ok(Snapshot::from_segments([&Segment::open(path)?, &new])?);
    let (_, nanos) = timed(|| stack(&path))?;
    let pages = (disk::bytes_read()? - before) as f64 / 4096.0;
    report.note(format!(
        "With the base cold, opening it and `from_segments` with 100 more entries takes {}, and reads {} of its {} pages.",
        duration(nanos),
        figure(pages),
        count(bytes.len() as u64 / 4096)
    ));
    Ok(())
}
