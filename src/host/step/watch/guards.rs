//! Finding the watchers that a write may concern, without a look at the others.
//!
//! A record that meets `a & b` meets `a`, so that watcher need be tested only if the record has a key of
//! `a`, before the write or after. Each filter is reduced to such ranges of keys, its *guards*, by taking the
//! rarer side of each `&`. The guards of an index form an interval tree.

use std::sync::Arc;

use hashbrown::HashMap;

use super::Watcher;
use super::written::Write;
use crate::host::declare::Subject;
use crate::host::step::indexes::{Catalog, any_index_of, place_of};
use crate::index::Edge;
use crate::key::Part;
use crate::query::{Keys, Operator, Term};

/// For each index of the catalog, then for ids that are words, and for long ones. Those two have no common order.
pub(super) struct Guards(Vec<Vec<Guard>>);

/// They are in order of their starts. The middle of any stretch is the root of the tree over it.
struct Guard {
    edges: [Edge; 2],
    watcher: usize,
    /// The last end in the tree under it.
    reach: Edge,
}

/// Some ranges of keys, each with its place among the [`Guards`].
type Ranges = Vec<(usize, [Edge; 2])>;

impl Guards {
    /// Each watcher's indexes must be in `catalog`.
    pub(super) fn new(watchers: &[Watcher], catalog: &Catalog) -> Self {
        // A term that many watchers have is a poor guard, even while no record meets it.
        let mut sharers = HashMap::<_, f64>::new();
        for watcher in watchers {
            let count = |subject: &Subject, term: &Term| {
                *sharers.entry(ranges(subject, term, catalog).next()).or_default() += 1.0;
                Ok(true)
            };
            let _cannot_fail = watcher.condition.evaluate(count);
        }
        let mut trees = Vec::from_iter((0..catalog.len() + 2).map(|_| Vec::new()));
        for (place, watcher) in watchers.iter().enumerate() {
            let term = |sizes: &mut std::slice::Iter<'_, u64>,
                        subject: &Subject,
                        term: &Arc<Term>| {
                let (size, own) = (
                    sizes.next().map_or(0.0, |&size| size as f64),
                    Ranges::from_iter(ranges(subject, term, catalog)),
                );
                let size =
                    if matches!(term.keys, Keys::Everything) { f64::INFINITY } else { size + 1.0 };
                Ok((size * sharers[&own.first().cloned()], own))
            };
            let (_, chosen) = watcher
                .condition
                .fold(&mut watcher.sizes.iter(), term, |_, operator, a, b| join(operator, a, b))
                .unwrap_or_default();
            for (tree, edges) in chosen {
                trees[tree].push(Guard { edges, watcher: place, reach: Edge::First });
            }
        }
        for tree in &mut trees {
            tree.sort_by(|a: &Guard, b| a.edges[0].cmp(&b.edges[0]));
            set_reaches(tree);
        }
        Self(trees)
    }

    /// Sets `watchers` to the places of those that `write` may concern.
    pub(super) fn find(&self, write: &Write<'_>, watchers: &mut Vec<usize>) {
        watchers.clear();
        let id = write.id.part();
        let ids_tree = self.0.len() - 2 + usize::from(!id.bytes.is_empty());
        for (tree, key) in write.keys().chain([(ids_tree, id)]) {
            stab(&self.0[tree], key, watchers);
        }
        watchers.sort_unstable();
        watchers.dedup();
    }
}

fn ranges<'a>(
    subject: &Subject,
    term: &'a Term,
    catalog: &Catalog,
) -> impl Iterator<Item = (usize, [Edge; 2])> + use<'a> {
    let place = match subject {
        Subject::Index(index) => place_of(catalog, index).unwrap_or(catalog.len()),
        Subject::Table(table) => {
            let any = any_index_of(catalog, &**table);
            catalog.len() + usize::from(any.is_ok_and(|index| index.schema.shape().long_ids))
        }
    };
    let (listed, range) = match &term.keys {
        Keys::Listed(all) | Keys::OfIds(all) => (&all[..], None),
        Keys::Between(edges) => (&[][..], Some(edges.clone())),
        Keys::Everything => (&[][..], Some([Edge::First, Edge::Last])),
    };
    listed.iter().map(Edge::of_key).chain(range).map(move |edges| (place, edges))
}

/// The guards of two joined filters, given those of each with their weights.
fn join(operator: Operator, left: (f64, Ranges), right: (f64, Ranges)) -> (f64, Ranges) {
    match operator {
        Operator::And if right.0 < left.0 => right,
        Operator::And | Operator::Minus => left,
        Operator::Or => {
            let (mut longer, shorter) =
                if left.1.len() < right.1.len() { (right.1, left.1) } else { (left.1, right.1) };
            longer.extend(shorter);
            (left.0 + right.0, longer)
        }
    }
}

/// Returns the last end in `tree`.
fn set_reaches(tree: &mut [Guard]) -> Edge {
    let (before, [root, after @ ..]) = tree.split_at_mut(tree.len() / 2) else {
        return Edge::First;
    };
    root.reach = set_reaches(before).max(set_reaches(after)).max(root.edges[1].clone());
    root.reach.clone()
}

/// Adds the watcher of each guard that has `key`.
fn stab(tree: &[Guard], key: Part<'_>, watchers: &mut Vec<usize>) {
    let (before, [root, after @ ..]) = tree.split_at(tree.len() / 2) else { return };
    if root.reach.precedes(key) {
        return;
    }
    stab(before, key, watchers);
    if root.edges[0].precedes(key) {
        watchers.extend((!root.edges[1].precedes(key)).then_some(root.watcher));
        stab(after, key, watchers);
    }
}
