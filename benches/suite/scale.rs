//! Ten times the entries: the heap that loading takes, the time to open, and what becomes of a seek.

use anyhow::{Result, ensure};
use fusion_index::{Options, SecondaryIndex};
use rig::config::Config;
use rig::data::{random_row, sorted_rows};
use rig::heap::peak_during;
use rig::peers;
use rig::race::{fresh_rng, quantile, race, timed};
use rig::report::{Report, count, duration, figure, times, verdict};
use rig::store::{Contender, Query, single, warm};
use rig::who::{OURS, Role};

use crate::ours::{self, Index, Ours};

const HEAP_LIMIT_MIB: f64 = 512.0;
const OPEN_LIMIT_MS: f64 = 50.0;

pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    let (few, many) = (config.entries, config.entries * 10);
    let large = load_and_open(config, &mut report, many)?;
    if !config.wants_row("seek") {
        return Ok(report);
    }

    let small = ours::create(config, OURS, Options::default(), |ours| {
        ours.load(&mut (0..few).map(random_row))
    })?;
    let pairs =
        [[small, peers::array(&sorted_rows(few))?], [large, peers::array(&sorted_rows(many))?]];
    let mut lanes = Vec::new();
    for (group, pair) in pairs.iter().enumerate() {
        warm(pair)?;
        lanes.extend(pair.iter().map(|contender| contender.lane().in_group(group)));
    }
    // Absent keys, since those present in both sets would reach only a tenth of the larger.
    let timings = race(config, &lanes, &|rng| Query::Seek(rng.u64(..)))?;
    let slowdown = |at: usize| timings[at + 2].nanos / timings[at].nanos;
    for at in 0..2 {
        let mut cells = vec![
            (count(few), duration(timings[at].nanos)),
            (count(many), duration(timings[at + 2].nanos)),
            ("Slowdown".into(), times(slowdown(at))),
        ];
        if timings[at].who.role == Role::Ours {
            let target = format!("≤ {}", times(slowdown(1)));
            cells.extend([
                ("Target".into(), target),
                ("Result".into(), verdict(slowdown(0) <= slowdown(1))),
            ]);
        }
        report.table("Seek").row(timings[at].who.label(), cells);
    }
    Ok(report)
}

fn load_and_open(config: &Config, report: &mut Report, entries: u64) -> Result<Contender> {
    let folder = config.folder()?;
    let open = || Index::open(folder.path(), Options::default());
    let (loaded, heap) = peak_during(|| {
        timed(|| {
            let ours = Ours(open()?);
            ours.load(&mut (0..entries).map(random_row))?;
            Ok(ours.0.close()?)
        })
    });
    let (loading, heap) = (loaded?.1, heap as f64 / f64::from(1 << 20));

    let mut rng = fresh_rng();
    let mut openings = Vec::new();
    for _ in 0..config.rounds {
        let row = random_row(rng.u64(..entries));
        let ((index, digest), nanos) = timed(|| {
            let index = open()?;
            let digest = ours::answer(&index.snapshot(), &Query::Seek(row.key))?;
            Ok((index, digest))
        })?;
        ensure!(
            digest == single(Some((row.id, row.value))),
            "the reopened index missed id {}",
            row.id
        );
        index.close()?;
        openings.push(nanos);
    }
    let opening = quantile(&mut openings, 0.5);

    let limited = |measured: String, target: String, met| {
        [(OURS, measured), ("Target", target), ("Result", verdict(met))]
    };
    let table = report.table(&format!("{} unsorted entries", count(entries)));
    table.row("time to load and compact", [(OURS, duration(loading))]);
    let mebibytes = format!("{} MiB", figure(heap));
    table.row(
        "peak heap meanwhile",
        limited(mebibytes, format!("< {HEAP_LIMIT_MIB} MiB"), heap < HEAP_LIMIT_MIB),
    );
    let in_time = opening < OPEN_LIMIT_MS * 1e6;
    table.row(
        "open and seek once",
        limited(duration(opening), format!("< {OPEN_LIMIT_MS} ms"), in_time),
    );

    let index = open()?;
    index.verify()?;
    Ok(Contender {
        who: Role::Ours.named(OURS),
        store: Box::new(Ours(index)),
        folder: Some(folder),
    })
}
