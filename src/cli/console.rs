//! The two output streams, and the exit code that failures add up to.

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use crate::error::{Error, ErrorKind};
use crate::literal::display::Escaped;

/// An exit code. Where there are several failures, the lowest is the one returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Code {
    Damage = 1,
    Misuse = 2,
    Other = 3,
}

/// Why a command, or its work on one index, stopped.
#[derive(Debug)]
pub(super) enum Failure {
    /// The arguments are at fault.
    Misuse(String),
    Index(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Index(error)
    }
}

pub(super) struct Console<'a> {
    /// `None` once a write has failed.
    out: Option<BufWriter<&'a mut dyn Write>>,
    err: &'a mut dyn Write,
    code: Option<Code>,
}

impl<'a> Console<'a> {
    pub(super) fn new(out: &'a mut dyn Write, err: &'a mut dyn Write) -> Self {
        Self { out: Some(BufWriter::with_capacity(1 << 16, out)), err, code: None }
    }

    /// Whether results still have somewhere to go.
    pub(super) fn is_open(&self) -> bool {
        self.out.is_some()
    }

    /// Has `write` write results. A reader that has gone away is no failure.
    pub(super) fn print(&mut self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) {
        let Some(Err(error)) = self.out.as_mut().map(|out| write(out)) else { return };
        // Taken apart, since dropping it would try the write again.
        drop(self.out.take().map(BufWriter::into_parts));
        if error.kind() != io::ErrorKind::BrokenPipe {
            self.fail(&Error::io("write the output", error).into());
        }
    }

    pub(super) fn flush(&mut self) {
        self.print(|out| out.flush());
    }

    /// Writes one line to the error stream, after the results so far.
    pub(super) fn note(&mut self, message: &str) {
        self.write_err(&format!("{}\n", Escaped(message)));
    }

    pub(super) fn fail(&mut self, failure: &Failure) {
        let (code, message) = match failure {
            Failure::Misuse(message) => (Code::Misuse, message.clone()),
            Failure::Index(error) if error.kind() == ErrorKind::Damaged => {
                (Code::Damage, error.to_string())
            }
            Failure::Index(error) => (Code::Other, error.to_string()),
        };
        self.note(&format!("error: {message}"));
        self.record(code);
    }

    /// Fails with the argument parser's own message.
    pub(super) fn refuse(&mut self, usage: &str) {
        self.write_err(usage);
        self.record(Code::Misuse);
    }

    pub(super) fn finish(mut self) -> ExitCode {
        self.flush();
        self.code.map_or(ExitCode::SUCCESS, |code| ExitCode::from(code as u8))
    }

    fn record(&mut self, code: Code) {
        self.code = Some(self.code.map_or(code, |earlier| earlier.min(code)));
    }

    fn write_err(&mut self, text: &str) {
        self.flush();
        // There is nowhere left to report this failing; the exit code still tells.
        let _ = self.err.write_all(text.as_bytes());
    }
}
