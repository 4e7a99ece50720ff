//! The life of a store, from opening to closing. Each call here first puts right whatever has gone
//! wrong since the last: a failed index, a damaged one, or a log that has grown too long.

use std::ops::Deref;
use std::sync::Arc;

use super::build::background;
use super::build::recovery::{self, Occasion};
use super::indexes::{Build, Catalog, Committed, IndexViews, State, Status, still_building};
use super::manager::{Manager, Progress, Settings};
use super::read;
use super::watch::{Inbox, Watcher};
use super::write::{Writer, checkpoint, trim};
use crate::host::adapter::{LogReader, RawDatabase, RawSnapshot};
use crate::host::declare::{Condition, Definition, RawTable, check_name};
use crate::index::Engine;
use crate::{Error, ErrorKind, Result};

/// The owner's handle to a [`Manager`], which its threads in the background share. Dropping it closes
/// the indexes.
pub(crate) struct OpenStore(Arc<Manager>);

impl OpenStore {
    /// Brings each index up to date, from the log or else from the records.
    pub(crate) fn open(
        db: Arc<dyn RawDatabase>,
        catalog: &Catalog,
        settings: Settings,
    ) -> Result<Self> {
        let mut state = State::default();
        catalog.iter().try_for_each(|index| state.declare(&index.definition))?;
        let store = Self(Arc::new(Manager::new(db, settings, state)));
        recovery::recover(&Writer::lock(&store)?, Occasion::Opening)?;
        checkpoint::hasten(&store);
        Ok(store)
    }

