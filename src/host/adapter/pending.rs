//! The writes of an open transaction, for a store whose batches cannot be read back.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Bound, ControlFlow};

use super::KeyBounds;

/// The new value of each key of one table, or `None` where the key is removed.
type Rows = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// The writes of an open transaction, held in memory and laid over the committed rows.
///
/// A [`Host`](super::Host) must let a transaction read its own writes. If the store has only batches that
/// cannot be read, keep one of these in the transaction, and turn it into a batch at the commit.
/// Tables are told apart by name, and keys are compared as bytes.
#[derive(Default)]
pub struct PendingWrites {
    tables: BTreeMap<String, Rows>,
}

impl PendingWrites {
    /// Sets `key` to `value`, or removes it for `None`.
    #[inline]
    pub fn set(&mut self, table: &str, key: &[u8], value: Option<&[u8]>) {
        let (key, value) = (key.to_vec(), value.map(<[u8]>::to_vec));
        match self.tables.get_mut(table) {
            Some(rows) => drop(rows.insert(key, value)),
            None => drop(self.tables.insert(table.to_owned(), Rows::from([(key, value)]))),
        }
    }

    /// What `key` was last [set](Self::set) to. `None` if it was not, so that the store has the answer.
    #[inline]
    pub fn get(&self, table: &str, key: &[u8]) -> Option<Option<&[u8]>> {
        self.tables.get(table)?.get(key).map(Option::as_deref)
    }

    /// Does the work of [`Host::read_range`](super::Host::read_range). `committed` must pass the
    /// store's rows within the same `bounds`, in the same order, to the function that it is given.
    pub fn read_range<E>(
        &self,
        table: &str,
        bounds: KeyBounds<'_>,
        reverse: bool,
        committed: impl FnOnce(&mut dyn FnMut(&[u8], &[u8]) -> ControlFlow<()>) -> Result<(), E>,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), E> {
        if is_empty(bounds) {
            return Ok(());
        }
        let Some(rows) = self.tables.get(table) else { return committed(&mut visit) };
        let mut range = rows.range::<[u8], _>(bounds);
        let writes = std::iter::from_fn(|| if reverse { range.next_back() } else { range.next() });
        let mut writes = writes.map(|(key, value)| (&key[..], value.as_deref())).peekable();
        let mut emit = |key: &[u8], value: Option<&[u8]>| match value {
            Some(value) => visit(key, value),
            None => ControlFlow::Continue(()),
        };

        // Each committed row lets out the writes that come before it. A write to its own key replaces it.
        let mut merge = |key: &[u8], value: &[u8]| {
            let is_earlier = |written: &[u8]| if reverse { written > key } else { written < key };
            while let Some((key, value)) = writes.next_if(|write| is_earlier(write.0)) {
                emit(key, value)?;
            }
            emit(key, writes.next_if(|write| write.0 == key).map_or(Some(value), |write| write.1))
        };
        let mut flow = ControlFlow::Continue(());
        committed(&mut |key, value| {
            flow = merge(key, value);
            flow
        })?;
        if flow.is_continue() {
            let _stopped = writes.try_for_each(|(key, value)| emit(key, value));
        }
        Ok(())
    }

    /// Does the work of [`Host::clear_table`](super::Host::clear_table): removes each row by its key,
    /// and returns their number. `committed` must pass all of the store's rows, in any order, to the
    /// function that it is given. If it fails, only some rows have been removed.
    pub fn clear_table<E>(
        &mut self,
        table: &str,
        committed: impl FnOnce(&mut dyn FnMut(&[u8], &[u8]) -> ControlFlow<()>) -> Result<(), E>,
    ) -> Result<u64, E> {
        let rows = self.tables.entry(table.to_owned()).or_default();
        let mut removed = rows.values_mut().filter_map(Option::take).count() as u64;
        committed(&mut |key, _| {
            // A key that had been written was counted above, or had been removed before.
            removed += u64::from(rows.insert(key.to_vec(), None).is_none());
            ControlFlow::Continue(())
        })?;
        Ok(removed)
    }

    /// The name of each table with its writes, for the commit. Each key comes once, with its last value.
    pub fn into_tables(
        self,
    ) -> impl Iterator<Item = (String, impl Iterator<Item = (Vec<u8>, Option<Vec<u8>>)>)> {
        self.tables.into_iter().map(|(table, rows)| (table, rows.into_iter()))
    }
}

/// `BTreeMap::range` panics on some bounds that no key is within.
fn is_empty(bounds: KeyBounds<'_>) -> bool {
    use Bound::{Excluded, Included, Unbounded};
    match bounds {
        (Unbounded, _) | (_, Unbounded) => false,
        (Included(start), Included(end)) => start > end,
        (Included(start) | Excluded(start), Included(end) | Excluded(end)) => start >= end,
    }
}

