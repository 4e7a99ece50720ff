//! Indexes a column family that already has records, and writes another in the same commit.

use std::error::Error;
use std::sync::Arc;

use fusion_index::IndexReader;
use fusion_index::host::{BigEndian, Codec, Postcard, Store};
use fusion_index_rocksdb::RocksDb;
use rocksdb::{ColumnFamilyDescriptor, DB, Options};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Order {
    customer: String,
    cents: u32,
}

fn main() -> Result<(), Box<dyn Error + Send + Sync>> {
    let (count, cheapest) = orders_of_a_customer()?;
    println!("customer 7 has {count} orders, of which the cheapest cost {cheapest} cents");
    Ok(())
}

fn orders_of_a_customer() -> Result<(u64, u32), Box<dyn Error + Send + Sync>> {
    let dir = tempfile::tempdir()?;
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    let families = ["orders", "audit"].map(|f| ColumnFamilyDescriptor::new(f, Options::default()));
    let db = Arc::new(fusion_index_rocksdb::open::<DB>(&options, dir.path().join("db"), families)?);

    // What the application stored before it had an index.
    let stored = db.cf_handle("orders").ok_or("no family of orders")?;
    for id in 0..10_000u64 {
        let order = Order { customer: format!("customer {}", id % 100), cents: 500 + id as u32 };
        let mut bytes = Vec::new();
        Postcard.encode(&order, &mut bytes)?;
        db.put_cf(&stored, id.to_be_bytes(), bytes)?;
    }

    // The first open builds the index from those records.
    let host = RocksDb::new(db.clone())?;
    let orders = host.table::<u64, Order>("orders", BigEndian, Postcard)?;
    let by_customer = orders.index_with_values("customer", |o| [(o.customer.clone(), o.cents)]);
    let store = Store::builder(host, dir.path().join("index")).index(&by_customer).open()?;

    let audit = db.cf_handle("audit").ok_or("no family for the audit")?;
    let mut txn = store.begin()?;
    txn.put(&orders, &10_000, &Order { customer: "customer 7".into(), cents: 99 })?;
    txn.native().batch().put_cf(&audit, "10000", "taken by telephone");
    txn.commit()?;

    let theirs = store.read()?.index(&by_customer)?.with_key("customer 7")?;
    Ok((theirs.count(..)?, theirs.min_value(..)?.ok_or("no orders")?.value))
}

#[test]
fn old_and_new_orders_are_both_indexed() {
    assert_eq!(orders_of_a_customer().unwrap(), (101, 99));
}
