//! The rules that keys and values come back exactly as they were written.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;

use super::{Open, Outcome, expect};
use crate::host::adapter::{Durability, Host, LOG_TABLE};

type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

/// The lengths lie just past the limits that a length of one or two bytes, or a buffer, would set.
pub(super) fn values_of_any_length<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let mut random = fastrand::Rng::with_seed(1);
    let lengths = [0, 1, 257, (4 << 10) + 1, (64 << 10) + 1, (1 << 20) + 1];
    let row = |length: usize| {
        let mut value = vec![0; length];
        random.fill(&mut value);
        (length.to_be_bytes().to_vec(), value)
    };
    come_back(open, Rows::new(), lengths.map(row).into())
}

/// A store may have marks of its own among its rows, such as tombstones, or end keys at a zero.
pub(super) fn any_bytes<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let words = [0, 1, 0xff, 1 << 56, 0xff << 56, u64::MAX];
    let table = words.map(|word: u64| (word.to_be_bytes().to_vec(), word.to_be_bytes().to_vec()));

    // As in the real log, these keys differ in length, and some differ only after eight bytes.
    let keys = [0, b'@', 0xff].into_iter().flat_map(|byte| {
        [1, 6, 8, 9].map(|length| [&b"@"[..], &vec![byte; length]].concat()[..length].to_vec())
    });
    let lmdb_database = [0, 0, 0, 0, 0, u64::MAX].map(u64::to_ne_bytes).concat();
    let values = [vec![0], vec![0xff], vec![0; 48], vec![0xff; 48], lmdb_database];
    come_back(open, table.into(), keys.zip(values.into_iter().cycle()).collect())
}

/// Writes those of the rows that the store says it takes. Reads them in the transaction, and in a
/// snapshot before and after reopening.
fn come_back<H: Host>(open: Open<'_, H>, records: Rows, mut logged: Rows) -> Outcome {
    for reopened in [false, true] {
        let (host, table) = &open()?;
        let log = &host.log_table(LOG_TABLE)?;
        // A store of bounded size is never given a row that is a large part of it.
        let share = host.size_limit().map_or(u64::MAX, |limit| limit / 8);
        logged.retain(|key, value| {
            host.key_lengths(log).contains(&key.len())
                && host.value_lengths(log).contains(&value.len())
                && value.len() as u64 <= share
        });
        let tables = [(table, &records), (log, &logged)];
        if !reopened {
            let mut txn = host.begin()?;
            for (table, rows) in tables {
                for (key, value) in rows {
                    host.write(&mut txn, table, key, Some(value))?;
                    same("`read`", key, host.read(&mut txn, table, key, <[u8]>::to_vec)?, value)?;
                }
            }
            host.commit(txn, Durability::Synced)?;
        }
        let now = host.snapshot()?;
        for (table, rows) in tables {
            let mut scanned = Rows::new();
            host.scan(&now, table, |key, value| {
                scanned.insert(key.to_vec(), value.to_vec());
                ControlFlow::Continue(())
            })?;
            for (key, value) in rows {
                same("`get`", key, host.get(&now, table, key, <[u8]>::to_vec)?, value)?;
                same("`scan`", key, scanned.remove(key), value)?;
            }
            expect("rows that were never written to this table", scanned.len(), 0)?;
        }
    }
    Ok(())
}

/// Compares values without quoting them, since they may be long.
fn same(call: &str, key: &[u8], found: Option<Vec<u8>>, written: &[u8]) -> Outcome {
    let what = format!("{call} of key b\"{}\"", key.escape_ascii());
    expect(&format!("the length from {what}"), found.as_ref().map(Vec::len), Some(written.len()))?;
    expect(
        &format!("whether {what} gives the bytes written"),
        found.as_deref() == Some(written),
        true,
    )
}
