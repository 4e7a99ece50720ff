//! One round of publishing. A writer may die or be fenced after any step:
//!
//! 1. Upload the flushed files that the bucket lacks. Nothing names them yet.
//! 2. In one commit, list them and trim the log to them. SlateDB refuses that to a fenced writer.
//! 3. Make a checkpoint, which is what replicas see, and let the one before it start to expire.
//! 4. Delete the objects that neither the list nor a live checkpoint names.

use std::cell::LazyCell;
use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Instant;

use fusion_index::host::{Export, Store};
use xxhash_rust::xxh3::xxh3_128;

use crate::bucket::checkpoints::{self, RecentCommits};
use crate::bucket::{DataFile, IndexFiles, Objects, Publication};
use crate::host::Connection;
use crate::sweeper::Sweeper;
use crate::{Config, Result, SlateDb};

const LEVEL_0_STAYS_FULL: &str = ", since SlateDB's level 0 is full and no compactor empties it";

pub(crate) struct Publisher {
    config: Config,
    connection: Arc<Connection>,
    objects: Objects,
    epoch: u64,
    random: fastrand::Rng,
    /// The local files that the bucket has, by index and name.
    uploaded: HashMap<(String, String), DataFile>,
    /// The number that each upload of this round was given. A failed one is tried again under the
    /// same, or each attempt would leave more objects, with no sweep in between.
    begun: HashMap<(String, String), u64>,
    /// The publication, if it is known to be durable.
    published: Option<Arc<Publication>>,
    sweeper: Sweeper,
    /// Since when every round has found SlateDB's level 0 full.
    level_0_full_since: Option<Instant>,
    /// When the last checkpoint was made, and SlateDB's number for a commit that it holds.
    last_checkpoint: Option<(Instant, u64)>,
    last_sweep: Option<Instant>,
}

impl Publisher {
    /// `restored` lists the local files that are copies of published ones.
    pub(crate) fn new(config: Config, connection: Arc<Connection>, restored: &Publication) -> Self {
        let entry = |(index, file): (&str, &DataFile)| {
            ((index.to_owned(), file.name.clone()), file.clone())
        };
        let manifest = connection.db.manifest();
        Self {
            objects: Objects::new(&config),
            epoch: manifest.writer_epoch(),
            // The thread's own generator would repeat in an application that seeds it.
            random: fastrand::Rng::with_seed(RandomState::new().hash_one(0)),
            uploaded: restored.files().map(entry).collect(),
            begun: HashMap::new(),
            published: None,
            sweeper: Sweeper::new(config.clone(), &manifest),
            level_0_full_since: None,
            last_checkpoint: None,
            last_sweep: None,
            config,
            connection,
        }
    }

    /// Has the next round upload every file again.
    pub(crate) fn forget_uploads(&mut self) {
        self.uploaded.clear();
        self.begun.clear();
    }

    /// Unless `forced`, an idle writer makes a checkpoint only before the last one grows old.
    pub(crate) fn publish(&mut self, store: &Store<SlateDb>, forced: bool) -> Result<()> {
        let export = store.export()?;
        let publication = Arc::new(self.upload(&export)?);
        if self.published.as_ref() != Some(&publication) {
            // A commit that fails may take effect all the same.
            self.published = None;
            store.trim_log(&export, |txn| Ok(publication.write(txn)?))?;
            self.published = Some(Arc::clone(&publication));
        }
        drop(export);

        let commit = self.connection.latest()?.seq();
        let is_fresh =
            |(made, at): (Instant, u64)| at == commit && made.elapsed() < self.config.lifetime / 2;
        if forced || !self.last_checkpoint.is_some_and(is_fresh) {
            let made = Instant::now();
            self.checkpoint(publication)?;
            self.last_checkpoint = Some((made, commit));
        }
        Ok(())
    }

