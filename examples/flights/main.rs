//! A year of flights from New York, stored as records and queried through four indexes.
//!
//! `cargo run --release --example flights -- [--host redb|fjall|lmdb] [--dir DIR] [FILE.csv]`

mod hosts;
mod input;
#[cfg(test)]
mod tests;

use std::io::{self, IsTerminal, Write};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;
use fusion_index::host::{Durability, Host, Index, ReadView, Store, Table};
use fusion_index::{Cursor, Entry, IndexReader};
use serde::{Deserialize, Serialize};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// 1 to 7 July 2013, as keys of the departure index.
const WEEK: RangeInclusive<u64> = 2013_0701_0000..=2013_0707_2400;
/// Stands in a route for a code that the file lacks.
const UNKNOWN: &str = "?";
const SAMPLE: &[u8] = include_bytes!("sample.csv");

/// Stores flights in an embedded database and answers questions through its indexes.
#[derive(Parser)]
#[command(name = "flights")]
struct Args {
    /// The database to keep the records in
    #[arg(long, value_enum, default_value = "redb")]
    host: hosts::Kind,
    /// Where to keep the database and its indexes [default: a temporary folder]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// Flights to load in place of those stored [default: what DIR holds, or else a sample]
    file: Option<PathBuf>,
}

/// The record. Its id is its row number in the file.
#[derive(Serialize, Deserialize)]
struct Flight {
    /// The scheduled departure, as YYYYMMDDhhmm.
    departure: u64,
    /// Minutes late on arrival. `None` if it was cancelled or diverted.
    delay: Option<i32>,
    tail: Option<String>,
    /// The carrier, flight number, origin and destination, between spaces.
    route: String,
}

impl Flight {
    fn carrier(&self) -> Option<String> {
        let (carrier, _) = self.route.split_once(' ')?;
        (carrier != UNKNOWN).then(|| carrier.to_owned())
    }

    fn airports(&self) -> Option<(String, String)> {
        let (rest, destination) = self.route.rsplit_once(' ')?;
        let origin = rest.rsplit(' ').next().filter(|&origin| origin != UNKNOWN)?;
        Some((origin.to_owned(), destination.to_owned()))
    }
}

/// The table and its indexes.
struct Flights<H: Host> {
    table: Table<H, u64, Flight>,
    by_departure: Index<H, u64, Flight, u64, i32>,
    by_tail: Index<H, u64, Flight, Option<String>>,
    by_carrier: Index<H, u64, Flight, String>,
    by_airports: Index<H, u64, Flight, (String, String)>,
}

/// What to do once the database is open.
struct Job<'a> {
    dir: &'a Path,
    new: Option<Vec<Flight>>,
    out: &'a mut dyn Write,
}

/// Everything from here on is the same for each host.
fn run<H: Host>(host: H, table: Table<H, u64, Flight>, job: Job<'_>) -> Result {
    let flights = Flights {
        // A partial index with a value: the flights that arrived, and their delays.
        by_departure: table.index_with_values("departure", |f| Some((f.departure, f.delay?))),
        by_tail: table.index("tail", |f| f.tail.clone()),
        by_carrier: table.index_many("carrier", Flight::carrier),
        by_airports: table.index_many("airports", Flight::airports),
        table,
    };
    let store = Store::builder(host, job.dir.join("index"))
        .index(&flights.by_departure)
        .index(&flights.by_tail)
        .index(&flights.by_carrier)
        .index(&flights.by_airports)
        .verify(true)
        .progress(|p| progress("indexed", p.records(), p.is_done()))
        .open()?;
    let is_empty = store.read()?.index(&flights.by_tail)?.is_empty();
    if !is_empty {
        store.rebuilds().iter().for_each(|rebuild| eprintln!("{rebuild}"));
    }
    match job.new {
        Some(new) => load(&store, &flights.table, &new)?,
        None if is_empty => load(&store, &flights.table, &input::parse(SAMPLE)?)?,
        None => {}
    }
    answer(&store.read()?, &flights, job.out)?;
    Ok(store.close()?)
}

/// Writes the records. The indexes follow by themselves.
fn load<H: Host>(store: &Store<H>, table: &Table<H, u64, Flight>, flights: &[Flight]) -> Result {
    let mut id = 0;
    for batch in flights.chunks(10_000) {
        let mut txn = store.begin()?;
        for flight in batch {
            id += 1;
            txn.put(table, &id, flight)?;
        }
        // Synced, so that what is reported as loaded stays so.
        txn.commit_with(Durability::Synced)?;
        progress("loaded", id, id == flights.len() as u64);
    }
    // Whatever is left of a longer file that was loaded before.
    let mut txn = store.begin()?;
    while txn.delete(table, &(id + 1))? {
        id += 1;
    }
    txn.commit()?;
    Ok(store.compact()?)
}

