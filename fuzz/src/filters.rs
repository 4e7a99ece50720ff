//! Sets of ids, their orders, groups and sums against a scan, in each way of answering.

use fastrand::Rng;
use fusion_index::{Kernel, Options};

use crate::queries::alone::Alone;
use crate::queries::{Id, long_id, word_id, writes};
use crate::{is_large, pieces};

/// The first byte sets the options, and the second the kind of ids and how they are spread.
pub fn filters(input: &[u8]) {
    let Some((&[settings, spread], steps)) = input.split_first_chunk() else { return };
    let (settings, kernels) = (usize::from(settings), Vec::from_iter(Kernel::available()));
    let options =
        Options::default().buffer_entries(8 << (settings % 8)).merge_ratio(1 + settings / 8 % 4);
    let options = options.kernel(kernels[settings / 32 % kernels.len()]).background_merges(false);
    match spread {
        ..192 => history(&options, steps, |number| word_id(spread, number)),
        _ => history(&options, steps, |number| long_id(spread, number)),
    }
}

/// Each piece gives how many ids a batch of writes is among, its seed, and the seed of a filter.
fn history<P: Id>(options: &Options, steps: &[u8], id: impl Fn(u16) -> P) {
    let (limit, scale) = if is_large(steps) { (8, 4) } else { (3, 1) };
    let mut subject = Alone::new(options);
    for [ids, batch, high, low] in pieces(steps, limit) {
        let writes = writes(&mut Rng::with_seed(batch.into()), 1 + scale * u16::from(ids));
        subject.write(writes.into_iter().map(|(number, record)| (id(number), record)));
        subject.compare(&mut Rng::with_seed(u16::from_be_bytes([high, low]).into()));
    }
}
