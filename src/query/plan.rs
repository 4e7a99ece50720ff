//! The steps that made a set, and those that read indexes through it, as text.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::Arc;

use super::Declaration;
use super::located::Located;
use super::planner::{Way, Ways};
use super::solve::Step;
use super::tree::{Kind, Tree};

/// The most terms that a line names.
const NAMED: usize = 6;

/// How an index has been read through a query.
pub(super) struct Reading {
    pub(super) verb: &'static str,
    pub(super) index: Option<Arc<Declaration>>,
    pub(super) ways: Ways,
}

/// A line for each step: what it did, the way, its indexes with their counts, and the ids that were left.
pub(super) fn describe(tree: &Tree, steps: &[Step], readings: &[Reading]) -> String {
    // An index without a name gets a number, in the order in which they were written.
    let identity = |located: &Located| std::ptr::from_ref(located.source.view.version());
    let mut numbers = HashMap::new();
    for node in &tree.nodes {
        if let Kind::Term(located) = &node.kind {
            let next = numbers.len() + 1;
            numbers.entry(identity(located)).or_insert(next);
        }
    }
    let mut text = String::new();
    for Step { depth, verb, ways, nodes, ids } in steps {
        let (mut names, mut left): (Vec<String>, Vec<usize>) = Default::default();
        left.extend(nodes.iter().rev());
        let mut terms: usize = nodes.iter().map(|&node| tree.nodes[node].terms).sum();
        while let Some(node) =
            left.pop().map(|node| &tree.nodes[node]).filter(|_| names.len() < NAMED)
        {
            match &node.kind {
                Kind::Term(located) => {
                    let name = match &located.source.declaration {
                        Some(declared) => declared.name.clone(),
                        None => format!("#{}", numbers[&identity(located)]),
                    };
                    let about = if located.term.values.is_some() { "about " } else { "" };
                    names.push(format!("{name} ({about}{})", node.size));
                }
                Kind::All(_) if ways.has(Way::Combine) => names.push("the steps above".to_owned()),
                kind => {
                    left.extend(kind.children().rev());
                    continue;
                }
            }
            terms -= node.terms;
        }
        names.dedup_by(|a, b| a == b && !a.ends_with(')'));
        names.extend((terms > 0).then(|| format!("{terms} more")));
        let (indent, way, names) = (2 * depth, ways.names(), names.join(", "));
        _ = writeln!(text, "{:indent$}{verb:5} {way:6} {names} -> {ids}", "");
    }
    for Reading { verb, index, ways } in readings {
        let name = index.as_ref().map_or("a snapshot", |declared| &declared.name);
        _ = writeln!(text, "{verb:5} {:6} {name}", ways.names());
    }
    text
}
