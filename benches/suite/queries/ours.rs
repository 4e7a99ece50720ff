//! The flights in redb, under the plug-in.

use std::path::Path;

use anyhow::{Context, Result};
use fusion_index::host::{self, Durability, Postcard, ReadView, Redb, Store, Table};
use fusion_index::{Groups, Kernel, Key, Options};
use redb::TableDefinition as Definition;
use rig::flights::questions::{Column, Condition, PAGE, Question, Wanted, absorb_group, absorb_id};
use rig::flights::{Engine, Flights, Id, Ids, Write};
use rig::store::checksum;

/// Flights in a commit of the load.
const BATCH: usize = 10_000;

/// The fields of a flight, in their order.
type Record = (String, String, String, Option<String>, u32, u32, i32);
type Index<P, K, V = ()> = host::Index<Redb, P, Record, K, V>;
type Filter<P> = host::Filter<Redb, P, Record>;

struct Ours<P> {
    store: Store<Redb>,
    table: Table<Redb, P, Record>,
    /// In the order of the [`Column`]s.
    texts: [Index<P, String>; 4],
    distance: Index<P, u32>,
    departure: Index<P, u32, i32>,
}

/// Leaves the segments as the merges made them.
pub fn load(dir: &Path, flights: &Flights) -> Result<()> {
    let mut ours = open(dir, flights, Kernel::detect())?;
    let writes = Vec::from_iter(flights.iter().map(|(row, flight)| (row, Some(flight))));
    writes.chunks(BATCH).try_for_each(|batch| ours.write(batch))?;
    ours.close()
}

pub fn open(dir: &Path, flights: &Flights, kernel: Kernel) -> Result<Box<dyn Engine>> {
    const NAME: &str = "records";
    match flights.ids {
        Ids::Counting => {
            Ours::open(dir, flights, kernel, Redb::table::<u64, _>(Definition::new(NAME), Postcard))
        }
        Ids::Uuid => Ours::open(
            dir,
            flights,
            kernel,
            Redb::table::<[u8; 16], _>(Definition::new(NAME), Postcard),
        ),
        Ids::Text => Ours::open(
            dir,
            flights,
            kernel,
            Redb::table::<&str, _>(Definition::new(NAME), Postcard),
        ),
    }
}

impl<P: Key + Id> Ours<P> {
    fn open(
        dir: &Path,
        flights: &Flights,
        kernel: Kernel,
        table: Table<Redb, P, Record>,
    ) -> Result<Box<dyn Engine>> {
        let words = |town: &Record| {
            Vec::from_iter(town.3.iter().flat_map(|words| words.split(' ').map(str::to_owned)))
        };
        let texts = [
            table.index("carrier", |flight| flight.0.clone()),
            table.index("origin", |flight| flight.1.clone()),
            table.index("dest", |flight| flight.2.clone()),
            match flights.are_towns {
                true => table.index_many("tail", words),
                false => table.index_many("tail", |flight| flight.3.clone()),
            },
        ];
        let distance = table.index("distance", |flight| flight.4);
        let departure = table.index_with_values("departure", |flight| [(flight.5, flight.6)]);
        let builder =
            Store::builder(Redb::new(rig::hosted::redb::database(dir)?), dir.join("index"))
                .options(Options::default().kernel(kernel));
        let builder = texts.iter().fold(builder, |builder, index| builder.index(index));
        let store = builder.index(&distance).index(&departure).open()?;
        Ok(Box::new(Self { store, table, texts, distance, departure }))
    }

    fn filter(&self, question: &Question) -> Option<Filter<P>> {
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
                page.try_fold(0, |digest, entry| Ok(absorb_id(digest, entry?.id.rank())))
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

impl<P: Key + Id> Engine for Ours<P> {
    fn write(&mut self, writes: &[Write<'_>]) -> Result<()> {
        let mut txn = self.store.begin()?;
        for (row, flight) in writes {
            let id = &P::of_row(*row);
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
        rig::race::settle(rig::hosted::background_is_busy);
        Ok(())
    }

    fn close(mut self: Box<Self>) -> Result<()> {
        // Closing would cancel the merges that the flush sets off.
        self.store.flush()?;
        self.settle()?;
        Ok(self.store.close()?)
    }

    fn index_bytes(&self) -> Result<Option<u64>> {
        let view = self.store.read()?;
        let mut stats =
            vec![view.index(&self.distance)?.stats(), view.index(&self.departure)?.stats()];
        for index in &self.texts {
            stats.push(view.index(index)?.stats());
        }
        Ok(Some(stats.iter().map(|stats| stats.bytes()).sum::<u64>() + stats[0].roster_bytes()))
    }

    fn answer(&self, questions: &[Question], _: &str) -> Result<u64> {
        let view = self.store.read()?;
        checksum(questions, |question| self.answer_one(&view, question))
    }
}
