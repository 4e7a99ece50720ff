//! Single inserts and deletes on the loaded stores, and a mix of reads and writes.

use std::ops::Range;

use anyhow::Result;
use rig::config::Config;
use rig::data::{random_key, random_row};
use rig::peers::Peer;
use rig::race::{fresh_rng, in_step};
use rig::report::{Report, count};
use rig::store::{Change, Contender, Query, warm};
use rig::who::{OURS, Role, Timing, time_of};

use crate::ours::{self, COMPACTED};

const INSERT: &str = "single insert";

/// Makes the change with this number.
type Nth<'a> = &'a dyn Fn(u64) -> Change;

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
    let rows: [(&str, u64, usize, Nth); 3] = [
        (INSERT, writes, 0, &|n| insert(entries + n)),
        ("single delete", writes, 0, &remove),
        ("95% seeks, 5% writes", writes / 5, 19, &mix),
    ];
    let mut report = Report::default();
    for (label, writes, reads_per_write, change) in
        rows.into_iter().filter(|row| config.wants_row(row.0))
    {
        let changes: Vec<Change> = (0..writes).map(change).collect();
        let timings = measure(config, contenders, &changes, reads_per_write)?;
        let operations = writes * (1 + reads_per_write as u64);
        report.compare(
            "Operation",
            &format!("{label} (mean of {})", count(operations)),
            &timings,
            &|_| None,
        );
        if label == INSERT
            && let Some(ours) = time_of(&timings, OURS)
            && let Some(fjall) = time_of(&timings, Peer::Fjall.name())
        {
            let cells =
                report.speedup(&format!("{INSERT}, against fjall"), fjall / ours, Some(1.0));
            report.table("Against fjall").row(INSERT, cells);
        }
    }
    // This also checks that the writes left every store with the same entries.
    warm(contenders)?;
    ours::note_shapes(&mut report, "Afterwards", contenders);
    Ok(report)
}

/// The mean time of an operation, when each change is its own commit after some seeks in a new snapshot.
fn measure(
    config: &Config,
    contenders: &[Contender],
    changes: &[Change],
    reads: usize,
) -> Result<Vec<Timing>> {
    let mut rng = fresh_rng();
    let seeks: Vec<Query> = (0..changes.len() * reads)
        .map(|_| Query::Seek(random_key(&mut rng, config.entries)))
        .collect();
    let take = |at: usize, steps: Range<usize>| {
        let store = &contenders[at].store;
        let mut sum: u64 = 0;
        for step in steps {
            if reads > 0 {
                sum = sum.wrapping_add(store.read(&seeks[step * reads..][..reads])?);
            }
            store.write(&changes[step..=step])?;
        }
        Ok(sum)
    };
    let name = |Contender { who, .. }: &Contender| {
        if who.role == Role::Ours { Role::Ours.named(OURS) } else { who.clone() }
    };
    let names: Vec<_> = contenders.iter().map(name).collect();
    let mut timings =
        in_step(config, &names, changes.len(), &take, &|at| contenders[at].store.is_busy())?;
    timings.iter_mut().for_each(|timing| timing.nanos /= (1 + reads) as f64);
    Ok(timings)
}
