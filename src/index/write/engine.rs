//! The untyped index: its shared state, from opening to closing.
//!
//! Lock order: [`Shared::state`], then the leaf locks of the directory and of the merge threads. Readers take neither.
//!
//! Work under the state lock is bounded by the write buffer: a batch of up to its size, or a flush.
//! What grows with the index or with a load is done without it. A function that takes a [`Guard`] may
//! release the lock for a while; one that takes a [`State`] cannot.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::backing::Backing;
use super::mergers::Mergers;
use super::policy::Backoff;
use super::published::Published;
use crate::error::{Error, Result};
use crate::index::{Changes, Latest, Member, Version};
use crate::index::{Options, Stats, View};
use crate::key::Schema;
use crate::storage::{Directory, IdForm};
use crate::sync::{AtomicBool, Condvar, Mutex, MutexGuard};

/// The owner's handle. Dropping it stops the merge thread and releases the directory.
pub(crate) struct Engine(pub(super) Arc<Shared>);

/// What the owner shares with the merge thread.
pub(super) struct Shared {
    pub(super) state: Mutex<State>,
    /// Signalled when a merge or the storing of a frozen buffer has written its manifest, and when it ends.
    pub(super) merged: Condvar,
    pub(super) backing: Backing,
    pub(super) options: Options,
    /// Whether the index flushes itself: when its buffer is full, after a bulk load, before compacting
    /// and on closing. That of a host does not, because the host's store must be synced first.
    pub(super) automatic: bool,
    pub(super) mergers: Arc<Mergers>,
    /// Whether a merge thread is at work on it, or is to come. Changed only under the state lock.
    pub(super) merging: AtomicBool,
    pub(super) closing: AtomicBool,
    pub(super) published: Published<Latest>,
}

pub(super) struct State {
    /// What readers see.
    pub(super) latest: Arc<Latest>,
    /// The version in `latest`, which lacks the staged inserts.
    pub(super) version: Arc<Version>,
    /// The entries as of the last flush, in the segments that merges have since made of them.
    pub(super) flushed: Arc<Version>,
    /// Inserts and removals since the last flush.
    pub(super) unflushed: usize,
    /// The removals that found no entry.
    pub(super) missed_removals: usize,
    /// Whether a merge is writing the manifest without the lock. Until it has, no other may be written,
    /// [`flushed`](Self::flushed) must stay as it is, and no file may be swept.
    pub(super) is_writing_manifest: bool,
    /// Whether a host has frozen the write buffer, and is storing it. That too keeps `flushed` as it is.
    pub(super) is_frozen: bool,
    /// Whether the last flush failed for want of room.
    pub(super) disk_is_full: bool,
    /// Whether the segments have changed since merges were last seen to.
    pub(super) merges_due: bool,
    /// The segments that merges are reading.
    pub(super) busy: Vec<u64>,
    /// The segments in which a merge has met damage. Only `compact` tries them again.
    pub(super) damaged: Vec<u64>,
    pub(super) backoff: Backoff,
    pub(super) merges_started: u64,
    /// Callers waiting for the running merges to end, for whom the merge thread makes way.
    pub(super) waiting: usize,
    /// A failure that no caller has been told of yet.
    pub(super) failure: Option<Error>,
}

impl State {
    /// Reports the failure that no caller has been told of yet, once.
    pub(super) fn take_failure(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }
}

pub(super) type Guard<'a> = MutexGuard<'a, State>;

impl Engine {
    pub(crate) fn open(dir: &Path, schema: &Schema, options: &Options) -> Result<Self> {
        let cpu = options.check()?;
        let (directory, contents) = Directory::open(options.folder(dir)?, schema, false)?;
        let version = Version::stored(&directory.manifest(), contents, cpu);
        let engine =
            Self::new(version, Backing::new(Some(directory), schema.to_string()), options, None);
        // Only a host ever clears the unused numbers out of a roster.
        if engine.form().roster().is_some() {
            engine.convert(IdForm::Plain)?;
        }
        Ok(engine)
    }

    pub(crate) fn in_memory(schema: &Schema, options: &Options) -> Result<Self> {
        let version = Version::empty(options.check()?, schema.shape());
        Ok(Self::new(version, Backing::new(None, schema.to_string()), options, None))
    }

