//! A store whose commits fail or stall, and an index whose disk is full.

use std::any::Any;
use std::ffi::OsString;
use std::io;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Barrier, Mutex};
use std::thread;

use fusion_index::host::{BoxError, Durability, Host, check_conformance};
use fusion_index::{ErrorKind, FileSystem, Options, OsFileSystem, WritableFile};

use crate::app::*;
use crate::backends::{Backend, Handle};

on_each_store!(
    indexes_follow_a_failed_commit_whether_or_not_it_took_effect,
    readers_do_not_wait_for_a_commit_in_progress,
    a_full_index_disk_fails_the_next_transaction_and_loses_nothing,
    the_conformance_suite_catches_a_lost_commit,
);

/// Is given the real commit, to run or not.
type Fault = Box<dyn FnOnce(&mut dyn FnMut()) -> Result<(), BoxError> + Send>;

/// A backend, and its host, whose next commit can be tampered with.
#[derive(Clone)]
struct Faulty<B: Backend> {
    db: B,
    next: Arc<Mutex<Option<Fault>>>,
}

struct FaultyHost<H>(H, Arc<Mutex<Option<Fault>>>);

impl<B: Backend> Faulty<B> {
    fn on_next_commit(
        &self,
        fault: impl FnOnce(&mut dyn FnMut()) -> Result<(), BoxError> + Send + 'static,
    ) {
        *self.next.lock().unwrap() = Some(Box::new(fault));
    }
}

impl<B: Backend> Backend for Faulty<B> {
    type Host = FaultyHost<B::Host>;

    fn open(dir: &Path) -> Self {
        Self { db: B::open(dir), next: Arc::default() }
    }

    fn host(&self) -> Self::Host {
        FaultyHost(self.db.host(), self.next.clone())
    }

    fn handle(&self, name: &'static str) -> Handle<B> {
        self.db.handle(name)
    }
}

/// Implements each method by calling that of the same name on `$inner`.
macro_rules! forward {
    ($inner:tt; $(fn $name:ident $(<$t:ident>)? ($($arg:ident: $type:ty),*) -> $out:ty;)*) => {$(
        fn $name $(<$t>)? (&self, $($arg: $type),*) -> $out {
            self.$inner.$name($($arg),*)
        }
    )*};
}

type Found<T> = Result<Option<T>, BoxError>;

impl<H: Host> Host for FaultyHost<H> {
    type Table = H::Table;
    type Snapshot = H::Snapshot;
    type Transaction<'a> = H::Transaction<'a>;

