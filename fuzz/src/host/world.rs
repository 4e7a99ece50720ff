//! The plug-in on its simulated store and disk, and which errors it may return.

use std::collections::BTreeSet;
use std::sync::Arc;

use fastrand::Rng;
use fusion_index::host::{ReadOnlyStore, Store, StoreBuilder};
use fusion_index::{Error, ErrorKind, Options, Result};

use super::mishap::{Image, Mishap};
use super::oracle::{
    NAMES, Schema, UNIQUE, View, bypassed, has_unreadable, places, readable, with_index,
};
use super::store::{Features, SimulatedStore, Tables};
use crate::queries::word_id;
use crate::simulation::DIR;
use crate::simulation::file_system::SimulatedFs;

pub struct World {
    pub schema: Schema,
    pub fs: SimulatedFs,
    pub host: SimulatedStore,
    /// `None` while it is closed.
    pub store: Option<Arc<Store<SimulatedStore>>>,
    pub follower: Option<ReadOnlyStore<SimulatedStore>>,
    pub backup: Image,
    /// The set of indexes that the store has, or will be opened with.
    pub declared: u8,
    /// Those whose files must be of use after any crash.
    pub built: u8,
    pub ever_bypassed: BTreeSet<u64>,
    pub mishap: Option<Mishap>,
    /// Whether a call has failed since the plug-in was last seen to have recovered.
    pub is_shaken: bool,
    /// Whether the log or the files have ever been damaged or replaced.
    pub is_tampered: bool,
    options: Options,
    ids: u16,
    spread: u8,
}

impl World {
    pub fn new(options: Options, features: Features, declared: u8, ids: u16, spread: u8) -> Self {
        let (fs, host) =
            (SimulatedFs::default(), SimulatedStore::on(vec![Tables::default()], features));
        Self {
            schema: Schema::new(),
            backup: Image::of(&fs, &host),
            fs,
            host,
            store: None,
            follower: None,
            declared,
            built: 0,
            ever_bypassed: BTreeSet::new(),
            mishap: None,
            is_shaken: false,
            is_tampered: false,
            options,
            ids,
            spread,
        }
    }

    /// Every id that a record can have.
    pub fn ids(&self) -> impl Iterator<Item = u64> {
        (0..self.ids).map(|number| word_id(self.spread, number))
    }

    pub fn draw_id(&self, rng: &mut Rng) -> u64 {
        word_id(self.spread, rng.u16(..self.ids))
    }

    /// Goes on in a new process.
    pub fn restart(&mut self, Image { disk, history }: Image) {
        (self.store, self.follower, self.is_shaken) = (None, None, false);
        self.fs = SimulatedFs::on(disk);
        self.host = SimulatedStore::on(history, self.host.features);
    }

    pub fn builder(&self) -> StoreBuilder<SimulatedStore> {
        let options = self.options.clone().file_system(Arc::new(self.fs.clone()));
        let builder = Store::builder(self.host.clone(), DIR).options(options);
        places(self.declared).fold(builder, |builder, place| {
            with_index!(self.schema, place, |index, _| builder.index(index))
        })
    }

    /// The store, which is opened if it is not open.
    pub fn open(&mut self, rng: &mut Rng) -> Result<Arc<Store<SimulatedStore>>> {
        if let Some(store) = &self.store {
            return Ok(store.clone());
        }
        self.built &= self.declared;
        let store = self.builder().verify(rng.u8(..8) == 0).open()?;
        // A bounded store leaves large commits out of its log.
        if !self.is_tampered && !self.host.features.is_bounded {
            for rebuild in store.rebuilds() {
                let is_needless = places(self.built).any(|place| NAMES[place] == rebuild.index());
                assert!(!is_needless, "{rebuild}");
            }
        }
        self.built = self.declared;
        Ok(self.store.insert(Arc::new(store)).clone())
    }

    /// Whether any call may fail now.
    pub fn is_unsteady(&self) -> bool {
        self.is_shaken
            || self.is_tampered
            || self.mishap.as_ref().is_some_and(Mishap::has_failed_a_call)
    }

    /// Whether it is the records that keep an index from being built.
    pub fn is_fault_of_records(&self, error: &Error) -> bool {
        let causes = std::iter::successors(Some(error as &dyn std::error::Error), |e| e.source());
        causes.filter_map(|cause| cause.downcast_ref::<Error>()).any(|cause| match cause.kind() {
            ErrorKind::UniqueViolation => {
                self.schema.has_duplicates(&readable(&self.host.latest()))
            }
            ErrorKind::Codec => has_unreadable(&self.host.latest()),
            _ => false,
        })
    }

    /// Panics on an error that nothing has caused.
    pub fn excuse(&self, outcome: Result<()>) {
        if let Err(error) = outcome {
            assert!(self.is_unsteady() || self.is_fault_of_records(&error), "{error:?}");
        }
    }

    /// Compares a `set` of indexes with the records of the same view.
    pub fn compare(&self, view: &View, set: u8) -> Result<()> {
        self.schema
            .compare(view, set, &|place, id| bypassed(view.native(), id) >> place & 1 == 1)?;
        if set >> UNIQUE == 1 && self.ever_bypassed.is_empty() {
            assert!(!self.schema.has_duplicates(&readable(view.native())));
        }
        Ok(())
    }

    /// Whatever has happened, a store whose calls succeed again must recover by itself. Returns
    /// `false` if its records forbid that.
    pub fn recover(&mut self, rng: &mut Rng) -> bool {
        assert!(self.mishap.is_none());
        // Each try may come upon the damage of one more index.
        let mut tries = if self.is_unsteady() { 2 + NAMES.len() } else { 1 };
        loop {
            let outcome = self.open(rng).and_then(|store| {
                store.flush()?;
                self.compare(&store.read()?, self.declared)
            });
            let Err(error) = outcome else { break };
            if self.is_fault_of_records(&error) {
                return false;
            }
            tries -= 1;
            assert!(tries > 0, "no recovery from {error:?}");
        }
        self.is_shaken = false;
        true
    }
}
