//! `stats` and `verify`, which report on each index under a folder.

use std::path::Path;
use std::time::Instant;

use super::find::{self, Index, Indexes};
use super::json::{self, Fields};
use super::progress::Progress;
use super::{Console, Failure};
use crate::error::{Error, ErrorKind, Result};
use crate::literal::datum::Datum;
use crate::literal::display::Escaped;

/// What there is to say of a sound index, in both forms.
pub(super) struct Report {
    lines: Vec<String>,
    fields: Fields,
}

type Examine = fn(&str, &Index, &mut Console<'_>) -> Result<Report>;

/// Goes on past a failure, and past a closed pipe too, so that the exit code covers every index.
pub(super) fn each(
    dir: &Path,
    json: bool,
    console: &mut Console<'_>,
    examine: Examine,
) -> Result<(), Failure> {
    let mut outcome = Err(find::nothing_under(dir));
    for (path, index) in Indexes::under(dir)? {
        outcome = Ok(());
        let path = path.to_string_lossy();
        let report = index.and_then(|index| examine(&path, &index, console));
        if json {
            let mut fields = vec![("path", text(&path)), ("ok", Datum::Bool(report.is_ok()))];
            fields.extend(report.as_ref().map_or_else(failed, |report| report.fields.clone()));
            console.print(|out| json::write_line(&fields, out));
        } else {
            let lines = report.as_ref().map_or_else(
                |error| vec![format!("{path}: {}", verdict(error).1)],
                |report| report.lines.clone(),
            );
            console
                .print(|out| lines.iter().try_for_each(|line| writeln!(out, "{}", Escaped(line))));
        }
        match report {
            Ok(_) => console.flush(),
            Err(error) => console.fail(&error.into()),
        }
    }
    outcome
}

pub(super) fn stats(path: &str, index: &Index, _: &mut Console<'_>) -> Result<Report> {
    let (stats, types) = (index.view.stats(), &index.types);
    let (entries, dead, host) = (stats.entries(), stats.dead_entries(), stats.host_position());
    let share = dead as f64 / (entries + dead).max(1) as f64;
    let lines = vec![
        path.to_owned(),
        format!("  key            {}", types.key),
        format!("  id             {}", types.id),
        format!("  value          {}", types.value),
        format!("  segments       {}", stats.segments()),
        format!("  entries        {entries}"),
        format!("  dead entries   {dead} ({:.1}%)", 100.0 * share),
        format!("  bytes          {}", size(stats.bytes())),
        format!("  roster bytes   {}", size(stats.roster_bytes())),
        format!("  host position  {}", host.map_or("none".to_owned(), |at| at.to_string())),
    ];
    let fields = vec![
        ("key_type", text(&types.key)),
        ("id_type", text(&types.id)),
        ("value_type", text(&types.value)),
        ("segments", number(stats.segments() as u64)),
        ("entries", number(entries)),
        ("dead_entries", number(dead)),
        ("dead_share", Datum::F64(share)),
        ("bytes", number(stats.bytes())),
        ("roster_bytes", number(stats.roster_bytes())),
        ("host_position", host.map_or(Datum::None, number)),
    ];
    Ok(Report { lines, fields })
}

pub(super) fn verify(path: &str, index: &Index, console: &mut Console<'_>) -> Result<Report> {
    let (start, mut progress) = (Instant::now(), Progress::new());
    index.view.verify(
        &|entry| index.types.decodes(entry.key, entry.id, entry.value),
        &mut |done, total| {
            if let Some(percent) = progress.report(start.elapsed(), done, total) {
                console.note(&format!("verifying {path}: {percent}%"));
            }
        },
    )?;
    let entries = index.view.len();
    let noun = if entries == 1 { "entry" } else { "entries" };
    Ok(Report {
        lines: vec![format!("{path}: ok, {entries} {noun}")],
        fields: vec![("entries", number(entries))],
    })
}

/// The class of a failure, for a script and for a person.
fn verdict(error: &Error) -> (&'static str, &'static str) {
    match error.kind() {
        ErrorKind::Damaged => ("damaged", "DAMAGED"),
        ErrorKind::NewerFormat => ("newer_format", "NEWER FORMAT"),
        _ => ("unreadable", "UNREADABLE"),
    }
}

fn failed(error: &Error) -> Fields {
    vec![
        ("error", text(verdict(error).0)),
        ("file", error.path().map_or(Datum::None, |path| text(path.display()))),
        ("message", text(error)),
    ]
}

fn text(text: impl ToString) -> Datum {
    Datum::Text(text.to_string())
}

fn number(number: u64) -> Datum {
    Datum::Integer(number.into())
}

/// The exact count, and a rounded one if that is easier to read.
fn size(bytes: u64) -> String {
    let mut units = [("TiB", 40), ("GiB", 30), ("MiB", 20), ("KiB", 10)].into_iter();
    match units.find(|&(_, shift)| bytes >> shift != 0) {
        Some((unit, shift)) => {
            format!("{bytes} ({:.1} {unit})", bytes as f64 / (1u64 << shift) as f64)
        }
        None => bytes.to_string(),
    }
}
