//! The declaration of an index: a name and a function of the record.
//!
//! The user holds an [`Index`], whose types let the compiler check each query. The store holds its
//! [`Definition`], which has none, so that indexes of any types fit one list.

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::arity::arity_of;
use super::{RawTable, Table};
use crate::host::adapter::{Host, contain};
use crate::key::{self, Encoded, Part, Schema, Width};
use crate::literal::excerpt;
use crate::query::{Arity, Declaration};
use crate::{Error, ErrorKind, Key, Result, Value};

/// An index of a [`Table`], with keys `K` and values `V`: both its declaration, to give to
/// [`StoreBuilder::index`](crate::host::StoreBuilder::index), and the handle to query it by.
///
/// Made by [`Table::index`], [`Table::index_many`] and [`Table::index_with_values`].
pub struct Index<H: Host, P, R, K, V = ()> {
    pub(crate) table: Table<H, P, R>,
    pub(crate) definition: Arc<Definition>,
    entry: PhantomData<fn() -> (K, V)>,
}

/// The keys and values that one record has in one index, sorted by key, each key once.
pub(crate) type Extracted = Vec<(Encoded, u64)>;

type Extractor = dyn Fn(&dyn Any, &mut Extracted) -> Result<()> + Send + Sync;

/// Makes one value of two, as words.
type Combiner = dyn Fn(u64, u64) -> u64 + Send + Sync;

/// An index whose types are out of sight. Its address is its identity.
#[derive(Clone)]
pub(crate) struct Definition {
    pub(crate) name: String,
    pub(crate) table: Arc<dyn RawTable>,
    pub(crate) schema: Schema,
    pub(crate) unique: bool,
    pub(crate) declaration: Arc<Declaration>,
    /// Stands for the rules that text is split by, if the keys are its words.
    pub(crate) word_rules: Option<u32>,
    version: u32,
    extractor: Arc<Extractor>,
    combiner: Option<Arc<Combiner>>,
}

impl<H: Host, P: Key, R: 'static> Table<H, P, R> {
    /// Declares an index with one key for each record. A tuple makes a composite key.
    ///
    /// `name` becomes the name of a folder: 1 to 64 of `a-z`, `0-9`, `_` and `-`, and distinct
    /// within a [`Store`](crate::host::Store). `key` must depend on nothing but the stored record; raise
    /// the [version](Index::version) whenever you change it. If it panics, the call that ran it
    /// returns an error.
    pub fn index<K: Key>(
        &self,
        name: &str,
        key: impl Fn(&R) -> K + Send + Sync + 'static,
    ) -> Index<H, P, R, K> {
        self.index_with_values(name, move |record| [(key(record), ())])
    }

    /// Like [`index`](Self::index), with any number of keys for each record: return an `Option`
    /// for a partial index, a `Vec` for a multi-valued one. A repeated key counts once.
    pub fn index_many<K: Key, I: IntoIterator<Item = K>>(
        &self,
        name: &str,
        keys: impl Fn(&R) -> I + Send + Sync + 'static,
    ) -> Index<H, P, R, K> {
        let arity = arity_of::<R, K, I>(&keys);
        self.declare(name, arity, move |record| keys(record).into_iter().map(|key| (key, ())))
    }

    /// Like [`index_many`](Self::index_many), with a value beside each key for `min_value`,
    /// `next_below` and their kin. A repeated key keeps its first value, unless the index is told how to
    /// [combine](Index::combine_values) them.
    pub fn index_with_values<K: Key, V: Value, I: IntoIterator<Item = (K, V)>>(
        &self,
        name: &str,
        entries: impl Fn(&R) -> I + Send + Sync + 'static,
    ) -> Index<H, P, R, K, V> {
        let () = Width::<V>::FITS;
        self.declare(name, arity_of::<R, (K, V), I>(&entries), entries)
    }

    fn declare<K: Key, V: Value, I: IntoIterator<Item = (K, V)>>(
        &self,
        name: &str,
        arity: Arity,
        entries: impl Fn(&R) -> I + Send + Sync + 'static,
    ) -> Index<H, P, R, K, V> {
        let extractor = move |record: &dyn Any, out: &mut Extracted| {
            let other_type = || Error::new(ErrorKind::TypeMismatch, "a record of another type");
            for (key, value) in entries(record.downcast_ref().ok_or_else(other_type)?) {
                out.push((Encoded::storable(&key)?, key::to_word(&value)));
            }
            Ok(())
        };
        let definition = Arc::new(Definition {
            name: name.to_owned(),
            table: self.0.clone(),
            schema: Schema::of::<K, P, V>(),
            unique: false,
            declaration: Arc::new(Declaration { name: name.to_owned(), arity }),
            word_rules: None,
            version: 0,
            extractor: Arc::new(extractor),
            combiner: None,
        });
        Index { table: self.clone(), definition, entry: PhantomData }
    }
}

impl<H: Host, P, R, K, V> Index<H, P, R, K, V> {
    /// Forbids two records to share a key. The rule is checked at commit, so records may swap keys
    /// within a transaction.
    #[must_use]
    pub fn unique(mut self) -> Self {
        Arc::make_mut(&mut self.definition).unique = true;
        self
    }

    /// Sets the version of the definition, which is 0 at first. An index that was built under
    /// another version is rebuilt.
    #[must_use]
    pub fn version(mut self, version: u32) -> Self {
        Arc::make_mut(&mut self.definition).version = version;
        self
    }

