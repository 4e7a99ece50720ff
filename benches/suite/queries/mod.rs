//! Filters over several indexes, first pages, facets and sums, beside SQLite and tantivy.

pub mod ids;
mod ours;

use std::path::Path;

use anyhow::{Context, Result};
use fastrand::Rng;
use fusion_index::Kernel;
use rig::config::Config;
use rig::disk::TempDir;
use rig::flights::questions::{Question, ROWS, Row, Wanted};
use rig::flights::roaring::Roaring;
use rig::flights::sqlite::Sqlite;
use rig::flights::tantivy::Tantivy;
use rig::flights::{Engine, Flights, Ids};
use rig::race::{Lane, race, timed};
use rig::report::{Report, duration, mean, times, verdict};
use rig::who::{OURS, Role, Timing, time_of};

const SQLITE: &str = "SQLite";
const TANTIVY: &str = "tantivy";
const ROARING: &str = "Roaring";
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
    open: fn(&Path, &Flights, Kernel) -> Result<Box<dyn Engine>>,
}

const ENTRANTS: [Entrant; 5] = [
    Entrant { name: OURS, role: Role::Ours, peer: None, load: ours::load, open: ours::open },
    Entrant {
        name: SQLITE,
        role: Role::Peer,
        peer: Some("sqlite"),
        load: |dir, flights| Sqlite::load(dir, flights, false),
        open: |dir, flights, _| Ok(Box::new(Sqlite::open(dir, flights, false)?)),
    },
    Entrant {
        name: TANTIVY,
        role: Role::Peer,
        peer: Some("tantivy"),
        load: Tantivy::load,
        open: |dir, flights, _| Ok(Box::new(Tantivy::open(dir, flights.ids)?)),
    },
    Entrant {
        name: ROARING,
        role: Role::Peer,
        peer: Some("roaring"),
        load: Roaring::load,
        open: |dir, flights, _| Ok(Box::new(Roaring::open(dir, flights.ids)?)),
    },
    Entrant {
        name: IDEAL,
        role: Role::Reference,
        peer: Some("sqlite"),
        load: |dir, flights| Sqlite::load(dir, flights, true),
        open: |dir, flights, _| Ok(Box::new(Sqlite::open(dir, flights, true)?)),
    },
];

/// An entrant with the flights, after the changes.
struct Loaded {
    entrant: &'static Entrant,
    /// `None` only while it is opened again.
    engine: Option<Box<dyn Engine>>,
    folder: TempDir,
    /// `None` if `--keep` had the load.
    load_nanos: Option<f64>,
    update_nanos: f64,
}

impl Loaded {
    fn new(config: &Config, entrant: &'static Entrant, flights: &Flights) -> Result<Self> {
        let name = format!("{}, {}, {}", flights.title(), flights.ids.name(), entrant.name);
        let mut load_nanos = None;
        let folder = config.loaded(&name, |dir| {
            timed(|| (entrant.load)(dir, flights)).map(|((), nanos)| load_nanos = Some(nanos))
        })?;
        let (mut engine, changes) =
            ((entrant.open)(folder.path(), flights, Kernel::detect())?, flights.changes());
        let mut commits = changes.chunks(changes.len().div_ceil(COMMITS));
        let ((), update_nanos) = timed(|| {
            commits.try_for_each(|commit| engine.write(commit))?;
            engine.settle()
        })?;
        Ok(Self { entrant, engine: Some(engine), folder, load_nanos, update_nanos })
    }

    fn engine(&self) -> Result<&dyn Engine> {
        self.engine.as_deref().context("it is closed")
    }

    fn engine_mut(&mut self) -> Result<&mut Box<dyn Engine>> {
        self.engine.as_mut().context("it is closed")
    }

    fn reopen(&mut self, flights: &Flights, kernel: Kernel) -> Result<()> {
        self.engine.take().map(Engine::close).transpose()?;
        self.engine = Some((self.entrant.open)(self.folder.path(), flights, kernel)?);
        Ok(())
    }
}

