//! What each way of answering takes. Only the ratios matter, and none can change an answer.

/// Times are in nanoseconds, as measured on a million entries that are in the cache.
pub(super) struct Costs {
    /// Putting an entry's id in a bitmap, or testing it against one.
    pub(super) read: f64,
    /// The same with a list, which takes sorting or hashing.
    pub(super) read_listed: f64,
    /// Finding an id among those of one key in one run.
    pub(super) seek: f64,
    /// Reading and decoding a record.
    pub(super) fetch: f64,
    /// Applying an index's function to it.
    pub(super) apply: f64,
    /// Finding the entry with the next value.
    pub(super) rank: f64,
    /// How many times the cost of a quicker way an ordered walk spends before it changes to that.
    pub(super) patience: f64,
    /// The most words that a bitmap may take for each of its ids.
    pub(super) bitmap_words: usize,
    /// The most entries of several terms that a union reads before it removes the repeats.
    pub(super) batch: u64,
}

impl Costs {
    pub(super) const MEASURED: Self = Self {
        read: 1.0,
        read_listed: 8.0,
        seek: 35.0,
        fetch: 1000.0,
        apply: 30.0,
        rank: 150.0,
        patience: 1.0,
        bitmap_words: 4,
        batch: 1 << 22,
    };

    /// Costs under which one way is taken wherever it can be, for tests.
    #[cfg(feature = "_test_hooks")]
    pub(super) fn forcing(way: &str) -> Option<&'static Self> {
        /// Longer than any other way takes.
        const NEVER: f64 = 1e30;
        const READ: Costs = Costs { seek: NEVER, fetch: NEVER, patience: 0.0, ..Costs::MEASURED };
        Some(match way {
            "read" => &READ,
            "list" => &Self { bitmap_words: 0, batch: 100, ..READ },
            "seek" => &Self { seek: 0.0, ..READ },
            "fetch" => &Self { fetch: 0.0, apply: 0.0, ..READ },
            "walk" => &Self { patience: NEVER, ..Self::MEASURED },
            _ => return None,
        })
    }
}
