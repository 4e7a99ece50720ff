//! The promises of `docs/durability.md`. Run with `--nocapture` to see the counts that it quotes.

mod configurations;
mod damage;
mod deletions;
mod faults;
mod forgery;
mod full_disk;
#[cfg(feature = "redb")]
mod hosted;
mod limits;
mod loads;
mod merges;
#[cfg(unix)]
mod moves;
mod power_cuts;
#[path = "../support/program.rs"]
mod program;
mod refusals;
mod resources;
#[path = "../support/simulation/mod.rs"]
mod simulation;
#[path = "../support/mod.rs"]
mod support;
mod threads;
mod upgrade;

use std::process::Command;

use fusion_index::{Batch, Entry, IndexReader, Options, Snapshot};

use simulation::file_system::SimulatedFs;
use simulation::trial::Step::{self, *};
use simulation::trial::Trial;

/// Flushes of each kind, deletions, a segment that dies whole, merges, a bulk load through scratch
/// files, compaction and reopening.
const WORKLOAD: [Step; 22] = [
    Write(12),
    Write(2),
    Flush,
    Write(1),
    Write(5),
    Write(3),
    Flush,
    Load(140),
    Remove(3),
    Flush,
    Write(6),
    Close,
    Write(9),
    Write(2),
    Load(30),
    Remove(80),
    Write(2),
    Compact,
    Remove(1000),
    Write(3),
    Write(1),
    Close,
];

/// The trial that [`WORKLOAD`] is meant for.
fn workload_trial(fs: &SimulatedFs, background: bool) -> Trial {
    Trial::simulated(1, fs.options().buffer_entries(4).background_merges(background))
}

/// Entries with these keys, the id 0 and the key as their value.
fn numbered(keys: impl IntoIterator<Item = u64>) -> impl Iterator<Item = (u64, u32, i64)> {
    keys.into_iter().map(|key| (key, 0, key as i64))
}

/// Entries whose keys are spread over all words, so that they take their full size.
fn scattered(numbers: std::ops::Range<u64>) -> impl Iterator<Item = (u64, u32, i64)> {
    numbers.map(|number| (number.wrapping_mul(0x9e37_79b9_7f4a_7c15), 0, number as i64))
}

fn batch_of(entries: impl Iterator<Item = (u64, u32, i64)>) -> Batch<u64, u32, i64> {
    let mut batch = Batch::new();
    entries.for_each(|(key, id, value)| batch.insert(key, id, value));
    batch
}

fn entries(snapshot: &Snapshot<u64, u32, i64>) -> Vec<Entry<u64, u32, i64>> {
    support::compare::all(snapshot.range(..).unwrap()).unwrap()
}

fn keys(snapshot: &Snapshot<u64, u32, i64>) -> Vec<u64> {
    entries(snapshot).iter().map(|entry| entry.key).collect()
}

/// What a reader finds in the simulated directory.
fn stored(options: Options) -> Snapshot<u64, u32, i64> {
    Snapshot::open(simulation::DIR, options).unwrap()
}

/// For a test that measures or changes the whole process. Returns `true` if it has this process to
/// itself, and otherwise runs it in a new one, after the shell command `setup`.
fn is_alone(setup: &str) -> bool {
    const ALONE: &str = "FUSION_INDEX_TEST_ALONE";
    if std::env::var_os(ALONE).is_some() {
        return true;
    }
    let mut test = program::command(std::env::current_exe().unwrap());
    test.args(["--exact", std::thread::current().name().unwrap(), "--nocapture"]);
    if !setup.is_empty() {
        let mut shell = Command::new("sh");
        shell.args(["-ec", &format!("{setup}\nexec \"$0\" \"$@\"")]);
        shell.arg(test.get_program()).args(test.get_args());
        test = shell;
    }
    let output = test.env(ALONE, "1").output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && text.contains(" 1 passed"), "{text}");
    text.lines().filter_map(|line| line.split_once("measured: ")).for_each(|(_, figures)| {
        println!("measured: {figures}");
    });
    false
}
