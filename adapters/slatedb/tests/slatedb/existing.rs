//! Databases that an application has made with SlateDB alone, with features of its own.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use fusion_index::IndexReader;
use fusion_index::host::{Codec, Postcard};
use fusion_index_slatedb::{Config, ErrorKind, Replica, Writer};
use futures::executor::block_on;
use object_store::memory::InMemory;
use slatedb::config::{PutOptions, Ttl};
use slatedb::{
    BlockTransformer, Db, DbBuilder, MergeOperator, MergeOperatorError, PrefixExtractor,
    PrefixTarget, WriteBatch,
};

use crate::app::item;
use crate::link::Request;
use crate::world::*;

struct Append;

impl MergeOperator for Append {
    fn merge(
        &self,
        _: &Bytes,
        old: Option<Bytes>,
        new: Bytes,
    ) -> Result<Bytes, MergeOperatorError> {
        Ok([old.unwrap_or_default(), new].concat().into())
    }
}

struct Invert;

#[async_trait]
impl BlockTransformer for Invert {
    async fn encode(&self, block: Bytes) -> Result<Bytes, slatedb::Error> {
        Ok(block.iter().map(|byte| !byte).collect())
    }

    async fn decode(&self, block: Bytes) -> Result<Bytes, slatedb::Error> {
        self.encode(block).await
    }
}

struct FirstByte;

impl PrefixExtractor for FirstByte {
    fn name(&self) -> &str {
        "first byte"
    }

    fn prefix_len(&self, _: &PrefixTarget) -> Option<usize> {
        Some(1)
    }
}

type Builder = DbBuilder<&'static str>;

/// Makes a database with ten grey items, whose ids the workload does not use, and with what `add` writes.
fn create(
    world: &World,
    build: impl FnOnce(Builder) -> Builder,
    ttl: Ttl,
    add: fn(&mut WriteBatch),
) {
    let (mut batch, mut record) = (WriteBatch::new(), Vec::new());
    Postcard.encode(&item("grey"), &mut record).unwrap();
    for id in 1000..1010u64 {
        let key = [b"items/", &id.to_be_bytes()[..]].concat();
        batch.put_with_options(key, &record, &PutOptions { ttl: ttl.clone() });
    }
    add(&mut batch);
    in_tokio(async {
        let db = build(Db::builder("db", world.bucket.clone())).build().await?;
        db.write(batch).await?;
        // The table that `close` makes then stands for the whole write-ahead log, so none is replayed.
        db.flush().await?;
        db.close().await
    })
    .unwrap();
}

#[test]
fn a_merge_operator_a_wal_store_and_a_block_transformer_can_be_passed() {
    let (world, wal) = (World::new(), Arc::new(InMemory::new()));
    let build = |builder: Builder| {
        let builder = builder.with_merge_operator(Arc::new(Append));
        builder.with_wal_object_store(wal.clone()).with_block_transformer(Arc::new(Invert))
    };
    create(&world, build, Ttl::NoExpiry, |batch| batch.merge("tally", "-"));
    let own = |config: Config| {
        let config = config.merge_operator(Arc::new(Append)).wal_store(wal.clone());
        config.block_transformer(Arc::new(Invert))
    };
    let writer = world.try_writer(&world.link(), own).unwrap();
    let mut merges = 1;
    until(|| {
        let mut txn = writer.store().begin().unwrap();
        txn.native().batch().merge("tally", "-");
        txn.commit().unwrap();
        merges += 1;
        block_on(writer.publish()).unwrap();
        !writer.db().manifest().compacted().is_empty()
    });
    block_on(writer.close()).unwrap();
    assert_eq!(world.objects_in("db/wal"), [].into());

    let config = own(world.config(&world.link()));
    let view = block_on(Replica::open(config, world.disk("r"), declare)).unwrap().read();
    assert_eq!(APP.agreed_in(&view).len(), 10);
    assert_eq!(view.native().get(b"tally").unwrap().unwrap(), "-".repeat(merges));
}

#[test]
fn a_merge_operator_that_is_not_passed_is_named_and_nothing_hangs() {
    let world = World::new();
    let build = |builder: Builder| builder.with_merge_operator(Arc::new(Append));
    create(&world, build, Ttl::NoExpiry, |batch| batch.merge("tally", "-"));
    let (writer, mut blobs) = (world.writer("w").0, 0);
    until(|| {
        put_blobs(&writer, [blobs], 1).unwrap();
        blobs += 1;
        block_on(writer.publish()).is_err()
    });
    let error = block_on(writer.close()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput, "{error}");
    assert!(error.to_string().contains("Config::merge_operator"), "{error}");

    let writer = world.try_writer(&world.link(), |c| c.merge_operator(Arc::new(Append))).unwrap();
    let view = writer.store().read().unwrap();
    assert_eq!(view.len(&BLOBS).unwrap(), blobs);
    assert_eq!(view.native().get(b"tally").unwrap().unwrap(), "-");
}

#[test]
fn a_block_transformer_that_is_not_passed_is_named_before_anything_is_written() {
    let world = World::new();
    create(&world, |b| b.with_block_transformer(Arc::new(Invert)), Ttl::NoExpiry, |_| ());
    let link = world.link();
    // With no index to build, nothing else would read the tables before the first commit.
    let error = block_on(Writer::open(world.config(&link), world.disk("w"), |b| b)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Damaged);
    assert!(error.to_string().contains("Config::block_transformer"), "{error}");
    let has_blocks = |r: &Request| r.writes() && r.path.ends_with(".sst") && r.bytes > 0;
    assert!(!link.take_record().iter().any(has_blocks));

    let writer =
        world.try_writer(&world.link(), |c| c.block_transformer(Arc::new(Invert))).unwrap();
    assert_eq!(APP.agreed_in(&writer.store().read().unwrap()).len(), 10);
}

#[test]
fn a_segment_extractor_is_refused_by_name() {
    let world = World::new();
    create(
        &world,
        |builder| builder.with_segment_extractor(Arc::new(FirstByte)),
        Ttl::NoExpiry,
        |_| (),
    );
    let error = world.try_writer(&world.link(), |config| config).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
    assert!(error.to_string().contains("segment extractor"), "{error}");
}

#[test]
fn rows_with_a_time_to_live_are_not_indexed_but_can_be_read() {
    let world = World::new();
    create(&world, |builder| builder, Ttl::ExpireAfterMillis(3_600_000), |_| ());
    let error = world.try_writer(&world.link(), |config| config).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
    assert!(error.to_string().contains("\"items/") && error.to_string().contains("time to live"));

    // As the message says, writing them again is the way out.
    let config = world.config(&world.link());
    let writer = block_on(Writer::open(config, world.disk("w"), |b| b)).unwrap();
    let error = writer.store().add_index(&APP.by_colour, |_| ()).unwrap_err();
    assert!(error.to_string().contains("time to live"), "{error}");
    let rows = APP.scan(&writer.store().read().unwrap());
    APP.put(writer.store(), rows).unwrap();
    block_on(writer.close()).unwrap();
    let view = world.writer("w").0.store().read().unwrap();
    assert_eq!(view.index(&APP.by_colour).unwrap().len(), 10);
}
