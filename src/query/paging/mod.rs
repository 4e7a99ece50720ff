//! A page of the records of a query, sorted by their keys in several indexes.
//!
//! Sorting all the records to show twenty would take too long. So the first index is walked in order, as
//! [`ByKey`] does, until there are enough. Records that tie there are put in order by looking up their other
//! keys in the columns. But a key may have 300,000 records. Such a *group* is a query of its own, the old
//! one and that key, and is paged in the same way by the next index. The records with no key are the last
//! group, and after the last index comes the id.

mod rows;

pub(crate) use rows::{Field, Row};

use super::domain::Domain;
use super::{Arity, ByKey, Keys, Query, Term};
use crate::error::Result;
use crate::index::Edge;
use crate::key::{Encoded, Part};

/// So many records of one key are sorted as they are, even if fewer are wanted.
const FEW_TIES: usize = 32;

/// The most records that wait to be sorted.
const MOST_WAITING: usize = 1 << 16;

/// Which records to take.
pub(crate) struct Request<'a> {
    pub(crate) fields: &'a [Field],
    /// Whether to go in the order of the sort, or against it.
    pub(crate) forward: bool,
    /// Where to start, this row included. Without one, at the very start or end.
    pub(crate) from: Option<&'a Row>,
    pub(crate) skip: u64,
    pub(crate) count: usize,
}

/// The records of `query` that `request` asks for, in the order in which it goes, and how many it skipped.
pub(crate) fn take(query: &Query, request: &Request<'_>) -> Result<(Vec<Row>, u64)> {
    let &Request { fields, forward, from, skip, count } = request;
    let mut pager = Pager { fields, forward, skip, count, rows: Vec::new() };
    pager.collect(query, &[], from)?;
    Ok((pager.rows, skip - pager.skip))
}

struct Pager<'a> {
    fields: &'a [Field],
    forward: bool,
    /// How many are still to be skipped.
    skip: u64,
    count: usize,
    rows: Vec<Row>,
}

/// The keys that all records of a group have in the first few fields.
type Shared<'a> = &'a [Option<Encoded>];

