//! Deleting the index objects that nothing needs any more.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::SystemTime;

use slatedb::object_store::ObjectMeta;
use slatedb::{Checkpoint, VersionedManifest};

use crate::bucket::{Objects, Publication, checkpoints};
use crate::host::Source;
use crate::{Config, ErrorKind, Result, SlateSnapshot};

pub(crate) struct Sweeper {
    config: Config,
    objects: Objects,
    /// The epoch of this writer.
    epoch: u64,
    /// The checkpoints up to this manifest are those of earlier writers. `None` once they have a hold.
    inherited_up_to: Option<u64>,
    /// The newest comes last. They are remembered because SlateDB forgets a checkpoint as soon as it
    /// has expired, and the grace period starts only then.
    holds: Vec<Hold>,
}

/// The objects that one or more checkpoints keep in the bucket.
struct Hold {
    publication: Arc<Publication>,
    /// Besides those of the publication, all the objects of these epochs.
    epochs: Range<u64>,
    /// `None` until the checkpoints have been given a time to live.
    expires: Option<SystemTime>,
}

impl Sweeper {
    /// `manifest` is this writer's, from before it has made a checkpoint.
    pub(crate) fn new(config: Config, manifest: &VersionedManifest) -> Self {
        let (epoch, inherited_up_to) = (manifest.writer_epoch(), Some(manifest.id()));
        Self { objects: Objects::new(&config), config, epoch, inherited_up_to, holds: Vec::new() }
    }

    /// Keeps the objects of `publication`, of which a checkpoint is about to be made.
    pub(crate) fn hold(&mut self, publication: Arc<Publication>) {
        if self.holds.last().is_none_or(|hold| hold.publication != publication) {
            self.holds.push(Hold { publication, epochs: 0..0, expires: None });
        }
    }

    /// Notes that all checkpoints but the newest now have a time to live.
    pub(crate) fn expire_older(&mut self) {
        for older in self.holds.iter_mut().rev().skip(1) {
            older.expires.get_or_insert(SystemTime::now() + self.config.lifetime);
        }
    }

    /// Deletes what neither `current` nor a live checkpoint names. Returns what the bucket had before.
    ///
    /// Safe even in a writer that has been fenced and does not know it: its successor needs only
    /// objects of a later epoch, and those of `current`, the last publication to become durable.
    pub(crate) fn sweep(&mut self, current: &Publication) -> Result<Vec<ObjectMeta>> {
        let (now, grace) = (SystemTime::now(), self.config.grace);
        let is_past = |time: SystemTime| now.duration_since(time).is_ok_and(|age| age >= grace);
        if let Some(manifest) = self.inherited_up_to {
            let inherited = self.hold_for_earlier_writers(manifest, is_past)?;
            self.holds.splice(..0, inherited);
            self.inherited_up_to = None;
        }
        self.holds.retain(|hold| !hold.expires.is_some_and(is_past));

        let held = self.holds.iter().map(|hold| &*hold.publication).chain([current]);
        let files: HashSet<_> = held.flat_map(Publication::files).map(|(_, file)| file).collect();
        let needed: HashSet<_> =
            files.into_iter().flat_map(|file| self.objects.of(file)).map(|o| o.0).collect();
        let may_sweep = |epoch: u64| {
            epoch <= self.epoch && !self.holds.iter().any(|hold| hold.epochs.contains(&epoch))
        };

        let listed = self.objects.list()?;
        let unused = listed.iter().filter(|object| {
            self.objects.epoch_of(&object.location).is_some_and(may_sweep)
                && !needed.contains(&object.location)
                && is_past(object.last_modified.into())
        });
        self.objects.delete(&Vec::from_iter(unused.map(|object| object.location.clone())))?;
        Ok(listed)
    }

    /// One hold for all the live checkpoints up to manifest `last`, until the last of them expires.
    ///
    /// There are 120 at the default settings, and reading each would hold up publishing for half a
    /// minute. The oldest is enough: any object that a later one names is either named by the oldest
    /// too, or was uploaded afterwards, and so by the oldest one's writer or a later one.
    fn hold_for_earlier_writers(
        &self,
        last: u64,
        is_past: impl Fn(SystemTime) -> bool,
    ) -> Result<Option<Hold>> {
        let manifest = checkpoints::latest_manifest(&self.config)?;
        let expiry = |checkpoint: &Checkpoint| {
            checkpoint
                .expire_time
                .map_or_else(|| SystemTime::now() + self.config.lifetime, Into::into)
        };
        let live: Vec<_> = checkpoints::ours(&manifest)
            .filter(|checkpoint| checkpoint.manifest_id <= last && !is_past(expiry(checkpoint)))
            .collect();
        let Some(oldest) = live.iter().min_by_key(|checkpoint| checkpoint.manifest_id) else {
            return Ok(None);
        };
        let read = checkpoints::pin(&self.config, oldest).and_then(|pinned| {
            let epoch = pinned.reader.manifest().writer_epoch();
            Ok((Publication::read(&SlateSnapshot::new(Source::Checkpoint(pinned)))?, epoch))
        });
        let (publication, epoch) = match read {
            Ok((Some(publication), epoch)) => (publication, epoch),
            Err(error) if !matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Expired) => {
                return Err(error);
            }
            // Nothing is known about the later ones then, so all that earlier writers left is kept.
            _ => (Publication::default(), 0),
        };
        let expires = live.into_iter().map(expiry).max();
        Ok(Some(Hold { publication: Arc::new(publication), epochs: epoch..self.epoch, expires }))
    }
}
