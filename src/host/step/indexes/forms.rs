//! What the indexes of each table should hold for ids.
//!
//! Nothing stores this. Each index's files say what it holds, and an opening store takes the best of those
//! for the table. So a folder can be lost, replaced or left undeclared without a word to the others.

use std::cmp::Reverse;
use std::sync::Arc;

use hashbrown::HashMap;

use super::Catalog;
use crate::host::declare::Definition;
use crate::memory::insertion_sort;
use crate::roster::Roster;
use crate::storage::IdForm;

/// By the name of the table. Each method takes any index of it.
#[derive(Default)]
pub(in crate::host::step) struct Forms(HashMap<String, TableForm>);

struct TableForm {
    form: IdForm,
    /// How many checkpoints are to pass before a conversion is tried again, and how many did the last time.
    pause: u32,
    last_pause: u32,
}

impl Forms {
    /// The form that a new index takes. A damaged roster is replaced first.
    pub(crate) fn of(&mut self, index: &Definition) -> IdForm {
        match self.0.get(index.table.name()).map(|table| &table.form) {
            Some(form) if form.roster().is_none_or(|roster| roster.damage().is_none()) => {
                form.clone()
            }
            None if !index.schema.shape().long_ids => self.set(index, IdForm::Counting),
            _ => self.renumber(index),
        }
    }

    /// Gives the table an empty roster.
    pub(crate) fn renumber(&mut self, index: &Definition) -> IdForm {
        self.set(index, IdForm::Numbered(Arc::new(Roster::new(index.schema.shape().long_ids))))
    }

    /// Takes the forms of the indexes that have just been `opened`, for the tables that have none yet.
    ///
    /// They were flushed one after another, so their rosters may be shorter and longer states of one.
    pub(crate) fn adopt<'a>(&mut self, opened: impl Iterator<Item = (&'a Definition, IdForm)>) {
        let mut numbered = Vec::from_iter(
            opened.filter_map(|(index, form)| Some((form.ids()?.len(), index, form))),
        );
        insertion_sort(&mut numbered, |&(len, ..)| Reverse(len));
        for (_, index, form) in numbered {
            if !self.0.contains_key(index.table.name()) {
                self.set(index, form);
            }
        }
    }

    /// Forgets the tables that have no index in `catalog`, and so lets go of their files.
    pub(super) fn retain(&mut self, catalog: &Catalog) {
        self.0
            .retain(|table, _| catalog.iter().any(|index| index.definition.table.name() == table));
    }

    /// Notes that a conversion has failed. Each time, twice as many checkpoints pass before the next.
    pub(crate) fn pause(&mut self, index: &Definition) {
        if let Some(table) = self.0.get_mut(index.table.name()) {
            table.last_pause = table.last_pause.saturating_mul(2).max(1);
            table.pause = table.last_pause;
        }
    }

    /// Whether this checkpoint is one of those.
    pub(crate) fn is_paused(&mut self, index: &Definition) -> bool {
        let table = self.0.get_mut(index.table.name()).filter(|table| table.pause > 0);
        table.map(|table| table.pause -= 1).is_some()
    }

    fn set(&mut self, index: &Definition, form: IdForm) -> IdForm {
        let table = TableForm { form: form.clone(), pause: 0, last_pause: 0 };
        self.0.insert(index.table.name().to_owned(), table);
        form
    }
}
