//! Merging entries whose keys and ids are words, some hundreds at a time.
//!
//! The runs of a merge are often alike in size, so a [`Scan`](super::Scan)'s bursts are short, and it mispredicts
//! the end of each. Here the tracks are the leaves of a binary tree, and each node merges two buffers with
//! no branch on their contents. With the builder taking a leaf at a time, a merge is 1.3 to 1.5 times as fast
//! as the best loop over single entries: the rows "of words" in the benchmark's section `growth`.

use std::hint::select_unpredictable;

use super::track_reader::TrackReader;
use super::{Move, Spot, View};
use crate::error::Result;
use crate::memory::set_bits;
use crate::segment::{LEAF, OUT_OF_ORDER, WordEntry};

/// A buffer is filled up to about this many entries.
const BUFFER: usize = 8 * LEAF;

/// Entries that strictly ascend. Of several with one key and id, only that of the earliest source is there.
pub(crate) struct WordMerge {
    /// Those from `taken` on come next.
    buffer: Vec<WordEntry>,
    taken: usize,
    source: Source,
}

enum Source {
    /// All are in the buffer.
    Ended,
    /// A track, and the order of the last entry that it gave.
    Track(Box<TrackReader>, Option<u128>),
    Pair(Box<[WordMerge; 2]>),
}

#[inline(always)]
fn order(entry: &WordEntry) -> u128 {
    u128::from(entry.key) << 64 | u128::from(entry.id)
}

impl WordMerge {
    /// Of the ascending entries `newest`, and then the tracks of `view`.
    pub(crate) fn new(view: &View, newest: Vec<WordEntry>) -> Self {
        let mut sources =
            vec![(newest.len(), Self { buffer: newest, taken: 0, source: Source::Ended })];
        for (track, range) in view.each_range().enumerate() {
            let size = view.track(track).live_in(&range);
            sources.push((
                size,
                Self::of(Source::Track(Box::new(TrackReader::new(track, range)), None), size),
            ));
        }
        sources.retain(|&(size, _)| size > 0);
        Self::join(sources)
    }

    fn of(source: Source, size: usize) -> Self {
        Self { buffer: Vec::with_capacity(size.min(BUFFER + LEAF)), taken: 0, source }
    }

    /// Cuts `sources`, each with its size, where the halves are most alike. A large one is thus copied least.
    fn join(mut sources: Vec<(usize, Self)>) -> Self {
        if sources.len() < 2 {
            return sources.pop().map_or(Self::of(Source::Ended, 0), |(_, only)| only);
        }
        let (all, mut before) = (sources.iter().map(|(size, _)| size).sum::<usize>(), 0);
        let is_late = |&(size, _): &(usize, Self)| {
            before += size;
            2 * before - size >= all
        };
        let cut = sources.iter().position(is_late).unwrap_or(1).clamp(1, sources.len() - 1);
        let later = sources.split_off(cut);
        Self::of(Source::Pair(Box::new([Self::join(sources), Self::join(later)])), all)
    }

    /// The next entries: a leaf of them, or at the end fewer.
    #[inline]
    pub(crate) fn next_leaf(&mut self, view: &View) -> Result<&[WordEntry]> {
        let len = self.peek(view)?.len().min(LEAF);
        self.taken += len;
        Ok(&self.buffer[self.taken - len..self.taken])
    }

    /// At least a leaf of the next entries, if there are as many.
    #[inline]
    fn peek(&mut self, view: &View) -> Result<&[WordEntry]> {
        if self.buffer.len() - self.taken < LEAF && !matches!(self.source, Source::Ended) {
            self.refill(view)?;
        }
        Ok(&self.buffer[self.taken..])
    }

    fn refill(&mut self, view: &View) -> Result<()> {
        self.buffer.drain(..std::mem::take(&mut self.taken));
        while self.buffer.len() < BUFFER {
            let has_more = match &mut self.source {
                Source::Ended => break,
                Source::Track(reader, last) => read_leaf(view, reader, last, &mut self.buffer)?,
                Source::Pair(pair) => merge_some(view, pair, &mut self.buffer)?,
            };
            if !has_more {
                self.source = Source::Ended;
            }
        }
        Ok(())
    }
}

/// Appends the live entries of the next leaf, and tells whether there was one.
fn read_leaf(
    view: &View,
    reader: &mut TrackReader,
    last: &mut Option<u128>,
    out: &mut Vec<WordEntry>,
) -> Result<bool> {
    if !reader.load(view, Move::NEXT)? {
        return Ok(false);
    }
    let (start, live) = (out.len(), std::mem::take(&mut reader.rest));
    match live {
        u32::MAX => out.extend((0..LEAF).map(|index| reader.leaf.words(index))),
        _ => out.extend(set_bits(live.into()).map(|index| reader.leaf.words(index))),
    }
    // Reading a leaf has checked the order inside it.
    if std::mem::replace(last, out.last().map(order)) >= Some(order(&out[start])) {
        return Err(
            view.damaged(Spot { track: reader.track, position: reader.first }, OUT_OF_ORDER)
        );
    }
    Ok(true)
}

/// Appends some entries of the two, and tells whether they had any.
fn merge_some(
    view: &View,
    [first, second]: &mut [WordMerge; 2],
    out: &mut Vec<WordEntry>,
) -> Result<bool> {
    let (a, b, room) = (first.peek(view)?, second.peek(view)?, BUFFER - out.len());
    let (a, b) = (&a[..a.len().min(room)], &b[..b.len().min(room)]);
    let is_before = |some: &[WordEntry], others: &[WordEntry]| {
        some.last()
            .is_some_and(|last| others.first().is_none_or(|other| order(last) < order(other)))
    };
    let (mut from_a, mut from_b) = (0, 0);
    if is_before(a, b) {
        out.extend_from_slice(a);
        from_a = a.len();
    } else if is_before(b, a) {
        out.extend_from_slice(b);
        from_b = b.len();
    } else {
        // Neither can run out in this many steps.
        out.extend((0..a.len().min(b.len())).map(|_| {
            let (x, y) = (&a[from_a], &b[from_b]);
            from_a += usize::from(order(x) <= order(y));
            from_b += usize::from(order(y) <= order(x));
            *select_unpredictable(order(x) <= order(y), x, y)
        }));
    }
    first.taken += from_a;
    second.taken += from_b;
    Ok(from_a + from_b > 0)
}
