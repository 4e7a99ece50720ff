//! The bytes of a segment. Each file here lays out one part, and reads it back in place.
//!
//! ```text
//! leaves | fusion tree or router | offsets | min-trees | running sums | types | checksums | inverse | footer
//! ```
//!
//! A reader starts at the end: the [`trailer`] names the format, and the [`footer`] locates the rest.
//! Any byte may be damaged, so nothing here panics on what it reads.

pub(super) mod footer;
pub(super) mod inverse;
pub(super) mod leaf;
pub(super) mod offsets;
pub(super) mod router;
pub(super) mod trailer;
