//! A job queue on fjall, whose two workers never claim the same job.
//!
//! `cargo run --example job_queue --features fjall`

use std::thread;

use fjall::{KeyspaceCreateOptions, SingleWriterTxDatabase};
use fusion_index::host::{BigEndian, Fjall, Index, Postcard, Store, Table};
use fusion_index::{IndexReader, Result};
use serde::{Deserialize, Serialize};

const JOBS: u64 = 2000;

#[derive(Serialize, Deserialize)]
struct Job {
    due: u64,
    task: String,
    worker: Option<u8>,
}

struct Queue {
    store: Store<Fjall>,
    jobs: Table<Fjall, u64, Job>,
    /// Only the jobs that no worker has claimed, by when they are due.
    waiting: Index<Fjall, u64, Job, u64>,
}

impl Queue {
    /// Adds a job under the next id.
    fn push(&self, due: u64, task: String) -> Result<()> {
        let mut txn = self.store.begin()?;
        let last = txn.range(&self.jobs, ..)?.next_back().transpose()?;
        let id = last.map_or(1, |(id, _)| id + 1);
        txn.put(&self.jobs, &id, &Job { due, task, worker: None })?;
        txn.commit()
    }

    /// Gives the job that is due first to `worker`, and returns its id.
    fn claim(&self, worker: u8) -> Result<Option<u64>> {
        // The index is asked inside the transaction, so no other worker can come between the
        // answer and the write. A view taken before `begin` could name a job that has gone since.
        let mut txn = self.store.begin()?;
        let Some(first) = txn.index(&self.waiting)?.nth(0)? else { return Ok(None) };
        txn.update(&self.jobs, &first.id, |job| job.worker = Some(worker))?;
        txn.commit()?;
        Ok(Some(first.id))
    }

    /// Claims jobs until none is left, and returns their ids.
    fn work(&self, worker: u8) -> Result<Vec<u64>> {
        std::iter::from_fn(|| self.claim(worker).transpose()).collect()
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    let db = SingleWriterTxDatabase::builder(dir.path().join("db")).open()?;
    let keyspace = db.keyspace("jobs", KeyspaceCreateOptions::default)?;
    let jobs: Table<Fjall, u64, Job> = Fjall::table(&keyspace, BigEndian, Postcard);
    let waiting = jobs.index_many("waiting", |job| job.worker.is_none().then_some(job.due));
    let store = Store::builder(Fjall::new(db), dir.path().join("index")).index(&waiting).open()?;
    let queue = &Queue { store, jobs, waiting };

    for n in 0..JOBS {
        queue.push(n * 37 % 1000, format!("send invoice {n}"))?;
    }
    let workers = thread::scope(|scope| {
        [1, 2].map(|worker| scope.spawn(move || queue.work(worker))).map(|thread| thread.join())
    });

    let mut all = Vec::new();
    for (worker, claimed) in (1..).zip(workers) {
        let claimed = claimed.map_err(|_| "a worker panicked")??;
        println!("worker {worker} claimed {} jobs", claimed.len());
        all.extend(claimed);
    }
    all.sort();
    assert!(all.into_iter().eq(1..=JOBS), "each job is claimed exactly once");
    Ok(())
}

#[test]
fn each_job_is_claimed_exactly_once() -> Result<(), Box<dyn std::error::Error>> {
    main()
}