    forward! { 0;
        fn log_table(name: &'static str) -> Result<H::Table, BoxError>;
        fn snapshot() -> Result<H::Snapshot, BoxError>;
        fn begin() -> Result<H::Transaction<'_>, BoxError>;
        fn get<T>(s: &H::Snapshot, t: &H::Table, k: &[u8], f: impl FnOnce(&[u8]) -> T) -> Found<T>;
        fn read<T>(x: &mut H::Transaction<'_>, t: &H::Table, k: &[u8], f: impl FnOnce(&[u8]) -> T)
            -> Found<T>;
        fn scan(s: &H::Snapshot, t: &H::Table, f: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>)
            -> Result<(), BoxError>;
        fn write(x: &mut H::Transaction<'_>, t: &H::Table, k: &[u8], v: Option<&[u8]>)
            -> Result<(), BoxError>;
    }

    fn commit(&self, txn: H::Transaction<'_>, durability: Durability) -> Result<(), BoxError> {
        let Some(fault) = self.1.lock().unwrap().take() else {
            return self.0.commit(txn, durability);
        };
        let mut txn = Some(txn);
        fault(&mut || self.0.commit(txn.take().unwrap(), durability).unwrap())
    }
}

fn indexes_follow_a_failed_commit_whether_or_not_it_took_effect<B: Backend>() {
    let (_dir, app) = fresh::<Faulty<B>>();
    let store = app.open();
    let mut expected = Items::new();
    for id in 0..4 {
        let (takes_effect, reader_comes_first) = (id & 1 == 1, id & 2 == 2);
        app.db.on_next_commit(move |commit| {
            takes_effect.then(commit);
            Err("the disk is on fire".into())
        });
        assert_fails(app.put(&store, [(id, item("red"))]), ErrorKind::Host, &["on fire"]);
        expected.extend(takes_effect.then(|| (id, item("red"))));
        if reader_comes_first {
            assert_eq!(app.agreed(&store), expected);
        }
        app.put(&store, [(100 + id, item("blue"))]).unwrap();
        expected.insert(100 + id, item("blue"));
        assert_eq!(app.agreed(&store), expected);
    }
    assert_eq!(store.rebuilds().len(), 4, "only the first build");
    drop(store);
    assert_eq!(app.agreed(&app.open()), expected);
}

fn readers_do_not_wait_for_a_commit_in_progress<B: Backend>() {
    let (_dir, app) = fresh::<Faulty<B>>();
    let store = app.open();
    let step = Arc::new(Barrier::new(2));
    let writer_step = step.clone();
    app.db.on_next_commit(move |commit| {
        let pause = || [writer_step.wait(), writer_step.wait()];
        pause();
        commit();
        pause();
        Ok(())
    });
    let views = thread::scope(|scope| {
        scope.spawn(|| app.put(&store, [(1, item("red"))]).unwrap());
        [(); 2].map(|()| (step.wait(), store.read(), step.wait()).1)
    });
    assert_eq!(views.map(|view| app.agreed_in(&view.unwrap()).len()), [0, 1]);
}

#[derive(Debug)]
struct Disk(OsFileSystem, AtomicBool);

impl FileSystem for Disk {
    forward! { 0;
        fn create_dir(path: &Path) -> io::Result<()>;
        fn list_dir(path: &Path) -> io::Result<Vec<OsString>>;
        fn sync_dir(path: &Path) -> io::Result<()>;
        fn remove_dir(path: &Path) -> io::Result<()>;
        fn read_file(path: &Path) -> io::Result<Box<dyn AsRef<[u8]> + Send + Sync>>;
        fn rename_file(from: &Path, to: &Path) -> io::Result<()>;
        fn remove_file(path: &Path) -> io::Result<()>;
        fn lock_file(path: &Path) -> io::Result<Box<dyn Any + Send + Sync>>;
    }

    fn create_file(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        if self.1.load(Relaxed) {
            Err(io::ErrorKind::StorageFull.into())
        } else {
            self.0.create_file(path)
        }
    }
}

fn a_full_index_disk_fails_the_next_transaction_and_loses_nothing<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let disk = Arc::new(Disk(OsFileSystem::default(), AtomicBool::new(false)));
    let options = Options::default().buffer_entries(10).file_system(disk.clone());
    let store = app.builder().options(options).open().unwrap();
    disk.1.store(true, Relaxed);
    // The commit stands, although the flush that follows it fails.
    app.put(&store, (0..50).map(|id| (id, item("red")))).unwrap();
    assert_eq!(app.agreed(&store).len(), 50);
    for _ in 0..2 {
        assert_fails(app.put(&store, [(50, item("red"))]), ErrorKind::Io, &["cannot create"]);
        assert_eq!(app.agreed(&store).len(), 50);
    }
    disk.1.store(false, Relaxed);
    app.put(&store, [(50, item("red"))]).unwrap();
    assert_eq!((store.rebuilds().len(), app.agreed(&store).len()), (4, 51));
}

fn the_conformance_suite_catches_a_lost_commit<B: Backend>() {
    let dir = tempfile::tempdir().unwrap();
    let outcome = check_conformance(dir.path(), |dir| {
        let db = Faulty::<B>::open(dir);
        db.on_next_commit(|_| Ok(()));
        Ok((db.host(), db.handle("numbers")))
    });
    assert_fails(outcome, ErrorKind::Host, &["breaks the rule", "expected [(1, 10)], found []"]);
}
