//! A bucket with the machines around it, and the model that their answers must equal.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use fusion_index::Options;
use fusion_index::host::{BigEndian, Durability, Host, ReadView, StoreBuilder, Table, Verbatim};
use fusion_index_slatedb::{Config, Keyspace, Replica, Result, SlateDb, Writer};
use futures::TryStreamExt;
use futures::executor::block_on;
use object_store::local::LocalFileSystem;
use object_store::memory::InMemory;
use object_store::{ObjectStore, path};
use slatedb::Settings;
use slatedb::admin::Admin;
use slatedb::config::{GarbageCollectorDirectoryOptions, GarbageCollectorOptions};

use crate::app::{App, items_after, workload};
use crate::backends::Backend;
use crate::link::Link;

#[derive(Clone)]
pub struct OnSlate(SlateDb);

impl Backend for OnSlate {
    type Host = SlateDb;

    fn open(dir: &Path) -> Self {
        let bucket: Arc<dyn ObjectStore> = if dir.starts_with(IN_MEMORY) {
            Arc::new(InMemory::new())
        } else {
            std::fs::create_dir_all(dir).unwrap();
            Arc::new(LocalFileSystem::new_with_prefix(dir).unwrap())
        };
        let config = Config::new(Arc::new(Link::to(bucket)), "db").settings(busy_settings());
        Self(SlateDb::unpublished(&config).unwrap())
    }

    fn host(&self) -> SlateDb {
        self.0.clone()
    }

    fn handle(&self, name: &'static str) -> Keyspace {
        Keyspace::new(&format!("{name}/")).unwrap_or_else(|_| self.0.log_table(name).unwrap())
    }
}

const IN_MEMORY: &str = ":memory:";

/// The tables and indexes of every writer and replica. Its own database stays empty.
pub static APP: LazyLock<App<OnSlate>> = LazyLock::new(|| App::new(Path::new(IN_MEMORY)));

/// Row 0 holds the number of the last transaction of the workload.
static COUNTER: LazyLock<Table<SlateDb, u8, u64>> =
    LazyLock::new(|| SlateDb::table("counter/", BigEndian, BigEndian).unwrap());

/// With merges in the commits, so that the files change only when the test says so.
pub fn declare(builder: StoreBuilder<SlateDb>) -> StoreBuilder<SlateDb> {
    declare_racy(builder).options(Options::default().buffer_entries(100).background_merges(false))
}

/// With merges on a thread, as by default.
pub fn declare_racy(builder: StoreBuilder<SlateDb>) -> StoreBuilder<SlateDb> {
    let builder = builder.index(&APP.by_colour).index(&APP.by_tag).index(&APP.by_serial);
    builder.index(&APP.by_kind).options(Options::default().buffer_entries(100))
}

/// With a compactor and a collector that get to work within the few seconds of a test. A failed request
/// is not repeated, so that each fault of a link has its effect.
pub fn busy_settings() -> Settings {
    let mut settings = Settings { object_store_max_retries: Some(0), ..Settings::default() };
    let (often, compactor) = (Duration::from_secs(1), settings.compactor_options.as_mut().unwrap());
    compactor.poll_interval = often;
    compactor.worker.as_mut().unwrap().compactions_poll_interval = often;
    settings.garbage_collector_options = Some(collecting(often * 3, often * 5));
    settings
}

pub fn collecting(interval: Duration, min_age: Duration) -> GarbageCollectorOptions {
    let folder = Some(GarbageCollectorDirectoryOptions {
        interval: Some(interval),
        min_age,
        dry_run: false,
    });
    GarbageCollectorOptions {
        manifest_options: folder,
        wal_options: folder,
        compacted_options: folder,
        compactions_options: folder,
        ..GarbageCollectorOptions::default()
    }
}

/// With a compactor that keeps the tables that it has replaced for only a moment.
pub fn hurried_settings() -> Settings {
    let (often, mut settings) = (Duration::from_millis(200), busy_settings());
    let compactor = settings.compactor_options.as_mut().unwrap();
    (compactor.poll_interval, compactor.commit_compacted_interval) = (often, often);
    compactor.checkpoint_lifetime = often;
    compactor.worker.as_mut().unwrap().compactions_poll_interval = often;
    settings.manifest_poll_interval = often;
    settings
}

