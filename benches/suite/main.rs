//! Side-by-side benchmarks of fusion-index. benches/README.md has the method, and links to the results.

mod cold;
mod commits;
mod deletions;
mod growth;
mod hosts;
mod index;
mod ingest;
mod keys;
mod latency;
mod lists;
mod long;
mod mintree;
mod numbers;
mod ours;
mod queries;
mod scale;
mod segments;
mod space;
mod tally;
mod threads;
mod tree;
mod writes;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};
use fusion_index::Kernel;
use rig::config::{Config, from_repository};
use rig::report::page::Page;
use rig::report::{Report, machine};
use rig::store::Contender;

#[global_allocator]
static ALLOCATOR: rig::heap::Counting = rig::heap::Counting;

/// Measures fusion-index beside its peers. Relative paths start at the repository's root.
#[derive(Debug, Parser)]
#[command(bin_name = "cargo bench --manifest-path benches/Cargo.toml --")]
struct Arguments {
    /// What to run [default: all but commits, queries, tenfold, ids, numbers and lists]
    #[arg(value_name = "SECTION")]
    sections: Vec<Section>,
    #[command(flatten)]
    config: Config,
    /// Replace the sections' tables in this Markdown page or folder of pages, and their charts beside it
    #[arg(long, value_name = "PATH", value_parser = from_repository)]
    write: Option<PathBuf>,
    /// Cargo passes this to every benchmark
    #[arg(long, hide = true)]
    bench: bool,
}

/// Sections run in this order. Those up to `Latency` share one set of loaded stores, and its readers come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
enum Section {
    /// Seeks, scans, counts and value searches on the whole index
    Index,
    /// Two reader threads against one
    Threads,
    /// Bytes on disk
    Space,
    /// Single inserts and deletes, and a mix of reads and writes
    Writes,
    /// The slowest reads and writes during a merge
    Latency,
    /// Loading in random order
    Ingest,
    /// Seeks on strings, 128-bit keys and duplicates
    Keys,
    /// Seeks, scans and space on e-mail addresses, paths, hex digits and time zones
    Long,
    /// The same with 16-byte ids, string ids and a (string, integer) key
    Shapes,
    /// The first seeks after opening, and a scan and a merge of evicted files
    Cold,
    /// Bytes written at large sizes, and merges of many segments
    Growth,
    /// Reads after deletions, and use as a queue
    Deletions,
    /// An engine's own segments: queries over a thousand, masks and range compaction
    Segments,
    /// The plug-in beside a hand-rolled index table in redb, fjall and LMDB
    Hosts,
    /// The slowest of a million small commits to six indexes, and synced commits from many threads
    Commits,
    /// Filters, first pages, facets and sums on a million flights, beside SQLite and tantivy
    Queries,
    /// The same on ten million
    Tenfold,
    /// Such queries with UUIDs and text as ids: just after opening, between writes and warm
    Ids,
    /// What record numbers cost: scans of ties, a table that turns over, and a large build
    Numbers,
    /// Sorted pages, searches, facets and watchers, beside SQLite with FTS5
    Lists,
    /// The fusion tree alone
    Tree,
    /// The min-trees
    Mintree,
    /// Ten times the entries: heap, opening and seeks
    Scale,
}

impl Section {
    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    fn run(self, config: &Config, shared: &mut Vec<Contender>) -> Result<Report> {
        if self > Self::Latency {
            shared.clear();
        } else if shared.is_empty() {
            *shared = index::load(config)?;
        }
        match self {
            Self::Index => index::run(config, shared),
            Self::Threads => threads::run(config, shared),
            Self::Space => space::run(config, shared),
            Self::Writes => writes::run(config, shared),
            Self::Latency => latency::run(config, shared),
            Self::Ingest => ingest::run(config),
            Self::Keys => keys::run(config),
            Self::Long => long::run(config),
            Self::Shapes => long::run_shapes(config),
            Self::Cold => cold::run(config),
            Self::Growth => growth::run(config),
            Self::Deletions => deletions::run(config),
            Self::Segments => segments::run(config),
            Self::Hosts => hosts::run(config),
            Self::Queries => queries::run(config, 1),
            Self::Tenfold => queries::run(config, 10),
            Self::Ids => queries::ids::run(config),
            Self::Numbers => numbers::run(config),
            Self::Commits => commits::run(config),
            Self::Lists => lists::run(config),
            Self::Tree => tree::run(config),
            Self::Mintree => mintree::run(config),
            Self::Scale => scale::run(config),
        }
    }
}

fn run(Arguments { sections, config, write, .. }: Arguments) -> Result<()> {
    const HARDWARE: &str = "hardware";
    let chosen = |section: &&Section| match sections.is_empty() {
        true => !matches!(
            section,
            Section::Commits
                | Section::Queries
                | Section::Tenfold
                | Section::Ids
                | Section::Numbers
                | Section::Lists
        ),
        false => sections.contains(section),
    };
    let sections: Vec<Section> = Section::value_variants().iter().filter(chosen).copied().collect();
    // Found first, so that a long run does not fail at its end.
    let page_of = |section: &Section| {
        let markers = [&*section.name(), HARDWARE];
        write.as_deref().map(|path| Page::with_markers(path, &markers)).transpose()
    };
    let pages = sections.iter().map(page_of).collect::<Result<Vec<_>>>()?;
    if let Some(dir) = &config.data {
        dir.read_dir().with_context(|| format!("cannot read {}", dir.display()))?;
    }

    let hardware = machine::describe(&Kernel::detect().to_string());
    println!("{hardware}");
    let mut shared = Vec::new();
    for (section, page) in sections.into_iter().zip(pages) {
        let (name, start) = (section.name(), Instant::now());
        println!("\n## {name}\n");
        let mut report =
            section.run(&config, &mut shared).with_context(|| format!("section {name}"))?;
        let departures = config.departures();
        if !departures.is_empty() {
            report.note(format!("Not the full run: `{}`.", departures.join(" ")));
        }
        print!("{report}");
        eprintln!("({name} took {:.0} s)", start.elapsed().as_secs_f64());
        if let Some(page) = &page {
            report.drop_targets();
            page.publish(&name, &report)?;
            page.replace(HARDWARE, &hardware)?;
        }
    }
    Ok(())
}

fn main() -> ExitCode {
    if let Err(error) = run(Arguments::parse()) {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
