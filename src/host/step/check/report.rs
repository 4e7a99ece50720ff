//! What a user is told about an index that differs from the records.

use std::fmt;

use crate::Error;
use crate::key::{Part, Schema};

const MAX_EXAMPLES: usize = 10;

/// How one index differs from the records. See [`Store::check`](crate::host::Store::check).
#[derive(Clone, Debug)]
pub struct IndexCheck {
    pub(super) index: String,
    pub(super) missing: u64,
    pub(super) stale: u64,
    pub(super) duplicates: u64,
    pub(super) unreadable: u64,
    pub(crate) failure: Option<Error>,
    pub(crate) drift: Option<Drift>,
    pub(super) examples: Vec<String>,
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
            drift: None,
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

    pub(super) fn note_difference(
        &mut self,
        schema: &Schema,
        key: Part<'_>,
        id: Part<'_>,
        is_stale: bool,
    ) {
        let (count, what) =
            if is_stale { (&mut self.stale, "stale") } else { (&mut self.missing, "missing") };
        *count += 1;
        self.note(|| {
            format!("{what}: key {} of record {}", schema.key.show(key), schema.id.show(id))
        });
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
        if let Some(drift) = self.drift.as_ref().filter(|_| !self.is_clean()) {
            write!(f, "\n  {drift}")?;
        }
        self.examples.iter().try_for_each(|example| write!(f, "\n  {example}"))
    }
}

/// A sign that an index no longer agrees with the records. See [`Store::drift`](crate::host::Store::drift).
#[derive(Clone, Debug)]
pub struct Drift {
    pub(crate) index: String,
    pub(crate) missed_removals: u64,
}

impl Drift {
    /// The name of the index.
    pub fn index(&self) -> &str {
        &self.index
    }

    /// How many entries it lacked that a replaced or deleted record should have had.
    pub fn missed_removals(&self) -> u64 {
        self.missed_removals
    }
}

impl fmt::Display for Drift {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "index \"{}\" lacked {} of the entries that writes came to remove. Most likely its function \
             has changed and its version has not, or records were written behind its back; raise the \
             version, or call `Store::repair`",
            self.index, self.missed_removals
        )
    }
}
