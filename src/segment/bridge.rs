//! Spares a search for a long key most of an index's runs.
//!
//! The largest run is the *base*. Each other run has a bridge to it, which tells, for a position of the
//! base, whether any key of that run would land there. After one search of the base, a bit then says
//! whether the other run is worth a search.
//!
//! A bridge lives in memory, and costs a search of the base for each key. Readers build it, a leaf now
//! and then, and only after they have searched its run about as often as that. So no query waits long,
//! and a run that is soon merged away is never bridged.

use std::panic::RefUnwindSafe;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;

use super::{LEAF, Landing, RawSegment, Unpacked};
use crate::error::Result;
use crate::fusion::{Cpu, dispatch, prefetch};
use crate::memory::set_bits;

/// Positions are put in at most this many buckets for each key, which makes about one in this many
/// searches a needless one.
const BUCKETS_A_KEY: usize = 16;

/// While a bridge is being built, one search in this many adds a leaf's worth of keys to it.
const PACE: usize = 8;

/// Which keys of a run land at a position of the base.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Crossing {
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
    site: Mutex<Site>,
}

// Snapshots must stay usable across `catch_unwind`. A site that a panic leaves is one that an error
// could leave, and no search reads it until it is finished.
impl RefUnwindSafe for Bridge {}

/// Two bits for each `1 << shift` positions.
#[derive(Default)]
pub(crate) struct Buckets {
    bits: Box<[u8]>,
    shift: u32,
}

/// An unfinished bridge.
#[derive(Default)]
struct Site {
    buckets: Buckets,
    /// The position of the first key that is not in it yet.
    next: usize,
}

impl Buckets {
    #[inline(always)]
    pub(crate) fn at(&self, position: usize) -> Crossing {
        let bucket = position >> self.shift;
        let bits = self.bits.get(bucket / 4).map_or(u8::MAX, |byte| byte >> (bucket % 4 * 2));
        Crossing { same_key: bits & 1 != 0, new_key: bits & 2 != 0 }
    }

    /// Starts loading the buckets of a leaf of the base.
    #[inline(always)]
    pub(crate) fn prefetch(&self, leaf: usize) {
        prefetch(&self.bits, ((leaf * LEAF) >> self.shift) / 4);
    }

    fn mark(&mut self, landing: Landing) {
        let bucket = landing.position >> self.shift;
        self.bits[bucket / 4] |= 1 << (bucket % 4 * 2 + usize::from(landing.lead != 0));
    }
}

impl Bridge {
    pub(super) fn to(base: &Arc<RawSegment>) -> Self {
        Self {
            base: Arc::downgrade(base),
            buckets: OnceLock::new(),
            searches: AtomicUsize::new(0),
            site: Mutex::default(),
        }
    }

    #[inline(always)]
    pub(super) fn leads_to(&self, base: &Arc<RawSegment>) -> bool {
        std::ptr::eq(self.base.as_ptr(), Arc::as_ptr(base))
    }

    /// `None` until it is finished.
    #[inline(always)]
    pub(crate) fn buckets(&self) -> Option<&Buckets> {
        self.buckets.get()
    }

    /// Notes that `own` had to be searched, and builds on if that is due.
    #[inline]
    pub(crate) fn note_search(&self, cpu: Cpu, own: &RawSegment, base: &RawSegment) {
        let searches = self.searches.load(Relaxed) + 1;
        self.searches.store(searches, Relaxed);
        if searches >= own.footer.keys
            && searches.is_multiple_of(PACE)
            && let Some(mut site) = self.site.try_lock()
        {
            // Damage is for the queries that need those bytes to report. The bridge stays unfinished.
            if self.build_on(&mut site, cpu, own, base).is_err() {
                self.searches.store(0, Relaxed);
            }
        }
    }

    #[cold]
    fn build_on(
        &self,
        site: &mut Site,
        cpu: Cpu,
        own: &RawSegment,
        base: &RawSegment,
    ) -> Result<()> {
        if self.buckets().is_some() {
            return Ok(());
        }
        if site.next == 0 {
            let shift = (base.len() / (own.footer.keys.max(1) * BUCKETS_A_KEY))
                .checked_ilog2()
                .unwrap_or(0);
            site.buckets = Buckets { bits: vec![0; (base.len() >> shift) / 4 + 1].into(), shift };
        }
        let (mut leaf, mut added) = (Unpacked::EMPTY, 0);
        while added < LEAF && site.next < own.len() {
            let number = site.next / LEAF;
            let site = &mut *site;
            let (leaf, firsts) =
                (&mut leaf, own.leaf(number)?.firsts() & u32::MAX << (site.next % LEAF));
            dispatch!(cpu, |simd| {
                own.unpack(simd, number, leaf)?;
                let (key, mut aims) = (|index: usize| leaf.row(own.shape, index).key, [0; LEAF]);
                // All descents first, so that the misses of their leaves overlap.
                for index in set_bits(firsts.into()) {
                    aims[index] = base.aim(simd, key(index));
                }
                for index in set_bits(firsts.into()) {
                    site.buckets.mark(base.finish(simd, key(index), aims[index])?);
                }
                let last = own.entries_in(number) - 1;
                site.next = own.end_of_key(cpu, number * LEAF + last, key(last))?;
                Result::<()>::Ok(())
            })?;
            added += firsts.count_ones().max(1) as usize;
        }
        if site.next == own.len() {
            self.buckets.get_or_init(|| std::mem::take(&mut site.buckets));
        }
        Ok(())
    }
}