fn answer<H: Host>(view: &ReadView<H>, flights: &Flights<H>, out: &mut dyn Write) -> Result {
    let departures = view.index(&flights.by_departure)?;
    let tails = view.index(&flights.by_tail)?;
    // An entry has the id of its record, and the view has the record as of the same commit.
    let show = |out: &mut dyn Write, entry: &Entry<u64, u64, i32>| -> Result {
        let flight = view.get(&flights.table, &entry.id)?.ok_or("a flight is missing")?;
        let (day, time) = (flight.departure / 10_000, flight.departure % 10_000);
        let (delay, route) = (entry.value, flight.route);
        Ok(writeln!(out, "    {day} {time:04}  {delay:+5} min  {route}")?)
    };
    let delay = |found: &Option<Entry<u64, u64, i32>>| found.as_ref().map(|entry| entry.value);

    writeln!(out, "kernel: {}", departures.stats().kernel())?;
    timed(out, "flights", || Ok(tails.len()), |n| Some(*n))?;
    timed(out, "arrived", || departures.count(WEEK), |n| Some(*n))?;
    timed(out, "least delay", || departures.min_value(WEEK), delay)?;
    let worst = timed(out, "worst delay", || departures.max_value(WEEK), delay)?;

    // From the worst delay, hop each time to the next flight that was less late.
    let hop = || {
        let mut chain = Vec::new();
        if let Some(worst) = &worst {
            let mut cursor = departures.cursor(WEEK)?;
            cursor.next_above(worst.value - 1)?;
            while let Some(entry) = cursor.next_smaller()? {
                chain.push(entry);
            }
        }
        Ok(chain)
    };
    let chain = timed(out, "next-smaller steps", hop, |chain| Some(chain.len()))?;
    worst.iter().chain(&chain).try_for_each(|entry| show(out, entry))?;

    let aircraft = Some("N14228".to_owned());
    timed(out, "N14228", || tails.count(&aircraft..=&aircraft), |n| Some(*n))?;

    let before_dawn = || departures.predecessor(&2013_0704_0400);
    let last =
        timed(out, "last to leave before 04:00 on 4 July", before_dawn, |e| Some(e.as_ref()?.key))?;
    last.iter().try_for_each(|entry| show(out, entry))?;

    // A filter joins conditions on several indexes, and a view selects the records that meet it.
    let from = |origin: &str| flights.by_airports.starts_with((origin,));
    let united = flights.by_carrier.is("UA") & from("EWR");
    timed(out, "UA from EWR", || view.select(&united)?.count(), |n| Some(*n))?;

    let routes = || {
        let known = from("JFK") - flights.by_airports.is(("JFK".to_owned(), UNKNOWN.to_owned()));
        view.select(&known)?.groups(&flights.by_airports)?.collect()
    };
    timed(out, "destinations from JFK", routes, |routes: &Vec<_>| Some(routes.len()))?;
    timed(out, "total delay", || departures.sum(WEEK), |sum| Some(*sum)).map(drop)
}

/// Runs a query and prints `label: number (time)`.
fn timed<T, N: ToString>(
    out: &mut dyn Write,
    label: &str,
    query: impl FnOnce() -> fusion_index::Result<T>,
    number: impl FnOnce(&T) -> Option<N>,
) -> Result<T> {
    let start = Instant::now();
    let found = query()?;
    let time = start.elapsed();
    let number = number(&found).map_or("none".to_owned(), |number| number.to_string());
    writeln!(out, "{label}: {number}  ({time:.1?})")?;
    Ok(found)
}

fn progress(what: &str, count: u64, done: bool) {
    if count > 0 {
        let end = if done || !io::stderr().is_terminal() { '\n' } else { '\r' };
        eprint!("{what} {count} flights{end}");
    }
}

fn start(args: Args, out: &mut dyn Write) -> Result {
    // The whole file is read first, so that a bad row leaves what is stored untouched.
    let new = args.file.as_deref().map(input::read).transpose()?;
    match &args.dir {
        Some(dir) => hosts::open(args.host, Job { dir, new, out }),
        None => hosts::open(args.host, Job { dir: tempfile::tempdir()?.path(), new, out }),
    }
}

fn main() -> ExitCode {
    match start(Args::parse(), &mut io::stdout()) {
        Err(e) if e.downcast_ref().map(io::Error::kind) != Some(io::ErrorKind::BrokenPipe) => {
            eprintln!("error: {e}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
