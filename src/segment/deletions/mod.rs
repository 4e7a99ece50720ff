//! What deletions have done to one segment: a bitmap of dead positions with rank and select, the sum
//! of the dead values, and patches for the min-tree cells that they made stale.
//!
//! All hang from a radix tree with a node for each page. It is copied on write, so a clone is O(1)
//! and a change copies one path.

mod file;
mod mask;

use std::sync::Arc;

use crate::memory::set_bits;
use crate::segment::{BLOCK, PAGE, Side};

const RADIX: usize = 16;

/// Blocks in a page.
const BLOCKS: usize = PAGE / BLOCK;

/// Min-tree cells that a page can patch: two for each of its blocks.
const CELLS: usize = 2 * BLOCKS;

#[derive(Clone)]
pub(crate) struct Deletions {
    root: Option<Arc<Node>>,
    /// The root spans `RADIX.pow(height)` pages.
    height: u32,
    dead: usize,
}

#[derive(Clone)]
enum Node {
    Branch(Branch),
    Page(Page),
}

#[derive(Clone, Default)]
struct Branch {
    children: [Option<Arc<Node>>; RADIX],
    /// How many entries are dead under the children before each.
    before: [usize; RADIX],
    /// The sum of the dead values under each child.
    sums: [u128; RADIX],
}

#[derive(Clone)]
struct Page {
    /// A bit for each entry, set if it is dead.
    bits: [u64; BLOCKS],
    /// How many entries are dead in the blocks before each.
    before: [u16; BLOCKS],
    /// The sum of its dead values, each counted from the segment's floor.
    sum: u128,
    patches: [Option<Arc<Patches>>; 2],
}

#[derive(Clone)]
struct Patches {
    /// A bit for each cell, set if `cells` overrides the segment.
    patched: u128,
    cells: [u64; CELLS],
}

/// Which child of a node at `level`, 1 being just above the pages, leads to `page`.
#[inline(always)]
fn child(page: usize, level: u32) -> usize {
    (page >> (RADIX.ilog2() * (level - 1))) % RADIX
}

impl Deletions {
    /// No deletions, for a segment of `len` entries.
    pub(crate) fn none(len: usize) -> Self {
        // The min-trees have a cell for the end of the last block, which may begin one more page.
        let last_page = len.div_ceil(BLOCK) / BLOCKS;
        Self { root: None, height: last_page.checked_ilog(RADIX).map_or(0, |log| log + 1), dead: 0 }
    }

    /// Every one of `len` entries dead, with no patches or sums: only for counting and for [`since`](Self::since).
    pub(crate) fn all(len: usize) -> Self {
        let mut deletions = Self::none(len);
        for page in 0..len.div_ceil(PAGE) {
            let beyond = |block: usize| (page * PAGE + (block + 1) * BLOCK).saturating_sub(len);
            let bits = std::array::from_fn(|block| u64::MAX.unbounded_shr(beyond(block) as u32));
            deletions.mark_page(page, &bits, 0);
        }
        deletions
    }

    /// How many entries are dead.
    #[inline(always)]
    pub(crate) fn count(&self) -> usize {
        self.dead
    }

    /// A bit for each entry of `block`, set if it is dead.
    #[inline(always)]
    pub(crate) fn bits(&self, block: usize) -> u64 {
        self.page(block / BLOCKS).map_or(0, |marks| marks.bits[block % BLOCKS])
    }

    /// The [`bits`](Self::bits) of all blocks of a page.
    #[inline(always)]
    pub(crate) fn page_bits(&self, page: usize) -> &[u64; BLOCKS] {
        self.page(page).map_or(&[0; BLOCKS], |marks| &marks.bits)
    }

    /// What overrides a min-tree cell, if anything.
    #[inline(always)]
    pub(crate) fn patch(&self, side: Side, cell: usize) -> Option<u64> {
        let patches = self.page(cell / CELLS)?.patches[side as usize].as_ref()?;
        (patches.patched >> (cell % CELLS) & 1 == 1).then(|| patches.cells[cell % CELLS])
    }

    /// Rank: how many live entries come before `position`, which may be the length.
    #[inline(always)]
    pub(crate) fn live_before(&self, position: usize) -> usize {
        let (mut node, mut level, mut dead) = (self.root.as_deref(), self.height, 0);
        while let Some(Node::Branch(branch)) = node {
            let child = child(position / PAGE, level);
            dead += branch.before[child];
            (node, level) = (branch.children[child].as_deref(), level - 1);
        }
        if let Some(Node::Page(marks)) = node {
            let block = position / BLOCK % BLOCKS;
            let earlier = marks.bits[block] & !(u64::MAX << (position % BLOCK));
            dead += usize::from(marks.before[block]) + earlier.count_ones() as usize;
        }
        position - dead
    }

    /// The sum of the dead values in the pages before `page`, each counted from the segment's floor.
    pub(crate) fn sum_before(&self, page: usize) -> u128 {
        let (mut node, mut level, mut sum) = (self.root.as_deref(), self.height, 0);
        while let Some(Node::Branch(branch)) = node {
            let child = child(page, level);
            sum = branch.sums[..child].iter().copied().fold(sum, u128::wrapping_add);
            (node, level) = (branch.children[child].as_deref(), level - 1);
        }
        sum
    }

    /// The same for one page.
    pub(crate) fn sum_in(&self, page: usize) -> u128 {
        self.page(page).map_or(0, |marks| marks.sum)
    }

