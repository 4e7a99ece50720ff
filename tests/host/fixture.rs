//! A redb store in format 1, with commits in its change log that no index has flushed. Its files
//! were written once and are never regenerated.

use std::path::Path;

use fusion_index::host::{Postcard, Redb, Store};
use fusion_index::{IndexReader, Result};

use crate::app::copy_dir;

/// Title, tags, year and rating.
type Book = (String, Vec<String>, u16, i8);

#[test]
fn a_store_in_format_1_replays_its_log() -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    copy_dir(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/host"), dir.path());
    let db = redb::Database::open(dir.path().join("books.redb")).unwrap();
    let books = Redb::table::<u32, Book>(redb::TableDefinition::new("books"), Postcard);
    let by_title = books.index("title", |book| book.0.clone()).unique();
    let by_tag = books.index_many("tag", |book| book.1.clone()).version(3);
    let by_year = books.index_with_values("year", |book| [(book.2, book.3)]);
    let builder = Store::builder(Redb::new(db), dir.path().join("index")).verify(true);
    let store = builder.index(&by_year).index(&by_tag).index(&by_title).open()?;
    assert_eq!((store.rebuilds().len(), store.replayed_commits()), (0, 3));

    // The log adds book 4, changes book 1 and deletes book 2.
    let view = store.read()?;
    let years = view.index(&by_year)?.range(..)?.map(|e| e.map(|e| (e.key, e.id, e.value)));
    assert_eq!(years.collect::<Result<Vec<_>>>()?, [(1815, 1, -2), (1851, 3, 4), (1897, 4, 5)]);
    let tags = view.index(&by_tag)?.range(..)?.map(|e| e.map(|e| format!("{} {}", e.key, e.id)));
    assert_eq!(tags.collect::<Result<Vec<_>>>()?, ["comedy 1", "gothic 4", "sea 3", "sea 4"]);
    assert_eq!(
        view.find_one(&by_title, "Dracula")?.map(|(id, book)| (id, book.2)),
        Some((4, 1897))
    );
    assert_eq!(view.find_one(&by_title, "Frankenstein")?, None);
    assert!(store.check()?.iter().all(|index| index.is_clean()));
    Ok(())
}
