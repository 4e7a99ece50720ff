//! Filters over several indexes, first pages, facets and sums, beside SQLite and tantivy.

mod ours;

use std::path::Path;

use anyhow::{Context, Result};
use fastrand::Rng;
use rig::config::Config;
use rig::flights::questions::{Question, ROWS, Row, Wanted};
use rig::flights::sqlite::Sqlite;
use rig::flights::tantivy::Tantivy;
use rig::flights::{Engine, Flights};
use rig::race::{Lane, race, timed};
use rig::report::{Report, count, duration, times, verdict};
use rig::who::{OURS, Role, Timing, time_of};

use ours::Ours;

const SQLITE: &str = "SQLite";
const TANTIVY: &str = "tantivy";
const IDEAL: &str = "SQLite, ideal index";

/// The speed-ups wanted: over SQLite in the mean and in each row, and over tantivy in counting.
const MEAN_TARGET: f64 = 20.0;
const ROW_TARGET: f64 = 0.5;
const COUNTING_TARGET: f64 = 2.0;

/// The changes are made in this many commits.
const COMMITS: usize = 30;

struct Entrant {
    name: &'static str,
    role: Role,
    /// What `--peers` calls it.
    peer: Option<&'static str>,
    load: fn(&Path, &Flights) -> Result<()>,
    open: fn(&Path) -> Result<Box<dyn Engine>>,
}

const ENTRANTS: [Entrant; 4] = [
    Entrant {
        name: OURS,
        role: Role::Ours,
        peer: None,
        load: Ours::load,
        open: |dir| Ok(Box::new(Ours::open(dir)?)),
    },
    Entrant {
        name: SQLITE,
        role: Role::Peer,
        peer: Some("sqlite"),
        load: |dir, flights| Sqlite::load(dir, flights, false),
        open: |dir| Ok(Box::new(Sqlite::open(dir, false)?)),
    },
    Entrant {
        name: TANTIVY,
        role: Role::Peer,
        peer: Some("tantivy"),
        load: Tantivy::load,
        open: |dir| Ok(Box::new(Tantivy::open(dir)?)),
    },
    Entrant {
        name: IDEAL,
        role: Role::Reference,
        peer: Some("sqlite"),
        load: |dir, flights| Sqlite::load(dir, flights, true),
        open: |dir| Ok(Box::new(Sqlite::open(dir, true)?)),
    },
];

/// The targets are for a `scale` of 1, which is the real file three times.
pub fn run(config: &Config, scale: u64) -> Result<Report> {
    let mut report = Report::default();
    let Some(data) = &config.data else {
        report.skip("all rows");
        return Ok(report);
    };
    let flights = Flights::read(data, (3 * scale * config.entries / 10_000_000).max(1))?;
    let (changes, mut engines) = (flights.changes(), Vec::new());
    for entrant in ENTRANTS.iter().filter(|e| e.peer.is_none_or(|peer| config.wants_peer(peer))) {
        let name = format!("flights x{}, {}", flights.copies, entrant.name);
        let folder =
            config.loaded(&name, |dir| (entrant.load)(dir, &flights)).context(entrant.name)?;
        let mut engine = (entrant.open)(folder.path())?;
        changes
            .chunks(changes.len().div_ceil(COMMITS))
            .try_for_each(|commit| engine.write(commit))?;
        engine.settle()?;
        engines.push((entrant, engine, folder));
    }

    let title = format!("{} flights", count(flights.ids().end));
    let mut over_sqlite = Vec::new();
    for row in ROWS.iter().filter(|row| config.wants_row(row.label)) {
        let rng = &mut Rng::with_seed(1);
        let trial = Vec::from_iter((0..6).map(|_| (row.draw)(&flights, rng)));
        let mut lanes = Vec::new();
        for (entrant, engine, _) in &engines {
            if entrant.name != IDEAL || !row.ideal.is_empty() {
                let form = fastest_form(&**engine, &trial).context(entrant.name)?;
                if !form.is_empty() {
                    eprintln!("{}, {}: {form}", row.label, entrant.name);
                }
                lanes.push(Lane::new(entrant.role.named(entrant.name), move |questions| {
                    engine.answer(questions, &form)
                }));
            }
        }
        let timings = race(config, &lanes, &|rng| (row.draw)(&flights, rng)).context(row.label)?;
        let mut cells = Vec::from_iter(timings.iter().map(|t| (t.who.label(), duration(t.nanos))));
        cells.extend(ratios(row, &trial[0], &timings, scale == 1));
        for peer in [SQLITE, TANTIVY] {
            if let Some(ratio) = speedup(&timings, peer) {
                report.chart(&format!("{}, over {peer}", row.label), ratio);
            }
        }
        report
            .table(if row.has_target { &title } else { "More rows, outside the mean" })
            .row(row.label, cells);
        over_sqlite.extend(speedup(&timings, SQLITE).filter(|_| row.has_target));
    }

    if !over_sqlite.is_empty() {
        let mean = (over_sqlite.iter().map(|ratio| ratio.ln()).sum::<f64>()
            / over_sqlite.len() as f64)
            .exp();
        let mut cells = vec![(format!("Over {SQLITE}"), times(mean))];
        cells.extend((scale == 1).then(|| ("Result".into(), verdict(mean >= MEAN_TARGET))));
        report.table(&title).row("geometric mean", cells);
    }
    if scale == 1 {
        report.note(format!(
            "Targets: {MEAN_TARGET}× SQLite in the mean and {ROW_TARGET}× in each row, and {COUNTING_TARGET}× tantivy in counts and facets."
        ));
    }
    Ok(report)
}

/// The form in which `engine` answers `trial` soonest. It stops trying one that has lost already.
fn fastest_form(engine: &dyn Engine, trial: &[Question]) -> Result<String> {
    let (mut best, mut least) = (String::new(), f64::INFINITY);
    for form in engine.forms(&trial[0]) {
        // Once untimed, to prepare the statement and warm the caches.
        engine.answer(&trial[..1], &form)?;
        let mut nanos = 0.0;
        for question in trial.chunks(1) {
            if nanos < least {
                nanos += timed(|| engine.answer(question, &form))?.1;
            }
        }
        if nanos < least {
            (best, least) = (form, nanos);
        }
    }
    Ok(best)
}

fn speedup(timings: &[Timing], peer: &str) -> Option<f64> {
    Some(time_of(timings, peer)? / time_of(timings, OURS)?)
}

/// The cells with a row's speed-ups, and with their verdict if both are there to be `judged`.
fn ratios(
    row: &Row,
    question: &Question,
    timings: &[Timing],
    judged: bool,
) -> Vec<(String, String)> {
    let ratios = [SQLITE, TANTIVY].map(|peer| (peer, speedup(timings, peer)));
    let cell = |(peer, ratio): (&str, Option<f64>)| Some((format!("Over {peer}"), times(ratio?)));
    let mut cells = Vec::from_iter(ratios.into_iter().filter_map(cell));
    if let ([(_, Some(sqlite)), (_, Some(tantivy))], true) = (ratios, judged && row.has_target) {
        let counts = matches!(question.wanted, Wanted::Count | Wanted::Destinations);
        let is_met = sqlite >= ROW_TARGET && (!counts || tantivy >= COUNTING_TARGET);
        cells.push(("Result".into(), verdict(is_met)));
    }
    cells
}