    /// An index of a host shares the merge threads `of_host`.
    pub(super) fn new(
        version: Version,
        backing: Backing,
        options: &Options,
        of_host: Option<Arc<Mergers>>,
    ) -> Self {
        let version = Arc::new(version);
        let latest = Arc::new(Latest::new(version.clone(), Changes::default()));
        Self(Arc::new(Shared {
            published: Published::new(&latest),
            state: Mutex::new(State {
                latest,
                flushed: version.clone(),
                version,
                unflushed: 0,
                missed_removals: 0,
                is_writing_manifest: false,
                is_frozen: false,
                disk_is_full: false,
                // Closing starts no merge, so a program that soon exits would otherwise pile up segments.
                merges_due: true,
                busy: Vec::new(),
                damaged: Vec::new(),
                backoff: Backoff::default(),
                merges_started: 0,
                waiting: 0,
                failure: None,
            }),
            merged: Condvar::new(),
            backing,
            options: options.clone(),
            automatic: of_host.is_none(),
            mergers: of_host.unwrap_or_else(|| Mergers::new(1)),
            merging: AtomicBool::new(false),
            closing: AtomicBool::new(false),
        }))
    }

    pub(crate) fn view(&self) -> View {
        self.0.published.load().view()
    }

    pub(crate) fn form(&self) -> IdForm {
        self.0.published.load().version.form.clone()
    }

    pub(crate) fn stats(&self) -> Stats {
        let merging = self.0.merging.load(SeqCst);
        Stats::new(self.0.published.load().whole(), merging)
    }

    /// Does what dropping does, and reports how it went.
    pub(crate) fn close(self) -> Result<()> {
        self.shut_down()
    }

    fn shut_down(&self) -> Result<()> {
        let shared = &self.0;
        if shared.closing.swap(true, SeqCst) {
            return Ok(());
        }
        shared.mergers.withdraw(shared);
        let mut state = shared.state.lock();
        let flushed = if shared.automatic { shared.flush(&mut state) } else { Ok(()) };
        if let Some(directory) = &shared.backing.directory {
            directory.sweep_all();
        }
        // Lost writes matter more than a failed merge.
        flushed.and(state.take_failure())
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        clean_up(|| drop(self.shut_down()));
    }
}

/// Does the I/O of a `drop`. A `FileSystem` of the user's that has panicked once may do so again
/// during the unwinding, which would abort the process.
pub(super) fn clean_up(work: impl FnOnce()) {
    if std::thread::panicking() {
        let _ = catch_unwind(AssertUnwindSafe(work));
    } else {
        work();
    }
}

impl Shared {
    /// Takes the state lock, unless there is a failure to report.
    pub(super) fn lock_for_write(&self) -> Result<Guard<'_>> {
        let mut state = self.state.lock();
        state.take_failure()?;
        self.backing.check_writable()?;
        Ok(state)
    }

    /// Notes that `version` has had a write. One that no host made ends its claim to mirror a host.
    pub(super) fn changed(&self, version: Version) -> Version {
        Version { mark: version.mark.filter(|_| !self.automatic), ..version }
    }

    /// Makes `version` the one that readers see. What is staged stays so.
    pub(super) fn publish(&self, state: &mut State, version: Version) {
        self.publish_with(state, Some(version), state.latest.staged.clone());
    }

    /// Has readers see `staged`, on top of a new version if there is one.
    pub(super) fn publish_with(
        &self,
        state: &mut State,
        version: Option<Version>,
        staged: Changes,
    ) {
        if let Some(mut version) = version {
            version.order_runs();
            state.version = Arc::new(version);
        }
        debug_assert!(
            state.unflushed > 0
                || staged.is_empty() && !state.version.members.iter().any(Member::is_buffered),
            "a write buffer counts as unflushed"
        );
        let latest = Arc::new(Latest::new(state.version.clone(), staged));
        self.published.store(&latest);
        state.latest = latest;
    }

    /// Moves the staged inserts into the version.
    pub(super) fn unstage(&self, state: &mut State) -> Result<()> {
        if !state.latest.staged.is_empty() {
            let version = Version::clone(&state.version).with_inserts(&state.latest.staged)?;
            self.publish_with(state, Some(version), Changes::default());
        }
        Ok(())
    }
}
