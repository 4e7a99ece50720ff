//! Requests that fail, time out, or succeed and report failure.

use std::error::Error as _;
use std::time::Duration;

use fusion_index::host::Durability;
use fusion_index_slatedb::{ErrorKind, Replica, Writer};
use futures::FutureExt;
use futures::executor::block_on;
use slatedb::Settings;

use crate::link::{Fault, Link, Request};
use crate::world::*;

const FAULTS: [Fault; 3] = [Fault::Fails, Fault::Hangs, Fault::SucceedsAndReportsFailure];
/// Short, for requests that hang. On a busy machine others run out too, so the tests try again.
const TIMEOUT: Duration = Duration::from_secs(1);

fn in_the_end<T>(mut attempt: impl FnMut() -> fusion_index_slatedb::Result<T>) -> T {
    for _ in 0..200 {
        match attempt() {
            Ok(value) => return value,
            Err(error) => assert_eq!(error.kind(), ErrorKind::Unavailable, "{error}"),
        }
    }
    panic!("it never worked");
}

fn break_index_files(link: &Link, fault: Option<Fault>) {
    link.plan(move |request| fault.filter(|_| request.is_for_index_file()));
}

#[test]
fn a_failed_transfer_is_reported_and_stops_neither_commits_nor_queries() {
    for fault in FAULTS {
        let world = World::fleeting();
        let (up, down) = (world.link(), world.link());
        let config = |link| world.config(link).timeout(TIMEOUT);
        let writer = in_the_end(|| block_on(Writer::open(config(&up), world.disk("w"), declare)));
        let replica =
            in_the_end(|| block_on(Replica::open(config(&down), world.disk("r"), declare)));

        break_index_files(&up, Some(fault));
        work(&writer, 40);
        let error = block_on(writer.publish()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unavailable);
        assert!(error.to_string().contains("cannot upload"), "{error}");
        assert_eq!(writer.last_error().unwrap().to_string(), error.to_string());
        work(&writer, 40);
        break_index_files(&up, None);
        in_the_end(|| block_on(writer.publish()));
        assert!(writer.last_error().is_none());

        break_index_files(&down, Some(fault));
        assert_eq!(block_on(replica.refresh()).unwrap_err().kind(), ErrorKind::Unavailable);
        assert_eq!((agreed(&replica.read()), replica.last_error().is_some()), (0, true));
        break_index_files(&down, None);
        in_the_end(|| block_on(replica.refresh()));
        assert_eq!(agreed(&replica.read()), 80);
        world.assert_no_litter(&world.writer("next").0);
    }
}

#[test]
fn an_upload_that_keeps_failing_does_not_fill_the_bucket() {
    let world = World::new();
    let (writer, link) = world.writer("w");
    work(&writer, 40);
    break_index_files(&link, Some(Fault::SucceedsAndReportsFailure));
    let left = [(); 3].map(|()| block_on(writer.publish()).err().map(|_| world.index_objects()));
    assert!(left.iter().all(|objects| objects.as_ref().unwrap().len() == 1), "{left:?}");
}

#[test]
fn a_bucket_that_cannot_be_reached_fails_an_open_with_the_cause() {
    let (world, settings) = (World::new(), Settings::default());
    let link = world.link();
    link.plan(|_| Some(Fault::Fails));
    let config = world.config(&link).settings(settings);
    let writer = block_on(Writer::open(config.clone(), world.disk("w"), declare)).unwrap_err();
    let replica = block_on(Replica::open(config, world.disk("r"), declare)).unwrap_err();
    for error in [writer, replica] {
        assert!(error.to_string().contains("the link is down"), "{error}");
    }
}

#[test]
fn a_writer_that_cannot_download_does_not_rebuild() {
    let world = World::new();
    publish_work(&world.writer("old").0, 30);
    let link = world.link();
    break_index_files(&link, Some(Fault::Fails));
    let opened = block_on(Writer::open(world.config(&link), world.disk("new"), declare));
    assert_eq!(opened.unwrap_err().kind(), ErrorKind::Unavailable);
    assert_eq!(resumed(&world.writer("new").0), 30);
}

#[test]
fn a_commit_that_reports_failure_is_there_whole_or_not_at_all() {
    for (fault, expected) in [(Fault::Fails, 10), (Fault::SucceedsAndReportsFailure, 11)] {
        let world = World::new();
        let (writer, link) = world.writer("w");
        publish_work(&writer, 10);
        link.plan(move |request| request.writes().then_some(fault));
        assert!(try_work(&writer, 1, Durability::StoreDefault).is_err());
        drop(writer);
        assert_eq!(resumed(&world.writer("w").0), expected);
    }
}

#[test]
fn a_bucket_that_does_not_answer_times_a_refresh_out() {
    let world = World::new();
    let (_writer, link) = (world.writer("w"), world.link());
    let config = world.config(&link).timeout(TIMEOUT);
    let replica = in_the_end(|| block_on(Replica::open(config.clone(), world.disk("r"), declare)));
    link.plan(|_| Some(Fault::Hangs));
    assert!(block_on(replica.refresh()).unwrap_err().to_string().contains("timed out"));
    assert_eq!(block_on(replica.lag()).unwrap_err().kind(), ErrorKind::Unavailable);
}

/// SlateDB leaves timeouts to the client, so its own requests only fail.
fn now_and_then(seed: u64) -> impl FnMut(&Request) -> Option<Fault> {
    let mut random = fastrand::Rng::with_seed(seed);
    move |request| {
        let fault = FAULTS.get(random.usize(..40)).copied();
        fault.filter(|&fault| fault != Fault::Hangs || request.is_for_index_file())
    }
}

