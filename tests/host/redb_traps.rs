//! What the change log costs in redb's pages.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fusion_index::Options;
use fusion_index::host::{Durability, Table, Verbatim};
use redb::backends::InMemoryBackend;
use redb::{BackendError, ReadableDatabase, ReadableTableMetadata, StorageBackend};

use crate::app::*;
use crate::backends::{Backend, OnRedb};

/// A file in memory that counts the bytes read from it.
#[derive(Debug)]
struct Counting(InMemoryBackend, Arc<AtomicUsize>);

impl StorageBackend for Counting {
    fn len(&self) -> Result<u64, BackendError> {
        self.0.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.1.fetch_add(out.len(), Relaxed);
        self.0.read(offset, out)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.0.set_len(len)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.0.sync_data()
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.0.write(offset, data)
    }
}

#[test]
fn a_view_does_not_read_the_changes_of_the_last_commit() {
    let (dir, read) = (tempfile::tempdir().unwrap(), Arc::<AtomicUsize>::default());
    let file = Counting(InMemoryBackend::new(), read.clone());
    let db = redb::Builder::new().set_cache_size(4 << 20).create_with_backend(file).unwrap();
    let app = App::on(OnRedb(db.into()), dir.path());
    let builder = || app.builder().options(Options::default().buffer_entries(1 << 20));
    let store = builder().open().unwrap();
    app.put(&store, (0..60_000).map(|id| (id, item("a colour with a long name")))).unwrap();
    assert!(app.log_rows().values().any(|row| row.len() > 4_000_000));
    let reader = builder().open_read_only().unwrap();

    let before = read.load(Relaxed);
    for _ in 0..10 {
        drop((store.read().unwrap(), reader.read().unwrap()));
        store.begin().unwrap().abort();
    }
    let bytes = read.load(Relaxed) - before;
    assert!(bytes <= 32 << 10, "{bytes} bytes were read");
}

/// The sizes are those that redb packs worst: just over a third of a page, a half, one and four.
#[test]
fn the_log_keeps_to_the_room_that_the_manual_allows() {
    const LOG: redb::TableDefinition<&[u8], &[u8]> = redb::TableDefinition::new("fusion-index-log");
    for row_bytes in [1370, 2050, 4100, 16_400] {
        let (_dir, app) = fresh::<OnRedb>();
        let texts: Table<_, u8, String> = app.db.table("texts", Verbatim);
        let store = app.bare().index(&texts.index("text", String::clone)).open().unwrap();
        let rows = || app.db.0.begin_read().unwrap().open_table(LOG).unwrap();
        let (mut most_rows, mut most_bytes) = (0, 0);
        for n in 0..(64 << 20) / row_bytes {
            // A commit logs the old key and the new.
            let mut txn = store.begin().unwrap();
            txn.put(&texts, &0, &format!("{n:0width$}", width = row_bytes / 2)).unwrap();
            txn.commit_with(Durability::Deferred).unwrap();
            if n % 256 == 0 {
                let log = rows();
                if log.len().unwrap() < most_rows {
                    break;
                }
                let stats = log.stats().unwrap();
                most_rows = log.len().unwrap();
                most_bytes =
                    stats.stored_bytes() + stats.metadata_bytes() + stats.fragmented_bytes();
            }
        }
        assert!(
            (8 << 20..=72 << 20).contains(&most_bytes),
            "{most_bytes} with rows of {row_bytes}"
        );
    }
}
