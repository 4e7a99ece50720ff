//! The indexes, and what each must hold: the entries of the records in the same snapshot.

use std::collections::BTreeSet;
use std::fmt::Debug;

use fastrand::Rng;
use fusion_index::host::{BigEndian, Codec, Index, IndexCheck, ReadView, Table};
use fusion_index::{IndexReader, Key, Result, Value};

use super::store::{Name, SimulatedStore, Tables};
use crate::declared::{Fields, Indexes};
use crate::queries::check::{check_selection, entries_of, from_both_ends};
use crate::queries::{Formula, Record, Records, WAYS};

pub type View = ReadView<SimulatedStore>;

/// A set of indexes has a bit for each place in this.
pub const NAMES: [&str; 6] = ["kind", "name", "tags", "time", "route", "code"];
pub const UNIQUE: usize = 5;
/// The indexes that filters use.
pub const FILTERED: u8 = 0b1_1111;
pub const ALL: u8 = 0b11_1111;

pub fn places(set: u8) -> impl Iterator<Item = usize> {
    (0..NAMES.len()).filter(move |place| set >> place & 1 == 1)
}

pub struct Schema {
    pub table: Table<SimulatedStore, u64, Record>,
    pub indexes: Indexes<SimulatedStore, u64>,
    /// A unique index, whose function depends on its version.
    pub code: Index<SimulatedStore, u64, Record, u16>,
    pub version: u32,
}

/// Evaluates `$body` with the index at a place, and a function that gives a record's entries in it.
macro_rules! with_index {
    ($schema:expr, $place:expr, |$index:pat_param, $entries:pat_param| $body:expr) => {{
        use $crate::queries::Record;
        let schema = &$schema;
        macro_rules! with {
            ($own:expr, $function:expr) => {{
                let ($index, $entries) = (&$own, $function);
                $body
            }};
        }
        match $place {
            0 => with!(schema.indexes.kind, |r: &Record| vec![(r.kind, ())]),
            1 => with!(schema.indexes.name, |r: &Record| Vec::from_iter(
                r.name.clone().map(|name| (name, ()))
            )),
            2 => with!(schema.indexes.tags, |r: &Record| r.tags.clone()),
            3 => with!(schema.indexes.time, |r: &Record| vec![r.time]),
            4 => with!(schema.indexes.route, |r: &Record| Vec::from_iter(r.route.clone())),
            _ => with!(schema.code, |r: &Record| Vec::from_iter(
                schema.code_of(r).map(|code| (code, ()))
            )),
        }
    }};
}
pub(super) use with_index;

/// Some dozens of records are as likely as not to have two with one code.
fn code_of(record: &Record, version: u32) -> Option<u16> {
    let quarters = ((record.time.1 * 4.0) as i16).cast_unsigned();
    record.route.as_ref().map(|_| quarters >> version & 511)
}

impl Schema {
    pub fn new() -> Self {
        let table = Table::new("records", Name::Records, BigEndian, Fields);
        Self { indexes: Indexes::of(&table), code: Self::code(&table, 0), version: 0, table }
    }

    fn code(
        table: &Table<SimulatedStore, u64, Record>,
        version: u32,
    ) -> Index<SimulatedStore, u64, Record, u16> {
        table.index_many("code", move |record| code_of(record, version)).unique().version(version)
    }

    /// Changes between two definitions of the unique index.
    pub fn redefine(&mut self) {
        self.version ^= 1;
        self.code = Self::code(&self.table, self.version);
    }

    pub fn code_of(&self, record: &Record) -> Option<u16> {
        code_of(record, self.version)
    }

    pub fn has_duplicates(&self, records: &Records<u64>) -> bool {
        let mut codes = BTreeSet::new();
        !records.values().filter_map(|record| self.code_of(record)).all(|code| codes.insert(code))
    }

    /// Compares a `set` of indexes with the records, other than those that `is_unknown` to each.
    pub fn compare(
        &self,
        view: &View,
        set: u8,
        is_unknown: &dyn Fn(usize, u64) -> bool,
    ) -> Result<()> {
        let records = readable(view.native());
        for place in places(set) {
            let (missing, stale) = self.differences(view, &records, place)?;
            let wrong = missing.iter().chain(&stale).find(|&&id| !is_unknown(place, id));
            assert_eq!(wrong, None, "{} lacks {missing:?} and has stale {stale:?}", NAMES[place]);
        }
        Ok(())
    }

