//! Different ids that name one row: by their codec, or by the store's comparator.

use fusion_index::host::{BoxError, Codec, Postcard, Table, Verbatim};
use fusion_index::{ErrorKind, IndexReader};

use crate::app::*;
use crate::backends::Backend;

on_each_store!(
    ids_with_one_encoding_are_one_record,
    an_id_that_an_index_would_give_back_as_another_row_is_refused,
);

/// Writes one person under three spellings, of which the table keeps the first.
fn assert_one_record<B: Backend>(app: &App<B>, people: &Table<B::Host, String, String>) {
    let by_city = people.index("city", String::clone);
    let store = app.bare().index(&by_city).open().unwrap();
    let put = |name: &str, city: &str| {
        let mut txn = store.begin().unwrap();
        let replaced = txn.put(people, &name.to_owned(), &city.to_owned()).unwrap();
        txn.commit().map(|()| replaced).unwrap()
    };
    assert_eq!(
        [put("ada", "London"), put("bob", "Rome"), put("ADA", "Paris")],
        [false, false, true]
    );
    let view = store.read().unwrap();
    assert_eq!(view.find_one(&by_city, "London").unwrap(), None);
    assert_eq!(view.find_one(&by_city, "Paris").unwrap(), Some(("ada".into(), "Paris".into())));
    assert!(store.check().unwrap()[0].is_clean());

    let mut txn = store.begin().unwrap();
    assert!(txn.delete(people, &"Ada".to_owned()).unwrap());
    txn.commit().unwrap();
    assert_eq!(store.read().unwrap().index(&by_city).unwrap().len(), 1);
}

fn ids_with_one_encoding_are_one_record<B: Backend>() {
    struct Lowercase;
    impl Codec<String> for Lowercase {
        fn encode(&self, id: &String, out: &mut Vec<u8>) -> Result<(), BoxError> {
            Verbatim.encode(&id.to_lowercase(), out)
        }

        fn decode(&self, bytes: &[u8]) -> Result<String, BoxError> {
            Verbatim.decode(bytes)
        }
    }
    let (_dir, app) = fresh::<B>();
    assert_one_record(&app, &Table::new("people", app.db.handle("people"), Lowercase, Verbatim));
}

fn an_id_that_an_index_would_give_back_as_another_row_is_refused<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let handle = || app.db.handle("points");
    let points = Table::<_, f64, String>::new("points", handle(), Postcard, Verbatim);
    let (by_name, name) = (points.index("name", String::clone), "origin".to_owned());
    let store = app.bare().index(&by_name).open().unwrap();
    let mut txn = store.begin().unwrap();
    assert_fails(txn.put(&points, &-0.0, &name), ErrorKind::Codec, &["back as 0.0", "points"]);
    txn.put(&points, &0.0, &name).unwrap();
    txn.commit().unwrap();

    // One that is there already is reported, and deleting it leaves the entry of its twin.
    app.bypass(&handle(), &(-0.0_f64).to_le_bytes(), Some(name.as_bytes()));
    assert_eq!(store.check().unwrap()[0].unreadable(), 1);
    let mut txn = store.begin().unwrap();
    assert!(txn.delete(&points, &-0.0).unwrap());
    txn.commit().unwrap();
    assert_eq!(store.read().unwrap().find_one(&by_name, "origin").unwrap(), Some((0.0, name)));
    assert!(store.check().unwrap()[0].is_clean());
}

#[cfg(feature = "heed")]
#[test]
fn ids_that_an_lmdb_comparator_takes_as_equal_are_one_record() {
    #[derive(Debug)]
    enum AnyCase {}
    impl heed::Comparator for AnyCase {
        fn compare(a: &[u8], b: &[u8]) -> std::cmp::Ordering {
            a.to_ascii_lowercase().cmp(&b.to_ascii_lowercase())
        }
    }
    let (_dir, app) = fresh::<crate::backends::OnLmdb>();
    let env = &app.db.0;
    let created = env.create_databases_and_commit(env.write_txn().unwrap(), |opener, txn| {
        let mut options = opener.database_options().types::<(), ()>().key_comparator::<AnyCase>();
        options.name("people").create(txn).map(heed::CommitOrAbort::<_, ()>::Commit)
    });
    let people = created.unwrap().unwrap_commit().into();
    assert_one_record(&app, &Table::new("people", people, Verbatim, Verbatim));
}

#[cfg(feature = "redb")]
#[test]
fn ids_that_a_redb_key_takes_as_equal_are_one_record() {
    #[derive(Debug)]
    enum AnyCase {}
    impl ::redb::Value for AnyCase {
        type SelfType<'a> = &'a [u8];
        type AsBytes<'a> = &'a [u8];

        fn fixed_width() -> Option<usize> {
            None
        }

        fn from_bytes<'a>(data: &'a [u8]) -> &'a [u8]
        where
            Self: 'a,
        {
            data
        }

        fn as_bytes<'a, 'b: 'a>(value: &'a &'b [u8]) -> &'a [u8] {
            value
        }

        fn type_name() -> ::redb::TypeName {
            ::redb::TypeName::new("AnyCase")
        }
    }
    impl ::redb::Key for AnyCase {
        fn compare(a: &[u8], b: &[u8]) -> std::cmp::Ordering {
            a.to_ascii_lowercase().cmp(&b.to_ascii_lowercase())
        }
    }
    let (_dir, app) = fresh::<crate::backends::OnRedb>();
    let table = |name| {
        let handle = ::redb::TableDefinition::<AnyCase, &[u8]>::new(name).into();
        Table::new(name, handle, Verbatim, Verbatim)
    };
    assert_one_record(&app, &table("people"));

    // Without an index it is one record too, and redb chooses which of the ids to keep.
    let (plain, store) = (table("plain"), app.bare().open().unwrap());
    for (id, city, replaces) in [("Ada", "London", false), ("ADA", "Paris", true)] {
        let mut txn = store.begin().unwrap();
        assert_eq!(txn.put(&plain, &id.into(), &city.into()).unwrap(), replaces);
        txn.commit().unwrap();
    }
    let view = store.read().unwrap();
    assert_eq!(view.len(&plain).unwrap(), 1);
    assert_eq!(view.get(&plain, &"ada".into()).unwrap(), Some("Paris".into()));
}
