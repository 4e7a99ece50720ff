//! The manifest: which files make up the index. A header line with the format and a checksum, then RON.

use hashbrown::HashSet;

use serde::{Deserialize, Serialize};

use super::names::{FileKind, MAX_NUMBER};
use crate::error::{Error, Result};
use crate::key::Schema;
use crate::segment::{FORMAT, PLAIN_FORMAT, check_format};

const MAGIC: &str = "fusion-index manifest ";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Manifest<D = Vec<FileRecord>> {
    /// The format of this manifest and of its files, which the header line holds.
    #[serde(skip)]
    pub(crate) format: u32,
    /// The random identity that the names of the files start with.
    pub(crate) index: u32,
    pub(crate) types: Schema,
    /// No file has this number or a higher one.
    pub(crate) next_file: u64,
    pub(crate) host: Option<HostMark>,
    pub(crate) segments: Vec<SegmentRecord<D>>,
    /// The roster whose numbers the segments hold, if they do not hold ids.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) roster: Option<RosterRecord>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RosterRecord {
    pub(crate) seed: u64,
    /// In the order of their numbers.
    pub(crate) files: Vec<FileRecord>,
}

/// In format 1, a segment has at most one deletions file.
type OldManifest = Manifest<Option<FileRecord>>;

/// The state of a host store that an index reflects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HostMark {
    /// The identity of the store.
    pub(crate) store: u64,
    /// The last commit that the index holds.
    pub(crate) position: u64,
    /// That commit's random token, which tells histories apart.
    pub(crate) token: u64,
    /// The definition that the index was built by.
    pub(crate) definition: u64,
    /// The CRC-32 of the index's name. The first two releases did not write it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) name: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SegmentRecord<D = Vec<FileRecord>> {
    pub(crate) file: FileRecord,
    pub(crate) entries: usize,
    pub(crate) dead: usize,
    /// See [`Run::dead_bytes`](crate::segment::Run::dead_bytes). It only helps to choose merges.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub(crate) dead_bytes: usize,
    /// The deletions files, from the oldest.
    pub(crate) deletions: D,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FileRecord {
    pub(crate) number: u64,
    pub(crate) bytes: usize,
    /// The CRC-32 of a deletions file, or the digest of any other.
    pub(crate) checksum: u32,
}

fn is_zero(number: &usize) -> bool {
    *number == 0
}

/// The checksum covers the format too, so that damage there is not taken for a newer release.
fn header(format: u32, body: &[u8]) -> String {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&format.to_le_bytes());
    hasher.update(body);
    format!("{MAGIC}{format} {:08x}\n", hasher.finalize())
}

impl<D> Manifest<D> {
    fn map_deletions<E>(self, convert: impl Fn(D) -> E) -> Manifest<E> {
        let Self { format, index, types, next_file, host, segments, roster } = self;
        let record = |SegmentRecord { file, entries, dead, dead_bytes, deletions }| SegmentRecord {
            file,
            entries,
            dead,
            dead_bytes,
            deletions: convert(deletions),
        };
        Manifest {
            format,
            index,
            types,
            next_file,
            host,
            segments: segments.into_iter().map(record).collect(),
            roster,
        }
    }
}

impl Manifest {
    pub(super) fn to_bytes(&self) -> Result<Vec<u8>> {
        // Format 1 is only written to put a manifest back after an upgrade has failed.
        let text = match self.format {
            PLAIN_FORMAT.. => ron::to_string(self),
            _ => {
                ron::to_string::<OldManifest>(&self.clone().map_deletions(|mut files| files.pop()))
            }
        };
        let mut body = text.map_err(Error::other)?.into_bytes();
        body.push(b'\n');
        Ok([header(self.format, &body).into_bytes(), body].concat())
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (line, body) = bytes.split_at(memchr::memchr(b'\n', bytes).map_or(0, |end| end + 1));
        let format = str::from_utf8(line)
            .ok()
            .and_then(|line| line.strip_prefix(MAGIC)?.split_once(' ')?.0.parse().ok());
        let format = format.ok_or_else(|| Error::damaged("truncated, or not a manifest"))?;
        if line != header(format, body).as_bytes() {
            return Err(Error::damaged("the manifest fails its checksum"));
        }
        check_format(format)?;
        let parsed = match format {
            PLAIN_FORMAT.. => ron::de::from_bytes(body),
            _ => {
                ron::de::from_bytes(body).map(|old: OldManifest| old.map_deletions(Vec::from_iter))
            }
        };
        let manifest = Self { format, ..parsed.map_err(Error::damaged)? };
        if manifest.segments.iter().any(|record| record.dead != 0 && record.deletions.is_empty()) {
            return Err(Error::damaged("dead entries are recorded without their file"));
        }
        if manifest.roster.is_some() && format < FORMAT {
            return Err(Error::damaged(format_args!("format {format} has no roster")));
        }
        let mut numbers = HashSet::new();
        if manifest.next_file >= MAX_NUMBER
            || !manifest.numbers().all(|n| n < manifest.next_file && numbers.insert(n))
        {
            return Err(Error::damaged("the file numbers repeat or are out of range"));
        }
        Ok(manifest)
    }

    /// The files that this manifest needs.
    pub(crate) fn files(&self) -> impl Iterator<Item = (FileRecord, FileKind)> {
        let of_segments = self.segments.iter().flat_map(|segment| {
            let deletions = segment.deletions.iter().map(|&file| (file, FileKind::Deletions));
            deletions.chain([(segment.file, FileKind::Segment)])
        });
        of_segments.chain(self.roster_files().iter().map(|&file| (file, FileKind::Ids)))
    }

    pub(super) fn numbers(&self) -> impl Iterator<Item = u64> {
        self.files().map(|(file, _)| file.number)
    }

    pub(super) fn roster_files(&self) -> &[FileRecord] {
        self.roster.as_ref().map_or(&[], |roster| &roster.files)
    }
}