    /// Panics unless `report` counts exactly the differences that `view` shows.
    pub fn judge(&self, view: &View, report: &IndexCheck) -> Result<()> {
        let (records, rows) = (readable(view.native()), view.native().rows(Name::Records));
        let place = NAMES.iter().position(|&name| name == report.index()).unwrap();
        let (missing, mut stale) = self.differences(view, &records, place)?;
        // A row that cannot be read may call for any entry.
        stale.retain(|id| records.contains_key(id) || !rows.contains_key(&id.to_be_bytes()[..]));
        let wanted = [missing.len(), stale.len(), rows.len() - records.len()].map(|n| n as u64);
        assert_eq!([report.missing(), report.stale(), report.unreadable()], wanted, "{report}");
        Ok(())
    }

    /// The id of each entry that an index lacks, and of each that it should not have.
    fn differences(
        &self,
        view: &View,
        records: &Records<u64>,
        place: usize,
    ) -> Result<(Vec<u64>, Vec<u64>)> {
        with_index!(self, place, |index, entries| differences(view, index, records, &entries))
    }

    /// Asks about a random filter in each way. The indexes must be right, and no call may fail.
    pub fn compare_filter(&self, view: &View, rng: &mut Rng) {
        let (formula, all) = (Formula::draw(rng), readable(view.native()));
        let filter = formula.build(&|condition| self.indexes.filter(condition));
        let records = Vec::from_iter(all.iter().filter(|(_, record)| formula.holds(record)));
        for way in WAYS {
            let hits = || {
                let hits = view.select(&filter).unwrap();
                way.into_iter().fold(hits, |hits, way| hits.forcing(way).unwrap())
            };
            check_selection!(rng, hits(), self.indexes, records);
        }
        let records = Vec::from_iter(records.iter().map(|&(id, record)| (*id, record.clone())));
        from_both_ends(rng, view.select(&filter).unwrap().records().unwrap(), &records);
    }
}

fn differences<K: Key + Ord + Debug, V: Value + PartialEq>(
    view: &View,
    index: &Index<SimulatedStore, u64, Record, K, V>,
    records: &Records<u64>,
    entries: &dyn Fn(&Record) -> Vec<(K, V)>,
) -> Result<(Vec<u64>, Vec<u64>)> {
    let held = view.index(index)?.range(..)?.collect::<Result<Vec<_>>>()?;
    assert!(held.is_sorted_by(|a, b| (&a.key, a.id) < (&b.key, b.id)));
    let mut wanted = entries_of(&Vec::from_iter(records), entries).into_iter().peekable();
    let (mut missing, mut stale) = (Vec::new(), Vec::new());
    for entry in held {
        let place = (&entry.key, entry.id);
        while let Some(before) = wanted.next_if(|wanted| (&wanted.key, wanted.id) < place) {
            missing.push(before.id);
        }
        match wanted.next_if(|wanted| (&wanted.key, wanted.id) == place) {
            Some(wanted) if wanted.value == entry.value => {}
            Some(_) => missing.push(entry.id),
            None => stale.push(entry.id),
        }
    }
    missing.extend(wanted.map(|entry| entry.id));
    Ok((missing, stale))
}

pub fn id_of(key: &[u8]) -> u64 {
    u64::from_be_bytes(key.try_into().unwrap())
}

/// The records of the rows that decode.
pub fn readable(tables: &Tables) -> Records<u64> {
    let rows = tables.rows(Name::Records).iter();
    rows.filter_map(|(key, value)| Some((id_of(key), Fields.decode(value).ok()?))).collect()
}

pub fn has_unreadable(tables: &Tables) -> bool {
    tables.rows(Name::Records).values().any(|value| Fields.decode(value).is_err())
}

/// The set of indexes that may not have heard of a write to this record, and so may be wrong about it.
pub fn bypassed(tables: &Tables, id: u64) -> u8 {
    tables.rows(Name::Notes).get(&id.to_be_bytes()[..]).map_or(0, |set| set[0])
}

/// Those that may be wrong about any record.
pub fn any_bypassed(tables: &Tables) -> u8 {
    tables.rows(Name::Notes).values().fold(0, |all, set| all | set[0])
}

pub fn set_bypassed(tables: &mut Tables, id: u64, set: u8) {
    tables.set(Name::Notes, &id.to_be_bytes(), (set != 0).then_some(&[set]));
}
