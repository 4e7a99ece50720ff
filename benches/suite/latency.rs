//! The slowest reads and writes while a merge runs, for the stores that merge.

use anyhow::{Result, anyhow};
use rig::config::Config;
use rig::data::{random_key, random_row};
use rig::peers::Peer;
use rig::race::{agree, fresh_rng, quantile, timed};
use rig::report::{Report, count, duration};
use rig::store::{Change, Contender, Query, Store};
use rig::who::Role;

use crate::writes::keep_writable;

/// How many steps are taken between two looks at whether a merge is running.
const STRIDE: usize = 64;
const PHASES: [&str; 3] = ["no merge", "background merge", "full compaction"];

/// The times of one phase.
#[derive(Default)]
struct Samples {
    reads: Vec<f64>,
    writes: Vec<f64>,
}

/// Takes a stride of steps, each an insert and then a seek in a new snapshot. Gives the seeks' checksum.
fn stride(store: &dyn Store, steps: &[(Change, Query)], samples: &mut Samples) -> Result<u64> {
    let mut sum: u64 = 0;
    for (change, query) in steps {
        samples.writes.push(timed(|| store.write(std::slice::from_ref(change)))?.1);
        let (digest, nanos) = timed(|| store.read(std::slice::from_ref(query)))?;
        samples.reads.push(nanos);
        sum = sum.wrapping_add(digest);
    }
    Ok(sum)
}

/// Gives the samples of each phase, and the checksum of each stride.
fn measure(
    contender: &Contender,
    steady: &[(Change, Query)],
    extra: &[(Change, Query)],
) -> Result<([Samples; 3], Vec<u64>)> {
    let store = &*contender.store;
    let mut phases: [Samples; 3] = Default::default();
    let mut sums = Vec::new();
    let mut was_busy = false;
    for steps in steady.chunks(STRIDE) {
        let mut samples = Samples::default();
        sums.push(stride(store, steps, &mut samples)?);
        let is_busy = store.is_busy();
        let phase = &mut phases[usize::from(was_busy || is_busy)];
        phase.reads.append(&mut samples.reads);
        phase.writes.append(&mut samples.writes);
        was_busy = is_busy;
    }
    contender.settle();
    std::thread::scope(|scope| {
        let compaction = scope.spawn(|| store.compact());
        for steps in extra.chunks(STRIDE).take_while(|_| !compaction.is_finished()) {
            sums.push(stride(store, steps, &mut phases[2])?);
        }
        compaction.join().map_err(|_| anyhow!("the compaction panicked"))?
    })?;
    contender.settle();
    Ok((phases, sums))
}

pub fn run(config: &Config, contenders: &mut Vec<Contender>) -> Result<Report> {
    keep_writable(contenders);
    contenders.retain(|contender| {
        contender.who.role == Role::Ours || contender.who.name == Peer::Fjall.name()
    });
    let mut rng = fresh_rng();
    // Ids that no other section has used.
    let step = |n| {
        let seek = Query::Seek(random_key(&mut rng, config.entries));
        (Change::Insert(random_row(2 * config.entries + n)), seek)
    };
    let steps: Vec<_> = (0..config.entries / 4).map(step).collect();
    let (steady, extra) = steps.split_at(steps.len() * 3 / 5);

    let mut report = Report::default();
    let mut answers = Vec::new();
    for contender in contenders.iter() {
        let (phases, sums) = measure(contender, steady, extra)?;
        answers.push((&contender.who, sums));
        for (phase, Samples { reads, writes }) in PHASES.into_iter().zip(phases) {
            for (title, mut samples) in [("Seek", reads), ("Insert", writes)] {
                let mut cells = vec![("Samples", count(samples.len() as u64))];
                let shares = [("Median", 0.5), ("p99", 0.99), ("p99.9", 0.999), ("Slowest", 1.0)];
                cells.extend(
                    shares.map(|(name, share)| (name, duration(quantile(&mut samples, share)))),
                );
                report.table(title).row(format!("{}, {phase}", contender.who.label()), cells);
            }
        }
    }
    let strides = answers.iter().map(|(_, sums)| sums.len()).min().unwrap_or(0);
    (0..strides).try_for_each(|at| agree(answers.iter().map(|(who, sums)| (*who, sums[at]))))?;
    Ok(report)
}
