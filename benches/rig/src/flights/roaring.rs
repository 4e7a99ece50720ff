//! The flights in LMDB, with Roaring bitmaps kept by hand, in the manner of Meilisearch.
//!
//! Each flight has a number. Each key of a column has a bitmap of numbers, and so has each aligned stretch
//! of a numeric column's keys, on three further levels.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};
use std::path::Path;

use anyhow::{Context, Result};
use heed::{Env, RoTxn, WithoutTls};
use roaring::{MultiOps, RoaringBitmap};

use super::questions::{Column, Condition, PAGE, Question, Wanted, absorb_group, absorb_id};
use super::{Engine, Flight, Flights, Ids, Write};
use crate::peers::lmdb::{Table, environment, table};

/// How many low bits of a numeric key each level leaves out.
const LEVELS: [u8; 4] = [0, 5, 10, 15];

/// The two ways to order or group a set of flights.
const BY_BITMAPS: &str = "by the bitmaps of the keys";
const BY_ROWS: &str = "by the flights' rows";

pub struct Roaring {
    env: Env<WithoutTls>,
    ids: Ids,
    /// From an id to its number.
    numbers: Table,
    /// From a number to its [`Row`].
    rows: Table,
    bitmaps: Table,
}

/// The departure, the delay and the distance, then the four texts and the id, each after a zero.
struct Row<'a>(&'a [u8]);

impl<'a> Row<'a> {
    fn encode(flight: &Flight, id: &[u8]) -> Vec<u8> {
        let numbers =
            [flight.departure, flight.delay as u32, flight.distance].map(u32::to_be_bytes);
        let tail = flight.tail.as_deref().unwrap_or_default();
        let texts = [&flight.carrier, &flight.origin, &flight.dest, tail].map(str::as_bytes);
        [&[numbers.as_flattened()], &texts[..], &[id]].concat().join(&0)
    }

    fn number(&self, index: usize) -> u32 {
        u32::from_be_bytes(self.0.as_chunks().0[index])
    }

    /// A text column by its place, or for 4 the id.
    fn text(&self, index: usize) -> &'a [u8] {
        self.0[13..].splitn(5, |&byte| byte == 0).nth(index).unwrap_or_default()
    }

    /// The names of the bitmaps that it is in.
    fn bitmaps(&self) -> Vec<Vec<u8>> {
        let texts = Column::ALL[..3].iter().map(|&column| (column, self.text(column as usize)));
        let tails = self.text(3).split(|&byte| byte == b' ').map(|tail| (Column::Tail, tail));
        let texts = texts.chain(tails).filter(|(_, text)| !text.is_empty());
        let mut names = Vec::from_iter(texts.map(|(column, text)| of_text(column, text)));
        for (column, key) in
            [(Column::Departure, self.number(0)), (Column::Distance, self.number(2))]
        {
            names.extend(LEVELS.map(|level| of_number(column, level, key >> level)));
        }
        names
    }
}

fn of_text(column: Column, text: &[u8]) -> Vec<u8> {
    [&[column as u8], text].concat()
}

fn of_number(column: Column, level: u8, stretch: u32) -> Vec<u8> {
    [&[column as u8, level][..], &stretch.to_be_bytes()].concat()
}

fn decode(bytes: &[u8]) -> Result<RoaringBitmap> {
    Ok(RoaringBitmap::deserialize_unchecked_from(bytes)?)
}

impl Roaring {
    pub fn load(dir: &Path, flights: &Flights) -> Result<()> {
        let writes = Vec::from_iter(flights.iter().map(|(row, flight)| (row, Some(flight))));
        Self::open(dir, flights.ids)?.write(&writes)
    }

    pub fn open(dir: &Path, ids: Ids) -> Result<Self> {
        let env = environment(dir)?;
        let [numbers, rows, bitmaps] = ["numbers", "rows", "bitmaps"].map(|n| table(&env, Some(n)));
        Ok(Self { numbers: numbers?, rows: rows?, bitmaps: bitmaps?, env, ids })
    }

