//! The plug-in on each real store. A test that is generic over [`Backend`] runs once for each.
#![cfg(any(feature = "redb", feature = "fjall", feature = "heed"))]

/// Makes a `#[test]` for each store out of each generic function.
macro_rules! on_each_store {
    ($($test:ident),* $(,)?) => {
        on_each_store!(@ "redb", redb, OnRedb, $($test)*);
        on_each_store!(@ "fjall", fjall, OnFjall, $($test)*);
        on_each_store!(@ "heed", lmdb, OnLmdb, $($test)*);
    };
    (@ $feature:literal, $module:ident, $backend:ident, $($test:ident)*) => {
        #[cfg(feature = $feature)]
        mod $module {
            $(
                #[test]
                fn $test() {
                    super::$test::<crate::backends::$backend>();
                }
            )*
        }
    };
}

#[allow(dead_code, reason = "the durability tests use the rest")]
#[path = "../support/simulation"]
mod simulation {
    pub mod disk;
    pub mod file_system;
}

mod any_store;
mod app;
mod backends;
mod backfill;
mod background;
mod broken_hosts;
mod checkpoints;
mod concurrency;
mod crash;
mod damage;
mod definitions;
mod equal_ids;
mod export;
mod faults;
#[cfg(feature = "redb")]
mod fixture;
#[cfg(feature = "fjall")]
mod fjall_traps;
mod floors;
mod folders;
#[cfg(all(feature = "redb", feature = "uuid", feature = "rust_decimal"))]
mod format_2;
#[cfg(all(feature = "redb", feature = "uuid"))]
mod format_3;
#[cfg(feature = "heed")]
mod full_map;
mod group_commit;
mod history;
mod idle;
mod in_memory;
#[path = "../support/lists/mod.rs"]
mod lists;
#[cfg(feature = "heed")]
mod lmdb_flags;
#[cfg(feature = "heed")]
mod lmdb_traps;
mod migration;
mod mishaps;
mod model;
mod native;
mod numbers;
mod own_writes;
mod pages;
#[cfg(feature = "redb")]
mod postcard_traps;
mod posts;
#[path = "../support/program.rs"]
mod program;
mod read_only;
mod rebuilds;
mod recovery;
#[cfg(feature = "redb")]
mod redb_traps;
mod tables;
#[cfg(feature = "redb")]
mod text;
mod unreadable;
mod watching;
#[cfg(all(feature = "redb", feature = "words"))]
mod words;
mod wrappers;
mod writes;
