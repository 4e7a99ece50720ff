//! The full check of an index that is open for writing.

use crate::error::Result;
use crate::index::{Decodes, Engine, View};
use crate::segment::Run;

impl Engine {
    /// Checks the files as another process would find them, then what this one holds besides.
    pub(crate) fn verify(&self, decodes: Decodes<'_>) -> Result<()> {
        let current = self.view();
        let Some(directory) = &self.0.backing.directory else {
            return current.verify(decodes, &mut |_, _| ());
        };
        directory.check_in_place()?;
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