    fn row<'t>(&self, txn: &'t RoTxn, number: u32) -> Result<Row<'t>> {
        self.rows.get(txn, &number.to_be_bytes())?.map(Row).context("a number has no row")
    }

    fn matching(&self, txn: &RoTxn, condition: &Condition) -> Result<RoaringBitmap> {
        let mut parts = Vec::new();
        match condition {
            Condition::OneOf(column, keys) => {
                for key in keys {
                    parts.extend(self.bitmaps.get(txn, &of_text(*column, key.as_bytes()))?);
                }
            }
            Condition::Within(column, keys) => {
                self.cover(txn, *column, keys.clone(), &LEVELS, &mut parts)?;
            }
        }
        parts.into_iter().map(decode).union()
    }

    /// Adds the bitmaps of `keys`: the whole stretches of the top level, and the rest from lower ones.
    fn cover<'t>(
        &self,
        txn: &'t RoTxn,
        column: Column,
        keys: Range<u32>,
        levels: &[u8],
        parts: &mut Vec<&'t [u8]>,
    ) -> Result<()> {
        let Some((&level, lower)) = levels.split_last().filter(|_| !keys.is_empty()) else {
            return Ok(());
        };
        let (first, end) = (keys.start.div_ceil(1 << level), keys.end >> level);
        if first >= end {
            return self.cover(txn, column, keys, lower, parts);
        }
        let [from, to] = [first, end].map(|stretch| of_number(column, level, stretch));
        let names = (Bound::Included(&from[..]), Bound::Excluded(&to[..]));
        for row in self.bitmaps.range(txn, &names)? {
            parts.push(row?.1);
        }
        self.cover(txn, column, keys.start..first << level, lower, parts)?;
        self.cover(txn, column, end << level..keys.end, lower, parts)
    }

    fn answer_one(&self, txn: &RoTxn, question: &Question, form: &str) -> Result<u64> {
        let Question { any, all, none, wanted } = question;
        anyhow::ensure!(any.is_empty() && none.is_empty(), "only intersections are kept by hand");
        let hits = all.iter().map(|condition| self.matching(txn, condition)).intersection()?;
        let among = |bytes: &[u8]| -> Result<RoaringBitmap> {
            Ok(hits.intersection_with_serialized_unchecked(std::io::Cursor::new(bytes))?)
        };
        match wanted {
            Wanted::Count => Ok(hits.len()),
            Wanted::Delay => hits.iter().try_fold(0, |sum: u64, number| {
                Ok(sum.wrapping_add(self.row(txn, number)?.number(1) as i32 as u64))
            }),
            Wanted::Latest if form == BY_ROWS => self.latest(txn, &hits),
            Wanted::Latest => {
                let (mut page, name) = (RoaringBitmap::new(), [Column::Departure as u8, 0]);
                for row in self.bitmaps.rev_prefix_iter(txn, &name)? {
                    page |= decode(row?.1)? & &hits;
                    if page.len() >= PAGE as u64 {
                        break;
                    }
                }
                self.latest(txn, &page)
            }
            Wanted::Destinations => {
                let mut counts = BTreeMap::<&[u8], u64>::new();
                if form == BY_ROWS {
                    for number in &hits {
                        *counts.entry(self.row(txn, number)?.text(2)).or_default() += 1;
                    }
                } else {
                    for row in self.bitmaps.prefix_iter(txn, &[Column::Dest as u8])? {
                        let (name, bytes) = row?;
                        counts.insert(&name[1..], among(bytes)?.len());
                    }
                }
                let groups = counts.into_iter().filter(|&(_, count)| count > 0);
                Ok(groups.fold(0, |digest, (dest, count)| absorb_group(digest, dest, count)))
            }
        }
    }

    fn latest(&self, txn: &RoTxn, numbers: &RoaringBitmap) -> Result<u64> {
        let place = |row: Row| (row.number(0), self.ids.rank_of(row.text(4)));
        let places = numbers.iter().map(|number| self.row(txn, number).map(place));
        let mut places = places.collect::<Result<Vec<_>>>()?;
        places.sort_unstable();
        Ok(places.iter().rev().take(PAGE).fold(0, |digest, &(_, rank)| absorb_id(digest, rank)))
    }
}

impl Engine for Roaring {
    fn write(&mut self, writes: &[Write<'_>]) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        // For each bitmap, the numbers that join or leave it, in order.
        let mut changes = BTreeMap::<Vec<u8>, Vec<(u32, bool)>>::new();
        for &(row, flight) in writes {
            let id = self.ids.bytes(row);
            let number = match self.numbers.get(&txn, &id)? {
                Some(number) => u32::from_be_bytes(number.try_into()?),
                None => {
                    let number = self.numbers.len(&txn)? as u32;
                    self.numbers.put(&mut txn, &id, &number.to_be_bytes()).map(|()| number)?
                }
            };
            let (key, new) = (number.to_be_bytes(), flight.map(|flight| Row::encode(flight, &id)));
            for (row, joins) in [(self.rows.get(&txn, &key)?, false), (new.as_deref(), true)] {
                for name in row.map(|row| Row(row).bitmaps()).unwrap_or_default() {
                    changes.entry(name).or_default().push((number, joins));
                }
            }
            match new {
                Some(new) => self.rows.put(&mut txn, &key, &new)?,
                None => _ = self.rows.delete(&mut txn, &key)?,
            }
        }
        for (name, changes) in changes {
            let old = self.bitmaps.get(&txn, &name)?.map(decode).transpose()?;
            let (mut bitmap, mut bytes) = (old.unwrap_or_default(), Vec::new());
            for (number, joins) in changes {
                _ = if joins { bitmap.insert(number) } else { bitmap.remove(number) };
            }
            bitmap.serialize_into(&mut bytes)?;
            self.bitmaps.put(&mut txn, &name, &bytes)?;
        }
        Ok(txn.commit()?)
    }

    fn settle(&mut self) -> Result<()> {
        Ok(())
    }

    fn forms(&self, question: &Question) -> Vec<String> {
        match question.wanted {
            Wanted::Count | Wanted::Delay => vec![String::new()],
            Wanted::Latest | Wanted::Destinations => vec![BY_BITMAPS.into(), BY_ROWS.into()],
        }
    }

    fn answer(&self, questions: &[Question], form: &str) -> Result<u64> {
        let txn = self.env.read_txn()?;
        crate::store::checksum(questions, |question| self.answer_one(&txn, question, form))
    }
}
