//! The fusion tree alone, beside other static search structures.

use std::path::Path;

use anyhow::Result;
use fusion_index::{FusionTree, Kernel, WordRamTree};
use rig::config::Config;
use rig::data;
use rig::key::draw;
use rig::race::race;
use rig::report::{Report, count, figure};
use rig::search::{self, BINARY, Mode, Ranks, S_PLUS, Searcher};
use rig::who::{Role, Timing, time_of};

use crate::ours;

/// The word-RAM tree is slow to build, so it is left out of larger sets.
const WORD_RAM_LIMIT: usize = 1_000_000;
const IPV6: &str = "IPv6, high word";
/// With the speed-up wanted on IPv6, the hardest set for sketches.
const MODES: [(Mode, &str, f64); 2] =
    [(Mode::Dependent, "dependent", 1.0), (Mode::Batched, "batched", 0.8)];

struct Fusion(FusionTree);

impl Ranks for Fusion {
    #[inline]
    fn rank(&self, query: u64) -> usize {
        self.0.rank(query)
    }

    fn rank_many(&self, queries: &[u64], ranks: &mut [usize]) {
        self.0.rank_many(queries, ranks);
    }
}

enum Source {
    Generated(fn(u64) -> Vec<u64>, u64),
    Real(fn(&Path) -> Result<Vec<u64>>),
}

fn sets(entries: u64) -> Vec<(String, Source)> {
    let generated =
        |name: &str, make, len| (format!("{name} {}", count(len)), Source::Generated(make, len));
    let sizes = [entries / 1000, entries / 100, entries / 10, entries, entries * 10];
    let mut sets = Vec::from(sizes.map(|len| generated("uniform", data::uniform, len)));
    sets.extend([
        generated("bursty", data::bursty, entries),
        generated("log-uniform", data::log_uniform, entries),
        ("IPv4".into(), Source::Real(data::ipv4_starts)),
        (IPV6.into(), Source::Real(data::ipv6_high_words)),
    ]);
    sets
}

fn searchers(config: &Config, keys: &[u64]) -> Result<Vec<Searcher>> {
    let mut searchers = Vec::new();
    for kernel in ours::kernels(config) {
        let tree = FusionTree::from_sorted(keys)?.with_kernel(kernel)?;
        searchers.push(Searcher::new(Role::Ours.named(kernel.to_string()), Fusion(tree)));
    }
    if config.wants_variant("wordram") && keys.len() <= WORD_RAM_LIMIT {
        let tree = WordRamTree::from_sorted(keys)?;
        searchers.push(Searcher::new(Role::Ours.named("word-RAM"), move |query| tree.rank(query)));
    }
    searchers.extend(search::rivals(config, keys)?);
    Ok(searchers)
}

/// The geometric mean of a figure over the sets; `None` unless every set has it.
fn over_sets(sets: &[Vec<Timing>], figure: impl Fn(&[Timing]) -> Option<f64>) -> Option<f64> {
    let logs: f64 = sets.iter().map(|timings| figure(timings).map(f64::ln)).sum::<Option<f64>>()?;
    (!sets.is_empty()).then(|| (logs / sets.len() as f64).exp())
}

/// How many times faster the default kernel is than the fastest of `rivals`.
fn speedup(timings: &[Timing], rivals: &[&str]) -> Option<f64> {
    let fastest = rivals.iter().filter_map(|name| time_of(timings, name)).reduce(f64::min)?;
    Some(fastest / time_of(timings, &Kernel::detect().to_string())?)
}

fn title(mode: &str) -> String {
    format!("ns a query, {mode}")
}

pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    let mut results = [Vec::new(), Vec::new()];
    let mut labels = Vec::new();
    for (label, source) in sets(config.entries).into_iter().filter(|set| config.wants_row(&set.0)) {
        let keys = match (source, &config.data) {
            (Source::Generated(make, len), _) => make(len),
            (Source::Real(read), Some(dir)) => read(dir)?,
            (Source::Real(_), None) => {
                report.skip(&label);
                continue;
            }
        };
        let searchers = searchers(config, &keys)?;
        for ((mode, ..), results) in MODES.into_iter().zip(&mut results) {
            let lanes: Vec<_> = searchers.iter().map(|searcher| searcher.lane(mode)).collect();
            results.push(race(config, &lanes, &|rng| draw(rng, &keys, |key| key))?);
        }
        labels.push(label);
    }
    for ((_, mode, ipv6_target), sets) in MODES.into_iter().zip(&results) {
        tabulate(&mut report, mode, ipv6_target, &labels, sets);
    }
    summarise(&mut report, &results);
    report.note(format!(
        "Speed-ups are those of the {} kernel, over the faster S+ tree on each set.",
        Kernel::detect()
    ));
    Ok(report)
}

fn tabulate(
    report: &mut Report,
    mode: &str,
    ipv6_target: f64,
    labels: &[String],
    sets: &[Vec<Timing>],
) {
    for (label, timings) in labels.iter().zip(sets) {
        let mut cells: Vec<_> =
            timings.iter().map(|timing| (timing.who.name.clone(), figure(timing.nanos))).collect();
        if let Some(ratio) = speedup(timings, &S_PLUS) {
            cells.extend(report.speedup(
                &format!("{label}, {mode}, against the S+ tree"),
                ratio,
                (label == IPV6).then_some(ipv6_target),
            ));
        }
        report.table(&title(mode)).row(label, cells);
    }
    if let Some(first) = sets.first() {
        let mean = |name| Some((name, figure(over_sets(sets, |timings| time_of(timings, name))?)));
        report
            .table(&title(mode))
            .row("geometric mean", first.iter().filter_map(|timing| mean(&*timing.who.name)));
    }
}

fn summarise(report: &mut Report, [dependent, batched]: &[Vec<Vec<Timing>>; 2]) {
    let goals = [
        ("all sets, dependent, against the S+ tree", dependent, &S_PLUS[..], 1.2),
        ("all sets, dependent, against binary search", dependent, &[BINARY], 2.5),
        ("all sets, batched, against the S+ tree", batched, &S_PLUS, 1.0),
    ];
    for (label, sets, rivals, target) in goals {
        if let Some(ratio) = over_sets(sets, |timings| speedup(timings, rivals)) {
            let cells = report.speedup(label, ratio, Some(target));
            report.table("Geometric mean").row(label, cells);
        }
    }
}
