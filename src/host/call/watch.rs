//! Learning that the records of a filter have changed.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::{ReadView, Store};
use crate::host::adapter::Host;
use crate::host::declare::Filter;
use crate::host::step::{Event, Inbox};
use crate::index::UNDECODABLE;
use crate::key::decode;
use crate::{Error, Key, Result};

/// How the records of a filter differ between two committed states. Each id is named once, and each list
/// ascends. At least one is not empty.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WatchEvent<P> {
    /// The records that meet the filter now, and did not before.
    pub entered: Vec<P>,
    /// Those that were written, and meet it in both states.
    pub changed: Vec<P>,
    /// Those that met it before, and do not now or are gone.
    pub left: Vec<P>,
}

/// The [events](WatchEvent) of one filter, in the order of their commits. Made by [`Store::watch`].
/// Dropping it ends the watching.
///
/// A commit never waits for its reader. Once 1,024 events are unread, they merge into one.
///
/// # Errors
///
/// After the last event, each call fails with the reason that no more will come:
/// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the store has been closed or an index of the filter
/// dropped, and [`Poisoned`](crate::ErrorKind::Poisoned) if the store has been rewound.
#[must_use = "dropping it ends the watching"]
pub struct Watch<P> {
    inbox: Arc<Inbox>,
    ids: PhantomData<fn() -> P>,
}

impl<H: Host> Store<H> {
    /// Takes a view of the latest commit, and starts to watch the records that meet `filter`. The first
    /// event is of the first commit after that view which touches them. Writes that bypass the plug-in
    /// show only when [`repair`](Self::repair) mends them.
    ///
    /// This waits for a commit that is under way, but not for an open transaction.
    ///
    /// # Errors
    ///
    /// Those of [`ReadView::select`].
    pub fn watch<P: Key, R: 'static>(
        &self,
        filter: &Filter<H, P, R>,
    ) -> Result<(ReadView<H>, Watch<P>)> {
        let (latest, inbox) =
            self.manager.watch(filter.table.0.clone(), &filter.expr, || self.db.snapshot())?;
        Ok((ReadView::new(latest), Watch { inbox, ids: PhantomData }))
    }
}

impl<P: Key> Watch<P> {
    /// The next event, if there is one yet. That of a commit is there when the commit returns.
    pub fn try_recv(&mut self) -> Result<Option<WatchEvent<P>>> {
        match self.poll(None) {
            Poll::Ready(event) => event.map(Some),
            Poll::Pending => Ok(None),
        }
    }

    /// Waits for the next event.
    pub fn recv(&mut self) -> Result<WatchEvent<P>> {
        loop {
            if let Some(event) = self.recv_timeout(Duration::MAX)? {
                return Ok(event);
            }
        }
    }

    /// Waits for the next event, for at most this long.
    pub fn recv_timeout(&mut self, timeout: Duration) -> Result<Option<WatchEvent<P>>> {
        let (start, waker) = (Instant::now(), Waker::from(Arc::new(Unpark(thread::current()))));
        loop {
            match (self.poll(Some(&waker)), timeout.checked_sub(start.elapsed())) {
                (Poll::Ready(event), _) => return event.map(Some),
                (Poll::Pending, Some(left)) => thread::park_timeout(left),
                (Poll::Pending, None) => return Ok(None),
            }
        }
    }

    /// Waits for the next event in async code, on any runtime. Dropping the future loses nothing.
    pub async fn recv_async(&mut self) -> Result<WatchEvent<P>> {
        std::future::poll_fn(|context| self.poll_recv(context)).await
    }

    /// [`recv_async`](Self::recv_async) for a future or a stream that is written by hand.
    pub fn poll_recv(&mut self, context: &mut Context<'_>) -> Poll<Result<WatchEvent<P>>> {
        self.poll(Some(context.waker()))
    }

    fn poll(&self, waker: Option<&Waker>) -> Poll<Result<WatchEvent<P>>> {
        self.inbox.poll(waker).map(|event| decoded(&event?))
    }
}

fn decoded<P: Key>(event: &Event) -> Result<WatchEvent<P>> {
    let mut all = WatchEvent { entered: Vec::new(), changed: Vec::new(), left: Vec::new() };
    for (id, was, is) in event.iter() {
        let list = match (was, is) {
            (true, true) => &mut all.changed,
            (true, false) => &mut all.left,
            (false, _) => &mut all.entered,
        };
        list.push(decode(id).ok_or_else(|| Error::damaged(UNDECODABLE))?);
    }
    Ok(all)
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

impl<P> fmt::Debug for Watch<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").finish_non_exhaustive()
    }
}
