//! Spares a search for a long key most of an index's runs.
//!
//! An index has one large run, the *base*, and a few small ones. Searching a small one for a string costs
//! nearly as much as searching the base, and seldom changes the answer. So each small run has a *bridge*:
//! for each position of the base, it tells whether any key of the small run has its lower bound there.
//! After one search of the base, a bit then says whether the small run is worth a search.
//!
//! A bridge lives in memory, and costs a search of the base for each key. Readers build it, a few keys now
//! and then, and only after they have searched its run about as often as that. So no query waits long,
//! and a run that is soon merged away is never bridged.
//!
//! Among 2 million entries that were never compacted, bridges make a seek 1.1 times as fast for URLs, 1.25 times
//! for hex digits, and 3.2 times for a few repeated keys.

use std::panic::RefUnwindSafe;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;

use crate::error::Result;
use crate::fusion::prefetch;
use crate::key::Encoded;
use crate::segment::{KeyBuffer, LEAF, LowerBound, RawSegment};

/// Positions are put in at most this many buckets for each key, which makes about one in this many
/// searches a needless one.
const BUCKETS_A_KEY: usize = 16;

/// While a bridge is being built, one search in this many adds a leaf's worth of keys to it.
const PACE: usize = 8;

/// Which keys of a run may have their lower bound at one position of the base.
#[derive(Clone, Copy, Debug)]
pub(crate) struct KeysHere {
    /// The base's own key there may be one.
    pub(crate) same_key: bool,
    /// One that the base does not have may be.
    pub(crate) new_key: bool,
}

pub(crate) struct Bridge {
    base: Weak<RawSegment>,
    buckets: OnceLock<Buckets>,
    /// About how often the run has been searched for want of them. Threads may lose each other's counts.
    searches: AtomicUsize,
    partial: Mutex<PartialBridge>,
}

// Snapshots must stay usable across `catch_unwind`. A panic can leave the bridge half built. That is
// safe: searches ignore it until it is complete.
impl RefUnwindSafe for Bridge {}

/// Two bits for each `1 << shift` positions.
#[derive(Default)]
pub(crate) struct Buckets {
    bits: Box<[u8]>,
    shift: u32,
}

/// An unfinished bridge.
#[derive(Default)]
struct PartialBridge {
    buckets: Buckets,
    /// The position of the first key that is not in it yet.
    next: usize,
}

impl Buckets {
    #[inline(always)]
    pub(crate) fn at(&self, position: usize) -> KeysHere {
        let bucket = position >> self.shift;
        let bits = self.bits.get(bucket / 4).map_or(u8::MAX, |byte| byte >> (bucket % 4 * 2));
        KeysHere { same_key: bits & 1 != 0, new_key: bits & 2 != 0 }
    }

    /// Starts loading the buckets of a leaf of the base.
    #[inline(always)]
    pub(crate) fn prefetch(&self, leaf: usize) {
        prefetch(&self.bits, ((leaf * LEAF) >> self.shift) / 4);
    }

    fn mark(&mut self, lower_bound: LowerBound) {
        let bucket = lower_bound.position >> self.shift;
        self.bits[bucket / 4] |= 1 << (bucket % 4 * 2 + usize::from(lower_bound.distance != 0));
    }
}

impl Bridge {
    pub(crate) fn to(base: &Arc<RawSegment>) -> Self {
        Self {
            base: Arc::downgrade(base),
            buckets: OnceLock::new(),
            searches: AtomicUsize::new(0),
            partial: Mutex::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn leads_to(&self, base: &Arc<RawSegment>) -> bool {
        std::ptr::eq(self.base.as_ptr(), Arc::as_ptr(base))
    }

    /// `None` until it is finished.
    #[inline(always)]
    pub(crate) fn buckets(&self) -> Option<&Buckets> {
        self.buckets.get()
    }

    /// Notes that `own` had to be searched, and builds on if that is due.
    #[inline]
    pub(crate) fn note_search(&self, own: &RawSegment, base: &RawSegment) {
        let searches = self.searches.load(Relaxed) + 1;
        self.searches.store(searches, Relaxed);
        if searches >= own.footer.keys
            && searches.is_multiple_of(PACE)
            && let Some(mut partial) = self.partial.try_lock()
        {
            // Damage is for the queries that need those bytes to report. The bridge stays unfinished.
            if self.build_on(&mut partial, own, base).is_err() {
                self.searches.store(0, Relaxed);
            }
        }
    }

    #[cold]
    fn build_on(
        &self,
        partial: &mut PartialBridge,
        own: &RawSegment,
        base: &RawSegment,
    ) -> Result<()> {
        if self.buckets().is_some() {
            return Ok(());
        }
        if partial.next == 0 {
            let shift = (base.len() / (own.footer.keys.max(1) * BUCKETS_A_KEY))
                .checked_ilog2()
                .unwrap_or(0);
            partial.buckets =
                Buckets { bits: vec![0; (base.len() >> shift) / 4 + 1].into(), shift };
        }
        // All descents first, so that the misses of their leaves overlap.
        let (mut aimed, mut next) = (Vec::with_capacity(LEAF), partial.next);
        while aimed.len() < LEAF && next < own.len() {
            let key = Encoded::from(own.key(next, None, &mut KeyBuffer::new())?);
            next = own.end_of_key(next, key.part())?;
            aimed.push((base.aim_long(key.part()), key));
        }
        for (leaf, key) in aimed {
            partial.buckets.mark(base.finish_long(key.part(), leaf)?);
        }
        partial.next = next;
        if partial.next == own.len() {
            self.buckets.get_or_init(|| std::mem::take(&mut partial.buckets));
        }
        Ok(())
    }
}
