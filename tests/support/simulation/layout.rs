//! All that the tests know of the stored formats: enough to make altered files pass their checksums.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::DIR;
use super::disk::Disk;

/// The format that this release writes.
pub const NEWEST: u32 = 3;
/// What an index on its own is written in.
pub const PLAIN: u32 = 2;

/// The bytes under one checksum: of a whole segment in format 1, and of what follows the leaves in 2.
pub const OLD_CHUNK: usize = 16 << 10;
pub const CHUNK: usize = 4 << 10;

/// The entries in a leaf, and the leaves in a record of the directory.
pub const LEAF: usize = 32;
const RECORD: usize = 32;

const FOOTER: usize = 128;

// Words of the footer. The table and the digest have the same place in both formats.
const ENTRIES: usize = 0;
const LEAVES_END: usize = 1;
const DIRECTORY: usize = 2;
const TREES: usize = 3;
const TABLE: usize = 6;
const DIGEST: usize = 9;
const WIDTHS: usize = 10;

/// The offset in the footer of the format, which the footer's checksum follows.
const FORMAT: usize = FOOTER - 16;

const MANIFEST_MAGIC: &str = "fusion-index manifest";

#[derive(Clone, Copy, Debug)]
pub enum Section {
    /// The leaves, or in format 1 the pages.
    Entries,
    Directory,
    Search,
    MinTrees,
    Footer,
}

pub fn manifest() -> PathBuf {
    Path::new(DIR).join("fusion.manifest")
}

pub fn is_segment(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "fseg")
}

fn footer_word(segment: &[u8], index: usize) -> Option<usize> {
    Some(usize::from_le_bytes(*segment.last_chunk::<FOOTER>()?[8 * index..].first_chunk()?))
}

fn segment_format(segment: &[u8]) -> Option<u32> {
    Some(u32::from_le_bytes(*segment.last_chunk::<FOOTER>()?[FORMAT..].first_chunk()?))
}

/// Where a section of an intact segment is. For word keys, the search section holds the directory.
pub fn section(segment: &[u8], section: Section) -> Range<usize> {
    let word = |index| footer_word(segment, index).unwrap();
    match (section, segment_format(segment).unwrap()) {
        (Section::Entries, _) => 0..word(1),
        (Section::Directory, 1) => word(1)..word(2),
        (Section::Search, 1) => word(2)..word(3),
        (Section::Directory, _) => slot(segment, 0).unwrap()..word(TREES),
        (Section::Search, _) => word(LEAVES_END).next_multiple_of(64)..word(DIRECTORY),
        (Section::MinTrees, _) => word(3)..word(4),
        (Section::Footer, _) => segment.len() - FOOTER..segment.len(),
    }
}

/// Where the directory has the start of a leaf. Its checksum is 128 bytes on.
pub fn slot(segment: &[u8], leaf: usize) -> Option<usize> {
    let word = |index| footer_word(segment, index);
    let (mut first, mut stride) = (word(DIRECTORY)?, 256);
    if first == word(TREES)? {
        // The records follow the windows of the lowest level of nodes.
        let last = word(ENTRIES)?.saturating_sub(1) / LEAF;
        let levels = last.checked_ilog(32)? + 1;
        let window = |level: u32| word(WIDTHS).map(|widths| 64 << (widths >> level & 1));
        first = word(LEAVES_END)?.checked_next_multiple_of(64)?.checked_add(window(levels - 1)?)?;
        for level in 0..levels - 1 {
            first = first.checked_add(((last >> (5 * (levels - level))) + 1) * window(level)?)?;
        }
        stride += window(levels - 1)?;
    }
    first.checked_add(leaf / RECORD * stride + leaf % RECORD * 4).filter(|&at| at < segment.len())
}

/// Where the directory says that a leaf is.
pub fn leaf_extent(segment: &[u8], leaf: usize) -> Option<Range<usize>> {
    let start = |leaf: usize| match leaf * LEAF < footer_word(segment, ENTRIES)? {
        true => Some(u32::from_le_bytes(*segment[slot(segment, leaf)?..].first_chunk()?) as usize),
        false => footer_word(segment, LEAVES_END),
    };
    Some(start(leaf)?..start(leaf + 1)?)
}

