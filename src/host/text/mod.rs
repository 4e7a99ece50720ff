//! Filters and sorts from text that a user has typed.
//!
//! | File | Job |
//! |---|---|
//! | [`tokens`] | cutting the text into words, strings and marks |
//! | [`parser`] | the grammar, from tokens to a condition |
//! | [`literal`] | a value as it was written, which has no type yet |
//! | [`placing`] | the keys of an index that are less than such a value, equal to it, and greater |

mod literal;
mod parser;
mod placing;
mod tokens;

use std::fmt;
use std::sync::Arc;

use parser::Parser;

use super::adapter::Host;
use super::declare::{Definition, Filter, Index, Sort, Table};
use crate::key::codec::Spelling;
use crate::{Key, Result, Value};

/// The indexes of a table that text may name, each by its own name, to make a [`Filter`] or a [`Sort`].
///
/// ```
/// # #[cfg(feature = "redb")] {
/// # use fusion_index::host::{Postcard, Redb};
/// use fusion_index::host::{Fields, quote};
/// # let issues = Redb::table::<u64, (String, u32)>(redb::TableDefinition::new("issues"), Postcard);
///
/// let by_status = issues.index("status", |issue| issue.0.clone());
/// let by_votes = issues.index("votes", |issue| issue.1);
/// let fields = Fields::new(&issues).with(&by_status).with(&by_votes);
///
/// let filter = fields.filter(&format!("status = {} AND votes >= 10", quote("won't fix")))?;
/// assert!(filter.matches(&1, &("won't fix".to_owned(), 12))?);
/// let sort = fields.sort("votes DESC, status")?;
/// # }
/// # Ok::<(), fusion_index::Error>(())
/// ```
pub struct Fields<H: Host, P, R> {
    table: Table<H, P, R>,
    offered: Vec<Field>,
}

#[derive(Clone)]
struct Field {
    index: Arc<Definition>,
    spellings: Vec<Spelling>,
}

impl<H: Host, P: Key, R: 'static> Fields<H, P, R> {
    /// With no index yet.
    pub fn new(table: &Table<H, P, R>) -> Self {
        Self { table: table.clone(), offered: Vec::new() }
    }

    /// Offers one more index.
    #[must_use]
    pub fn with<K: Key, V: Value>(mut self, index: &Index<H, P, R, K, V>) -> Self {
        let mut field = Field { index: Arc::clone(&index.definition), spellings: Vec::new() };
        K::spellings(&mut field.spellings);
        self.offered.retain(|other| other.index.name != field.index.name);
        self.offered.push(field);
        self
    }

    /// Reads a filter in the form of SQL's `WHERE`. Blank text selects every record.
    ///
    /// It has `= != <> < <= > >=`, `IN`, `BETWEEN`, `IS NULL`, `IS NOT NULL`, `STARTS WITH`, `MATCHES` for
    /// an index of words, `NOT`, `AND`, `OR` and brackets. A field is null if the record has no entry or the
    /// key `None`. `NOT` and `!=` are complements, so unlike in SQL they select nulls.
    ///
    /// Put text from a user in it only through [`quote`].
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput), with the cause and its place, for text that does not
    /// parse or nests deeper than 64, a field that was not offered, or a literal of the wrong type.
    pub fn filter(&self, text: &str) -> Result<Filter<H, P, R>> {
        let expr = Parser::new(text, &self.offered, self.table.all().expr)?.filter()?;
        Ok(Filter { table: self.table.clone(), expr })
    }

    /// Reads a sort in the form of SQL's `ORDER BY`, such as `votes DESC, status`. Blank text sorts by id.
    /// As in a filter, the order is that of the values, also for a key in `Reverse`. A tuple is in
    /// the order that it is stored in, so a `Reverse` around one of its parts stays in force.
    ///
    /// # Errors
    ///
    /// As for [`filter`](Self::filter).
    pub fn sort(&self, text: &str) -> Result<Sort<H, P, R>> {
        Parser::new(text, &self.offered, self.table.all().expr)?.sort().map(Sort::of)
    }
}

/// `text` as a string in a [filter](Fields::filter). Whatever it holds, it is then one value, and never syntax.
pub fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

impl<H: Host, P, R> Clone for Fields<H, P, R> {
    fn clone(&self) -> Self {
        Self { table: self.table.clone(), offered: self.offered.clone() }
    }
}

impl<H: Host, P, R> fmt::Debug for Fields<H, P, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = Vec::from_iter(self.offered.iter().map(|field| &field.index.name));
        f.debug_struct("Fields").field("table", &self.table).field("offered", &names).finish()
    }
}
