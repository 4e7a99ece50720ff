//! Keeping the change log from pinning fjall's journals.
//!
//! A sealed journal stays until every keyspace has flushed what it holds. The log writes a little
//! into each, and would take very long to fill a memtable. So it is flushed whenever one is sealed.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use fjall::{SingleWriterTxDatabase, SingleWriterTxKeyspace};
use parking_lot::Mutex;

/// Half of what seals a journal. After this much, the same number of journals may be other ones.
const BYTES_BETWEEN_LOOKS: usize = 32 << 20;

/// How long a synced commit waits for the flush. It may be the last before the database closes.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Journals {
    log: Mutex<Option<SingleWriterTxKeyspace>>,
    /// The number of journals at the last commit.
    count: AtomicUsize,
    /// The bytes written since the log was last flushed.
    written: AtomicUsize,
}

impl Journals {
    pub(super) fn watch(&self, log: &SingleWriterTxKeyspace) {
        *self.log.lock() = Some(log.clone());
    }

    pub(super) fn note_write(&self, bytes: usize) {
        self.written.fetch_add(bytes, Relaxed);
    }

    /// After a commit, has the log flushed if a journal may have been sealed since the last time.
    pub(super) fn release(&self, db: &SingleWriterTxDatabase, wait: bool) {
        let count = db.journal_count();
        let changed = self.count.swap(count, Relaxed) != count;
        if count == 1 || !(changed || self.written.load(Relaxed) >= BYTES_BETWEEN_LOOKS) {
            return;
        }
        let Some(log) = self.log.lock().clone() else { return };
        self.written.store(0, Relaxed);
        // The commit stands, and a failure here costs only space.
        if log.inner().rotate_memtable().is_ok() && wait {
            // fjall's own wait never ends if its worker has failed.
            let start = Instant::now();
            while log.inner().sealed_memtable_count() > 0 && start.elapsed() < PATIENCE {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
    }
}