#[test]
fn random_faults_on_both_sides_never_give_a_wrong_answer() {
    let world = World::fleeting();
    let (up, down) = (world.link(), world.link());
    let settings = Settings { object_store_max_retries: None, ..busy_settings() };
    let config = |link| world.config(link).settings(settings.clone()).timeout(TIMEOUT * 2);
    up.plan(now_and_then(1));
    down.plan(now_and_then(2));
    let writer = in_the_end(|| block_on(Writer::open(config(&up), world.disk("w"), declare)));
    let replica = in_the_end(|| block_on(Replica::open(config(&down), world.disk("r"), declare)));
    for round in 0..8 {
        let last = work(&writer, 6);
        writer.store().flush().unwrap();
        in_the_end(|| block_on(writer.publish()));
        down.plan(now_and_then(round));
        in_the_end(|| block_on(replica.refresh()));
        down.plan(|_| None);
        assert_eq!(agreed(&replica.read()), last);
    }
    let (next, _) = world.writer("next");
    assert_eq!(resumed(&next), 48);
    world.assert_no_litter(&next);
}

#[test]
fn a_refused_commit_keeps_its_kind_and_its_violation() {
    let world = World::new();
    let (writer, _) = world.writer("w");
    let twins = [1, 2].map(|id| (id, crate::app::with_serial(5)));
    let error = block_on(writer.run(|store| APP.put(store, twins))).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::UniqueViolation);
    assert_eq!(error.unique_violation().unwrap().ids(), Some([1_u64, 2]));
}

#[test]
fn a_writer_that_an_outage_has_stopped_says_to_open_a_new_one() {
    let world = World::new();
    let (link, settings) =
        (world.link(), Settings { object_store_max_retries: Some(3), ..busy_settings() });
    let writer = world.try_writer(&link, |config| config.settings(settings)).unwrap();
    publish_work(&writer, 5);
    let view = writer.store().read().unwrap();
    link.plan(|_| Some(Fault::Fails));
    let first = try_work(&writer, 1, Durability::StoreDefault).err();
    link.plan(|_| None);
    until(|| writer.db().status().close_reason.is_some());

    let errors = [
        first,
        try_work(&writer, 1, Durability::Deferred).err(),
        block_on(writer.publish()).err(),
        view.get(&APP.items, &1).err().map(Into::into),
        view.len(&APP.items).err().map(Into::into),
        block_on(writer.close()).err(),
    ];
    for error in errors.map(Option::unwrap) {
        assert_eq!(error.kind(), ErrorKind::Poisoned, "{error}");
        assert!(error.to_string().contains("open a new one"), "{error}");
    }
    assert_eq!(resumed(&world.writer("w").0), 5);
}

#[test]
fn a_writer_that_may_not_write_fails_to_open_and_names_the_cause() {
    // The second may write its manifest, and so gets further.
    for (folder, fault, cause) in
        [("db/", Fault::Denied, "403"), ("/wal/", Fault::Fails, "is down")]
    {
        let world = World::new();
        publish_work(&world.writer("old").0, 5);
        let link = world.link();
        link.plan(move |r| (r.writes() && r.path.contains(folder)).then_some(fault));
        let error = world.try_writer(&link, |c| c.settings(Settings::default())).unwrap_err();
        let message = error.to_string();
        assert_eq!(error.kind(), ErrorKind::Unavailable, "{message}");
        assert!(message.contains("cannot write db/") && message.contains(cause), "{message}");
        assert!(error.source().unwrap().is::<object_store::Error>());
        assert_eq!(resumed(&world.writer("w").0), 5);
    }
}

#[test]
fn dropping_the_future_cancels_an_open_and_frees_its_folder() {
    let world = World::new();
    publish_work(&world.writer("old").0, 40);
    for is_writer in [false, true] {
        let (link, (hung, has_hung)) = (world.link(), std::sync::mpsc::channel());
        link.plan(move |request| {
            let hangs = request.writes() || request.is_for_index_file();
            (hangs && hung.send(()).is_ok()).then_some(Fault::Hangs)
        });
        let config = world.config(&link).timeout(Duration::from_hours(1));
        let dir = world.disk(&is_writer.to_string());
        let mut opening = match is_writer {
            true => Writer::open(config, dir, declare).map(|open| open.is_ok()).boxed(),
            false => Replica::open(config, dir, declare).map(|open| open.is_ok()).boxed(),
        };
        assert_eq!((&mut opening).now_or_never(), None);
        has_hung.recv().unwrap();
        let try_folder = || world.try_replica(&is_writer.to_string()).err().map(|e| e.kind());
        assert_eq!(try_folder(), Some(ErrorKind::Locked));
        drop(opening);
        until(|| try_folder().is_none());
    }
}

#[test]
fn a_transaction_over_the_limit_is_refused_whole_and_the_writer_goes_on() {
    let (world, limit) = (World::new(), 20_000);
    let link = world.link();
    let writer = world.try_writer(&link, |config| config.transaction_limit(limit)).unwrap();
    let error = put_blobs(&writer, 0..20, 1000).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooLarge);
    assert!(error.to_string().contains("`Config::transaction_limit` is 20000"), "{error}");
    assert_eq!(writer.store().read().unwrap().len(&BLOBS).unwrap(), 0);

    // What the limit lets through fits into a request of that size, even if its rows are tiny.
    let most = (1..400).rev().find(|&rows| put_blobs(&writer, 0..rows, 0).is_ok()).unwrap();
    let commits = link.take_record().into_iter().filter(|r| r.writes() && r.path.contains("/wal/"));
    assert!(most < 399 && commits.map(|request| request.bytes).max().unwrap() <= limit);

    // The rows of the change log that this publication removes are over the limit by themselves.
    try_work(&writer, 400, Durability::Deferred).unwrap();
    publish_work(&writer, 1);
    assert_eq!(agreed(&world.replica("r").0.read()), 401);
}
