//! The types of key and id that a set of texts is indexed with.

use anyhow::Result;

use super::field::Field;
use super::peers;
use crate::config::Config;
use crate::data::{random_row, scramble};
use crate::store::Contender;

/// A key and an id.
pub type Pair<S> = (<S as Shape>::Key, <S as Shape>::Id);

/// Turns the text of a numbered record into an entry.
pub trait Shape: 'static {
    type Key: Field;
    type Id: Field;

    fn key(text: String, record: u64) -> Self::Key;
    fn id(record: u64) -> Self::Id;
    /// The peers that the options allow, each holding `sorted`. They are compiled in this crate.
    fn peers(config: &Config, sorted: &[Pair<Self>]) -> Result<Vec<Contender<Self::Key>>>;
}

macro_rules! shape {
    ($(#[$doc:meta])* $name:ident: $key:ty = $make_key:expr, $id:ty = $make_id:expr) => {
        $(#[$doc])*
        pub struct $name;

        impl Shape for $name {
            type Key = $key;
            type Id = $id;

            fn key(text: String, record: u64) -> $key {
                $make_key(text, record)
            }

            fn id(record: u64) -> $id {
                $make_id(record)
            }

            fn peers(config: &Config, sorted: &[Pair<Self>]) -> Result<Vec<Contender<$key>>> {
                peers::load(config, sorted)
            }
        }
    };
}

shape! {
    /// Ids that count up.
    WordIds: String = |text, _| text, u64 = |record| record
}

shape! {
    /// Random ids, as a UUID is.
    WideIds: String = |text, _| text,
    [u8; 16] = |record: u64| (u128::from(scramble(record)) << 64 | u128::from(scramble(!record))).to_be_bytes()
}

shape! {
    /// Ids that are text and count up.
    StringIds: String = |text, _| text, String = |record| format!("order-{record:08}")
}

shape! {
    /// The text and then a random number below a million, with ids that count up.
    PairKeys: (String, u64) = |text, record| (text, random_row(record).value as u64),
    u64 = |record| record
}
