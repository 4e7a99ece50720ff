//! Filters, orders, groups and sums, through the public API.

mod alone;
#[cfg(feature = "redb")]
#[path = "../support/queries/declared.rs"]
mod declared;
#[cfg(feature = "redb")]
mod filters;
#[cfg(feature = "redb")]
mod hosted;
#[path = "../support/queries/mod.rs"]
mod queries;

use fusion_index::{Kernel, Options};

/// Settings that leave several runs with deletions, on each kernel in turn.
fn options(seed: u8) -> Options {
    let (kernels, seed) = (Vec::from_iter(Kernel::available()), usize::from(seed));
    let options = Options::default().buffer_entries(50 << (seed % 4 * 2)).merge_ratio(1);
    options.background_merges(false).kernel(kernels[seed % kernels.len()])
}

/// How many ids a history has.
fn size(seed: u8) -> u16 {
    [3000, 300, 1000, 20][usize::from(seed % 4)]
}
