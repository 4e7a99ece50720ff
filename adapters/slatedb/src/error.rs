//! The error of opening, publishing and following.

use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use fusion_index::host::{BoxError, UniqueViolation};
use slatedb::{CloseReason, object_store};

/// A message shows this much of its cause. Some errors of SlateDB quote a whole key, however long.
const CAUSE_BYTES: usize = 2000;

/// The result of a call into this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What a caller can tell failures apart by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A newer writer has opened the database. This one can do nothing more.
    Fenced,
    /// A request to the bucket failed or timed out. It may have taken effect; try again.
    Unavailable,
    /// An object or a row in the bucket is missing or altered.
    Damaged,
    /// The checkpoint of a view has expired, and what it needs is gone. Take a newer view.
    Expired,
    /// No writer has published to this path yet.
    NotPublished,
    /// The bucket was written by a later release.
    NewerFormat,
    /// Another writer or replica is using the local folder.
    Locked,
    /// The local disk refused a read or a write.
    Io,
    /// A setting or an argument cannot work.
    InvalidInput,
    /// Two records would share a key of a unique index. See [`Error::unique_violation`].
    UniqueViolation,
    /// An index was stored with other key, id or value types.
    TypeMismatch,
    /// A key, id, record, filter or transaction is over a size limit.
    TooLarge,
    /// A record could not be encoded or decoded.
    Codec,
    /// An earlier failure has stopped SlateDB, or left the local files uncertain. Open a new writer.
    /// A commit that fails in this way may have taken effect.
    Poisoned,
    /// Any other error of SlateDB or fusion-index, which is the source.
    Other,
}

/// A failure: its [kind](Self::kind), and a message that names the cause.
///
/// A [`fusion_index::Error`] converts into one, which tells whether a commit failed because the
/// writer was [fenced](ErrorKind::Fenced).
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    context: String,
    source: Arc<dyn std::error::Error + Send + Sync>,
}

impl Error {
    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The index, key and ids of a [`UniqueViolation`](ErrorKind::UniqueViolation).
    pub fn unique_violation(&self) -> Option<&UniqueViolation> {
        self.source.downcast_ref::<fusion_index::Error>()?.unique_violation()
    }

    pub(crate) fn new(kind: ErrorKind, source: impl Into<BoxError>) -> Self {
        Self { kind, context: String::new(), source: source.into().into() }
    }

    pub(crate) fn io(path: &Path, error: io::Error) -> Self {
        Self::new(ErrorKind::Io, error).within(path.display())
    }

    /// Puts "`context`: " before the message.
    pub(crate) fn within(self, context: impl fmt::Display) -> Self {
        Self { context: format!("{context}: {}", self.context), ..self }
    }

    pub(crate) fn of_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }
}

impl From<slatedb::Error> for Error {
    fn from(error: slatedb::Error) -> Self {
        let kind = match error.kind() {
            slatedb::ErrorKind::Closed(CloseReason::Fenced) => ErrorKind::Fenced,
            slatedb::ErrorKind::Unavailable => ErrorKind::Unavailable,
            slatedb::ErrorKind::Data => ErrorKind::Damaged,
            slatedb::ErrorKind::Invalid => ErrorKind::InvalidInput,
            _ => ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

impl From<object_store::Error> for Error {
    fn from(error: object_store::Error) -> Self {
        let missing = matches!(error, object_store::Error::NotFound { .. });
        Self::new(if missing { ErrorKind::Damaged } else { ErrorKind::Unavailable }, error)
    }
}

impl From<fusion_index::Error> for Error {
    fn from(error: fusion_index::Error) -> Self {
        let mut causes =
            std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source());
        let ours = causes.find_map(|cause| cause.downcast_ref::<Self>()).map(Self::kind);
        let kind = ours.unwrap_or(match error.kind() {
            fusion_index::ErrorKind::Io => ErrorKind::Io,
            fusion_index::ErrorKind::Damaged => ErrorKind::Damaged,
            fusion_index::ErrorKind::Locked => ErrorKind::Locked,
            fusion_index::ErrorKind::NewerFormat => ErrorKind::NewerFormat,
            fusion_index::ErrorKind::InvalidInput => ErrorKind::InvalidInput,
            fusion_index::ErrorKind::UniqueViolation => ErrorKind::UniqueViolation,
            fusion_index::ErrorKind::TypeMismatch => ErrorKind::TypeMismatch,
            fusion_index::ErrorKind::TooLarge => ErrorKind::TooLarge,
            fusion_index::ErrorKind::Codec => ErrorKind::Codec,
            fusion_index::ErrorKind::Poisoned => ErrorKind::Poisoned,
            _ => ErrorKind::Other,
        });
        Self::new(kind, error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = self.source.to_string();
        let shown = &cause[..cause.floor_char_boundary(CAUSE_BYTES)];
        write!(f, "{}{shown}{}", self.context, if shown.len() < cause.len() { "..." } else { "" })
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.source)
    }
}
