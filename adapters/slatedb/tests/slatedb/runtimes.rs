//! Calls from inside tokio. The other tests have no runtime at all.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use fusion_index::host::Durability;
use fusion_index_slatedb::{Config, Replica, Writer};
use futures::FutureExt;
use futures::executor::block_on;
use futures::future::{join, try_join_all};
use object_store::local::LocalFileSystem;
use tokio::runtime::Builder;

use crate::link::Link;
use crate::world::*;

/// Set in a child, which is the same test run again.
const ALONE: &str = "FUSION_INDEX_ALONE";

#[test]
fn blocking_calls_and_drops_work_inside_a_task_of_either_runtime() {
    for mut runtime in [Builder::new_current_thread(), Builder::new_multi_thread()] {
        let task = async {
            let world = World::new();
            let config = world.config(&world.link());
            let writer = Writer::open(config.clone(), world.disk("w"), declare).await.unwrap();
            // Far more operations than tokio lets a task make without yielding.
            work(&writer, 100);
            writer.publish().await.unwrap();
            let replica = Replica::open(config, world.disk("r"), declare).await.unwrap();
            agreed(&replica.read())
        };
        let runtime = runtime.build().unwrap();
        assert_eq!(runtime.block_on(runtime.spawn(task)).unwrap(), 100);
    }
}

#[test]
fn work_that_blocks_leaves_a_runtime_of_one_thread_free() {
    let world = World::new();
    let ((writer, _), (replica, _)) = (world.writer("w"), world.replica("r"));
    let [(wake_writer, writer_woken), (wake_replica, replica_woken)] =
        [(); 2].map(|()| mpsc::channel());
    let patience = Duration::from_mins(5);
    let blocked = join(
        writer.run(move |_| Ok(writer_woken.recv_timeout(patience))),
        replica.run(move |_| Ok(replica_woken.recv_timeout(patience))),
    );
    // This is first polled after both calls have begun, on the same thread.
    let wake = async { wake_writer.send(()).and(wake_replica.send(())).unwrap() };
    let ((of_writer, of_replica), ()) =
        Builder::new_current_thread().build().unwrap().block_on(join(blocked, wake));
    assert_eq!([of_writer.unwrap(), of_replica.unwrap()], [Ok(()); 2]);
}

#[test]
fn transactions_go_on_during_an_upload() {
    let world = World::new();
    let (writer, link) = world.writer("w");
    work(&writer, 40);
    let (uploading, is_uploading) = mpsc::channel();
    link.plan(move |request| {
        let hangs = request.is_for_index_file() && uploading.send(()).is_ok();
        hangs.then_some(crate::link::Fault::Hangs)
    });
    let mut publishing = Box::pin(writer.publish());
    assert!((&mut publishing).now_or_never().is_none());
    is_uploading.recv().unwrap();
    assert_eq!(work(&writer, 40), 80);
    assert!((&mut publishing).now_or_never().is_none());
}

/// A local folder is read and written on tokio's 512 blocking threads.
#[test]
fn a_thousand_callers_that_wait_leave_the_store_the_threads_that_it_needs() {
    // They fill a pool that the whole process shares, so they get a process of their own.
    if std::env::var_os(ALONE).is_none() {
        let mut child = crate::program::command(std::env::current_exe().unwrap());
        let child = child.args([std::thread::current().name().unwrap(), "--exact"]).env(ALONE, "1");
        let output = child.output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(report.contains("1 passed"), "{report}");
        return;
    }
    let (bucket, disk) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let link = Link::to(Arc::new(LocalFileSystem::new_with_prefix(&bucket).unwrap()));
    let config = Config::new(Arc::new(link), "db");
    let (done, outcome) = mpsc::channel();
    std::thread::spawn(move || {
        let writer = block_on(Writer::open(config, disk.path(), declare)).unwrap();
        let (mut first, started) = (writer.store().begin().unwrap(), Arc::new(AtomicU64::new(0)));
        first.put(&BLOBS, &0, &vec![]).unwrap();
        let call = |id| {
            let started = Arc::clone(&started);
            let mut call = Box::pin(writer.run(move |store| {
                started.fetch_add(1, Relaxed);
                let mut txn = store.begin()?;
                txn.put(&BLOBS, &id, &vec![])?;
                txn.commit_with(if id % 50 == 0 {
                    Durability::Synced
                } else {
                    Durability::Deferred
                })
            }));
            assert!((&mut call).now_or_never().is_none());
            call
        };
        let calls = Vec::from_iter((1..=1000).map(call));
        until(|| started.load(Relaxed) >= 512);
        first.commit().unwrap();
        block_on(try_join_all(calls)).unwrap();
        done.send(writer.store().read().unwrap().len(&BLOBS).unwrap())
    });
    assert_eq!(outcome.recv_timeout(Duration::from_mins(3)), Ok(1001));
}
