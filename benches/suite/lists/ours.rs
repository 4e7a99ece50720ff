//! A list in redb, under the plug-in.

use std::path::Path;

use anyhow::{Context, Result};
use fusion_index::Key;
use fusion_index::host::{self, Durability, Fields, Page, Postcard, Redb, Store, Table, Words};
use rig::lists::{Ask, FACET, Item, PAGE, absorb_bytes};

/// Records in a commit of the load.
const BATCH: usize = 10_000;

/// The fields of an item, in their order.
pub type Record = (String, String, Option<String>, u32, u32, String);
type Index<P, K, V = ()> = host::Index<Redb, P, Record, K, V>;
type Filter<P> = host::Filter<Redb, P, Record>;

pub trait ListId: Key + AsRef<[u8]> {
    fn table() -> Table<Redb, Self, Record>;
    fn of(bytes: &[u8]) -> Result<Self>;
}

impl ListId for String {
    fn table() -> Table<Redb, Self, Record> {
        Redb::table::<&str, _>(redb::TableDefinition::new("items"), Postcard)
    }

    fn of(bytes: &[u8]) -> Result<Self> {
        Ok(str::from_utf8(bytes)?.to_owned())
    }
}

impl ListId for [u8; 16] {
    fn table() -> Table<Redb, Self, Record> {
        Redb::table::<Self, _>(redb::TableDefinition::new("items"), Postcard)
    }

    fn of(bytes: &[u8]) -> Result<Self> {
        Ok(bytes.try_into()?)
    }
}

pub struct Ours<P> {
    pub store: Store<Redb>,
    pub table: Table<Redb, P, Record>,
    pub fields: Fields<Redb, P, Record>,
    pub owner: Index<P, String>,
    place: Index<P, String>,
    pub time: Index<P, u32>,
    words: Index<P, String, Words>,
    /// Each record is filed under its owner and under its place, as a message is in several mailboxes.
    pub filed: Index<P, (String, u32)>,
}

impl<P: ListId> Ours<P> {
    pub fn load(dir: &Path, items: &[Item]) -> Result<()> {
        let ours = Self::open(dir)?;
        items.chunks(BATCH).try_for_each(|batch| ours.put(batch))?;
        Ok(ours.store.close()?)
    }

    pub fn open(dir: &Path) -> Result<Self> {
        let table = P::table();
        let (owner, place) =
            (table.index("owner", |r| r.0.clone()), table.index("place", |r| r.1.clone()));
        let (size, time) = (table.index("size", |r| r.3), table.index("time", |r| r.4));
        let (extra, words) = (
            table.index_many("extra", |r| r.2.clone()),
            table.index_words("text", |r| r.5.clone()),
        );
        let filed = table.index_many("filed", |r| [(r.0.clone(), r.4), (format!("/{}", r.1), r.4)]);
        let builder =
            Store::builder(Redb::new(rig::hosted::redb::database(dir)?), dir.join("index"));
        let builder = builder.index(&owner).index(&place).index(&extra).index(&size).index(&time);
        let store = builder.index(&words).index(&filed).open()?;
        let fields =
            Fields::new(&table).with(&owner).with(&place).with(&extra).with(&size).with(&time);
        Ok(Self { store, table, fields, owner, place, time, words, filed })
    }

    pub fn put(&self, items: &[Item]) -> Result<()> {
        let mut txn = self.store.begin()?;
        for Item { id, owner, place, extra, size, time, text } in items.iter().cloned() {
            txn.put(&self.table, &P::of(&id)?, &(owner, place, extra, size, time, text))?;
        }
        Ok(txn.commit_with(Durability::Deferred)?)
    }

    fn filter(&self, ask: &Ask) -> Result<Filter<P>> {
        let parts = [
            ask.owner.as_ref().map(|owner| self.owner.is(owner)),
            ask.place.as_ref().map(|place| self.place.is(place)),
            ask.least_time.map(|time| self.time.within(time..)),
            (!ask.words.is_empty()).then(|| self.words.search(&ask.words.join(" "))),
        ];
        parts.into_iter().flatten().reduce(|a, b| a & b).context("the request has no filter")
    }

    pub fn answer(&self, ask: &Ask) -> Result<u64> {
        let view = self.store.read()?;
        if let Some(sort) = ask.sort {
            return Ok(digest(
                &view.select(&self.filter(ask)?)?.page(&self.fields.sort(sort)?, PAGE)?,
            ));
        }
        let sides = [
            (&self.owner, Ask { owner: None, ..ask.clone() }),
            (&self.place, Ask { place: None, ..ask.clone() }),
        ];
        sides.iter().try_fold(0, |digest, (index, others)| {
            let facets = view.select(&self.filter(others)?)?.facets(index, FACET)?;
            Ok(facets
                .iter()
                .fold(digest, |digest, (key, n)| absorb_bytes(digest, key.as_bytes(), *n)))
        })
    }
}

pub fn digest<P: ListId>(page: &Page<P, Record>) -> u64 {
    page.records
        .iter()
        .fold(0, |digest, (id, record)| absorb_bytes(digest, id.as_ref(), record.3.into()))
}
