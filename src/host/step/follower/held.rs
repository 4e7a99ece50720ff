//! One index as a follower has it: its files as of one manifest, and later commits in memory.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::host::adapter::RawSnapshot;
use crate::host::declare::Definition;
use crate::host::step::build::trust::{Trusted, judge};
use crate::host::step::indexes::{RebuildReason, damage};
use crate::host::step::log::{self, Commit, Listing, Summary};
use crate::host::step::manager::Settings;
use crate::index::{Version, View};
use crate::segment::Run;
use crate::storage::{Folder, HostMark, IdForm, Manifest, SegmentRecord};
use crate::{Error, ErrorKind, Result};

pub(super) struct Held {
    folder: Folder,
    manifest: Manifest,
    /// What the files hold.
    stored: View,
    /// That with the log laid over it. `None` until that has been tried.
    replayed: Option<Replayed>,
}

#[derive(Clone)]
struct Replayed {
    view: View,
    /// The commit that it holds.
    mark: Option<HostMark>,
    /// The listing that it has followed. A later one of its name may be of other types.
    listing: Option<Listing>,
}

/// Why an index cannot be had as of a snapshot.
pub(super) enum Unavailable {
    /// The writer may be about to put that right.
    Transient(Error),
    Lasting(Error),
}

impl Held {
    /// Opens the files of `index`, but for the runs that are as they were `earlier`.
    pub(super) fn open(
        settings: &Settings,
        index: &Definition,
        earlier: Option<&Self>,
    ) -> Result<Self> {
        let (cpu, folder) =
            (settings.options.check()?, settings.options.folder(&settings.dir.join(&index.name))?);
        let (manifest, contents) =
            folder.read(Some(&index.schema), &|new, record| earlier?.run(new, record))?;
        let stored = View::new(Arc::new(Version::stored(&manifest, contents, cpu)));
        Ok(Self { folder, manifest, stored, replayed: None })
    }

    /// Its run for a `record` of the `new` manifest, if it has one that is sound.
    fn run(&self, new: &Manifest, record: &SegmentRecord) -> Option<Run> {
        let is_same = (new.index, new.format) == (self.manifest.index, self.manifest.format)
            && self.manifest.segments.contains(record);
        let run = &self.stored.version().member(record.file.number).filter(|_| is_same)?.run;
        (!run.segment.met_damage.load(Relaxed)).then(|| run.clone())
    }

    /// Whether opening the files again would give the same.
    pub(super) fn is_current(&self) -> bool {
        damage(self.stored.version()).is_none()
            && self.folder.manifest().is_ok_and(|now| now.as_ref() == Some(&self.manifest))
    }

    /// Whether it has just been opened, so that its roster is as its files have it.
    pub(super) fn is_fresh(&self) -> bool {
        self.replayed.is_none()
    }

    pub(super) fn form(&self) -> IdForm {
        self.stored.version().form.clone()
    }

    /// Has it use the roster of `form`, if it [can](Version::sharing).
    pub(super) fn share(&mut self, form: &IdForm) {
        if let Some(version) = self.stored.version().sharing(form) {
            self.stored = View::new(Arc::new(version));
        }
        self.replayed = Some(self.start());
    }

    /// Its view, if that is of the commit `head` and is sound.
    pub(super) fn view_at(&self, head: Commit) -> Option<View> {
        let Replayed { view, mark, listing } = self.replayed.as_ref()?;
        let is_at_head = listing.is_some() && mark.map(Commit::from) == Some(head);
        (is_at_head && damage(view.version()).is_none()).then(|| view.clone())
    }

    /// Brings it to the head: from where it is if that can be done, and else from its files.
    pub(super) fn advance(
        &mut self,
        index: &Definition,
        snapshot: &dyn RawSnapshot,
        summary: &Summary,
    ) -> Result<Result<View, Unavailable>> {
        if let Some(error) = damage(self.stored.version()) {
            return Ok(Err(Unavailable::Lasting(error)));
        }
        if let Some(replayed) = self.replayed.as_mut().filter(|replayed| replayed.listing.is_some())
            && let Ok(view) = replayed.advance(index, snapshot, summary)?
        {
            return Ok(Ok(view));
        }
        let start = self.start();
        self.replayed.insert(start).advance(index, snapshot, summary)
    }

    fn start(&self) -> Replayed {
        Replayed { view: self.stored.clone(), mark: self.manifest.host, listing: None }
    }
}

impl Replayed {
    /// Lays the commits that this lacks over it. It is left as it was unless that succeeds.
    fn advance(
        &mut self,
        index: &Definition,
        snapshot: &dyn RawSnapshot,
        summary: &Summary,
    ) -> Result<Result<View, Unavailable>> {
        let transient = |why| Ok(Err(Unavailable::Transient(needs_building(index, why))));
        let lasting = |why| Ok(Err(Unavailable::Lasting(needs_building(index, why))));
        let Trusted { listing, flushed } = match judge(snapshot, summary, index, self.mark)? {
            Ok(trusted) => trusted,
            Err(why @ RebuildReason::Ahead) => return transient(why),
            Err(why) => return lasting(why),
        };
        if self.listing.as_ref().is_some_and(|followed| *followed != listing) {
            return lasting(RebuildReason::Behind);
        }
        let (mut view, Commit { position, token }) = (self.view.clone(), summary.head);
        let replayed =
            log::replay(snapshot, flushed.position + 1..=position, listing.number, &mut |d| {
                d.laid_over(&view).map(|next| view = next)
            });
        match replayed {
            Ok(Some(_)) => {}
            // A writer flushes straight after a commit whose changes it left out of the log.
            Ok(None) => return transient(RebuildReason::Behind),
            Err(error) if error.kind() == ErrorKind::Damaged => {
                return Ok(Err(Unavailable::Lasting(error)));
            }
            Err(error) => return Err(error),
        }
        let mark = self.mark.map(|mark| HostMark { position, token, ..mark });
        *self = Self { view: view.clone(), mark, listing: Some(listing) };
        Ok(Ok(view))
    }
}

fn needs_building(index: &Definition, reason: RebuildReason) -> Error {
    let message = format!(
        "index \"{}\" has to be built from the records, which only a store that writes can do: {}",
        index.name,
        reason.in_words()
    );
    Error::new(ErrorKind::InvalidInput, message)
}
