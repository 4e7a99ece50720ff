//! SlateDB has one space of keys, so a table is the keys with one prefix.

use std::ops::{Bound, Range};
use std::sync::Arc;

use fusion_index::host::KeyBounds;

use crate::{Error, ErrorKind, Result};

/// The prefixes that start with this are the adapter's own.
const RESERVED: &str = "fusion-index";

/// The keys that start with one prefix.
#[derive(Clone, Debug)]
pub struct Keyspace {
    prefix: Arc<str>,
    /// Whether its rows are mostly read one after another, as those of the change log are.
    pub(super) sequential: bool,
}

impl Keyspace {
    /// A prefix is a name of ASCII letters, digits, `-` and `_`, and then one other ASCII character,
    /// as in `users/` or `user:`. No such prefix starts another, so two tables never overlap.
    pub fn new(prefix: &str) -> Result<Self> {
        let is_of_name = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
        let is_sound = prefix.as_bytes().split_last().is_some_and(|(last, name)| {
            name.iter().all(is_of_name) && last.is_ascii() && !is_of_name(last)
        });
        let fault = match (is_sound, Self::is_reserved(prefix)) {
            (true, false) => return Ok(Self { prefix: prefix.into(), sequential: false }),
            (true, true) => "is reserved",
            (false, _) => "is not a name followed by one separator, as \"users/\" is",
        };
        let shown: String = prefix.chars().take(64).collect();
        Err(Error::new(ErrorKind::InvalidInput, format!("the prefix {shown:?} {fault}")))
    }

    pub(super) fn is_reserved(prefix: &str) -> bool {
        prefix.starts_with(RESERVED)
    }

    pub(super) fn of_log(name: &str) -> Self {
        Self { prefix: format!("{name}/").into(), sequential: true }
    }

    /// The adapter's own rows.
    pub(crate) fn own() -> Self {
        Self { prefix: format!("{RESERVED}/").into(), sequential: false }
    }

    pub(super) fn prefix(&self) -> &str {
        &self.prefix
    }

    /// The key in SlateDB. It is never empty, which SlateDB would panic on.
    pub(crate) fn key(&self, key: &[u8]) -> Vec<u8> {
        [self.prefix.as_bytes(), key].concat()
    }

    /// The keys in SlateDB that are within the bounds. The range may be empty.
    pub(super) fn keys(&self, (start, end): KeyBounds<'_>) -> Range<Vec<u8>> {
        let next_after = |key| [&self.key(key)[..], &[0]].concat();
        let start = match start {
            Bound::Included(key) => self.key(key),
            Bound::Excluded(key) => next_after(key),
            Bound::Unbounded => self.key(&[]),
        };
        let end = match end {
            Bound::Included(key) => next_after(key),
            Bound::Excluded(key) => self.key(key),
            Bound::Unbounded => {
                let mut end = self.key(&[]);
                // The separator is ASCII, so this cannot overflow.
                end[self.prefix.len() - 1] += 1;
                end
            }
        };
        start..end
    }
}
