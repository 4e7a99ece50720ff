//! The write path under shuttle, which picks the thread that runs at each lock, wait, flag, use of
//! the version pointer and call to the disk. It reports a deadlock too. `.ci/schedules` runs these.

mod hosted;
mod plug_in;
pub(crate) mod primitives;
mod race;
mod script;

use fusion_index::Options;

use race::{Ending, Race};
use script::Call::{self, Compact, Flush, Load, Write};
use script::Script;

/// Writers that replace and remove each other's entries, and those of the segments.
fn rivals(second: &[Call]) -> Script {
    let first = [Write(0..3, 8..10), Write(20..23, 1..2), Write(9..11, 20..21), Flush];
    Script::new(&[0..8, 8..11], [&first, second])
}

fn small_writes() -> Script {
    rivals(&[Write(2..5, 10..11), Write(21..24, 0..1), Write(1..2, 3..8), Flush])
}

/// Each write flushes the one before, and any two segments are due to merge.
fn eager(options: Options) -> Options {
    options.buffer_entries(4).merge_ratio(64)
}

fn race(script: Script) -> Race {
    Race { script, tune: eager, fills_disk: false, ending: Ending::Settle }
}

#[test]
fn the_merge_thread_loses_no_write_and_misses_no_merge() {
    race(small_writes()).explore();
}

#[test]
fn writers_that_do_their_own_merges_lose_no_write() {
    let tune = |options| eager(options).background_merges(false);
    Race { tune, ending: Ending::Close, ..race(small_writes()) }.explore();
}

#[test]
fn closing_beside_a_merge_keeps_every_write() {
    let script = rivals(&[Write(2..5, 10..11), Write(21..24, 0..1), Write(1..2, 3..8)]);
    Race { ending: Ending::Close, ..race(script) }.explore();
}

#[test]
fn compacting_takes_turns_with_the_merge_thread() {
    race(rivals(&[Compact, Write(2..5, 10..11), Compact])).explore();
}

#[test]
fn a_load_replaces_what_is_staged_buffered_or_being_merged() {
    race(rivals(&[Load(1..10), Load(9..23), Flush])).explore();
}

#[test]
fn a_write_that_finds_no_room_waits_for_merges_and_is_whole_or_absent() {
    let script = rivals(&[Write(2..5, 10..11), Load(9..23), Compact]);
    Race { fills_disk: true, ending: Ending::Close, ..race(script) }.explore();
}

/// Over a thousand entries, which are caught up with in rounds, without the lock.
#[test]
fn a_large_load_catches_up_with_the_writes_beside_it() {
    let writes = [Write(0..2, 5..9), Flush, Write(6..7, 1..3), Write(2000..2002, 1090..1100)];
    let script = Script::new(&[0..1100, 1100..1110], [&writes, &[Load(4..1105)]]);
    Race { tune: |options| options.buffer_entries(40), ending: Ending::Close, ..race(script) }
        .explore();
}

#[test]
fn a_merge_catches_up_with_a_large_removal_and_the_writes_after_it() {
    let writes = [Write(0..2, 10..1100), Write(50..51, 3..5), Flush, Write(4..5, 1101..1103)];
    let script = Script::new(&[0..1100, 1100..1110], [&writes, &[Compact]]);
    Race { tune: |options| options, ending: Ending::Close, ..race(script) }.explore();
}
