//! What readers are given: a version, and the latest few inserts, which are not in a run yet.
//!
//! Building a run has a fixed cost several times that of an insert. So small writes only *stage* their
//! inserts, and the run is built when enough have gathered, or by the first reader who needs it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::inputs::Inputs;
use crate::index::{Changes, Member, Version, View};

/// The most inserts, and the most bytes of their long keys and ids, that are staged. These bound the
/// work of taking a snapshot.
const MAX_ENTRIES: usize = 32;
const MAX_BYTES: usize = 8 << 10;

pub(crate) struct Latest {
    pub(super) version: Arc<Version>,
    /// Sorted inserts, of which none is live in the version.
    pub(super) staged: Changes,
    /// The version with a run of those.
    whole: OnceLock<Arc<Version>>,
    /// Whether a view has been made of it while it had some. Only a hint.
    pub(super) is_read: AtomicBool,
}

impl Latest {
    pub(super) fn new(version: Arc<Version>, staged: Changes) -> Self {
        debug_assert!(staged.len() <= MAX_ENTRIES && staged.fits(version.shape));
        Self { version, staged, whole: OnceLock::new(), is_read: AtomicBool::new(false) }
    }

    /// Whether `changes` can be staged too.
    pub(super) fn has_room_for(&self, changes: &Changes) -> bool {
        self.staged.len() + changes.len() <= MAX_ENTRIES
            && self.staged.heap_len() + changes.heap_len() <= MAX_BYTES
            && changes.fits(self.version.shape)
    }

    /// All its entries. The first call makes a run of the staged ones.
    pub(crate) fn view(&self) -> View {
        if !self.staged.is_empty() && !self.is_read.load(Relaxed) {
            self.is_read.store(true, Relaxed);
        }
        View::new(self.whole().clone())
    }

    /// A version that has every entry.
    pub(super) fn whole(&self) -> &Arc<Version> {
        if self.staged.is_empty() {
            return &self.version;
        }
        self.whole.get_or_init(|| {
            let empty = self.version.with(Vec::new());
            let inputs = Inputs { newest: Some(&self.staged), ..Inputs::of(empty) };
            let Ok(run) = inputs.build() else {
                unreachable!("the entries are few, in order and well formed, and no file is used")
            };
            let mut whole = Version::clone(&self.version);
            whole.members.push(Member { run, number: None });
            whole.order_runs();
            Arc::new(whole)
        })
    }
}
