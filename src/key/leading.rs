//! Reading the leading parts of a tuple without the rest.

use super::{Encoded, Input, Key, Part};

/// The `G` that a key of this `width` starts with, and the first probe above all keys that do.
pub(crate) fn decode_leading<G: Key>(
    key: Part<'_>,
    width: Option<usize>,
) -> Option<(G, Option<Encoded>)> {
    let word = key.word.to_be_bytes();
    let bytes = match width {
        Some(width @ ..=8) if key.word.unbounded_shr(8 * width as u32) != 0 => return None,
        Some(width @ ..=8) => &word[8 - width..],
        _ => key.bytes,
    };
    let mut input = Input::new(bytes);
    let leading = G::read_key(&mut input)?;
    let prefix = Encoded::from(Part::bytes(&bytes[..bytes.len() - input.rest.len()]));
    Some((leading, prefix.bounds_as_prefix(width).1))
}
