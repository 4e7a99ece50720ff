//! The min-trees, through a compacted index whose keys are the positions in an array.

use anyhow::Result;
use fusion_index::Options;
use rig::config::Config;
use rig::data::Row;
use rig::race::race;
use rig::report::{Report, count};
use rig::search::minima;
use rig::store::{Contender, Query, warm};

use crate::ours;

pub fn run(config: &Config) -> Result<Report> {
    let len = config.entries;
    // Distinct values, because the rivals break ties differently.
    let mut values: Vec<u32> = (0..len as u32).collect();
    fastrand::Rng::with_seed(0).shuffle(&mut values);

    let rows = (0..).zip(&values).map(|(at, &value)| Row { key: at, id: at, value: value.into() });
    let mut contenders = Vec::new();
    for kernel in ours::kernels(config) {
        let options = Options::default().kernel(kernel);
        contenders.push(ours::create(config, &kernel.to_string(), options, |ours| {
            ours.load(&mut rows.clone())
        })?);
    }
    warm(&contenders)?;
    if config.wants_peer("scan") {
        contenders.push(minima::scan(&values)?);
    }
    let rmq = config.wants_peer("vers").then(|| minima::rmq(&values));
    let all: Vec<_> = contenders.iter().chain(&rmq).map(Contender::lane).collect();

    let mut report = Report::default();
    let spans = || [100, 10_000, 1_000_000].into_iter().filter(|&span| span < len);
    for span in spans() {
        let label = format!("minimum of {}", count(span));
        if config.wants_row(&label) {
            let timings = race(config, &all, &|rng| {
                let from = rng.u64(..len - span);
                Query::Min(from, from + span)
            })?;
            report.compare("Query", &label, &timings, &|_| None);
        }
    }
    for span in spans() {
        let label = format!("next below, 1 in {}", count(span));
        if config.wants_row(&label) {
            let lanes = &all[..contenders.len()];
            let timings =
                race(config, lanes, &|rng| Query::Below(rng.u64(..len), (len / span) as i64))?;
            report.compare("Query", &label, &timings, &|_| None);
        }
    }
    Ok(report)
}
