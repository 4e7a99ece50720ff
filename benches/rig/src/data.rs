//! The data sets, generated and real.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use flate2::read::GzDecoder;

/// Generated values are uniform below this.
pub const VALUE_LIMIT: i64 = 1_000_000;

/// One entry of an index. Rows sort as entries do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Row<K = u64> {
    pub key: K,
    pub id: u64,
    pub value: i64,
}

/// SplitMix64: a bijection whose outputs look independent.
#[inline]
pub fn scramble(n: u64) -> u64 {
    let n = n.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let n = (n ^ (n >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let n = (n ^ (n >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    n ^ (n >> 31)
}

/// The main data set's entry with this id: a random, distinct key and a random value.
#[inline]
pub fn random_row(id: u64) -> Row {
    let key = scramble(id);
    Row { key, id, value: (scramble(key) % VALUE_LIMIT as u64) as i64 }
}

/// A key for a query on the first `entries` random rows; half of them are present.
#[inline]
pub fn random_key(rng: &mut Rng, entries: u64) -> u64 {
    if rng.bool() { random_row(rng.u64(..entries)).key } else { rng.u64(..) }
}

/// The first `entries` random rows, in key order.
pub fn sorted_rows(entries: u64) -> Vec<Row> {
    let mut rows: Vec<Row> = (0..entries).map(random_row).collect();
    rows.sort_unstable_by_key(|row| row.key);
    rows
}

/// Addresses that share their first 51 bytes and then fall into 8 groups with longer shared prefixes.
pub fn urls(entries: u64) -> Vec<Row<String>> {
    const AISLES: [&str; 8] = [
        "books",
        "clothing",
        "electronics",
        "garden-and-outdoors",
        "groceries",
        "home-and-kitchen",
        "sports",
        "toys",
    ];
    let url = |Row { key, id, value }: Row| {
        let (aisle, brand, item) = (AISLES[key as usize % 8], (key >> 8) % 500, key >> 32);
        let key = format!(
            "https://www.example.com/catalogue/en-gb/department/{aisle}/brand-{brand:03}/item-{item}"
        );
        Row { key, id, value }
    };
    (0..entries).map(random_row).map(url).collect()
}

fn ascending(mut keys: Vec<u64>) -> Vec<u64> {
    keys.sort_unstable();
    keys.dedup();
    keys
}

/// Ascending keys spread evenly over all 64 bits.
pub fn uniform(len: u64) -> Vec<u64> {
    ascending((0..len).map(scramble).collect())
}

/// Ascending keys like event times: bursts of about 1,000 with gaps below 1,000, and pauses of up to 10^9 between.
pub fn bursty(len: u64) -> Vec<u64> {
    let mut rng = Rng::with_seed(1);
    let mut time = 1_700_000_000_000_000_000;
    let mut event = || {
        let longest = if rng.u32(..1000) == 0 { 1_000_000_000 } else { 1000 };
        time += rng.u64(1..longest);
        time
    };
    (0..len).map(|_| event()).collect()
}

/// Ascending keys whose logarithm is uniform from 24 to 64 bits, less the few that repeat.
pub fn log_uniform(len: u64) -> Vec<u64> {
    let mut rng = Rng::with_seed(2);
    // A float has 53 bits, so the lowest ones are filled in apart.
    ascending((0..len).map(|_| (24.0 + 40.0 * rng.f64()).exp2() as u64 ^ rng.u64(..4096)).collect())
}

/// Reads the named columns of a gzipped CSV file. `parse` gives a key and a value, or `None` to leave the row out;
/// the id is the row's number.
pub(crate) fn read<K>(
    path: &Path,
    columns: &[&str],
    parse: impl Fn(&[&str]) -> Result<Option<(K, i64)>>,
) -> Result<Vec<Row<K>>> {
    let load = || -> Result<Vec<Row<K>>> {
        let mut reader = csv::Reader::from_reader(GzDecoder::new(File::open(path)?));
        let header = reader.headers()?.clone();
        let place = |name: &&str| {
            header.iter().position(|h| h == *name).with_context(|| format!("no column {name}"))
        };
        let places = columns.iter().map(place).collect::<Result<Vec<_>>>()?;
        let mut rows = Vec::new();
        for (id, record) in (0..).zip(reader.records()) {
            let record = record?;
            let fields: Vec<&str> = places.iter().map(|&at| &record[at]).collect();
            let parsed = parse(&fields).with_context(|| format!("line {}", id + 2))?;
            rows.extend(parsed.map(|(key, value)| Row { key, id, value }));
        }
        ensure!(rows.len() > 1, "fewer than two rows");
        Ok(rows)
    };
    load().with_context(|| format!("cannot read {}", path.display()))
}

/// Cities by name, with their population.
pub fn cities(dir: &Path) -> Result<Vec<Row<String>>> {
    read(&dir.join("cities.csv.gz"), &["name", "population"], |f| {
        Ok(Some((f[0].to_owned(), f[1].parse()?)))
    })
}

/// Cities by the name of their time zone, with no value.
pub fn time_zones(dir: &Path) -> Result<Vec<Row<String>>> {
    read(&dir.join("cities.csv.gz"), &["timezone"], |f| {
        Ok((!f[0].is_empty()).then(|| (f[0].to_owned(), 0)))
    })
}

/// Flights by scheduled departure (YYYYMMDDhhmm), with their arrival delay where it is known.
pub fn departures(dir: &Path) -> Result<Vec<Row>> {
    read(
        &dir.join("flights.csv.gz"),
        &["year", "month", "day", "sched_dep_time", "arr_delay"],
        |f| {
            if f[4] == "NA" {
                return Ok(None);
            }
            Ok(Some((
                format!("{}{:0>2}{:0>2}{:0>4}", f[0], f[1], f[2], f[3]).parse()?,
                f[4].parse()?,
            )))
        },
    )
}

/// Flights by tail number, with their distance.
pub fn tail_numbers(dir: &Path) -> Result<Vec<Row<String>>> {
    read(&dir.join("flights.csv.gz"), &["tailnum", "distance"], |f| {
        Ok(Some((f[0].to_owned(), f[1].parse()?)))
    })
}

fn address_ranges(path: &Path) -> Result<Vec<Row<u128>>> {
    let code =
        |country: &str| country.bytes().fold(0, |code, letter| code << 8 | i64::from(letter));
    read(path, &["start", "country"], |f| Ok(Some((f[0].parse()?, code(f[1])))))
}

/// IPv6 ranges by first address, with their country code.
pub fn ipv6(dir: &Path) -> Result<Vec<Row<u128>>> {
    address_ranges(&dir.join("ipv6.csv.gz"))
}

/// The first addresses of the IPv4 ranges, ascending.
pub fn ipv4_starts(dir: &Path) -> Result<Vec<u64>> {
    Ok(ascending(
        address_ranges(&dir.join("ipv4.csv.gz"))?.iter().map(|row| row.key as u64).collect(),
    ))
}

/// The distinct high words of the first addresses of the IPv6 ranges, ascending.
pub fn ipv6_high_words(dir: &Path) -> Result<Vec<u64>> {
    Ok(ascending(ipv6(dir)?.iter().map(|row| (row.key >> 64) as u64).collect()))
}
