//! The `fusion-index` command.

use std::process::ExitCode;
use std::{env, io};

fn main() -> ExitCode {
    fusion_index::run_command(env::args_os(), &mut io::stdout().lock(), &mut io::stderr())
}
