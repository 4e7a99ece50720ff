//! Seeks, scans and space on long and repeated keys, with no value.

mod ours;

use anyhow::{Result, ensure};
use fastrand::Rng;
use fusion_index::Key;
use rig::config::Config;
use rig::key::BenchKey;
use rig::long::field::{Field, absorb_entry};
use rig::long::sets::Set;
use rig::long::shape::{Pair, PairKeys, Shape, StringIds, WideIds, WordIds};
use rig::race::race;
use rig::report::{Report, count, figure};
use rig::store::{Contender, Query};
use rig::who::{Role, Timing, time_of};

use crate::ours::{COMPACTED, LIVE};
use crate::space;

/// The least speed-up wanted of any one row.
const FLOOR: f64 = 0.8;
const SCANNED: usize = 1000;
/// The label of the row of sizes.
const BYTES: &str = "bytes";

#[derive(Clone, Copy)]
enum Read {
    Seek,
    Iterator,
    Callback,
}

impl Read {
    const ALL: [Self; 3] = [Self::Seek, Self::Iterator, Self::Callback];

    fn name(self) -> &'static str {
        match self {
            Self::Seek => "seek",
            Self::Iterator => "scan 1,000 by iterator",
            Self::Callback => "scan 1,000 by callback",
        }
    }

    fn query<K>(self, from: K) -> Query<K> {
        match self {
            Self::Seek => Query::Seek(from),
            Self::Iterator => Query::Scan(from, SCANNED),
            Self::Callback => Query::Visit(from, SCANNED),
        }
    }

    /// The geometric means wanted of the compacted and the live index.
    fn targets(self) -> [f64; 2] {
        match self {
            Self::Seek => [2.5, 2.0],
            Self::Iterator => [1.2, 1.0],
            Self::Callback => [2.0, 2.0],
        }
    }
}

/// The four sets with ids that count up, which the means and the space targets are over.
pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    over_sets::<WordIds>(config, &mut report, None)?;
    Ok(report)
}

/// The same sets with other ids and keys, which only the floor binds.
pub fn run_shapes(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    over_sets::<WideIds>(config, &mut report, Some("16-byte ids"))?;
    over_sets::<StringIds>(config, &mut report, Some("string ids"))?;
    over_sets::<PairKeys>(config, &mut report, Some("pair keys"))?;
    Ok(report)
}

fn over_sets<S: Shape<Key: Key, Id: Key>>(
    config: &Config,
    report: &mut Report,
    shape: Option<&str>,
) -> Result<()> {
    let suffix = shape.map(|shape| format!(", {shape}")).unwrap_or_default();
    let mut results = Read::ALL.map(|_| Vec::new());
    for set in Set::ALL {
        let name = format!("{}{suffix}", set.name());
        let wanted = |row: &str| Some(format!("{name}: {row}")).filter(|row| config.wants_row(row));
        let (reads, bytes) = (Read::ALL.map(|read| wanted(read.name())), wanted(BYTES));
        if reads.iter().all(Option::is_none) && bytes.is_none() {
            continue;
        }
        let Some(texts) = set.generate(config.data.as_deref(), config.entries / 5)? else {
            report.skip(set.name());
            continue;
        };
        let contenders = load::<S>(config, &texts)?;
        let lanes: Vec<_> = contenders.iter().map(Contender::lane).collect();
        for ((read, label), results) in Read::ALL.into_iter().zip(reads).zip(&mut results) {
            let Some(label) = label else { continue };
            let timings = race(config, &lanes, &|rng| read.query(draw::<S>(rng, &texts)))?;
            report.compare("Query", &label, &timings, &|_| Some(FLOOR));
            results.push(timings);
        }

        let entries = texts.len() as u64;
        let mean_len = texts.iter().map(String::len).sum::<usize>() as f64 / entries as f64;
        if shape.is_none() {
            let live = contenders.iter().find(|contender| contender.who.name == LIVE);
            let state = live.and_then(|live| live.store.shape());
            report.note(format!(
                "{name}: keys of {} bytes on average. {}.",
                figure(mean_len),
                state.map_or(format!("{} entries", count(entries)), |live| format!("Live: {live}"))
            ));
        }
        // Last, because it flushes the live index.
        if bytes.is_some() {
            let limit = shape.is_none().then(|| space_limit(set, mean_len));
            space::measure(report, &name, &contenders, entries, limit)?;
        }
    }
    summarise(report, &suffix, &results, shape.is_none());
    Ok(())
}

/// Every contender, warm and checked.
fn load<S: Shape<Key: Key, Id: Key>>(
    config: &Config,
    texts: &[String],
) -> Result<Vec<Contender<S::Key>>> {
    let entry = |(record, text): (u64, &String)| (S::key(text.clone(), record), S::id(record));
    let arrivals: Vec<Pair<S>> = (0..).zip(texts).map(entry).collect();
    let mut sorted = arrivals.clone();
    sorted.sort_unstable();
    let mut contenders = ours::variants(config, &arrivals, &sorted)?;
    contenders.extend(S::peers(config, &sorted)?);

    let expected =
        sorted.iter().fold(0, |digest, (key, id)| absorb_entry(digest, key.digest(), id.digest()));
    let everything = [Query::Scan(sorted[0].0.clone(), usize::MAX)];
    for Contender { who, store, .. } in contenders.iter().inspect(|contender| contender.settle()) {
        ensure!(store.read(&everything)? == expected, "{} holds the wrong entries", who.name);
    }
    Ok(contenders)
}

/// The key of a random record; half the time with its text's last letter changed, which makes most absent.
fn draw<S: Shape>(rng: &mut Rng, texts: &[String]) -> S::Key {
    let record = rng.usize(..texts.len());
    let text = &texts[record];
    S::key(if rng.bool() { text.clone() } else { text.near(text, rng) }, record as u64)
}

/// The most bytes that an entry may take, given the mean length of a key.
fn space_limit(set: Set, key_len: f64) -> f64 {
    match set {
        Set::Zones => 4.0,
        Set::Paths => key_len / 2.0,
        Set::Emails | Set::Hex => key_len + 4.0,
    }
}

/// How many times faster a variant of ours is than the fastest peer.
fn speedup(timings: &[Timing], variant: &str) -> Option<f64> {
    let peers = timings.iter().filter(|timing| timing.who.role == Role::Peer);
    Some(peers.map(|timing| timing.nanos).reduce(f64::min)? / time_of(timings, variant)?)
}

/// Adds the geometric mean of each read that ran on all the sets.
fn summarise(report: &mut Report, suffix: &str, results: &[Vec<Vec<Timing>>], has_targets: bool) {
    let complete = Read::ALL.into_iter().zip(results).filter(|row| row.1.len() == Set::ALL.len());
    for (read, sets) in complete {
        for (variant, target) in [COMPACTED, LIVE].into_iter().zip(read.targets()) {
            let product: Option<f64> =
                sets.iter().map(|timings| speedup(timings, variant)).product();
            let Some(mean) = product.map(|product| product.powf(1.0 / sets.len() as f64)) else {
                continue;
            };
            let label = format!("all sets{suffix}: {}, {variant}", read.name());
            let cells = report.speedup(&label, mean, has_targets.then_some(target));
            report.table("Geometric mean").row(label, cells);
        }
    }
}
