//! The named databases of an environment.
//!
//! LMDB lists them in the unnamed database, each as a row of 48 bytes under its name. When that
//! database is also a table, these rows have to be told from its records. A record can have the very
//! same bytes, and only an attempt to open a database of that name shows the difference.

use std::any::Any;
use std::collections::HashSet;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::thread;

use heed::types::Bytes;
use heed::{CommitOrAbort, Database, Env, MdbError, WithTls, WithoutTls};
use parking_lot::Mutex;

use crate::host::adapter::LOG_TABLE;

pub(super) type Plain = Database<'static, Bytes, Bytes>;

pub(super) struct Names {
    /// An `Env` with either kind of read transaction.
    env: Box<dyn Any + Send + Sync>,
    /// The names that have been found to be of databases.
    known: Mutex<HashSet<String>>,
}

// `Lmdb` was released as usable across `catch_unwind`. A panic can at most leave a name out of `known`.
impl UnwindSafe for Names {}
impl RefUnwindSafe for Names {}

impl Names {
    pub(super) fn new<T: 'static>(env: Env<T>) -> Self {
        Self { env: Box::new(env), known: Mutex::new([LOG_TABLE.to_owned()].into()) }
    }

    /// Opens a database without writing.
    pub(super) fn open(&self, name: &str) -> heed::Result<Option<Plain>> {
        Ok(match self.look_up(name, true)? {
            CommitOrAbort::Commit(database) => Some(database),
            CommitOrAbort::Abort(_) => None,
        })
    }

    /// Whether `key` is the name of a database. LMDB cannot say unless `max_dbs` has room for one more.
    #[cold]
    pub(super) fn contains(&self, key: &[u8]) -> heed::Result<bool> {
        let Some(name) = str::from_utf8(key).ok().filter(|name| !name.contains('\0')) else {
            return Ok(false);
        };
        if self.known.lock().contains(name) {
            return Ok(true);
        }
        let ask = || self.look_up(name, false);
        let answer = match ask() {
            // This thread has the one read transaction that it may have, so another has to ask.
            Err(heed::Error::Mdb(MdbError::BadRslot)) => thread::scope(|scope| {
                let asker = thread::Builder::new().spawn_scoped(scope, ask)?;
                asker.join().unwrap_or(Err(heed::Error::Mdb(MdbError::BadRslot)))
            }),
            answer => answer,
        };
        match answer {
            Ok(CommitOrAbort::Abort(false)) | Err(heed::Error::Mdb(MdbError::Incompatible)) => {
                Ok(false)
            }
            Ok(_) => {
                self.known.lock().insert(name.to_owned());
                Ok(true)
            }
            Err(error) => Err(error),
        }
    }

    /// Commits with the database if there is one and it is to be kept open, which uses up one of
    /// `max_dbs`. Otherwise aborts with whether there is one.
    fn look_up(&self, name: &str, keep: bool) -> heed::Result<CommitOrAbort<Plain, bool>> {
        // heed opens a database only through a transaction whose kind is known.
        macro_rules! look_up_in {
            ($env:ident) => {
                $env.open_databases_and_commit($env.read_txn()?, |opener, txn| {
                    Ok(match opener.open_database::<Bytes, Bytes>(txn, Some(name))? {
                        Some(database) if keep => CommitOrAbort::Commit(database),
                        found => CommitOrAbort::Abort(found.is_some()),
                    })
                })
            };
        }
        match (self.env.downcast_ref::<Env<WithTls>>(), self.env.downcast_ref::<Env<WithoutTls>>())
        {
            (Some(env), _) => look_up_in!(env),
            (_, Some(env)) => look_up_in!(env),
            _ => Err(std::io::Error::other(
                "the environment has an unknown kind of read transaction",
            )
            .into()),
        }
    }
}

/// Whether `value` has the form of an `MDB_db`: padding, flags and depth in one word, the numbers of
/// branch, leaf and overflow pages, the number of entries, and the root page.
#[inline]
pub(super) fn describes_database(value: &[u8]) -> bool {
    let (&[head, branches, leaves, _, entries, root], []) = value.as_chunks::<8>() else {
        return false;
    };
    let [branches, leaves, entries, root] =
        [branches, leaves, entries, root].map(u64::from_ne_bytes);
    let [flags, depth] = [[head[4], head[5]], [head[6], head[7]]].map(u16::from_ne_bytes);
    let is_tree = match depth {
        0 => (branches, leaves, entries, root) == (0, 0, 0, u64::MAX),
        1..=32 => (depth == 1 || branches > 0) && leaves > 0 && entries > 0 && root < 1 << 48,
        _ => false,
    };
    flags < 0x80 && is_tree
}
