//! Reports on long work.

/// How far the scan of a table has come, while indexes are built from it or its records are
/// migrated.
#[derive(Clone, Copy, Debug)]
pub struct Progress<'a> {
    pub(crate) table: &'a str,
    pub(crate) records: u64,
    pub(crate) done: bool,
}

impl Progress<'_> {
    /// The name of the table.
    pub fn table(&self) -> &str {
        self.table
    }

    /// The number of its records read so far.
    pub fn records(&self) -> u64 {
        self.records
    }

    /// Whether that is all of them.
    pub fn is_done(&self) -> bool {
        self.done
    }
}
