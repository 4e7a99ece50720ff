//! One round of publishing. A writer may die or be fenced after any step:
//!
//! 1. Upload the flushed files that the bucket lacks. Nothing names them yet.
//! 2. In one commit, list them and trim the log to them. SlateDB refuses that to a fenced writer.
//! 3. Make a checkpoint, which is what replicas see.
//! 4. Delete the objects that neither the list nor a live checkpoint names.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use fusion_index::host::{Export, Store};
use slatedb::Db;
use slatedb::config::{CheckpointOptions, CheckpointScope};

use crate::bucket::{
    CHECKPOINT_NAME, DataFile, IndexFiles, Objects, Publication, checkpoints, pin,
};
use crate::runtime::{wait, within};
use crate::{Config, ErrorKind, Result, SlateDb, SlateSnapshot};

pub(crate) struct Publisher {
    config: Config,
    db: Db,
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
    /// By the id of each checkpoint. They are remembered because SlateDB forgets one as soon as it
    /// has expired, and the grace period starts only then.
    holds: HashMap<u128, Hold>,
    /// When the last checkpoint was made, and SlateDB's number for a commit that it holds.
    last_checkpoint: Option<(Instant, u64)>,
    last_sweep: Option<Instant>,
}

/// The files that a checkpoint keeps in the bucket.
struct Hold {
    publication: Arc<Publication>,
    expires: Option<SystemTime>,
}

impl Publisher {
    /// `restored` lists the local files that are copies of published ones.
    pub(crate) fn new(config: Config, db: Db, restored: &Publication) -> Self {
        let entry = |(index, file): (&str, &DataFile)| {
            ((index.to_owned(), file.name.clone()), file.clone())
        };
        Self {
            objects: Objects::new(&config),
            epoch: db.manifest().writer_epoch(),
            // The thread's own generator would repeat in an application that seeds it.
            random: fastrand::Rng::with_seed(RandomState::new().hash_one(0)),
            uploaded: restored.files().map(entry).collect(),
            begun: HashMap::new(),
            published: None,
            holds: HashMap::new(),
            last_checkpoint: None,
            last_sweep: None,
            config,
            db,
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

        let commit = self.db.snapshot()?.seq();
        let is_fresh =
            |(made, at): (Instant, u64)| at == commit && made.elapsed() < self.config.lifetime / 2;
        if forced || !self.last_checkpoint.is_some_and(is_fresh) {
            let made = Instant::now();
            let (id, expires) =
                (self.checkpoint()?, Some(SystemTime::now() + self.config.lifetime));
            self.holds.insert(id, Hold { publication: Arc::clone(&publication), expires });
            self.last_checkpoint = Some((made, commit));
        }
        Ok(())
    }

    /// Only for after a [`publish`](Self::publish) that has succeeded.
    pub(crate) fn sweep_if_due(&mut self) -> Result<()> {
        if let Some(publication) = self.published.clone()
            && self.last_sweep.is_none_or(|last| last.elapsed() >= self.config.grace)
        {
            self.sweep(&publication)
                .map_err(|e| e.within("published, but cannot delete old files"))?;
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
                let upload = *self.begun.entry(key.clone()).or_insert_with(|| self.random.u64(..));
                let sent = self.objects.upload(&key.1, file.bytes(), self.epoch, upload);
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

    /// Returns its id.
    fn checkpoint(&self) -> Result<u128> {
        let (db, limit) = (self.db.clone(), self.config.timeout);
        let (lifetime, name) = (Some(self.config.lifetime), Some(CHECKPOINT_NAME.to_owned()));
        let options = CheckpointOptions { lifetime, name, source: None };
        let made = wait(async move {
            within(limit, db.create_checkpoint(CheckpointScope::All, &options)).await
        });
        Ok(made.map_err(|error| error.within("cannot make a checkpoint"))?.id.as_u128())
    }

    /// Safe even in a writer that has been fenced and does not know it: its successor needs only
    /// objects of a later epoch, and those of `current`, the last publication to become durable.
    fn sweep(&mut self, current: &Arc<Publication>) -> Result<()> {
        let (now, grace) = (SystemTime::now(), self.config.grace);
        let is_past = |time: SystemTime| now.duration_since(time).is_ok_and(|age| age >= grace);

        for checkpoint in checkpoints(&self.config)?.1 {
            let (id, expires) = (checkpoint.id.as_u128(), checkpoint.expire_time.map(Into::into));
            if !self.holds.contains_key(&id) && !expires.is_some_and(is_past) {
                self.holds.insert(id, Hold { publication: self.read_at(&checkpoint)?, expires });
            }
        }
        self.holds.retain(|_, hold| !hold.expires.is_some_and(is_past));

        let held = self.holds.values().map(|hold| &hold.publication);
        let files = held.chain([current]).flat_map(|publication| publication.files());
        let needed: HashSet<_> = files.map(|(_, file)| file).collect();
        let needed: HashSet<_> =
            needed.into_iter().flat_map(|file| self.objects.of(file)).map(|o| o.0).collect();
        let listed = self.objects.list()?;

        // A file that the bucket has lost is uploaded again in the next round.
        let present: HashSet<_> = listed.iter().map(|o| (o.location.clone(), o.size)).collect();
        self.uploaded.retain(|_, file| self.objects.of(file).all(|o| present.contains(&o)));

        let unused = listed.into_iter().filter(|object| {
            self.objects.epoch_of(&object.location).is_some_and(|epoch| epoch <= self.epoch)
                && !needed.contains(&object.location)
                && is_past(object.last_modified.into())
        });
        let unused: Vec<_> = unused.map(|object| object.location).collect();
        if unused.is_empty() { Ok(()) } else { self.objects.delete(unused) }
    }

    /// The publication at a checkpoint of an earlier writer.
    fn read_at(&self, checkpoint: &slatedb::Checkpoint) -> Result<Arc<Publication>> {
        let read = |(source, _)| Publication::read(&SlateSnapshot::new(source));
        match pin(&self.config, checkpoint).and_then(read) {
            // No replica can open it either, and one that has it open has its files.
            Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Expired) => {
                Ok(Arc::default())
            }
            outcome => Ok(Arc::new(outcome?.unwrap_or_default())),
        }
    }
}
