//! Random filters over random histories of a table, against a scan of its records.

use fastrand::Rng;
use fusion_index::host::{BigEndian, Codec, Durability, Redb, Store, Table, Verbatim};

use crate::declared::{Fields, Indexes};
use crate::queries::check::{check_selection, entries_of, from_both_ends};
use crate::queries::{Formula, Id, Record, Records, WAYS, long_id, word_id, writes};

fn history<P: Id>(seed: u8, id: fn(u8, u16) -> P, ids: impl Codec<P>) {
    println!("seed {seed}");
    let handle = redb::TableDefinition::<&[u8], &[u8]>::new("records").into();
    let table = Table::<Redb, P, Record>::new("records", handle, ids, Fields);
    let indexes = Indexes::of(&table);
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
