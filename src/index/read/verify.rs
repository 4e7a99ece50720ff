//! The full check of an index.

use crate::error::Result;
use crate::index::{Move, Scan, View};
use crate::key::Encoded;
use crate::segment::{RawEntry, Run};

/// Tells whether an entry is a valid encoding of its types, which only the caller knows.
pub(crate) type Decodes<'a> = &'a dyn Fn(RawEntry<'_>) -> bool;

/// What an entry that does not decode is reported as.
pub(crate) const UNDECODABLE: &str = "an entry is not a valid encoding of its types";

impl View {
    /// Checks every byte of the whole version. `progress` is told the work done and the total.
    pub(crate) fn verify(
        &self,
        decodes: Decodes<'_>,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<()> {
        self.verify_except(|_| false, decodes, progress)
    }

    /// [`verify`](Self::verify), without reading again the segments that are `known_good`.
    pub(crate) fn verify_except(
        &self,
        known_good: impl Fn(&Run) -> bool,
        decodes: Decodes<'_>,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<()> {
        let version = self.version();
        let total = version.len() + self.runs().map(|run| run.segment.len()).sum::<usize>();
        let mut done = 0;
        let mut advance = |entries: usize| {
            done += entries;
            progress(done as u64, total as u64);
        };
        version.form.ids().map_or(Ok(()), |ids| ids.verify())?;
        for run in self.runs() {
            if !known_good(run) {
                run.segment.verify(&mut advance)?;
            }
            run.verify_values()?;
        }

        let mut scan = Scan::new(self, self.tracks().map(|track| 0..track.end()), Move::NEXT)?;
        let (mut last, mut walked) = (<(Encoded, Encoded)>::default(), 0);
        while let Some(entry) = scan.next(self, version.shape)? {
            if walked > 0 && entry.pair() <= (last.0.part(), last.1.part()) {
                return Err(self.damaged(
                    scan.spot(),
                    "an entry is out of order, or is live in another segment too",
                ));
            }
            if !decodes(entry) {
                return Err(self.damaged(scan.spot(), UNDECODABLE));
            }
            last.0.set(entry.key);
            last.1.set(entry.id);
            walked += 1;
            if walked % REPORT_EVERY == 0 {
                advance(REPORT_EVERY);
            }
        }
        advance(walked % REPORT_EVERY);
        Ok(())
    }
}

const REPORT_EVERY: usize = 1 << 16;
