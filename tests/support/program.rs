//! Starting a program that was built with the tests.

use std::ffi::OsStr;
use std::process::Command;

/// Under an emulator, `FUSION_INDEX_TEST_RUNNER` names it: the system cannot start the program itself.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    let Some(runner) = std::env::var_os("FUSION_INDEX_TEST_RUNNER") else {
        return Command::new(program);
    };
    let mut command = Command::new(runner);
    command.arg(program);
    command
}
