//! A small stored index, ways to forge its files, and what must hold of the result.

use std::ops::Range;
use std::path::PathBuf;

use fastrand::Rng;
use fusion_index::{
    Batch, Cursor, Error, ErrorKind, FusionIndex, IndexReader, Kernel, Order, Result,
    SecondaryIndex, Segment, SegmentSet, Snapshot, Value,
};

use super::DIR;
use super::disk::Disk;
use super::file_system::SimulatedFs;
use super::layout::{self, Section};
use crate::support::compare::{Draw, Testable, all, compare};
use crate::support::model::{Model, ModelSnapshot};
use crate::support::sets::build;

/// One alteration: which file, which section, how, with what operand, and 4 bytes of offset.
pub type Edit = [u8; 8];

/// How far a forged index got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    RefusedByOpen,
    RefusedByVerify,
    /// It is a sound index, perhaps of other entries.
    Sound,
}

/// An index of two segments, each with a deletions file.
pub struct Specimen<K, P, V> {
    pub disk: Disk,
    pub model: ModelSnapshot<K, P, V>,
    pub draw: Draw<K, P, V>,
}

impl<K: Testable, P: Testable, V: Testable + Value> Specimen<K, P, V> {
    /// `draws` random entries go into the larger segment.
    pub fn new(draw: Draw<K, P, V>, draws: usize, seed: u64) -> Self {
        let (fs, rng, model) =
            (SimulatedFs::default(), &mut Rng::with_seed(seed), Model::default());
        let index = FusionIndex::open(DIR, fs.options().merge_ratio(1)).unwrap();
        for count in [draws, 20] {
            let entries: Vec<_> = (0..count).map(|_| draw(rng)).collect();
            index.bulk_load(entries.clone()).and(model.bulk_load(entries.clone())).unwrap();
            index.flush().unwrap();
            let mut batch = Batch::new();
            entries.into_iter().step_by(7).for_each(|(key, id, _)| batch.remove(key, id));
            index.apply(batch.clone()).and(model.apply(batch)).unwrap();
        }
        index.close().unwrap();
        Self { disk: fs.disk(), model: model.snapshot(), draw }
    }

    /// The segments and deletions files, from the oldest, which is the larger segment.
    pub fn data_files(&self) -> Vec<PathBuf> {
        let mut files = self.disk.contents();
        files.retain(|path, bytes| !bytes.is_empty() && *path != layout::manifest());
        files.into_keys().collect()
    }

    /// The disk with these edits to its segments and deletions files, and all checksums repaired.
    pub fn forge_data(&self, edits: &[Edit]) -> Disk {
        use Section::*;
        let (mut disk, files) = (self.disk.clone(), self.data_files());
        for edit in edits {
            let path = files.get(usize::from(edit[0] % 8)).unwrap_or(&files[0]);
            let intact = self.disk.read(path).unwrap();
            let section = [Entries, Entries, Directory, Search, MinTrees, Footer];
            let range = match layout::is_segment(path) {
                true => layout::section(&intact, section[usize::from(edit[1]) % section.len()]),
                false => 0..intact.len(),
            };
            let mut bytes = disk.read(path).unwrap().to_vec();
            alter(&mut bytes, range, edit);
            layout::put_forged(&mut disk, path, bytes);
        }
        disk
    }

    /// The disk with these edits to its manifest, and the checksum repaired.
    pub fn forge_manifest(&self, edits: &[Edit]) -> Disk {
        const NUMBERS: [u64; 8] = [0, 1, 2, 3, 4096, 1 << 35, (1 << 62) - 1, u64::MAX];
        let (mut disk, mut body) = (self.disk.clone(), layout::manifest_body(&self.disk));
        for edit in edits {
            let at = offset(edit) % (body.len() + 1);
            let span = |from: usize, wanted: fn(&u8) -> bool| {
                from..from + body[from..].iter().take_while(|byte| wanted(byte)).count()
            };
            let stretch = at..body.len().min(at + usize::from(edit[3]));
            let (range, new) = match edit[2] % 8 {
                0 => (at..at, edit[..2].to_vec()),
                1 => (at..body.len().min(at + 1), vec![edit[3]]),
                2 => (stretch, Vec::new()),
                3 => (at..at, body[stretch].to_vec()),
                _ => {
                    let digits =
                        span(span(at, |byte| !byte.is_ascii_digit()).end, u8::is_ascii_digit);
                    let number = NUMBERS.get(usize::from(edit[3] % 16)).copied();
                    (digits, number.unwrap_or(edit[1].into()).to_string().into_bytes())
                }
            };
            body.splice(range, new);
        }
        layout::put_manifest(&mut disk, layout::manifest_format(&self.disk), &body);
        disk
    }

