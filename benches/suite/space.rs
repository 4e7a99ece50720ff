//! Bytes on disk for each entry.

use anyhow::Result;
use rig::config::Config;
use rig::data;
use rig::peers::{self, Peer};
use rig::report::{Report, figure, verdict};
use rig::store::{Contender, warm};
use rig::who::{OURS, Role};

use crate::ours;

const FLIGHTS: &str = "flight departures";

pub fn run(config: &Config, contenders: &[Contender]) -> Result<Report> {
    let mut report = Report::default();
    measure(&mut report, "random keys", contenders, config.entries, Some(17.3))?;
    let Some(dir) = &config.data else {
        report.skip(FLIGHTS);
        return Ok(report);
    };
    let mut rows = data::departures(dir)?;
    let mut contenders = ours::variants(config, rows.iter().copied())?;
    rows.sort_unstable();
    contenders.extend(peers::load(&Peer::ON_DISK, config, &rows)?);
    warm(&contenders)?;
    measure(&mut report, FLIGHTS, &contenders, rows.len() as u64, Some(12.0))?;
    Ok(report)
}

/// Adds a row for each of our variants. `limit` is the most bytes that an entry may take.
pub fn measure<K>(
    report: &mut Report,
    label: &str,
    contenders: &[Contender<K>],
    entries: u64,
    limit: Option<f64>,
) -> Result<()> {
    let mut sizes = Vec::new();
    for contender in contenders {
        // Buffered entries have to be on disk to be counted.
        contender.store.sync()?;
        contender.settle();
        sizes.extend(
            contender.disk_bytes()?.map(|bytes| (&contender.who, bytes as f64 / entries as f64)),
        );
    }
    let (ours, peers): (Vec<_>, Vec<_>) =
        sizes.into_iter().partition(|(who, _)| who.role == Role::Ours);
    for (who, size) in ours {
        let mut cells = vec![(OURS, figure(size))];
        cells.extend(peers.iter().map(|(peer, size)| (&*peer.name, figure(*size))));
        if let Some(limit) = limit {
            cells.extend([
                ("Target", format!("≤ {}", figure(limit))),
                ("Result", verdict(size <= limit)),
            ]);
        }
        report.table("Bytes an entry").row(format!("{label}, {}", who.name), cells);
    }
    Ok(())
}