    /// Declares an index and makes it live, while other threads go on writing.
    pub(crate) fn add_index(
        &self,
        index: &Arc<Definition>,
        report: &mut dyn FnMut(&Progress<'_>),
    ) -> Result<()> {
        let writer = Writer::for_upkeep(self)?;
        drop(begin(&writer, || self.db.raw_begin())?);
        recovery::add(writer, index, report)
    }

    /// Removes an index and its files.
    pub(crate) fn drop_index(&self, name: &str) -> Result<()> {
        check_name(name)?;
        let _writer = Writer::for_upkeep(self)?;
        // Asked first, so that a refusal leaves the index declared.
        self.folders.own(name)?;
        let mut state = self.state.lock();
        if let Some(Status::Building(_)) = state.named(name) {
            return Err(still_building(name));
        }
        let removed = state.remove(name);
        let catalog = Arc::clone(&state.catalog);
        drop((state, removed));
        self.watchers.lock().adapt_to(&catalog);
        self.folders.remove(name)
    }

    /// Takes a view of the latest commit, and starts to watch a filter of `table` from there.
    pub(crate) fn watch<S: RawSnapshot>(
        &self,
        table: Arc<dyn RawTable>,
        condition: &Condition,
        take_snapshot: impl Fn() -> Result<S>,
    ) -> Result<((S, IndexViews), Arc<Inbox>)> {
        // This may wait, so it is done without the lock that commits need.
        let (inbox, (snapshot, views)) = (Arc::default(), read::latest(self, &take_snapshot)?);
        let recent = Committed { views: &views, snapshot: &snapshot };
        let watcher = Watcher::new(recent, table, condition, &inbox)?;
        drop((snapshot, views));

        let mut watchers = self.watchers.lock();
        self.reveal()?;
        let (snapshot, views) = read::latest(self, take_snapshot)?;
        watchers.add(watcher, views.head);
        Ok(((snapshot, views), inbox))
    }

    pub(crate) fn flush(&self) -> Result<()> {
        recover_and_checkpoint(&Writer::for_upkeep(self)?)
    }

    /// Merges each index into one segment.
    pub(crate) fn compact(&self) -> Result<()> {
        let writer = Writer::for_upkeep(self)?;
        recover_and_checkpoint(&writer)?;
        let engines = self.state.lock().engines();
        engines.into_iter().try_for_each(|(index, engine)| self.attempt(&index, engine.compact()))
    }

    /// Closes the indexes, after a checkpoint.
    pub(crate) fn close(self) -> Result<()> {
        self.flush()?;
        let state = std::mem::take(&mut *self.state.lock());
        state.statuses.into_iter().try_for_each(|status| match status {
            Status::Live(engine) => Arc::into_inner(engine).map_or(Ok(()), Engine::close),
            _ => Ok(()),
        })
    }
}

impl Deref for OpenStore {
    type Target = Arc<Manager>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Drop for OpenStore {
    fn drop(&mut self) {
        self.watchers
            .lock()
            .end_all(&Error::new(ErrorKind::InvalidInput, "the store has been closed"));

        // A rebuild stops when nobody waits for it. A view that outlives the store still may, and
        // the rebuild must then go on to its end.
        let mut state = self.state.lock();
        for status in &mut state.statuses {
            if let Status::Building(Build::Background(underway)) = status
                && Arc::strong_count(underway) == 1
            {
                status.fail(Error::other("the store was dropped"));
            }
        }
        drop(state);
        self.pause_background();

        // Opening does not read inside segments, so a program that exits on the error of a query would
        // meet the same damage on every run. A segment that is missing, it does notice.
        let mut state = std::mem::take(&mut *self.state.lock());
        state.finish_batch();
        for (_, damage, engine) in state.damaged().into_iter().filter(|_| !std::thread::panicking())
        {
            if let (Some(engine), Some(path)) = (engine, damage.path()) {
                engine.discard_file(path);
            }
        }
    }
}

/// Begins a transaction with every index in working order, or on its way there, and room in the log.
/// If that takes a recovery or a checkpoint, its error is returned and nothing has been written. So is, once,
/// that of a checkpoint in the background.
pub(crate) fn begin<T: LogReader>(writer: &Writer<'_>, begin: impl Fn() -> Result<T>) -> Result<T> {
    let txn = begin()?;
    if is_ready(writer, &txn)? {
        return Ok(txn);
    }
    drop(txn);
    make_ready(writer)?;
    // That may have waited for a checkpoint which was just failing.
    writer.manager.state.lock().unreported.take().map_or(Ok(()), Err)?;
    let txn = begin()?;
    writer.check_at_head(&txn).map(|()| txn)
}

fn is_ready(writer: &Writer<'_>, txn: &dyn LogReader) -> Result<bool> {
    Ok(writer.is_at_head(txn)? && {
        let mut state = writer.manager.state.lock();
        state.unreported.take().map_or(Ok(()), Err)?;
        state.note_damage();
        !state.any_failed() && !checkpoint::is_urgent(writer.manager, &state)
    })
}

fn make_ready(writer: &Writer<'_>) -> Result<()> {
    let manager = writer.manager;
    background::start(manager);
    let state = manager.state.lock();
    if !state.any_failed() && !checkpoint::is_urgent(manager, &state) {
        return Ok(());
    }
    drop(state);
    recover_and_flush(writer)?;
    // A store too full for the trim may still take a delete, which is the way out.
    trim::at_once(writer).or_else(|error| manager.db.size_limit().map(drop).ok_or(error))
}

/// A checkpoint, with a recovery of the indexes that had failed or fail now.
pub(super) fn recover_and_checkpoint(writer: &Writer<'_>) -> Result<()> {
    let outcome = recover_and_flush(writer).and_then(|()| trim::at_once(writer));
    let earlier = writer.manager.state.lock().unreported.take();
    outcome.and(earlier.map_or(Ok(()), Err))
}

fn recover_and_flush(writer: &Writer<'_>) -> Result<()> {
    let state = &writer.manager.state;
    writer.manager.wait_for_checkpoint();
    writer.manager.reveal()?;
    let in_step = writer.is_at_head(&writer.manager.db.raw_begin()?)?;
    state.lock().note_damage();
    if in_step && !state.lock().any_failed() {
        let flushed = checkpoint::flush(writer);
        if !state.lock().any_failed() {
            return flushed;
        }
    }
    recovery::recover(writer, Occasion::Running)?;
    checkpoint::flush(writer)
}