    /// Reads and writes the index on `disk`. Panics if an error does not name the place, or if
    /// `verify` passes and the answers then disagree with each other.
    pub fn examine(&self, disk: Disk, rng: &mut Rng) -> Fate {
        let larger = disk.read(&self.data_files()[0]).map(|bytes| bytes.to_vec());
        if let Err(error) = self.use_in_a_set(larger.unwrap_or_default(), &mut rng.clone()) {
            assert_is_damage(&error);
        }
        let kernels: Vec<Kernel> = Kernel::available().collect();
        let options = SimulatedFs::on(disk).options().kernel(kernels[rng.usize(..kernels.len())]);
        let snapshot = match Snapshot::<K, P, V>::open(DIR, options.clone()) {
            Ok(snapshot) => snapshot,
            Err(error) => {
                assert_names_the_place(&error);
                return Fate::RefusedByOpen;
            }
        };
        for _ in 0..12 {
            self.query(&snapshot, rng).unwrap_or_else(|error| assert_names_the_place(&error));
        }
        let listed = snapshot.verify().map(|()| snapshot.range(..).and_then(all).unwrap());
        let written = FusionIndex::<K, P, V>::open(DIR, options.clone()).and_then(|index| {
            let mut batch = Batch::new();
            for (key, id, _) in (0..8).map(|_| self.pick(rng)) {
                batch.remove(key, id);
            }
            index.apply(batch).and_then(|()| index.compact())
        });
        written.unwrap_or_else(|error| assert_names_the_place(&error));
        match listed {
            Ok(entries) => {
                assert!(entries.is_sorted_by(|a, b| (&a.key, &a.id) < (&b.key, &b.id)));
                compare(&snapshot, &ModelSnapshot(entries.into()), self.draw, rng).unwrap();
                // Writing to a sound index leaves a sound one.
                Snapshot::<K, P, V>::open(DIR, options).unwrap().verify().unwrap();
                Fate::Sound
            }
            Err(error) => {
                assert_names_the_place(&error);
                Fate::RefusedByVerify
            }
        }
    }

    /// Chains a forged segment to a sound one, lays another over both, and changes and compacts them.
    fn use_in_a_set(&self, forged: Vec<u8>, rng: &mut Rng) -> Result<()> {
        let (mut set, entries) = (SegmentSet::new(), &self.model.0);
        let later = &entries[entries.len() * 7 / 8..];
        let sparse = Vec::from_iter(entries.iter().step_by(50).cloned());
        set.add([(0, Segment::from_bytes(forged)?)])?;
        set.remove_range(later[0].key.clone()..)?;
        for (number, part) in [(1, later), (2, &sparse)] {
            set.add([(number, Segment::from_bytes(build(part))?)])?;
            let snapshot = set.snapshot()?;
            (0..2).for_each(|_| _ = self.query(&snapshot, rng).inspect_err(assert_is_damage));
        }
        let (key, id, _) = self.pick(rng);
        let (old, mut bytes) = (set.snapshot()?.slice(key.clone()..)?, Vec::new());
        old.write_segment(&mut bytes, 1000)?;
        set.remove(&key, &id)?;
        set.replace(&old, [(3, Segment::from_bytes(bytes)?)])
    }

