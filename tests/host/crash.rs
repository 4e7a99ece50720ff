//! Killing a process in the middle of its work.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;
use std::{env, thread};

use fusion_index::host::{BigEndian, Durability, RebuildReason, Store, Table};
use fusion_index::{IndexReader, Options};

use crate::app::*;
use crate::backends::Backend;

on_each_store!(
    a_killed_process_loses_no_durable_commit_and_no_index_disagrees,
    nor_does_one_that_is_killed_under_sixteen_writers,
);

/// Set in the child, which is this same test run again.
const CHILD_DIR: &str = "FUSION_INDEX_CRASH_DIR";
const KILLS: usize = 12;

/// Each transaction whose number is a multiple of this starts by emptying the table.
const CLEAR_EVERY: u64 = 37;

/// The records after the transactions up to `last`.
fn after(last: u64) -> Items {
    items_of((last - last % CLEAR_EVERY).max(1)..=last)
}

/// Row 0 holds the number of the last transaction.
fn counter<B: Backend>(app: &App<B>) -> Table<B::Host, u8, u64> {
    app.db.table("counter", BigEndian)
}

fn a_killed_process_loses_no_durable_commit_and_no_index_disagrees<B: Backend>() {
    if let Some(dir) = child_dir() {
        work_until_killed::<B>(&dir);
    }
    let (dir, app) = fresh::<B>();
    drop((counter(&app), app.open()));
    drop(app);
    let mut random = fastrand::Rng::with_seed(3);
    for kill in 0..KILLS {
        let acknowledged = run_and_kill(dir.path(), 12, &mut random);
        // Now and then, leave the recovery to the next child, which may be killed during it.
        if kill % 3 == 0 {
            continue;
        }
        let app = App::<B>::new(dir.path());
        // The tag index may have been dropped, and only a writer can build it.
        let reader = app.bare().index(&app.by_colour).open_read_only().unwrap();
        let seen = reader.read().unwrap().index(&app.by_colour).unwrap().len();
        let (counter, store) = (counter(&app), app.open());
        let last = store.read().unwrap().get(&counter, &0).unwrap().unwrap_or(0);
        assert!(last >= acknowledged, "commit {acknowledged} was durable, but the last is {last}");
        assert_eq!(app.agreed(&store), after(last));
        assert_eq!(seen, after(last).len() as u64);
        // Only the index that the child drops and adds may need more than a replay.
        for rebuild in store.rebuilds() {
            assert_eq!(rebuild.index(), "tag", "{rebuild}");
            assert_ne!(rebuild.reason(), RebuildReason::Ahead);
        }
    }
}

fn nor_does_one_that_is_killed_under_sixteen_writers<B: Backend>() {
    if let Some(dir) = child_dir() {
        let app = App::<B>::new(&dir);
        let builder = app.declare(Store::builder(app.db.grouping_host(), &app.index_dir));
        let counter = counter(&app);
        let store = builder.options(Options::default().buffer_entries(40)).open().unwrap();
        let write = || loop {
            let mut txn = store.begin().unwrap();
            let n = txn.get(&counter, &0).unwrap().unwrap_or(0) + 1;
            for (id, item) in workload(n) {
                match item {
                    Some(item) => txn.put(&app.items, &id, &item).unwrap(),
                    None => txn.delete(&app.items, &id).unwrap(),
                };
            }
            txn.put(&counter, &0, &n).unwrap();
            txn.commit_with(Durability::Synced).unwrap();
            println!("durable {n}");
            assert!(store.read().unwrap().get(&counter, &0).unwrap() >= Some(n));
        };
        // A thread that fails must end the process, or the others would hide that.
        std::panic::set_hook(Box::new(|panic| {
            eprintln!("{panic}");
            std::process::abort()
        }));
        return thread::scope(|scope| (0..16).for_each(|_| drop(scope.spawn(write))));
    }
    let (dir, app) = fresh::<B>();
    drop((counter(&app), app.open()));
    drop(app);
    let mut random = fastrand::Rng::with_seed(4);
    for _ in 0..5 {
        let acknowledged = run_and_kill(dir.path(), 150, &mut random);
        let app = App::<B>::new(dir.path());
        let (counter, store) = (counter(&app), app.open());
        let last = store.read().unwrap().get(&counter, &0).unwrap().unwrap_or(0);
        assert!(last >= acknowledged, "commit {acknowledged} was durable, but the last is {last}");
        assert_eq!((app.agreed(&store), reasons(&store)), (items_after(last), vec![]));
    }
}

/// The folder to work in, if this process is a child.
pub fn child_dir() -> Option<PathBuf> {
    env::var_os(CHILD_DIR).map(PathBuf::from)
}

/// Runs the current test again as a child, and kills it soon after one of its first `reports` that
/// something is durable. Returns the greatest number among the last.
pub fn run_and_kill(dir: &Path, reports: usize, random: &mut fastrand::Rng) -> u64 {
    let mut child = crate::program::command(env::current_exe().unwrap())
        .args([thread::current().name().unwrap(), "--exact", "--nocapture"])
        .env(CHILD_DIR, dir)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut durable = lines.filter_map(|line| line.split_once("durable ")?.1.parse::<u64>().ok());
    // The child says "durable 0" just before it opens the indexes.
    let before = durable.nth(random.usize(..reports)).expect("the child ended by itself");
    thread::sleep(Duration::from_micros(random.u64(..20_000)));
    assert_eq!(child.try_wait().unwrap(), None, "the child ended by itself");
    child.kill().unwrap();
    child.wait().unwrap();
    durable.fold(before, u64::max)
}

fn work_until_killed<B: Backend>(dir: &Path) -> ! {
    let app = App::<B>::new(dir);
    let counter = counter(&app);
    println!("durable 0");
    let store = app.open_small(40);
    let mut n = store.read().unwrap().get(&counter, &0).unwrap().unwrap_or(0);
    loop {
        n += 1;
        let mut txn = store.begin().unwrap();
        if n.is_multiple_of(2 * CLEAR_EVERY) {
            txn.delete_where(&app.by_colour.all()).unwrap();
        } else if n.is_multiple_of(CLEAR_EVERY) {
            txn.clear(&app.items).unwrap();
        }
        for (id, item) in workload(n) {
            match item {
                Some(item) if txn.insert(&app.items, &id, &item).unwrap() => {}
                Some(item) => assert!(txn.update(&app.items, &id, |old| *old = item).unwrap()),
                None => drop(txn.delete(&app.items, &id).unwrap()),
            }
        }
        assert_eq!(txn.index(&app.by_colour).unwrap().len(), after(n).len() as u64);
        txn.put(&counter, &0, &n).unwrap();
        if n.is_multiple_of(5) {
            txn.commit_with(Durability::Synced).unwrap();
            println!("durable {n}");
        } else {
            txn.commit_with(Durability::Deferred).unwrap();
        }
        match n % 60 {
            13 => app.stage(&store, workload(n + 1000)).unwrap().abort(),
            29 => store.compact().unwrap(),
            47 => {
                store.drop_index("tag").and_then(|()| store.add_index(&app.by_tag, |_| ())).unwrap()
            }
            _ => {}
        }
    }
}
