//! The whole index against a `BTreeMap`, through writes, merges, reopens and old snapshots.

use fastrand::Rng;
use fusion_index::{
    Batch, Entry, FusionIndex, IndexReader, Kernel, Options, Result, SecondaryIndex, Snapshot,
    Value,
};
use proptest::prelude::*;

use crate::seeded;
use crate::support::compare::{Draw, Testable, compare};
use crate::support::draw;
use crate::support::model::{Model, ModelSnapshot};

#[derive(Clone, Debug)]
enum Step {
    Singles(usize),
    Batch(usize),
    BulkLoad(usize),
    /// Removes consecutive entries, which makes long dead stretches.
    RemoveStretch(usize),
    /// Removes the least values, which makes block minima stale.
    RemoveSmallest(usize),
    Flush,
    Compact,
    Reopen,
    KeepSnapshot,
}

fn steps(size: usize) -> impl Strategy<Value = Vec<(Step, u64)>> {
    let step = prop_oneof![
        3 => (1..50usize).prop_map(Step::Singles),
        4 => (0..size).prop_map(Step::Batch),
        2 => (0..3 * size).prop_map(Step::BulkLoad),
        1 => (0..2 * size).prop_map(Step::RemoveStretch),
        1 => (0..size).prop_map(Step::RemoveSmallest),
        2 => Just(Step::Flush),
        1 => Just(Step::Compact),
        1 => Just(Step::Reopen),
        1 => Just(Step::KeepSnapshot),
    ];
    prop::collection::vec((step, any::<u64>()), 1..20)
}

fn options() -> impl Strategy<Value = Options> {
    let kernel = prop::sample::select(Kernel::available().collect::<Vec<_>>());
    (prop::sample::select(&[4, 40, 700, 100_000][..]), 1..5usize, any::<bool>(), kernel).prop_map(
        |(buffer, ratio, background, kernel)| {
            Options::default()
                .buffer_entries(buffer)
                .merge_ratio(ratio)
                .background_merges(background)
                .kernel(kernel)
        },
    )
}

fn run<K: Testable, P: Testable, V: Testable + Value>(
    draw: Draw<K, P, V>,
    options: Options,
    steps: Vec<(Step, u64)>,
) -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let (mut index, model) =
        (FusionIndex::<K, P, V>::open(&dir, options.clone())?, Model::<K, P, V>::default());
    let mut kept = Vec::new();
    for (step, seed) in steps {
        let (rng, present) = (&mut Rng::with_seed(seed), model.snapshot().0);
        let mut change = || {
            let (mut key, mut id, value) = draw(rng);
            if let Some(entry) = present.get(rng.usize(..=3 * present.len())) {
                (key, id) = (entry.key.clone(), entry.id.clone());
            }
            (key, id, value, rng.u8(..4) == 0)
        };
        let mut batch = Batch::new();
        match step {
            Step::Singles(count) => {
                for (key, id, value, remove) in (0..count).map(|_| change()) {
                    if remove {
                        index.remove(&key, &id).and(model.remove(&key, &id))?;
                    } else {
                        index
                            .insert(key.clone(), id.clone(), value.clone())
                            .and(model.insert(key, id, value))?;
                    }
                }
            }
            Step::Batch(count) => {
                (0..count).map(|_| change()).for_each(|(key, id, value, remove)| match remove {
                    true => batch.remove(key, id),
                    false => batch.insert(key, id, value),
                })
            }
            Step::BulkLoad(count) => {
                let entries: Vec<_> = (0..count)
                    .map(|_| change())
                    .map(|(key, id, value, _)| (key, id, value))
                    .collect();
                index.bulk_load(entries.clone()).and(model.bulk_load(entries))?;
            }
            Step::RemoveStretch(count) => {
                let stretch = present
                    .iter()
                    .skip(rng.usize(..=present.len()).saturating_sub(count / 2))
                    .take(count);
                stretch.for_each(|entry| batch.remove(entry.key.clone(), entry.id.clone()));
            }
            Step::RemoveSmallest(count) => {
                index
                    .snapshot()
                    .smallest(.., count)?
                    .into_iter()
                    .for_each(|entry| batch.remove(entry.key, entry.id));
            }
            Step::Flush => {
                index.flush()?;
                compare(&Snapshot::open(&dir, options.clone())?, &model.snapshot(), draw, rng)?;
            }
            Step::Compact => {
                index.compact()?;
                let stats = index.stats();
                assert_eq!(stats.segments(), usize::from(!present.is_empty()));
                assert_eq!((stats.dead_entries(), stats.buffered_entries()), (0, 0));
            }
            Step::Reopen => {
                drop(index);
                index = FusionIndex::open(&dir, options.clone())?;
            }
            Step::KeepSnapshot => kept.push((index.snapshot(), model.snapshot())),
        }
        index.apply(batch.clone()).and(model.apply(batch))?;
        compare(&index.snapshot(), &model.snapshot(), draw, rng)?;
    }
    assert_eq!(index.stats().entries(), model.snapshot().len());
    index.verify()?;
    index.close()?;
    kept.iter().try_for_each(|(real, model)| compare(real, model, draw, &mut Rng::with_seed(0)))
}

