//! The command among other processes: help, pipes, a full disk and a busy writer.

use std::process::Stdio;
use std::{io, thread};

use fusion_index::{Batch, SecondaryIndex};
use tempfile::TempDir;

use crate::{assert_misuse, command, damage, finish, lines, plain, scan};

#[test]
fn help_is_a_result_and_bad_usage_is_misuse() {
    let dir = TempDir::new().unwrap();
    let dir = dir.path();
    assert!(lines(dir, &["--help"]).contains(&"Exit codes:".to_owned()));
    assert!(lines(dir, &["scan", "--help"]).contains(&"Examples:".to_owned()));
    assert_eq!(lines(dir, &["--version"]), [concat!("fusion-index ", env!("CARGO_PKG_VERSION"))]);
    assert_misuse(dir, &[], "Usage:");
    assert_misuse(dir, &["verify"], "<DIR>");
    assert_misuse(dir, &["scan", ".", "--limit", "many"], "--limit");
}

fn closed_pipe() -> Stdio {
    io::pipe().unwrap().1.into()
}

#[test]
fn a_closed_pipe_is_quiet_but_hides_no_damage() {
    let root = TempDir::new().unwrap();
    let root = root.path();
    drop((plain(&root.join("a"), 20_000), plain(&root.join("b"), 1000)));
    for args in [&["scan", "a"][..], &["scan", "a", "--json"], &["stats", "."], &["--help"]] {
        let found = finish(command(root, args).stdout(closed_pipe()));
        assert_eq!((found.code, found.err.as_str()), (0, ""), "{args:?}");
    }
    damage(&root.join("b"), "fseg");
    let mut verify = command(root, &["verify", "."]);
    assert_eq!(finish(verify.stdout(closed_pipe()).stderr(closed_pipe())).code, 1);
}

#[cfg(target_os = "linux")]
#[test]
fn output_that_cannot_be_written_is_a_failure() {
    let dir = TempDir::new().unwrap();
    drop(plain(dir.path(), 3));
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let found = finish(command(dir.path(), &["scan", "."]).stdout(full));
    assert_eq!((found.code, found.err.lines().count()), (3, 1));
    assert!(found.err.contains("cannot write the output"), "{}", found.err);
}

#[test]
fn reads_see_whole_flushes_while_another_process_writes() {
    const LEN: u32 = 200;
    let dir = TempDir::new().unwrap();
    let dir = dir.path();
    let index = plain(dir, 0);
    // Each round gives every entry a new value, so the files of the round before are removed.
    let write = |round: i16| {
        let mut batch = Batch::new();
        for id in 0..LEN {
            batch.insert(id as i32, id, round);
        }
        index.apply(batch).and_then(|()| index.flush()).unwrap();
    };
    write(0);
    let read = || {
        for _ in 0..40 {
            let entries = scan(dir, &[]);
            let round = entries[0].rsplit('\t').next().unwrap();
            assert_eq!(entries, Vec::from_iter((0..LEN).map(|id| format!("{id}\t{id}\t{round}"))));
            assert_eq!(lines(dir, &["verify", "."]), [format!(".: ok, {LEN} entries")]);
        }
    };
    thread::scope(|scope| {
        let reader = scope.spawn(read);
        (1..=i16::MAX).take_while(|_| !reader.is_finished()).for_each(write);
    });
}
