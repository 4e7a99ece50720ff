//! The plug-in.

use std::sync::Arc;

use fusion_index::host::*;
use fusion_index::*;

type Outcome = std::result::Result<(), BoxError>;
type Person = (String, u8);

/// The calls on a store, through a bound on nothing but `Host`.
fn exercise<H: Host>(host: H, people: Table<H, String, Person>, dir: &std::path::Path) -> Outcome {
    let by_city = people.index("city", |person| person.0.clone()).version(2u8.into());
    let by_pair = people.index::<(String, u8)>("pair", Clone::clone).unique();
    let by_word = people
        .index_many("word", |person| person.0.split(' ').map(String::from).collect::<Vec<_>>());
    let by_age = people.index_with_values::<u8, u8, _>("age", |person| Some((person.1, 0)));
    let builder = Store::builder(host, dir.join("index")).options(Default::default()).verify(true);
    let builder = builder.progress(|progress| assert!(!progress.table().is_empty()));
    let store = builder.index(&by_city).index::<_, _, _, _>(&by_pair).index(&by_word).open()?;

    let mut txn = store.begin()?;
    assert!(!txn.put(&people, &"ada".into(), &("London".into(), 36))?);
    txn.put::<String, _>(&people, &"bob".parse()?, &Default::default())?;
    assert!(txn.delete(&people, &"bob".into())?);
    assert_eq!(txn.get(&people, &"ada".into())?.unwrap().1, 36);
    let _: &mut H::Transaction<'_> = txn.native();
    txn.commit_with(Durability::Synced)?;
    store.begin()?.commit()?;
    store.begin()?.abort();
    store.add_index::<_, _, _, _>(&by_age, |progress| assert!(progress.records() <= 1))?;

    let view = store.read()?;
    assert!(view.get(&people, &"ada".into())?.is_some());
    assert_eq!(view.index(&by_word)?.with_prefix("Lon")?.count(..)?, 1);
    assert_eq!(view.find_one(&by_age, &36)?.unwrap().0, "ada");
    assert!(view.find_one::<_, _, _, _, str>(&by_city, "Paris")?.is_none());
    let counts = [
        view.find(&by_city, "London")?.count(),
        view.find(&by_pair, &("London".into(), 36))?.count(),
        view.records(&by_age, ..)?.rev().count(),
        view.records(&by_age, 30..40)?.count(),
        view.records(&by_pair, ("L".into(), 0)..)?.count(),
        view.fetch(&people, view.index(&by_city)?.range(..)?).count(),
        view.fetch(&people, [Ok(Entry { key: 0, id: "ada".into(), value: () })]).count(),
    ];
    assert_eq!(counts, [1; 7]);
    let (entry, person) = view.records(&by_age, ..)?.next().unwrap()?;
    assert_eq!(entry.key, person.1);
    let _: &H::Snapshot = view.native();
    drop(view);

    assert!(store.check()?.iter().chain(&store.repair()?).all(IndexCheck::is_clean));
    assert!(store.rebuilds().iter().all(|rebuild| rebuild.reason() == RebuildReason::New));
    assert_eq!(store.replayed_commits(), 0u8.into());
    store.drop_index(by_age.name())?;
    store.flush().and(store.compact())?;
    Ok(store.close()?)
}

#[test]
fn a_store_on_redb_infers_its_arguments() -> Outcome {
    let [one, other] = [tempfile::tempdir()?, tempfile::tempdir()?];
    let db = redb::Database::create(one.path().join("db"))?;
    let people = Redb::table::<&str, _>(redb::TableDefinition::new("people"), Postcard);
    exercise(Redb::new(db).on_begin(|txn| txn.set_quick_repair(false)), people, one.path())?;

    const TYPED: redb::TableDefinition<&str, (&str, u8)> = redb::TableDefinition::new("people");
    let db = Arc::new(redb::Database::create(other.path().join("db"))?);
    exercise(Redb::new(db), Redb::typed_table(TYPED), other.path())
}

/// A codec of the user's, with the methods that the release required.
struct Own;

impl Codec<Person> for Own {
    fn encode(&self, person: &Person, out: &mut Vec<u8>) -> Outcome {
        Postcard.encode(person, out)
    }

    fn decode(&self, bytes: &[u8]) -> std::result::Result<Person, BoxError> {
        Postcard.decode(bytes)
    }
}

#[test]
fn a_store_on_fjall_infers_its_arguments() -> Outcome {
    let dir = tempfile::tempdir()?;
    let db = fjall::SingleWriterTxDatabase::builder(dir.path().join("db")).open()?;
    let people = Fjall::table(&db.keyspace("people", Default::default)?, Verbatim, Own);
    exercise(Fjall::new(db), people, dir.path())
}

#[test]
#[allow(unsafe_code)]
fn a_store_on_lmdb_infers_its_arguments() -> Outcome {
    let dir = tempfile::tempdir()?;
    // SAFETY: the folder is this test's own.
    let env = unsafe { heed::EnvOpenOptions::new().max_dbs(4).map_size(1 << 26).open(&dir)? };
    let created = env.create_databases_and_commit(env.write_txn()?, |opener, txn| {
        opener
            .create_database::<(), ()>(txn, Some("people"))
            .map(heed::CommitOrAbort::<_, ()>::Commit)
    });
    let database = created?.unwrap_commit();
    let texts: Table<Lmdb, String, String> =
        Lmdb::table("people", database.remap_types::<heed::types::Str, heed::types::Str>());
    let people = Table::new(texts.name(), database.into(), RedbEncoding, Own);
    exercise(Lmdb::new(env), people, dir.path())
}

#[test]
fn codecs_infer_what_they_encode() -> Outcome {
    let mut bytes = Vec::new();
    BigEndian.encode(&258_u16, &mut bytes)?;
    let (array, number): ([u8; 2], u16) = (Verbatim.decode(&bytes)?, RedbEncoding.decode(&bytes)?);
    assert_eq!((array, number), ([1, 2], 513));
    assert_eq!(<[u8; 2] as RedbType>::own([1, 2]), array);
    Ok(())
}
