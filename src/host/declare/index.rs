//! The declaration of an index: a name and a function of the record.

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::arity::gives_one;
use super::{AnyTable, Table};
use crate::host::adapter::{Host, contain};
use crate::key::{self, Encoded, Part, Schema, Width};
use crate::query::Extracted;
use crate::{Error, ErrorKind, Key, Result, Value};

/// An index of a [`Table`], with keys `K` and values `V`: both its declaration, to give to
/// [`StoreBuilder::index`](crate::host::StoreBuilder::index), and the handle to query it by.
///
/// Made by [`Table::index`], [`Table::index_many`] and [`Table::index_with_values`].
pub struct Index<H: Host, P, R, K, V = ()> {
    pub(crate) table: Table<H, P, R>,
    pub(crate) definition: Arc<Definition<H>>,
    entry: PhantomData<fn() -> (K, V)>,
}

type Extractor = dyn Fn(&dyn Any, &mut Extracted) -> Result<()> + Send + Sync;

/// An index whose types are out of sight. Its address is its identity.
pub(crate) struct Definition<H: Host> {
    pub(crate) name: String,
    pub(crate) table: Arc<dyn AnyTable<H>>,
    pub(crate) schema: Schema,
    pub(crate) unique: bool,
    /// Whether no record can have two entries.
    pub(crate) one_key: bool,
    version: u32,
    extractor: Arc<Extractor>,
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
        let one_key = gives_one::<R, K, I>(&keys);
        self.declare(name, one_key, move |record| keys(record).into_iter().map(|key| (key, ())))
    }

    /// Like [`index_many`](Self::index_many), with a value beside each key for `min_value`,
    /// `next_below` and their kin. A repeated key keeps its first value.
    pub fn index_with_values<K: Key, V: Value, I: IntoIterator<Item = (K, V)>>(
        &self,
        name: &str,
        entries: impl Fn(&R) -> I + Send + Sync + 'static,
    ) -> Index<H, P, R, K, V> {
        let () = Width::<V>::FITS;
        self.declare(name, gives_one::<R, (K, V), I>(&entries), entries)
    }

    fn declare<K: Key, V: Value, I: IntoIterator<Item = (K, V)>>(
        &self,
        name: &str,
        one_key: bool,
        entries: impl Fn(&R) -> I + Send + Sync + 'static,
    ) -> Index<H, P, R, K, V> {
        let extractor = move |record: &dyn Any, out: &mut Extracted| {
            let other_type = || Error::new(ErrorKind::TypeMismatch, "a record of another type");
            for (key, value) in entries(record.downcast_ref().ok_or_else(other_type)?) {
                out.push((Encoded::checked(&key)?, key::to_word(&value)));
            }
            Ok(())
        };
        let definition = Arc::new(Definition {
            name: name.to_owned(),
            table: self.0.clone(),
            schema: Schema::of::<K, P, V>(),
            unique: false,
            one_key,
            version: 0,
            extractor: Arc::new(extractor),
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

impl<H: Host> Definition<H> {
    /// Replaces the contents of `out` with the entries of `record`.
    pub(crate) fn extract(&self, record: &dyn Any, out: &mut Extracted) -> Result<()> {
        out.clear();
        let context = || format!("the function of index \"{}\"", self.name);
        contain(|| (self.extractor)(record, out))
            .map_err(|panic| Error::caused(ErrorKind::InvalidInput, context(), panic))?
            .map_err(|error| Error::caused(error.kind(), context(), error))?;
        if out.len() > 1 {
            out.sort_by(|a, b| a.0.cmp(&b.0));
            out.dedup_by(|a, b| a.0 == b.0);
        }
        Ok(())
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
        let table = crc32fast::hash(self.table.name().as_bytes());
        u64::from(self.version) << 32 | u64::from(table & !1) | u64::from(self.unique)
    }

    /// Whether this is an index of `table`. Two handles to one table are an error, since writes
    /// through one would pass the other's indexes by.
    #[inline]
    pub(crate) fn covers(&self, table: &dyn AnyTable<H>) -> Result<bool> {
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
    Err(Error::new(ErrorKind::InvalidInput, format!("{name:?} cannot name an index: {problem}")))
}

impl<H: Host> Clone for Definition<H> {
    fn clone(&self) -> Self {
        Self {
            name: self.name.clone(),
            table: Arc::clone(&self.table),
            schema: self.schema.clone(),
            extractor: Arc::clone(&self.extractor),
            ..*self
        }
    }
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
