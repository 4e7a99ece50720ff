//! Random filters, and their answers by a naive scan. Shared by the tests and the fuzz target.

pub mod alone;
pub mod check;

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::{BitAnd, BitOr, Bound, RangeBounds, Sub};

use fastrand::Rng;
use fusion_index::Key;

/// The ways of answering that can be forced. `None` leaves the choice to the planner.
pub const WAYS: [Option<&str>; 6] =
    [None, Some("read"), Some("list"), Some("seek"), Some("column"), Some("walk")];

pub trait Id: Key + Ord + Debug {}

impl<P: Key + Ord + Debug> Id for P {}

pub type Records<P> = BTreeMap<P, Record>;

/// A field for each index.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    /// Few keys, of which some are rare.
    pub kind: u8,
    /// A partial index of long keys.
    pub name: Option<String>,
    /// Several keys for a record, with values that often tie.
    pub tags: Vec<(u16, i64)>,
    /// A tuple that fits a word, with a float.
    pub time: ((i8, u16), f32),
    /// A partial index of long tuples, with values that reach both ends of a word.
    pub route: Option<((String, i8, u8), u64)>,
}

fn kind(rng: &mut Rng) -> u8 {
    [rng.u32(..).trailing_zeros() as u8, u8::MAX][usize::from(rng.u8(..30) == 0)]
}

fn name(rng: &mut Rng) -> String {
    let stem = ["", "a name with a long start "][rng.usize(..2)].to_owned();
    (0..rng.u8(..4)).fold(stem, |name, _| name + ["\0", "a", "b", "é"][rng.usize(..4)])
}

fn tag(rng: &mut Rng) -> u16 {
    rng.u16(..300) >> rng.u8(..8)
}

fn amount(rng: &mut Rng) -> i64 {
    [i64::MIN, i64::MAX, rng.i64(..), rng.i64(-3..3), rng.i64(-300..300)]
        [rng.usize(..60).min(3 + rng.usize(..2))]
}

fn time(rng: &mut Rng) -> (i8, u16) {
    ([i8::MIN, -1, 0, 1, i8::MAX][rng.usize(..5)], [rng.u16(..900), u16::MAX][rng.usize(..9) / 8])
}

fn place(rng: &mut Rng) -> String {
    ["", "EWR", "EWR\0", "JFK"][rng.usize(..4)].to_owned()
}

impl Record {
    pub fn draw(rng: &mut Rng) -> Self {
        let tags: BTreeMap<u16, i64> = (0..rng.u8(..4)).map(|_| (tag(rng), amount(rng))).collect();
        let route = (place(rng), rng.i8(-1..2), rng.u8(250..));
        Self {
            kind: kind(rng),
            name: rng.bool().then(|| name(rng)),
            tags: tags.into_iter().collect(),
            // Quarters, whose sums are exact in any order.
            time: (time(rng), f32::from(rng.i16(..)) / 4.0),
            route: rng.bool().then(|| (route, (amount(rng) ^ i64::MIN).cast_unsigned())),
        }
    }
}

pub type Bounds<K> = (Bound<K>, Bound<K>);

/// A condition on one index.
#[derive(Clone, Debug)]
pub enum Condition {
    Kind(u8),
    Kinds(Vec<u8>),
    Named,
    Name(String),
    NameStart(String),
    Tags(Vec<u16>),
    TagRange(Bounds<u16>),
    TagBelow(Bounds<u16>, i64),
    TagAbove(Bounds<u16>, i64),
    Times(Bounds<(i8, u16)>),
    TimeAbove(Bounds<(i8, u16)>, f32),
    RouteFrom(String),
}

#[derive(Clone, Debug)]
pub enum Formula {
    Is(Condition),
    Join(char, Box<Formula>, Box<Formula>),
}

/// Sometimes inverted, and sometimes of one key.
fn bounds<K: Ord + Clone>(rng: &mut Rng, key: fn(&mut Rng) -> K) -> Bounds<K> {
    let mut ends = [key(rng), key(rng)];
    match rng.u8(..8) {
        0 => {}
        1 => return (Bound::Included(ends[0].clone()), Bound::Included(ends[0].clone())),
        _ => ends.sort(),
    }
    let bound = |end: K| match rng.u8(..3) {
        0 => Bound::Unbounded,
        1 => Bound::Included(end),
        _ => Bound::Excluded(end),
    };
    ends.map(bound).into()
}

impl Condition {
    fn draw(rng: &mut Rng) -> Self {
        match rng.u8(..14) {
            0..3 => Self::Kind(kind(rng)),
            3 => Self::Kinds((0..rng.u8(..5)).map(|_| kind(rng)).collect()),
            4 => Self::Named,
            5 => Self::Name(name(rng)),
            6 => Self::NameStart(name(rng)),
            7 => Self::Tags((0..rng.u8(..9)).map(|_| tag(rng)).collect()),
            8 => Self::TagRange(bounds(rng, tag)),
            9 => Self::TagBelow(bounds(rng, tag), amount(rng)),
            10 => Self::TagAbove(bounds(rng, tag), amount(rng)),
            11 => Self::Times(bounds(rng, time)),
            12 => Self::TimeAbove(bounds(rng, time), f32::from(rng.i16(..)) / 4.0),
            _ => Self::RouteFrom(place(rng)),
        }
    }

