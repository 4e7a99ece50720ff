//! The `fusion-index` binary, run on indexes that the library wrote.

mod bounds;
mod folders;
#[cfg(feature = "redb")]
mod host;
mod process;
#[path = "../support/program.rs"]
mod program;
mod queries;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use fusion_index::{FusionIndex, Options, SecondaryIndex};
use json_event_parser::SliceJsonParser;

/// The index of most tests.
type Plain = FusionIndex<i32, u32, i16>;

struct Run {
    code: i32,
    out: String,
    err: String,
}

/// The command, to be run in `dir`.
fn command(dir: &Path, args: &[&str]) -> Command {
    let mut command = program::command(env!("CARGO_BIN_EXE_fusion-index"));
    command.current_dir(dir).args(args);
    command
}

fn finish(command: &mut Command) -> Run {
    let output = command.output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Run { code: output.status.code().expect("ended by a signal"), out, err }
}

/// Runs the command, and checks that it prints JSON if asked to.
fn run(dir: &Path, args: &[&str]) -> Run {
    let run = finish(&mut command(dir, args));
    for line in run.out.lines().filter(|_| args.contains(&"--json")) {
        assert!(SliceJsonParser::new(line.as_bytes()).all(|event| event.is_ok()), "{line}");
    }
    run
}

/// The lines of a run that must succeed without a remark.
#[track_caller]
fn lines(dir: &Path, args: &[&str]) -> Vec<String> {
    let Run { code, out, err } = run(dir, args);
    assert_eq!((code, err.as_str()), (0, ""), "{args:?}");
    out.lines().map(str::to_owned).collect()
}

/// The lines of a scan of the index in `dir`.
#[track_caller]
fn scan(dir: &Path, options: &[&str]) -> Vec<String> {
    lines(dir, &[&["scan", "."], options].concat())
}

#[track_caller]
fn assert_misuse(dir: &Path, args: &[&str], message: &str) {
    let Run { code, out, err } = run(dir, args);
    assert_eq!((code, out.as_str()), (2, ""), "{args:?}: {err}");
    assert!(err.contains(message), "{args:?}: {err}");
}

/// Makes an index of one segment with the keys and ids `0..len`.
fn plain(dir: &Path, len: u32) -> Plain {
    let index = Plain::open(dir, Options::default().background_merges(false)).unwrap();
    index.bulk_load((0..len).map(|id| (id as i32, id, (id % 100) as i16))).unwrap();
    index.flush().unwrap();
    index
}

/// The files in `dir` with this extension.
fn files(dir: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

/// Flips a bit in the middle of the file with this extension, and returns the file's name.
fn damage(dir: &Path, extension: &str) -> String {
    let path = files(dir, extension).remove(0);
    let mut bytes = fs::read(&path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(&path, bytes).unwrap();
    path.file_name().unwrap().to_str().unwrap().to_owned()
}