    /// Only for after a [`publish`](Self::publish) that has succeeded.
    pub(crate) fn sweep_if_due(&mut self) -> Result<()> {
        if let Some(publication) = self.published.clone()
            && self.last_sweep.is_none_or(|last| last.elapsed() >= self.config.grace)
        {
            let listed = self.sweeper.sweep(&publication);
            let listed = listed.map_err(|e| e.within("published, but cannot delete old files"))?;
            // A file that the bucket has lost is uploaded again in the next round.
            let present: HashSet<_> = listed.into_iter().map(|o| (o.location, o.size)).collect();
            self.uploaded.retain(|_, file| self.objects.of(file).all(|o| present.contains(&o)));
            self.last_sweep = Some(Instant::now());
        }
        Ok(())
    }

    fn upload(&mut self, export: &Export) -> Result<Publication> {
        let (mut publication, mut files, mut keys) =
            (Publication::default(), vec![], HashSet::new());
        for file in export.files() {
            let (index, name) = (file.index().to_owned(), file.name().to_owned());
            if file.is_manifest() {
                let (files, manifest) = (std::mem::take(&mut files), file.bytes().to_vec());
                publication.indexes.push(IndexFiles {
                    name: index,
                    files,
                    manifest_name: name,
                    manifest,
                });
                continue;
            }
            let key = (index, name);
            if !self.uploaded.contains_key(&key) {
                let sent = self.send(&key, file.bytes());
                let sent =
                    sent.map_err(|e| e.within(format_args!("cannot upload {}/{}", key.0, key.1)));
                self.uploaded.insert(key.clone(), sent?);
            }
            files.push(self.uploaded[&key].clone());
            keys.insert(key);
        }
        // The sweep may delete any other, so none may be published later without an upload.
        self.uploaded.retain(|key, _| keys.contains(key));
        self.begun.clear();
        Ok(publication)
    }

    /// Uploads a file, unless the bucket has it under another name: the indexes of a table share some.
    fn send(&mut self, key: &(String, String), bytes: &[u8]) -> Result<DataFile> {
        let hash = LazyCell::new(|| xxh3_128(bytes));
        let is_same = |file: &&DataFile| file.len == bytes.len() as u64 && file.hash == *hash;
        if let Some(same) = self.uploaded.values().find(is_same) {
            return Ok(DataFile { name: key.1.clone(), ..same.clone() });
        }
        let upload = *self.begun.entry(key.clone()).or_insert_with(|| self.random.u64(..));
        self.objects.upload(&key.1, bytes, self.epoch, upload)
    }

    /// Makes a checkpoint of `publication`, and lets the older ones expire.
    fn checkpoint(&mut self, publication: Arc<Publication>) -> Result<()> {
        let recent = self.place_for_recent_commits()?;
        // The hold comes first, since a checkpoint that times out may be made all the same.
        self.sweeper.hold(publication);
        let (config, db) = (&self.config, &self.connection.db);
        let newest = checkpoints::make(config, db, recent).map_err(|error| {
            let why = if self.connection.is_level_0_full() { LEVEL_0_STAYS_FULL } else { "" };
            self.connection.explain(error).within(format_args!("cannot make a checkpoint{why}"))
        })?;

        checkpoints::expire_older(config, &db.manifest(), newest)
            .map_err(|error| error.within("published, but cannot let old checkpoints expire"))?;
        self.sweeper.expire_older();
        Ok(())
    }

    /// A new table, unless it would have to wait for room in level 0. SlateDB's compactor takes up to
    /// 10 seconds to make some, so replicas get the write-ahead log meanwhile.
    fn place_for_recent_commits(&mut self) -> Result<RecentCommits> {
        if !self.connection.is_level_0_full() {
            self.level_0_full_since = None;
            return Ok(RecentCommits::InTable);
        }
        self.connection.check_compactor()?;
        // That log must not grow without end. If the compactor is stuck, publishing waits and fails.
        let waited = self.level_0_full_since.get_or_insert_with(Instant::now).elapsed();
        Ok(if waited < self.config.timeout { RecentCommits::InWal } else { RecentCommits::InTable })
    }
}
