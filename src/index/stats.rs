//! Figures about an index.

use super::version::Version;
use crate::fusion::Kernel;

/// Figures about a whole index at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stats {
    entries: u64,
    dead_entries: u64,
    buffered_entries: u64,
    segments: usize,
    bytes: u64,
    roster_bytes: u64,
    heap_bytes: u64,
    merging: bool,
    kernel: Kernel,
    host_position: Option<u64>,
}

impl Stats {
    pub(crate) fn new(version: &Version, merging: bool) -> Self {
        let stored = || {
            let members = version.members.iter().filter(|member| !member.is_buffered());
            members.map(|member| &member.run).chain(version.chained_runs())
        };
        let buffered = version.members.iter().filter(|member| member.is_buffered());
        Self {
            entries: version.len() as u64,
            dead_entries: stored().map(|run| run.deletions.count() as u64).sum(),
            buffered_entries: (version.len() - stored().map(|run| run.live()).sum::<usize>())
                as u64,
            segments: stored().count(),
            bytes: stored().map(|run| run.segment.byte_len() as u64).sum(),
            roster_bytes: version
                .form
                .ids()
                .map_or(0, |ids| ids.files().iter().map(|file| file.contents().len() as u64).sum()),
            heap_bytes: stored().map(|run| run.segment.cache_bytes() as u64).sum::<u64>()
                + buffered.map(|member| member.run.segment.byte_len() as u64).sum::<u64>(),
            merging,
            kernel: version.cpu.kernel(),
            host_position: version.mark.map(|mark| mark.position.max(version.unchanged_until)),
        }
    }

    /// The live entries, buffered ones included.
    pub fn entries(&self) -> u64 {
        self.entries
    }

    /// The removed or replaced entries that still take room in segments.
    pub fn dead_entries(&self) -> u64 {
        self.dead_entries
    }

    /// The live entries in the write buffer.
    pub fn buffered_entries(&self) -> u64 {
        self.buffered_entries
    }

    /// The number of segments, not counting the write buffer.
    pub fn segments(&self) -> usize {
        self.segments
    }

    /// The size of the segments in bytes, without their deletion files.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The size of the files that give the ids of a host's table their numbers. All the indexes of that
    /// table share them, so count it once. It is 0 where ids are stored as they are.
    pub fn roster_bytes(&self) -> u64 {
        self.roster_bytes
    }

    /// About how much memory the write buffer takes, and what queries have left behind for later ones.
    pub fn heap_bytes(&self) -> u64 {
        self.heap_bytes
    }

    /// Whether a background merge is running. Always `false` in the figures of a snapshot.
    pub fn is_merging(&self) -> bool {
        self.merging
    }

    /// The kernel that searches the index.
    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    /// For an index of a host store, the number of the last commit that its files hold.
    pub fn host_position(&self) -> Option<u64> {
        self.host_position
    }
}
