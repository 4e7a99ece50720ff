//! The entries with the least or greatest values of a range.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use smallvec::SmallVec;

use super::{Move, Spot, View, Windows};
use crate::error::Result;
use crate::segment::{KeyBuffer, Row, Side};

impl View {
    /// The first entry of `windows` that has the extreme value.
    pub(crate) fn extreme(&self, windows: &[Range<usize>], side: Side) -> Result<Option<Spot>> {
        let cpu = self.version().cpu;
        let mut scores = SmallVec::<[u64; 16]>::new();
        for (run, window) in self.runs().zip(windows) {
            scores.push(run.best_score(cpu, window.clone(), side)?);
        }
        let least = scores.iter().copied().min().unwrap_or(u64::MAX);
        let mut firsts = Windows::new();
        for ((run, window), score) in self.runs().zip(windows).zip(scores) {
            let first = if score == least {
                run.first_best(cpu, window.clone(), side, least)?
            } else {
                None
            };
            firsts.push(first.map_or(0..0, |position| position..position + 1));
        }
        self.first_in(|run| firsts[run].clone(), Move::NEXT)
    }

    /// The `count` most extreme entries of `windows`, the most extreme first and ties in key order.
    /// Each one found splits its window in two, whose extremes join the queue.
    pub(crate) fn extremes(
        &self,
        windows: &[Range<usize>],
        side: Side,
        count: usize,
    ) -> Result<Vec<Spot>> {
        let cpu = self.version().cpu;
        let (mut queue, mut spots) = (BinaryHeap::new(), Vec::new());
        let mut pending: Vec<(usize, Range<usize>)> = windows.iter().cloned().enumerate().collect();
        while spots.len() < count {
            for (run, window) in pending.drain(..) {
                let score = self.run(run).best_score(cpu, window.clone(), side)?;
                if let Some(position) =
                    self.run(run).first_best(cpu, window.clone(), side, score)?
                {
                    let (spot, buffer) = (Spot { run, position }, &mut KeyBuffer::new());
                    let Row { key, id, .. } = self.row(self.version().shape, spot, None, buffer)?;
                    let pair = (key.word, key.bytes.to_vec(), id.word, id.bytes.to_vec());
                    queue.push(Reverse((score, pair, run, window.start, position, window.end)));
                }
            }
            let Some(Reverse((_, _, run, start, position, end))) = queue.pop() else { break };
            spots.push(Spot { run, position });
            pending.extend([(run, start..position), (run, position + 1..end)]);
        }
        Ok(spots)
    }
}
