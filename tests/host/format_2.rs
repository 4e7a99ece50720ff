//! A redb store as the release of format 2 left it when its process ended without a flush. Its files
//! were written once, by `written_before_the_flush` and `written_after_the_flush` below, and are never
//! regenerated.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use fusion_index::host::{
    Index, Postcard, ReadView, RebuildReason, Redb, Store, StoreBuilder, Table,
};
use fusion_index::{IndexReader, Key, Result, Value};
use rust_decimal::Decimal;
use uuid::Uuid;

use crate::app::{copy_dir, reasons, swap_folders};

/// Author, editor, tags and stars.
type Note = (String, String, Vec<String>, u8);

/// A price as its mantissa, and the scale that it is given.
type Offer = (i64, u32);

fn note(number: u32, revision: u32) -> Note {
    let tags = (0..(number + revision) % 3).map(|tag| format!("tag {}", (number + tag) % 7));
    let (author, editor) = (number % 11, (number + revision) % 5);
    (format!("author {author}"), format!("editor {editor}"), tags.collect(), (number % 6) as u8)
}

fn note_id(number: u32) -> String {
    format!("notes/{:08x}", number.wrapping_mul(0x9e37_79b9))
}

fn session_id(number: u32) -> Uuid {
    Uuid::from_u128(u128::from(number).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835))
}

fn price(&(cents, scale): &Offer) -> Decimal {
    let mut price = Decimal::new(cents, 2);
    price.rescale(scale);
    price
}

/// The first has a scale beyond 28, for which that release stored the key 0.5.
const OFFERS: [(u64, Offer); 3] = [(1, (5, 29)), (2, (40, 2)), (3, (5, 2))];

/// The puts and deletes of notes that the indexes have flushed, in two rounds.
fn written_before_the_flush() -> [Vec<(u32, Option<Note>)>; 2] {
    let changed = (0..400).step_by(20).map(|n| (n, (n % 40 == 0).then(|| note(n, 1))));
    [(0..400).map(|n| (n, Some(note(n, 0)))).collect(), changed.collect()]
}

/// Those that are only in the log, in two commits. A third cleared the sessions 0 to 49, and put 50 to 59.
fn written_after_the_flush() -> [Vec<(u32, Option<Note>)>; 2] {
    let changed = (1..420).step_by(30).map(|n| (n, (n % 60 == 1).then(|| note(n, 2))));
    [(400..420).map(|n| (n, Some(note(n, 0)))).collect(), changed.collect()]
}

struct Fixture {
    dir: tempfile::TempDir,
    db: Arc<redb::Database>,
    notes: Table<Redb, String, Note>,
    by_author: Index<Redb, String, Note, String>,
    by_editor: Index<Redb, String, Note, String>,
    by_tag: Index<Redb, String, Note, String, u8>,
    sessions: Table<Redb, Uuid, u32>,
    by_number: Index<Redb, Uuid, u32, u32>,
    offers: Table<Redb, u64, Offer>,
    by_price: Index<Redb, u64, Offer, Decimal>,
}

