//! The adapter on the bundled RocksDB. The root package's tests of the plug-in run here too, on
//! each kind of handle: the conformance suite, the kill test, concurrent views and recovery.

macro_rules! on_each_store {
    ($($test:ident),* $(,)?) => {
        on_each_store!(@ plain, DBWithThreadMode, $($test)*);
        on_each_store!(@ pessimistic, TransactionDB, $($test)*);
        on_each_store!(@ optimistic, OptimisticTransactionDB, $($test)*);
    };
    (@ $module:ident, $kind:ident, $($test:ident)*) => {
        mod $module {
            $(
                #[test]
                fn $test() {
                    super::$test::<crate::OnRocks<rocksdb::$kind<rocksdb::MultiThreaded>>>();
                }
            )*
        }
    };
}

include!("../../../shared_tests.rs");

mod errors;
mod handles;
mod settings;

use std::path::Path;
use std::sync::Arc;

use fusion_index::host::Host;
use fusion_index_rocksdb::{Database, Family, RocksDb};
use rocksdb::{ColumnFamilyDescriptor, DB, Options};

fn creating() -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options
}

struct OnRocks<D: Database>(Arc<D>);

impl<D: Database> Clone for OnRocks<D> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<D: Database> backends::Backend for OnRocks<D> {
    type Host = RocksDb<D>;

    fn open(dir: &Path) -> Self {
        let names = DB::list_cf(&creating(), dir).unwrap_or_default();
        let families = names.iter().map(|name| ColumnFamilyDescriptor::new(name, creating()));
        Self(Arc::new(fusion_index_rocksdb::open(&creating(), dir, families).unwrap()))
    }

    fn host(&self) -> Self::Host {
        RocksDb::new(Arc::clone(&self.0)).unwrap()
    }

    fn handle(&self, name: &'static str) -> Family {
        self.host().log_table(name).unwrap()
    }
}