impl fmt::Debug for PendingWrites {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let writes: usize = self.tables.values().map(Rows::len).sum();
        f.debug_struct("PendingWrites").field("writes", &writes).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::ops::RangeBounds;

    use super::*;
    use crate::host::adapter::VisitRow;

    type Table = BTreeMap<Vec<u8>, Vec<u8>>;
    const NAMES: [&str; 2] = ["a", "b"];

    /// From few enough that they often repeat. The empty string is among them.
    fn bytes(random: &mut fastrand::Rng) -> Vec<u8> {
        (0..random.u8(..3)).map(|_| random.u8(..3)).collect()
    }

    fn bound(random: &mut fastrand::Rng) -> Bound<Vec<u8>> {
        let key = bytes(random);
        [Bound::Included(key.clone()), Bound::Excluded(key), Bound::Unbounded][random.usize(..3)]
            .clone()
    }

    fn within(table: &Table, bounds: KeyBounds<'_>, reverse: bool) -> Vec<(Vec<u8>, Vec<u8>)> {
        let is_within = |row: &(Vec<u8>, _)| RangeBounds::<[u8]>::contains(&bounds, &row.0[..]);
        let rows = table.clone().into_iter().filter(is_within);
        if reverse { rows.rev().collect() } else { rows.collect() }
    }

    fn pass(rows: Vec<(Vec<u8>, Vec<u8>)>, visit: VisitRow<'_>) -> Result<(), ()> {
        let _stopped = rows.iter().try_for_each(|(key, value)| visit(key, value));
        Ok(())
    }

    fn apply(table: &mut Table, key: Vec<u8>, value: Option<Vec<u8>>) {
        match value {
            Some(value) => table.insert(key, value),
            None => table.remove(&key),
        };
    }

    #[test]
    fn reads_and_the_commit_equal_those_of_tables_that_are_written_directly() {
        for seed in 0..300 {
            let random = &mut fastrand::Rng::with_seed(seed);
            let mut stored: [Table; 2] =
                NAMES.map(|_| (0..seed % 12).map(|_| (bytes(random), bytes(random))).collect());
            let (mut model, mut pending) = (stored.clone(), PendingWrites::default());
            for _ in 0..40 {
                let at = random.usize(..2);
                let (name, stored, model) = (NAMES[at], &stored[at], &mut model[at]);
                let (key, reverse) = (bytes(random), random.bool());
                let read = pending.get(name, &key).unwrap_or(stored.get(&key).map(Vec::as_slice));
                assert_eq!(read, model.get(&key).map(Vec::as_slice), "seed {seed}");

                let (ends, most) = ([bound(random), bound(random)], random.usize(1..12));
                let bounds = ends.each_ref().map(|end| end.as_ref().map(Vec::as_slice)).into();
                let mut found = Vec::new();
                let committed = |visit: VisitRow<'_>| pass(within(stored, bounds, reverse), visit);
                let collect = |key: &[u8], value: &[u8]| {
                    found.push((key.to_vec(), value.to_vec()));
                    if found.len() < most {
                        ControlFlow::Continue(())
                    } else {
                        ControlFlow::Break(())
                    }
                };
                pending.read_range(name, bounds, reverse, committed, collect).unwrap();
                let expected = within(model, bounds, reverse).into_iter().take(most);
                assert_eq!(found, Vec::from_iter(expected), "seed {seed}");

                if random.u8(..20) == 0 {
                    let all = within(stored, (Bound::Unbounded, Bound::Unbounded), reverse);
                    let removed = pending.clear_table(name, |visit| pass(all, visit));
                    assert_eq!(removed, Ok(std::mem::take(model).len() as u64), "seed {seed}");
                } else {
                    let value = (random.u8(..3) > 0).then(|| bytes(random));
                    pending.set(name, &key, value.as_deref());
                    apply(model, key, value);
                }
            }
            for (name, writes) in pending.into_tables() {
                let table = &mut stored[usize::from(name == NAMES[1])];
                writes.for_each(|(key, value)| apply(table, key, value));
            }
            assert_eq!(stored, model, "seed {seed}");
        }
    }

    #[test]
    fn a_failure_of_the_store_is_not_taken_for_the_end_of_its_rows() {
        let (mut pending, all) = (PendingWrites::default(), (Bound::Unbounded, Bound::Unbounded));
        pending.set("a", b"key", Some(b"value"));
        let read = pending.read_range("a", all, false, |_| Err(7), |_, _| panic!("a row came"));
        assert_eq!((read, pending.clear_table("a", |_| Err(7))), (Err(7), Err(7)));
    }
}
