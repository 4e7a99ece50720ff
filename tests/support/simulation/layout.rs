//! All that the tests know of the stored formats: enough to make altered files pass their checksums.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::DIR;
use super::disk::Disk;

/// The bytes of a segment under one checksum.
pub const CHUNK: usize = 16 << 10;

/// The entries in a page.
pub const PAGE: usize = 4096;

const FOOTER: usize = 128;

/// The footer's words that hold the offset of the checksum table, and the digest.
const TABLE: usize = 6;
const DIGEST: usize = 9;

/// The offset in the footer of the format, which the footer's checksum follows.
const FORMAT: usize = FOOTER - 16;

const MANIFEST_MAGIC: &str = "fusion-index manifest";

#[derive(Clone, Copy, Debug)]
pub enum Section {
    Pages,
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

/// Where a section of an intact segment is.
pub fn section(segment: &[u8], section: Section) -> Range<usize> {
    let word = |index| footer_word(segment, index).unwrap();
    match section {
        Section::Pages => 0..word(1),
        Section::Directory => word(1)..word(2),
        Section::Search => word(2)..word(3),
        Section::MinTrees => word(3)..word(4),
        Section::Footer => segment.len() - FOOTER..segment.len(),
    }
}

/// Makes a segment's checksums match, as far as its footer says where they are. Returns its digest.
pub fn repair_segment(segment: &mut [u8]) -> Option<u32> {
    let table = footer_word(segment, TABLE)?;
    let (body, footer) = segment.split_last_chunk_mut::<FOOTER>()?;
    let (covered, stored) = body.split_at_mut(table.min(body.len()));
    let sums: Vec<u32> = covered.chunks(CHUNK).map(crc32fast::hash).collect();
    let digest = crc32fast::hash(&Vec::from_iter(sums.iter().flat_map(|sum| sum.to_le_bytes())));
    for (slot, sum) in stored.as_chunks_mut().0.iter_mut().zip(sums) {
        *slot = (sum ^ digest).to_le_bytes();
    }
    footer[8 * DIGEST..][..4].copy_from_slice(&digest.to_le_bytes());
    let sum = crc32fast::hash(&footer[..FORMAT + 4]);
    footer[FORMAT + 4..][..4].copy_from_slice(&sum.to_le_bytes());
    Some(digest)
}

/// Has a segment claim another format.
pub fn set_segment_format(segment: &mut [u8], format: u32) {
    segment.last_chunk_mut::<FOOTER>().unwrap()[FORMAT..][..4]
        .copy_from_slice(&format.to_le_bytes());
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
        put_manifest(disk, 1, format!("{before}{start}{new}{end}{after}").as_bytes());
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
