//! The `fusion-index` command, which reads indexes by the types that their manifests describe.
//!
//! Its flags, JSON fields and exit codes are a contract, written down in `docs/cli.md`.

mod args;
mod bound;
mod console;
mod find;
mod inspect;
mod json;
mod progress;
mod scan;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

use args::{Args, Command};
use console::{Console, Failure};

/// Runs the command line `args`, whose first is the program's name. This is the body of the
/// `fusion-index` binary, and no part of the library's API.
pub fn run_command(
    args: impl IntoIterator<Item = OsString>,
    out: &mut dyn Write,
    err: &mut dyn Write,
) -> ExitCode {
    let mut console = Console::new(out, err);
    match Args::try_parse_from(args) {
        Ok(Args { command, json }) => {
            if let Err(failure) = run(&command, json, &mut console) {
                console.fail(&failure);
            }
        }
        Err(usage) if usage.use_stderr() => console.refuse(&usage.to_string()),
        Err(help) => console.print(|out| write!(out, "{help}")),
    }
    console.finish()
}

fn run(command: &Command, json: bool, console: &mut Console<'_>) -> Result<(), Failure> {
    match command {
        Command::Stats { dir } => inspect::each(dir, json, console, inspect::stats),
        Command::Verify { dir } => inspect::each(dir, json, console, inspect::verify),
        Command::Scan(query) => scan::run(query, json, console),
    }
}
