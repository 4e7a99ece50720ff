//! One writer after another, and two at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use fusion_index::host::Durability;
use fusion_index_slatedb::{ErrorKind, Writer};
use futures::executor::block_on;
use slatedb::Settings;
use slatedb::config::{CheckpointOptions, CheckpointScope};

use crate::link::{Fault, Request, Verb};
use crate::world::*;

#[test]
fn a_writer_on_an_empty_disk_takes_over_without_a_rebuild_or_an_upload() {
    let world = World::new();
    let (old, _) = world.writer("old");
    publish_work(&old, 60);
    // These are flushed on the old disk alone, so the log has to keep them.
    work(&old, 40);
    old.store().compact().unwrap();

    let (new, link) = world.writer("new");
    assert_eq!(resumed(&new), 100);
    assert!(new.store().replayed_commits() > 30);
    block_on(new.close()).unwrap();
    link.take_record();

    let (third, link) = world.writer("third");
    assert_eq!((resumed(&third), third.store().replayed_commits()), (100, 0));
    assert!(!link.take_record().iter().any(|r| r.verb == Verb::Put && r.is_for_index_file()));
}

#[test]
fn a_returning_writer_does_not_mistake_its_own_files_for_its_successors() {
    let world = World::new();
    let (first, _) = world.writer("a");
    publish_work(&first, 30);
    let (second, _) = world.writer("b");
    publish_work(&second, 5);
    drop(first);
    // As if the first had flushed other commits before it died, into files of the same names and sizes.
    for file in second.store().export().unwrap().files().iter().filter(|f| !f.is_manifest()) {
        let path =
            world.disk("a/fusion-index-slatedb/indexes").join(file.index()).join(file.name());
        if !path.exists() {
            std::fs::write(path, vec![1; file.bytes().len()]).unwrap();
        }
    }
    assert_eq!(resumed(&world.writer("a").0), 35);
}

#[test]
fn a_fenced_writer_can_neither_commit_nor_publish() {
    type Attempt = fn(&Writer) -> fusion_index_slatedb::Result<()>;
    let attempts: [Attempt; 4] = [
        |old| try_work(old, 1, Durability::StoreDefault).map(drop),
        |old| try_work(old, 1, Durability::Deferred).and_then(|_| block_on(old.publish())),
        |old| block_on(old.publish()),
        |old| block_on(old.republish()),
    ];
    for attempt in attempts {
        let world = World::fleeting();
        let (old, _) = world.writer("old");
        publish_work(&old, 30);
        let (new, _) = world.writer("new");
        publish_work(&new, 30);

        assert_eq!(attempt(&old).unwrap_err().kind(), ErrorKind::Fenced);
        assert_eq!(block_on(old.close()).unwrap_err().kind(), ErrorKind::Fenced);
        assert_eq!(agreed(&world.replica("r").0.read()), 60);
        let (third, _) = world.writer("third");
        assert_eq!(resumed(&third), 60);
        world.assert_no_litter(&third);
    }
}

#[test]
fn a_writer_that_is_fenced_while_it_sweeps_deletes_nothing_of_its_successor() {
    let world = World::fleeting();
    let (old, link) = world.writer("old");
    let (is_sweeping, go_on) =
        link.hold(|r| r.verb == Verb::List && r.path.ends_with("fusion-index"));
    thread::scope(|scope| {
        scope.spawn(|| publish_work(&old, 30));
        is_sweeping.recv().unwrap();
        publish_work(&world.writer("new").0, 30);
        drop(go_on);
    });
    assert_eq!(agreed(&world.replica("r").0.read()), 60);
}

#[test]
fn racing_writers_lose_no_acknowledged_commit() {
    let world = World::new();
    publish_work(&world.writer("first").0, 1);
    let (replica, _) = world.replica("r");
    let race = |name: &str| {
        let mut acknowledged = Vec::new();
        for term in 0..6 {
            let disk = world.disk(&format!("{name}{}", term / 2));
            let outcome = block_on(Writer::open(world.config(&world.link()), disk, declare_racy));
            let outcome = outcome.and_then(|writer| {
                assert_eq!(writer.store().rebuilds().len(), 0);
                for _ in 0..10 {
                    acknowledged.push(try_work(&writer, 1, Durability::StoreDefault)?);
                    writer.store().flush()?;
                    block_on(writer.publish())?;
                }
                Ok(())
            });
            assert!(
                outcome.as_ref().err().is_none_or(|e| e.kind() == ErrorKind::Fenced),
                "{outcome:?}"
            );
        }
        acknowledged
    };
    let mut acknowledged = thread::scope(|scope| {
        let racers = ["a", "b"].map(|name| scope.spawn(move || race(name)));
        let mut seen = 0;
        while !racers.iter().all(|racer| racer.is_finished()) {
            let now = refreshed(&replica);
            assert!(now >= std::mem::replace(&mut seen, now));
        }
        racers.map(|racer| racer.join().unwrap()).concat()
    });
    acknowledged.sort_unstable();
    assert!(acknowledged.is_sorted_by(|a, b| a < b), "two writers made the same commit");
    assert!(resumed(&world.writer("last").0) >= *acknowledged.last().unwrap());
}

