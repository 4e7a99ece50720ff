//! A writer, a replica and a takeover, each with a disk of its own and only the bucket in common.
//!
//! The argument is a folder or `s3://BUCKET/PATH`. Without one, a temporary folder is the bucket.
//! S3 takes `AWS_ACCESS_KEY_ID`, `AWS_SECRET_ACCESS_KEY`, `AWS_REGION` and the like.

use std::error::Error;
use std::sync::Arc;

use fusion_index::IndexReader;
use fusion_index::host::{BigEndian, Index, Postcard, StoreBuilder, Table};
use fusion_index_slatedb::{Config, Replica, SlateDb, Writer};
use object_store::aws::AmazonS3Builder;
use object_store::local::LocalFileSystem;
use serde::{Deserialize, Serialize};

type Outcome<T> = Result<T, Box<dyn Error>>;

#[derive(Serialize, Deserialize)]
struct Flat {
    city: String,
    rent: u32,
}

#[derive(Clone)]
struct Schema {
    flats: Table<SlateDb, u64, Flat>,
    by_city: Index<SlateDb, u64, Flat, String, u32>,
}

impl Schema {
    fn new() -> Outcome<Self> {
        let flats = SlateDb::table("flats/", BigEndian, Postcard)?;
        let by_city = flats.index_with_values("city", |f: &Flat| [(f.city.clone(), f.rent)]);
        Ok(Self { flats, by_city })
    }

    fn declare(&self) -> impl Fn(StoreBuilder<SlateDb>) -> StoreBuilder<SlateDb> + use<> {
        let by_city = self.by_city.clone();
        move |builder| builder.index(&by_city)
    }
}

fn config(place: &str) -> Outcome<Config> {
    let Some(url) = place.strip_prefix("s3://") else {
        std::fs::create_dir_all(place)?;
        return Ok(Config::new(Arc::new(LocalFileSystem::new_with_prefix(place)?), "flats"));
    };
    // Without keys the client would ask a cloud's metadata service, and hang on other machines.
    if std::env::var_os("AWS_ACCESS_KEY_ID").is_none() {
        return Err("set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY".into());
    }
    // Needed only because this package builds the client with `ring`.
    #[allow(deprecated, reason = "the other provider takes minutes to build")]
    rustls::crypto::ring::default_provider().install_default().ok();
    let (bucket, path) = url.split_once('/').unwrap_or((url, "flats"));
    Ok(Config::new(Arc::new(AmazonS3Builder::from_env().with_bucket_name(bucket).build()?), path))
}

/// Returns the lowest rent in Oslo that the replica sees, before and after the takeover.
async fn tour(config: Config) -> Outcome<[u32; 2]> {
    let (schema, disks) = (Schema::new()?, tempfile::tempdir()?);
    let writer = Writer::open(config.clone(), disks.path().join("first"), schema.declare()).await?;
    let flats = schema.flats.clone();
    writer
        .run(move |store| {
            let mut txn = store.begin()?;
            for id in 0..9_000 {
                let city = ["Oslo", "Lima", "Pune"][id as usize % 3].to_owned();
                txn.put(&flats, &id, &Flat { city, rent: 900 + id as u32 })?;
            }
            txn.commit()
        })
        .await?;
    writer.close().await?;

    let replica =
        Replica::open(config.clone(), disks.path().join("replica"), schema.declare()).await?;
    let before = report(&replica, &schema).await?;

    let writer = Writer::open(config, disks.path().join("second"), schema.declare()).await?;
    println!(
        "a writer on an empty disk took over, and rebuilt {} indexes",
        writer.store().rebuilds().len()
    );
    let flats = schema.flats.clone();
    writer
        .run(move |store| {
            let mut txn = store.begin()?;
            txn.put(&flats, &3, &Flat { city: "Oslo".into(), rent: 450 })?;
            txn.commit()
        })
        .await?;
    writer.close().await?;

    println!("the replica is {} commits behind", replica.lag().await?.commits());
    replica.refresh().await?;
    Ok([before, report(&replica, &schema).await?])
}

async fn report(replica: &Replica, schema: &Schema) -> Outcome<u32> {
    let Schema { flats, by_city } = schema.clone();
    let (count, cheapest) = replica
        .run(move |view| {
            let oslo = view.index(&by_city)?.with_key("Oslo")?;
            let cheapest = oslo.min_value(..)?.map(|entry| view.get(&flats, &entry.id));
            Ok((oslo.len(), cheapest.transpose()?.flatten()))
        })
        .await?;
    let rent = cheapest.ok_or("there is no flat in Oslo")?.rent;
    println!("the replica has {count} flats in Oslo, from {rent} a month");
    Ok(rent)
}

#[tokio::main]
async fn main() -> Outcome<()> {
    let scratch = tempfile::tempdir()?;
    let place = std::env::args().nth(1).unwrap_or_else(|| scratch.path().display().to_string());
    tour(config(&place)?).await.map(drop)
}

#[tokio::test]
async fn the_replica_follows_both_writers() {
    let bucket = tempfile::tempdir().unwrap();
    assert_eq!(tour(config(bucket.path().to_str().unwrap()).unwrap()).await.unwrap(), [900, 450]);
}
