//! The last bytes of a segment, which are laid out alike in every format and say which it is.

use crate::error::{Error, ErrorKind, Result};
use crate::memory::{LINE, half_word_at};

/// The newest format that this release reads. It is written only for the indexes of a host store.
pub(crate) const FORMAT: u32 = 3;

/// The format of all else: segments with no [inverse](super::inverse), their manifests, and masks.
pub(crate) const PLAIN_FORMAT: u32 = 2;

/// The bytes of a footer, trailer included.
pub(crate) const FOOTER: usize = 2 * LINE;

// Offsets in the footer.
const FORMAT_AT: usize = FOOTER - 16;
const CHECKSUM_AT: usize = FOOTER - 12;

const MAGIC: [u8; 8] = *b"FUSNSEG\n";

/// Pads the footer that starts at `start` of `out`, and ends it.
pub(crate) fn write(format: u32, start: usize, out: &mut Vec<u8>) {
    debug_assert!(out.len() <= start + FORMAT_AT);
    out.resize(start + FORMAT_AT, 0);
    out.extend(format.to_le_bytes());
    out.extend(crc32fast::hash(&out[start..]).to_le_bytes());
    out.extend(MAGIC);
}

/// The checked footer of a segment in `format`, and all that comes before it.
pub(crate) fn split(bytes: &[u8], format: u32) -> Result<(&[u8], &[u8])> {
    match format_of(bytes)? {
        found if found == format => Ok(bytes.split_at(bytes.len() - FOOTER)),
        found => Err(Error::damaged(format_args!("in format {found}, where {format} is expected"))),
    }
}

/// The format of a segment, if this release reads it.
pub(crate) fn format_of(bytes: &[u8]) -> Result<u32> {
    let Some(footer) = bytes.last_chunk::<FOOTER>().filter(|footer| footer.ends_with(&MAGIC))
    else {
        return Err(Error::damaged("truncated, or not a segment"));
    };
    if crc32fast::hash(&footer[..CHECKSUM_AT]) != half_word_at(footer, CHECKSUM_AT) {
        return Err(Error::damaged("the footer fails its checksum"));
    }
    let format = half_word_at(footer, FORMAT_AT);
    check_format(format).map(|()| format)
}

/// Refuses a file of a format that this release does not read.
pub(crate) fn check_format(format: u32) -> Result<()> {
    match format {
        1..=FORMAT => Ok(()),
        0 => Err(Error::damaged("there is no format 0")),
        _ => {
            let message = format!(
                "written in format {format}, which is newer than this release's format {FORMAT}"
            );
            Err(Error::new(ErrorKind::NewerFormat, message))
        }
    }
}
