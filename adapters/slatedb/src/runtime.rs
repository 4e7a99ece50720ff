//! Between fusion-index, which blocks, and SlateDB, which is async.
//!
//! SlateDB's tasks run on a runtime of this crate's own. A caller that waits for them thus never
//! holds up the thread that they need, whatever runtime it is on, and needs none at all.

use std::panic::resume_unwind;
use std::sync::{LazyLock, Weak, mpsc};
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use std::{io, thread};

use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinError;

use crate::{Error, ErrorKind, Result};

const THREAD_NAME: &str = "fusion-slatedb";

pub(crate) fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: LazyLock<io::Result<Runtime>> =
        LazyLock::new(|| Builder::new_multi_thread().thread_name(THREAD_NAME).enable_all().build());
    started(&RUNTIME)
}

/// The pool of up to 512 threads on which callers' work blocks. The rest of it waits in a queue.
///
/// It is not the pool of [`runtime`]. A bucket needs that one to read a file or look up a host, and if
/// callers that wait for the bucket had taken all of its threads, none of them would ever return.
fn callers() -> Result<&'static Runtime> {
    static POOL: LazyLock<io::Result<Runtime>> =
        LazyLock::new(|| Builder::new_current_thread().thread_name(THREAD_NAME).build());
    started(&POOL)
}

fn started(runtime: &'static io::Result<Runtime>) -> Result<&'static Runtime> {
    runtime.as_ref().map_err(|error| Error::new(ErrorKind::Io, error).within("cannot start tokio"))
}

/// Blocks the thread until `work` is done. Unlike `block_on`, this does not panic inside a task.
pub(crate) fn wait<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    let (runtime, mut work) = (runtime()?, Box::pin(work));
    {
        // Most reads are answered from memory, and need no other thread.
        let _context = runtime.enter();
        if let Poll::Ready(outcome) = work.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return outcome;
        }
    }
    let (done, outcome) = mpsc::sync_channel(1);
    runtime.spawn(async move { done.send(work.await).is_ok() });
    outcome.recv().map_err(|_| Error::new(ErrorKind::Other, "a task of SlateDB panicked"))?
}

/// Gives up on `work` after `limit`.
pub(crate) async fn within<T, E: Into<Error>>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T> {
    match tokio::time::timeout(limit, work).await {
        Ok(outcome) => outcome.map_err(Into::into),
        Err(_) => Err(Error::new(ErrorKind::Unavailable, format!("timed out after {limit:?}"))),
    }
}

/// Runs `work` on a thread that may block. It goes on to its end if the future is dropped.
pub(crate) async fn unblock<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let work = move || {
        // What `work` spawns must go to a runtime that runs tasks, which the pool's does not.
        let _context = runtime()?.enter();
        work()
    };
    callers()?.spawn_blocking(work).await.map_err(JoinError::try_into_panic).unwrap_or_else(|why| {
        match why {
            Ok(panic) => resume_unwind(panic),
            Err(cancelled) => Err(Error::new(ErrorKind::Other, cancelled)),
        }
    })
}

/// A thread that does a chore now and then, until this is dropped.
pub(crate) struct Ticker {
    stop: mpsc::Sender<()>,
    thread: thread::JoinHandle<()>,
}

impl Ticker {
    /// `None` if there is no `interval`.
    pub(crate) fn start<T: Send + Sync + 'static>(
        interval: Option<Duration>,
        target: Weak<T>,
        chore: fn(&T),
    ) -> Result<Option<Self>> {
        let Some(interval) = interval else { return Ok(None) };
        let (stop, stopped) = mpsc::channel();
        let thread = thread::Builder::new().name(THREAD_NAME.to_owned()).spawn(move || {
            while stopped.recv_timeout(interval) == Err(mpsc::RecvTimeoutError::Timeout)
                && let Some(target) = target.upgrade()
            {
                chore(&target);
            }
        });
        let thread =
            thread.map_err(|e| Error::new(ErrorKind::Io, e).within("cannot start a thread"))?;
        Ok(Some(Self { stop, thread }))
    }

    /// Also waits for a chore that is under way.
    pub(crate) fn finish(self) {
        drop(self.stop);
        if let Err(panic) = self.thread.join() {
            resume_unwind(panic);
        }
    }
}
