//! The options that every section shares.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::TempDir;

/// The size of each peer's cache: enough never to evict anything.
pub(crate) const CACHE_BYTES: usize = 8 << 30;

const FULL_ENTRIES: u64 = 10_000_000;
const FULL_ROUNDS: u32 = 9;
const PEERS: [&str; 16] = [
    "none",
    "lmdb",
    "redb",
    "fjall",
    "sqlite",
    "tantivy",
    "roaring",
    "btreemap",
    "splus",
    "splus-avx2",
    "binary",
    "ordsearch",
    "sux",
    "pgm",
    "scan",
    "vers",
];
const VARIANTS: [&str; 6] = ["compacted", "live", "avx512", "avx2", "portable", "wordram"];

/// What to measure, on how much data, and for how long.
#[derive(clap::Args, Debug)]
pub struct Config {
    /// Folder with cities.csv.gz, flights.csv.gz, ipv4.csv.gz and ipv6.csv.gz; without it their rows are skipped
    #[arg(long, value_name = "DIR", value_parser = from_repository)]
    pub data: Option<PathBuf>,
    /// Entries in the main data set; every other generated size follows in proportion
    #[arg(long, value_name = "N", default_value_t = FULL_ENTRIES, value_parser = clap::value_parser!(u64).range(10_000..=1_000_000_000))]
    pub entries: u64,
    /// Timed turns for each contender in each row
    #[arg(long, value_name = "N", default_value_t = FULL_ROUNDS, value_parser = clap::value_parser!(u32).range(1..))]
    pub rounds: u32,
    /// Run only these other contenders
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = PEERS)]
    peers: Vec<String>,
    /// Run only these variants of fusion-index, in the sections that have several
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = VARIANTS)]
    ours: Vec<String>,
    /// Run only these kinds of id, in the section that has several
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = ["counting", "UUID", "text"])]
    ids: Vec<String>,
    /// Run only the rows whose label contains this text; may be repeated
    #[arg(long, value_name = "TEXT")]
    rows: Vec<String>,
    /// Where the stores are written [default: benches/target/tmp]
    #[arg(long, value_name = "DIR", value_parser = from_repository)]
    scratch: Option<PathBuf>,
    /// Keep the loaded flights here, and start later runs from copies of them
    #[arg(long, value_name = "DIR", value_parser = from_repository)]
    keep: Option<PathBuf>,
}

/// Resolves a path against the repository's root, because Cargo starts a benchmark in `benches/`.
pub fn from_repository(path: &str) -> Result<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2);
    Ok(root.context("the benchmarks are outside the repository")?.join(path))
}

fn copy_tree(from: &Path, to: &Path) -> Result<()> {
    std::fs::create_dir_all(to)?;
    for entry in from.read_dir()? {
        let entry = entry?;
        match entry.file_type()?.is_dir() {
            true => copy_tree(&entry.path(), &to.join(entry.file_name()))?,
            false => drop(std::fs::copy(entry.path(), to.join(entry.file_name()))?),
        }
    }
    Ok(())
}

impl Config {
    /// Whether `--peers` lets this contender run.
    pub fn wants_peer(&self, name: &str) -> bool {
        debug_assert!(PEERS.contains(&name));
        self.peers.is_empty() || self.peers.iter().any(|peer| peer == name)
    }

    /// Whether `--ours` lets this variant run.
    pub fn wants_variant(&self, name: &str) -> bool {
        debug_assert!(VARIANTS.contains(&name));
        self.ours.is_empty() || self.ours.iter().any(|variant| variant == name)
    }

    /// Whether `--ids` lets this kind of id run.
    pub fn wants_ids(&self, name: &str) -> bool {
        self.ids.is_empty() || self.ids.iter().any(|ids| ids == name)
    }

    /// Whether `--rows` lets this row run.
    pub fn wants_row(&self, label: &str) -> bool {
        self.rows.is_empty() || self.rows.iter().any(|word| label.contains(word.as_str()))
    }

    /// A new folder, deleted when dropped.
    pub fn folder(&self) -> Result<TempDir> {
        let parent =
            self.scratch.clone().map_or_else(|| from_repository("benches/target/tmp"), Ok)?;
        std::fs::create_dir_all(&parent)
            .and_then(|()| TempDir::new_in(&parent))
            .with_context(|| format!("cannot create a folder in {}", parent.display()))
    }

    /// A new folder with what `load` writes, or with a copy of what `--keep` has kept of that under `name`.
    pub fn loaded(&self, name: &str, load: impl FnOnce(&Path) -> Result<()>) -> Result<TempDir> {
        let folder = self.folder()?;
        let Some(keep) = &self.keep else { return load(folder.path()).map(|()| folder) };
        if !keep.join(name).exists() {
            // Through a rename, so that a load that is cut short is not kept.
            std::fs::create_dir_all(keep)?;
            let draft = TempDir::new_in(keep)?;
            load(draft.path())?;
            std::fs::rename(draft.keep(), keep.join(name))?;
        }
        copy_tree(&keep.join(name), folder.path()).map(|()| folder)
    }

    /// The options that make this run differ from the full one, as they would be typed.
    pub fn departures(&self) -> Vec<String> {
        let mut flags = Vec::new();
        if self.entries != FULL_ENTRIES {
            flags.push(format!("--entries {}", self.entries));
        }
        if self.rounds != FULL_ROUNDS {
            flags.push(format!("--rounds {}", self.rounds));
        }
        for (flag, list) in [("peers", &self.peers), ("ours", &self.ours), ("ids", &self.ids)] {
            if !list.is_empty() {
                flags.push(format!("--{flag} {}", list.join(",")));
            }
        }
        flags.extend(self.rows.iter().map(|text| format!("--rows {text:?}")));
        flags
    }
}
