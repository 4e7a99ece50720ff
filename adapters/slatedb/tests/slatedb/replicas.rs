//! Following a writer.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use fusion_index::IndexReader;
use fusion_index::host::Durability;
use fusion_index_slatedb::{Config, ErrorKind, Replica, Writer};
use futures::executor::block_on;
use object_store::ObjectStoreExt;

use crate::app::{Item, item, items_after};
use crate::link::{Link, Request, Verb};
use crate::world::*;

fn index_objects(link: &Link, verb: Verb) -> BTreeSet<String> {
    let all = link.take_record().into_iter();
    all.filter(|r| r.verb == verb && r.is_for_index_file()).map(|request| request.path).collect()
}

#[test]
fn a_replica_moves_on_while_its_views_stay_as_they_were() {
    let world = World::new();
    assert_eq!(world.try_replica("r").err().unwrap().kind(), ErrorKind::NotPublished);
    let ((writer, _), (replica, link)) = (world.writer("w"), world.replica("r"));
    let mut views = vec![(0, replica.read())];
    for round in 0..12 {
        let last = work(&writer, [1, 3, 40][round % 3]);
        if round % 5 == 4 {
            writer.store().compact().unwrap();
        }
        block_on(writer.publish()).unwrap();
        assert_eq!(refreshed(&replica), last);
        views.push((last, replica.read()));
    }
    drop((writer, replica));
    for (last, view) in views {
        assert_eq!(agreed(&view), last);
    }
    assert!(!link.take_record().iter().any(|request| request.writes()));
}

#[test]
fn each_file_is_uploaded_once_and_downloaded_only_if_it_is_lacking() {
    let world = World::new();
    let (writer, up) = world.writer("w");
    work(&writer, 200);
    writer.store().compact().unwrap();
    block_on(writer.publish()).unwrap();
    let (replica, down) = world.replica("r");
    let first = index_objects(&up, Verb::Put);
    assert_eq!((first.len(), &index_objects(&down, Verb::Get)), (4, &first));

    let before = writer.store().export().unwrap();
    publish_work(&writer, 2);
    refreshed(&replica);
    let second = index_objects(&up, Verb::Put);
    assert_eq!(index_objects(&down, Verb::Get), second);
    let after = writer.store().export().unwrap();
    let new = after
        .files()
        .iter()
        .filter(|new| before.files().iter().all(|old| old.name() != new.name()));
    assert!((1..=new.count()).contains(&second.len()));

    drop(replica);
    let (restarted, down) = world.replica("r");
    assert_eq!((agreed(&restarted.read()), index_objects(&down, Verb::Get)), (202, [].into()));
    restarted.read().index(&APP.by_tag).unwrap().count(..).unwrap();
    assert_eq!(down.take_record().len(), 0);
}

#[test]
fn a_filter_that_leaves_few_records_reads_none_of_them() {
    let world = World::new();
    let (writer, _) = world.writer("w");
    let item = |id| Item { serial: Some(id), ..item(if id == 7 { "gold" } else { "red" }) };
    APP.put(writer.store(), (0..5000).map(|id| (id, item(id)))).unwrap();
    block_on(writer.publish()).unwrap();
    let (replica, link) = world.replica("r");
    link.take_record();

    let view = replica.read();
    let hits = view.select(&(APP.by_colour.is("gold") & APP.by_serial.within(1..))).unwrap();
    assert_eq!(hits.groups(&APP.by_serial).unwrap().next().unwrap().unwrap().key, 7);
    let plan = hits.plan().unwrap();
    assert!(plan.contains("column serial (4999) -> 1\n"), "{plan}");
    assert_eq!(link.take_record().len(), 0);
}

#[test]
fn keys_outside_the_tables_are_read_as_of_the_same_commit() {
    let world = World::new();
    let (writer, _) = world.writer("w");
    let set = |value: &'static [u8]| {
        let mut txn = writer.store().begin().unwrap();
        txn.native().batch().put(b"motto", value);
        txn.commit().unwrap();
    };
    set(b"old");
    block_on(writer.publish()).unwrap();
    let (replica, _) = world.replica("r");
    set(b"new");
    assert_eq!(block_on(replica.run(|view| view.native().get(b"motto"))).unwrap().unwrap(), "old");
    assert_eq!(block_on(replica.run(|view| view.native().get(b""))).unwrap(), None);
    assert_eq!(block_on(writer.db().get(b"motto")).unwrap().unwrap(), "new");
}

