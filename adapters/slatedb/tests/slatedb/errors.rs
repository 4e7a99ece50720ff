//! What errors downcast to, which programs rely on.

use std::error::Error as StdError;

use fusion_index::host::Durability;
use fusion_index_slatedb::{Error, ErrorKind, Keyspace, Replica};
use futures::executor::block_on;
use object_store::ObjectStoreExt;
use slatedb::CloseReason;

use crate::link::Fault;
use crate::world::*;

#[track_caller]
fn source_of<T: StdError + 'static>(error: &dyn StdError) -> &T {
    let source = error.source().and_then(|source| source.downcast_ref());
    source.unwrap_or_else(|| panic!("another source in: {error}"))
}

/// An error of the store has this crate's as its source, and that has SlateDB's.
#[track_caller]
fn kinds(error: &fusion_index::Error) -> (ErrorKind, slatedb::ErrorKind) {
    let ours: &Error = source_of(error);
    (ours.kind(), source_of::<slatedb::Error>(ours).kind())
}

#[test]
fn a_fenced_commit_leads_to_the_error_of_slatedb() {
    let world = World::new();
    let ((old, _), _new) = (world.writer("old"), world.writer("new"));
    let error = try_work(&old, 1, Durability::StoreDefault).unwrap_err();
    let fenced = (ErrorKind::Fenced, slatedb::ErrorKind::Closed(CloseReason::Fenced));
    assert_eq!(kinds(source_of(&error)), fenced);
}

#[test]
fn a_commit_in_an_outage_leads_to_the_error_of_slatedb() {
    let world = World::new();
    let (writer, link) = world.writer("w");
    link.plan(|request| {
        (request.writes() && request.path.contains("/wal/")).then_some(Fault::Fails)
    });
    let error = try_work(&writer, 1, Durability::StoreDefault).unwrap_err();
    assert_eq!(kinds(source_of(&error)).1, slatedb::ErrorKind::Unavailable);
}

#[test]
fn every_failed_read_of_a_replica_leads_to_the_error_of_slatedb() {
    let world = World::new();
    let (writer, _) = world.writer("w");
    put_blobs(&writer, 0..100, 1000).and_then(|()| block_on(writer.close())).unwrap();
    let (replica, link) = world.replica("r");
    let view = replica.read();
    let assert_reads_fail = |expected| {
        let errors = [
            view.get(&BLOBS, &50).err(),
            view.get_many(&BLOBS, 40..60).find_map(Result::err),
            view.len(&BLOBS).err(),
            view.range(&BLOBS, 50..).unwrap().find_map(Result::err),
            view.native().get(&[b"blobs/", &50u64.to_be_bytes()[..]].concat()).err(),
        ];
        assert_eq!(errors.map(|error| kinds(&error.unwrap())), [expected; 5]);
    };
    link.plan(|_| Some(Fault::Fails));
    assert_reads_fail((ErrorKind::Unavailable, slatedb::ErrorKind::Unavailable));
    link.plan(|_| None);
    world.objects_in("db/compacted").iter().for_each(|t| block_on(world.bucket.delete(t)).unwrap());
    assert_reads_fail((ErrorKind::Damaged, slatedb::ErrorKind::Data));
}

#[test]
fn a_failed_request_of_the_adapter_has_the_error_of_the_bucket_as_its_source() {
    let world = World::new();
    let ((writer, up), down) = (world.writer("w"), world.link());
    work(&writer, 40);
    up.plan(|request| request.is_for_index_file().then_some(Fault::Denied));
    down.plan(|_| Some(Fault::Denied));
    let opened = block_on(Replica::open(world.config(&down), world.disk("r"), declare));
    for error in [block_on(writer.publish()).unwrap_err(), opened.unwrap_err()] {
        let source: &object_store::Error = source_of(&error);
        assert!(matches!(source, object_store::Error::PermissionDenied { .. }), "{error}");
    }
}

#[test]
fn a_folder_that_cannot_be_made_has_the_error_of_the_system_as_its_source() {
    let world = World::new();
    std::fs::write(world.disk("r"), "a file").unwrap();
    let error = world.try_replica("r").err().unwrap();
    assert_eq!(source_of::<std::io::Error>(&error).kind(), std::io::ErrorKind::NotADirectory);
}

#[test]
fn long_keys_are_cut_short_in_messages() {
    let long = "\u{e9}".repeat(1 << 19);
    let quoted = slatedb::Error::invalid(format!("key={long}"));
    for error in [Keyspace::new(&long).unwrap_err(), quoted.into()] {
        let message = format!("{error} {error:?}");
        assert!(message.contains("\u{e9}\u{e9}") && message.len() < 5000, "{}", message.len());
    }
}
