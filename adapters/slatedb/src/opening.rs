//! Opening a writer or a replica in a way that can fail and can be cancelled.
//!
//! SlateDB repeats a failed request for ever and tells nobody why, even if the cause is a lack of
//! permission. So its requests go through a wrapper of the bucket. If one of them keeps failing during
//! the opening, or the caller stops waiting, the wrapper ends them all with an error that SlateDB
//! does not retry. Once the opening has succeeded, it only passes them on.

use std::collections::HashMap;
use std::fmt;
use std::pin::pin;
use std::sync::Arc;

use async_trait::async_trait;
use futures::future::{Either, select};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use slatedb::object_store::path::Path;
use slatedb::object_store::{
    self, CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult,
};
use tokio::sync::watch;

use crate::runtime::unblock;
use crate::{Config, Error, ErrorKind, Result};

/// The opening fails when one request has failed this often in a row. With SlateDB's pauses between
/// the attempts, that takes about 2 seconds.
const ATTEMPTS: u32 = 5;

type Response<T> = object_store::Result<T>;
type Listing = BoxStream<'static, Response<ObjectMeta>>;

/// Runs `work` on a thread that may block, with a `config` whose buckets are wrapped.
pub(crate) async fn open<T: Send + 'static>(
    mut config: Config,
    work: impl FnOnce(Config) -> Result<T> + Send + 'static,
) -> Result<T> {
    let opening = CancelOnDrop(Arc::default());
    for bucket in [&mut config.bucket].into_iter().chain(&mut config.wal_store) {
        let opening = Arc::clone(&opening.0);
        *bucket = Arc::new(WatchedBucket { bucket: Arc::clone(bucket), opening });
    }

    let opened = unblock(move || work(config)).await;
    // If the wrapper has given up, it has the cause, and `work` has only met the wrapper's own error.
    opening.0.end(opened.as_ref().map(drop).map_err(Error::clone)).and(opened)
}

#[derive(Default)]
struct Opening {
    /// `None` until the opening has ended.
    outcome: watch::Sender<Option<Result<()>>>,
    /// How often in a row each request has failed, by its description.
    failures: Mutex<HashMap<String, u32>>,
}

struct CancelOnDrop(Arc<Opening>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        let _usually_over = self.0.end(Err(Error::new(ErrorKind::Other, "cancelled")));
    }
}

impl Opening {
    /// Ends the opening with `outcome` unless it has ended before, and returns how it has ended.
    fn end(&self, mut outcome: Result<()>) -> Result<()> {
        self.outcome.send_modify(|first| outcome = first.get_or_insert(outcome.clone()).clone());
        outcome
    }

    fn has_succeeded(&self) -> bool {
        matches!(*self.outcome.borrow(), Some(Ok(())))
    }

    async fn send<T>(
        &self,
        (verb, path): (&str, &Path),
        request: impl Future<Output = Response<T>>,
    ) -> Response<T> {
        if self.has_succeeded() {
            return request.await;
        }
        let mut outcome = self.outcome.subscribe();
        let failed = async { drop(outcome.wait_for(|end| matches!(end, Some(Err(_)))).await) };
        let response = match select(pin!(failed), pin!(request)).await {
            Either::Left(_) => return Err(given_up()),
            Either::Right((response, _)) => response,
        };

        let (description, mut failures) = (format!("cannot {verb} {path}"), self.failures.lock());
        let count = failures.remove(&description).unwrap_or(0) + 1;
        let Err(error) = response else { return response };
        if !is_retried(&error) {
            return Err(error);
        }
        if count < ATTEMPTS {
            failures.insert(description, count);
            return Err(error);
        }
        // The caller is given the error itself. SlateDB gets a copy, and its next attempt is refused.
        let copy =
            object_store::Error::Generic { store: "opening", source: error.to_string().into() };
        let _unless_just_opened = self.end(Err(Error::from(error).within(description)));
        Err(copy)
    }
}

/// The other errors are answers, such as that an object does not exist. SlateDB acts on those.
fn is_retried(error: &object_store::Error) -> bool {
    use object_store::Error::{Generic, PermissionDenied, Unauthenticated};
    matches!(error, Generic { .. } | PermissionDenied { .. } | Unauthenticated { .. })
}

fn given_up() -> object_store::Error {
    object_store::Error::NotSupported { source: "the opening has failed or been cancelled".into() }
}

struct WatchedBucket {
    bucket: Arc<dyn ObjectStore>,
    opening: Arc<Opening>,
}

impl WatchedBucket {
    fn watch_listing(&self, prefix: Option<&Path>, listing: Listing) -> Listing {
        if self.opening.has_succeeded() {
            return listing;
        }
        let (opening, prefix) = (Arc::clone(&self.opening), prefix.cloned().unwrap_or_default());
        let all = async move { opening.send(("list", &prefix), listing.try_collect()).await };
        stream::once(all).map_ok(|all: Vec<_>| stream::iter(all).map(Ok)).try_flatten().boxed()
    }
}

#[async_trait]
impl ObjectStore for WatchedBucket {
    async fn put_opts(&self, at: &Path, body: PutPayload, how: PutOptions) -> Response<PutResult> {
        self.opening.send(("write", at), self.bucket.put_opts(at, body, how)).await
    }

    async fn put_multipart_opts(
        &self,
        at: &Path,
        how: PutMultipartOptions,
    ) -> Response<Box<dyn MultipartUpload>> {
        self.opening.send(("write", at), self.bucket.put_multipart_opts(at, how)).await
    }

    async fn get_opts(&self, at: &Path, how: GetOptions) -> Response<GetResult> {
        self.opening.send(("read", at), self.bucket.get_opts(at, how)).await
    }

    /// Only SlateDB's collector deletes during an opening, and nothing waits for that. So a writer
    /// that may not delete still opens.
    fn delete_stream(
        &self,
        all: BoxStream<'static, Response<Path>>,
    ) -> BoxStream<'static, Response<Path>> {
        if matches!(*self.opening.outcome.borrow(), Some(Err(_))) {
            return all.map(|_| Err(given_up())).boxed();
        }
        self.bucket.delete_stream(all)
    }

    fn list(&self, prefix: Option<&Path>) -> Listing {
        self.watch_listing(prefix, self.bucket.list(prefix))
    }

    fn list_with_offset(&self, prefix: Option<&Path>, offset: &Path) -> Listing {
        self.watch_listing(prefix, self.bucket.list_with_offset(prefix, offset))
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Response<ListResult> {
        let at = prefix.cloned().unwrap_or_default();
        self.opening.send(("list", &at), self.bucket.list_with_delimiter(prefix)).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, how: CopyOptions) -> Response<()> {
        self.opening.send(("write", to), self.bucket.copy_opts(from, to, how)).await
    }
}

impl fmt::Display for WatchedBucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.bucket, f)
    }
}

impl fmt::Debug for WatchedBucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The bucket's `Debug` may show its keys.
        fmt::Display::fmt(self, f)
    }
}
