//! What starting, publishing, following and reading cost. The bucket is a local folder that takes 20 ms
//! for each request, and SlateDB has its default settings, so its compactor and collector are on.
//!
//! Arguments: the number of records, a million by default, and a folder to keep them in. The
//! first run with a folder only loads it.

#[path = "../tests/slatedb/link.rs"]
mod link;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use fusion_index::IndexReader;
use fusion_index::host::{BigEndian, Durability, Host, Index, Table};
use fusion_index_slatedb::{Config, Keyspace, Replica, SlateDb, Writer};
use futures::executor::block_on;
use link::{Link, Request};
use object_store::local::LocalFileSystem;
use object_store::memory::InMemory;

type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;

const PREFIX: &str = "records/";

struct Bench {
    dir: PathBuf,
    records: Table<SlateDb, u64, u64>,
    by_value: Index<SlateDb, u64, u64, u64>,
}

impl Bench {
    fn link(&self) -> Outcome<(Config, Link)> {
        let link = Link::to(Arc::new(LocalFileSystem::new_with_prefix(&self.dir)?));
        Ok((Config::new(Arc::new(link.clone()), "db").interval(None), link))
    }

    fn writer(&self, config: Config, disk: &Path) -> Outcome<Writer> {
        let index = self.by_value.clone();
        Ok(block_on(Writer::open(config, disk, move |builder| builder.index(&index)))?)
    }

    fn replica(&self, config: Config, disk: &Path) -> Outcome<Replica> {
        let index = self.by_value.clone();
        Ok(block_on(Replica::open(config, disk, move |builder| builder.index(&index)))?)
    }

    /// Stores records with random values, then builds their index and publishes it.
    fn load(&self, size: u64) -> Outcome {
        let (host, keyspace) = (SlateDb::unpublished(&self.link()?.0)?, Keyspace::new(PREFIX)?);
        for first in (0..size).step_by(10_000) {
            let mut txn = host.begin()?;
            for id in first..size.min(first + 10_000) {
                let value = fastrand::u64(..).to_be_bytes();
                host.write(&mut txn, &keyspace, &id.to_be_bytes(), Some(&value))?;
            }
            host.commit(txn, Durability::Deferred)?;
        }
        host.commit(host.begin()?, Durability::Synced)?;
        drop(host);
        let disk = tempfile::tempdir()?;
        let writer = self.writer(self.link()?.0, disk.path())?;
        writer.store().compact()?;
        Ok(block_on(writer.close())?)
    }

    /// Gives `count` records, spread over the table, new values. Returns the last.
    fn change(&self, writer: &Writer, count: u64, size: u64) -> Outcome<u64> {
        let ids = Vec::from_iter((0..count).map(|_| fastrand::u64(..size)));
        // A put reads the old record. This caches them all, with many requests under way at once.
        let view = writer.store().read()?;
        view.get_many(&self.records, ids.iter().copied()).try_for_each(|found| found.map(drop))?;
        let (mut txn, mut value) = (writer.store().begin()?, 0);
        for id in ids {
            value = fastrand::u64(..);
            txn.put(&self.records, &id, &value)?;
        }
        txn.commit()?;
        Ok(value)
    }

    /// Prints what reading records costs a replica that has none of them in its cache.
    fn read(&self, replica: &Replica, link: &Link, size: u64) -> Outcome {
        let view = replica.read();
        for (label, from) in [("a first page of 20", 0), ("another page of 20", u64::MAX / 2)] {
            let page = || Ok(count(view.records(&self.by_value, from..)?.take(20))?);
            assert_eq!(row(label, link, page)?, 20);
        }
        let range = |rows| Ok(count(view.range(&self.records, ..)?.take(rows))?);
        assert_eq!(row("the first 20 of a range", link, || range(20))?, 20);
        assert_eq!(row("all records by range", link, || range(usize::MAX))?, size);
        row("all records by scan", link, || Ok(view.scan(&self.records, |_, _| Ok(()))?))
    }

    /// Prints the rate of durable commits to a new database, and that of SlateDB's own durable writes.
    fn commit_from_many_threads(&self, disk: &Path) -> Outcome {
        let link = Link::to(Arc::new(InMemory::new()));
        let writer = self.writer(Config::new(Arc::new(link), "db").interval(None), disk)?;
        for threads in [1, 32] {
            let ours = rate(threads, &|id| {
                let mut txn = writer.store().begin()?;
                txn.put(&self.records, &id, &id)?;
                Ok(txn.commit()?)
            })?;
            let alone = rate(threads, &|id| {
                let written = block_on(writer.db().put(id.to_be_bytes(), b"value"))?;
                Ok(block_on(written.await_durable())?)
            })?;
            println!(
                "Durable commits a second, {threads} threads: {ours:.0}; SlateDB alone {alone:.0}"
            );
        }
        Ok(block_on(writer.close())?)
    }

    /// Publishes after each of 120 commits, which leaves as many checkpoints as the default settings do.
    fn publish_each_commit(&self, writer: &Writer, size: u64) -> Outcome<Vec<Duration>> {
        let publish = |_| {
            self.change(writer, 1, size)?;
            let start = Instant::now();
            block_on(writer.publish())?;
            Ok(start.elapsed())
        };
        (0..120).map(publish).collect()
    }
}

fn count<T>(rows: impl Iterator<Item = fusion_index::Result<T>>) -> fusion_index::Result<u64> {
    rows.map(|row| row.map(|_| 1)).sum()
}

