//! Streams sorted rows into a segment.

use std::io::Write;

use super::footer::Footer;
use super::output::Output;
use super::page::{self, Columns, Field};
use super::router::{Separators, common_prefix};
use super::{BLOCK, MAX_ENTRIES, PAGE, Row};
use crate::error::{Error, ErrorKind, Result};
use crate::fenwick;
use crate::fusion::{LEAF, write_nodes};
use crate::key::{Encoded, Part, Shape};
use crate::memory::put_words;

/// Holds one page of entries, and for the trees one key of each leaf and two words of each block.
///
/// The bytes are a function of the rows alone, which [`RawSegment::verify`](super::RawSegment::verify)
/// relies on: a change to them is a change of format.
pub(crate) struct Builder<W> {
    out: Output<W>,
    shape: Shape,
    entries: usize,
    last: (Encoded, Encoded),
    columns: Columns,
    directory: Vec<u8>,
    /// The first key, and the last of each leaf, if keys are words.
    first: u64,
    lasts: Vec<u64>,
    /// The keys of the unfinished leaf, and the last of each finished one, if keys are long.
    leaf: Separators,
    separators: Separators,
    /// Each block's least value, and the complement of its greatest.
    minima: [Vec<u64>; 2],
}

impl<W: Write> Builder<W> {
    pub(crate) fn new(writer: W, shape: Shape) -> Self {
        let mut columns = Columns::default();
        for field in [Field::Keys, Field::Ids, Field::Values] {
            columns.of(field).reserve(BLOCK);
        }
        Self {
            out: Output::new(writer),
            shape,
            entries: 0,
            last: Default::default(),
            columns,
            directory: Vec::new(),
            first: 0,
            lasts: Vec::new(),
            leaf: Separators::default(),
            separators: Separators::default(),
            minima: Default::default(),
        }
    }

    /// Adds a row. One that does not follow the last is refused and changes nothing.
    #[inline(always)]
    pub(crate) fn push(&mut self, row: Row<'_>) -> Result<()> {
        self.out.check()?;
        if self.entries == 0 {
            self.first = row.key.word;
        } else if row.pair() <= (self.last.0.part(), self.last.1.part())
            || self.entries == MAX_ENTRIES
        {
            return Err(self.refusal());
        }
        self.last.0.set(row.key);
        self.last.1.set(row.id);
        if self.shape.has_heap() {
            self.push_bytes(row);
        }
        if !self.shape.long_keys {
            self.columns.of(Field::Keys).push(row.key.word);
        }
        self.columns.of(Field::Ids).push(row.id.word + row.id.bytes.len() as u64);
        self.columns.of(Field::Values).push(row.value);
        self.entries += 1;
        if self.entries.is_multiple_of(LEAF) {
            self.end_leaf();
            if self.entries.is_multiple_of(PAGE) {
                self.end_page();
            }
            self.out.drain()?;
        }
        Ok(())
    }

    /// Writes the rest. `schema` is the displayed form of the types.
    pub(crate) fn finish(mut self, schema: &str) -> Result<W> {
        if !self.entries.is_multiple_of(LEAF) {
            self.end_leaf();
        }
        if !self.entries.is_multiple_of(PAGE) {
            self.end_page();
        }
        let Self { mut out, entries, first, lasts, .. } = self;
        let mut footer =
            Footer { entries, span: (first, self.last.0.part().word), ..Footer::default() };
        footer.directory = out.align();
        out.buffer.extend(self.directory);
        footer.search = out.align();
        footer.widths = write_nodes(first, &lasts, &mut out.buffer);
        drop(lasts);
        self.separators.write_router(&mut out.buffer)?;
        footer.trees = out.align();
        for minima in self.minima.into_iter().filter(|_| self.shape.values) {
            out.drain()?;
            put_words(&mut out.buffer, fenwick::build(minima));
            out.align();
        }
        (footer.schema, footer.schema_len) = (out.offset(), schema.len());
        out.buffer.extend(schema.as_bytes());
        out.finish(footer)
    }

    #[cold]
    fn refusal(&self) -> Error {
        if self.entries == MAX_ENTRIES {
            return Error::new(
                ErrorKind::TooLarge,
                format!("a segment holds at most {MAX_ENTRIES} entries"),
            );
        }
        let message = format!(
            "entries must ascend strictly by (key, id), but the one at index {} does not follow the one before",
            self.entries
        );
        Error::new(ErrorKind::InvalidInput, message)
    }

    fn push_bytes(&mut self, row: Row<'_>) {
        self.columns.of(Field::Starts).push(self.out.offset() as u64);
        self.out.buffer.extend_from_slice(row.key.bytes);
        self.out.buffer.extend_from_slice(row.id.bytes);
        if self.shape.long_keys {
            self.leaf.push(row.key.bytes);
        }
    }

    fn end_leaf(&mut self) {
        let last = self.last.0.part();
        if self.shape.long_keys {
            // Every key that is routed here lies between the two separators.
            let skip = self.separators.last().map_or(0, |before| common_prefix(before, last.bytes));
            self.columns.of(Field::Skips).push(skip as u64);
            let heads =
                (0..self.leaf.len()).map(|i| page::head(Part::bytes(self.leaf.get(i)), skip));
            self.columns.of(Field::Keys).extend(heads);
            self.leaf.clear();
            self.separators.push(last.bytes);
        } else {
            self.lasts.push(last.word);
        }
        let keys = self.columns.of(Field::Keys);
        keys.resize(keys.len().next_multiple_of(LEAF), keys[keys.len() - 1]);
    }

    fn end_page(&mut self) {
        if self.shape.has_heap() {
            self.columns.of(Field::Starts).push(self.out.offset() as u64);
        }
        if self.shape.values {
            for block in self.columns.of(Field::Values).chunks(BLOCK) {
                let least =
                    |flip: u64| block.iter().fold(u64::MAX, |least, value| least.min(value ^ flip));
                self.minima[0].push(least(0));
                self.minima[1].push(least(u64::MAX));
            }
        }
        self.directory.extend(self.columns.write(&mut self.out));
    }
}