#[test]
fn a_long_log_is_replayed_in_few_requests() {
    let world = World::new();
    let (link, dir) = (world.link(), world.disk("w"));
    let large_buffer = |builder| declare(builder).options(fusion_index::Options::default());
    let writer = block_on(Writer::open(world.config(&link), dir, large_buffer)).unwrap();
    try_work(&writer, 1500, Durability::Deferred).unwrap();
    block_on(writer.publish()).unwrap();
    let (replica, link) = world.replica("r");
    let requests = link.take_record().len();
    assert!(requests < 30, "{requests} requests");
    assert_eq!(agreed(&replica.read()), 1500);
}

#[test]
fn the_lag_counts_published_commits() {
    let world = World::new();
    let (writer, _) = world.writer("w");
    let started = Instant::now();
    publish_work(&writer, 1);
    let (replica, _) = world.replica("r");
    work(&writer, 3);
    block_on(writer.publish()).unwrap();
    thread::sleep(Duration::from_millis(20));
    let lag = block_on(replica.lag()).unwrap();
    assert_eq!(lag.commits(), 3);
    // The time of a checkpoint is stored in whole seconds.
    assert!(
        (Duration::from_millis(20)..started.elapsed() + Duration::from_secs(1))
            .contains(&lag.age())
    );
    refreshed(&replica);
    assert_eq!(block_on(replica.lag()).unwrap().commits(), 0);
}

#[test]
fn both_sides_keep_up_by_themselves_and_no_view_is_torn() {
    let world = World::new();
    let config = world.config(&world.link()).interval(Some(Duration::from_millis(5)));
    let writer = block_on(Writer::open(config.clone(), world.disk("w"), declare_racy)).unwrap();
    let replica = block_on(Replica::open(config, world.disk("r"), declare)).unwrap();
    let (stop, seen) = (AtomicBool::new(false), AtomicU64::new(0));
    thread::scope(|scope| {
        let reader = scope.spawn(|| {
            let (mut last, mut moves) = (0, 0);
            while moves < 10 && !stop.load(Relaxed) {
                let now = agreed(&replica.read());
                assert!(now >= last);
                (moves, last) = (moves + u32::from(now > last), now);
                seen.store(now, Relaxed);
            }
            moves
        });
        // The model is worked out anew for each view, so the writer must not run away from the reader.
        let (started, mut last) = (Instant::now(), 0);
        while !reader.is_finished() && started.elapsed() < Duration::from_mins(10) {
            if last < seen.load(Relaxed) + 30 {
                last = work(&writer, 1);
            } else {
                thread::sleep(Duration::from_millis(1));
            }
        }
        stop.store(true, Relaxed);
        assert_eq!(reader.join().unwrap(), 10);
    });
    assert!(writer.last_error().or(replica.last_error()).is_none());
    block_on(replica.close()).and(block_on(writer.close())).unwrap();
}

#[test]
fn an_idle_writer_renews_its_checkpoint_and_writes_nothing_else() {
    let mut world = World::new();
    world.lifetime = Duration::from_millis(100);
    let link = world.link();
    let config = world.config(&link).interval(Some(Duration::from_millis(5)));
    let _writer = block_on(Writer::open(config, world.disk("w"), declare)).unwrap();
    link.take_record();
    let newest = || world.checkpoints().iter().map(|checkpoint| checkpoint.manifest_id).max();
    for _ in 0..2 {
        let before = newest();
        until(|| newest() > before);
    }
    let writes = link.take_record();
    let is_data =
        |r: &Request| r.verb == Verb::Put && (r.is_for_index_file() || r.path.ends_with(".sst"));
    assert!(!writes.iter().any(is_data), "{writes:?}");
}

