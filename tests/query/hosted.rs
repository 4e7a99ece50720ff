//! Random filters over random histories of a table, against a scan of its records.

use fastrand::Rng;
use fusion_index::host::{
    BigEndian, BoxError, Codec, Durability, Filter, Index, Postcard, Redb, Store, Table, Verbatim,
};

use crate::queries::check::{check_selection, entries_of, from_both_ends};
use crate::queries::{Condition, Formula, Id, Record, Records, WAYS, long_id, word_id, writes};

struct Fields;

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

struct Indexes<P> {
    kind: Index<Redb, P, Record, u8>,
    name: Index<Redb, P, Record, String>,
    tags: Index<Redb, P, Record, u16, i64>,
    time: Index<Redb, P, Record, (i8, u16), f32>,
    route: Index<Redb, P, Record, (String, i8, u8), u64>,
}

impl<P: Id> Indexes<P> {
    fn filter(&self, condition: &Condition) -> Filter<Redb, P, Record> {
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

fn history<P: Id>(seed: u8, id: fn(u8, u16) -> P, ids: impl Codec<P>) {
    println!("seed {seed}");
    let handle = redb::TableDefinition::<&[u8], &[u8]>::new("records").into();
    let table = Table::<Redb, P, Record>::new("records", handle, ids, Fields);
    let indexes = Indexes {
        kind: table.index("kind", |record| record.kind),
        name: table.index_many("name", |record| record.name.clone()),
        tags: table.index_with_values("tags", |record| record.tags.clone()),
        time: table.index_with_values("time", |record| [record.time]),
        route: table.index_with_values("route", |record| record.route.clone()),
    };
    let dir = tempfile::tempdir().unwrap();
    let host = Redb::new(redb::Database::create(dir.path().join("data.redb")).unwrap());
    let builder = Store::builder(host, dir.path().join("index")).options(crate::options(seed));
    let builder = builder.index(&indexes.kind).index(&indexes.name).index(&indexes.tags);
    let store = builder.index(&indexes.time).index(&indexes.route).open().unwrap();

    let (rng, mut model) = (&mut Rng::with_seed(seed.into()), Records::new());
    for _ in 0..20 {
        let mut txn = store.begin().unwrap();
        for (number, record) in writes(rng, crate::size(seed)) {
            let id = id(seed, number);
            match record {
                Some(record) => assert_eq!(
                    txn.put(&table, &id, &record).unwrap(),
                    model.insert(id, record).is_some()
                ),
                None => assert_eq!(txn.delete(&table, &id).unwrap(), model.remove(&id).is_some()),
            }
        }
        // The transaction's filters see its own writes, and a set outlasts later ones.
        let formula = Formula::draw(rng);
        let filter = formula.build(&|condition| indexes.filter(condition));
        let (set, time) = (txn.select(&filter).unwrap(), txn.index(&indexes.time).unwrap());
        let records = Vec::from_iter(model.iter().filter(|(_, record)| formula.holds(record)));
        let (count, times) = (records.len(), entries_of(&records, |record| vec![record.time]));
        if count < model.len() / 4 || rng.u8(..10) == 0 {
            assert_eq!(txn.delete_where(&filter).unwrap(), count as u64);
            model.retain(|_, record| !formula.holds(record));
        }
        from_both_ends(rng, set.ordered_by(&time).unwrap(), &times);
        txn.commit_with(Durability::Deferred).unwrap();

        let view = store.read().unwrap();
        for formula in [(); 3].map(|()| Formula::draw(rng)) {
            let filter = formula.build(&|condition| indexes.filter(condition));
            let records = Vec::from_iter(model.iter().filter(|(_, record)| formula.holds(record)));
            for way in WAYS {
                let hits = || {
                    way.into_iter()
                        .fold(view.select(&filter).unwrap(), |hits, way| hits.forcing(way).unwrap())
                };
                check_selection!(rng, hits(), indexes, records);
            }
            let records =
                Vec::from_iter(records.iter().map(|&(id, record)| (id.clone(), record.clone())));
            from_both_ends(rng, view.select(&filter).unwrap().records().unwrap(), &records);
        }
    }
}

#[test]
fn filters_on_word_ids_answer_as_a_scan_does_in_every_way() {
    (0..10).for_each(|seed| history(seed, word_id, BigEndian));
}

#[test]
fn filters_on_long_ids_answer_as_a_scan_does_in_every_way() {
    (0..4).for_each(|seed| history(seed, long_id, Verbatim));
}
