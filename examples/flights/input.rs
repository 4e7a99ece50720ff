//! Reading flights from a CSV file, as R, pandas or a spreadsheet saves it.

use std::ops::RangeInclusive;
use std::path::Path;

use csv::{ReaderBuilder, StringRecord, Trim};

use crate::{Flight, Result, UNKNOWN};

const NEEDED: [&str; 6] = ["year", "month", "day", "sched_dep_time", "arr_delay", "tailnum"];
const OPTIONAL: [&str; 4] = ["carrier", "flight", "origin", "dest"];
const MISSING: [&str; 6] = ["", "NA", "N/A", "#N/A", "NaN", "NULL"];

pub fn read(path: &Path) -> Result<Vec<Flight>> {
    let flights = std::fs::read(path).map_err(Into::into).and_then(|bytes| parse(&bytes));
    flights.map_err(|e| format!("{}: {e}", path.display()).into())
}

pub fn parse(bytes: &[u8]) -> Result<Vec<Flight>> {
    let text = decode(bytes)?;
    // The header is the first line that names the departure column, so a title may stand above it.
    let is_header = |line: &&str| line.to_lowercase().contains(NEEDED[3]);
    let header = text.split(['\n', '\r']).find(is_header);
    let header =
        header.ok_or_else(|| format!("no header with the columns {}", NEEDED.join(", ")))?;
    let (title, table) = text.split_at(text.find(header).unwrap_or(0));
    let delimiter = b",;\t|".iter().max_by_key(|&&d| header.bytes().filter(|&b| b == d).count());
    let mut reader = ReaderBuilder::new()
        .delimiter(*delimiter.unwrap_or(&b','))
        .flexible(true)
        .trim(Trim::Headers)
        .from_reader(table.as_bytes());

    let names = reader.headers()?.clone();
    let column = |name: &str| names.iter().position(|n| n.eq_ignore_ascii_case(name));
    let mut needed = [0; NEEDED.len()];
    for (at, name) in needed.iter_mut().zip(NEEDED) {
        *at = column(name).ok_or_else(|| format!("no column is named {name}"))?;
    }
    let optional = OPTIONAL.map(column);

    let (mut flights, mut row) = (Vec::new(), StringRecord::new());
    while reader.read_record(&mut row)? {
        if row.iter().all(|field| field.trim().is_empty()) {
            continue;
        }
        let line = row.position().map_or(0, |p| p.line()) + title.lines().count() as u64;
        let flight = match row.len() {
            n if n == names.len() => flight(&row, needed, optional),
            n => Err(format!("{n} fields, but the header has {}", names.len()).into()),
        };
        flights.push(flight.map_err(|e| format!("line {line}: {e}"))?);
    }
    if flights.is_empty() { Err("no flights below the header".into()) } else { Ok(flights) }
}

/// UTF-8, or UTF-16 with a byte-order mark. A legacy code page garbles only what is no code or number.
fn decode(bytes: &[u8]) -> Result<String> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16(&rest.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    Ok(match bytes {
        [0x1f, 0x8b, ..] => return Err("this is a gzip file; unpack it first".into()),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    })
}

fn flight(row: &StringRecord, needed: [usize; 6], optional: [Option<usize>; 4]) -> Result<Flight> {
    let [year, month, day, time, delay, tail] = needed.map(|at| row[at].trim());
    let [carrier, flight, origin, dest] = optional.map(|at| at.map_or("", |at| row[at].trim()));
    let time = number("sched_dep_time", time, 0..=2400)?;
    if time % 100 >= 60 {
        return Err(format!("sched_dep_time is {time}, which is no time of the form hhmm").into());
    }
    let date = number("year", year, 1000..=9999)? * 10_000
        + number("month", month, 1..=12)? * 100
        + number("day", day, 1..=31)?;
    let delay = Some(delay).filter(present).map(|d| number("arr_delay", d, -99_999..=99_999));
    Ok(Flight {
        departure: u64::try_from(date)? * 10_000 + u64::try_from(time)?,
        delay: delay.transpose()?,
        tail: Some(tail).filter(present).map(str::to_uppercase),
        route: [
            code("carrier", carrier, 2..=3)?,
            code("flight", flight.strip_suffix(".0").unwrap_or(flight), 1..=8)?,
            code("origin", origin, 3..=4)?,
            code("dest", dest, 3..=4)?,
        ]
        .join(" "),
    })
}

fn present(field: &&str) -> bool {
    !MISSING.iter().any(|missing| missing.eq_ignore_ascii_case(field))
}

/// Letters and digits, of one of these `lengths`, in upper case: `ewr` is the same airport as `EWR`.
fn code(column: &str, field: &str, lengths: RangeInclusive<usize>) -> Result<String> {
    if !present(&field) {
        return Ok(UNKNOWN.to_owned());
    }
    if lengths.contains(&field.len()) && field.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        return Ok(field.to_ascii_uppercase());
    }
    let (least, most) = lengths.into_inner();
    Err(format!("{column} is {field:.40?}; expected a code of {least} to {most} letters or digits")
        .into())
}

/// A whole number in `range`. pandas writes 11 as `11.0` in a column that has gaps.
fn number(column: &str, field: &str, range: RangeInclusive<i32>) -> Result<i32> {
    let parsed = field.strip_suffix(".0").unwrap_or(field).parse().ok();
    parsed.filter(|n| range.contains(n)).ok_or_else(|| {
        let (least, most) = range.into_inner();
        format!("{column} is {field:?}; expected a whole number from {least} to {most}").into()
    })
}