#[test]
fn an_index_that_is_added_or_dropped_reaches_replicas() {
    let world = World::new();
    let (writer, _) = world.writer("w");
    publish_work(&writer, 20);
    let (replica, _) = world.replica("r");
    writer.store().drop_index("tag").unwrap();
    publish_work(&writer, 1);
    let error = block_on(replica.refresh()).unwrap_err();
    assert!(error.to_string().contains("tag"), "{error}");
    assert_eq!(agreed(&replica.read()), 20);

    writer.store().add_index(&APP.by_tag, |_| ()).unwrap();
    block_on(writer.publish()).unwrap();
    assert_eq!(refreshed(&replica), 21);
}

#[test]
fn files_stay_while_a_checkpoint_names_them_even_under_a_new_writer() {
    let mut world = World::new();
    let (first, _) = world.writer("w");
    // The later checkpoints name files that the oldest does not. The last is the next writer's to end.
    for count in [25, 25, 0] {
        publish_work(&first, count);
    }
    drop(first);
    let named = world.index_objects();
    world.lifetime = FLEETING;
    let (writer, _) = world.writer("w2");
    publish_work(&writer, 50);
    let fleeting = &world.index_objects() - &named;
    work(&writer, 1);
    writer.store().compact().unwrap();
    block_on(writer.publish()).unwrap();
    let left = world.index_objects();
    assert!(!named.is_empty() && left.is_superset(&named));
    assert!(!fleeting.is_empty() && left.is_disjoint(&fleeting));
}

#[test]
fn files_stay_for_the_grace_period() {
    let world = World::fleeting();
    publish_work(&world.writer("w").0, 50);
    let old = world.index_objects();
    let config = world.config(&world.link()).grace(Duration::from_hours(1));
    let redefined = APP.items.index("colour", |item| item.colour.clone()).version(2);
    let writer = block_on(Writer::open(config, world.disk("w"), move |b| b.index(&redefined)));
    block_on(writer.unwrap().close()).unwrap();
    assert!(world.index_objects().is_superset(&old));
    world.assert_no_litter(&world.writer("w2").0);
}

#[test]
fn a_replica_slower_than_its_checkpoint_fails_clearly_and_then_catches_up() {
    let (world, mut settings) = (World::fleeting(), busy_settings());
    // A compaction by this writer would keep the tables that it replaces for 15 minutes.
    settings.compactor_options.as_mut().unwrap().poll_interval = Duration::from_hours(1);
    let writer = world.try_writer(&world.link(), |config| config.settings(settings)).unwrap();
    publish_work(&writer, 50);
    let ((replica, _), (slow, link)) = (world.replica("r"), world.replica("slow"));
    publish_work(&writer, 50);

    // Between reading the list and fetching its first file, the writer replaces them all.
    let (has_reached, go_on) = link.hold(Request::is_for_index_file);
    thread::scope(|scope| {
        let refresh = scope.spawn(|| block_on(slow.refresh()));
        has_reached.recv().unwrap();
        work(&writer, 1);
        writer.store().compact().and_then(|()| writer.store().flush()).unwrap();
        block_on(writer.publish()).unwrap();
        drop(go_on);
        assert_eq!(refresh.join().unwrap().unwrap_err().kind(), ErrorKind::Expired);
    });
    assert_eq!(agreed(&slow.read()), 50);
    assert_eq!(refreshed(&slow), 101);
    world.assert_no_litter(&writer);

    // SlateDB compacts the tables of the old view, and collects them.
    drop(writer);
    let (old_tables, view) = (world.objects_in("db/compacted"), replica.read());
    let started = Instant::now();
    while !world.objects_in("db/compacted").is_disjoint(&old_tables) {
        assert!(started.elapsed() < Duration::from_mins(10));
        let writer = world.try_writer(&world.link(), |c| c.settings(hurried_settings())).unwrap();
        (0..4).for_each(|_| _ = publish_work(&writer, 1));
        thread::sleep(started.elapsed().min(Duration::from_secs(5)));
        block_on(writer.close()).unwrap();
        // Only while no writer is open, since it spares not even the tables that one is reading.
        world.collect_garbage();
    }
    let model = items_after(50);
    assert_eq!(view.index(&APP.by_colour).unwrap().len(), model.len() as u64);
    let mut expired = 0;
    for (id, item) in model {
        match view.get(&APP.items, &id).map_err(fusion_index_slatedb::Error::from) {
            Ok(found) => assert_eq!(found, Some(item)),
            Err(error) if error.kind() == ErrorKind::Expired => expired += 1,
            Err(error) => panic!("{error:?}"),
        }
    }
    assert!(expired > 0);
    let (writer, _) = world.writer("w");
    let last = work(&writer, 1);
    block_on(writer.close()).unwrap();
    assert_eq!(refreshed(&world.replica("r2").0), last);
}

