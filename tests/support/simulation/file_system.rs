//! The simulated disk behind the [`FileSystem`] trait, with a hook on every call.

use std::any::Any;
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fmt;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use fusion_index::{FileSystem, Options, WritableFile};
// ThreadSanitizer cannot see into the standard library's mutex.
use parking_lot::{Mutex, MutexGuard};

use super::disk::{Disk, Inode};

/// The message of every injected failure.
pub const INJECTED: &str = "injected fault";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Op {
    CreateDir,
    List,
    SyncDir,
    Create,
    Write,
    Sync,
    Read,
    Rename,
    Link,
    Remove,
    Lock,
}

#[derive(Clone, Copy, Debug)]
pub struct Call<'a> {
    /// How many calls came before.
    pub number: usize,
    pub op: Op,
    pub path: &'a Path,
}

/// What the hook decides about a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Proceed,
    /// A sync that reports success and does nothing.
    Ignore,
    /// It fails without effect, except that half of a write lands.
    Fail(ErrorKind),
    /// It takes effect and reports failure.
    FailAfterwards,
    /// It fails without effect, with Unix's `EMFILE`.
    OutOfDescriptors,
}

/// The ways in which a call is made to fail.
pub const FAULTS: [Verdict; 3] = [
    Verdict::Fail(ErrorKind::Other),
    Verdict::Fail(ErrorKind::StorageFull),
    Verdict::FailAfterwards,
];

