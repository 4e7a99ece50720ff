//! The flights in redb, under the plug-in.

use std::path::Path;

use anyhow::{Context, Result};
use fusion_index::host::{self, Durability, Postcard, ReadView, Redb, Store, Table};
use fusion_index::{Groups, Options};
use rig::flights::questions::{Column, Condition, PAGE, Question, Wanted, absorb_group, absorb_id};
use rig::flights::{Engine, Flights, Write};
use rig::store::checksum;

/// Flights in a commit of the load.
const BATCH: usize = 10_000;

/// The fields of a flight, in their order.
type Record = (String, String, String, Option<String>, u32, u32, i32);
type Index<K, V = ()> = host::Index<Redb, u64, Record, K, V>;
type Filter = host::Filter<Redb, u64, Record>;

pub struct Ours {
    store: Store<Redb>,
    table: Table<Redb, u64, Record>,
    /// In the order of the [`Column`]s.
    texts: [Index<String>; 4],
    distance: Index<u32>,
    departure: Index<u32, i32>,
}

impl Ours {
    /// Leaves the segments as the merges made them.
    pub fn load(dir: &Path, flights: &Flights) -> Result<()> {
        let mut ours = Self::open(dir)?;
        let writes = Vec::from_iter(flights.iter().map(|(id, flight)| (id, Some(flight))));
        writes.chunks(BATCH).try_for_each(|batch| ours.write(batch))?;
        Ok(ours.store.close()?)
    }

    pub fn open(dir: &Path) -> Result<Self> {
        let table: Table<Redb, u64, Record> = Redb::table(rig::hosted::redb::RECORDS, Postcard);
        let texts = [
            table.index("carrier", |flight| flight.0.clone()),
            table.index("origin", |flight| flight.1.clone()),
            table.index("dest", |flight| flight.2.clone()),
            table.index_many("tail", |flight| flight.3.clone()),
        ];
        let distance = table.index("distance", |flight| flight.4);
        let departure = table.index_with_values("departure", |flight| [(flight.5, flight.6)]);
        let builder =
            Store::builder(Redb::new(rig::hosted::redb::database(dir)?), dir.join("index"));
        let builder = texts.iter().fold(builder, |builder, index| builder.index(index));
        // The same merges, with none left running when a commit returns.
        let builder = builder.options(Options::default().background_merges(false));
        let store = builder.index(&distance).index(&departure).open()?;
        Ok(Self { store, table, texts, distance, departure })
    }

    fn filter(&self, question: &Question) -> Option<Filter> {
        let part = |condition: &Condition| match condition {
            Condition::OneOf(column, keys) => self.texts[*column as usize].any_of(keys),
            Condition::Within(Column::Distance, range) => self.distance.within(range.clone()),
            Condition::Within(_, range) => self.departure.within(range.clone()),
        };
        let any = question.any.iter().map(part).reduce(|a, b| a | b);
        let all = any.into_iter().chain(question.all.iter().map(part)).reduce(|a, b| a & b)?;
        Some(question.none.iter().map(part).fold(all, |a, b| a - b))
    }

    fn answer_one(&self, view: &ReadView<Redb>, question: &Question) -> Result<u64> {
        let (filter, dest) = (self.filter(question), &self.texts[Column::Dest as usize]);
        if filter.is_none() && question.wanted == Wanted::Destinations {
            return digest(view.index(dest)?.groups(..)?);
        }
        let hits = view.select(&filter.context("the question has no filter")?)?;
        match question.wanted {
            Wanted::Count => Ok(hits.count()?),
            Wanted::Latest => {
                let mut page = hits.ordered_by(&self.departure)?.rev().take(PAGE);
                page.try_fold(0, |digest, entry| Ok(absorb_id(digest, entry?.id)))
            }
            Wanted::Destinations => digest(hits.groups(dest)?),
            Wanted::Delay => Ok(hits.sum(&self.departure)? as u64),
        }
    }
}

fn digest(mut groups: Groups<String>) -> Result<u64> {
    groups.try_fold(0, |digest, group| {
        let group = group?;
        Ok(absorb_group(digest, group.key.as_bytes(), group.count))
    })
}

impl Engine for Ours {
    fn write(&mut self, writes: &[Write<'_>]) -> Result<()> {
        let mut txn = self.store.begin()?;
        for (id, flight) in writes {
            match flight.cloned() {
                Some(f) => txn.put(
                    &self.table,
                    id,
                    &(f.carrier, f.origin, f.dest, f.tail, f.distance, f.departure, f.delay),
                )?,
                None => txn.delete(&self.table, id)?,
            };
        }
        Ok(txn.commit_with(Durability::Deferred)?)
    }

    fn settle(&mut self) -> Result<()> {
        Ok(())
    }

    fn answer(&self, questions: &[Question], _: &str) -> Result<u64> {
        let view = self.store.read()?;
        checksum(questions, |question| self.answer_one(&view, question))
    }
}
