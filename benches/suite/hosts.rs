//! The plug-in beside an index table kept by hand, in each host store.

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use fastrand::Rng;
use fusion_index::host::{
    self, BigEndian, Codec, Durability, Host, RedbType, Store, Table, Verbatim,
};
use fusion_index::{Entry, Key};
use rig::config::Config;
use rig::data::random_row;
use rig::hosted::{self, Fetch, Id, Indexed, Record, absorb_record, key_of, record};
use rig::peers::Peer;
use rig::race::{Lane, agree, in_step, race, settle};
use rig::report::{Report, count, mean};
use rig::store::checksum;
use rig::who::{OURS, Role, Timing, Who};

use crate::ours::BATCH;

/// Takes a folder, and the number of indexes.
pub type Open = fn(&Path, usize) -> Result<Box<dyn Indexed>>;
type Pair = [(Who, Box<dyn Indexed>); 2];

/// The speed-up wanted in each row, and in the mean.
const ROW_TARGET: f64 = 0.9;
const MEAN_TARGET: f64 = 1.5;

pub trait HostId: Id + Key + RedbType<Owned = Self> {}

impl HostId for u64 {}
impl HostId for u128 {}

struct PlugIn<H: Host, P> {
    store: Store<H>,
    table: Table<H, P, Record>,
    index: host::Index<H, P, Record, u64>,
}

fn plug_in<H: Host, P: HostId>(
    host: H,
    table: Table<H, P, Record>,
    dir: &Path,
    indexes: usize,
) -> Result<Box<dyn Indexed>> {
    let declare = |at| table.index(hosted::NAMES[at], move |record: &Record| key_of(record, at));
    let mut indexes = Vec::from_iter((0..indexes).map(declare));
    let builder = Store::builder(host, dir.join("index"));
    let store = indexes.iter().fold(builder, |builder, index| builder.index(index)).open()?;
    Ok(Box::new(PlugIn { store, table, index: indexes.swap_remove(0) }))
}

fn in_redb<P: HostId>(dir: &Path, indexes: usize) -> Result<Box<dyn Indexed>> {
    let table = host::Redb::table(hosted::redb::records::<P>(), Verbatim);
    plug_in(host::Redb::new(hosted::redb::database(dir)?), table, dir, indexes)
}

pub fn in_grouping_redb<P: HostId>(dir: &Path, indexes: usize) -> Result<Box<dyn Indexed>> {
    let table = host::Redb::table(hosted::redb::records::<P>(), Verbatim);
    plug_in(host::Redb::new(hosted::redb::database(dir)?).group_commits(true), table, dir, indexes)
}

fn in_fjall<P: HostId>(dir: &Path, indexes: usize) -> Result<Box<dyn Indexed>>
where
    BigEndian: Codec<P>,
{
    let (database, records) = hosted::fjall::database(&dir.join("host"))?;
    let table: Table<_, P, _> = host::Fjall::table(&records, BigEndian, Verbatim);
    plug_in(host::Fjall::new(database), table, dir, indexes)
}

fn in_lmdb<P: HostId>(dir: &Path, indexes: usize) -> Result<Box<dyn Indexed>>
where
    BigEndian: Codec<P>,
{
    let env = hosted::lmdb::environment(dir)?;
    let records = hosted::lmdb::table(&env, Some("records"))?;
    let table: Table<_, P, _> = Table::new("records", records.into(), BigEndian, Verbatim);
    plug_in(host::Lmdb::new(env), table, dir, indexes)
}

/// The hosts that are wanted, each with the plug-in and by hand.
pub fn all<P: HostId>(config: &Config) -> Vec<(Peer, Open, Open)>
where
    BigEndian: Codec<P>,
{
    let hosts: [(Peer, Open, Open); 3] = [
        (Peer::Redb, in_redb::<P>, hosted::redb::by_hand::<P>),
        (Peer::Fjall, in_fjall::<P>, hosted::fjall::by_hand::<P>),
        (Peer::Lmdb, in_lmdb::<P>, hosted::lmdb::by_hand::<P>),
    ];
    hosts.into_iter().filter(|host| host.0.is_wanted(config)).collect()
}

impl<H: Host, P: HostId> Indexed for PlugIn<H, P> {
    fn commit(&self, records: &[(u64, Record)], synced: bool) -> Result<()> {
        let mut txn = self.store.begin()?;
        for (number, record) in records {
            txn.put(&self.table, &P::nth(*number), record)?;
        }
        Ok(txn.commit_with(if synced { Durability::Synced } else { Durability::Deferred })?)
    }

    fn fetch(&self, fetches: &[Fetch]) -> Result<u64> {
        let view = self.store.read()?;
        let add = |digest, found: fusion_index::Result<(Entry<u64, P, ()>, Record)>| {
            let (entry, record) = found?;
            Ok(absorb_record(digest, entry.id, &record))
        };
        checksum(fetches, |fetch| match *fetch {
            Fetch::Key(key) => view.find(&self.index, &key)?.try_fold(0, add),
            Fetch::Range(from, len) => {
                view.records(&self.index, from..)?.take(len).try_fold(0, add)
            }
        })
    }
}

pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    for (ids, hosts) in [(u64::NAME, all::<u64>(config)), (u128::NAME, all::<u128>(config))] {
        let (title, mut ratios) = (&format!("With {ids} ids"), Vec::new());
        for (host, plugged, by_hand) in hosts.into_iter().filter(|_| config.wants_ids(ids)) {
            let folders = [config.folder()?, config.folder()?];
            let pair = &[
                (Role::Ours.named(OURS), plugged(folders[0].path(), 1)?),
                (Role::Peer.named("by hand"), by_hand(folders[1].path(), 1)?),
            ];
            let (report, ratios, host) =
                (&mut report, &mut ratios, &format!("{}, {ids}", host.name()));
            Trial { config, report, ratios, title, host, pair }.run()?;
        }
        if !ratios.is_empty() {
            let cells = report.speedup(&format!("{ids}: mean"), mean(&ratios), Some(MEAN_TARGET));
            report.table(title).row("geometric mean", cells);
        }
    }
    report.note(format!(
        "Each table starts with the {} records of its first row.",
        count(config.entries / 10)
    ));
    Ok(report)
}

/// The measurements in one host.
struct Trial<'a> {
    config: &'a Config,
    report: &'a mut Report,
    ratios: &'a mut Vec<f64>,
    title: &'a str,
    host: &'a str,
    pair: &'a Pair,
}

impl Trial<'_> {
    fn run(&mut self) -> Result<()> {
        let loaded = self.config.entries / 10;
        // Enough single commits that each row has a checkpoint.
        let (singles, synced) = (loaded * 3 / 10, loaded / 1000);
        let new = |ids: Range<u64>| -> Vec<_> {
            ids.map(|id| (id, record(id, random_row(id).key))).collect()
        };
        // Every third record, in random order, gets another key.
        let mut moved: Vec<_> =
            (0..singles).map(|n| (n * 3, record(n * 3, !random_row(n).key))).collect();
        Rng::with_seed(0).shuffle(&mut moved);

        self.commits("commit 1,000 new records", &new(0..loaded), BATCH, false)?;
        self.commits("commit 1 new record", &new(loaded..loaded + singles), 1, false)?;
        self.commits("commit 1 changed key", &moved, 1, false)?;

        // Fetching everything warms both, and the synced commit gets the writes so far out of the way.
        let mut contents = Vec::new();
        for (who, indexed) in self.pair {
            indexed.commit(&new(1..2), true)?;
            settle(hosted::background_is_busy);
            contents.push((who, indexed.fetch(&[Fetch::Range(0, usize::MAX)])?));
        }
        agree(contents)?;
        let present = |rng: &mut Rng| Fetch::Key(random_row(rng.u64(..loaded / 3) * 3 + 1).key);
        self.fetches("fetch 1 by key", usize::MAX, &present)?;
        self.fetches("fetch 1 in a new view", 1, &present)?;
        self.fetches("fetch 100 by range", usize::MAX, &|rng| Fetch::Range(rng.u64(..), 100))?;
        self.commits("commit 1 new record, synced", &new(2 * loaded..2 * loaded + synced), 1, true)
    }

    fn note(&mut self, label: &str, timings: &[Timing]) {
        self.ratios.push(timings[1].nanos / timings[0].nanos);
        let label = format!("{}: {label}", self.host);
        self.report.compare(self.title, &label, timings, &|_| Some(ROW_TARGET));
    }

    /// Later rows read what these write, so `--rows` does not leave them out.
    fn commits(
        &mut self,
        label: &str,
        records: &[(u64, Record)],
        size: usize,
        synced: bool,
    ) -> Result<()> {
        let batches: Vec<_> = records.chunks(size).collect();
        let timings = in_step(
            self.config,
            &self.pair.each_ref().map(|(who, _)| who.clone()),
            batches.len(),
            &|at, steps| {
                batches[steps]
                    .iter()
                    .try_for_each(|batch| self.pair[at].1.commit(batch, synced))
                    .map(|()| 0)
            },
            &|_| hosted::background_is_busy(),
        )?;
        self.note(label, &timings);
        Ok(())
    }

    fn fetches(
        &mut self,
        label: &str,
        per_view: usize,
        draw: &dyn Fn(&mut Rng) -> Fetch,
    ) -> Result<()> {
        if !self.config.wants_row(label) {
            return Ok(());
        }
        let lanes = self.pair.each_ref().map(|(who, indexed)| {
            Lane::new(who.clone(), move |fetches: &[Fetch]| {
                fetches
                    .chunks(per_view)
                    .try_fold(0, |sum: u64, view| Ok(sum.wrapping_add(indexed.fetch(view)?)))
            })
        });
        let timings = race(self.config, &lanes, draw)?;
        self.note(label, &timings);
        Ok(())
    }
}
