//! A levelled storage engine for trades, with deletions, range compaction and a restart. It answers
//! "the next trade below this price".
//!
//! `cargo run --example levels`

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};

use fusion_index::{Cursor, Entry, IndexReader, Segment, SegmentBuilder, SegmentSet, Snapshot};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The key is the time of a trade, the id its number, and the value its price in cents.
type Trade = Entry<u64, u64, u32>;

const SEGMENT_BYTES: u64 = 32 << 10;

struct Engine {
    dir: PathBuf,
    set: SegmentSet<u64, u64, u32>,
    /// By the number of a segment: 0 for a batch as it came, and 1 for what compactions have written.
    levels: BTreeMap<u64, u8>,
    next_number: u64,
}

/// The next number, and the number, level and mask of each segment. An engine with many deletions would
/// give each mask a file, and write only those whose segment's `len` has changed.
type Manifest = (u64, Vec<(u64, u8, Vec<u8>)>);

impl Engine {
    fn open(dir: &Path) -> Result<Self> {
        let (next_number, listed): Manifest = match fs::exists(dir.join("manifest"))? {
            true => postcard::from_bytes(&fs::read(dir.join("manifest"))?)?,
            false => Manifest::default(),
        };
        let (set, levels) = (SegmentSet::new(), BTreeMap::new());
        let (mut engine, mut segments) =
            (Self { dir: dir.into(), set, levels, next_number }, vec![]);
        for (number, level, mask) in listed {
            segments.push((number, Segment::open(engine.path(number))?.with_mask(&mask)?));
            engine.levels.insert(number, level);
        }
        engine.set.add(segments)?;
        Ok(engine)
    }

    fn path(&self, number: u64) -> PathBuf {
        self.dir.join(format!("{number:06}.segment"))
    }

    /// Has `fill` write the file of a new segment, and opens that.
    fn create(
        &mut self,
        level: u8,
        fill: impl FnOnce(&File) -> fusion_index::Result<()>,
    ) -> Result<(u64, Segment<u64, u64, u32>)> {
        let number = self.next_number;
        self.next_number += 1;
        let file = File::create(self.path(number))?;
        fill(&file)?;
        file.sync_all()?;
        self.levels.insert(number, level);
        Ok((number, Segment::open(self.path(number))?))
    }

    /// Adds sorted trades. One with the time and id of an earlier one corrects its price.
    fn append(&mut self, trades: &[Trade]) -> Result<()> {
        let new = self.create(0, |file| {
            let mut builder = SegmentBuilder::new(file);
            trades
                .iter()
                .try_for_each(|trade| builder.push(&trade.key, &trade.id, &trade.value))?;
            builder.finish().map(drop)
        })?;
        Ok(self.set.add([new])?)
    }

    /// Moves the trades of these times to level 1, in segments that do not overlap each other.
    fn compact(&mut self, times: Range<u64>) -> Result<()> {
        let old = self.set.snapshot()?.slice(times)?;
        let (mut rest, mut new) = (old.clone(), Vec::new());
        while !rest.is_empty() {
            new.push(self.create(1, |file| {
                rest = rest.write_segment(file, SEGMENT_BYTES)?;
                Ok(())
            })?);
        }
        Ok(self.set.replace(&old, new)?)
    }

    /// Makes all changes durable, and then removes the files that have no live trade.
    fn commit(&mut self) -> Result<()> {
        let mut listed = Vec::new();
        for (number, segment) in self.set.iter() {
            listed.push((number, self.levels[&number], segment.mask()?));
        }
        let mut next = File::create(self.dir.join("manifest.next"))?;
        next.write_all(&postcard::to_stdvec::<Manifest>(&(self.next_number, listed))?)?;
        next.sync_all()?;
        // The manifest must not outlast a power cut that the names of its segments do not.
        self.sync_names()?;
        fs::rename(self.dir.join("manifest.next"), self.dir.join("manifest"))?;
        self.sync_names()?;

        self.set.prune().iter().for_each(|number| _ = self.levels.remove(number));
        // Counting from 0 also finds the files that a crash has left behind.
        for number in (0..self.next_number).filter(|number| !self.levels.contains_key(number)) {
            if fs::exists(self.path(number))? {
                fs::remove_file(self.path(number))?;
            }
        }
        Ok(())
    }

    fn sync_names(&self) -> Result<()> {
        if cfg!(unix) { Ok(File::open(&self.dir)?.sync_all()?) } else { Ok(()) }
    }
}

/// The first trade at `time` or later whose price is below `price`.
fn next_below(trades: &Snapshot<u64, u64, u32>, time: u64, price: u32) -> Result<Option<Trade>> {
    let mut cursor = trades.cursor(..)?;
    cursor.seek(&time)?;
    Ok(cursor.at_or_next_below(price)?)
}

fn main() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let mut engine = Engine::open(dir.path())?;
    let trade = |time: u64, value: u32| Trade { key: time, id: time, value };

    // Ten batches that overlap in time, at prices from 100.00 up, and then three corrections.
    for batch in 0..10 {
        let times = (batch * 9000..batch * 9000 + 10_000).filter(|time| time % 2 == batch % 2);
        engine
            .append(&Vec::from_iter(times.map(|at| trade(at, 10_000 + (at * 37 % 500) as u32))))?;
    }
    engine.append(&[trade(20_000, 9_950), trade(40_000, 9_900), trade(72_000, 9_800)])?;
    engine.compact(0..60_000)?;

    // One trade is cancelled, and a stretch of time is struck out.
    engine.set.remove(&20_000, &20_000)?;
    engine.set.remove_range(35_000..45_000)?;
    engine.commit()?;
    drop(engine);

    let engine = Engine::open(dir.path())?;
    let (trades, compacted) = (engine.set.snapshot()?, engine.levels.values().filter(|&&l| l == 1));
    let found = next_below(&trades, 10_000, 10_000)?;
    println!(
        "{} trades in {} segments, {} in level 1",
        trades.len(),
        engine.levels.len(),
        compacted.count()
    );
    println!("the next below 100.00 from time 10000: {found:?}");
    assert_eq!(found, Some(trade(72_000, 9_800)));
    assert_eq!(trades.get(&20_000, &20_000)?, None, "nor does its first price come back");
    Ok(())
}

#[test]
fn it_runs() {
    main().unwrap();
}
