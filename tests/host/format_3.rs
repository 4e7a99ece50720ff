//! A redb store in format 3, whose process ended without a flush. `App::commit` wrote it, with a
//! flush after each round but the last, and no merges. Its files are never regenerated.
//!
//! It has each kind of id, rosters in one file and in two, columns with and without buckets, a stored
//! bitmap, deletions, an index that was idle at the last checkpoint, and a log to replay.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use fusion_index::host::{
    Index, PageToken, Postcard, ReadView, Redb, Store, StoreBuilder, Table, Transaction,
};
use fusion_index::{IndexReader, Key, Options, Result};
use uuid::Uuid;

use crate::app::{copy_dir, reasons};

/// How many records each round writes to the table of notes. The other tables get an eighth as many.
const ROUNDS: [u64; 4] = [1280, 96, 24, 16];

/// The puts and deletes of a round, by the number of the record.
fn writes(round: usize, share: u64) -> impl Iterator<Item = (u64, Option<u64>)> {
    let (r, ids) = (round as u64, 1400 / share);
    let record = move |n: u64| (r == 0 || n % 4 != 1).then_some(n * 37 % 1000 + r);
    (0..ROUNDS[round] / share).map(move |n| (n * (14 * r + 1) % ids, record(n)))
}

/// Most records have the kind 0, which is enough for a bitmap.
fn kind(number: &u64) -> u8 {
    (number % 100).saturating_sub(89) as u8
}

fn tags(number: &u64) -> Vec<(String, u16)> {
    (0..number % 3).map(|tag| (format!("tag {}", (number + tag) % 7), *number as u16)).collect()
}

struct Indexed<P: Key> {
    table: Table<Redb, P, u64>,
    by_kind: Index<Redb, P, u64, u8>,
    by_tag: Index<Redb, P, u64, String, u16>,
    id: fn(u64) -> P,
    share: u64,
    rounds: usize,
}

impl<P: Key + Ord + std::fmt::Debug> Indexed<P> {
    fn new(table: Table<Redb, P, u64>, id: fn(u64) -> P, share: u64, rounds: usize) -> Self {
        let by_kind = table.index(&format!("{}-kind", table.name()), kind);
        let by_tag = table.index_with_values(&format!("{}-tag", table.name()), tags);
        Self { table, by_kind, by_tag, id, share, rounds }
    }

    fn declare(&self, builder: StoreBuilder<Redb>) -> StoreBuilder<Redb> {
        builder.index(&self.by_kind).index(&self.by_tag)
    }

    fn write(&self, txn: &mut Transaction<'_, Redb>, round: usize) -> Result<()> {
        for (n, record) in writes(round, self.share).filter(|_| round < self.rounds) {
            match record {
                Some(record) => txn.put(&self.table, &(self.id)(n), &record)?,
                None => txn.delete(&self.table, &(self.id)(n))?,
            };
        }
        Ok(())
    }

    fn records(&self) -> BTreeMap<P, u64> {
        let latest = BTreeMap::from_iter((0..self.rounds).flat_map(|r| writes(r, self.share)));
        latest.into_iter().filter_map(|(n, record)| Some(((self.id)(n), record?))).collect()
    }

    fn assert_whole(&self, view: &ReadView<Redb>) -> Result<()> {
        let (records, mut entries) = (self.records(), Vec::new());
        for (id, record) in &records {
            entries.extend(tags(record).into_iter().map(|(tag, value)| (tag, id.clone(), value)));
        }
        entries.sort();
        let found = view.index(&self.by_tag)?.range(..)?.map(|e| e.map(|e| (e.key, e.id, e.value)));
        assert_eq!(found.collect::<Result<Vec<_>>>()?, entries);

        for wanted in [0, 5] {
            let filter = self.by_kind.is(wanted) & self.by_tag.is("tag 3");
            let has_tag = |record| tags(record).iter().any(|(tag, _)| tag == "tag 3");
            let hits = records.iter().filter(|(_, r)| kind(r) == wanted && has_tag(*r));
            let found = view.select(&filter)?.records()?.collect::<Result<BTreeMap<_, _>>>()?;
            assert!(found.iter().eq(hits), "{}", self.table.name());
        }
        Ok(())
    }
}

