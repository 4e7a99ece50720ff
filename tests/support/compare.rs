//! Asks a snapshot and the model the same random queries.

use std::cmp::Reverse;
use std::fmt::Debug;
use std::ops::{Bound, ControlFlow};

use fastrand::Rng;
use fusion_index::{Cursor, Entry, IndexReader, Result, Snapshot, Value};

use super::model::{ModelSnapshot, Plain};

pub trait Testable: Plain + Debug {}
impl<T: Plain + Debug> Testable for T {}

/// Draws a key, an id and a value.
pub type Draw<K, P, V> = fn(&mut Rng) -> (K, P, V);

pub fn all<T>(entries: impl Iterator<Item = Result<T>>) -> Result<Vec<T>> {
    entries.collect()
}

/// Panics on a wrong answer and returns the first error. Queries are drawn half from the entries.
pub fn compare<K: Testable, P: Testable, V: Testable + Value>(
    real: &Snapshot<K, P, V>,
    model: &ModelSnapshot<K, P, V>,
    draw: Draw<K, P, V>,
    rng: &mut Rng,
) -> Result<()> {
    let pick = |rng: &mut Rng| match model.0.get(rng.usize(..=2 * model.0.len())) {
        Some(entry) => (entry.key.clone(), entry.id.clone(), entry.value.clone()),
        None => draw(rng),
    };
    let bound = |rng: &mut Rng| match rng.u8(..3) {
        0 => Bound::Unbounded,
        1 => Bound::Included(pick(rng).0),
        _ => Bound::Excluded(pick(rng).0),
    };
    assert_eq!(real.len(), model.len());

    let range = (bound(rng), bound(rng));
    let inside = model.within(range.clone());
    assert_eq!(real.count(range.clone())?, inside.len() as u64, "count {range:?}");
    assert_eq!(real.min_value(range.clone())?, model.min_value(range.clone())?, "min {range:?}");
    assert_eq!(real.max_value(range.clone())?, model.max_value(range.clone())?, "max {range:?}");
    assert_eq!(all(real.range(range.clone())?)?, inside);
    let mut scanned = Vec::new();
    real.scan(range.clone(), |entry| {
        scanned.push(entry.clone());
        ControlFlow::Continue(())
    })?;
    assert_eq!(scanned, inside);

    let (count, mut sorted) = (rng.usize(..20), inside.clone());
    sorted.sort_by_key(|entry| entry.value.clone());
    assert_eq!(real.smallest(range.clone(), count)?, sorted[..count.min(sorted.len())]);
    sorted.sort_by_key(|entry| Reverse(entry.value.clone()));
    assert_eq!(real.largest(range.clone(), count)?, sorted[..count.min(sorted.len())]);

    let value = pick(rng).2;
    both_ends(real.range(range.clone())?, inside.iter(), rng)?;
    both_ends(
        real.below(range.clone(), value.clone())?,
        inside.iter().filter(|e| e.value < value),
        rng,
    )?;
    both_ends(
        real.above(range.clone(), value.clone())?,
        inside.iter().filter(|e| e.value > value),
        rng,
    )?;

    // Half of the time the rest is asked of a narrowed snapshot.
    let (real, model) = match rng.bool() {
        true => (real.slice(range)?, ModelSnapshot(inside.into())),
        false => (real.clone(), model.clone()),
    };
    for _ in 0..4 {
        let ((key, id, _), n) = (pick(rng), rng.u64(..=model.len() + 1));
        assert_eq!(real.get(&key, &id)?, model.get(&key, &id)?, "get {key:?} {id:?}");
        assert_eq!(real.predecessor(&key)?, model.predecessor(&key)?, "predecessor {key:?}");
        assert_eq!(real.successor(&key)?, model.successor(&key)?, "successor {key:?}");
        assert_eq!(real.rank(&key)?, model.count(..&key)?, "rank {key:?}");
        assert_eq!(all(real.with_key(&key)?.range(..)?)?, model.within(&key..=&key));
        assert_eq!(real.nth(n)?, model.nth(n)?, "nth {n}");
    }

    let range = (bound(rng), bound(rng));
    let (mut cursor, mut expected) = (real.cursor(range.clone())?, model.cursor(range.clone())?);
    let (mut kind, (mut key, mut id, mut value)) = (0, pick(rng));
    for _ in 0..60 {
        if rng.bool() {
            (kind, (key, id, value)) = (rng.u8(..29), pick(rng));
        }
        macro_rules! both {
            ($($call:tt)*) => { (cursor.$($call)*?, expected.$($call)*?) };
        }
        let (got, wanted) = match kind {
            0..3 => both!(next()),
            3..6 => both!(prev()),
            6 => both!(current()),
            7 => both!(first()),
            8 => both!(last()),
            9 => both!(seek(&key)),
            10 => both!(seek_for_prev(&key)),
            11 => both!(next_below(value.clone())),
            12 => both!(prev_below(value.clone())),
            13 => both!(next_above(value.clone())),
            14 => both!(prev_above(value.clone())),
            15 => both!(next_smaller()),
            16 => both!(prev_smaller()),
            17 => both!(next_greater()),
            18 => both!(prev_greater()),
            19 => (
                cursor.seek_after(&key, &id)?,
                expected.reset().forward(|e| (&e.key, &e.id) > (&key, &id))?,
            ),
            20 => (
                cursor.seek_before(&key, &id)?,
                expected.reset().back(|e| (&e.key, &e.id) < (&key, &id))?,
            ),
            21 => (
                cursor.seek_at_or_after(&key, &id)?,
                expected.reset().forward(|e| (&e.key, &e.id) >= (&key, &id))?,
            ),
            22 => (
                cursor.seek_at_or_before(&key, &id)?,
                expected.reset().back(|e| (&e.key, &e.id) <= (&key, &id))?,
            ),
            23..27 => {
                let (forward, below) = (kind % 2 == 0, kind < 25);
                let bound = value.clone();
                let got = match (forward, below) {
                    (true, true) => cursor.at_or_next_below(bound)?,
                    (false, true) => cursor.at_or_prev_below(bound)?,
                    (true, false) => cursor.at_or_next_above(bound)?,
                    (false, false) => cursor.at_or_prev_above(bound)?,
                };
                let passes =
                    |e: &Entry<K, P, V>| if below { e.value < value } else { e.value > value };
                match expected.current()?.filter(passes) {
                    None if forward => (got, expected.forward(passes)?),
                    None => (got, expected.back(passes)?),
                    here => (got, here),
                }
            }
            _ => {
                let inside = model.within(range.clone());
                let n = rng.usize(..=inside.len());
                (
                    cursor.seek_nth(n as u64)?,
                    expected.reset().forward(|e| Some(e) == inside.get(n))?,
                )
            }
        };
        assert_eq!(got, wanted, "move {kind} with {key:?} {id:?} {value:?} in {range:?}");
    }
    let mut rest = cursor.into_iter();
    for _ in 0..5 {
        assert_eq!(rest.next().transpose()?, expected.next()?, "after the cursor in {range:?}");
    }
    Ok(())
}

fn both_ends<'a, K: Testable, P: Testable, V: Testable + Value>(
    mut real: impl DoubleEndedIterator<Item = Result<Entry<K, P, V>>> + Clone,
    mut model: impl DoubleEndedIterator<Item = &'a Entry<K, P, V>> + Clone,
    rng: &mut Rng,
) -> Result<()> {
    for _ in 0..20 {
        let n = rng.usize(..100);
        let (got, wanted) = match rng.u8(..10) {
            0 => (real.nth(n), model.nth(n)),
            1 => (real.nth_back(n), model.nth_back(n)),
            2..6 => (real.next(), model.next()),
            _ => (real.next_back(), model.next_back()),
        };
        assert_eq!(got.transpose()?.as_ref(), wanted);
    }
    assert_eq!(all(real.clone().rev())?, model.clone().rev().cloned().collect::<Vec<_>>());
    assert_eq!(real.count(), model.count());
    Ok(())
}
