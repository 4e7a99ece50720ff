//! The three kinds of id that a flight's row number can stand for.

use crate::data::scramble;

const PREFIX: &str = "flight-";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ids {
    /// The row number itself.
    Counting,
    /// A UUID of version 4.
    Uuid,
    /// 31 bytes of text, of which 16 in the middle are random.
    Text,
}

/// A type of id.
pub trait Id: Sized {
    fn of_row(row: u64) -> Self;

    /// 40 bits that sort as the ids do, ties apart. Answers are compared by these.
    fn rank(&self) -> u64;
}

impl Ids {
    pub const ALL: [Self; 3] = [Self::Counting, Self::Uuid, Self::Text];

    pub fn name(self) -> &'static str {
        ["counting", "UUID", "text"][self as usize]
    }

    pub fn rank(self, row: u64) -> u64 {
        if self == Self::Counting { row } else { scramble(row) >> 24 }
    }

    /// The id as bytes, for a store that has no types.
    pub fn bytes(self, row: u64) -> Vec<u8> {
        match self {
            Self::Counting => row.to_be_bytes().into(),
            Self::Uuid => <[u8; 16]>::of_row(row).into(),
            Self::Text => String::of_row(row).into(),
        }
    }

    /// The [rank](Id::rank) of the id with these [bytes](Self::bytes).
    pub fn rank_of(self, id: &[u8]) -> u64 {
        let word = || id.first_chunk().copied().map_or(0, u64::from_be_bytes);
        let digit = |rank: u64, &byte: &u8| rank << 4 | u64::from(byte % 16 + byte / 64 * 9);
        match self {
            Self::Counting => word(),
            Self::Uuid => word() >> 24,
            Self::Text => id[PREFIX.len()..][..10].iter().fold(0, digit),
        }
    }
}

impl Id for u64 {
    fn of_row(row: u64) -> Self {
        row
    }

    fn rank(&self) -> u64 {
        *self
    }
}

impl Id for [u8; 16] {
    fn of_row(row: u64) -> Self {
        let (high, low) = (scramble(row) & !0xf000 | 0x4000, scramble(!row) >> 2 | 1 << 63);
        (u128::from(high) << 64 | u128::from(low)).to_be_bytes()
    }

    fn rank(&self) -> u64 {
        Ids::Uuid.rank_of(self)
    }
}

impl Id for String {
    fn of_row(row: u64) -> Self {
        format!("{PREFIX}{:016x}-nyc2013", scramble(row))
    }

    fn rank(&self) -> u64 {
        Ids::Text.rank_of(self.as_bytes())
    }
}
