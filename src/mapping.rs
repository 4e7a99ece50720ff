//! Mapping files, and telling the system how they are about to be read.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;

use memmap2::Mmap;

/// Maps a file of an index, or a temporary one, that has been written to its end.
pub(crate) fn map(file: &File) -> io::Result<Mmap> {
    // SAFETY: a mapping is sound while nobody changes or truncates the file. This crate writes a
    // file once, before it reads it, and only ever unlinks it afterwards. Other programs are
    // bound by the documented rule that the files of an open index are not to be modified.
    let map = unsafe { Mmap::map(file)? };
    advise(&map, Expect::Seeks);
    Ok(map)
}

/// What is expected of some bytes. It changes the speed of reading them, never the result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Expect {
    /// Scattered reads: a fault should read its own page and no more.
    Seeks,
    /// All will be read soon: start reading them from the disk, without waiting.
    Soon,
    /// They will be read for a long time: fault them in on huge pages where the system can.
    Resident,
}

/// Gives advice about the pages that `bytes` touch. The system is free to ignore it.
#[cfg(unix)]
pub(crate) fn advise(bytes: &[u8], expect: Expect) {
    /// Linux cuts a larger request to read ahead down to the device's limit, which can be this low.
    const PIECE: usize = 128 << 10;
    let (advice, piece) = match expect {
        Expect::Seeks => (libc::MADV_RANDOM, usize::MAX),
        Expect::Soon => (libc::MADV_WILLNEED, PIECE),
        #[cfg(target_os = "linux")]
        Expect::Resident => (libc::MADV_HUGEPAGE, usize::MAX),
        #[cfg(not(target_os = "linux"))]
        Expect::Resident => return,
    };
    // SAFETY: this only reads a constant of the system.
    let page = usize::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).unwrap_or(1).max(1);
    for piece in bytes.chunks(piece) {
        let before = piece.as_ptr().addr() % page;
        let start = piece.as_ptr().wrapping_sub(before).cast_mut().cast();
        // SAFETY: the pages are mapped, since each holds some of `bytes`, and none of these kinds of
        // advice alters or discards what a page holds.
        unsafe { libc::madvise(start, before + piece.len(), advice) };
    }
}

#[cfg(not(unix))]
pub(crate) fn advise(_bytes: &[u8], _expect: Expect) {}
