//! Calls from inside tokio. The other tests have no runtime at all.

use std::sync::mpsc;

use fusion_index_slatedb::{Replica, Writer};
use futures::future::join;
use tokio::runtime::Builder;

use crate::world::*;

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
    let patience = std::time::Duration::from_mins(5);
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
    assert!(futures::FutureExt::now_or_never(&mut publishing).is_none());
    is_uploading.recv().unwrap();
    assert_eq!(work(&writer, 40), 80);
    assert!(futures::FutureExt::now_or_never(&mut publishing).is_none());
}
