//! `scan`, which prints the entries that pass a query.

use std::io::{self, Write};

use super::args::Query;
use super::bound::{self, Extent, Span};
use super::find::{self, Index};
use super::{Console, Failure, json};
use crate::index::{Edge, Move, View, Walker};
use crate::key::{KeyType, Part};
use crate::literal::datum::Datum;
use crate::literal::excerpt;
use crate::segment::{KeyBuffer, Side, Threshold};

pub(super) fn run(query: &Query, json: bool, console: &mut Console<'_>) -> Result<(), Failure> {
    let Index { view, types } = find::one(&query.dir)?;
    let thresholds = thresholds(query, &types.value)?;
    let view = narrow(view, query, &types.key, console)?;
    // The min-trees skip to the entries that pass one threshold. Those are tried against the other.
    let step = Move { forward: !query.reverse, threshold: thresholds.first().copied() };
    let columns = if types.value == KeyType::Unit { 2 } else { 3 };
    let (mut walker, mut left) = (Walker::new(&view), query.limit.unwrap_or(u64::MAX));
    let buffer = &mut KeyBuffer::new();
    while left > 0 && console.is_open() && walker.step(&view, step)? {
        let Some(entry) = walker.entry(&view, types.shape(), buffer)? else { break };
        if !thresholds.iter().all(|threshold| threshold.passes(entry.value)) {
            continue;
        }
        let decode = |name: &str, of: &KeyType, part: Part<'_>| {
            of.datum(part).ok_or_else(|| {
                walker.damaged(&view, &format!("an entry's {name} is not a valid {of}"))
            })
        };
        let fields = [
            ("key", decode("key", &types.key, entry.key)?),
            ("id", decode("id", &types.id, entry.id)?),
            ("value", decode("value", &types.value, Part::word(entry.value))?),
        ];
        let write = if json { json::write_line } else { write_columns };
        console.print(|out| write(&fields[..columns], out));
        left -= 1;
    }
    Ok(())
}

fn write_columns(fields: &[(&str, Datum)], out: &mut dyn Write) -> io::Result<()> {
    for (column, (_, datum)) in fields.iter().enumerate() {
        write!(out, "{}{datum}", if column == 0 { "" } else { "\t" })?;
    }
    writeln!(out)
}

/// Reads the argument of an option, if it was given.
fn read(
    flag: &str,
    text: Option<&str>,
    of: &KeyType,
    extent: Extent,
) -> Result<Option<Span>, Failure> {
    let Some(text) = text else { return Ok(None) };
    bound::parse(text, of, extent).map(Some).map_err(|reason| {
        Failure::Misuse(format!("cannot read --{flag} '{}' as {of}: {reason}", excerpt(text)))
    })
}

/// The part of `view` that every option on keys allows.
fn narrow(
    mut view: View,
    query: &Query,
    of: &KeyType,
    console: &mut Console<'_>,
) -> Result<View, Failure> {
    let leading = |flag, text: &Option<String>| read(flag, text.as_deref(), of, Extent::Leading);
    let key = leading("key", &query.key)?;
    let prefix = read("prefix", query.prefix.as_deref(), of, Extent::Prefix)?;
    let (from, after) = (leading("from", &query.from)?, leading("after", &query.after)?);
    let (to, before) = (leading("to", &query.to)?, leading("before", &query.before)?);

    let mut starts = from.iter().chain(&after);
    if starts.any(|start| to.iter().chain(&before).any(|end| end.precedes(start))) {
        console
            .note("note: the range is empty: in the order of the index, it ends before it starts");
    }
    let bounds = [
        key.map(|span| [span.start(), span.end()]),
        prefix.map(|span| [span.start(), span.end()]),
        from.map(|span| [span.start(), Edge::Last]),
        after.map(|span| [span.end(), Edge::Last]),
        to.map(|span| [Edge::First, span.end()]),
        before.map(|span| [Edge::First, span.start()]),
    ];
    for edges in bounds.iter().flatten() {
        view = view.narrow(edges)?;
    }
    Ok(view)
}

/// The options on values. They compare values as printed, where no `Reverse` shows.
fn thresholds(query: &Query, of: &KeyType) -> Result<Vec<Threshold>, Failure> {
    let (less, greater) =
        if descends(of) { (Side::Max, Side::Min) } else { (Side::Min, Side::Max) };
    let mut thresholds = Vec::new();
    for (flag, text, side) in [("below", &query.below, less), ("above", &query.above, greater)] {
        if text.is_some() && of.width() == Some(0) {
            return Err(Failure::Misuse(format!("--{flag} needs values, and this index has none")));
        }
        let bound = read(flag, text.as_deref(), of, Extent::Whole)?;
        thresholds.extend(bound.map(|span| Threshold { side, bound: side.score(span.word()) }));
    }
    Ok(thresholds)
}

fn descends(of: &KeyType) -> bool {
    match of {
        KeyType::Reverse(inner) => !descends(inner),
        KeyType::Option(inner) | KeyType::Custom(_, inner) => descends(inner),
        _ => false,
    }
}
