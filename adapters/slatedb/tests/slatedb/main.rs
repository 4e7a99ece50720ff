//! The adapter on SlateDB itself. The root package's tests of the plug-in run on a local folder, and
//! the writer and its replicas on a bucket in memory whose requests can be made to go wrong.

macro_rules! on_each_store {
    ($($test:ident),* $(,)?) => {
        mod slate {
            $(
                #[test]
                fn $test() {
                    super::$test::<crate::world::OnSlate>();
                }
            )*
        }
    };
}

include!("../../../shared_tests.rs");

mod damage;
mod errors;
mod existing;
mod failures;
mod fixture;
mod link;
mod processes;
mod reads;
mod replicas;
mod runtimes;
mod takeover;
mod world;
