//! Towns in the columns of flights. Their keys are far more skewed, and one column has several for a record.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;

use super::{Flight, Flights, Ids};
use crate::data::read;

impl Flights {
    /// The carrier is a town's country, the origin and destination are the continent and the whole of its time
    /// zone, and the tails are the words of its name. Its population stands for the departure.
    pub fn towns(dir: &Path, copies: u64, ids: Ids) -> Result<Self> {
        let columns = ["countrycode", "timezone", "name", "latitude", "population", "longitude"];
        let rows = read(&dir.join("cities.csv.gz"), &columns, |f| {
            let words = f[2].split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
            let words = Vec::from_iter(BTreeSet::from_iter(words));
            let town = Flight {
                carrier: f[0].to_owned(),
                origin: f[1].split('/').take(1).collect(),
                dest: f[1].to_owned(),
                tail: (!words.is_empty()).then(|| words.join(" ")),
                distance: (f[3].parse::<f64>()?.abs() * 30.0) as u32,
                // tantivy sorts by one word, which leaves 24 bits beside the id. A handful of cities have more.
                departure: f[4].parse::<u32>()?.min((1 << 24) - 1),
                delay: f[5].parse::<f64>()? as i32,
            };
            Ok(Some((town, 0)))
        })?;
        let year = Vec::from_iter(rows.into_iter().map(|row| row.key));
        // Many towns have a population of 0, which would leave a twelfth empty.
        let mut sizes =
            Vec::from_iter(year.iter().map(|town| town.departure).filter(|&size| size > 0));
        sizes.sort_unstable();
        let months = std::array::from_fn(|month| sizes[(sizes.len() - 1) * month / 12]);
        Ok(Self { year, copies, ids, are_towns: true, common: ["US", "MX", "CN", "FR"], months })
    }
}