type Hook = Arc<dyn Fn(Call<'_>) -> Verdict + Send + Sync>;

#[derive(Default)]
struct State {
    disk: Disk,
    hook: Option<Hook>,
    calls: usize,
    bytes_written: usize,
    capacity: Option<usize>,
    /// The disk after each call that changes it, while recording.
    images: Option<Vec<Disk>>,
    locks: Vec<Weak<PathBuf>>,
    readers: Vec<Weak<PathBuf>>,
}

/// Clones share one disk.
#[derive(Clone, Default)]
pub struct SimulatedFs(Arc<Mutex<State>>);

impl SimulatedFs {
    /// A new process on `disk`: no file is locked or open.
    pub fn on(disk: Disk) -> Self {
        Self(Arc::new(Mutex::new(State { disk, ..State::default() })))
    }

    /// Options for an index here, whose calls come in the same order on every run.
    pub fn options(&self) -> Options {
        Options::default().background_merges(false).file_system(Arc::new(self.clone()))
    }

    /// Has `hook` decide about each call. It runs on the calling thread, and may block or panic.
    pub fn set_hook(&self, hook: impl Fn(Call<'_>) -> Verdict + Send + Sync + 'static) {
        self.state().hook = Some(Arc::new(hook));
    }

    /// Fails the writes that would take the files past this size.
    pub fn set_capacity(&self, bytes: Option<usize>) {
        self.state().capacity = bytes;
    }

    pub fn disk(&self) -> Disk {
        self.state().disk.clone()
    }

    /// The size of all files.
    pub fn used(&self) -> usize {
        self.state().disk.used()
    }

    pub fn calls(&self) -> usize {
        self.state().calls
    }

    pub fn bytes_written(&self) -> usize {
        self.state().bytes_written
    }

    /// Every state that the disk has been in since the last call of this, which starts the recording.
    pub fn take_images(&self) -> Vec<Disk> {
        self.state().images.replace(Vec::new()).unwrap_or_default()
    }

    /// The files whose contents somebody still holds, removed or not.
    pub fn held(&self) -> BTreeSet<PathBuf> {
        self.state().readers.iter().filter_map(Weak::upgrade).map(|path| (*path).clone()).collect()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    /// Makes one call. `act` is told whether it is to succeed or, for what that does, to fail.
    fn attempt<T>(
        &self,
        op: Op,
        path: &Path,
        act: impl FnOnce(&mut State, bool) -> Option<io::Result<T>>,
    ) -> io::Result<Option<T>> {
        let (number, hook) = {
            let mut state = self.state();
            state.calls += 1;
            (state.calls - 1, state.hook.clone())
        };
        let verdict = hook.map_or(Verdict::Proceed, |hook| hook(Call { number, op, path }));
        if verdict == Verdict::Ignore {
            return Ok(None);
        }
        let state = &mut *self.state();
        let outcome = act(state, !matches!(verdict, Verdict::Fail(_) | Verdict::OutOfDescriptors));
        if let Some(images) = state.images.as_mut().filter(|_| !matches!(op, Op::List | Op::Read)) {
            images.push(state.disk.clone());
        }
        match verdict {
            Verdict::Fail(kind) => Err(io::Error::new(kind, INJECTED)),
            Verdict::FailAfterwards => Err(io::Error::other(INJECTED)),
            Verdict::OutOfDescriptors => Err(io::Error::from_raw_os_error(24)),
            _ => outcome.transpose(),
        }
    }

    /// Makes a call that has no effect if it fails.
    fn call<T>(
        &self,
        op: Op,
        path: &Path,
        act: impl FnOnce(&mut State) -> io::Result<T>,
    ) -> io::Result<T> {
        let outcome = self.attempt(op, path, |state, succeed| succeed.then(|| act(state)))?;
        Ok(outcome.expect("only a sync can be ignored"))
    }
}

impl fmt::Debug for SimulatedFs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SimulatedFs")
    }
}

/// A token that stays in `list` while it lives.
fn track(list: &mut Vec<Weak<PathBuf>>, path: &Path) -> Arc<PathBuf> {
    let token = Arc::new(path.to_owned());
    list.retain(|token| token.strong_count() > 0);
    list.push(Arc::downgrade(&token));
    token
}

impl FileSystem for SimulatedFs {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.call(Op::CreateDir, path, |state| state.disk.create_dir(path))
    }

    fn list_dir(&self, path: &Path) -> io::Result<Vec<OsString>> {
        let paths = self.call(Op::List, path, |state| state.disk.list(path))?;
        Ok(paths.iter().filter_map(|path| path.file_name()).map(OsString::from).collect())
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        self.attempt(Op::SyncDir, path, |state, succeed| succeed.then(|| state.disk.sync_dir(path)))
            .map(drop)
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        self.remove_file(path)
    }

    fn create_file(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        let inode = self.call(Op::Create, path, |state| state.disk.create(path))?;
        Ok(Box::new(Writer { fs: self.clone(), path: path.to_owned(), inode }))
    }

    fn read_file(&self, path: &Path) -> io::Result<Box<dyn AsRef<[u8]> + Send + Sync>> {
        let contents = self.call(Op::Read, path, |state| {
            Ok(Contents(state.disk.read(path)?, track(&mut state.readers, path)))
        })?;
        Ok(Box::new(contents))
    }

    fn rename_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call(Op::Rename, to, |state| state.disk.rename(from, to))
    }

    fn link_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call(Op::Link, to, |state| state.disk.link(from, to))
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.call(Op::Remove, path, |state| state.disk.remove(path))
    }

    fn lock_file(&self, path: &Path) -> io::Result<Box<dyn Any + Send + Sync>> {
        let token = self.call(Op::Lock, path, |state| {
            if state.locks.iter().filter_map(Weak::upgrade).any(|locked| *locked == path) {
                return Err(ErrorKind::WouldBlock.into());
            }
            if state.disk.read(path).is_err() {
                state.disk.create(path)?;
            }
            Ok(track(&mut state.locks, path))
        })?;
        Ok(Box::new(token))
    }
}

struct Contents(Arc<Vec<u8>>, Arc<PathBuf>);

impl AsRef<[u8]> for Contents {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

struct Writer {
    fs: SimulatedFs,
    path: PathBuf,
    inode: Inode,
}

impl Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.fs.attempt(Op::Write, &self.path, |state, succeed| {
            let room =
                state.capacity.map_or(usize::MAX, |all| all.saturating_sub(state.disk.used()));
            let len = room.min(if succeed { bytes.len() } else { bytes.len() / 2 });
            state.disk.append(self.inode, &bytes[..len]);
            state.bytes_written += len;
            Some(if room == 0 { Err(ErrorKind::StorageFull.into()) } else { Ok(len) })
        })?;
        Ok(written.unwrap_or_default())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl WritableFile for Writer {
    fn sync(&mut self) -> io::Result<()> {
        let synced = self.fs.attempt(Op::Sync, &self.path, |state, succeed| {
            if succeed {
                state.disk.sync(self.inode)
            } else {
                state.disk.spoil(self.inode)
            }
            None::<io::Result<()>>
        });
        synced.map(drop)
    }
}
