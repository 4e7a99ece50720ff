//! The fixed-size end of a segment, which locates everything else.

use super::{BLOCK, FORMAT, MAX_ENTRIES, PAGE, check_format, checksums};
use crate::error::{Error, Result};
use crate::fenwick;
use crate::fusion::Widths;
use crate::key::Shape;
use crate::memory::{LINE, array_at, put_words, word_at};

const MAGIC: [u8; 8] = *b"FUSNSEG\n";
const SIZE: usize = 2 * LINE;

/// The offset of the format, checksum and magic number, which end a segment of any format.
const TRAILER: usize = SIZE - 16;

/// Sections lie in the order of these fields, after the pages. Offsets count from the start.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Footer {
    pub(super) entries: usize,
    /// The offset of the page directory, a line for each page.
    pub(super) directory: usize,
    /// The offset of the fusion nodes, or of the router of long keys.
    pub(super) search: usize,
    /// The offset of the cells of the min-trees, which those of the max-trees follow.
    pub(super) trees: usize,
    pub(super) schema: usize,
    pub(super) schema_len: usize,
    /// The offset of the checksum table, which covers all before it.
    pub(super) table: usize,
    /// The first and last key, if keys are words.
    pub(super) span: (u64, u64),
    /// The checksum of the checksums, which tells this segment from others.
    pub(super) digest: u32,
    /// The widths of the fusion nodes, if keys are words.
    pub(super) widths: Widths,
}

impl Footer {
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let start = out.len();
        let sizes = [
            self.entries,
            self.directory,
            self.search,
            self.trees,
            self.schema,
            self.schema_len,
            self.table,
        ];
        put_words(out, sizes.map(|size| size as u64));
        put_words(out, [self.span.0, self.span.1, self.digest.into(), self.widths.into()]);
        out.resize(start + TRAILER, 0);
        out.extend(FORMAT.to_le_bytes());
        out.extend(crc32fast::hash(&out[start..]).to_le_bytes());
        out.extend(MAGIC);
    }

    /// Reads the footer of `bytes` and checks that its sections lie in order inside them.
    pub(super) fn read(bytes: &[u8]) -> Result<Self> {
        let Some((body, footer)) =
            bytes.split_last_chunk::<SIZE>().filter(|(_, footer)| footer.ends_with(&MAGIC))
        else {
            return Err(Error::damaged("truncated, or not a segment"));
        };
        let half_word =
            |at: usize| array_at(footer, at).map_or(0, |bytes| u32::from_le_bytes(*bytes));
        if crc32fast::hash(&footer[..TRAILER + 4]) != half_word(TRAILER + 4) {
            return Err(Error::damaged("the footer fails its checksum"));
        }
        check_format(half_word(TRAILER))?;
        let word = |index: usize| word_at(footer, 8 * index);
        let [entries, directory, search, trees, schema, schema_len, table] =
            std::array::from_fn(|i| word(i) as usize);
        let offsets = [directory, search, trees, schema, table];
        let sound = entries <= MAX_ENTRIES
            && offsets.is_sorted()
            && offsets.iter().all(|offset| offset % LINE == 0)
            && table <= body.len()
            && body.len() - table == checksums::table_len(table)
            && schema_len <= table - schema
            && search - directory == entries.div_ceil(PAGE) * LINE
            && word(7) <= word(8);
        if !sound {
            return Err(Error::damaged("the footer does not fit the segment's length"));
        }
        let (span, digest, widths) = ((word(7), word(8)), word(9) as u32, word(10) as Widths);
        Ok(Self {
            entries,
            directory,
            search,
            trees,
            schema,
            schema_len,
            table,
            span,
            digest,
            widths,
        })
    }

    /// The bytes that the cells of one pair of trees take.
    #[inline(always)]
    pub(super) fn tree_len(entries: usize) -> usize {
        (8 * fenwick::cell_count(entries.div_ceil(BLOCK))).next_multiple_of(LINE)
    }

    /// Checks what depends on the types.
    pub(super) fn check_shape(&self, shape: Shape) -> Result<()> {
        if self.schema - self.trees != 2 * usize::from(shape.values) * Self::tree_len(self.entries)
        {
            return Err(Error::damaged("the min-trees have the wrong size"));
        }
        Ok(())
    }
}