/// A `scale` of 1 is the real file three times. `None` without that file.
fn flights(config: &Config, scale: u64, ids: Ids) -> Result<Option<Flights>> {
    config.data.as_ref().map(|data| Flights::read(data, copies(config, scale), ids)).transpose()
}

fn copies(config: &Config, scale: u64) -> u64 {
    (3 * scale * config.entries / 10_000_000).max(1)
}

/// The entrants whose names `takes_part` accepts, ours first.
fn load(config: &Config, flights: &Flights, takes_part: fn(&str) -> bool) -> Result<Vec<Loaded>> {
    let is_wanted =
        |e: &&Entrant| takes_part(e.name) && e.peer.is_none_or(|p| config.wants_peer(p));
    let load =
        |entrant: &'static Entrant| Loaded::new(config, entrant, flights).context(entrant.name);
    ENTRANTS.iter().filter(is_wanted).map(load).collect()
}

/// Races the engines on a row, each in its fastest form. Returns those forms too.
fn warm(
    config: &Config,
    loaded: &[Loaded],
    flights: &Flights,
    row: &Row,
) -> Result<(Vec<String>, Vec<Timing>)> {
    let rng = &mut Rng::with_seed(1);
    let trial = Vec::from_iter((0..6).map(|_| (row.draw)(flights, rng)));
    let (mut forms, mut lanes) = (Vec::new(), Vec::new());
    for one in loaded.iter().filter(|one| one.entrant.name != IDEAL || !row.ideal.is_empty()) {
        let (&Entrant { name, role, .. }, engine) = (one.entrant, one.engine()?);
        let form = fastest_form(engine, &trial).context(name)?;
        if !form.is_empty() {
            eprintln!("{}, {name}: {form}", row.label);
        }
        forms.push(form.clone());
        lanes.push(Lane::new(role.named(name), move |questions| engine.answer(questions, &form)));
    }
    Ok((forms, race(config, &lanes, &|rng| (row.draw)(flights, rng))?))
}

/// The targets are for a `scale` of 1.
pub fn run(config: &Config, scale: u64) -> Result<Report> {
    let mut report = Report::default();
    let Some(flights) = flights(config, scale, Ids::Counting)? else {
        report.skip("all rows");
        return Ok(report);
    };
    // On the larger table, the ideal indexes take longer to load than all the others together.
    let loaded = match scale {
        1 => load(config, &flights, |name| name != ROARING)?,
        _ => load(config, &flights, |name| name != ROARING && name != IDEAL)?,
    };

    let title = flights.title();
    let mut over_sqlite = Vec::new();
    for row in ROWS.iter().filter(|row| config.wants_row(row.label)) {
        let (_, timings) = warm(config, &loaded, &flights, row).context(row.label)?;
        let question = (row.draw)(&flights, &mut Rng::with_seed(1));
        let mut cells = Vec::from_iter(timings.iter().map(|t| (t.who.label(), duration(t.nanos))));
        cells.extend(ratios(&question, &timings, scale == 1));
        for peer in [SQLITE, TANTIVY] {
            if let Some(ratio) = speedup(&timings, peer) {
                report.chart(&format!("{}, over {peer}", row.label), ratio);
            }
        }
        report.table(&title).row(row.label, cells);
        over_sqlite.extend(speedup(&timings, SQLITE));
    }

    if !over_sqlite.is_empty() {
        let mean = mean(&over_sqlite);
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
fn ratios(question: &Question, timings: &[Timing], judged: bool) -> Vec<(String, String)> {
    let ratios = [SQLITE, TANTIVY].map(|peer| (peer, speedup(timings, peer)));
    let cell = |(peer, ratio): (&str, Option<f64>)| Some((format!("Over {peer}"), times(ratio?)));
    let mut cells = Vec::from_iter(ratios.into_iter().filter_map(cell));
    if let ([(_, Some(sqlite)), (_, Some(tantivy))], true) = (ratios, judged) {
        let counts = matches!(question.wanted, Wanted::Count | Wanted::Destinations);
        let is_met = sqlite >= ROW_TARGET && (!counts || tantivy >= COUNTING_TARGET);
        cells.push(("Result".into(), verdict(is_met)));
    }
    cells
}
