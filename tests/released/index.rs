//! The index on its own.

use std::cmp::Reverse;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::ControlFlow;
use std::sync::Arc;

// Everything at once, so that a new trait whose methods clash with these shows.
use fusion_index::*;

fn index_of<K: Key, P: Key, V: Value>(
    entries: impl IntoIterator<Item = (K, P, V)>,
) -> Result<Snapshot<K, P, V>> {
    let index = FusionIndex::in_memory(Default::default())?;
    index.bulk_load(entries)?;
    Ok(index.snapshot())
}

#[test]
fn writes_infer_their_arguments() -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let options = Options::default().buffer_entries(1 << 4).merge_ratio(2).background_merges(false);
    let options = options.kernel(Kernel::detect()).file_system(Arc::new(OsFileSystem::default()));
    let index = FusionIndex::<String, u64, i8>::open(&dir, options.clone())?;
    index.insert("a".into(), 1u8.into(), Default::default())?;
    index.bulk_load([("b".into(), 2, -1)])?;
    index.bulk_load((3..6).map(|id| ("c".parse().unwrap(), id, 1)))?;
    index.bulk_load([])?;
    index.bulk_load(None)?;
    let mut batch = Batch::new();
    batch.insert("d".into(), 6, 0);
    batch.remove("c".into(), 3);
    index.apply(batch)?;
    index.apply(Default::default())?;
    index.remove("c", &4)?;
    index.remove(&&"c".to_owned(), &&5)?;
    index.flush().and(index.compact()).and(index.verify())?;
    assert_eq!(index.stats().entries(), 3u8.into());
    index.close()?;
    let stored: Snapshot<String, u64, i8> = Snapshot::open(dir.path().to_str().unwrap(), options)?;
    assert_eq!(stored.len(), 3);
    Ok(())
}

#[test]
fn reads_infer_untyped_numbers_and_every_range() -> Result<()> {
    let numbers = index_of::<u16, u8, i64>([(1, 1, 5), (2, 2, -5), (300, 3, 0)])?;
    assert_eq!(numbers.get(&1, &1)?, Some(5));
    assert_eq!(numbers.predecessor(&299)?.map(|entry| entry.id), Some(2));
    let Entry { key, id, value } = numbers.successor(&&3)?.unwrap();
    assert_eq!(Some(Entry { key, id, value }), numbers.nth(2u8.into())?);
    assert_eq!((numbers.rank(&2)?, numbers.with_key(&2)?.len()), (1, 1));
    let counts = [
        numbers.count(..)?,
        numbers.count(2..)?,
        numbers.count(..=2)?,
        numbers.count(&1..&2)?,
        numbers.count((Excluded(1), Unbounded))?,
        numbers.slice(..)?.len(),
        numbers.slice(2..300)?.len(),
        numbers.slice((Included(&2), Unbounded))?.len(),
    ];
    assert_eq!(counts, [3, 2, 2, 1, 2, 3, 1, 2]);
    assert_eq!(numbers.min_value(..)?, numbers.smallest(.., 1)?.pop());
    assert_eq!(numbers.max_value(1..)?, numbers.largest(..=300, 1)?.pop());
    assert_eq!(numbers.below(.., 0u8.into())?.count(), 1);
    assert_eq!(numbers.above(.., Default::default())?.rev().count(), 1);
    assert_eq!(numbers.range(..)?.skip(1).collect::<Result<Vec<_>>>()?.len(), 2);
    let mut seen = 0;
    numbers.scan(.., |entry| {
        seen += entry.id;
        ControlFlow::Continue(())
    })?;
    assert_eq!(seen, 6);

    let mut cursor = numbers.cursor(..)?;
    let ids = [
        cursor.last()?,
        cursor.first()?,
        cursor.next()?,
        cursor.seek(&3)?,
        cursor.seek_for_prev(&3)?,
        cursor.seek_after(&1, &1)?,
        cursor.seek_before(&2, &2)?,
        cursor.next_below(0u8.into())?,
        cursor.seek_nth(Default::default())?,
    ];
    assert_eq!(ids.map(|entry| entry.unwrap().id), [3, 1, 2, 3, 2, 2, 1, 2, 1]);
    Ok(())
}

