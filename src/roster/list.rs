//! The ids of a range of numbers.
//!
//! They lie end to end in the order of their numbers, so one read gives an id. A list that is a file
//! also leads back, from the hash of an id to its number, through a [`Column`].

use std::io::Write;
use std::ops::Range;
use std::panic::RefUnwindSafe;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;

use crate::column::{Cells, Column, Number, Numbers, Sealed, Sealer};
use crate::error::{Error, Result};
use crate::key::MAX_LEN;

/// A hash keeps this many more bits than the count of the ids has, so about one search in 100 for an id
/// that is not there reads one that is.
const SPARE_BITS: u32 = 6;

/// Gives the bytes of the id with a number.
type Source<'a, 'b> = &'a dyn Fn(usize) -> Result<&'b [u8]>;

pub(crate) struct IdList {
    bytes: Sealed,
    layout: Layout,
    digest: u32,
    origin: Mutex<Origin>,
}

// Any origin is a valid one.
impl RefUnwindSafe for IdList {}

/// Where the file of a list was last known to be.
#[derive(Clone, Default)]
pub(crate) struct Origin {
    pub(crate) path: PathBuf,
    /// Whether that file has been synced, so that a manifest may name a link to it.
    pub(crate) is_durable: bool,
}

#[derive(Serialize, Deserialize)]
struct Layout {
    first: u32,
    len: u32,
    /// The length of each id, if there are no `ends`.
    width: u32,
    ends: Option<Cells>,
    /// The seed of the hashes, and their column. A list in memory has none.
    by_hash: Option<(u64, Column)>,
}

#[inline]
pub(super) fn hash(seed: u64, bytes: &[u8]) -> u32 {
    XxHash3_64::oneshot_with_seed(seed, bytes) as u32
}

/// What a list of `len` ids keeps of a hash.
fn shortened(hash: u32, len: usize) -> u32 {
    hash >> (len as u32).leading_zeros().saturating_sub(SPARE_BITS)
}

struct Hashes<'a, 'b> {
    seed: u64,
    numbers: Range<usize>,
    source: Source<'a, 'b>,
}

impl Numbers for Hashes<'_, '_> {
    fn len(&self) -> usize {
        self.numbers.len()
    }

    fn read(&self, positions: Range<usize>, visit: &mut dyn FnMut(usize, &[Number])) -> Result<()> {
        const STRETCH: usize = 1024;
        let mut hashes = Vec::with_capacity(STRETCH);
        for first in positions.clone().step_by(STRETCH) {
            hashes.clear();
            for position in first..positions.end.min(first + STRETCH) {
                let bytes = (self.source)(self.numbers.start + position)?;
                hashes.push(shortened(hash(self.seed, bytes), self.len()).into());
            }
            visit(first, &hashes);
        }
        Ok(())
    }
}

impl IdList {
    /// Writes the list of `numbers`, which are not none, and returns its digest. A file needs a `seed`.
    pub(super) fn write(
        writer: &mut dyn Write,
        numbers: Range<usize>,
        seed: Option<u64>,
        source: Source<'_, '_>,
    ) -> Result<u32> {
        let write = &mut |bytes: &[u8]| writer.write_all(bytes).map_err(|e| Error::io("write", e));
        let (mut out, width, mut is_even) =
            (Sealer::new(write), source(numbers.start)?.len(), true);
        for number in numbers.clone() {
            let id = source(number)?;
            is_even &= id.len() == width;
            out.buffer.extend_from_slice(id);
            out.drain()?;
        }
        let (first, len) = (numbers.start as u32, numbers.len() as u32);
        let mut layout = Layout { first, len, width: width as u32, ends: None, by_hash: None };
        if !is_even {
            let (total, mut end) = (out.offset() as u64, 0);
            let mut ends = out.cells(total);
            for number in numbers.clone() {
                end += source(number)?.len() as u64;
                ends.push(end)?;
            }
            layout.ends = Some(ends.finish());
        }
        if let Some(seed) = seed {
            let span = (0, shortened(u32::MAX, numbers.len()).into());
            let column = Column::write(&mut out, &Hashes { seed, numbers, source }, span)?;
            layout.by_hash = column.map(|column| (seed, column));
        }
        out.finish(&layout, None)
    }

