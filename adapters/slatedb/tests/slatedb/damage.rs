//! Objects and cached files that are altered or missing.

use std::fs;

use fusion_index::host::RebuildReason;
use fusion_index_slatedb::{ErrorKind, Keyspace, Writer};
use futures::executor::block_on;
use object_store::ObjectStoreExt;
use object_store::path::Path;
use slatedb::Settings;

use crate::app::reasons;
use crate::world::*;

#[derive(Clone, Copy, PartialEq)]
enum Harm {
    Flipped,
    Shortened,
    Deleted,
}

const HARMS: [Harm; 3] = [Harm::Flipped, Harm::Shortened, Harm::Deleted];

impl Harm {
    fn done_to(self, mut bytes: Vec<u8>) -> Option<Vec<u8>> {
        let middle = bytes.len() / 2;
        match self {
            Self::Flipped => bytes[middle] ^= 1,
            Self::Shortened => bytes.truncate(middle),
            Self::Deleted => return None,
        }
        Some(bytes)
    }

    fn strike(self, world: &World, object: &Path) {
        block_on(async {
            match self.done_to(world.bucket.get(object).await?.bytes().await?.to_vec()) {
                Some(bytes) => world.bucket.put(object, bytes.into()).await.map(drop),
                None => world.bucket.delete(object).await,
            }
        })
        .unwrap();
    }
}

#[test]
fn a_replica_refuses_a_harmed_object_until_the_writer_mends_it() {
    for harm in HARMS {
        let world = World::fleeting();
        let ((writer, _), (replica, _)) = (world.writer("w"), world.replica("r"));
        publish_work(&writer, 40);
        harm.strike(&world, world.index_objects().first().unwrap());

        let error = block_on(replica.refresh()).unwrap_err();
        assert!(error.to_string().contains("cannot fetch"), "{error}");
        assert_eq!(agreed(&replica.read()), 0);
        if harm == Harm::Flipped {
            block_on(writer.republish()).unwrap();
        } else {
            // One round notices, and the next uploads.
            block_on(writer.publish()).and_then(|()| block_on(writer.publish())).unwrap();
        }
        assert_eq!(refreshed(&replica), 40);
        world.assert_no_litter(&writer);
    }
}

#[test]
fn a_new_writer_rebuilds_only_the_index_with_a_harmed_object() {
    for harm in HARMS {
        let world = World::new();
        publish_work(&world.writer("old").0, 40);
        harm.strike(&world, world.index_objects().last().unwrap());
        assert_eq!(world.try_replica("r").err().unwrap().kind(), ErrorKind::Damaged);
        assert_eq!(reasons(world.writer("new").0.store()), [RebuildReason::Missing]);
        assert_eq!(agreed(&world.replica("r").0.read()), 40);
    }
}

#[test]
fn a_harmed_file_in_the_cache_is_the_only_one_downloaded_again() {
    let world = World::new();
    let (writer, _) = world.writer("w");
    publish_work(&writer, 40);
    drop(world.replica("r"));
    let export = writer.store().export().unwrap();
    let (file, mine) = (&export.files()[0], world.disk("r").join("notes.txt"));
    let path = world.disk("r/fusion-index-slatedb/indexes").join(file.index()).join(file.name());
    fs::write(&mine, "not the adapter's").unwrap();
    for harm in HARMS {
        let harmed = harm.done_to(fs::read(&path).unwrap());
        harmed.map_or_else(|| fs::remove_file(&path), |bytes| fs::write(&path, bytes)).unwrap();
        let (replica, link) = world.replica("r");
        assert_eq!(link.take_record().iter().filter(|r| r.is_for_index_file()).count(), 1);
        assert_eq!(agreed(&replica.read()), 40);
    }
    assert!(mine.exists());
}

#[test]
fn a_missing_table_of_slatedb_is_an_error_and_not_an_empty_answer() {
    let world = World::new();
    let ((writer, _), (replica, _)) = (world.writer("w"), world.replica("r"));
    let before = world.objects_in("db/compacted");
    publish_work(&writer, 40);
    (&world.objects_in("db/compacted") - &before)
        .iter()
        .for_each(|t| Harm::Deleted.strike(&world, t));
    assert_eq!(block_on(replica.refresh()).unwrap_err().kind(), ErrorKind::Damaged);
    assert_eq!(agreed(&replica.read()), 0);
}

#[test]
fn a_damaged_list_costs_a_new_writer_only_a_rebuild() {
    let world = World::new();
    let (writer, _) = world.writer("old");
    publish_work(&writer, 40);
    let mut txn = writer.store().begin().unwrap();
    txn.native().batch().put("fusion-index/published", "overwritten");
    txn.commit().unwrap();
    block_on(writer.publish()).unwrap();
    assert_eq!(world.try_replica("r").err().unwrap().kind(), ErrorKind::Damaged);
    assert_eq!(reasons(world.writer("new").0.store()), [RebuildReason::Missing; 4]);
    assert_eq!(agreed(&world.replica("r").0.read()), 40);
}

#[test]
fn settings_that_cannot_work_and_prefixes_that_could_overlap_are_refused() {
    let world = World::new();
    let settings = Settings { default_ttl_millis: Some(1000), ..busy_settings() };
    let config = world.config(&world.link()).settings(settings);
    let error = block_on(Writer::open(config, world.disk("w"), declare)).unwrap_err();
    assert!(error.to_string().contains("default_ttl_millis"), "{error}");
    let config = world.config(&world.link()).interval(Some(world.lifetime));
    let error = block_on(Writer::open(config, world.disk("w"), declare)).unwrap_err();
    assert!(error.to_string().contains("half of the checkpoint lifetime"), "{error}");
    for prefix in ["", "users", "users/old/", "users\u{e9}", "fusion-index/", "fusion-index-log/"] {
        assert_eq!(Keyspace::new(prefix).unwrap_err().kind(), ErrorKind::InvalidInput, "{prefix}");
    }
}
