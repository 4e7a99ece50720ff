//! The full check of an index.

use super::{Engine, Move, View, Walker};
use crate::error::Result;
use crate::segment::{Row, Run};

/// Tells whether a row is a valid encoding of its types, which only the caller knows.
type Decodes<'a> = &'a dyn Fn(Row<'_>) -> bool;

/// What an entry that does not decode is reported as.
pub(super) const UNDECODABLE: &str = "an entry is not a valid encoding of its types";

impl View {
    /// Checks every byte of the whole version. `progress` is told the work done and the total.
    pub(crate) fn verify(
        &self,
        decodes: Decodes<'_>,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<()> {
        self.verify_except(|_| false, decodes, progress)
    }

    fn verify_except(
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
        for run in self.runs() {
            if !known_good(run) {
                run.segment.verify(&mut advance)?;
            }
            if !run.patches_are_right(version.cpu)? {
                return Err(run.segment.damaged("its deletions file disagrees with its values"));
            }
        }

        let mut walker = Walker::within(self.runs().map(|run| 0..run.segment.len()));
        let (mut last, mut walked) = (None, 0);
        while let Some(row) = walker.next_row(self, version.shape, Move::NEXT)? {
            if last.replace(row.pair()) >= Some(row.pair()) {
                return Err(walker.damaged(self, "an entry is live here and in another segment"));
            }
            if !decodes(row) {
                return Err(walker.damaged(self, UNDECODABLE));
            }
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

impl Engine {
    /// Checks the files as another process would find them, then what this one holds besides.
    pub(crate) fn verify(&self, decodes: Decodes<'_>) -> Result<()> {
        let current = self.view();
        let Some(directory) = &self.0.store.directory else {
            return current.verify(decodes, &mut |_, _| ());
        };
        let (stored, _) = View::open(&directory.folder.path, &self.0.options, None)?;
        stored.verify(decodes, &mut |_, _| ())?;
        let identity =
            |run: &Run| (run.segment.path().map(ToOwned::to_owned), run.segment.digest());
        current.verify_except(
            |run| stored.runs().any(|good| identity(good) == identity(run)),
            decodes,
            &mut |_, _| (),
        )
    }
}
