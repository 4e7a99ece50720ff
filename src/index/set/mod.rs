//! The segments of an engine that keeps its own files, and the changes that it makes to them.
//!
//! As in an index, an entry is live in one run only: a new segment masks the entries that it replaces
//! at once. The runs therefore have no order of age, and any of them can be merged with any other.
//!
//! An index has a handful of runs, and searches all of them for each change. A set can have thousands.
//! So it keeps the first and last entry of each, and a change reads only those that it overlaps.

mod layout;
mod replace;

use std::ops::Range;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use layout::Group;

use super::{Chain, Edge, Link, Scan, Spot, View};
use crate::error::{Error, ErrorKind, Result};
use crate::fusion::Cpu;
use crate::key::{Part, Shape};
use crate::segment::{Deletions, RawSegment, Run};

/// A call that fails leaves it as it was.
#[derive(Clone)]
pub(crate) struct RunSet {
    pub(crate) slots: Vec<Slot>,
    cpu: Cpu,
    shape: Shape,
}

#[derive(Clone)]
pub(crate) struct Slot {
    /// The user's name for it.
    pub(crate) number: u64,
    pub(crate) segment: Arc<RawSegment>,
    /// `None` once no entry is live.
    pub(crate) link: Option<Arc<Link>>,
}

/// Copies of the runs that a call is changing, by the place of their slot.
type Edits = HashMap<usize, Run>;

impl RunSet {
    pub(crate) fn new(shape: Shape) -> Self {
        Self { slots: Vec::new(), cpu: Cpu::detect(), shape }
    }

    /// All live entries. This takes time for each run, and reads none.
    pub(crate) fn view(&self) -> Result<View> {
        let mut groups = layout::groups(self.links(0..self.slots.len()).collect());
        let mut version = layout::version(self.cpu, self.shape, &mut groups)?;
        version.order_runs();
        Ok(View::new(Arc::new(version)))
    }