    pub(super) fn in_memory(numbers: Range<usize>, source: Source<'_, '_>) -> Result<Self> {
        let mut bytes = Vec::new();
        let digest = Self::write(&mut bytes, numbers, None, source)?;
        let (bytes, layout) = Sealed::open(bytes.into(), digest, true)?;
        Ok(Self { bytes, layout, digest, origin: Mutex::default() })
    }

    /// Opens the untrusted bytes of a file that should have this digest.
    pub(crate) fn open(bytes: Bytes, digest: u32, origin: Origin) -> Result<Self> {
        let named = |error: Error| error.at(&*origin.path);
        let (bytes, layout): (_, Layout) = Sealed::open(bytes, digest, false).map_err(named)?;
        let is_sound = layout.first.checked_add(layout.len).is_some()
            && (1..=bytes.raw().len()).contains(&(layout.len as usize))
            && layout.ends.is_none_or(Cells::is_readable)
            && layout.by_hash.is_some_and(|(_, column)| column.fits(layout.len as usize));
        if !is_sound {
            return Err(named(Error::damaged("its layout is malformed")));
        }
        Ok(Self { bytes, layout, digest, origin: Mutex::new(origin) })
    }

    pub(super) fn len(&self) -> usize {
        self.layout.len as usize
    }

    /// The number after its last.
    #[inline]
    pub(super) fn end(&self) -> usize {
        (self.layout.first + self.layout.len) as usize
    }

    /// `None` unless it is a file.
    pub(super) fn seed(&self) -> Option<u64> {
        self.layout.by_hash.map(|(seed, _)| seed)
    }

    /// All of its file.
    pub(crate) fn contents(&self) -> &Bytes {
        self.bytes.raw()
    }

    pub(crate) fn digest(&self) -> u32 {
        self.digest
    }

    pub(crate) fn origin(&self) -> Origin {
        self.origin.lock().clone()
    }

    pub(crate) fn set_origin(&self, path: &Path) {
        *self.origin.lock() = Origin { path: path.to_owned(), is_durable: true };
    }

    pub(super) fn is_copy_of(&self, other: &Self) -> bool {
        let identity = |list: &Self| (list.digest, list.contents().len(), list.end());
        identity(self) == identity(other)
    }

    /// The id with this number, which must be one of its own.
    #[inline]
    pub(super) fn get(&self, number: usize) -> Result<&[u8]> {
        let (index, width) = (number - self.layout.first as usize, self.layout.width as usize);
        let extent = match self.layout.ends {
            None => index * width..(index + 1) * width,
            Some(ends) => {
                let start = if index == 0 { 0 } else { ends.get(&self.bytes, index - 1)? };
                start as usize..ends.get(&self.bytes, index)? as usize
            }
        };
        if !(1..=MAX_LEN).contains(&extent.len()) {
            return Err(Error::damaged("an id has an impossible length"));
        }
        self.bytes.get(extent)
    }

    /// The number of the id with these `bytes` and their `hash`. Only a file can tell.
    #[inline]
    pub(super) fn find(&self, hash: u32, bytes: &[u8]) -> Result<Option<usize>> {
        let Some((_, column)) = &self.layout.by_hash else { return Ok(None) };
        for index in column.find(&self.bytes, shortened(hash, self.len()).into())? {
            let number = self.layout.first as usize + column.position(&self.bytes, index)?;
            if self.get(number)? == bytes {
                return Ok(Some(number));
            }
        }
        Ok(None)
    }

    pub(super) fn read_ahead(&self) {
        self.bytes.read_ahead(0..self.contents().len());
    }

    /// Checks every checksum, and the width of ids that are not `long`.
    pub(super) fn verify(&self, long: bool) -> Result<()> {
        if !long && (self.layout.width != 8 || self.layout.ends.is_some()) {
            return Err(Error::damaged("its ids are not of the index's type"));
        }
        self.bytes.verify()
    }

    /// `error`, as one of this list's file.
    #[cold]
    pub(super) fn name(&self, error: Error) -> Error {
        error.at(&*self.origin().path)
    }
}
