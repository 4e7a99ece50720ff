//! A writer and two replicas, each a process of its own, on an S3 server.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{env, thread};

use fusion_index_slatedb::{Config, Replica, Writer};
use futures::executor::block_on;
use object_store::aws::AmazonS3Builder;

use crate::link::Link;
use crate::world::*;

/// Set by `.ci/adapters`, to the server that it has started with a bucket named "test".
const ENDPOINT: &str = "FUSION_INDEX_S3_ENDPOINT";
/// Set in each child, which is this same test run again.
const CHILD: &str = "FUSION_INDEX_S3_CHILD";
const PATIENCE: Duration = Duration::from_mins(10);

fn config(path: &str) -> Config {
    let endpoint = env::var(ENDPOINT).expect("run this through .ci/adapters");
    let port = endpoint.strip_prefix("http://127.0.0.1:").and_then(|port| port.parse::<u16>().ok());
    assert!(port.is_some(), "{endpoint} is not a port of this machine");
    #[allow(deprecated, reason = "the other provider takes minutes to build")]
    rustls::crypto::ring::default_provider().install_default().ok();
    let s3 = AmazonS3Builder::new().with_endpoint(endpoint).with_allow_http(true);
    let s3 = s3.with_access_key_id("made-up").with_secret_access_key("made-up");
    let s3 = s3.with_region("us-east-1").with_bucket_name("test").build().unwrap();
    Config::new(Arc::new(Link::to(Arc::new(s3))), path).interval(Some(Duration::from_millis(500)))
}

/// Prints each transaction that it has made durable, or found its view to agree with.
fn be(role: &str, path: &str, disk: &Path) -> ! {
    if role == "replica" {
        let replica = block_on(Replica::open(config(path), disk, declare)).unwrap();
        loop {
            println!("at {}", agreed(&replica.read()));
            thread::sleep(Duration::from_millis(200));
        }
    }
    let writer = block_on(Writer::open(config(path), disk, declare_racy)).unwrap();
    println!("at {}", if role == "successor" { resumed(&writer) } else { 0 });
    loop {
        println!("at {}", work(&writer, 1));
        thread::sleep(Duration::from_millis(20));
    }
}

struct Process {
    child: Child,
    reports: mpsc::Receiver<u64>,
}

impl Process {
    fn start(role: &str, path: &str, disk: &Path) -> Self {
        let mut child = Command::new(env::current_exe().unwrap())
            .args([thread::current().name().unwrap(), "--exact", "--ignored", "--nocapture"])
            .env(CHILD, format!("{role} {path} {}", disk.display()))
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
        let mut numbers = lines.filter_map(|line| line.rsplit_once("at ")?.1.parse().ok());
        let (report, reports) = mpsc::channel();
        thread::spawn(move || numbers.try_for_each(|number| report.send(number)));
        Self { child, reports }
    }

    fn reach(&self, target: u64) -> u64 {
        let deadline = std::time::Instant::now() + PATIENCE;
        let left = || deadline.checked_duration_since(std::time::Instant::now());
        let mut reports = std::iter::from_fn(|| self.reports.recv_timeout(left()?).ok());
        reports.find(|&at| at >= target).expect("the process ended or fell behind")
    }

    /// Returns its last report, if that has not been read.
    fn kill(mut self) -> Option<u64> {
        assert_eq!(self.child.try_wait().unwrap(), None, "the process ended by itself");
        self.child.kill().unwrap();
        self.reports.iter().last()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}

#[test]
#[ignore = "needs the S3 server that .ci/adapters starts"]
fn two_replicas_follow_a_writer_and_its_successor_through_s3() {
    if let Ok(child) = env::var(CHILD) {
        let words: Vec<_> = child.splitn(3, ' ').collect();
        be(words[0], words[1], Path::new(words[2]));
    }
    let (disks, path) = (tempfile::tempdir().unwrap(), format!("db-{:x}", fastrand::u64(..)));
    let start = |role, disk| Process::start(role, &path, &disks.path().join(disk));

    let writer = start("writer", "w1");
    writer.reach(1);
    let [steady, killed] = ["r1", "r2"].map(|disk| start("replica", disk));
    steady.reach(60);
    killed.reach(60);
    killed.kill();
    let acknowledged = writer.kill().unwrap();

    let (successor, restarted) = (start("successor", "w2"), start("replica", "r2"));
    let found = successor.reach(0);
    assert!((acknowledged..=acknowledged + 1).contains(&found), "{found} after {acknowledged}");
    steady.reach(found + 60);
    restarted.reach(found + 60);
}
