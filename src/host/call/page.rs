//! A page of records, and the tokens that lead to the pages beside it.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::host::declare::SortKey;
use crate::key::{Encoded, KeyType, Part};
use crate::query::Query;
use crate::query::paging::{self, Field, Request, Row};
use crate::{Error, ErrorKind, Result};

/// Some records in the order of a [`Sort`](crate::host::Sort). Made by
/// [`Selection::page`](crate::host::Selection::page).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page<P, R> {
    /// Each with its id.
    pub records: Vec<(P, R)>,
    /// Leads to the records after these. `None` on the last page.
    pub next: Option<PageToken>,
    /// Leads to the records before these. `None` on the first page.
    pub previous: Option<PageToken>,
}

/// A place in one [`Sort`](crate::host::Sort) and a direction, for
/// [`Selection::page_from`](crate::host::Selection::page_from).
///
/// It holds the keys and the id of a record, and no state. So it outlives writes, restarts and that record,
/// and goes with any filter. It displays, parses and serializes as hexadecimal digits, which are safe in a
/// URL. They show those keys to anyone who decodes them. A checksum refuses digits that were cut or altered.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct PageToken(Wire);

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Wire {
    /// The [checksum](Sorted::checksum) of the sort.
    sort: u32,
    forward: bool,
    /// Without one, the place is the very start or end.
    beside: Option<Beside>,
}

/// The place just before a record, or just after it.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Beside {
    is_after: bool,
    keys: Vec<Option<Held>>,
    id: Held,
}

/// A key or an id, as a word and bytes.
type Held = (u64, Vec<u8>);

/// Where a page starts.
#[derive(Clone, Copy)]
pub(super) enum Start<'a> {
    /// After this many records.
    Offset(u64),
    Token(&'a PageToken),
}

/// A sort that is bound to its indexes.
pub(super) struct Sorted<'a> {
    pub(super) table: &'a str,
    pub(super) ids: KeyType,
    pub(super) keys: &'a [SortKey],
    pub(super) fields: Vec<Field>,
}

impl Sorted<'_> {
    /// A page of `query`, with nothing in the place of each record.
    pub(super) fn page(
        &self,
        query: &Query,
        size: usize,
        start: Start<'_>,
    ) -> Result<Page<Encoded, ()>> {
        if size == 0 {
            return Err(Error::new(ErrorKind::InvalidInput, "a page must have room for a record"));
        }
        let (sort, fields) = (self.checksum(), &self.fields[..]);
        let (forward, beside, skip) = match start {
            Start::Offset(skip) => (true, None, skip),
            Start::Token(PageToken(wire)) if wire.sort == sort => {
                (wire.forward, wire.beside.as_ref(), 0)
            }
            Start::Token(_) => return Err(of_another_sort()),
        };
        let from = beside.map(|beside| self.row(beside).ok_or_else(of_another_sort)).transpose()?;
        let take = |forward, skip, count| {
            paging::take(query, &Request { fields, forward, from: from.as_ref(), skip, count })
        };
        // Going this way, the token's own record is behind its place, if it is still there.
        let is_behind = |row: &Row, forward| {
            beside.is_some_and(|beside| beside.is_after == forward)
                && from.as_ref().is_some_and(|from| from.order(row, fields).is_eq())
        };

        let (mut rows, skipped) =
            take(forward, skip, size.saturating_add(1 + usize::from(from.is_some())))?;
        let has_behind = if rows.first().is_some_and(|first| is_behind(first, forward)) {
            rows.remove(0);
            true
        } else {
            skipped > 0
                || from.is_some()
                    && take(!forward, 0, 2)?.0.iter().any(|row| !is_behind(row, !forward))
        };
        let has_ahead = rows.len() > size;
        rows.truncate(size);

        let token = |forward: bool, row: Option<&Row>| {
            let beside = row.map(|row| Beside::of(row, forward)).or_else(|| beside.cloned());
            PageToken(Wire { sort, forward, beside })
        };
        let mut next = has_ahead.then(|| token(forward, rows.last()));
        let mut previous = has_behind.then(|| token(!forward, rows.first()));
        if !forward {
            rows.reverse();
            std::mem::swap(&mut next, &mut previous);
        }
        Ok(Page { records: rows.into_iter().map(|row| (row.id, ())).collect(), next, previous })
    }

    /// Tells this sort from others, in any process.
    fn checksum(&self) -> u32 {
        let mut sum = crc32fast::Hasher::new();
        let mut add = |bytes: &[u8]| {
            [&bytes.len().to_le_bytes(), bytes].iter().for_each(|bytes| sum.update(bytes))
        };
        add(self.table.as_bytes());
        for SortKey { index, edges, descends } in self.keys {
            add(index.name.as_bytes());
            add(&postcard::to_stdvec(&(&index.schema.key, descends)).unwrap_or_default());
            for Part { word, bytes } in edges.iter().map(|edge| edge.probe().unwrap_or_default()) {
                add(&word.to_le_bytes());
                add(bytes);
            }
        }
        sum.finalize()
    }

    /// `None` unless its keys and id are of this sort's types.
    fn row(&self, Beside { keys, id, .. }: &Beside) -> Option<Row> {
        let checked = |(word, bytes): &Held, of: &KeyType| {
            let is_word = of.width().is_some_and(|width| width <= 8);
            let part = if is_word { Part::word(*word) } else { Part::bytes(bytes) };
            of.datum(part).map(|_| Encoded::from(part))
        };
        let key = |(key, sort): (&Option<Held>, &SortKey)| match key {
            Some(key) => checked(key, &sort.index.schema.key).map(Some),
            None => Some(None),
        };
        let all = keys
            .iter()
            .zip(self.keys)
            .map(key)
            .collect::<Option<_>>()
            .filter(|_| keys.len() == self.keys.len());
        Some(Row::new(all?, checked(id, &self.ids)?))
    }
}

impl Beside {
    fn of(row: &Row, is_after: bool) -> Self {
        let held = |encoded: &Encoded| (encoded.part().word, encoded.part().bytes.to_vec());
        Self {
            is_after,
            keys: row.keys.iter().map(|key| key.as_ref().map(held)).collect(),
            id: held(&row.id),
        }
    }
}

fn of_another_sort() -> Error {
    Error::new(ErrorKind::InvalidInput, "the page token is from another sort")
}

impl fmt::Display for PageToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = postcard::to_stdvec(&self.0).map_err(|_| fmt::Error)?;
        write!(f, "{}{:08x}", hex::encode(&bytes), crc32fast::hash(&bytes))
    }
}

impl fmt::Debug for PageToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PageToken({self})")
    }
}

impl FromStr for PageToken {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let token =
            hex::decode(text).ok().and_then(|bytes| postcard::from_bytes(&bytes).ok()).map(Self);
        // Written out again, it has the right checksum.
        let altered = || {
            Error::new(
                ErrorKind::InvalidInput,
                "the text is no page token, or one that was cut or altered",
            )
        };
        token.filter(|token| token.to_string() == text).ok_or_else(altered)
    }
}

impl Serialize for PageToken {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for PageToken {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}
