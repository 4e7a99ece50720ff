//! Tables that a list page shows, and what the page asks of them. The cities and the flights get one shape.

pub mod random;
pub mod sqlite;

use std::path::Path;

use anyhow::Result;
use fastrand::Rng;

use crate::data::read;
use crate::flights::{Flights, Id, Ids};
use crate::store::absorb;

/// Records on a page.
pub const PAGE: usize = 20;

/// Keys in a facet.
pub const FACET: usize = 10;

#[derive(Clone, Debug)]
pub struct Item {
    pub id: Vec<u8>,
    /// The country, or the carrier.
    pub owner: String,
    /// The time zone, or the destination.
    pub place: String,
    /// The second word of the name, or the tail number.
    pub extra: Option<String>,
    /// The population, or the distance.
    pub size: u32,
    /// The latitude, or the departure.
    pub time: u32,
    /// Only ASCII letters, digits and spaces, so that every engine splits it alike.
    pub text: String,
}

/// The cities, with text for ids.
pub fn cities(dir: &Path) -> Result<Vec<Item>> {
    let columns = ["geonameid", "name", "countrycode", "timezone", "population", "latitude"];
    let rows = read(&dir.join("cities.csv.gz"), &columns, |f| {
        let text =
            f[1].replace('-', " ").replace(|c: char| c != ' ' && !c.is_ascii_alphanumeric(), "");
        let item = Item {
            id: format!("https://sws.geonames.org/{}/", f[0]).into(),
            owner: f[2].to_owned(),
            place: f[3].to_owned(),
            extra: text.split_whitespace().nth(1).map(str::to_owned),
            size: f[4].parse()?,
            time: ((f[5].parse::<f64>()? + 90.0) * 1e5) as u32,
            text,
        };
        Ok(Some((item, 0)))
    })?;
    Ok(rows.into_iter().map(|row| row.key).collect())
}

/// This many `copies` of the flights, with UUIDs.
pub fn flights(dir: &Path, copies: u64) -> Result<Vec<Item>> {
    let flights = Flights::read(dir, copies, Ids::Uuid)?;
    let items = flights.iter().map(|(row, f)| Item {
        id: <[u8; 16]>::of_row(row).into(),
        owner: f.carrier.clone(),
        place: f.dest.clone(),
        extra: f.tail.clone(),
        size: f.distance,
        time: f.departure,
        text: [&f.origin, &f.dest, f.tail.as_deref().unwrap_or("")].join(" "),
    });
    Ok(items.collect())
}

/// One request. Its filter is all of the parts that it has.
#[derive(Clone, Debug, Default)]
pub struct Ask {
    pub owner: Option<String>,
    pub place: Option<String>,
    pub least_time: Option<u32>,
    /// The last may be unfinished.
    pub words: Vec<String>,
    /// As SQL would have it. Without one, the request is for the facets of owner and place.
    pub sort: Option<&'static str>,
}

/// A kind of request, whose constants come from a record.
pub struct Row {
    pub label: &'static str,
    pub draw: fn(&[Item], &mut Rng) -> Ask,
}

pub const BY_SIZE: &str = "size DESC, time";

pub const ROWS: [Row; 7] = [
    Row {
        label: "a page by two keys, under a key",
        draw: |items, rng| Ask { sort: Some("place, size DESC"), ..of_owner(any(items, rng)) },
    },
    Row {
        label: "a page by two keys, under a range",
        draw: |items, rng| Ask {
            least_time: Some(any(items, rng).time),
            sort: Some("owner DESC, size"),
            ..Ask::default()
        },
    },
    Row {
        label: "search for one word, with a key and a page",
        draw: |items, rng| search(items, rng, 1, 3),
    },
    Row { label: "the same for two words", draw: |items, rng| search(items, rng, 2, 2) },
    Row { label: "the same for three words", draw: |items, rng| search(items, rng, 3, 3) },
    Row { label: "the same for one letter", draw: |items, rng| search(items, rng, 1, 1) },
    Row {
        label: "a sidebar of two facets, under two keys and a range",
        draw: |items, rng| {
            let item = any(items, rng);
            Ask { place: Some(item.place.clone()), least_time: Some(item.time), ..of_owner(item) }
        },
    },
];

pub fn any<'a>(items: &'a [Item], rng: &mut Rng) -> &'a Item {
    &items[rng.usize(..items.len())]
}

fn of_owner(item: &Item) -> Ask {
    Ask { owner: Some(item.owner.clone()), ..Ask::default() }
}

/// For the first `words` of a record that has as many, with the last cut to this many `letters`.
fn search(items: &[Item], rng: &mut Rng, words: usize, letters: usize) -> Ask {
    loop {
        let item = any(items, rng);
        let mut found = Vec::from_iter(item.text.split_whitespace().take(words).map(str::to_owned));
        if found.len() == words {
            found[words - 1].truncate(letters);
            return Ask { words: found, sort: Some(BY_SIZE), ..of_owner(item) };
        }
    }
}

/// Adds an id or a key, and a number that goes with it, to the digest of an answer.
pub fn absorb_bytes(digest: u64, bytes: &[u8], number: u64) -> u64 {
    let hash =
        bytes.iter().fold(0, |hash: u64, &byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
    absorb(digest, (hash, number as i64))
}
