// The root package's tests that hold for any store. Each adapter includes this file, after it has
// defined `on_each_store!`. What they keep behind the root's features is left out.

#[allow(dead_code, reason = "the root's durability tests use the rest")]
#[path = "../tests/support/simulation"]
mod simulation {
    pub mod disk;
    pub mod file_system;
}

#[path = "../tests/host/any_store.rs"]
mod any_store;
#[allow(dead_code, reason = "the root's other tests use the rest")]
#[path = "../tests/host/app.rs"]
mod app;
#[path = "../tests/host/backends.rs"]
mod backends;
#[path = "../tests/host/backfill.rs"]
mod backfill;
#[path = "../tests/host/concurrency.rs"]
mod concurrency;
#[path = "../tests/host/crash.rs"]
mod crash;
#[path = "../tests/host/export.rs"]
mod export;
#[path = "../tests/host/model.rs"]
mod model;
#[path = "../tests/support/program.rs"]
mod program;
#[path = "../tests/host/recovery.rs"]
mod recovery;
#[path = "../tests/host/tables.rs"]
mod tables;
#[allow(dead_code, reason = "the root's other tests use the rest")]
#[path = "../tests/host/wrappers.rs"]
mod wrappers;
#[path = "../tests/host/writes.rs"]
mod writes;
