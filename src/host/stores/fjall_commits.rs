//! Keeping fjall's snapshots whole during a commit.
//!
//! A flush or a compaction can advance fjall's sequence number past a batch that is half applied. So a
//! snapshot that is later than the start of a commit is either of that commit's end, or torn. Once the
//! batch is whole, so is the snapshot.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use fjall::{SingleWriterTxDatabase, SingleWriterWriteTx, Snapshot};
use parking_lot::Mutex;

pub(super) struct Commits {
    /// Held while a commit applies its batch or fjall stalls it, but not while it syncs.
    applying: Mutex<()>,
    /// Meanwhile, the sequence number that snapshots had before it. Otherwise the greatest.
    before: AtomicU64,
}

impl Commits {
    /// The one that all hosts over `db` share, since a reader may have a host of its own. The caller
    /// must drop it before `db`, whose address may then be used again.
    pub(super) fn of(db: &SingleWriterTxDatabase) -> Arc<Self> {
        static ALL: Mutex<Vec<(usize, Weak<Commits>)>> = Mutex::new(Vec::new());
        let (address, mut all) = (std::ptr::from_ref(&**db.inner()).addr(), ALL.lock());
        all.retain(|(_, commits)| commits.strong_count() > 0);
        let known = all.iter().find(|(known, _)| *known == address);
        known.and_then(|(_, commits)| commits.upgrade()).unwrap_or_else(|| {
            let commits = Arc::new(Self { applying: Mutex::new(()), before: u64::MAX.into() });
            all.push((address, Arc::downgrade(&commits)));
            commits
        })
    }

    pub(super) fn snapshot(&self, db: &SingleWriterTxDatabase) -> Snapshot {
        let snapshot = db.read_tx();
        if snapshot.seqno() > self.before.load(SeqCst) {
            drop(self.applying.lock());
        }
        snapshot
    }

    pub(super) fn apply(
        &self,
        db: &SingleWriterTxDatabase,
        txn: SingleWriterWriteTx<'_>,
    ) -> fjall::Result<()> {
        let _applying = self.applying.lock();
        self.before.store(db.read_tx().seqno(), SeqCst);
        let committed = txn.commit();
        self.before.store(u64::MAX, SeqCst);
        committed
    }
}
