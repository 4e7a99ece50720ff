//! Builds the router from the separators.

use std::ops::Range;

use super::{CHILD, FEW, LINK, UNIT, WIDTHS};
use crate::error::{Error, ErrorKind, Result};
use crate::fusion::Words;
use crate::key::Part;
use crate::memory::{LINE, common_prefix, pad_to_line, put_words};

/// The distinct separators of a segment, in order, without the `ff` that they end with.
#[derive(Default)]
pub(crate) struct Separators {
    bytes: Vec<u8>,
    /// For each, where its bytes end, and how many separators there are up to its last repeat.
    ends: Vec<(usize, usize)>,
}

/// A node that is yet to be written.
struct Job {
    separators: Range<usize>,
    /// How many of their bytes the ancestors have consumed.
    consumed: usize,
    /// Where the parent keeps this node's offset.
    slot: Option<usize>,
}

impl Separators {
    /// Adds the separator after a leaf whose `last` key has `shared` bytes in common with the next.
    pub(crate) fn push(&mut self, last: &[u8], shared: usize) {
        let separator = &last[..last.len().min(shared + 1)];
        let len = separator.iter().rposition(|&byte| byte != u8::MAX).map_or(0, |at| at + 1);
        let count = self.ends.len();
        let total = self.number(count) + 1;
        if count > 0 && self.get(count - 1) == &separator[..len] {
            self.ends[count - 1].1 = total;
        } else {
            self.bytes.extend_from_slice(&separator[..len]);
            self.ends.push((self.bytes.len(), total));
        }
    }

    /// Appends the router, in time linear in the bytes of the separators. Depth first, so that a node
    /// lies near its parent.
    pub(crate) fn write_router(self, out: &mut Vec<u8>) -> Result<()> {
        let root = out.len();
        debug_assert!(root.is_multiple_of(LINE));
        let all = Job { separators: 0..self.ends.len(), consumed: 0, slot: None };
        let mut jobs = Vec::from_iter((!self.ends.is_empty()).then_some(all));
        while let Some(job) = jobs.pop() {
            let offset = u32::try_from((out.len() - root) / UNIT).map_err(|_| {
                Error::new(ErrorKind::TooLarge, "a segment's keys need a router of over 32 GiB")
            })?;
            if let Some(slot) = job.slot {
                out[slot..][..4].copy_from_slice(&offset.to_le_bytes());
            }
            let waiting = jobs.len();
            self.write_node(&job, &mut jobs, out);
            jobs[waiting..].reverse();
        }
        Ok(())
    }

    fn write_node(&self, job: &Job, children: &mut Vec<Job>, out: &mut Vec<u8>) {
        let Range { start, end } = job.separators;
        let rest = |index: usize| self.get(index).get(job.consumed..).unwrap_or_default();
        let skipped = &rest(start)[..common_prefix(rest(start), rest(end - 1))];
        let depth = job.consumed + skipped.len();

        // The distinct words, and the first separator of each.
        let (mut words, mut firsts) = (Vec::new(), Vec::new());
        for index in (start..end).filter(|_| end - start > 1) {
            let word = self.word(index, depth);
            if words.last() != Some(&word) {
                words.push(word);
                firsts.push(index);
            }
        }
        out.extend(
            [words.len(), skipped.len()].into_iter().flat_map(|len| (len as u32).to_le_bytes()),
        );
        out.extend_from_slice(skipped);
        out.resize(out.len().next_multiple_of(UNIT), 0);
        match words[..] {
            [] => return,
            [least, .., greatest] if words.len() > FEW => {
                let header = out.len();
                put_words(out, [least, greatest, 0]);
                pad_to_line(out);
                let widths = Words::write(&words, out);
                out[header + WIDTHS..][..2].copy_from_slice(&widths.to_le_bytes());
            }
            _ => put_words(out, words.iter().copied()),
        }

        firsts.push(end);
        for (rank, group) in firsts.windows(2).enumerate() {
            // One that ends here is the greatest of its group, so the first tells for all.
            if self.get(group[0]).len() > depth + 8 {
                let slot = Some(out.len() + rank * LINK + CHILD);
                children.push(Job { separators: group[0]..group[1], consumed: depth + 8, slot });
            }
        }
        put_words(out, firsts.iter().map(|&first| self.number(first) as u64));
    }

    fn get(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before].0);
        &self.bytes[start..self.ends[index].0]
    }

    /// How many separators, repeats included, come before this one.
    fn number(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |before| self.ends[before].1)
    }

    /// The 8 bytes of a separator at `depth`, padded with `ff`.
    fn word(&self, index: usize, depth: usize) -> u64 {
        let separator = self.get(index);
        let own = separator.len().saturating_sub(depth).min(8);
        Part::bytes(separator).word_from(depth) | u64::MAX.unbounded_shr(8 * own as u32)
    }
}