    /// The name that the index was given.
    pub fn name(&self) -> &str {
        &self.definition.name
    }
}

impl<H: Host, P, R, K, V: Value> Index<H, P, R, K, V> {
    /// Has a record that gives one key several times get one entry with all the values, joined in
    /// their order by `combine`. With `|a, b| a + b`, an order that lists 2 bolts and then 50 counts
    /// as 52 in a `sum`. Without this, only the first value is kept.
    ///
    /// Adding or removing this call rebuilds the index. If you change `combine`, raise the
    /// [version](Self::version).
    #[must_use]
    pub fn combine_values(mut self, combine: impl Fn(V, V) -> V + Send + Sync + 'static) -> Self {
        let combiner = move |a, b| match (key::from_word(a), key::from_word(b)) {
            (Some(a), Some(b)) => key::to_word(&combine(a, b)),
            // A custom type that cannot read its own encoding, which a query will report.
            _ => a,
        };
        Arc::make_mut(&mut self.definition).combiner = Some(Arc::new(combiner));
        self
    }
}

impl Definition {
    /// Replaces the contents of `out` with the entries of `record`.
    pub(crate) fn extract(&self, record: &dyn Any, out: &mut Extracted) -> Result<()> {
        out.clear();
        let context = || format!("the function of index \"{}\"", self.name);
        contain(|| (self.extractor)(record, out).map(|()| self.merge_repeats(out)))
            .map_err(|panic| Error::caused(ErrorKind::InvalidInput, context(), panic))?
            .map_err(|error| Error::caused(error.kind(), context(), error))
    }

    /// Sorts `entries` by key, and leaves one of each.
    fn merge_repeats(&self, entries: &mut Extracted) {
        if entries.len() > 1 {
            entries.sort_by(|a, b| a.0.cmp(&b.0));
            entries.dedup_by(|later, kept| {
                let is_repeat = later.0 == kept.0;
                if let (true, Some(combine)) = (is_repeat, &self.combiner) {
                    kept.1 = combine(kept.1, later.1);
                }
                is_repeat
            });
        }
    }

    /// [`extract`](Self::extract) for a record that is in the store, which an error names.
    pub(crate) fn extract_stored(
        &self,
        id: Part<'_>,
        record: &dyn Any,
        out: &mut Extracted,
    ) -> Result<()> {
        self.extract(record, out).map_err(|error| {
            let (id, table) = (self.schema.id.show(id), self.table.name());
            Error::caused(
                error.kind(),
                format!("cannot index record {id} of table \"{table}\""),
                error,
            )
        })
    }

    /// Changes when the index has to be rebuilt. The types are in the index's own manifest.
    pub(crate) fn fingerprint(&self) -> u64 {
        let table = crc32fast::hash(self.table.name().as_bytes()) ^ self.word_rules.unwrap_or(0);
        let table = if self.combiner.is_some() { !table } else { table };
        u64::from(self.version) << 32 | u64::from(table & !1) | u64::from(self.unique)
    }

    /// Goes into the index's files, so that they are not taken for those of another with the same types.
    pub(crate) fn name_checksum(&self) -> u32 {
        crc32fast::hash(self.name.as_bytes())
    }

    /// Whether this is an index of `table`. Two handles to one table are an error, since writes
    /// through one would pass the other's indexes by.
    #[inline]
    pub(crate) fn covers(&self, table: &dyn RawTable) -> Result<bool> {
        if std::ptr::addr_eq(&*self.table, table) {
            return Ok(true);
        }
        if self.table.name() != table.name() {
            return Ok(false);
        }
        let (index, table) = (&self.name, table.name());
        let message = format!(
            "index \"{index}\" was made from another `Table` named \"{table}\"; clone that one"
        );
        Err(Error::new(ErrorKind::InvalidInput, message))
    }
}

/// The value that `key` has among the entries of one record.
pub(crate) fn value_of(entries: &Extracted, key: Part<'_>) -> Option<u64> {
    let found = entries.binary_search_by(|entry| entry.0.part().cmp(&key));
    found.ok().map(|at| entries[at].1)
}

/// Accepts only names that mean one distinct folder on every file system.
pub(crate) fn check_name(name: &str) -> Result<()> {
    let plain = name.bytes().all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-'));
    let problem = match name.as_bytes() {
        bytes if !plain || !(1..=64).contains(&bytes.len()) => "use 1 to 64 of a-z, 0-9, _ and -",
        b"con" | b"prn" | b"aux" | b"nul" => "Windows reserves it",
        [b'c', b'o', b'm', b'0'..=b'9'] | [b'l', b'p', b't', b'0'..=b'9'] => "Windows reserves it",
        _ => return Ok(()),
    };
    Err(Error::new(
        ErrorKind::InvalidInput,
        format!("{:?} cannot name an index: {problem}", excerpt(name)),
    ))
}

impl<H: Host, P, R, K, V> Clone for Index<H, P, R, K, V> {
    fn clone(&self) -> Self {
        Self { table: self.table.clone(), definition: self.definition.clone(), entry: PhantomData }
    }
}

impl<H: Host, P, R, K, V> fmt::Debug for Index<H, P, R, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index")
            .field("name", &self.definition.name)
            .field("table", &self.table)
            .field("unique", &self.definition.unique)
            .field("version", &self.definition.version)
            .finish()
    }
}