    fn pick(&self, rng: &mut Rng) -> (K, P, V) {
        let entry = self.model.0.get(rng.usize(..2 * self.model.0.len())).cloned();
        entry.map_or_else(|| (self.draw)(rng), |entry| (entry.key, entry.id, entry.value))
    }

    /// Asks one random query, whose answer may be anything as long as it comes.
    fn query(&self, snapshot: &Snapshot<K, P, V>, rng: &mut Rng) -> Result<()> {
        let ((key, id, value), (end, ..)) = (self.pick(rng), self.pick(rng));
        let range = key.clone().min(end.clone())..key.clone().max(end);
        let bounded = |entries: Vec<_>| assert!(entries.len() as u64 <= snapshot.len());
        match rng.u8(..14) {
            0 => snapshot.get(&key, &id).and(snapshot.predecessor(&key)).map(drop),
            1 => snapshot.count(range).map(|count| assert!(count <= snapshot.len())),
            2 => snapshot.nth(rng.u64(..=snapshot.len())).map(drop),
            3 => snapshot.min_value(range.clone()).and(snapshot.max_value(range)).map(drop),
            4 => all(snapshot.range(range)?.rev()).map(bounded),
            5 => all(snapshot.below(range, value)?).map(bounded),
            6 => all(snapshot.above(range, value)?.rev()).map(bounded),
            7 => snapshot.smallest(range, 10).map(bounded),
            8 => snapshot.groups(range)?.try_for_each(|group| group?.min_value().map(drop)),
            9..12 => {
                let set = snapshot.slice(range)?.select() - snapshot.select_any_of([key]);
                let set = set.forcing(["read", "list", "seek", "walk"][rng.usize(..4)])?;
                match rng.u8(..4) {
                    0 => all(set.ordered_by(snapshot)?.rev()).map(bounded),
                    1 => all(set.in_order(snapshot, Order::Largest, None)?).map(bounded),
                    2 => set.groups(snapshot)?.try_for_each(|group| group.map(drop)),
                    _ => set.ids()?.try_for_each(|id| id.map(drop)),
                }
            }
            _ => {
                let mut cursor = snapshot.cursor(..)?;
                cursor.seek_after(&key, &id)?;
                (0..20).try_for_each(|_| {
                    let moved = match rng.u8(..4) {
                        0 => cursor.next(),
                        1 => cursor.prev(),
                        2 => cursor.next_smaller(),
                        _ => cursor.prev_greater(),
                    };
                    moved.map(drop)
                })
            }
        }
    }
}

fn assert_is_damage(error: &Error) {
    use ErrorKind::*;
    assert!(matches!(error.kind(), Damaged | TypeMismatch | NewerFormat | TooLarge), "{error:?}");
}

fn assert_names_the_place(error: &Error) {
    assert_is_damage(error);
    assert!(error.path().is_some_and(|path| path.starts_with(DIR)), "{error:?}");
}

fn offset(edit: &Edit) -> usize {
    u32::from_le_bytes(*edit.last_chunk().unwrap()) as usize
}

/// Changes a byte or an aligned word that starts in `range`.
fn alter(bytes: &mut [u8], range: Range<usize>, edit: &Edit) {
    let (at, operand) = (range.start + offset(edit) % range.len().max(1), edit[3]);
    let words = bytes.as_chunks_mut::<8>().0;
    let (index, shift) = (at / 8, 8 * (at % 8));
    let [Some(word), Some(other)] = [index, index.saturating_sub(operand.into())]
        .map(|index| words.get(index).copied().map(u64::from_le_bytes))
    else {
        return;
    };
    let new = match edit[2] % 8 {
        0 | 1 => word ^ 1 << (shift + usize::from(operand % 8)),
        2 => word & !(0xff << shift) | u64::from(operand) << shift,
        3 => word.wrapping_add_signed(i64::from(operand.cast_signed())),
        4 => word.wrapping_add_signed(64 * i64::from(operand.cast_signed() / 16)),
        5 => u64::MAX.unbounded_shr(u32::from(operand % 65)),
        6 => 1 << (operand % 64),
        _ => other,
    };
    words[index] = new.to_le_bytes();
}