#[test]
fn reads_infer_the_parts_of_strings_tuples_options_and_arrays() -> Result<()> {
    let names = index_of::<String, u8, ()>([("ab".into(), 1, ())])?;
    assert_eq!(names.with_prefix("a")?.with_prefix(&"a")?.with_prefix(&String::new())?.len(), 1);
    assert_eq!(names.slice("a".."b")?.with_key("ab")?.len(), 1);
    assert_eq!(names.count("a".to_owned()..)?, 1);

    let tuples = index_of::<(String, u8, i64), u8, ()>([(("a".into(), 7, -1), 1, ())])?;
    assert_eq!(tuples.with_key(&("a".into(), 7, Default::default()))?.len(), 0);
    assert_eq!(tuples.get(&("a".parse().unwrap(), 7, -1), &1)?, Some(()));
    assert_eq!(tuples.with_prefix(&("a",))?.with_prefix(&("a", 7))?.len(), 1);
    assert_eq!(tuples.count(("a".into(), 0, 0)..("b".into(), 0, 0))?, 1);
    assert_eq!(tuples.slice(("a".into(), 0, 0)..=("b".into(), 0, 0))?.len(), 1);

    let options =
        index_of::<Option<String>, Reverse<String>, ()>([(None, Reverse("z".into()), ())])?;
    assert_eq!(options.get(&None, &Reverse("z".into()))?, Some(()));
    assert_eq!(options.with_key(&Some("a".into()))?.len(), 0);

    let bytes = index_of::<Vec<u8>, u8, ()>([(vec![1, 2], 1, ())])?;
    assert_eq!(bytes.with_prefix(&[1])?.with_key(&[1, 2])?.with_key(&vec![1, 2])?.len(), 1);
    // Only arrays of bytes are keys, so that is what these literals are.
    let arrays = index_of([([1, 2], 1, ())])?;
    assert_eq!(size_of_val(&arrays.nth(0)?.unwrap().key), 2);
    Ok(())
}

#[test]
fn segments_and_trees_infer_their_arguments() -> Result<()> {
    let mut builder = SegmentBuilder::<String, u64, u8, _>::new(Vec::new());
    builder.push(&"a".into(), &1u8.into(), &Default::default())?;
    let segment = Segment::<String, u64, u8>::from_bytes(builder.finish()?)?;
    let merged = Segment::merge::<Vec<u8>>([&segment, &segment], vec![])?;
    let merged: Segment<String, u64, u8> =
        Segment::from_bytes(merged)?.with_kernel(Kernel::detect())?;
    assert_eq!((merged.count(..)?, merged.snapshot().with_key("a")?.len()), (1, 1));

    let (tree, mut ranks) = (FusionTree::from_sorted(&[1, 5])?, [0; 2]);
    tree.rank_many(&[0, 9], &mut ranks);
    assert_eq!((ranks, tree.predecessor(3u8.into())), ([0, 2], Some(1)));
    assert_eq!(
        WordRamTree::from_sorted(&Vec::from_iter(1..5))?.successor(Default::default()),
        Some(1)
    );
    assert_eq!(Error::other("text").kind(), ErrorKind::Other);
    Ok(())
}

#[derive(Clone, Debug, PartialEq)]
struct Own(u32);

impl CustomKey for Own {
    const NAME: &'static str = "Own";
    type Repr = u32;

    fn to_repr(&self) -> u32 {
        self.0
    }

    fn from_repr(repr: u32) -> Option<Self> {
        Some(Self(repr))
    }
}

/// Needs no bound beyond those of the release.
fn narrowed<K: Key, V: Value>(
    snapshot: &Snapshot<K, u8, (V, Option<V>)>,
    key: &(impl Lookup<K> + ?Sized),
    range: impl KeyRange<K>,
    prefix: &(impl Prefix<K> + ?Sized),
) -> Result<u64> {
    snapshot.with_key(key)?.slice(range)?.with_prefix(prefix)?.count(key.to_key()..)
}

#[test]
fn generic_code_and_custom_keys_need_no_new_bounds() -> Result<()> {
    let snapshot = index_of([((Own(1), 2u8), 0, (true, None))])?;
    assert_eq!(narrowed(&snapshot, &(Own(1), 2), .., &(Own(1),))?, 1);
    Ok(())
}

#[test]
fn handles_can_be_shared_between_threads() -> Result<()> {
    fn shared<T: Send + Sync + Unpin + std::fmt::Debug + 'static>(value: T) -> T {
        value
    }
    let index = shared(FusionIndex::<u8, u8>::in_memory(shared(Options::default()))?);
    let snapshot = shared(index.snapshot());
    assert!(shared(snapshot.range(..)?).next().is_none());
    assert!(shared(snapshot.cursor(..)?).next()?.is_none());
    Ok(())
}

#[test]
fn readers_can_be_used_across_catch_unwind() {
    fn is_unwind_safe<T: std::panic::UnwindSafe + std::panic::RefUnwindSafe>(reader: T) -> T {
        reader
    }
    let index = FusionIndex::<String, String>::in_memory(Options::default()).unwrap();
    let snapshot = is_unwind_safe(index.snapshot());
    assert_eq!(std::panic::catch_unwind(|| snapshot.len()).unwrap(), 0);
}
