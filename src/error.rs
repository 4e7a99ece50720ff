//! The one error type.

use std::error::Error as StdError;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

/// The result of a call into this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What a caller can tell failures apart by. See [`Error::kind`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system refused a read, write or sync. The source is the [`io::Error`].
    Io,
    /// A file is missing, truncated, altered or from another index.
    Damaged,
    /// Another writer has the directory open.
    Locked,
    /// The directory holds something other than an index.
    NotAnIndex,
    /// The data was written with other key, id or value types.
    TypeMismatch,
    /// The data was written in a format that this release does not know.
    NewerFormat,
    /// An option or argument makes no sense, or input that must be sorted is not.
    InvalidInput,
    /// A key, id, record or filter is over a size limit. Nothing was written.
    TooLarge,
    /// An earlier failure left the stored state uncertain. Reopen to write again.
    Poisoned,
    /// Two records would share a key of a unique index. Nothing was written.
    UniqueViolation,
    /// The host store reported an error, which is the source.
    Host,
    /// A record could not be encoded or decoded.
    Codec,
    /// An error made by [`Error::other`].
    Other,
}

/// A failure: its [kind](Self::kind), the [file](Self::path) if there is one, and a message that
/// names the cause.
#[derive(Clone)]
pub struct Error(Arc<Details>);

struct Details {
    kind: ErrorKind,
    path: Option<PathBuf>,
    message: String,
    source: Option<Box<dyn StdError + Send + Sync>>,
}

impl Error {
    /// Wraps an error from your own implementation of one of this crate's traits.
    pub fn other(source: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        Self::caused(ErrorKind::Other, "", source)
    }

    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The file or directory at fault, if there is one.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Arc::new(Details { kind, path: None, message: message.into(), source: None }))
    }

    /// An error that reads "`message`: `source`".
    #[cold]
    pub(crate) fn caused(
        kind: ErrorKind,
        message: impl Into<String>,
        source: impl Into<Box<dyn StdError + Send + Sync>>,
    ) -> Self {
        let source = Some(source.into());
        Self(Arc::new(Details { kind, path: None, message: message.into(), source }))
    }

    /// An error that reads "cannot `action`: `source`".
    #[cold]
    pub(crate) fn io(action: &str, source: io::Error) -> Self {
        Self::caused(ErrorKind::Io, format!("cannot {action}"), source)
    }

    #[cold]
    pub(crate) fn damaged(reason: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Damaged, format!("damaged: {reason}"))
    }

    /// Whether this is for want of room: on the disk, in a quota or in one file.
    pub(crate) fn is_out_of_room(&self) -> bool {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        matches!(self.io_kind(), Some(StorageFull | QuotaExceeded | FileTooLarge))
    }

    /// The kind of the [`io::Error`] that is the source, if one is.
    pub(crate) fn io_kind(&self) -> Option<io::ErrorKind> {
        Some(self.source()?.downcast_ref::<io::Error>()?.kind())
    }

    /// Names the file in a new error. One that names a file already, or has been cloned, is kept.
    #[cold]
    pub(crate) fn at<'a>(mut self, path: impl Into<Option<&'a Path>>) -> Self {
        if let Some(details) = Arc::get_mut(&mut self.0)
            && details.path.is_none()
        {
            details.path = path.into().map(Path::to_owned);
        }
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = self.path() {
            write!(f, "{}: ", path.display())?;
        }
        f.write_str(&self.0.message)?;
        match &self.0.source {
            Some(source) if self.0.message.is_empty() => write!(f, "{source}"),
            // A store may quote a whole key or value.
            Some(source) if self.kind() == ErrorKind::Host => {
                write!(f, ": {}", cut_short(source, 4096))
            }
            Some(source) => write!(f, ": {source}"),
            None => Ok(()),
        }
    }
}

/// The first `most_bytes` of `text`, and how many more there were.
pub(crate) fn cut_short(text: impl fmt::Display, most_bytes: usize) -> String {
    let text = text.to_string();
    match text.floor_char_boundary(most_bytes) {
        end if end < text.len() => format!("{}... ({} more bytes)", &text[..end], text.len() - end),
        _ => text,
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind())
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}
