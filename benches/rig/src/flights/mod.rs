//! A table of flights with six indexes, and questions that need several of them. Towns can stand in for the
//! flights, to give the same questions data of another shape.

mod collectors;
mod ids;
pub mod questions;
pub mod roaring;
pub mod sqlite;
pub mod tantivy;
mod towns;

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use fastrand::Rng;

use crate::data::read;
use crate::report::count;
pub use ids::{Id, Ids};
use questions::Question;

#[derive(Clone, Debug)]
pub struct Flight {
    pub carrier: String,
    pub origin: String,
    pub dest: String,
    /// One key, or for a town several with spaces between them.
    pub tail: Option<String>,
    pub distance: u32,
    /// As MMDDhhmm.
    pub departure: u32,
    /// On arrival, or 0 if there was none.
    pub delay: i32,
}

impl Flight {
    pub fn tails(&self) -> impl Iterator<Item = &str> {
        self.tail.iter().flat_map(|tails| tails.split(' '))
    }
}

/// The real file, several times over. A flight's id follows from its row number.
pub struct Flights {
    pub year: Vec<Flight>,
    pub copies: u64,
    pub ids: Ids,
    pub are_towns: bool,
    /// The four carriers with the most flights.
    common: [&'static str; 4],
    /// The departures at which each month starts, and the last ends.
    months: [u32; 13],
}

/// The flight to store under the id of a row, or `None` to delete it.
pub type Write<'a> = (u64, Option<&'a Flight>);

impl Flights {
    pub fn read(dir: &Path, copies: u64, ids: Ids) -> Result<Self> {
        let columns = [
            "carrier",
            "origin",
            "dest",
            "tailnum",
            "distance",
            "month",
            "day",
            "sched_dep_time",
            "arr_delay",
        ];
        let rows = read(&dir.join("flights.csv.gz"), &columns, |f| {
            let flight = Flight {
                carrier: f[0].to_owned(),
                origin: f[1].to_owned(),
                dest: f[2].to_owned(),
                tail: (f[3] != "NA").then(|| f[3].to_owned()),
                distance: f[4].parse()?,
                departure: format!("{}{:0>2}{:0>4}", f[5], f[6], f[7]).parse()?,
                delay: if f[8] == "NA" { 0 } else { f[8].parse()? },
            };
            Ok(Some((flight, 0)))
        })?;
        let year = rows.into_iter().map(|row| row.key).collect();
        let months = std::array::from_fn(|month| (month as u32 + 1) * 1_000_000);
        Ok(Self { year, copies, ids, are_towns: false, common: ["UA", "B6", "EV", "DL"], months })
    }

    /// Such as "1,010,328 flights".
    pub fn title(&self) -> String {
        format!("{} {}", count(self.rows().end), if self.are_towns { "towns" } else { "flights" })
    }

    pub fn rows(&self) -> Range<u64> {
        0..self.year.len() as u64 * self.copies
    }

    pub fn iter(&self) -> impl Iterator<Item = (u64, &Flight)> {
        self.rows().zip(self.year.iter().cycle())
    }

    pub fn any(&self, rng: &mut Rng) -> &Flight {
        &self.year[rng.usize(..self.year.len())]
    }

    /// Replaces 2% of the flights with others, and deletes 1%.
    pub fn changes(&self) -> Vec<Write<'_>> {
        let rng = &mut Rng::with_seed(1);
        let write = |step| (rng.u64(self.rows()), (step % 3 > 0).then(|| self.any(rng)));
        (0..self.rows().end * 3 / 100).map(write).collect()
    }
}

/// A store of flights that answers questions.
pub trait Engine {
    /// Commits `writes`.
    fn write(&mut self, writes: &[Write<'_>]) -> Result<()>;

    /// Ends the writing, and any work that it has set off.
    fn settle(&mut self) -> Result<()>;

    /// Leaves all in the files, with nothing for the next opening to recover.
    fn close(mut self: Box<Self>) -> Result<()> {
        self.settle()
    }

    /// The room that the six indexes take, if that can be told.
    fn index_bytes(&self) -> Result<Option<u64>> {
        Ok(None)
    }

    /// The names of the forms that this kind of question can be put in. The fastest is the one timed.
    fn forms(&self, _question: &Question) -> Vec<String> {
        vec![String::new()]
    }

    /// The checksum of the answers to questions of one kind.
    fn answer(&self, questions: &[Question], form: &str) -> Result<u64>;
}
