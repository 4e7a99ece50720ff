//! One transaction through the plug-in, against a model of the records.

use fastrand::Rng;
use fusion_index::host::{Durability, Store};
use fusion_index::{ErrorKind, Result};

use super::oracle::{
    FILTERED, UNIQUE, any_bypassed, bypassed, has_unreadable, readable, set_bypassed,
};
use super::store::{Name, SimulatedStore};
use super::world::World;
use crate::queries::{Formula, Record};

impl World {
    /// Writes up to `size` records, and mostly commits.
    pub fn transact(&self, store: &Store<SimulatedStore>, size: u8, rng: &mut Rng) -> Result<()> {
        let (schema, table) = (&self.schema, &self.schema.table);
        let mut txn = store.begin()?;
        let before = self.host.latest();
        let mut model = readable(&before);
        let had_duplicates = schema.has_duplicates(&model);
        let mut unreadable = Vec::from_iter(self.ids().filter(|id| {
            !model.contains_key(id)
                && before.rows(Name::Records).contains_key(&id.to_be_bytes()[..])
        }));
        let mut cured = Vec::new();

        if rng.u8(..24) == 0 {
            assert_eq!(txn.clear(table)?, (model.len() + unreadable.len()) as u64);
            model.clear();
            unreadable.clear();
            cured.extend(self.ids().filter(|&id| bypassed(&before, id) != 0));
        }
        for _ in 0..=size >> rng.u8(2..7) {
            let (id, record) = (self.draw_id(rng), (rng.u8(..4) > 0).then(|| Record::draw(rng)));
            // Replacing a row that cannot be read removes whatever entries its id had.
            let was_unreadable = unreadable.extract_if(.., |other| *other == id).count() > 0;
            cured.extend(was_unreadable.then_some(id));
            let (got, old) = match record {
                Some(record) => (txn.put(table, &id, &record)?, model.insert(id, record)),
                None => (txn.delete(table, &id)?, model.remove(&id)),
            };
            assert_eq!(got, old.is_some() || was_unreadable);
        }
        let is_right = |set: u8| self.declared & set == set && any_bypassed(&before) & set == 0;
        if is_right(FILTERED) && !has_unreadable(&before) && rng.u8(..4) == 0 {
            let formula = Formula::draw(rng);
            let filter = formula.build(&|condition| schema.indexes.filter(condition));
            let deleted = model.extract_if(.., |_, record| formula.holds(record)).count();
            assert_eq!(txn.delete_where(&filter)?, deleted as u64);
        }
        for id in cured {
            let left = bypassed(&before, id) & !self.declared;
            set_bypassed(&mut txn.native().tables, id, left);
        }
        if rng.u8(..16) == 0 {
            txn.abort();
            assert_eq!(self.host.latest().rows(Name::Records), before.rows(Name::Records));
            return Ok(());
        }

        let durability = if rng.u8(..4) == 0 { Durability::Synced } else { Durability::Deferred };
        let outcome = txn.commit_with(durability);
        let after = self.host.latest();
        let is_undone = after.rows(Name::Records) == before.rows(Name::Records);
        let is_done = readable(&after) == model;
        let (is_enforced, breaks_rule) = (is_right(1 << UNIQUE), schema.has_duplicates(&model));
        match outcome.as_ref().map_err(fusion_index::Error::kind) {
            Ok(()) => {
                assert!(is_done && !(is_enforced && breaks_rule && !had_duplicates));
                if durability == Durability::Synced {
                    assert_eq!(
                        self.host.history()[0].rows(Name::Records),
                        after.rows(Name::Records)
                    );
                }
            }
            Err(ErrorKind::UniqueViolation) => {
                assert!(is_undone && self.declared >> UNIQUE == 1 && (breaks_rule || !is_enforced));
                return Ok(());
            }
            Err(ErrorKind::Host) => assert!(is_done || is_undone),
            Err(_) => assert!(is_undone),
        }
        outcome
    }
}