/// How often a second that many threads `commit` a record with a random id.
fn rate(threads: usize, commit: &(dyn Fn(u64) -> Outcome + Sync)) -> Outcome<f64> {
    let start = Instant::now();
    let is_on = || (start.elapsed() < Duration::from_secs(3)).then(|| fastrand::u64(..));
    let write = || std::iter::from_fn(is_on).map(|id| commit(id).map(|()| 1)).sum::<Outcome<u64>>();
    let commits = std::thread::scope(|scope| {
        let writers = Vec::from_iter((0..threads).map(|_| scope.spawn(write)));
        writers
            .into_iter()
            .map(|writer| writer.join().map_err(|_| "a writer panicked")?)
            .sum::<Outcome<u64>>()
    })?;
    Ok(commits as f64 / start.elapsed().as_secs_f64())
}

fn print_spread(label: &str, mut times: Vec<Duration>) {
    times.sort_unstable();
    let (median, most) = (times[times.len() / 2], times[times.len() - 1]);
    println!("{label}: median {median:.2?}, at most {most:.2?}");
}

/// Prints the time that `step` takes, and what goes over `link` meanwhile.
fn row<T>(label: &str, link: &Link, step: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    link.take_record();
    let start = Instant::now();
    let (outcome, time, requests) = (step()?, start.elapsed(), link.take_record());
    let of_files: Vec<_> = requests.iter().filter(|r| r.is_for_index_file()).cloned().collect();
    let kib = |requests: &[Request]| requests.iter().map(|r| r.bytes).sum::<u64>().div_ceil(1024);
    let (all, files) = (requests.len(), of_files.len());
    println!(
        "| {label} | {time:.1?} | {all} | {} | {files} | {} |",
        kib(&requests),
        kib(&of_files)
    );
    Ok(outcome)
}

fn main() -> Outcome {
    let mut args = std::env::args().skip(1).filter(|arg| arg != "--bench");
    let size: u64 = args.next().map_or(Ok(1_000_000), |size| size.parse())?;
    let disks = tempfile::tempdir()?;
    let disk = |name: &str| disks.path().join(name);
    let records = SlateDb::table(PREFIX, BigEndian, BigEndian)?;
    let by_value = records.index("value", |value| *value);
    let kept = args.next().map(PathBuf::from);
    let bench = Bench { dir: kept.clone().unwrap_or(disk("bucket")), records, by_value };
    if !bench.dir.exists() {
        std::fs::create_dir_all(&bench.dir)?;
        bench.load(size)?;
        if kept.is_some() {
            return Ok(());
        }
    }

    println!("| {size} entries | Time | Requests | KiB | Requests for index files | Their KiB |");
    println!("|---|---:|---:|---:|---:|---:|");
    let ((writing, up), (reading, down)) = (bench.link()?, bench.link()?);
    let writer = row("writer, empty disk", &up, || bench.writer(writing.clone(), &disk("w")))?;
    assert_eq!(writer.store().rebuilds().len(), 0);
    row("replica, empty disk", &down, || bench.replica(reading.clone(), &disk("r")))?;
    let replica = row("replica, warm disk", &down, || bench.replica(reading.clone(), &disk("r")))?;
    row("refresh, nothing new", &down, || Ok(block_on(replica.refresh())?))?;
    bench.read(&replica, &down, size)?;

    let sees = |replica: &Replica, value: u64| -> Outcome<bool> {
        let index = replica.read().index(&bench.by_value)?;
        assert_eq!(index.len(), size);
        Ok(index.count(value..=value)? > 0)
    };
    for (label, count, flush) in
        [("1,000 changes", 1000, false), ("a flush of 20,000", 19_000, true)]
    {
        let value = bench.change(&writer, count, size)?;
        if flush {
            writer.store().flush()?;
        }
        row(&format!("publish {label}"), &up, || Ok(block_on(writer.publish())?))?;
        row(&format!("refresh to {label}"), &down, || Ok(block_on(replica.refresh())?))?;
        assert!(sees(&replica, value)?);
    }
    writer.store().compact()?;
    row("publish a full merge", &up, || Ok(block_on(writer.publish())?))?;
    row("refresh to a full merge", &down, || Ok(block_on(replica.refresh())?))?;
    let with_latency = bench.publish_each_commit(&writer, size)?;
    block_on(replica.close()).and(block_on(writer.close()))?;
    let next = || bench.writer(writing.clone(), &disk("next"));
    let writer = row("writer, empty disk, 120 checkpoints", &up, next)?;
    row("its first round", &up, || Ok(block_on(writer.publish())?))?;
    block_on(writer.close())?;

    // With no latency, level 0 fills fastest, and so publishing is likeliest to wait for the compactor.
    let instant = Config::new(Arc::new(InMemory::new()), "db").interval(None);
    let writer = bench.writer(instant, &disk("instant"))?;
    print_spread("\nPublishing after each commit", with_latency);
    print_spread("The same with no latency", bench.publish_each_commit(&writer, size)?);
    block_on(writer.close())?;

    bench.commit_from_many_threads(&disk("many"))?;

    // From a durable commit to a replica's answer, with both sides on a timer.
    let interval = Duration::from_secs(1);
    let writer = bench.writer(writing.interval(Some(interval)), &disk("w"))?;
    std::thread::sleep(interval / 2);
    let replica = bench.replica(reading.interval(Some(interval)), &disk("r"))?;
    let (mut waiting, mut lags) = (std::collections::VecDeque::new(), Vec::new());
    while lags.len() < 100 {
        waiting.push_back((bench.change(&writer, 1, size)?, Instant::now()));
        std::thread::sleep(Duration::from_millis(30));
        while let Some(&(value, committed)) = waiting.front()
            && sees(&replica, value)?
        {
            lags.push(committed.elapsed());
            waiting.pop_front();
        }
    }
    print_spread(&format!("Lag at intervals of {interval:?}"), lags);
    Ok(block_on(replica.close()).and(block_on(writer.close()))?)
}
