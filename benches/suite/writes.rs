//! Single inserts and deletes on the loaded stores, and a mix of reads and writes.

use anyhow::Result;
use rig::config::Config;
use rig::data::{random_key, random_row};
use rig::race::{Role, Timing, agree, fresh_rng, timed};
use rig::report::{OURS, Report, count};
use rig::store::{Change, Contender, Query, warm};

use crate::ours::{self, COMPACTED};

/// Leaves the contenders that take writes: the peers and the live index.
pub fn keep_writable(contenders: &mut Vec<Contender>) {
    contenders.retain(|contender| {
        contender.who.role != Role::Reference && contender.who.name != COMPACTED
    });
}

pub fn run(config: &Config, contenders: &mut Vec<Contender>) -> Result<Report> {
    keep_writable(contenders);
    let entries = config.entries;
    let writes = entries / 50;
    let insert = |id| Change::Insert(random_row(id));
    let remove = |id| Change::Remove(random_row(id).key, id);
    // Each row has its own ids, so that every insert is new and every delete finds its entry.
    let mix = |n: u64| {
        if n.is_multiple_of(2) { insert(entries + writes + n) } else { remove(writes + n) }
    };
    let rows: [(&str, u64, usize, &dyn Fn(u64) -> Change); 3] = [
        ("single insert", writes, 0, &|n| insert(entries + n)),
        ("single delete", writes, 0, &remove),
        ("95% seeks, 5% writes", writes / 5, 19, &mix),
    ];
    let mut report = Report::default();
    for (label, writes, reads_per_write, change) in
        rows.into_iter().filter(|row| config.wants_row(row.0))
    {
        let changes: Vec<Change> = (0..writes).map(change).collect();
        let timings = lockstep(config, contenders, &changes, reads_per_write)?;
        let operations = writes * (1 + reads_per_write as u64);
        report.compare(
            "Operation",
            &format!("{label} (mean of {})", count(operations)),
            &timings,
            &|_| None,
        );
    }
    // This also checks that the writes left every store with the same entries.
    warm(contenders)?;
    ours::note_shapes(&mut report, "Afterwards", contenders);
    Ok(report)
}

/// Has every contender make the same changes, each as its own commit after some seeks in a new snapshot. Gives the mean
/// time of an operation, because a median would hide the flushes that a few of them pay for.
fn lockstep(
    config: &Config,
    contenders: &[Contender],
    changes: &[Change],
    reads: usize,
) -> Result<Vec<Timing>> {
    let mut rng = fresh_rng();
    let mut totals = vec![0.0; contenders.len()];
    for (round, changes) in
        changes.chunks(changes.len().div_ceil(config.rounds as usize)).enumerate()
    {
        let seeks: Vec<Query> = (0..changes.len() * reads)
            .map(|_| Query::Seek(random_key(&mut rng, config.entries)))
            .collect();
        let mut sums = Vec::new();
        for at in (0..contenders.len()).map(|turn| (turn + round) % contenders.len()) {
            let Contender { who, store, .. } = &contenders[at];
            let (sum, nanos) = timed(|| {
                let mut sum: u64 = 0;
                for (step, change) in changes.iter().enumerate() {
                    if reads > 0 {
                        sum = sum.wrapping_add(store.read(&seeks[step * reads..][..reads])?);
                    }
                    store.write(std::slice::from_ref(change))?;
                }
                Ok(sum)
            })?;
            contenders[at].settle();
            totals[at] += nanos;
            sums.push((who, sum));
        }
        agree(sums)?;
    }
    let mean = |(contender, total): (&Contender, f64)| Timing {
        who: if contender.who.role == Role::Ours {
            Role::Ours.named(OURS)
        } else {
            contender.who.clone()
        },
        nanos: total / (changes.len() * (1 + reads)) as f64,
    };
    Ok(contenders.iter().zip(totals).map(mean).collect())
}
