//! The records and their indexes, declared to any host. Only suites that have a host include this.

use fusion_index::host::{BoxError, Codec, Filter, Host, Index, Postcard, Table};

use crate::queries::{Condition, Id, Record};

pub struct Fields;

impl Codec<Record> for Fields {
    fn encode(&self, record: &Record, out: &mut Vec<u8>) -> Result<(), BoxError> {
        let Record { kind, name, tags, time, route } = record.clone();
        Postcard.encode(&(kind, name, tags, time, route), out)
    }

    fn decode(&self, bytes: &[u8]) -> Result<Record, BoxError> {
        let (kind, name, tags, time, route) = Postcard.decode(bytes)?;
        Ok(Record { kind, name, tags, time, route })
    }
}

pub struct Indexes<H: Host, P> {
    pub kind: Index<H, P, Record, u8>,
    pub name: Index<H, P, Record, String>,
    pub tags: Index<H, P, Record, u16, i64>,
    pub time: Index<H, P, Record, (i8, u16), f32>,
    pub route: Index<H, P, Record, (String, i8, u8), u64>,
}

impl<H: Host, P: Id> Indexes<H, P> {
    pub fn of(table: &Table<H, P, Record>) -> Self {
        Self {
            kind: table.index("kind", |record| record.kind),
            name: table.index_many("name", |record| record.name.clone()),
            tags: table.index_with_values("tags", |record| record.tags.clone()),
            time: table.index_with_values("time", |record| [record.time]),
            route: table.index_with_values("route", |record| record.route.clone()),
        }
    }

    pub fn filter(&self, condition: &Condition) -> Filter<H, P, Record> {
        match condition {
            Condition::Kind(kind) => self.kind.is(kind),
            Condition::Kinds(kinds) => self.kind.any_of(kinds),
            Condition::Named => self.name.all(),
            Condition::Name(name) => self.name.is(name),
            Condition::NameStart(start) => self.name.starts_with(start),
            Condition::Tags(tags) => self.tags.any_of(tags),
            Condition::TagRange(range) => self.tags.within(*range),
            Condition::TagBelow(range, bound) => self.tags.below(*range, *bound),
            Condition::TagAbove(range, bound) => self.tags.above(*range, *bound),
            Condition::Times(range) => self.time.within(*range),
            Condition::TimeAbove(range, bound) => self.time.above(*range, *bound),
            Condition::RouteFrom(place) => self.route.starts_with((place,)),
        }
    }
}
