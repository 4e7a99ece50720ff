//! Finding the entries of a set's ids through a run's column.

use std::ops::Range;

use super::{Form, Set};
use crate::error::Result;
use crate::segment::{Run, Threshold};

/// Ids are looked up about this many at a time, so that all that is made of them stays in the cache.
const BATCH: usize = 512;

/// Takes some ids, each with the position of an entry that it has.
type VisitHits<'a> = dyn FnMut(&[(u64, usize)]) + 'a;

impl Set {
    /// Shows `visit`, some at a time, the id and position of each live entry of `run` whose id is here,
    /// that lies in one of the ascending `ranges`, and that passes `threshold`.
    pub(in crate::query) fn probe(
        &self,
        run: &Run,
        ranges: &[Range<usize>],
        threshold: Option<Threshold>,
        visit: &mut VisitHits<'_>,
    ) -> Result<()> {
        let (least, greatest) = run.segment.id_span();
        let mut places = self.places_of(least..greatest.saturating_add(1));
        if greatest == u64::MAX {
            places.end = self.places().end;
        }
        run.segment.prepare_column(self.len().min(places.len()));
        let is_live = run.flat_liveness(self.len());
        let (mut unpacked, mut found) = (Vec::new(), Vec::new());
        while !places.is_empty() {
            let ids = match &self.0 {
                Form::Bitmap(bitmap) => bitmap.take_many(&mut places, BATCH, &mut unpacked),
                Form::List(list) => {
                    let ids = &list.words()[places.start..places.end.min(places.start + BATCH)];
                    places.start += ids.len();
                    ids
                }
            };
            found.clear();
            run.segment.locate(ids, &mut found)?;
            match ranges {
                [all] if all.len() == run.segment.len() => {}
                [Range { start, end }] => {
                    keep(&mut found, |at| at.wrapping_sub(*start) < end - start)
                }
                _ => keep(&mut found, |at| {
                    let next = ranges.partition_point(|range| range.end <= at);
                    ranges.get(next).is_some_and(|range| range.start <= at)
                }),
            }
            if let Some(is_live) = &is_live {
                keep(&mut found, is_live);
            } else if run.deletions.count() > 0 {
                keep(&mut found, |at| run.is_live(at));
            }
            if let Some(threshold) = threshold {
                let mut outcome = Ok(());
                keep(&mut found, |at| match run.segment.value(at) {
                    Ok(value) => threshold.passes(value),
                    Err(error) => {
                        outcome = Err(error);
                        false
                    }
                });
                outcome?;
            }
            visit(&found);
        }
        Ok(())
    }
}

/// `retain` by position, with no branch on the answer, which is as good as random.
#[inline]
fn keep(found: &mut Vec<(u64, usize)>, mut is_kept: impl FnMut(usize) -> bool) {
    let mut len = 0;
    for index in 0..found.len() {
        let entry = found[index];
        found[len] = entry;
        len += usize::from(is_kept(entry.1));
    }
    found.truncate(len);
}
