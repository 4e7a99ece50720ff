//! Reading one number, string, time or run of bytes into its encoding.

use std::str::FromStr;

use hex::FromHex;
use smallvec::SmallVec;

use crate::key::{Key, KeyType, instant_in, nanos_in};

/// An encoding under construction.
pub(crate) type Bytes = SmallVec<[u8; 96]>;

const NANOS: i128 = 1_000_000_000;

pub(crate) fn put<K: Key>(key: &K, out: &mut Bytes) {
    key.write_key(out);
}

/// Appends the encoding of `text`, if that is a scalar of this type. An array gets the bytes that
/// are given, however many.
pub(crate) fn encode(text: &str, of: &KeyType, out: &mut Bytes) -> Option<()> {
    let word = text.trim();
    match of {
        KeyType::String => put(&text.to_owned(), out),
        KeyType::Char => parsed::<char>(text, out)?,
        KeyType::Bool => parsed::<bool>(word, out)?,
        KeyType::Unsigned(8) => parsed::<u8>(word, out)?,
        KeyType::Unsigned(16) => parsed::<u16>(word, out)?,
        KeyType::Unsigned(32) => parsed::<u32>(word, out)?,
        KeyType::Unsigned(64) => parsed::<u64>(word, out)?,
        KeyType::Unsigned(128) => parsed::<u128>(word, out)?,
        KeyType::Signed(8) => parsed::<i8>(word, out)?,
        KeyType::Signed(16) => parsed::<i16>(word, out)?,
        KeyType::Signed(32) => parsed::<i32>(word, out)?,
        KeyType::Signed(64) => parsed::<i64>(word, out)?,
        KeyType::Signed(128) => parsed::<i128>(word, out)?,
        KeyType::F32 => parsed::<f32>(word, out)?,
        KeyType::F64 => parsed::<f64>(word, out)?,
        KeyType::Bytes => put(&hex::decode(word.strip_prefix("0x")?).ok()?, out),
        KeyType::Array(_) => out.extend(hex::decode(word.strip_prefix("0x")?).ok()?),
        KeyType::Uuid => put(&<[u8; 16]>::from_hex(word.replace('-', "")).ok()?, out),
        KeyType::Duration => put(&split::<u64>(seconds(word)?)?, out),
        KeyType::SystemTime => {
            put(&split::<i64>(seconds(word).or_else(|| instant_in(word))?)?, out)
        }
        _ => return None,
    }
    Some(())
}

/// What [`encode`] takes for this type.
pub(crate) fn expected(of: &KeyType) -> String {
    match *of {
        KeyType::Char => "one character".to_owned(),
        KeyType::Bool => "true or false".to_owned(),
        KeyType::Unsigned(bits @ 1..=128) => {
            format!("an integer from 0 to {}", u128::MAX >> (128 - bits))
        }
        KeyType::Signed(bits @ 1..=128) => {
            let max = i128::MAX >> (128 - bits);
            format!("an integer from {} to {max}", !max)
        }
        KeyType::F32 | KeyType::F64 => "a number, inf, -inf or NaN".to_owned(),
        KeyType::Bytes => "0x and two hex digits a byte".to_owned(),
        KeyType::Array(len) => format!("0x and two hex digits for each of {len} bytes"),
        KeyType::Uuid => "a UUID of 32 hex digits".to_owned(),
        KeyType::Duration => "seconds, such as 90s or 0.25s".to_owned(),
        KeyType::SystemTime => {
            "a time such as 2013-07-04T12:00:00Z, 2013-07-04 or 1372939200s".to_owned()
        }
        _ => of.to_string(),
    }
}

fn parsed<K: Key + FromStr>(text: &str, out: &mut Bytes) -> Option<()> {
    text.parse().ok().map(|key: K| put(&key, out))
}

/// The nanoseconds in text such as `-1.5s`.
fn seconds(text: &str) -> Option<i128> {
    nanos_in(text.strip_suffix('s')?)
}

/// Whole seconds, rounded down, and the nanoseconds after them, as times are encoded.
fn split<S: TryFrom<i128>>(nanos: i128) -> Option<(S, u32)> {
    Some((nanos.div_euclid(NANOS).try_into().ok()?, nanos.rem_euclid(NANOS) as u32))
}
