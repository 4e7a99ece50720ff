//! Opening each store and describing its table of flights.

use std::path::Path;

use fusion_index::host::{self, Postcard};

use crate::{Job, Result, run};

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Kind {
    Redb,
    Fjall,
    Lmdb,
}

/// Opens the database in the job's folder and hands over to [`run`].
pub fn open(kind: Kind, job: Job<'_>) -> Result {
    let dir = job.dir;
    let create = |dir: &Path| {
        std::fs::create_dir_all(dir).map_err(|e| format!("cannot create {}: {e}", dir.display()))
    };
    create(dir)?;
    match kind {
        Kind::Redb => {
            let db =
                created_whole(&dir.join("flights.redb"), |path| Ok(redb::Database::create(path)?))?;
            let table =
                host::Redb::table::<u64, _>(redb::TableDefinition::new("flights"), Postcard);
            run(host::Redb::new(db), table, job)
        }
        #[cfg(feature = "fjall")]
        Kind::Fjall => {
            let (db, keyspace) = created_whole(&dir.join("flights.fjall"), |path| {
                let db = fjall::SingleWriterTxDatabase::builder(path).open()?;
                let keyspace = db.keyspace("flights", Default::default)?;
                Ok((db, keyspace))
            })?;
            let table = host::Fjall::table(&keyspace, host::BigEndian, Postcard);
            run(host::Fjall::new(db), table, job)
        }
        #[cfg(feature = "heed")]
        Kind::Lmdb => {
            use heed::{CommitOrAbort, types::Bytes};
            let env = created_whole(&dir.join("flights.lmdb"), |path| {
                create(path)?;
                let mut options = heed::EnvOpenOptions::new();
                // SAFETY: nothing but LMDB, under its own lock file, changes the files it maps.
                #[allow(unsafe_code)]
                Ok(unsafe { options.max_dbs(2).map_size(1 << 30).open(path) }?)
            })?;
            let created = env.create_databases_and_commit(env.write_txn()?, |opener, txn| {
                let flights = opener.create_database::<Bytes, Bytes>(txn, Some("flights"));
                flights.map(CommitOrAbort::<_, ()>::Commit)
            });
            let flights = created?.unwrap_commit().into();
            let table = host::Table::new("flights", flights, host::BigEndian, Postcard);
            run(host::Lmdb::new(env), table, job)
        }
        #[cfg(not(feature = "fjall"))]
        Kind::Fjall => Err("this host needs a build with `--features fjall`".into()),
        #[cfg(not(feature = "heed"))]
        Kind::Lmdb => Err("this host needs a build with `--features heed`".into()),
    }
}

/// Opens the database at `path`. A new one is made under another name first, because a store that
/// is killed while it creates its files may refuse to open them.
fn created_whole<D>(path: &Path, open: impl Fn(&Path) -> Result<D>) -> Result<D> {
    let whole = || {
        if !path.exists() {
            let scratch = tempfile::tempdir_in(path.parent().unwrap_or(path))?;
            let draft = scratch.path().join("draft");
            drop(open(&draft)?);
            std::fs::rename(draft, path)?;
        }
        open(path)
    };
    whole().map_err(|e| format!("cannot open {}: {e}", path.display()).into())
}
