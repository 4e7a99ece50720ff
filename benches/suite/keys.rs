//! Seeks on keys that are not random words.

use std::path::Path;

use anyhow::Result;
use fusion_index::Key;
use rig::config::Config;
use rig::data::{self, Row};
use rig::key::draw;
use rig::peers::{self, Peer, PeerKey};
use rig::race::race;
use rig::report::{Report, count};
use rig::store::{Contender, Query, warm};

use crate::ours::{self, COMPACTED};

const URLS: &str = "URLs";

pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    if config.wants_row(URLS) {
        seeks(config, &mut report, URLS, data::urls(config.entries / 10))?;
    }
    real(config, &mut report, "city names", data::cities)?;
    real(config, &mut report, "IPv6 addresses", data::ipv6)?;
    real(config, &mut report, "flight departures", data::departures)?;
    real(config, &mut report, "flight tail numbers", data::tail_numbers)?;
    Ok(report)
}

fn real<K: PeerKey + Key>(
    config: &Config,
    report: &mut Report,
    label: &str,
    read: fn(&Path) -> Result<Vec<Row<K>>>,
) -> Result<()> {
    match &config.data {
        _ if !config.wants_row(label) => {}
        Some(dir) => seeks(config, report, label, read(dir)?)?,
        None => report.skip(label),
    }
    Ok(())
}

fn seeks<K: PeerKey + Key>(
    config: &Config,
    report: &mut Report,
    label: &str,
    mut rows: Vec<Row<K>>,
) -> Result<()> {
    // Some files are in key order, which would leave a live index with segments that do not overlap.
    fastrand::Rng::with_seed(0).shuffle(&mut rows);
    let mut contenders = ours::variants(config, rows.iter().cloned())?;
    rows.sort_unstable();
    contenders.extend(peers::load(&Peer::ALL, config, &rows)?);
    warm(&contenders)?;

    let lanes: Vec<_> = contenders.iter().map(Contender::lane).collect();
    let timings = race(config, &lanes, &|rng| Query::Seek(draw(rng, &rows, |row| &row.key)))?;
    report.compare("Seek on", label, &timings, &|variant| (variant == COMPACTED).then_some(2.0));
    let distinct = rows.chunk_by(|a, b| a.key == b.key).count() as u64;
    let live = contenders.iter().find(|contender| contender.who.name == ours::LIVE);
    let shape = live.and_then(|live| live.store.shape()).map(|shape| format!(" Live: {shape}."));
    report.note(format!(
        "The {label} have {} distinct keys.{}",
        count(distinct),
        shape.unwrap_or_default()
    ));
    Ok(())
}
