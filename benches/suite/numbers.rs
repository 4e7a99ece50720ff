//! What record numbers could make worse: scans that return ids, a table that turns over, and a large build.

use std::ops::{ControlFlow, Range};
use std::path::Path;

use anyhow::{Result, ensure};
use fastrand::Rng;
use fusion_index::host::{BigEndian, Codec, Index, Lmdb, Store, Table, Verbatim};
use fusion_index::{IndexReader, Key};
use rig::config::Config;
use rig::data::{random_row, scramble};
use rig::heap::peak_during;
use rig::hosted::{self, Id, lmdb};
use rig::peers::sqlite::TiedIds;
use rig::race::{Lane, race, settle, timed};
use rig::report::{Report, count, duration, figure, times};
use rig::store::checksum;
use rig::who::{OURS, Role};

/// The distinct keys of each of the two indexes.
const KEYS: u64 = 16;
const BATCH: usize = 10_000;
const TURNS: u64 = 5;

pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    if config.wants_row("tied") || config.wants_row("turnover") {
        ties_and_turnover(config, &mut report)?;
    }
    if config.wants_row("build") {
        // They ascend, which makes the table quick to fill. It is read in order of id in any case.
        build(config, &mut report, "16-byte ids", |n| {
            u128::from(n) << 64 | u128::from(scramble(n))
        })?;
        build(config, &mut report, "far-apart integers: built, then converted", |n| {
            n << 20 | scramble(n) >> 44
        })?;
    }
    Ok(report)
}

type Host = Lmdb<lmdb::WithoutTls>;

struct Ours<P> {
    store: Store<Host>,
    table: Table<Host, P, [u8; 2]>,
    indexes: [Index<Host, P, [u8; 2], u8>; 2],
}

fn record(number: u64) -> [u8; 2] {
    let key = random_row(number).key;
    [key % KEYS, key / KEYS % KEYS].map(|key| key as u8)
}

impl<P: Key> Ours<P>
where
    BigEndian: Codec<P>,
{
    fn open(dir: &Path) -> Result<Self> {
        let env = lmdb::environment(dir)?;
        let table =
            Table::new("records", lmdb::table(&env, Some("records"))?.into(), BigEndian, Verbatim);
        let indexes =
            [0, 1].map(|at| table.index(hosted::NAMES[at], move |record: &[u8; 2]| record[at]));
        let store = Store::builder(Lmdb::new(env), dir.join("index"))
            .index(&indexes[0])
            .index(&indexes[1])
            .open()?;
        Ok(Self { store, table, indexes })
    }
}

impl Ours<u128> {
    /// Adds the records with these `numbers`, and deletes the one that is `kept` before each.
    fn slide(&self, numbers: Range<u64>, kept: u64) -> Result<()> {
        for batch in Vec::from_iter(numbers).chunks(BATCH) {
            let mut txn = self.store.begin()?;
            for &number in batch {
                txn.put(&self.table, &u128::nth(number), &record(number))?;
                number
                    .checked_sub(kept)
                    .map(|old| txn.delete(&self.table, &u128::nth(old)))
                    .transpose()?;
            }
            txn.commit()?;
        }
        self.store.flush()?;
        settle(hosted::background_is_busy);
        Ok(())
    }

    fn bytes(&self) -> Result<f64> {
        let view = self.store.read()?;
        let (first, second) =
            (view.index(&self.indexes[0])?.stats(), view.index(&self.indexes[1])?.stats());
        Ok((first.bytes() + second.bytes() + first.roster_bytes()) as f64)
    }

    fn counting(&self, name: &str) -> Lane<'_, [u8; 2]> {
        Lane::new(Role::Ours.named(name), |pairs: &[[u8; 2]]| {
            let (view, [first, second]) = (self.store.read()?, &self.indexes);
            checksum(pairs, |&[a, b]| Ok(view.select(&(first.is(a) & second.is(b)))?.count()?))
        })
    }
}

fn ties_and_turnover(config: &Config, report: &mut Report) -> Result<()> {
    let (records, folders) =
        (config.entries / 10, [config.folder()?, config.folder()?, config.folder()?]);
    let (last, fresh) = (TURNS * records..(TURNS + 1) * records, Ours::open(folders[0].path())?);
    fresh.slide(last.clone(), u64::MAX)?;

    if config.wants_row("tied") {
        let sqlite =
            TiedIds::load(folders[1].path(), last.clone().map(|n| (record(n)[0], u128::nth(n))))?;
        let scan = |key: &u8| {
            let (index, mut digest) = (fresh.store.read()?.index(&fresh.indexes[0])?, 0);
            index.scan(key..=key, |entry| {
                digest = TiedIds::absorb(digest, entry.id);
                ControlFlow::<()>::Continue(())
            })?;
            Ok(digest)
        };
        let lanes = [
            Lane::new(Role::Ours.named(OURS), |keys| checksum(keys, scan)),
            Lane::new(Role::Peer.named("SQLite"), |keys| checksum(keys, |&key| sqlite.scan(key))),
        ];
        let timings = race(config, &lanes, &|rng| rng.u8(..KEYS as u8))?;
        report.compare(
            &format!("{} UUIDs", count(records)),
            "the ids of one tied key, in order",
            &timings,
            &|_| Some(2.0),
        );
    }
    if config.wants_row("turnover") {
        let turned = Ours::open(folders[2].path())?;
        turned.slide(0..last.end, records)?;
        let draw = |rng: &mut Rng| record(rng.u64(..));
        let timings =
            race(config, &[fresh.counting("fresh"), turned.counting("turned over")], &draw)?;
        let bytes = [fresh.bytes()?, turned.bytes()?].map(|bytes| bytes / records as f64);
        let rows = [
            ("bytes a record", bytes, figure as fn(f64) -> String),
            ("a count under two keys", [timings[0].nanos, timings[1].nanos], duration),
        ];
        for (label, [fresh, turned], show) in rows {
            let cells = [
                ("Fresh", show(fresh)),
                ("Turned over", show(turned)),
                ("Ratio", times(turned / fresh)),
            ];
            report.table(&format!("After {TURNS} turnovers")).row(label, cells);
        }
    }
    Ok(())
}

fn build<P: Id + Key>(
    config: &Config,
    report: &mut Report,
    label: &str,
    id: fn(u64) -> P,
) -> Result<()>
where
    BigEndian: Codec<P>,
{
    let (records, folder) = (config.entries * 3, config.folder()?);
    let bytes = |n| (Into::<u128>::into(id(n)) << (128 - 8 * size_of::<P>())).to_be_bytes();
    lmdb::fill(
        folder.path(),
        "records",
        size_of::<P>(),
        (0..records).map(|n| (bytes(n), record(n))),
    )?;
    let (built, heap) =
        peak_during(|| timed(|| Ok(Ours::<P>::open(folder.path())?.store.close()?)));
    let (opened, opening) = timed(|| Ours::<P>::open(folder.path()))?;
    let index = opened.store.read()?.index(&opened.indexes[0])?;
    ensure!(
        index.len() == records && index.stats().roster_bytes() > 0,
        "the index is not whole and numbered"
    );
    let cells = [
        ("Time", duration(built?.1)),
        ("Peak heap", format!("{} MiB", figure(heap as f64 / f64::from(1 << 20)))),
        ("Opening again", duration(opening)),
    ];
    report.table(&format!("Building two indexes of {} records", count(records))).row(label, cells);
    Ok(())
}
