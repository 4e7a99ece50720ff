//! The same queries for each kind of id, in each state that a program meets: just opened, between small
//! commits, and warm.

use anyhow::{Context, Result};
use fastrand::Rng;
use fusion_index::Kernel;
use rig::config::Config;
use rig::flights::questions::{FOR_EACH_ID, Question, Row};
use rig::flights::{Flights, Ids};
use rig::race::{agree, quantile, timed};
use rig::report::{Report, duration, figure, mean, times};
use rig::who::Timing;

use super::{IDEAL, Loaded, ROARING, SQLITE, TANTIVY, copies, load, speedup, warm};
use crate::ours::kernels;

const STATES: [&str; 3] = ["first query", "between writes", "warm"];
const WARM: usize = 2;

type InEachState = [Vec<Timing>; STATES.len()];

const OVER_SQLITE: &str = "Over SQLite, in the mean and the lowest row";
const OVER_OTHERS: &str = "Over the others, warm";
const WRITING: &str = "Over SQLite in writing";

pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    let Some(data) = &config.data else {
        report.skip("all rows");
        return Ok(report);
    };
    // This puts the summaries above the other tables.
    for title in [OVER_SQLITE, OVER_OTHERS, WRITING] {
        report.table(title);
    }
    for ids in Ids::ALL.into_iter().filter(|ids| config.wants_ids(ids.name())) {
        let flights = Flights::read(data, copies(config, 1), ids)?;
        run_kind(config, &flights, &mut report).context(ids.name())?;
    }
    for ids in Ids::ALL.into_iter().filter(|ids| config.wants_ids(ids.name())) {
        run_kind(config, &Flights::towns(data, 1, ids)?, &mut report).context("towns")?;
    }
    Ok(report)
}

fn run_kind(config: &Config, flights: &Flights, report: &mut Report) -> Result<()> {
    let mut loaded = load(config, flights, |name| name != IDEAL)?;
    let name = format!("{}, {} ids", flights.title(), flights.ids.name());
    report.table(WRITING).row(&name, summarize(&loaded, flights)?);

    // The portable kernel is measured only where there is no other.
    let kernels =
        kernels(config).enumerate().filter(|&(at, kernel)| at == 0 || kernel != Kernel::Portable);
    for (at, kernel) in kernels {
        if kernel != Kernel::detect() {
            loaded[0].reopen(flights, kernel)?;
        }
        let (rows, label) =
            (measure(config, &mut loaded, flights, kernel)?, format!("{name}, {kernel}"));
        let ratios = |state: usize, peer| {
            Vec::from_iter(rows.iter().filter_map(|row| speedup(&row.1[state], peer)))
        };
        let summary = |heading: &str, ratios: Vec<f64>| {
            let lowest = ratios.iter().copied().reduce(f64::min)?;
            Some([
                (heading.to_owned(), times(mean(&ratios))),
                (format!("{heading}, lowest"), times(lowest)),
            ])
        };
        let states =
            STATES.iter().enumerate().filter_map(|(at, state)| summary(state, ratios(at, SQLITE)));
        report.table(OVER_SQLITE).row(&label, states.flatten());
        let others = [ROARING, TANTIVY].map(|peer| summary(peer, ratios(WARM, peer)));
        report.table(OVER_OTHERS).row(&label, others.into_iter().flatten().flatten());
        for (label, timings) in rows.iter().filter(|_| at == 0) {
            report.table(&name).row(*label, cells(timings));
        }
    }
    Ok(())
}