impl Pager<'_> {
    /// How many more records it needs, to skip or to keep.
    fn needed(&self) -> usize {
        (self.skip as usize).saturating_add(self.count - self.rows.len())
    }

    /// Takes records of a group until it has enough or the group has no more.
    fn collect(&mut self, query: &Query, shared: Shared<'_>, from: Option<&Row>) -> Result<()> {
        if query.size() == 0 {
            return Ok(());
        }
        let Some(field) = self.fields.get(shared.len()) else {
            return self.by_id(query, shared, from);
        };
        let mut edges = field.edges.clone();
        match from.map(|row| row.keys[shared.len()].as_ref()) {
            Some(Some(key)) => {
                self.group(query, shared, Some(key), from)?;
                self.pass(field, &mut edges, key);
            }
            Some(None) if self.forward => return self.group(query, shared, None, from),
            _ if self.forward => {}
            _ => self.group(query, shared, None, from)?,
        }
        while self.needed() > 0
            && let Some(common) = self.walk(query, shared, &edges)?
        {
            self.group(query, shared, Some(&common), None)?;
            self.pass(field, &mut edges, &common);
        }
        if self.forward { self.group(query, shared, None, None) } else { Ok(()) }
    }

    /// Leaves of `edges` the keys that come after `key` on the way.
    fn pass(&self, field: &Field, [start, end]: &mut [Edge; 2], key: &Encoded) {
        let [before, after] = Edge::of_key(key);
        if self.forward == field.descends {
            *end = before.min(end.clone())
        } else {
            *start = after.max(start.clone())
        }
    }

    /// Takes from the records that go by `key` in the next field, or have none there.
    fn group(
        &mut self,
        query: &Query,
        shared: Shared<'_>,
        key: Option<&Encoded>,
        from: Option<&Row>,
    ) -> Result<()> {
        let Field { index, edges: [start, end], descends } = &self.fields[shared.len()];
        let between = |start: &Edge, end: &Edge| Term::between([start.clone(), end.clone()]);
        let group = match key {
            _ if self.needed() == 0 => return Ok(()),
            None if index.arity() == Arity::One && (start, end) == (&Edge::First, &Edge::Last) => {
                return Ok(());
            }
            None => query.and(index, between(start, end), false)?,
            // Only a forged token has such a key.
            Some(key) if !start.precedes(key.part()) || end.precedes(key.part()) => return Ok(()),
            Some(key) => {
                let holders = query.and(
                    index,
                    Term { keys: Keys::Listed(vec![key.clone()]), values: None },
                    true,
                )?;
                let [before, after] = &Edge::of_key(key);
                let earlier = if *descends { between(after, end) } else { between(start, before) };
                if index.gives_one_key() { holders } else { holders.and(index, earlier, false)? }
            }
        };
        self.collect(&group, &[shared, &[key.cloned()]].concat(), from)
    }

    /// Takes records by their keys between `edges` in the next field. It stops before a key that has too
    /// many to sort, and returns that.
    fn walk(
        &mut self,
        query: &Query,
        shared: Shared<'_>,
        edges: &[Edge; 2],
    ) -> Result<Option<Encoded>> {
        let (level, field) = (shared.len(), &self.fields[shared.len()]);
        // Entries of one key are in order of id, so then nothing is left to sort.
        let is_in_order = level + 1 == self.fields.len() && !field.descends;
        let mut entries = ByKey::new(field.index.narrow(edges)?, Some(query));
        let (mut waiting, mut first_tie) = (Vec::<Row>::new(), 0);
        while let Some(hit) = entries.take(self.forward != field.descends)? {
            let (key, needed) =
                (Some(Encoded::from(hit.entry.key)), self.needed().min(MOST_WAITING));
            if is_in_order || waiting.last().is_none_or(|last| last.keys[level] != key) {
                if waiting.len() >= needed {
                    self.settle(level, std::mem::take(&mut waiting))?;
                    if self.needed() == 0 {
                        return Ok(None);
                    }
                }
                first_tie = waiting.len();
            } else if waiting.len() - first_tie >= needed.max(FEW_TIES) {
                waiting.truncate(first_tie);
                return self.settle(level, waiting).map(|()| key);
            }
            waiting.push(Row::of(hit, [shared, &[key]].concat())?);
        }
        self.settle(level, waiting).map(|()| None)
    }

    /// Takes from `rows`, which have their keys up to the field at `level`, and are in order by those.
    fn settle(&mut self, level: usize, mut rows: Vec<Row>) -> Result<()> {
        let (field, domain) = (&self.fields[level], Domain::of(&self.fields[level].index.view));
        if !field.index.gives_one_key() {
            let mut own = field.keys_of(&domain, &rows)?.into_iter();
            rows.retain(|row| own.next().is_some_and(|key| key == row.keys[level]));
        }
        if self.skip < rows.len() as u64 {
            for field in &self.fields[level + 1..] {
                let keys = field.keys_of(&domain, &rows)?;
                rows.iter_mut().zip(keys).for_each(|(row, key)| row.keys.push(key));
            }
            rows.sort_by(|a, b| {
                if self.forward { a.order(b, self.fields) } else { b.order(a, self.fields) }
            });
        }
        rows.into_iter().for_each(|row| self.offer(|| row));
        Ok(())
    }

    /// Takes from records that tie in every field.
    fn by_id(&mut self, query: &Query, shared: Shared<'_>, from: Option<&Row>) -> Result<()> {
        let (forward, row) = (self.forward, |id: Part<'_>| Row::new(shared.to_vec(), id.into()));
        // Any key that they share has their ids in order. The last is likely to have the fewest others.
        let carrier = self
            .fields
            .iter()
            .zip(shared)
            .rev()
            .find_map(|(field, key)| Some((field, key.as_ref()?)));
        if let Some((field, key)) = carrier {
            let mut entries = ByKey::new(field.index.narrow(&Edge::of_key(key))?, Some(query));
            from.map_or(Ok(()), |row| entries.start_at(&(key.clone(), row.id.clone()), forward))?;
            self.skip = entries.skip(self.skip as usize, forward)? as u64;
            while self.needed() > 0
                && let Some(hit) = entries.take(forward)?
            {
                self.offer(|| row(hit.entry.id));
            }
            return Ok(());
        }
        let (set, roster, needed) = (query.set()?, query.tree().domain.roster_ids(), self.needed());
        let order = |a: &Part<'_>, b: &Part<'_>| if forward { a.cmp(b) } else { b.cmp(a) };
        let (mut places, mut ids, mut worst) = (set.places(), Vec::new(), None);
        // Ids come in order, and numbers do not. Of those, only the best so far are kept.
        while let Some(member) =
            set.take(&mut places, forward).filter(|_| roster.is_some() || ids.len() < needed)
        {
            let id = roster.as_ref().map_or(Ok(member), |roster| roster.id(member.word))?;
            if from.is_none_or(|row| order(&row.id.part(), &id).is_le())
                && worst.is_none_or(|worst| order(&id, &worst).is_lt())
            {
                ids.push(id);
            }
            if ids.len() / 2 > needed {
                worst = Some(*ids.select_nth_unstable_by(needed, order).1);
                ids.truncate(needed);
            }
        }
        ids.sort_by(order);
        ids.into_iter().for_each(|id| self.offer(|| row(id)));
        Ok(())
    }

    /// Skips the next record, or keeps it if there is room.
    fn offer(&mut self, row: impl FnOnce() -> Row) {
        if self.skip > 0 {
            self.skip -= 1;
        } else if self.rows.len() < self.count {
            self.rows.push(row());
        }
    }
}
