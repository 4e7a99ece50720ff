//! Reads on the whole index, on disk, beside other stores.

use anyhow::Result;
use fastrand::Rng;
use rig::config::Config;
use rig::data::{VALUE_LIMIT, random_key, random_row, sorted_rows};
use rig::peers::{self, Peer};
use rig::race::race;
use rig::report::Report;
use rig::store::{Contender, Query, warm};

use crate::ours::{self, COMPACTED};

/// One generated value in 10,000 is below this.
pub const RARE: i64 = VALUE_LIMIT / 10_000;

/// Draws a query.
pub type Draw<'a> = &'a dyn Fn(&mut Rng) -> Query;

/// Every contender, loaded with the main data set and warm.
pub fn load(config: &Config) -> Result<Vec<Contender>> {
    let mut contenders = ours::variants(config, (0..config.entries).map(random_row))?;
    let sorted = sorted_rows(config.entries);
    contenders.extend(peers::load(&Peer::ALL, config, &sorted)?);
    if config.wants_peer("splus") {
        contenders.push(peers::array(&sorted)?);
    }
    warm(&contenders)?;
    Ok(contenders)
}

/// A query over a random 1% of the key space.
pub fn over_a_percent(rng: &mut Rng, query: fn(u64, u64) -> Query) -> Query {
    const WIDTH: u64 = u64::MAX / 100;
    let from = rng.u64(..u64::MAX - WIDTH);
    query(from, from + WIDTH)
}

pub fn run(config: &Config, contenders: &[Contender]) -> Result<Report> {
    let key = |rng: &mut Rng| random_key(rng, config.entries);
    // With the speed-ups wanted of the compacted and the live index.
    let rows: [(&str, Draw, f64, f64); 7] = [
        ("seek", &|rng| Query::Seek(key(rng)), 4.0, 3.0),
        ("scan 10 by iterator", &|rng| Query::Scan(key(rng), 10), 1.0, 1.0),
        ("scan 100 by iterator", &|rng| Query::Scan(key(rng), 100), 3.0, 2.2),
        ("scan 100 by callback", &|rng| Query::Visit(key(rng), 100), 3.0, 2.2),
        ("count over 1%", &|rng| over_a_percent(rng, Query::Count), 1000.0, 300.0),
        ("min_value over 1%", &|rng| over_a_percent(rng, Query::Min), 500.0, 200.0),
        ("next_below, 1 in 10,000", &|rng| Query::Below(key(rng), RARE), 50.0, 25.0),
    ];
    let lanes: Vec<_> = contenders.iter().map(Contender::lane).collect();
    let mut report = Report::default();
    for (label, draw, compacted, live) in rows.into_iter().filter(|row| config.wants_row(row.0)) {
        let target = |variant: &str| Some(if variant == COMPACTED { compacted } else { live });
        report.compare("Query", label, &race(config, &lanes, draw)?, &target);
    }
    ours::note_shapes(&mut report, "Random keys", contenders);
    Ok(report)
}
