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
    measure(&mut report, "random keys", contenders, config.entries, 24.0)?;
    let Some(dir) = &config.data else {
        report.skip(FLIGHTS);
        return Ok(report);
    };
    let mut rows = data::departures(dir)?;
    let mut contenders = ours::variants(config, rows.iter().copied())?;
    rows.sort_unstable();
    contenders.extend(peers::load(&Peer::ON_DISK, config, &rows)?);
    warm(&contenders)?;
    measure(&mut report, FLIGHTS, &contenders, rows.len() as u64, 12.0)?;
    Ok(report)
}

fn measure(
    report: &mut Report,
    label: &str,
    contenders: &[Contender],
    entries: u64,
    limit: f64,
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
        cells.extend([("Target", format!("≤ {limit}")), ("Result", verdict(size <= limit))]);
        report.table("Bytes an entry").row(format!("{label}, {}", who.name), cells);
    }
    Ok(())
}