impl Fixture {
    fn copy() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let files = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-2-store");
        copy_dir(&files, dir.path());
        Self::in_dir(dir)
    }

    fn in_dir(dir: tempfile::TempDir) -> Self {
        let db = redb::Database::create(dir.path().join("app.redb")).unwrap().into();
        let notes = Redb::table(redb::TableDefinition::<String, &[u8]>::new("notes"), Postcard);
        let sessions = Redb::table(redb::TableDefinition::<Uuid, &[u8]>::new("sessions"), Postcard);
        let offers = Redb::table(redb::TableDefinition::<u64, &[u8]>::new("offers"), Postcard);
        Self {
            by_author: notes.index("author", |note: &Note| note.0.clone()),
            by_editor: notes.index("editor", |note| note.1.clone()),
            by_tag: notes.index_with_values("tag", tag_entries).version(2),
            by_number: sessions.index("number", |number: &u32| *number).unique(),
            by_price: offers.index("price", price),
            notes,
            sessions,
            offers,
            db,
            dir,
        }
    }

    fn builder(&self) -> StoreBuilder<Redb> {
        let builder = Store::builder(Redb::new(self.db.clone()), self.dir.path().join("index"));
        let builder = builder.index(&self.by_author).index(&self.by_editor).index(&self.by_tag);
        builder.index(&self.by_number).verify(true)
    }

    fn assert_whole(&self, view: &ReadView<Redb>) -> Result<()> {
        let writes = written_before_the_flush().into_iter().chain(written_after_the_flush());
        let latest: BTreeMap<_, _> = writes.flatten().collect();
        let notes = Vec::from_iter(latest.into_iter().filter_map(|(n, v)| Some((note_id(n), v?))));
        assert_eq!(view.len(&self.notes)?, notes.len() as u64);
        assert_entries(view, &self.by_author, &notes, |note| vec![(note.0.clone(), ())])?;
        assert_entries(view, &self.by_editor, &notes, |note| vec![(note.1.clone(), ())])?;
        assert_entries(view, &self.by_tag, &notes, tag_entries)?;
        let sessions = Vec::from_iter((50..60).map(|n| (session_id(n), n)));
        assert_eq!((view.len(&self.sessions)?, view.len(&self.offers)?), (10, 3));
        assert_entries(view, &self.by_number, &sessions, |&n| vec![(n, ())])
    }
}

fn tag_entries(note: &Note) -> Vec<(String, u8)> {
    note.2.iter().map(|tag| (tag.clone(), note.3)).collect()
}

fn assert_entries<P: Key + Ord, R, K: Key + Ord, V: Value + Ord>(
    view: &ReadView<Redb>,
    index: &Index<Redb, P, R, K, V>,
    records: &[(P, R)],
    entries: impl Fn(&R) -> Vec<(K, V)>,
) -> Result<()> {
    let mut expected = Vec::new();
    for (id, record) in records {
        expected.extend(entries(record).into_iter().map(|(key, value)| (key, id.clone(), value)));
    }
    expected.sort();
    let found = view.index(index)?.range(..)?.map(|e| e.map(|e| (e.key, e.id, e.value)));
    assert!(found.collect::<Result<Vec<_>>>()? == expected, "index {}", index.name());
    Ok(())
}

#[test]
fn a_store_in_format_2_replays_its_log() -> Result<()> {
    let fixture = Fixture::copy();
    fixture.assert_whole(&fixture.builder().open_read_only()?.read()?)?;
    for replayed in [3, 0] {
        let store = fixture.builder().open()?;
        assert_eq!((reasons(&store), store.replayed_commits()), (vec![], replayed));
        fixture.assert_whole(&store.read()?)?;
        assert!(store.check()?.iter().all(|index| index.is_clean()));
        store.close()?;
    }
    Ok(())
}

#[test]
fn an_index_of_decimals_is_rebuilt_once_since_it_may_hold_wrong_keys() -> Result<()> {
    let fixture = Fixture::copy();
    let builder = || fixture.builder().index(&fixture.by_price);
    assert_eq!(builder().open_read_only()?.read()?.index(&fixture.by_price)?.len(), 3);
    for expected in [vec![RebuildReason::Redefined], vec![]] {
        let store = builder().open()?;
        assert_eq!(reasons(&store), expected);
        assert_entries(&store.read()?, &fixture.by_price, &OFFERS, |offer| {
            vec![(price(offer), ())]
        })?;
    }
    Ok(())
}

#[test]
fn swapped_folders_are_noticed_although_their_files_do_not_name_their_index() -> Result<()> {
    let fixture = Fixture::copy();
    swap_folders(&fixture.dir.path().join("index"), ["author", "editor"]);
    let store = fixture.builder().open()?;
    assert_eq!(reasons(&store), [RebuildReason::Foreign; 2]);
    fixture.assert_whole(&store.read()?)
}
