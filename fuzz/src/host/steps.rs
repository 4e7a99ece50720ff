//! The calls that are made of the plug-in, other than transactions.

use std::sync::Arc;

use fastrand::Rng;
use fusion_index::host::{IndexCheck, Progress};
use fusion_index::{ErrorKind, Result};

use super::oracle::{
    ALL, FILTERED, NAMES, UNIQUE, any_bypassed, bypassed, has_unreadable, places, readable,
    set_bypassed, with_index,
};
use super::store::Name;
use super::world::World;

impl World {
    /// Closes the store or just drops it. It may next be opened with other indexes.
    pub fn close(&mut self, rng: &mut Rng) -> Result<()> {
        let store = self.store.take().and_then(Arc::into_inner).filter(|_| rng.bool());
        let outcome = store.map_or(Ok(()), |store| store.close());
        // Its errors are judged by the definitions that it had.
        self.excuse(outcome);
        match rng.u8(..6) {
            0 => self.declared = rng.u8(..=ALL),
            1 => self.declared ^= 1 << rng.usize(..NAMES.len()),
            2 => {
                self.schema.redefine();
                self.built &= !(1 << UNIQUE);
            }
            _ => return Ok(()),
        }
        self.follower = None;
        Ok(())
    }

    /// Adds an index. While it is being built, writers may go on.
    pub fn add_index(&mut self, place: usize, rng: &mut Rng) -> Result<()> {
        let store = self.open(rng)?;
        let write = |_: &Progress<'_>| {
            for _ in 0..rng.u8(..3) {
                self.excuse(self.transact(&store, rng.u8(..), rng));
            }
        };
        with_index!(self.schema, place, |index, _| store.add_index(index, write))?;
        (self.declared, self.follower) = (self.declared | 1 << place, None);
        self.built |= 1 << place;
        Ok(())
    }

    pub fn drop_index(&mut self, place: usize, rng: &mut Rng) -> Result<()> {
        let store = self.open(rng)?;
        (self.declared, self.follower) = (self.declared & !(1 << place), None);
        self.built &= self.declared;
        // After an error the index may still be declared, so the store is opened anew.
        store.drop_index(NAMES[place]).inspect_err(|_| self.store = None)
    }

    pub fn flush(&mut self, rng: &mut Rng) -> Result<()> {
        let store = self.open(rng)?;
        if rng.u8(..4) == 0 { store.compact() } else { store.flush() }?;
        let (synced, latest) = (&self.host.history()[0], self.host.latest());
        assert_eq!(synced.rows(Name::Records), latest.rows(Name::Records));
        // Three rows of metadata, and the head.
        assert!(self.is_tampered || latest.rows(Name::Log).len() == 4);
        Ok(())
    }

    pub fn check(&mut self, rng: &mut Rng) -> Result<()> {
        let store = self.open(rng)?;
        let (view, reports) = (store.read()?, store.check()?);
        assert_eq!(reports.len(), places(self.declared).count());
        let judge = |report: &IndexCheck| match report.failure() {
            Some(failure) => Err(failure.clone()),
            None => self.schema.judge(&view, report),
        };
        reports.iter().try_for_each(judge)
    }

    /// After a repair, the declared indexes must be right about every record that can be read.
    pub fn repair(&mut self, rng: &mut Rng) -> Result<()> {
        let store = self.open(rng)?;
        store.repair()?;
        self.host.write_natively(|tables| {
            let records = readable(tables);
            for &id in &self.ever_bypassed {
                let has_row = tables.rows(Name::Records).contains_key(&id.to_be_bytes()[..]);
                if records.contains_key(&id) || !has_row {
                    set_bypassed(tables, id, bypassed(tables, id) & !self.declared);
                }
            }
        });
        self.compare(&store.read()?, self.declared)
    }

    /// Reads through a store that only reads, and that lasts while the indexes stay the same.
    pub fn follow(&mut self, rng: &mut Rng) -> Result<()> {
        self.open(rng)?;
        // It would sleep for seconds on files that are ahead of the store, or that lack a commit.
        let may_lack_commit = self.host.features.is_bounded && self.is_shaken;
        if (self.is_tampered || may_lack_commit) && (self.mishap.is_some() || !self.recover(rng)) {
            return Ok(());
        }
        let written = self.fs.bytes_written();
        let follower = match &mut self.follower {
            Some(follower) => follower,
            None => {
                let follower = self.builder().open_read_only()?;
                self.follower.insert(follower)
            }
        };
        let view = follower.read()?;
        assert_eq!(self.fs.bytes_written(), written);
        // It does not hear of what a rebuild has put right.
        self.schema.compare(&view, self.declared, &|_, id| self.ever_bypassed.contains(&id))
    }

    /// Gets the indexes that filters use into order, and asks about some filters.
    pub fn filter(&mut self, rng: &mut Rng) -> Result<()> {
        places(FILTERED & !self.declared).try_for_each(|place| self.add_index(place, rng))?;
        if self.is_tampered || any_bypassed(&self.host.latest()) & FILTERED != 0 {
            self.repair(rng)?;
        }
        let view = self.open(rng)?.read()?;
        self.compare(&view, FILTERED)?;
        if !has_unreadable(view.native()) {
            (0..2).for_each(|_| self.schema.compare_filter(&view, rng));
        }
        Ok(())
    }

    /// What an application does when its records keep the store from opening.
    pub fn open_or_give_way(&mut self, rng: &mut Rng) -> Result<()> {
        match self.open(rng) {
            Err(error) if self.is_fault_of_records(&error) => {
                let is_unique = error.kind() == ErrorKind::UniqueViolation;
                self.declared &= if is_unique { !(1 << UNIQUE) } else { 0 };
                self.follower = None;
                self.open(rng).map(drop)
            }
            outcome => outcome.map(drop),
        }
    }
}