/// The label of each row, and its timings in each of the [`STATES`].
fn measure(
    config: &Config,
    loaded: &mut [Loaded],
    flights: &Flights,
    kernel: Kernel,
) -> Result<Vec<(&'static str, InEachState)>> {
    let rows = Vec::from_iter(FOR_EACH_ID.iter().filter(|row| config.wants_row(row.label)));
    // Warm first, so that every row finds the engines as the load left them.
    let warmed = rows.iter().map(|row| warm(config, loaded, flights, row).context(row.label));
    let (warmed, mut measured) = (warmed.collect::<Result<Vec<_>>>()?, Vec::new());
    // Reopening comes last, so that a query between writes is not also one of the first.
    let mut betweens = Vec::new();
    for (row, (forms, _)) in rows.iter().zip(&warmed) {
        betweens.push(one_by_one(config, loaded, flights, row, forms, None)?);
    }
    for ((row, (forms, warm)), between) in rows.into_iter().zip(warmed).zip(betweens) {
        let first = one_by_one(config, loaded, flights, row, &forms, Some(kernel))?;
        measured.push((row.label, [first, between, warm]));
    }
    Ok(measured)
}

fn cells(timings: &InEachState) -> Vec<(String, String)> {
    let mut cells = Vec::new();
    for (state, timings) in STATES.iter().zip(timings) {
        cells.push((state.to_string(), duration(timings[0].nanos)));
        cells.extend(
            speedup(timings, SQLITE).map(|ratio| (format!("Over {SQLITE}, {state}"), times(ratio))),
        );
    }
    let over = |peer| Some((format!("Over {peer}, warm"), times(speedup(&timings[WARM], peer)?)));
    cells.extend([ROARING, TANTIVY].into_iter().filter_map(over));
    cells
}

/// The cells for the load, the updates and the size.
fn summarize(loaded: &[Loaded], flights: &Flights) -> Result<Vec<(String, String)>> {
    let (ours, mut cells) = (&loaded[0], Vec::new());
    let sqlite = loaded.iter().find(|other| other.entrant.name == SQLITE);
    if let Some(sqlite) = sqlite {
        let load = sqlite.load_nanos.zip(ours.load_nanos).map(|(theirs, ours)| theirs / ours);
        cells.extend(load.map(|ratio| ("load".to_owned(), times(ratio))));
        cells.push(("updates".to_owned(), times(sqlite.update_nanos / ours.update_nanos)));
    }
    for one in [Some(ours), sqlite].into_iter().flatten() {
        let bytes = one.engine()?.index_bytes()?.map(|all| all as f64 / flights.rows().end as f64);
        let column = format!("index bytes a record, {}", one.entrant.name);
        cells.extend(bytes.map(|bytes| (column, figure(bytes))));
    }
    Ok(cells)
}

/// The median time of single queries, each after the engine has been opened again with a kernel, or else after a commit
/// of one flight. Neither of those is timed, and the files stay in the page cache.
fn one_by_one(
    config: &Config,
    loaded: &mut [Loaded],
    flights: &Flights,
    row: &Row,
    forms: &[String],
    reopens: Option<Kernel>,
) -> Result<Vec<Timing>> {
    let (rng, mut samples) = (&mut rig::race::fresh_rng(), vec![Vec::new(); loaded.len()]);
    let who = Vec::from_iter(loaded.iter().map(|one| one.entrant.role.named(one.entrant.name)));
    for _ in 0..config.rounds {
        let question: [Question; 1] = [(row.draw)(flights, rng)];
        let (write, mut sums) = ([(Rng::u64(rng, flights.rows()), Some(flights.any(rng)))], vec![]);
        for ((one, form), samples) in loaded.iter_mut().zip(forms).zip(&mut samples) {
            match reopens {
                Some(kernel) => one.reopen(flights, kernel)?,
                None => one.engine_mut()?.write(&write)?,
            }
            let (sum, nanos) = timed(|| one.engine()?.answer(&question, form))?;
            sums.push(sum);
            samples.push(nanos);
        }
        agree(who.iter().zip(sums)).context(row.label)?;
    }
    let timing =
        |(who, mut samples): (_, Vec<f64>)| Timing { who, nanos: quantile(&mut samples, 0.5) };
    Ok(who.into_iter().zip(samples).map(timing).collect())
}
