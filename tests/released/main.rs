//! The calls of release 0.1.0 in the loosest forms that compiled against it: `.into()`, untyped literals,
//! `..`, explicit type arguments, and implementations of only the methods that were required.
//!
//! `cargo-semver-checks` cannot see broken type inference, which a more general signature or one more
//! `impl` is enough for. So never edit a call here to make it compile.

#[cfg(all(feature = "redb", feature = "fjall", feature = "heed"))]
mod host;
mod index;
#[cfg(all(feature = "redb", feature = "fjall", feature = "heed"))]
#[path = "../support/program.rs"]
mod program;
#[cfg(all(feature = "redb", feature = "fjall", feature = "heed"))]
mod store_errors;
