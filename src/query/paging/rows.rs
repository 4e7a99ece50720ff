//! The fields of a sort, and the keys that a record goes by in them.

use std::cmp::Ordering;

use crate::error::Result;
use crate::index::{Edge, Spot};
use crate::key::{Encoded, Part};
use crate::query::domain::Domain;
use crate::query::picks::Picks;
use crate::query::{Hit, Source};
use crate::segment::KeyBuffer;

/// One index of a sort. A record goes by its least key between the `edges`, or if it `descends`, its greatest.
pub(crate) struct Field {
    pub(crate) index: Source,
    pub(crate) edges: [Edge; 2],
    pub(crate) descends: bool,
}

/// A record's place in a sort.
#[derive(Clone)]
pub(crate) struct Row {
    /// One for each field.
    pub(crate) keys: Vec<Option<Encoded>>,
    pub(crate) id: Encoded,
    /// Its number, if it was found in an index that has numbers.
    number: Option<u64>,
}

impl Row {
    pub(crate) fn new(keys: Vec<Option<Encoded>>, id: Encoded) -> Self {
        Self { keys, id, number: None }
    }

    pub(super) fn of(hit: Hit<'_>, keys: Vec<Option<Encoded>>) -> Result<Self> {
        let (run, position) = hit.view.locate(hit.spot);
        let number = run.roster.as_ref().map(|_| run.segment.id(position)).transpose()?;
        Ok(Self { keys, id: hit.entry.id.into(), number: number.map(|number| number.word) })
    }

    pub(crate) fn order(&self, other: &Self, fields: &[Field]) -> Ordering {
        let by_field = |(field, keys): (&Field, (&Option<Encoded>, &Option<Encoded>))| match keys {
            (Some(a), Some(b)) if field.descends => b.part().cmp(&a.part()),
            (Some(a), Some(b)) => a.part().cmp(&b.part()),
            (a, b) => a.is_none().cmp(&b.is_none()),
        };
        let mut orders = fields.iter().zip(self.keys.iter().zip(&other.keys)).map(by_field);
        orders.find(|order| order.is_ne()).unwrap_or_else(|| self.id.part().cmp(&other.id.part()))
    }
}

impl Field {
    /// The key that each of `rows` goes by. They were found in an index of this `domain`.
    pub(super) fn keys_of(&self, domain: &Domain, rows: &[Row]) -> Result<Vec<Option<Encoded>>> {
        let view = &self.index.narrow(&self.edges)?.view;
        let (by_number, mut keys) =
            (Domain::of(view) == *domain, vec![None::<Encoded>; rows.len()]);
        // What this index holds for each row's id, and which row that is. An id may have several rows.
        let held = rows
            .iter()
            .map(|row| row.number.filter(|_| by_number).map_or(row.id.part(), Part::word));
        let mut held = Vec::from_iter(held.zip(0..));
        held.sort();
        let domain = if by_number { domain.clone() } else { domain.by_id() };
        let (picks, buffer) =
            (Picks::of_ids(view, &domain, held.iter().map(|&(id, _)| id))?, &mut KeyBuffer::new());
        for (track, range) in view.whole().iter().enumerate() {
            for position in picks.within(track, range, true) {
                let (run, position) = view.locate(Spot { track, position });
                let id = if by_number { run.segment.id(position)? } else { run.id(position)? };
                let key = run.segment.key(position, None, buffer)?;
                let from = &held[held.partition_point(|&(other, _)| other < id)..];
                for &(_, row) in from.iter().take_while(|&&(other, _)| other == id) {
                    let best: &mut Option<Encoded> = &mut keys[row];
                    if best.as_ref().is_none_or(|best| (key < best.part()) != self.descends) {
                        *best = Some(key.into());
                    }
                }
            }
        }
        Ok(keys)
    }
}