    fn holds(&self, Record { kind, name, tags, time, route }: &Record) -> bool {
        match self {
            Self::Kind(wanted) => kind == wanted,
            Self::Kinds(wanted) => wanted.contains(kind),
            Self::Named => name.is_some(),
            Self::Name(wanted) => name.as_ref() == Some(wanted),
            Self::NameStart(start) => name.as_ref().is_some_and(|name| name.starts_with(start)),
            Self::Tags(wanted) => tags.iter().any(|(tag, _)| wanted.contains(tag)),
            Self::TagRange(range) => tags.iter().any(|(tag, _)| range.contains(tag)),
            Self::TagBelow(range, bound) => {
                tags.iter().any(|(t, v)| range.contains(t) && v < bound)
            }
            Self::TagAbove(range, bound) => {
                tags.iter().any(|(t, v)| range.contains(t) && v > bound)
            }
            Self::Times(range) => range.contains(&time.0),
            Self::TimeAbove(range, bound) => range.contains(&time.0) && time.1 > *bound,
            Self::RouteFrom(place) => route.as_ref().is_some_and(|(key, _)| key.0 == *place),
        }
    }
}

impl Formula {
    pub fn draw(rng: &mut Rng) -> Self {
        if rng.u8(..8) > 0 {
            let depth = rng.u8(..5);
            return Self::bushy(rng, depth);
        }
        // Too deep for the planner to recurse through.
        (0..rng.u8(25..70)).fold(Self::bushy(rng, 1), |chain, step| {
            let operator = if step % 2 == 0 { '|' } else { ['&', '-', '-'][rng.usize(..3)] };
            let (chain, link) = (Box::new(chain), Box::new(Self::bushy(rng, 1)));
            if rng.u8(..4) > 0 {
                Self::Join(operator, chain, link)
            } else {
                Self::Join(operator, link, chain)
            }
        })
    }

    fn bushy(rng: &mut Rng, depth: u8) -> Self {
        if depth == 0 || rng.u8(..5) == 0 {
            return Self::Is(Condition::draw(rng));
        }
        let [left, right] = [(); 2].map(|()| Box::new(Self::bushy(rng, depth - 1)));
        Self::Join(['&', '|', '-'][rng.usize(..3)], left, right)
    }

    pub fn holds(&self, record: &Record) -> bool {
        match self {
            Self::Is(condition) => condition.holds(record),
            Self::Join('&', left, right) => left.holds(record) && right.holds(record),
            Self::Join('|', left, right) => left.holds(record) || right.holds(record),
            Self::Join(_, left, right) => left.holds(record) && !right.holds(record),
        }
    }

    /// The same formula as a filter or a set.
    pub fn build<T>(&self, leaf: &impl Fn(&Condition) -> T) -> T
    where
        T: BitAnd<Output = T> + BitOr<Output = T> + Sub<Output = T>,
    {
        match self {
            Self::Is(condition) => leaf(condition),
            Self::Join('&', left, right) => left.build(leaf) & right.build(leaf),
            Self::Join('|', left, right) => left.build(leaf) | right.build(leaf),
            Self::Join(_, left, right) => left.build(leaf) - right.build(leaf),
        }
    }
}

/// The id with a number: close together at either end of a word, in clusters, or scattered.
pub fn word_id(spread: u8, number: u16) -> u64 {
    let number = u64::from(number);
    match spread % 5 {
        0 => number,
        1 => u64::MAX - number,
        2 => number * 150,
        3 => [number, u64::MAX - number, (1 << 40) + number][number as usize / 50 % 3],
        _ => number.wrapping_mul(0x9e37_79b9_7f4a_7c15),
    }
}

pub fn long_id(spread: u8, number: u16) -> String {
    format!("{}{:x}", ["", "a shared start/"][usize::from(spread % 2)], word_id(spread, number))
}

/// A series of writes: records to put, or `None` to delete, in a stretch of ids or all over.
pub fn writes(rng: &mut Rng, ids: u16) -> Vec<(u16, Option<Record>)> {
    let (count, start, is_stretch) = (rng.u16(1..=ids) >> rng.u8(..8), rng.u16(..ids), rng.bool());
    let deleted = [0, 0, 1, 4][rng.usize(..4)];
    let write = |step: u16| {
        let number = if is_stretch { (start + step) % ids } else { rng.u16(..ids) };
        (number, (rng.u8(..4) >= deleted).then(|| Record::draw(rng)))
    };
    (0..=count).map(write).collect()
}