/// Large enough for three levels of the deletions' radix tree.
#[test]
fn a_million_entries_with_dead_stretches_survive_reopening() -> Result<()> {
    const LEN: u32 = 1_100_000;
    let (dir, rng) = (tempfile::tempdir().unwrap(), &mut Rng::with_seed(1));
    let draw: Draw<u32, (), i32> = |rng| (rng.u32(..LEN), (), rng.i32(-9..1_000_000));
    let mut entries: Vec<_> =
        (0..LEN).map(|key| Entry { key, id: (), value: draw(rng).2 }).collect();
    let index = FusionIndex::open(&dir, Options::default())?;
    index.bulk_load(entries.iter().map(|entry| (entry.key, (), entry.value)))?;
    let stretches = [0..70_000, 1_040_000..1_060_000, LEN - 100..LEN];
    let dies = |entry: &mut Entry<u32, (), i32>| {
        entry.value < 5_000
            || entry.value > 999_000
            || stretches.iter().any(|dead| dead.contains(&entry.key))
    };
    let mut batch = Batch::new();
    entries.extract_if(.., dies).for_each(|entry| batch.remove(entry.key, ()));
    let dead = batch.len() as u64;
    index.apply(batch)?;
    index.close()?;

    let (real, model) = (Snapshot::open(&dir, Options::default())?, ModelSnapshot(entries.into()));
    assert_eq!(real.stats().dead_entries(), dead);
    real.verify()?;
    for key in stretches.iter().flat_map(|dead| [dead.start, dead.start + 50, dead.end]) {
        assert_eq!(
            (real.predecessor(&key)?, real.successor(&key)?),
            (model.predecessor(&key)?, model.successor(&key)?)
        );
    }
    (0..4).try_for_each(|_| compare(&real, &model, draw, rng))
}

macro_rules! suites {
    ($($name:ident: $cases:literal x $size:literal, $draw:path;)*) => {$(
        proptest! {
            #![proptest_config(seeded($cases))]
            #[test]
            fn $name(options in options(), steps in steps($size)) {
                run($draw, options, steps).unwrap();
            }
        }
    )*};
}

suites! {
    word_keys: 48 x 200, draw::words;
    word_keys_over_many_pages: 6 x 6000, draw::words;
    few_keys_with_many_ids: 16 x 1000, draw::few_keys;
    string_keys: 24 x 300, draw::strings;
    string_keys_over_many_pages: 3 x 4000, draw::strings;
    tuple_keys_without_values: 16 x 300, draw::tuples;
    wide_keys: 12 x 1500, draw::wide_words;
    string_ids: 12 x 500, draw::long_ids;
}