    /// Select: the position of the live entry that has `rank` live entries before it. If there is
    /// none, the result is at least the segment's length.
    pub(crate) fn select_live(&self, mut rank: usize) -> usize {
        /// The last of `count` parts that has at most `rank` live entries before it.
        fn part(count: usize, rank: usize, live_before: impl Fn(usize) -> usize) -> usize {
            let steps = (0..count.ilog2()).rev().map(|bit| 1 << bit);
            steps.fold(
                0,
                |part, step| if live_before(part + step) <= rank { part + step } else { part },
            )
        }
        let (mut node, mut span, mut position) =
            (self.root.as_deref(), PAGE * RADIX.pow(self.height), 0);
        while let Some(Node::Branch(branch)) = node {
            span /= RADIX;
            let live_before = |child: usize| child * span - branch.before[child];
            let child = part(RADIX, rank, live_before);
            (rank, position) = (rank - live_before(child), position + child * span);
            node = branch.children[child].as_deref();
        }
        let Some(Node::Page(marks)) = node else { return position + rank };
        let live_before = |block: usize| block * BLOCK - usize::from(marks.before[block]);
        let block = part(BLOCKS, rank, live_before);
        let skipped = 0..(rank - live_before(block)).min(BLOCK);
        let live = skipped.fold(!marks.bits[block], |live, _| live & live.wrapping_sub(1));
        position + block * BLOCK + live.trailing_zeros() as usize
    }

    /// The positions that are dead here but not in `earlier`, from which this was derived.
    pub(crate) fn since<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = usize> + 'a {
        self.changed_since(earlier).flat_map(move |(page, marks)| {
            (page * BLOCKS..).zip(marks.bits).flat_map(move |(block, bits)| {
                set_bits(bits & !earlier.bits(block)).map(move |bit| block * BLOCK + bit)
            })
        })
    }

    /// Marks the live entry at `position` as dead. Its `value` counts from the segment's floor.
    pub(crate) fn mark(&mut self, position: usize, value: u128) {
        let (marks, block) = (self.page_mut(position / PAGE, 1, value), position / BLOCK % BLOCKS);
        marks.bits[block] |= 1 << (position % BLOCK);
        marks.before[block + 1..].iter_mut().for_each(|before| *before += 1);
    }

    /// [`mark`](Self::mark) for the entries of a page under `bits`, whose values have this `sum`.
    pub(crate) fn mark_page(&mut self, page: usize, bits: &[u64; BLOCKS], sum: u128) {
        let count = bits.iter().map(|bits| bits.count_ones() as usize).sum();
        let (marks, mut before) = (self.page_mut(page, count, sum), 0);
        for (block, bits) in bits.iter().enumerate() {
            debug_assert_eq!(marks.bits[block] & bits, 0, "no entry dies twice");
            marks.bits[block] |= bits;
            marks.before[block] = before;
            before += marks.bits[block].count_ones() as u16;
        }
    }

    pub(crate) fn set_patch(&mut self, side: Side, cell: usize, value: u64) {
        let patches = &mut self.page_mut(cell / CELLS, 0, 0).patches[side as usize];
        let patches = Arc::make_mut(
            patches.get_or_insert_with(|| Arc::new(Patches { patched: 0, cells: [0; CELLS] })),
        );
        patches.patched |= 1 << (cell % CELLS);
        patches.cells[cell % CELLS] = value;
    }

    #[inline(always)]
    fn page(&self, page: usize) -> Option<&Page> {
        let (mut node, mut level) = (self.root.as_deref()?, self.height);
        loop {
            match node {
                Node::Page(marks) => return Some(marks),
                Node::Branch(branch) => node = branch.children[child(page, level)].as_deref()?,
            }
            level -= 1;
        }
    }

    /// The pages that are not shared with `earlier`, with their numbers, in order. Shared branches are
    /// passed over whole, so this takes time in proportion to the change.
    fn changed_since<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = (usize, &'a Page)> {
        let mut stack = vec![(0, self.root.as_deref(), earlier.root.as_deref())];
        std::iter::from_fn(move || {
            loop {
                match stack.pop()? {
                    (_, None, _) => {}
                    (_, Some(node), Some(old)) if std::ptr::eq(node, old) => {}
                    (page, Some(Node::Page(marks)), _) => return Some((page, marks)),
                    (index, Some(Node::Branch(branch)), old) => {
                        let old = |child: usize| match old {
                            Some(Node::Branch(old)) => old.children[child].as_deref(),
                            _ => None,
                        };
                        stack.extend((0..RADIX).rev().map(|child| {
                            (index * RADIX + child, branch.children[child].as_deref(), old(child))
                        }));
                    }
                }
            }
        })
    }

    /// A private copy of a page, in which the caller is about to mark `added` entries, whose values
    /// have this `sum`.
    fn page_mut(&mut self, page: usize, added: usize, sum: u128) -> &mut Page {
        self.dead += added;
        let (mut slot, mut level) = (&mut self.root, self.height);
        loop {
            let node = slot.get_or_insert_with(|| {
                Arc::new(match level {
                    0 => Node::Page(Page {
                        bits: [0; BLOCKS],
                        before: [0; BLOCKS],
                        sum: 0,
                        patches: [None, None],
                    }),
                    _ => Node::Branch(Branch::default()),
                })
            });
            match Arc::make_mut(node) {
                Node::Page(marks) => {
                    marks.sum = marks.sum.wrapping_add(sum);
                    return marks;
                }
                Node::Branch(branch) => {
                    let child = child(page, level);
                    branch.before[child + 1..].iter_mut().for_each(|before| *before += added);
                    branch.sums[child] = branch.sums[child].wrapping_add(sum);
                    (slot, level) = (&mut branch.children[child], level - 1);
                }
            }
        }
    }
}
