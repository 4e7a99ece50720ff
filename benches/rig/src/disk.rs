//! The page cache, and the counts of bytes that the process has moved. Linux only.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
pub use tempfile::TempDir;

use crate::config::Config;

const COUNTS: &str = "/proc/self/io";

/// Whether the system counts a process's bytes.
pub fn is_counted() -> bool {
    Path::new(COUNTS).exists()
}

fn counter(name: &str) -> Result<u64> {
    let text = fs::read_to_string(COUNTS).with_context(|| format!("cannot read {COUNTS}"))?;
    let line = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
    Ok(line.with_context(|| format!("{COUNTS} lacks {name}"))?.parse()?)
}

/// The bytes that all threads have had fetched from the disk so far, read-ahead included.
pub fn bytes_read() -> Result<u64> {
    counter("read_bytes")
}

/// The bytes that all threads have passed to `write` so far.
pub fn bytes_written() -> Result<u64> {
    counter("wchar")
}

fn files(dir: &Path) -> Result<Vec<PathBuf>> {
    dir.read_dir()?.map(|entry| Ok(entry?.path())).collect()
}

/// A durable copy of a folder's files. Nothing has it mapped, and it is laid out alike whoever wrote the original.
pub fn copy(config: &Config, dir: &Path) -> Result<TempDir> {
    let folder = config.folder()?;
    for file in dir.read_dir()? {
        let file = file?;
        let copy = folder.path().join(file.file_name());
        fs::copy(file.path(), &copy)?;
        File::options().write(true).open(copy)?.sync_all()?;
    }
    Ok(folder)
}

/// Reads a folder's files from start to end, which also leaves them in the page cache.
pub fn read_through(dir: &Path) -> Result<()> {
    let mut buffer = vec![0; 1 << 20];
    for path in files(dir)? {
        let mut file = File::open(path)?;
        while file.read(&mut buffer)? > 0 {}
    }
    Ok(())
}

/// Drops a folder's files from the page cache, and fails if any page stays.
pub fn evict(dir: &Path) -> Result<()> {
    for path in files(dir)? {
        let file = File::open(&path)?;
        file.sync_all()?;
        // Pages that are still being read ahead cannot be dropped yet.
        let mut tries = 0;
        while drop_pages(&file, 0, 0).and_then(|()| cached_bytes(&file))? > 0 {
            tries += 1;
            if tries == 100 {
                bail!(
                    "{} stays in the page cache: it is still mapped, or --scratch is not on a disk",
                    path.display()
                );
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }
    Ok(())
}

/// The size of a folder's files.
pub fn size(dir: &Path) -> Result<u64> {
    files(dir)?.iter().map(|path| Ok(path.metadata()?.len())).sum()
}

/// Drops random stretches of a folder's files from the page cache, until at most `bytes` are left there. Returns
/// whether there were more.
pub fn evict_beyond(dir: &Path, bytes: u64, rng: &mut fastrand::Rng) -> Result<bool> {
    const STRETCH: u64 = 64 << 10;
    let files = files(dir)?.iter().map(File::open).collect::<Result<Vec<_>, _>>()?;
    for tries in 0..1000 {
        let cached = files.iter().map(cached_bytes).sum::<Result<u64>>()?;
        if cached <= bytes {
            return Ok(tries > 0);
        }
        for file in &files {
            let starts = (0..file.metadata()?.len()).step_by(STRETCH as usize);
            let mut chosen =
                starts.filter(|_| rng.u64(..cached) < (cached - bytes).max(bytes / 100));
            chosen.try_for_each(|start| drop_pages(file, start, STRETCH))?;
        }
    }
    bail!("the files in {} stay in the page cache", dir.display())
}

/// Asks for some of a file's pages to be dropped. A `len` of 0 is all.
#[cfg(target_os = "linux")]
fn drop_pages(file: &File, start: u64, len: u64) -> Result<()> {
    use std::os::fd::AsRawFd;

    // SAFETY: the descriptor is open, and the call touches no memory.
    match unsafe {
        libc::posix_fadvise(file.as_raw_fd(), start as i64, len as i64, libc::POSIX_FADV_DONTNEED)
    } {
        0 => Ok(()),
        code => Err(std::io::Error::from_raw_os_error(code)).context("posix_fadvise failed"),
    }
}

/// How much of a file is in the page cache.
#[cfg(target_os = "linux")]
fn cached_bytes(file: &File) -> Result<u64> {
    /// No system has smaller pages.
    const PAGE: usize = 4096;

    let map = memmap2::MmapOptions::new().map_raw_read_only(file)?;
    let mut pages = vec![0; map.len().div_ceil(PAGE)];
    // SAFETY: the range is mapped, and `pages` has a byte for each of its pages.
    if unsafe { libc::mincore(map.as_mut_ptr().cast(), map.len(), pages.as_mut_ptr()) } != 0 {
        return Err(std::io::Error::last_os_error()).context("mincore failed");
    }
    Ok((PAGE * pages.iter().filter(|&page| page & 1 == 1).count()) as u64)
}

#[cfg(not(target_os = "linux"))]
fn drop_pages(_: &File, _: u64, _: u64) -> Result<()> {
    bail!("files can be evicted only on Linux")
}

#[cfg(not(target_os = "linux"))]
fn cached_bytes(_: &File) -> Result<u64> {
    bail!("files can be evicted only on Linux")
}
