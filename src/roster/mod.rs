//! A number for each id of a table, so that its indexes can store small numbers in place of any ids.
//!
//! Six indexes would hold a UUID six times, and a filter would have to sort or hash 16 bytes to match one
//! across them. With numbers that count up from 0, a set of records is a bitmap and a
//! [column](crate::column) is an array.
//!
//! A roster only grows. An id gets the next number when it is first seen, and keeps it, even if its
//! transaction is dropped or its record deleted. A number that no entry uses costs only room, so the
//! roster needs no log and knows nothing of commits. It need only be stored before a segment that uses it.
//!
//! | File | Job |
//! |---|---|
//! | [`list`] | the ids of a range of numbers, in a file or in memory |
//! | [`ids`] | those lists as of one moment, which is what readers hold |
//! | here | giving out numbers, and turning the newest lists into a file |

mod ids;
mod list;
#[cfg(test)]
mod tests;

use std::hash::{BuildHasher, RandomState};
use std::io::Write;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use hashbrown::HashTable;

use ids::Damage;
pub(crate) use ids::RosterIds;
pub(crate) use list::{IdList, Origin};

use crate::error::{Error, ErrorKind, Result};
use crate::key::Part;
use crate::sync::Mutex;

/// A list is joined with all after it unless it is over this many times as long as they are.
const RATIO: usize = 3;

/// How many ids the hash table may keep that are in files too. It then takes 9 MiB.
const REMEMBERED: usize = 1 << 19;

/// Lock order: `storing`, `recent`, `ids`.
pub(crate) struct Roster {
    /// Held while a file is written, which stops neither readers nor the giving of numbers.
    storing: Mutex<()>,
    /// The hash and number of each id that is only in memory. It also remembers those that were found in
    /// files, since each index of the table asks for the same ids in turn.
    recent: Mutex<HashTable<(u32, u32)>>,
    /// A leaf lock. It is taken inside a `OnceLock`, where a schedule explorer must not switch threads.
    ids: parking_lot::Mutex<Arc<RosterIds>>,
    /// That of `ids`, which every view asks for, without the lock.
    damage: Damage,
}

// Snapshots must stay usable across `catch_unwind`, and no code of the user's runs under `recent` or `ids`.
impl RefUnwindSafe for Roster {}

/// Has its argument write a list to a new file and return its digest, and opens that.
pub(crate) type Store<'a> =
    &'a mut dyn FnMut(&dyn Fn(&mut dyn Write) -> Result<u32>) -> Result<IdList>;

impl Roster {
    /// An empty one, for ids that are `long` or else words.
    pub(crate) fn new(long: bool) -> Self {
        // Not from a thread-local generator, which would repeat in an application that seeds it.
        Self::of(RosterIds::new(RandomState::new().hash_one(0), long))
    }

    /// One that has just these ids, which are all in files.
    pub(crate) fn of(ids: RosterIds) -> Self {
        debug_assert_eq!(ids.len(), ids.stored_len());
        let (damage, ids) = (Arc::clone(&ids.damage), Arc::new(ids).into());
        Self { storing: Mutex::default(), recent: Mutex::default(), ids, damage }
    }

    /// The first damage that a read has met. It names the file.
    pub(crate) fn damage(&self) -> Option<&Error> {
        self.damage.get()
    }

    /// The ids of all the numbers that have been given so far.
    pub(crate) fn ids(&self) -> Arc<RosterIds> {
        Arc::clone(&self.ids.lock())
    }

    /// The number of `id`, if it has one.
    pub(crate) fn find(&self, id: Part<'_>) -> Result<Option<u32>> {
        let (recent, word) = (self.recent.lock(), id.word.to_le_bytes());
        let ids = self.ids();
        let bytes = ids.bytes_of(id, &word)?;
        let hash = ids.hash(bytes);
        match find_recent(&recent, hash, bytes, |number| ids.bytes(number))? {
            Some(number) => Ok(Some(number)),
            None => ids.find_stored(hash, bytes),
        }
    }