/// To the bucket, a killed process is one whose requests stop. The last may or may not arrive.
#[test]
fn a_writer_killed_at_any_request_of_a_publication_leaves_a_sound_bucket() {
    let kill_at_each_step = |last_request| {
        let mut fatal = Vec::new();
        for step in 0.. {
            let world = World::fleeting();
            let (writer, link) = world.writer("w");
            publish_work(&writer, 4);
            let (follower, _) = world.replica("follower");
            work(&writer, 4);
            writer.store().compact().unwrap();

            let (killed, (tell, told)) =
                (Arc::new(AtomicBool::new(false)), std::sync::mpsc::channel());
            let (dead, mut writes) = (Arc::clone(&killed), 0..);
            link.plan(move |request| {
                if dead.load(Relaxed) {
                    return Some(Fault::FailsForGood);
                }
                let dies = request.writes() && writes.next() == Some(step);
                dead.store(dies, Relaxed);
                dies.then(|| tell.send(request.clone())).map(|_| last_request)
            });
            let published = block_on(writer.publish());
            // The fatal request may be the compactor's or the collector's, just as the round ends.
            assert!(killed.swap(true, Relaxed) || published.is_ok(), "step {step}: {published:?}");
            drop(writer);

            let seen = refreshed(&follower);
            assert!(seen == 8 || (seen == 4 && published.is_err()), "step {step}: {seen}");
            assert_eq!(agreed(&world.replica("cold").0.read()), seen);
            let (next, _) = world.writer(["w", "empty"][step % 2]);
            assert_eq!((resumed(&next), refreshed(&follower)), (8, 8));
            world.assert_no_litter(&next);
            let Ok(request) = told.try_recv() else { break };
            fatal.push((request.verb, request.path));
        }
        fatal
    };
    let fatal = thread::scope(|scope| {
        let faults = [Fault::Fails, Fault::SucceedsAndReportsFailure];
        let runs = faults.map(|fault| scope.spawn(move || kill_at_each_step(fault)));
        runs.map(|run| run.join().unwrap()).concat()
    });
    let steps = [(Verb::Put, "fusion-index"), (Verb::Put, "wal"), (Verb::Put, "compacted")];
    for (verb, folder) in
        steps.into_iter().chain([(Verb::Put, "manifest"), (Verb::Delete, "fusion-index")])
    {
        assert!(
            fatal.iter().any(|f| f.0 == verb && f.1.contains(folder)),
            "no {verb:?} in {folder}"
        );
    }
}

#[test]
fn a_second_start_in_one_folder_is_refused_and_fences_nobody() {
    let world = World::new();
    let (writer, link) = world.writer("w");
    let second = block_on(Writer::open(world.config(&link), world.disk("w"), declare));
    assert_eq!(second.unwrap_err().kind(), ErrorKind::Locked);
    assert_eq!(world.try_replica("w").err().unwrap().kind(), ErrorKind::Locked);
    assert_eq!(publish_work(&writer, 1), 1);
}

#[test]
fn the_first_round_of_a_successor_does_not_read_every_checkpoint() {
    let world = World::new();
    let (old, _) = world.writer("old");
    publish_work(&old, 30);
    let options = CheckpointOptions {
        lifetime: Some(world.lifetime),
        name: Some("fusion-index".into()),
        source: None,
    };
    let making = (0..120).map(|_| old.db().create_checkpoint(CheckpointScope::All, &options));
    assert!(in_tokio(futures::future::join_all(making)).iter().all(Result::is_ok));
    drop(old);

    // Opening a checkpoint begins with reading its manifest, and goes on with its tables. The
    // collector reads the manifests too, but only the publisher reads the tables.
    let (new, link) = world.writer("new");
    link.take_record();
    block_on(new.publish()).unwrap();
    let reads = link.take_record().into_iter().filter(|r| r.path.contains("/compacted/")).count();
    assert!(world.checkpoints().len() > 120 && reads < 40, "{reads} reads of tables");
}

fn is_commit(request: &Request) -> bool {
    request.verb == Verb::Put && request.path.contains("/wal/")
}

#[test]
fn a_view_has_no_commit_before_it_is_durable() {
    for is_fenced in [false, true] {
        let world = World::new();
        let link = world.link();
        // A writer that polled the manifest would find out by itself that it has been fenced.
        let settings = Settings {
            manifest_poll_interval: Duration::from_hours(1),
            compactor_options: None,
            ..busy_settings()
        };
        let old = world.try_writer(&link, |config| config.settings(settings)).unwrap();
        publish_work(&old, 3);
        let new = is_fenced.then(|| world.writer("new").0);
        let (has_reached, go_on) = link.hold(is_commit);
        thread::scope(|scope| {
            let commit = scope.spawn(|| try_work(&old, 1, Durability::StoreDefault));
            has_reached.recv().unwrap();
            assert_eq!(agreed(&old.store().read().unwrap()), 3);
            drop(go_on);
            let outcome = commit.join().unwrap().map_err(|error| error.kind());
            assert_eq!(outcome, if is_fenced { Err(ErrorKind::Fenced) } else { Ok(4) });
        });
        let survivor = new.as_ref().unwrap_or(&old);
        assert_eq!(agreed(&survivor.store().read().unwrap()), if is_fenced { 3 } else { 4 });
    }
}

#[test]
fn a_view_has_what_the_application_wrote_beside_a_commit() {
    let world = World::new();
    let (writer, link) = world.writer("w");
    let (has_reached, go_on) = link.hold(is_commit);
    thread::scope(|scope| {
        scope.spawn(|| work(&writer, 1));
        has_reached.recv().unwrap();
        in_tokio(writer.db().put(b"motto", b"own")).unwrap();
        let view = scope.spawn(|| writer.store().read().unwrap());
        thread::sleep(Duration::from_millis(200));
        assert!(!view.is_finished(), "the view has a commit that is not durable");
        drop(go_on);
        let view = view.join().unwrap();
        assert_eq!(
            (agreed(&view), view.native().get(b"motto").unwrap().unwrap()),
            (1, "own".into())
        );
    });
}
