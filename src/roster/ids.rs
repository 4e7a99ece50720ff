//! The ids of a roster as of one moment. It never changes, so a reader borrows ids from it with no lock.

use std::panic::RefUnwindSafe;
use std::sync::{Arc, OnceLock};

use super::IdList;
use super::list::hash;
use crate::error::{Error, Result};
use crate::key::Part;
use crate::memory::word_at;

/// The first damage that a read has met, at any moment of a roster, so that its owner learns of it.
pub(super) type Damage = Arc<OnceLock<Error>>;

pub(crate) struct RosterIds {
    /// Of the hashes. It is random, so that nobody can choose ids that collide, and it names the roster.
    seed: u64,
    long: bool,
    /// Each starts where the one before ends. Those that are files come first.
    lists: Vec<Arc<IdList>>,
    pub(super) damage: Damage,
}

// Snapshots must stay usable across `catch_unwind`. The lists never change, and the damage is set whole.
impl RefUnwindSafe for RosterIds {}

impl RosterIds {
    pub(crate) fn new(seed: u64, long: bool) -> Self {
        Self { seed, long, lists: Vec::new(), damage: Arc::default() }
    }

    /// Appends a file, unless it is not the next of this roster.
    pub(crate) fn push(&mut self, file: IdList) -> Result<()> {
        if file.end() - file.len() != self.len() || file.seed() != Some(self.seed) {
            return Err(file.name(Error::damaged("this is not the roster's next file")));
        }
        self.lists.push(Arc::new(file));
        Ok(())
    }

    /// A later moment of the same roster.
    pub(super) fn with(&self, lists: Vec<Arc<IdList>>) -> Self {
        Self { lists, damage: Arc::clone(&self.damage), ..*self }
    }

    pub(crate) fn seed(&self) -> u64 {
        self.seed
    }

    pub(crate) fn len(&self) -> usize {
        self.lists.last().map_or(0, |list| list.end())
    }

    /// How many of the ids are in files.
    pub(crate) fn stored_len(&self) -> usize {
        self.files().last().map_or(0, |list| list.end())
    }

    pub(super) fn lists(&self) -> &[Arc<IdList>] {
        &self.lists
    }

    pub(crate) fn files(&self) -> &[Arc<IdList>] {
        &self.lists[..self.lists.partition_point(|list| list.seed().is_some())]
    }

    /// The id with this number, which must have been given.
    #[inline]
    pub(crate) fn id(&self, number: u64) -> Result<Part<'_>> {
        let bytes = self.bytes(number as usize)?;
        Ok(if self.long { Part::bytes(bytes) } else { Part::word(word_at(bytes, 0)) })
    }

    /// The same as it is stored: a word is its 8 bytes.
    #[inline]
    pub(super) fn bytes(&self, number: usize) -> Result<&[u8]> {
        let Some(list) = self.lists.iter().find(|list| number < list.end()) else {
            return Err(Error::damaged("an entry has a number that the roster has not given"));
        };
        list.get(number).map_err(|error| self.report(list, error))
    }

    /// `id` as it is stored. `word` must be the bytes of its word.
    #[inline]
    pub(super) fn bytes_of<'a>(&self, id: Part<'a>, word: &'a [u8; 8]) -> Result<&'a [u8]> {
        match (self.long, id.bytes.is_empty()) {
            (true, false) => Ok(id.bytes),
            (false, true) => Ok(word),
            _ => Err(Error::damaged("an id is not of the index's type")),
        }
    }

    #[inline]
    pub(super) fn hash(&self, bytes: &[u8]) -> u32 {
        hash(self.seed, bytes)
    }

    /// The number of the id with these `bytes` and their `hash`, if it is in a file.
    pub(super) fn find_stored(&self, hash: u32, bytes: &[u8]) -> Result<Option<u32>> {
        for list in &self.lists {
            if let Some(number) = list.find(hash, bytes).map_err(|e| self.report(list, e))? {
                return Ok(Some(number as u32));
            }
        }
        Ok(None)
    }

    /// Has the files read from the disk that hold the numbers from `first` on.
    pub(crate) fn read_ahead(&self, first: usize) {
        self.files().iter().filter(|list| first < list.end()).for_each(|list| list.read_ahead());
    }

    /// Whether each number of `earlier` has the same id here. Only files that differ are read.
    pub(crate) fn extends(&self, earlier: &Self) -> bool {
        let agrees = |theirs: &Arc<IdList>| {
            let is_same = |number| matches!((self.bytes(number), earlier.bytes(number)), (Ok(a), Ok(b)) if a == b);
            self.files().iter().any(|ours| ours.is_copy_of(theirs))
                || (theirs.end() - theirs.len()..theirs.end()).all(is_same)
        };
        (self.seed, self.long) == (earlier.seed, earlier.long)
            && self.len() >= earlier.len()
            && earlier.lists.iter().all(agrees)
    }

    /// Checks every checksum of the files.
    pub(crate) fn verify_bytes(&self) -> Result<()> {
        self.files()
            .iter()
            .try_for_each(|list| list.verify(self.long).map_err(|e| self.report(list, e)))
    }

    /// Checks those, and that each id leads back to its own number and no earlier one.
    pub(crate) fn verify(&self) -> Result<()> {
        self.verify_bytes()?;
        for list in self.files() {
            for number in list.end() - list.len()..list.end() {
                let bytes = self.bytes(number)?;
                if self.find_stored(self.hash(bytes), bytes)? != Some(number as u32) {
                    return Err(self.report(list, Error::damaged("an id has two numbers")));
                }
            }
        }
        Ok(())
    }

    #[cold]
    fn report(&self, list: &IdList, error: Error) -> Error {
        let error = list.name(error);
        self.damage.get_or_init(|| error.clone());
        error
    }
}