    /// Sets the number beside each id, and gives one to each that has none yet.
    pub(crate) fn number<'a>(
        &self,
        wanted: &mut dyn Iterator<Item = (Part<'a>, &'a mut u32)>,
    ) -> Result<()> {
        /// Others get the lock after this many, since a reader may be waiting behind them.
        const BATCH: usize = 4096;
        let mut wanted = wanted.peekable();
        while wanted.peek().is_some() {
            let (mut recent, mut fresh) = (self.recent.lock(), Fresh::default());
            let ids = self.ids();
            let mut last = None;
            let outcome = wanted.by_ref().take(BATCH).try_for_each(|(id, number)| {
                number_of(id, last, &ids, &mut recent, &mut fresh)
                    .map(|found| (*number, last) = (found, Some(found)))
            });
            // Even after an error, since `recent` has their numbers.
            if !fresh.ends.is_empty() {
                *self.ids.lock() = Arc::new(with_fresh(&ids, &fresh)?);
            }
            outcome?;
        }
        Ok(())
    }

    /// Puts all the ids in files, if one of the first `needed` is not in any, or over `allowed` are not.
    pub(crate) fn store(&self, needed: usize, allowed: usize, store: Store<'_>) -> Result<()> {
        let _storing = self.storing.lock();
        let old = self.ids();
        if needed <= old.stored_len() && old.len() - old.stored_len() <= allowed {
            return Ok(());
        }
        let files = unjoined(old.files(), old.len() - old.stored_len());
        let numbers = files.last().map_or(0, |list| list.end())..old.len();
        old.read_ahead(numbers.start);
        let file = store(&|out| {
            IdList::write(out, numbers.clone(), Some(old.seed()), &|number| old.bytes(number))
        })?;

        let (mut recent, mut lists) = (self.recent.lock(), [files, &[Arc::new(file)]].concat());
        let now = self.ids();
        if now.len() > old.len() {
            lists.push(Arc::new(IdList::in_memory(old.len()..now.len(), &|at| now.bytes(at))?));
        } else if recent.len() > REMEMBERED {
            *recent = HashTable::new();
        }
        *self.ids.lock() = Arc::new(now.with(lists));
        Ok(())
    }
}

/// The ids that one batch has given numbers to.
#[derive(Default)]
struct Fresh {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Fresh {
    /// The bytes of the id with this number, where these ids follow `ids`.
    #[inline]
    fn bytes<'a>(&'a self, ids: &'a RosterIds, number: usize) -> Result<&'a [u8]> {
        let Some(index) = number.checked_sub(ids.len()) else { return ids.bytes(number) };
        Ok(&self.bytes
            [index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]])
    }
}

/// `last` is the number of the id before it in the batch.
#[inline]
fn number_of(
    id: Part<'_>,
    last: Option<u32>,
    ids: &RosterIds,
    recent: &mut HashTable<(u32, u32)>,
    fresh: &mut Fresh,
) -> Result<u32> {
    let word = id.word.to_le_bytes();
    let bytes = ids.bytes_of(id, &word)?;
    // A record's changes lie together, and the table's first index has numbered new records in this same order.
    for guess in last.into_iter().flat_map(|last| [last + 1, last]) {
        if (guess as usize) < ids.len() && ids.bytes(guess as usize)? == bytes {
            return Ok(guess);
        }
    }
    let hash = ids.hash(bytes);
    if let Some(number) = find_recent(recent, hash, bytes, |number| fresh.bytes(ids, number))? {
        return Ok(number);
    }
    let number = match ids.find_stored(hash, bytes)? {
        Some(number) => number,
        None => {
            let next = u32::try_from(ids.len() + fresh.ends.len() + 1).map_err(|_| {
                Error::new(ErrorKind::TooLarge, format!("a table has over {} ids", u32::MAX))
            })?;
            fresh.bytes.extend_from_slice(bytes);
            fresh.ends.push(fresh.bytes.len());
            next - 1
        }
    };
    recent.insert_unique(widened(hash), (hash, number), |&(hash, _)| widened(hash));
    Ok(number)
}

#[inline]
fn find_recent<'a>(
    recent: &HashTable<(u32, u32)>,
    hash: u32,
    bytes: &[u8],
    bytes_of: impl Fn(usize) -> Result<&'a [u8]>,
) -> Result<Option<u32>> {
    for &(other, number) in recent.iter_hash(widened(hash)) {
        if other == hash && bytes_of(number as usize)? == bytes {
            return Ok(Some(number));
        }
    }
    Ok(None)
}

/// The hash table takes bits from both ends of a word.
fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

fn with_fresh(ids: &RosterIds, fresh: &Fresh) -> Result<RosterIds> {
    let kept = unjoined(&ids.lists()[ids.files().len()..], fresh.ends.len());
    let numbers =
        kept.last().map_or(ids.stored_len(), |list| list.end())..ids.len() + fresh.ends.len();
    let list = IdList::in_memory(numbers, &|number| fresh.bytes(ids, number))?;
    Ok(ids.with([ids.files(), kept, &[Arc::new(list)]].concat()))
}

/// Those of `lists` that stay as they are when `added` ids follow them. The others are joined with those.
fn unjoined(mut lists: &[Arc<IdList>], mut added: usize) -> &[Arc<IdList>] {
    while let [rest @ .., last] = lists
        && last.len() <= RATIO * added
    {
        (lists, added) = (rest, added + last.len());
    }
    lists
}