/// Makes a segment's checksums match, as far as its footer says where they are. Returns its digest.
pub fn repair_segment(segment: &mut [u8]) -> Option<u32> {
    let digest = footer_word(segment, DIGEST)? as u32;
    let sum = |bytes: &[u8]| crc32fast::hash(bytes) ^ digest;
    let (mut covered_from, mut chunk) = (0, OLD_CHUNK);
    if segment_format(segment)? != 1 {
        for leaf in 0..footer_word(segment, ENTRIES)?.div_ceil(LEAF).min(segment.len() / 16) {
            let own = leaf_extent(segment, leaf).and_then(|extent| segment.get(extent)).map(sum);
            let at = slot(segment, leaf).filter(|at| at + 132 + FOOTER <= segment.len());
            if let Some((at, own)) = at.zip(own) {
                segment[at + 128..][..4].copy_from_slice(&(own ^ leaf as u32).to_le_bytes());
            }
        }
        (covered_from, chunk) =
            (footer_word(segment, LEAVES_END)?.min(segment.len()).next_multiple_of(64), CHUNK);
    }
    let table = footer_word(segment, TABLE)?;
    let (body, footer) = segment.split_last_chunk_mut::<FOOTER>()?;
    let (covered, stored) = body.split_at_mut(table.min(body.len()));
    let chunks = covered.get(covered_from..).unwrap_or_default().chunks(chunk);
    stored
        .as_chunks_mut()
        .0
        .iter_mut()
        .zip(chunks)
        .for_each(|(slot, chunk)| *slot = sum(chunk).to_le_bytes());
    let sum = crc32fast::hash(&footer[..FORMAT + 4]);
    footer[FORMAT + 4..][..4].copy_from_slice(&sum.to_le_bytes());
    Some(digest)
}

/// Has a segment claim another format.
pub fn set_segment_format(segment: &mut [u8], format: u32) {
    segment.last_chunk_mut::<FOOTER>().unwrap()[FORMAT..][..4]
        .copy_from_slice(&format.to_le_bytes());
}

pub fn manifest_format(disk: &Disk) -> u32 {
    u32::from(disk.read(&manifest()).unwrap()[MANIFEST_MAGIC.len() + 1] - b'0')
}

/// The manifest without its header line.
pub fn manifest_body(disk: &Disk) -> Vec<u8> {
    let bytes = disk.read(&manifest()).unwrap();
    bytes.splitn(2, |&byte| byte == b'\n').nth(1).unwrap().to_vec()
}

/// Stores a manifest with a matching checksum.
pub fn put_manifest(disk: &mut Disk, format: u32, body: &[u8]) {
    let sum = crc32fast::hash(&[&format.to_le_bytes(), body].concat());
    let header = format!("{MANIFEST_MAGIC} {format} {sum:08x}\n");
    disk.put(&manifest(), &[header.as_bytes(), body].concat());
}

/// Replaces what lies between `start` and the next `end` in the manifest, if it is there.
pub fn edit_manifest(disk: &mut Disk, start: &str, end: char, new: &str) {
    let body = String::from_utf8_lossy(&manifest_body(disk)).into_owned();
    if let Some((before, rest)) = body.split_once(start)
        && let Some((_, after)) = rest.split_once(end)
    {
        put_manifest(
            disk,
            manifest_format(disk),
            format!("{before}{start}{new}{end}{after}").as_bytes(),
        );
    }
}

/// Stores a segment or deletions file, with its own checksums and the manifest's record to match.
pub fn put_forged(disk: &mut Disk, path: &Path, mut bytes: Vec<u8>) {
    let checksum = match is_segment(path) {
        true => repair_segment(&mut bytes).unwrap_or_default(),
        false => crc32fast::hash(&bytes),
    };
    disk.put(path, &bytes);
    let stem = path.file_stem().unwrap().to_str().unwrap();
    let number: u64 = stem.split_once('-').unwrap().1.parse().unwrap();
    let record = format!("bytes:{},checksum:{checksum}", bytes.len());
    edit_manifest(disk, &format!("(number:{number},"), ')', &record);
}
