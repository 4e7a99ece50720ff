//! What the adapter keeps in the bucket, and the local copy of it.
//!
//! | Word | Meaning |
//! |---|---|
//! | *publication* | one row of the database, which lists the index files that the log reaches back to |
//! | *object* | up to 8 MiB of one index file. It is written once, under a name never used before |
//! | *checkpoint* | SlateDB's: one state of the database, with its publication, kept for a time |

pub(crate) mod checkpoints;
mod mirror;
mod objects;
mod publication;

pub(crate) use mirror::Mirror;
pub(crate) use objects::Objects;
pub(crate) use publication::{DataFile, IndexFiles, Publication};
