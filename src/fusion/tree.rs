//! The fusion tree as a structure of its own.

use std::fmt;

use bytes::Bytes;

use super::geometry::Geometry;
use super::kernel::{Cpu, Kernel, dispatch};
use super::words::Words;
use crate::error::Result;
use crate::memory::{freeze, lines};

/// A static set of `u64` keys for rank, predecessor and successor queries.
///
/// It keeps its own copy of the keys and takes about 9 bytes for each. Clones share that copy.
///
/// ```
/// use fusion_index::FusionTree;
///
/// let tree = FusionTree::from_sorted(&[10, 20, 30])?;
/// assert_eq!(tree.rank(25), 2);
/// assert_eq!(tree.predecessor(25), Some(20));
/// assert_eq!(tree.successor(31), None);
/// # Ok::<(), fusion_index::Error>(())
/// ```
#[derive(Clone)]
pub struct FusionTree {
    bytes: Bytes,
    geometry: Geometry,
    len: usize,
    span: (u64, u64),
    cpu: Cpu,
}

impl FusionTree {
    /// Builds the tree in linear time.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) unless `keys` is strictly ascending.
    pub fn from_sorted(keys: &[u64]) -> Result<Self> {
        super::check_ascending(keys)?;
        let mut bytes = Vec::new();
        // An empty tree is stored as one key that its length then hides.
        let stored = if keys.is_empty() { &[u64::MAX] } else { keys };
        let widths = Words::write(stored, &mut bytes);
        Ok(Self {
            bytes: freeze(bytes),
            geometry: Words::geometry(keys.len(), widths),
            len: keys.len(),
            span: (stored[0], stored[stored.len() - 1]),
            cpu: Cpu::detect(),
        })
    }

    /// The same tree, searched with `kernel`.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if this CPU cannot run it.
    pub fn with_kernel(self, kernel: Kernel) -> Result<Self> {
        Ok(Self { cpu: Cpu::new(kernel)?, ..self })
    }

    /// The kernel that searches this tree.
    pub fn kernel(&self) -> Kernel {
        self.cpu.kernel()
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// How many keys are less than `query`.
    #[inline]
    pub fn rank(&self, query: u64) -> usize {
        dispatch!(self.cpu, |simd| self.words().rank(simd, query))
    }

    /// The greatest key that is at most `query`.
    #[inline]
    pub fn predecessor(&self, query: u64) -> Option<u64> {
        let at_most = query.checked_add(1).map_or(self.len, |next| self.rank(next));
        at_most.checked_sub(1).map(|rank| self.words().key(rank))
    }

    /// The least key that is at least `query`.
    #[inline]
    pub fn successor(&self, query: u64) -> Option<u64> {
        let rank = self.rank(query);
        (rank < self.len).then(|| self.words().key(rank))
    }

    /// Sets `ranks[i]` to the [rank](Self::rank) of `queries[i]`. The descents are interleaved and
    /// prefetched, which is several times faster than one at a time on a large tree.
    ///
    /// If the slices differ in length, the excess of the longer one is left alone.
    #[inline]
    pub fn rank_many(&self, queries: &[u64], ranks: &mut [usize]) {
        let len = queries.len().min(ranks.len());
        let (queries, ranks) = (&queries[..len], &mut ranks[..len]);
        dispatch!(self.cpu, |simd| self.words().rank_many(simd, queries, ranks));
    }

    #[inline(always)]
    fn words(&self) -> Words<'_> {
        Words::new(lines(&self.bytes), self.geometry, self.len, self.span)
    }
}

impl fmt::Debug for FusionTree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FusionTree")
            .field("len", &self.len)
            .field("kernel", &self.kernel())
            .finish()
    }
}
