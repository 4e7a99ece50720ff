//! The rows of the query benchmark, each as a way to draw a question.

use std::ops::Range;

use fastrand::Rng;

use super::{Flight, Flights};

/// How many flights a page has.
pub const PAGE: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    Carrier,
    Origin,
    Dest,
    Tail,
    Distance,
    Departure,
}

impl Column {
    pub const ALL: [Self; 6] =
        [Self::Carrier, Self::Origin, Self::Dest, Self::Tail, Self::Distance, Self::Departure];

    pub fn name(self) -> &'static str {
        ["carrier", "origin", "dest", "tail", "distance", "departure"][self as usize]
    }
}

#[derive(Clone, Debug)]
pub enum Condition {
    OneOf(Column, Vec<String>),
    Within(Column, Range<u32>),
}

impl Condition {
    pub fn column(&self) -> Column {
        let (Self::OneOf(column, _) | Self::Within(column, _)) = self;
        *column
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Wanted {
    #[default]
    Count,
    /// The ids of a page, by departure and then id, descending.
    Latest,
    /// Each destination with its count.
    Destinations,
    /// The sum of the delays.
    Delay,
}

/// About the flights that meet one of `any` if there are such, each of `all`, and none of `none`.
#[derive(Clone, Debug, Default)]
pub struct Question {
    pub any: Vec<Condition>,
    pub all: Vec<Condition>,
    pub none: Vec<Condition>,
    pub wanted: Wanted,
}

impl Question {
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.any.iter().chain(&self.all).chain(&self.none)
    }
}

/// The digest of a page, given that of the ids before and the [rank](super::Id::rank) of the next.
pub fn absorb_id(digest: u64, id: u64) -> u64 {
    (digest ^ id).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)
}

/// The digest of some groups, in any order, given that of the others.
pub fn absorb_group(digest: u64, key: &[u8], count: u64) -> u64 {
    digest.wrapping_add(key.iter().fold(count, |digest, &byte| absorb_id(digest, byte.into())))
}

#[derive(Clone, Copy)]
pub struct Row {
    pub label: &'static str,
    /// The columns of the indexes that would serve SQLite best.
    pub ideal: &'static [&'static str],
    pub draw: fn(&Flights, &mut Rng) -> Question,
}

fn is(column: Column, key: &str) -> Condition {
    Condition::OneOf(column, vec![key.to_owned()])
}

/// A flight of one of the four largest carriers.
fn common<'a>(flights: &'a Flights, rng: &mut Rng) -> &'a Flight {
    loop {
        let flight = flights.any(rng);
        if flights.common.contains(&&*flight.carrier) {
            return flight;
        }
    }
}

fn two_keys(flights: &Flights, rng: &mut Rng) -> Vec<Condition> {
    let flight = common(flights, rng);
    vec![is(Column::Carrier, &flight.carrier), is(Column::Origin, &flight.origin)]
}

fn distances(rng: &mut Rng) -> Condition {
    let least = rng.u32(400..600);
    Condition::Within(Column::Distance, least..least + 1000)
}

fn two_keys_and_range(flights: &Flights, rng: &mut Rng) -> Vec<Condition> {
    [two_keys(flights, rng), vec![distances(rng)]].concat()
}

/// An aircraft, and an airport that it has left from.
fn rare_and_common(flights: &Flights, rng: &mut Rng) -> Vec<Condition> {
    loop {
        let flight = flights.any(rng);
        if let Some(tail) = rng.choice(Vec::from_iter(flight.tails())) {
            return vec![is(Column::Tail, tail), is(Column::Origin, &flight.origin)];
        }
    }
}

fn first(mut conditions: Vec<Condition>) -> Vec<Condition> {
    conditions.truncate(1);
    conditions
}

fn ask(wanted: Wanted, all: Vec<Condition>) -> Question {
    Question { all, wanted, ..Question::default() }
}

fn month(flights: &Flights, rng: &mut Rng) -> Vec<Condition> {
    let month = rng.usize(..12);
    vec![Condition::Within(Column::Departure, flights.months[month]..flights.months[month + 1])]
}

/// The rows that are asked for each kind of id.
pub const FOR_EACH_ID: [Row; 8] = [
    ROWS[0],
    ROWS[1],
    Row {
        label: "count: a rare key with a range",
        draw: |flights, rng| {
            ask(Wanted::Count, [first(rare_and_common(flights, rng)), month(flights, rng)].concat())
        },
        ..ROWS[3]
    },
    ROWS[4],
    ROWS[5],
    Row {
        label: "facets: a month",
        draw: |flights, rng| ask(Wanted::Destinations, month(flights, rng)),
        ..ROWS[7]
    },
    ROWS[11],
    Row {
        label: "sum: two keys",
        draw: |flights, rng| ask(Wanted::Delay, two_keys(flights, rng)),
        ..ROWS[8]
    },
];

pub const ROWS: [Row; 12] = [
    Row {
        label: "count: two keys",
        ideal: &["carrier, origin"],
        draw: |flights, rng| ask(Wanted::Count, two_keys(flights, rng)),
    },
    Row {
        label: "count: key, list and range",
        ideal: &["carrier, dest, distance"],
        draw: |flights, rng| {
            let places = Condition::OneOf(
                Column::Dest,
                (0..5).map(|_| flights.any(rng).dest.clone()).collect(),
            );
            let carrier = is(Column::Carrier, &common(flights, rng).carrier);
            ask(Wanted::Count, vec![carrier, places, distances(rng)])
        },
    },
    Row {
        label: "count: a union less a key",
        ideal: &["carrier, origin", "dest, origin"],
        draw: |flights, rng| {
            let carrier = is(Column::Carrier, &common(flights, rng).carrier);
            let any = vec![carrier, is(Column::Dest, &flights.any(rng).dest)];
            Question {
                any,
                none: vec![is(Column::Origin, &flights.any(rng).origin)],
                ..Question::default()
            }
        },
    },
    Row {
        label: "count: a rare key with a common one",
        ideal: &["tail, origin"],
        draw: |flights, rng| ask(Wanted::Count, rare_and_common(flights, rng)),
    },
    Row {
        label: "latest 20: two common keys",
        ideal: &["carrier, origin, departure"],
        draw: |flights, rng| ask(Wanted::Latest, two_keys(flights, rng)),
    },
    Row {
        label: "latest 20: a rare key",
        ideal: &["tail, departure"],
        draw: |flights, rng| ask(Wanted::Latest, first(rare_and_common(flights, rng))),
    },
    Row {
        label: "facets: two keys and a range",
        ideal: &["carrier, origin, dest, distance"],
        draw: |flights, rng| ask(Wanted::Destinations, two_keys_and_range(flights, rng)),
    },
    Row {
        label: "distinct keys with counts",
        ideal: &[],
        draw: |_, _| ask(Wanted::Destinations, Vec::new()),
    },
    Row {
        label: "sum of a month",
        ideal: &[],
        draw: |flights, rng| ask(Wanted::Delay, month(flights, rng)),
    },
    Row {
        label: "latest 20: two keys and a range",
        ideal: &["carrier, origin, departure, id, distance"],
        draw: |flights, rng| ask(Wanted::Latest, two_keys_and_range(flights, rng)),
    },
    Row {
        label: "facets: one common key",
        ideal: &["carrier, dest"],
        draw: |flights, rng| ask(Wanted::Destinations, first(two_keys(flights, rng))),
    },
    Row {
        label: "facets: a rare key",
        ideal: &["tail, dest"],
        draw: |flights, rng| ask(Wanted::Destinations, first(rare_and_common(flights, rng))),
    },
];
