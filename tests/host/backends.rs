//! Opening each store the way an application would.

use std::path::Path;

use fusion_index::Key;
use fusion_index::host::{BigEndian, Codec, Host, Table};

pub type Handle<B> = <<B as Backend>::Host as Host>::Table;

/// An open database. Clones share it.
pub trait Backend: Clone + Send + Sync + 'static {
    type Host: Host;

    fn open(dir: &Path) -> Self;
    fn host(&self) -> Self::Host;
    /// One that lets commits share a sync, where that must be asked for.
    fn grouping_host(&self) -> Self::Host {
        self.host()
    }

    /// A table of bytes, which is created if need be.
    fn handle(&self, name: &'static str) -> Handle<Self>;

    fn table<P: Key, R: 'static>(
        &self,
        name: &'static str,
        records: impl Codec<R>,
    ) -> Table<Self::Host, P, R>
    where
        BigEndian: Codec<P>,
    {
        Table::new(name, self.handle(name), BigEndian, records)
    }
}

#[cfg(feature = "redb")]
#[derive(Clone)]
pub struct OnRedb(pub std::sync::Arc<redb::Database>);

#[cfg(feature = "redb")]
impl Backend for OnRedb {
    type Host = fusion_index::host::Redb;

    fn open(dir: &Path) -> Self {
        std::fs::create_dir_all(dir).unwrap();
        Self(redb::Database::create(dir.join("data.redb")).unwrap().into())
    }

    fn host(&self) -> Self::Host {
        Self::Host::new(self.0.clone())
    }

    fn grouping_host(&self) -> Self::Host {
        self.host().group_commits(true)
    }

    fn handle(&self, name: &'static str) -> Handle<Self> {
        redb::TableDefinition::<&[u8], &[u8]>::new(name).into()
    }
}

#[cfg(feature = "fjall")]
#[derive(Clone)]
pub struct OnFjall(pub fjall::SingleWriterTxDatabase);

#[cfg(feature = "fjall")]
impl Backend for OnFjall {
    type Host = fusion_index::host::Fjall;

    fn open(dir: &Path) -> Self {
        Self(fjall::SingleWriterTxDatabase::builder(dir).open().unwrap())
    }

    fn host(&self) -> Self::Host {
        Self::Host::new(self.0.clone())
    }

    fn handle(&self, name: &'static str) -> Handle<Self> {
        self.0.keyspace(name, Default::default).unwrap()
    }
}

#[cfg(feature = "heed")]
#[derive(Clone)]
pub struct OnLmdb(pub heed::Env<heed::WithoutTls>);

#[cfg(feature = "heed")]
impl Backend for OnLmdb {
    type Host = fusion_index::host::Lmdb<heed::WithoutTls>;

    fn open(dir: &Path) -> Self {
        // Under Wine the file is as large as the map, and some tests copy it.
        Self::with_map(dir, if cfg!(windows) { 1 << 27 } else { 1 << 30 })
    }

    fn host(&self) -> Self::Host {
        Self::Host::new(self.0.clone())
    }

    fn handle(&self, name: &'static str) -> Handle<Self> {
        create_database::<_, (), ()>(&self.0, name).into()
    }
}

#[cfg(feature = "heed")]
impl OnLmdb {
    pub fn with_map(dir: &Path, bytes: usize) -> Self {
        let mut options = heed::EnvOpenOptions::new().read_txn_without_tls();
        Self(open_env(options.max_dbs(8).map_size(bytes), dir))
    }
}

/// Opens an environment whose commits sync only when asked to, as the other stores' can.
#[cfg(feature = "heed")]
#[allow(unsafe_code)]
pub fn open_env<T: heed::TlsUsage>(
    options: &mut heed::EnvOpenOptions<T>,
    dir: &Path,
) -> heed::Env<T> {
    std::fs::create_dir_all(dir).unwrap();
    // SAFETY: the folder is this test's own, and no test cuts the power, which `NO_SYNC` is
    // unsafe for.
    unsafe { options.flags(heed::EnvFlags::NO_SYNC).open(dir).unwrap() }
}

#[cfg(feature = "heed")]
pub fn create_database<T, K: 'static, D: 'static>(
    env: &heed::Env<T>,
    name: &str,
) -> heed::Database<'static, K, D> {
    let created = env.create_databases_and_commit(env.write_txn().unwrap(), |opener, txn| {
        opener.create_database(txn, Some(name)).map(heed::CommitOrAbort::<_, ()>::Commit)
    });
    created.unwrap().unwrap_commit()
}
