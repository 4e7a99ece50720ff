//! Sorting runs into as few chains as there can be.
//!
//! That is as many as the most runs that overlap at any one entry. The runs are taken in the order in
//! which they start, and each joins the first chain that has ended by then. Where few runs overlap, the
//! later chains thus have none, and a search of those ends in their small tree.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::sync::Arc;

use crate::error::Result;
use crate::fusion::Cpu;
use crate::index::{Chain, Link, Member, Version};
use crate::key::Shape;

/// Links that do not overlap, in order. Each has its age: a higher one is newer.
pub(super) type Group<'a> = Vec<(usize, &'a Arc<Link>)>;

pub(super) fn groups<'a>(mut links: Vec<(usize, &'a Arc<Link>)>) -> Vec<Group<'a>> {
    links.sort_by(|(_, a), (_, b)| by_start(a, b));
    let mut groups = Vec::<Group<'a>>::new();
    let (mut ends, mut ended) = (BinaryHeap::new(), BinaryHeap::new());
    for (age, link) in links {
        while let Some(&Reverse((end, group))) = ends.peek()
            && end < link.first()
        {
            ends.pop();
            ended.push(Reverse(group));
        }
        let Reverse(group) = ended.pop().unwrap_or(Reverse(groups.len()));
        if group == groups.len() {
            groups.push(Vec::new());
        }
        groups[group].push((age, link));
        ends.push(Reverse((link.last(), group)));
    }
    groups
}

/// Inlined into each step of the sort, this would take as long to compile as all the rest of the module.
#[inline(never)]
fn by_start(a: &Link, b: &Link) -> Ordering {
    a.first().cmp(&b.first())
}

/// A version with a track for each of `groups`, which are put in the order of the tracks.
pub(super) fn version(cpu: Cpu, shape: Shape, groups: &mut Vec<Group<'_>>) -> Result<Version> {
    let chained: Vec<_> = groups.extract_if(.., |group| group.len() > 1).collect();
    let mut version = Version::empty(cpu, shape);
    for &(age, link) in groups.iter().flatten() {
        version.members.push(Member { run: link.run.clone(), number: Some(age as u64) });
    }
    for group in chained {
        let links = group.iter().map(|&(_, link)| Arc::clone(link)).collect();
        version.chains.push(Arc::new(Chain::new(cpu, shape, links)?));
        groups.push(group);
    }
    Ok(version)
}