struct App {
    notes: Indexed<String>,
    sessions: Indexed<Uuid>,
    counted: Indexed<u64>,
    scattered: Indexed<u64>,
}

impl App {
    fn new() -> Self {
        let integers = |name| Redb::table(redb::TableDefinition::<u64, &[u8]>::new(name), Postcard);
        let notes = Redb::table(redb::TableDefinition::<String, &[u8]>::new("notes"), Postcard);
        let sessions = Redb::table(redb::TableDefinition::<Uuid, &[u8]>::new("sessions"), Postcard);
        let uuid = |n| Uuid::from_u128(u128::from(n).wrapping_mul(0x9e37_79b9_7f4a_7c15 << 60 | 1));
        Self {
            notes: Indexed::new(notes, |n| format!("n/{:x}", n * 7919 % 10_007), 1, 4),
            sessions: Indexed::new(sessions, uuid, 8, 4),
            counted: Indexed::new(integers("counted"), |n| n, 8, 2),
            scattered: Indexed::new(integers("scattered"), |n| n << 40 | 7, 8, 4),
        }
    }

    fn builder(&self, db: &Arc<redb::Database>, dir: &Path) -> StoreBuilder<Redb> {
        let builder = Store::builder(Redb::new(db.clone()), dir.join("index")).verify(true);
        let builder = builder.options(Options::default().background_merges(false).merge_ratio(1));
        let builder = self.sessions.declare(self.notes.declare(builder));
        self.scattered.declare(self.counted.declare(builder))
    }

    fn commit(&self, store: &Store<Redb>, round: usize) -> Result<()> {
        let mut txn = store.begin()?;
        self.notes.write(&mut txn, round)?;
        self.sessions.write(&mut txn, round)?;
        self.counted.write(&mut txn, round)?;
        self.scattered.write(&mut txn, round)?;
        txn.commit()
    }

    fn assert_whole(&self, view: &ReadView<Redb>) -> Result<()> {
        self.notes.assert_whole(view)?;
        self.sessions.assert_whole(view)?;
        self.counted.assert_whole(view)?;
        self.scattered.assert_whole(view)
    }
}

fn copy_of_fixture() -> (tempfile::TempDir, Arc<redb::Database>) {
    let dir = tempfile::tempdir().unwrap();
    let files = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-3-store");
    copy_dir(&files, dir.path());
    let db = redb::Database::open(dir.path().join("app.redb")).unwrap();
    (dir, db.into())
}

#[test]
fn a_store_in_format_3_replays_its_log_and_takes_more_writes() -> Result<()> {
    let (app, (dir, db)) = (App::new(), copy_of_fixture());
    app.assert_whole(&app.builder(&db, dir.path()).open_read_only()?.read()?)?;
    for replayed in [1, 0] {
        let store = app.builder(&db, dir.path()).open()?;
        assert_eq!((reasons(&store), store.replayed_commits()), (vec![], replayed));
        app.assert_whole(&store.read()?)?;
        // This changes nothing in the end, but looks up the numbers of ids that are stored.
        (2..ROUNDS.len()).try_for_each(|round| app.commit(&store, round))?;
        assert!(store.check()?.iter().all(|index| index.is_clean()));
        store.close()?;
    }
    Ok(())
}

#[test]
fn a_page_token_of_format_3_still_leads_to_its_page() -> Result<()> {
    let (app, (dir, db)) = (App::new(), copy_of_fixture());
    let view = app.builder(&db, dir.path()).open_read_only()?.read()?;
    let (hits, sort) = (view.select(&app.notes.table.all())?, app.notes.by_kind.descending());
    let mut records = Vec::from_iter(app.notes.records());
    let token = std::fs::read_to_string(dir.path().join("second-page.token")).unwrap();
    let token: PageToken = token.parse()?;
    records.sort_by_key(|(_, record)| std::cmp::Reverse(kind(record)));
    assert_eq!(hits.page_from(&sort, 10, &token)?.records, records[10..20]);
    Ok(())
}