    /// Refuses `new` slots that could not be told from each other, or from those that it has.
    pub(crate) fn check_distinct(&self, new: &[Slot]) -> Result<()> {
        let (mut numbers, mut segments) = (HashSet::new(), HashSet::new());
        let address = |slot: &Slot| Arc::as_ptr(&slot.segment);
        let repeated =
            new.iter().find(|s| !numbers.insert(s.number) || !segments.insert(address(s)));
        let is_taken = |s: &&Slot| numbers.contains(&s.number) || segments.contains(&address(s));
        let Some(Slot { number, .. }) = repeated.or_else(|| self.slots.iter().find(is_taken))
        else {
            return Ok(());
        };
        let message = format!("segment {number}, or its number, would be in the set twice");
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// Adds runs. Of the entries with one key and id, that of the last run stays.
    pub(crate) fn add(&mut self, new: Vec<Slot>) -> Result<()> {
        let (old, cpu) = (self.slots.len(), self.cpu);
        self.cpu = new.last().map_or(cpu, |slot| slot.segment.cpu);
        self.slots.extend(new);
        self.shadowed_from(old).and_then(|edits| self.apply(edits)).inspect_err(|_| {
            self.slots.truncate(old);
            self.cpu = cpu;
        })
    }

    /// Masks the entry with this key and id, and tells whether there was one.
    pub(crate) fn remove(&mut self, pair: (Part<'_>, Part<'_>)) -> Result<bool> {
        let mut edits = Edits::new();
        for (place, link) in self.links(0..self.slots.len()) {
            if (link.first()..=link.last()).contains(&pair)
                && let (position, true) = link.run.search_pair(pair)?
                && link.run.is_live(position)
            {
                edit(&mut edits, place, &link.run).delete(position)?;
            }
        }
        let was_there = !edits.is_empty();
        self.apply(edits).map(|()| was_there)
    }

    /// Masks the entries between two edges, and returns how many there were.
    pub(crate) fn remove_between(&mut self, edges: &[Edge; 2]) -> Result<u64> {
        let (mut edits, mut removed) = (Edits::new(), 0);
        for (place, link) in self.links(0..self.slots.len()) {
            let range = cut(link, &edges[0])?..cut(link, &edges[1])?;
            if !range.is_empty() {
                removed += link.run.live_in(&range) as u64;
                delete_range(edit(&mut edits, place, &link.run), range)?;
            }
        }
        self.apply(edits).map(|()| removed)
    }

    /// The slots at these places that have a live entry.
    fn links(&self, places: Range<usize>) -> impl Iterator<Item = (usize, &Arc<Link>)> + Clone {
        places.filter_map(|place| Some((place, self.slots[place].link.as_ref()?)))
    }

    /// Masks the entries that the slots from `first_new` on replace, in each other and in the earlier.
    fn shadowed_from(&self, first_new: usize) -> Result<Edits> {
        let (new, mut edits) = (self.links(first_new..self.slots.len()), Edits::new());
        let start = new.clone().map(|(_, link)| link.first()).min();
        let end = new.clone().map(|(_, link)| link.last()).max();
        let overlaps = |link: &Link| start <= Some(link.last()) && Some(link.first()) <= end;
        let old = self.links(0..first_new).filter(|(_, link)| overlaps(link));
        let old = layout::groups(old.collect());
        let new = layout::groups(new.collect());
        // The old runs have no entry in common, and one scan of everything would find that out again. A
        // scan for each old chain does not, but goes through the overlaps of the new runs each time.
        if !old.is_empty() && (new.len() == 1 || old.len() * live(&new) < live(&old)) {
            for chain in old {
                self.mask_twins([&new[..], &[chain]].concat(), &mut edits)?;
            }
        } else {
            self.mask_twins([new, old].concat(), &mut edits)?;
        }
        Ok(edits)
    }

    /// Of the entries of `groups` that have one key and id, masks all but the newest.
    fn mask_twins(&self, mut groups: Vec<Group<'_>>, edits: &mut Edits) -> Result<()> {
        if groups.len() < 2 {
            return Ok(());
        }
        let view = View::new(Arc::new(layout::version(self.cpu, self.shape, &mut groups)?));
        let link_at = |spot: Spot| groups[spot.track][Chain::link_of(spot.position)];
        // The last entry that was met, and the newest of it and its twins so far.
        let mut last: Option<(Spot, Spot)> = None;
        Scan::of(&view)?.each_twin(&view, &mut |one, other| {
            let rival = last.filter(|&(met, _)| met == one).map_or(one, |(_, newest)| newest);
            let is_newer = link_at(other).0 > link_at(rival).0;
            let (newer, older) = if is_newer { (other, rival) } else { (rival, other) };
            last = Some((other, newer));
            let ((place, link), (_, position)) = (link_at(older), view.locate(older));
            let run = edit(edits, place, &link.run);
            if run.is_live(position) { run.delete(position) } else { Ok(()) }
        })
    }

    fn apply(&mut self, edits: Edits) -> Result<()> {
        let links = edits.into_iter().map(|(place, run)| Ok((place, Link::new(run)?)));
        for (place, link) in links.collect::<Result<Vec<_>>>()? {
            self.slots[place].link = link;
        }
        Ok(())
    }
}

fn live(groups: &[Group<'_>]) -> usize {
    groups.iter().flatten().map(|(_, link)| link.run.live()).sum()
}

fn edit<'a>(edits: &'a mut Edits, place: usize, run: &Run) -> &'a mut Run {
    edits.entry(place).or_insert_with(|| run.clone())
}

/// [`Run::delete_range`] for a run that is dropped with its last entry, and then needs no true mask.
fn delete_range(run: &mut Run, range: Range<usize>) -> Result<()> {
    if run.live_in(&range) == run.live() {
        run.deletions = Deletions::all(run.segment.len());
        return Ok(());
    }
    run.delete_range(range)
}

/// Where `edge` falls in a run. One that lies beyond its live entries takes no search.
fn cut(link: &Link, edge: &Edge) -> Result<usize> {
    Ok(match edge {
        Edge::First => 0,
        Edge::Before(key) if key.part() <= link.first().0 => 0,
        Edge::Before(key) if key.part() <= link.last().0 => {
            link.run.segment.search(key.part())?.position
        }
        Edge::Before(_) | Edge::Last => link.run.segment.len(),
    })
}
