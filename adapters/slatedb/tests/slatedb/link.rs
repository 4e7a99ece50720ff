//! One process's link to a bucket. It delays and records the requests, and can make them go wrong.
#![allow(dead_code, reason = "the benchmark uses only the record")]

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use async_trait::async_trait;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::throttle::{ThrottleConfig, ThrottledStore};
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload,
    ObjectMeta, ObjectStore, ObjectStoreExt, PutMultipartOptions, PutOptions, PutPayload,
    PutResult, Result, UploadPart,
};
use parking_lot::Mutex;
use tokio::sync::watch;

pub const LATENCY: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Put,
    Get,
    List,
    Delete,
}

#[derive(Clone, Debug)]
pub struct Request {
    pub verb: Verb,
    pub path: String,
    pub bytes: u64,
}

impl Request {
    pub fn writes(&self) -> bool {
        matches!(self.verb, Verb::Put | Verb::Delete)
    }

    pub fn is_for_index_file(&self) -> bool {
        self.path.contains("/fusion-index/")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Fails,
    Hangs,
    SucceedsAndReportsFailure,
    /// Fails in a way that SlateDB does not try again.
    FailsForGood,
    Denied,
}

type Plan = Box<dyn FnMut(&Request) -> Option<Fault> + Send>;
/// Which requests to hold up, whom to tell of each, and the channel whose closing lets them go on.
type Gate = (fn(&Request) -> bool, mpsc::Sender<()>, watch::Receiver<()>);

/// Requests wait until this is dropped.
pub struct Held {
    _gate: watch::Sender<()>,
}

#[derive(Clone)]
pub struct Link {
    bucket: Arc<dyn ObjectStore>,
    plan: Arc<Mutex<Plan>>,
    gate: Arc<Mutex<Option<Gate>>>,
    record: Arc<Mutex<Vec<Request>>>,
    /// Alive while any request is under way.
    under_way: Arc<Mutex<std::sync::Weak<()>>>,
    round_trips: Arc<AtomicUsize>,
}

impl Link {
    /// Each request takes [`LATENCY`].
    pub fn to(bucket: Arc<dyn ObjectStore>) -> Self {
        let delays = ThrottleConfig {
            wait_delete_per_call: LATENCY,
            wait_get_per_call: LATENCY,
            wait_list_per_call: LATENCY,
            wait_list_with_delimiter_per_call: LATENCY,
            wait_put_per_call: LATENCY,
            ..ThrottleConfig::default()
        };
        // `ThrottledStore` panics on the open files that a local folder answers with. A link reads them.
        Self::instant(Arc::new(ThrottledStore::new(Self::instant(bucket), delays)))
    }

    fn instant(bucket: Arc<dyn ObjectStore>) -> Self {
        let plan: Arc<Mutex<Plan>> = Arc::new(Mutex::new(Box::new(|_| None)));
        Self {
            bucket,
            plan,
            gate: Arc::default(),
            record: Arc::default(),
            under_way: Arc::default(),
            round_trips: Arc::default(),
        }
    }

    /// How many requests since the last call were sent while no other was under way.
    pub fn take_round_trips(&self) -> usize {
        self.round_trips.swap(0, Relaxed)
    }

    fn join_round_trip(&self) -> Arc<()> {
        let mut under_way = self.under_way.lock();
        under_way.upgrade().unwrap_or_else(|| {
            self.round_trips.fetch_add(1, Relaxed);
            let trip = Arc::new(());
            *under_way = Arc::downgrade(&trip);
            trip
        })
    }

    /// Holds up the requests that `which` picks. The receiver hears of each one as it arrives.
    pub fn hold(&self, which: fn(&Request) -> bool) -> (mpsc::Receiver<()>, Held) {
        let ((arrived, has_arrived), (gate, opened)) = (mpsc::channel(), watch::channel(()));
        *self.gate.lock() = Some((which, arrived, opened));
        (has_arrived, Held { _gate: gate })
    }

    /// `plan` must not block: it runs on the few threads that the databases of all tests share.
    pub fn plan(&self, plan: impl FnMut(&Request) -> Option<Fault> + Send + 'static) {
        *self.plan.lock() = Box::new(plan);
    }

    /// The requests that have reached the bucket since the last call.
    pub fn take_record(&self) -> Vec<Request> {
        std::mem::take(&mut self.record.lock())
    }

