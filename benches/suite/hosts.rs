//! The plug-in beside an index table kept by hand, in each host store.

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use fastrand::Rng;
use fusion_index::Entry;
use fusion_index::host::{self, BigEndian, Durability, Host, Store, Table, Verbatim};
use rig::config::Config;
use rig::data::random_row;
use rig::hosted::{self, Fetch, Indexed, Record, absorb_record, key_of, record};
use rig::peers::Peer;
use rig::race::{Lane, agree, in_step, race, settle};
use rig::report::{Report, count};
use rig::store::checksum;
use rig::who::{OURS, Role, Who};

use crate::ours::BATCH;

type Open = fn(&Path) -> Result<Box<dyn Indexed>>;
type Pair = [(Who, Box<dyn Indexed>); 2];

struct PlugIn<H: Host> {
    store: Store<H>,
    table: Table<H, u64, Record>,
    index: host::Index<H, u64, Record, u64>,
}

fn plug_in<H: Host>(host: H, table: Table<H, u64, Record>, dir: &Path) -> Result<Box<dyn Indexed>> {
    let index = table.index("key", |record: &Record| key_of(record));
    let store = Store::builder(host, dir.join("index")).index(&index).open()?;
    Ok(Box::new(PlugIn { store, table, index }))
}

fn in_redb(dir: &Path) -> Result<Box<dyn Indexed>> {
    let table = host::Redb::table(hosted::redb::RECORDS, Verbatim);
    plug_in(host::Redb::new(hosted::redb::database(dir)?), table, dir)
}

fn in_fjall(dir: &Path) -> Result<Box<dyn Indexed>> {
    let (database, records) = hosted::fjall::database(&dir.join("host"))?;
    let table = host::Fjall::table(&records, BigEndian, Verbatim);
    plug_in(host::Fjall::new(database), table, dir)
}

fn in_lmdb(dir: &Path) -> Result<Box<dyn Indexed>> {
    let env = hosted::lmdb::environment(dir)?;
    let table = Table::new(
        "records",
        hosted::lmdb::table(&env, Some("records"))?.into(),
        BigEndian,
        Verbatim,
    );
    plug_in(host::Lmdb::new(env), table, dir)
}

impl<H: Host> Indexed for PlugIn<H> {
    fn commit(&self, records: &[(u64, Record)], synced: bool) -> Result<()> {
        let mut txn = self.store.begin()?;
        for (id, record) in records {
            txn.put(&self.table, id, record)?;
        }
        Ok(txn.commit_with(if synced { Durability::Synced } else { Durability::Deferred })?)
    }

    fn fetch(&self, fetches: &[Fetch]) -> Result<u64> {
        let view = self.store.read()?;
        let add = |digest, found: fusion_index::Result<(Entry<u64, u64, ()>, Record)>| {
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
    let hosts: [(Peer, Open, Open); 3] = [
        (Peer::Redb, in_redb, hosted::redb::by_hand),
        (Peer::Fjall, in_fjall, hosted::fjall::by_hand),
        (Peer::Lmdb, in_lmdb, hosted::lmdb::by_hand),
    ];
    let mut report = Report::default();
    for (host, plugged, by_hand) in hosts.into_iter().filter(|host| host.0.is_wanted(config)) {
        let folders = [config.folder()?, config.folder()?];
        let pair = [
            (Role::Ours.named(OURS), plugged(folders[0].path())?),
            (Role::Peer.named("by hand"), by_hand(folders[1].path())?),
        ];
        Trial { config, report: &mut report, host: host.name(), pair: &pair }.run()?;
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
    host: &'a str,
    pair: &'a Pair,
}

impl Trial<'_> {
    fn run(&mut self) -> Result<()> {
        let loaded = self.config.entries / 10;
        let (singles, synced) = (loaded / 10, loaded / 1000);
        let new = |ids: Range<u64>| -> Vec<_> {
            ids.map(|id| (id, record(id, random_row(id).key))).collect()
        };
        // Every tenth record, in random order, gets another key.
        let mut moved: Vec<_> =
            (0..singles).map(|n| (n * 10, record(n * 10, !random_row(n).key))).collect();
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
        let present = |rng: &mut Rng| Fetch::Key(random_row(rng.u64(..loaded) | 1).key);
        self.fetches("fetch 1 by key", usize::MAX, &present)?;
        self.fetches("fetch 1 in a new view", 1, &present)?;
        self.fetches("fetch 100 by range", usize::MAX, &|rng| Fetch::Range(rng.u64(..), 100))?;
        self.commits("commit 1 new record, synced", &new(2 * loaded..2 * loaded + synced), 1, true)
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
        self.report
            .compare("Operation", &format!("{}: {label}", self.host), &timings, &|_| Some(1.0));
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
        self.report
            .compare("Operation", &format!("{}: {label}", self.host), &timings, &|_| Some(1.0));
        Ok(())
    }
}