#[test]
fn a_replica_starts_however_long_ago_the_last_publication_was() {
    let world = World::fleeting();
    let (writer, _) = world.writer("w");
    publish_work(&writer, 5);
    publish_work(&writer, 5);
    // Nothing can be published while this is open.
    let stuck = writer.store().begin().unwrap();
    until(|| world.checkpoints().len() == 1);
    assert_eq!(agreed(&world.replica("r").0.read()), 10);

    drop(stuck);
    drop(writer);
    world.collect_garbage();
    assert_eq!(agreed(&world.replica("later").0.read()), 10);
}

#[test]
fn a_replica_follows_a_database_that_is_deleted_and_made_again() {
    let world = World::new();
    let (old, _) = world.writer("old");
    (0..4).for_each(|_| _ = publish_work(&old, 5));
    let (replica, _) = world.replica("r");
    drop(old);
    world.objects_in("db").iter().for_each(|o| block_on(world.bucket.delete(o)).unwrap());
    assert_eq!(block_on(replica.refresh()).unwrap_err().kind(), ErrorKind::NotPublished);

    let (new, _) = world.writer("new");
    publish_work(&new, 3);
    assert_eq!(block_on(replica.lag()).unwrap_err().kind(), ErrorKind::Expired);
    assert_eq!(refreshed(&replica), 3);
    assert_eq!(block_on(replica.lag()).unwrap().commits(), 0);
}

/// With a compactor that never gets round to anything, a publication that waited for it would fail.
#[test]
fn publishing_after_each_commit_does_not_wait_for_the_compactor() {
    let (world, mut settings) = (World::new(), slatedb::Settings::default());
    settings.compactor_options.as_mut().unwrap().poll_interval = Duration::from_hours(1);
    let slow = |config: Config| config.settings(settings.clone()).timeout(Duration::from_mins(5));
    let writer = world.try_writer(&world.link(), slow).unwrap();
    let (replica, _) = world.replica("r");
    for round in 1..=12 {
        publish_work(&writer, 1);
        assert!(block_on(replica.lag()).unwrap().commits() > 0);
        assert_eq!((refreshed(&replica), block_on(replica.lag()).unwrap().commits()), (round, 0));
    }
    assert_eq!(writer.db().manifest().l0().len(), settings.l0_max_ssts);
    work(&writer, 1);
    block_on(writer.close()).unwrap();
    assert_eq!(agreed(&world.replica("cold").0.read()), 13);
    assert_eq!(resumed(&world.writer("next").0), 13);
}

#[test]
fn publishing_fails_and_says_why_if_level_0_stays_full() {
    let (world, mut settings) = (World::new(), busy_settings());
    settings.compactor_options.as_mut().unwrap().poll_interval = Duration::from_hours(1);
    (settings.l0_max_ssts, settings.l0_max_ssts_per_key) = (2, 2);
    let stuck = |config: Config| config.settings(settings).timeout(Duration::from_secs(5));
    let writer = world.try_writer(&world.link(), stuck).unwrap();
    until(|| {
        work(&writer, 1);
        block_on(writer.publish()).is_err_and(|e| e.to_string().contains("level 0 is full"))
    });
    let last = work(&writer, 1);
    assert_eq!(block_on(writer.close()).unwrap_err().kind(), ErrorKind::Unavailable);
    assert_eq!(resumed(&world.writer("next").0), last);
}