    async fn send<T>(
        &self,
        (verb, path): (Verb, Option<&Path>),
        work: impl Future<Output = Result<T>>,
        bytes: impl FnOnce(&T) -> u64,
    ) -> Result<T> {
        let request =
            Request { verb, path: path.map(Path::to_string).unwrap_or_default(), bytes: 0 };
        let gate = self.gate.lock().clone().filter(|(which, ..)| which(&request));
        if let Some((_, arrived, mut opened)) = gate {
            arrived.send(()).ok();
            opened.changed().await.ok();
        }
        let fault = (self.plan.lock())(&request);
        let _trip = self.join_round_trip();
        match fault {
            None => {
                let outcome = work.await;
                let bytes = outcome.as_ref().map_or(0, bytes);
                self.record.lock().push(Request { bytes, ..request });
                return outcome;
            }
            Some(Fault::Fails) => {}
            Some(Fault::FailsForGood) => {
                return Err(Error::NotSupported { source: "the link is gone".into() });
            }
            Some(Fault::Denied) => {
                return Err(Error::PermissionDenied { path: request.path, source: "403".into() });
            }
            Some(Fault::Hangs) => std::future::pending().await,
            Some(Fault::SucceedsAndReportsFailure) => drop(work.await),
        }
        Err(Error::Generic { store: "link", source: "the link is down".into() })
    }
}

#[async_trait]
impl ObjectStore for Link {
    async fn put_opts(&self, at: &Path, body: PutPayload, how: PutOptions) -> Result<PutResult> {
        let bytes = body.content_length() as u64;
        self.send((Verb::Put, Some(at)), self.bucket.put_opts(at, body, how), |_| bytes).await
    }

    async fn put_multipart_opts(
        &self,
        at: &Path,
        how: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        let parts =
            self.send((Verb::Put, Some(at)), self.bucket.put_multipart_opts(at, how), |_| 0);
        Ok(Box::new(Upload { parts: parts.await?, link: self.clone(), at: at.clone() }))
    }

    async fn get_opts(&self, at: &Path, how: GetOptions) -> Result<GetResult> {
        let head = how.head;
        let bytes = |got: &GetResult| if head { 0 } else { got.range.end - got.range.start };
        let got = self.send((Verb::Get, Some(at)), self.bucket.get_opts(at, how), bytes).await?;
        let (meta, range, attributes) =
            (got.meta.clone(), got.range.clone(), got.attributes.clone());
        let payload = GetResultPayload::Stream(stream::once(got.bytes()).boxed());
        Ok(GetResult { payload, meta, range, attributes, extensions: Default::default() })
    }

    fn delete_stream(
        &self,
        all: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let link = self.clone();
        all.and_then(move |at| {
            let link = link.clone();
            async move {
                link.send((Verb::Delete, Some(&at)), link.bucket.delete(&at), |()| 0).await?;
                Ok(at)
            }
        })
        .boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let (link, prefix) = (self.clone(), prefix.cloned());
        let listed = async move {
            let all = link.bucket.list(prefix.as_ref()).try_collect::<Vec<_>>();
            link.send((Verb::List, prefix.as_ref()), all, |_| 0).await
        };
        stream::once(listed).map_ok(|all| stream::iter(all).map(Ok)).try_flatten().boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.send((Verb::List, prefix), self.bucket.list_with_delimiter(prefix), |_| 0).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, how: CopyOptions) -> Result<()> {
        self.send((Verb::Put, Some(to)), self.bucket.copy_opts(from, to, how), |()| 0).await
    }
}

#[derive(Debug)]
struct Upload {
    parts: Box<dyn MultipartUpload>,
    link: Link,
    at: Path,
}

#[async_trait]
impl MultipartUpload for Upload {
    fn put_part(&mut self, body: PutPayload) -> UploadPart {
        let (link, at, bytes) = (self.link.clone(), self.at.clone(), body.content_length() as u64);
        let part = self.parts.put_part(body);
        Box::pin(async move { link.send((Verb::Put, Some(&at)), part, |()| bytes).await })
    }

    async fn complete(&mut self) -> Result<PutResult> {
        self.link.send((Verb::Put, Some(&self.at)), self.parts.complete(), |_| 0).await
    }

    async fn abort(&mut self) -> Result<()> {
        self.parts.abort().await
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a link to {}", self.bucket)
    }
}

impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
