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

mod app;
mod backends;
mod backfill;
mod concurrency;
mod crash;
mod faults;
#[cfg(feature = "redb")]
mod fixture;
mod history;
mod native;
mod recovery;
mod writes;
