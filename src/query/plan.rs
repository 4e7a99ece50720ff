//! The steps that made a set, as text.

use std::collections::HashMap;
use std::fmt::Write;

use super::solve::{COMBINE, Step};
use super::tree::{Kind, Located, Tree};

/// The most terms that a line names.
const NAMED: usize = 6;

/// A line for each step: what it did, the way, its indexes with their counts, and the ids that were left.
pub(super) fn describe(tree: &Tree, steps: &[Step]) -> String {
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
    for Step { depth, verb, way, nodes, ids } in steps {
        let (mut names, mut left): (Vec<String>, Vec<usize>) = Default::default();
        left.extend(nodes.iter().rev());
        let mut terms: usize = nodes.iter().map(|&node| tree.nodes[node].terms).sum();
        while let Some(node) =
            left.pop().map(|node| &tree.nodes[node]).filter(|_| names.len() < NAMED)
        {
            match &node.kind {
                Kind::Term(located) => {
                    let name = match &located.source.function {
                        Some(function) => function.name().to_owned(),
                        None => format!("#{}", numbers[&identity(located)]),
                    };
                    let about = if located.term.values.is_some() { "about " } else { "" };
                    names.push(format!("{name} ({about}{})", node.size));
                }
                Kind::All(_) if *way == COMBINE => names.push("the steps above".to_owned()),
                kind => {
                    left.extend(kind.children().rev());
                    continue;
                }
            }
            terms -= node.terms;
        }
        names.dedup_by(|a, b| a == b && !a.ends_with(')'));
        names.extend((terms > 0).then(|| format!("{terms} more")));
        let (indent, names) = (2 * depth, names.join(", "));
        _ = writeln!(text, "{:indent$}{verb:5} {way:5} {names} -> {ids}", "");
    }
    text
}
