//! The same queries for each kind of id, in each state that a program meets: just opened, between small
//! commits, and warm.

use anyhow::{Context, Result};
use fastrand::Rng;
use rig::config::Config;
use rig::flights::questions::{FOR_EACH_ID, Question, Row};
use rig::flights::{Flights, Ids};
use rig::race::{agree, quantile, timed};
use rig::report::{Report, count, duration, figure, times};
use rig::who::{OURS, Timing};

use super::{IDEAL, Loaded, ROARING, SQLITE, TANTIVY, flights, load, speedup, warm};

const STATES: [&str; 3] = ["first query", "between writes", "warm"];

pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    for ids in Ids::ALL.into_iter().filter(|ids| config.wants_ids(ids.name())) {
        let Some(flights) = flights(config, 1, ids)? else {
            report.skip("all rows");
            break;
        };
        run_kind(config, &flights, &mut report).context(ids.name())?;
    }
    Ok(report)
}

fn run_kind(config: &Config, flights: &Flights, report: &mut Report) -> Result<()> {
    let (mut loaded, ids) = (load(config, flights, |name| name != IDEAL)?, flights.ids.name());
    let rows = Vec::from_iter(FOR_EACH_ID.iter().filter(|row| config.wants_row(row.label)));
    let summary = format!("Ids of {} flights, against {SQLITE}", count(flights.rows().end));
    let mut means = summarize(&loaded, flights)?;

    // Warm first, so that every row finds the engines as the load left them.
    let warmed = rows.iter().map(|row| warm(config, &loaded, flights, row).context(row.label));
    let (mut ratios, warmed) = ([const { Vec::new() }; 3], warmed.collect::<Result<Vec<_>>>()?);
    // This puts the summary above the other tables.
    report.table(&summary);
    for (row, (forms, warm)) in rows.into_iter().zip(warmed) {
        let between = one_by_one(config, &mut loaded, flights, row, &forms, false)?;
        let first = one_by_one(config, &mut loaded, flights, row, &forms, true)?;
        let mut cells = Vec::new();
        for ((state, timings), ratios) in
            STATES.iter().zip([&first, &between, &warm]).zip(&mut ratios)
        {
            cells.push((format!("{OURS}, {state}"), duration(timings[0].nanos)));
            let ratio = speedup(timings, SQLITE);
            cells.extend(ratio.map(|ratio| (format!("Over {SQLITE}, {state}"), times(ratio))));
            ratios.extend(ratio);
        }
        for peer in [ROARING, TANTIVY] {
            cells.extend(
                speedup(&warm, peer).map(|ratio| (format!("Over {peer}, warm"), times(ratio))),
            );
        }
        report.table(&format!("With {ids} ids")).row(row.label, cells);
    }
    let known = STATES.iter().zip(ratios).filter(|(_, ratios)| !ratios.is_empty());
    means
        .splice(..0, known.map(|(state, ratios)| (state.to_string(), times(super::mean(&ratios)))));
    report.table(&summary).row(ids, means);
    Ok(())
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

/// The median time of single queries, each after the engine has been opened again, or else after a commit
/// of one flight. Neither of those is timed, and the files stay in the page cache.
fn one_by_one(
    config: &Config,
    loaded: &mut [Loaded],
    flights: &Flights,
    row: &Row,
    forms: &[String],
    reopens: bool,
) -> Result<Vec<Timing>> {
    let (rng, mut samples) = (&mut rig::race::fresh_rng(), vec![Vec::new(); loaded.len()]);
    let who = Vec::from_iter(loaded.iter().map(|one| one.entrant.role.named(one.entrant.name)));
    for _ in 0..config.rounds {
        let question: [Question; 1] = [(row.draw)(flights, rng)];
        let (write, mut sums) = ([(Rng::u64(rng, flights.rows()), Some(flights.any(rng)))], vec![]);
        for ((one, form), samples) in loaded.iter_mut().zip(forms).zip(&mut samples) {
            if reopens {
                one.reopen(flights.ids)?
            } else {
                one.engine_mut()?.write(&write)?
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
