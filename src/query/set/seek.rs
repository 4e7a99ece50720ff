//! Finding ascending ids among the ascending ids of keys.

use crate::error::Result;
use crate::memory::set_bits;
use crate::query::span::Span;
use crate::segment::{LEAF, RawId};

/// A span with fewer entries than this for each id is quicker to merge with than to search.
const MERGED: usize = 6;

/// For each of `ids`, whether one of `spans` has it. The ids of all must ascend.
pub(super) fn marks<'a, T: RawId<'a>>(mut ids: Vec<T>, spans: &[Span<'a>]) -> Result<Vec<bool>> {
    // `ids` are those that are still sought, and these are their places.
    let (mut marks, mut places) = (vec![false; ids.len()], Vec::from_iter(0..ids.len()));
    for (done, span) in spans.iter().enumerate() {
        debug_assert!(span.ascends);
        let (segment, range) = (&span.run.segment, &span.range);
        let [least, greatest] = [segment.id(range.start)?, segment.id(range.end - 1)?].map(T::of);
        let start = ids.partition_point(|&id| id < least);
        let near = &ids[start..][..ids[start..].partition_point(|&id| id <= greatest)];
        if near.is_empty() {
            continue;
        }
        let (mut found, near_places) = (0, &places[start..]);
        let mark = |at: usize, is_found: bool| {
            marks[near_places[at]] |= is_found;
            found += usize::from(is_found);
        };
        if range.len() < near.len() / MERGED {
            look_up(span, near, mark)?;
        } else if range.len() < near.len() * MERGED {
            merge(span, near, mark)?;
        } else {
            search(span, near, mark)?;
        }
        if 4 * found > ids.len() && done + 1 < spans.len() {
            let mut len = 0;
            for at in 0..ids.len() {
                let place = places[at];
                (ids[len], places[len]) = (ids[at], place);
                len += usize::from(!marks[place]);
            }
            ids.truncate(len);
        }
    }
    Ok(marks)
}

/// Searches `ids` for each of the span's.
fn look_up<'a, T: RawId<'a>>(
    span: &Span<'a>,
    ids: &[T],
    mut mark: impl FnMut(usize, bool),
) -> Result<()> {
    span.each_id(|id| ids.binary_search(&T::of(id)).into_iter().for_each(|at| mark(at, true)))
}

/// Steps through both, with no branch on how they compare.
fn merge<'a, T: RawId<'a>>(
    span: &Span<'a>,
    ids: &[T],
    mut mark: impl FnMut(usize, bool),
) -> Result<()> {
    let (mut scan, mut at, mut own) = (span.id_scan(), 0, [ids[0]; LEAF]);
    while let Some(leaf) = scan.next()? {
        let (mut index, mut len) = (0, 0);
        for entry in set_bits(leaf.bits.into()) {
            own[len % LEAF] = T::of(leaf.id(entry));
            len += 1;
        }
        while index < len && at < ids.len() {
            let order = own[index % LEAF].cmp(&ids[at]);
            mark(at, order.is_eq());
            index += usize::from(order.is_le());
            at += usize::from(order.is_ge());
        }
    }
    Ok(())
}

/// Searches the span for each of `ids`.
fn search<'a, T: RawId<'a>>(
    span: &Span<'a>,
    ids: &[T],
    mut mark: impl FnMut(usize, bool),
) -> Result<()> {
    let Span { run, range, threshold, .. } = span;
    for (at, position) in run.seek_ids(range, ids)? {
        let passes = match threshold {
            Some(threshold) => threshold.passes(run.segment.value(position)?),
            None => true,
        };
        mark(at, passes & run.is_live(position));
    }
    Ok(())
}