/// Waits for something that happens in the background. The limit only keeps a failure from hanging.
#[track_caller]
pub fn until(mut has_happened: impl FnMut() -> bool) {
    let started = Instant::now();
    while !has_happened() {
        assert!(started.elapsed() < Duration::from_mins(5), "it never happened");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// For SlateDB's own calls, which need tokio.
pub fn in_tokio<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

/// Raw bytes under numbers, with no index.
pub static BLOBS: LazyLock<Table<SlateDb, u64, Vec<u8>>> =
    LazyLock::new(|| SlateDb::table("blobs/", BigEndian, Verbatim).unwrap());

/// Stores `bytes` under each of `ids`, in one commit.
pub fn put_blobs(writer: &Writer, ids: impl IntoIterator<Item = u64>, bytes: usize) -> Result<()> {
    let mut txn = writer.store().begin()?;
    for id in ids {
        txn.put(&BLOBS, &id, &vec![id as u8; bytes])?;
    }
    Ok(txn.commit()?)
}

/// Commits the next `count` transactions of the workload, and returns the number of the last.
pub fn try_work(writer: &Writer, count: u64, durability: Durability) -> Result<u64> {
    let mut n = 0;
    for _ in 0..count {
        n = writer.store().read()?.get(&COUNTER, &0)?.unwrap_or(0) + 1;
        let mut txn = APP.stage(writer.store(), workload(n))?;
        txn.put(&COUNTER, &0, &n)?;
        txn.commit_with(durability)?;
    }
    Ok(n)
}

pub fn work(writer: &Writer, count: u64) -> u64 {
    try_work(writer, count, Durability::StoreDefault).unwrap()
}

/// Works, flushes and publishes.
pub fn publish_work(writer: &Writer, count: u64) -> u64 {
    let last = work(writer, count);
    writer.store().flush().unwrap();
    block_on(writer.publish()).unwrap();
    last
}

/// Asserts that the records and each index are the model's after some transaction, and returns it.
pub fn agreed(view: &ReadView<SlateDb>) -> u64 {
    let last = view.get(&COUNTER, &0).unwrap().unwrap_or(0);
    let model = items_after(last);
    assert_eq!(APP.agreed_in(view), model);

    let filter = (APP.by_colour.is("red") | APP.by_tag.is("tag1")) - APP.by_serial.within(..1000);
    let expected = model.into_iter().filter(|(_, item)| {
        (item.colour == "red" || item.tags.iter().any(|tag| tag == "tag1"))
            && item.serial.is_none_or(|serial| serial >= 1000)
    });
    let hits = view.select(&filter).unwrap();
    let found: Vec<_> = hits.records().unwrap().map(Result::unwrap).collect();
    assert_eq!(found, Vec::from_iter(expected));
    last
}

pub fn refreshed(replica: &Replica) -> u64 {
    block_on(replica.refresh()).unwrap();
    agreed(&replica.read())
}

/// Asserts that the writer built no index, and returns its last transaction.
pub fn resumed(writer: &Writer) -> u64 {
    assert_eq!(crate::app::reasons(writer.store()), []);
    agreed(&writer.store().read().unwrap())
}

pub struct World {
    pub bucket: Arc<InMemory>,
    pub lifetime: Duration,
    disks: tempfile::TempDir,
}

pub const FLEETING: Duration = Duration::from_nanos(1);

impl World {
    pub fn new() -> Self {
        let (bucket, lifetime) = (Arc::new(InMemory::new()), Duration::from_hours(1));
        Self { bucket, lifetime, disks: tempfile::tempdir().unwrap() }
    }

    /// A world whose checkpoints have expired by the time of the next sweep.
    pub fn fleeting() -> Self {
        Self { lifetime: FLEETING, ..Self::new() }
    }

    pub fn disk(&self, name: &str) -> PathBuf {
        self.disks.path().join(name)
    }

    pub fn link(&self) -> Link {
        Link::to(self.bucket.clone())
    }

    pub fn config(&self, link: &Link) -> Config {
        let config = Config::new(Arc::new(link.clone()), "db").settings(busy_settings());
        config.interval(None).grace(Duration::ZERO).checkpoint_lifetime(self.lifetime)
    }

    pub fn writer(&self, disk: &str) -> (Writer, Link) {
        let link = self.link();
        (block_on(Writer::open(self.config(&link), self.disk(disk), declare)).unwrap(), link)
    }

    pub fn try_replica(&self, disk: &str) -> Result<(Replica, Link)> {
        let link = self.link();
        Ok((block_on(Replica::open(self.config(&link), self.disk(disk), declare))?, link))
    }

    pub fn replica(&self, disk: &str) -> (Replica, Link) {
        self.try_replica(disk).unwrap()
    }

    /// Has SlateDB remove its expired checkpoints, and the tables that nothing needs then.
    pub fn collect_garbage(&self) {
        let folder = || {
            Some(GarbageCollectorDirectoryOptions { min_age: Duration::ZERO, ..Default::default() })
        };
        let options = GarbageCollectorOptions {
            compacted_options: folder(),
            compactions_options: folder(),
            ..Default::default()
        };
        in_tokio(Admin::builder("db", self.bucket.clone()).build().run_gc_once(options)).unwrap();
    }

    /// The checkpoints that writers have made for replicas.
    pub fn checkpoints(&self) -> Vec<slatedb::Checkpoint> {
        let admin = Admin::builder("db", self.bucket.clone()).build();
        let all = in_tokio(admin.list_checkpoints(None)).unwrap();
        all.into_iter().filter(|checkpoint| checkpoint.name.is_some()).collect()
    }

    /// A writer with the usual indexes, whose `Config` is changed first.
    pub fn try_writer(&self, link: &Link, change: impl FnOnce(Config) -> Config) -> Result<Writer> {
        block_on(Writer::open(change(self.config(link)), self.disk("w"), declare))
    }

    pub fn objects_in(&self, folder: &str) -> BTreeSet<path::Path> {
        let listed = self.bucket.list(Some(&folder.into())).map_ok(|object| object.location);
        block_on(listed.try_collect()).unwrap()
    }

    pub fn index_objects(&self) -> BTreeSet<path::Path> {
        self.objects_in("db/fusion-index")
    }

    /// Asserts that after a round the bucket has the index files that a new replica downloads, and
    /// no others.
    pub fn assert_no_litter(&self, writer: &Writer) {
        block_on(writer.publish()).unwrap();
        let fetched = self.replica("litter").1.take_record().into_iter();
        let fetched = fetched.filter(|request| request.is_for_index_file());
        assert_eq!(self.index_objects(), fetched.map(|request| request.path.into()).collect());
        std::fs::remove_dir_all(self.disk("litter")).unwrap();
    }
}
