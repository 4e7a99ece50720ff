//! Finding the entries of a record that could not be read when it was replaced.
//!
//! A record's old entries are normally found by running the index's function on it. If it does not
//! decode, its entries are unknown, and the index has to be searched for its id. An index is sorted by
//! key, so that takes a pass over all of it. The ids are therefore gathered, and one pass serves them all.

use std::sync::Arc;

use hashbrown::HashMap;

use crate::Result;
use crate::host::declare::Extracted;
use crate::host::declare::value_of;
use crate::host::step::indexes::walk;
use crate::index::{Changes, Version, View};
use crate::key::{Encoded, Part, Shape};

/// A transaction that queries the index after each such write would make a pass for each. After this
/// many, the index is copied into memory in order of id, which takes about as long as they did.
const PASSES: u32 = 8;

/// The copy is made this many entries at a time.
const BATCH: usize = 1 << 16;

/// Takes the key and the id of an entry.
type TakeEntry<'a> = &'a mut dyn FnMut(Part<'_>, Part<'_>) -> Result<()>;

/// The state of that search in one index, during one transaction.
#[derive(Default)]
pub(super) struct UnknownEntries {
    /// The ids whose old entries are unknown, each with the entries that it should have now.
    wanted: HashMap<Encoded, Extracted>,
    passes: u32,
    /// The copy, with keys and ids changing places, and the entries that have been set since it was last
    /// read. Nothing is removed from it, so it has all that the index has, and perhaps more.
    by_id: Option<(View, Changes)>,
}

impl UnknownEntries {
    pub(super) fn is_empty(&self) -> bool {
        self.wanted.is_empty()
    }

    /// Notes that the record with this id now has these `entries`.
    #[inline]
    pub(super) fn note_write(
        &mut self,
        id: &Encoded,
        entries: &Extracted,
        knows_old_entries: bool,
    ) {
        if !knows_old_entries || self.wanted.contains_key(id) {
            self.wanted.insert(id.clone(), entries.clone());
        }
        if let Some((_, added)) = &mut self.by_id {
            entries.iter().for_each(|(key, _)| added.push(id.part(), key.part(), Some(0)));
        }
    }

    /// Whether an entry of the index is one that [`find`](Self::find) would have removed.
    pub(super) fn is_stale(&self, key: Part<'_>, id: Part<'_>) -> bool {
        !self.is_empty()
            && self
                .wanted
                .get(&Encoded::from(id))
                .is_some_and(|entries| value_of(entries, key).is_none())
    }

    /// Passes on each entry of `view` that is left from an unreadable record, and forgets those records.
    pub(super) fn find(&mut self, view: &View, remove: TakeEntry<'_>) -> Result<()> {
        self.passes += 1;
        if self.passes <= PASSES {
            walk(view, &mut |entry, _| match self.is_stale(entry.key, entry.id) {
                true => remove(entry.key, entry.id),
                false => Ok(()),
            })?;
        } else {
            let by_id = match self.by_id.take() {
                Some((by_id, added)) => by_id.after(added)?,
                None => inverse(view)?,
            };
            for id in self.wanted.keys().map(Encoded::part) {
                walk(&by_id.of_key(id)?, &mut |swapped, _| {
                    let key = swapped.id;
                    let is_left = self.is_stale(key, id) && view.find(key, id)?.is_some();
                    if is_left { remove(key, id) } else { Ok(()) }
                })?;
            }
            self.by_id = Some((by_id, Changes::default()));
        }
        self.wanted.clear();
        Ok(())
    }
}

/// The entries of `view` with their keys and ids changing places.
fn inverse(view: &View) -> Result<View> {
    let Shape { long_keys, long_ids, .. } = view.version().shape;
    let shape = Shape { long_keys: long_ids, long_ids: long_keys, values: false };
    let (mut inverse, mut batch) =
        (View::new(Arc::new(Version::empty(view.version().cpu, shape))), Changes::default());
    walk(view, &mut |entry, _| {
        batch.push(entry.id, entry.key, Some(0));
        if batch.len() == BATCH {
            inverse = inverse.after(std::mem::take(&mut batch))?;
        }
        Ok(())
    })?;
    inverse.after(batch)
}
