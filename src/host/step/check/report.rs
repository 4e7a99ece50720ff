//! What a check finds.

use std::fmt;

use crate::Error;

const MAX_EXAMPLES: usize = 10;

/// How one index differs from the records. See [`Store::check`](crate::host::Store::check).
#[derive(Clone, Debug)]
pub struct IndexCheck {
    index: String,
    pub(super) missing: u64,
    pub(super) stale: u64,
    pub(super) duplicates: u64,
    pub(super) unreadable: u64,
    pub(super) failure: Option<Error>,
    examples: Vec<String>,
}

impl IndexCheck {
    pub(super) fn new(index: &str) -> Self {
        Self {
            index: index.to_owned(),
            missing: 0,
            stale: 0,
            duplicates: 0,
            unreadable: 0,
            failure: None,
            examples: Vec::new(),
        }
    }

    /// The name of the index.
    pub fn index(&self) -> &str {
        &self.index
    }

    /// Whether nothing was wrong.
    pub fn is_clean(&self) -> bool {
        [self.missing, self.stale, self.duplicates, self.unreadable] == [0; 4]
            && self.failure.is_none()
    }

    /// The number of entries that the records call for and the index lacks, or has with another
    /// value.
    pub fn missing(&self) -> u64 {
        self.missing
    }

    /// The number of entries in the index that no record calls for.
    pub fn stale(&self) -> u64 {
        self.stale
    }

    /// The number of entries in a unique index that repeat a key. Only a change to the records
    /// cures these.
    pub fn duplicates(&self) -> u64 {
        self.duplicates
    }

    /// The number of rows of the table that do not decode, or that the index's function fails on.
    /// Their entries are left as they are. A put or a delete of such a record cures it.
    pub fn unreadable(&self) -> u64 {
        self.unreadable
    }

    /// Why the index could not be compared, usually damage.
    pub fn failure(&self) -> Option<&Error> {
        self.failure.as_ref()
    }

    /// The first few differences, in words.
    pub fn examples(&self) -> &[String] {
        &self.examples
    }

    pub(super) fn note(&mut self, example: impl FnOnce() -> String) {
        if self.examples.len() < MAX_EXAMPLES {
            self.examples.push(example());
        }
    }
}

impl fmt::Display for IndexCheck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { index, missing, stale, duplicates, .. } = self;
        write!(f, "index \"{index}\": ")?;
        match &self.failure {
            Some(failure) => write!(f, "{failure}"),
            None if self.is_clean() => f.write_str("agrees with the records"),
            None => write!(f, "{missing} missing, {stale} stale, {duplicates} duplicate entries"),
        }?;
        if self.unreadable > 0 {
            write!(f, "; {} unreadable rows", self.unreadable)?;
        }
        self.examples.iter().try_for_each(|example| write!(f, "\n  {example}"))
    }
}
