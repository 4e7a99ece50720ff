//! An adapter with only the required methods, around a real store that it can tamper with.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::{Arc, Mutex};

use fusion_index::host::{BoxError, Durability, Host};

use crate::backends::{Backend, Handle};

/// Is given the real commit, to run or not.
type Fault = Box<dyn FnOnce(&mut dyn FnMut()) -> Result<(), BoxError> + Send>;

#[derive(Default)]
struct Plans {
    commit: Option<Fault>,
    /// What to do, after how many more snapshots.
    snapshot: Option<(usize, Box<dyn FnOnce() + Send>)>,
}

/// A backend, and its host, whose next commit or a later snapshot can be tampered with.
#[derive(Clone)]
pub struct Faulty<B: Backend> {
    db: B,
    next: Arc<Mutex<Plans>>,
}

pub struct FaultyHost<H>(H, Arc<Mutex<Plans>>);

impl<B: Backend> Faulty<B> {
    pub fn before_snapshot(&self, skipped: usize, act: impl FnOnce() + Send + 'static) {
        self.next.lock().unwrap().snapshot = Some((skipped, Box::new(act)));
    }

    pub fn on_next_commit(
        &self,
        fault: impl FnOnce(&mut dyn FnMut()) -> Result<(), BoxError> + Send + 'static,
    ) {
        self.next.lock().unwrap().commit = Some(Box::new(fault));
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
        fn begin() -> Result<H::Transaction<'_>, BoxError>;
        fn get<T>(s: &H::Snapshot, t: &H::Table, k: &[u8], f: impl FnOnce(&[u8]) -> T) -> Found<T>;
        fn read<T>(x: &mut H::Transaction<'_>, t: &H::Table, k: &[u8], f: impl FnOnce(&[u8]) -> T)
            -> Found<T>;
        fn scan(s: &H::Snapshot, t: &H::Table, f: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>)
            -> Result<(), BoxError>;
        fn write(x: &mut H::Transaction<'_>, t: &H::Table, k: &[u8], v: Option<&[u8]>)
            -> Result<(), BoxError>;
    }

    fn snapshot(&self) -> Result<H::Snapshot, BoxError> {
        let plan = self.1.lock().unwrap().snapshot.take();
        match plan {
            Some((0, act)) => act(),
            Some((left, act)) => self.1.lock().unwrap().snapshot = Some((left - 1, act)),
            None => {}
        }
        self.0.snapshot()
    }

    fn commit(&self, txn: H::Transaction<'_>, durability: Durability) -> Result<(), BoxError> {
        let Some(fault) = self.1.lock().unwrap().commit.take() else {
            return self.0.commit(txn, durability);
        };
        let mut txn = Some(txn);
        fault(&mut || self.0.commit(txn.take().unwrap(), durability).unwrap())
    }
}
