//! The tests that an adapter must pass.

mod bytes;
mod isolation;
mod provided;
mod required;

use std::ops::ControlFlow;
use std::path::Path;

use super::adapter::{BoxError, Durability, Host, contain};
use crate::{Error, ErrorKind, Result};

type Outcome<T = ()> = Result<T, BoxError>;
type Open<'a, H> = &'a dyn Fn() -> Outcome<(H, <H as Host>::Table)>;
type Rule<H> = (&'static str, fn(Open<'_, H>, &Path) -> Outcome);

/// Tests an implementation of [`Host`], and returns an error that names the first rule it breaks.
///
/// `scratch` is an empty folder. `open` is given a folder within it, and must create a store there
/// or reopen the one that it created before. It returns the store and one table of it, which takes
/// keys and values of eight bytes. The log table gets values from empty to just over 1 MiB, as far
/// as [`Host::value_lengths`] and [`Host::size_limit`] allow.
///
/// Crashes are not simulated: that a synced commit survives one is for the store's own tests.
pub fn check_conformance<H: Host>(
    scratch: &Path,
    open: impl Fn(&Path) -> Result<(H, H::Table), BoxError>,
) -> Result<()> {
    let rules: [Rule<H>; _] = [
        ("a dropped transaction leaves nothing", required::drop_undoes),
        ("a transaction reads its own writes", required::reads_own_writes),
        ("a snapshot does not wait for a transaction", isolation::snapshots_do_not_wait),
        ("a snapshot does not change", required::snapshots_are_fixed),
        ("an open transaction is seen by no snapshot", isolation::open_transactions_are_unseen),
        ("a snapshot outlives many commits", isolation::snapshots_outlive_commits),
        ("a scan visits each row once, until it is stopped", required::scans_everything),
        ("commits survive reopening", required::commits_persist),
        ("a second writer waits for the first", required::writers_take_turns),
        ("a key has one value", required::keeps_one_value),
        ("a value may have any length", bytes::values_of_any_length),
        ("keys and values may have any bytes", bytes::any_bytes),
        ("a commit shows in all tables at once", isolation::commits_are_atomic),
        ("a snapshot has every commit that has returned", required::snapshots_are_current),
        ("a range has the rows within it, in order", provided::ranges_are_exact),
        ("keys that sort as bytes come in order", provided::byte_order_is_true),
        ("counting and clearing take in one table", provided::counts_and_clears),
        ("asking changes nothing", provided::asking_changes_nothing),
        ("a sync completes the commits that left it out", provided::syncs_complete_commits),
        ("indexes agree with the records", required::indexes_agree),
    ];
    for (number, (rule, test)) in rules.into_iter().enumerate() {
        let dir = scratch.join(number.to_string());
        let store = dir.join("store");
        std::fs::create_dir_all(&store).map_err(|e| Error::io("create a folder", e).at(&*store))?;
        contain(|| test(&|| open(&store), &dir)).and_then(|outcome| outcome).map_err(|cause| {
            Error::caused(ErrorKind::Host, format!("the adapter breaks the rule \"{rule}\""), cause)
        })?;
    }
    Ok(())
}

fn expect<T: PartialEq + std::fmt::Debug>(what: &str, found: T, expected: T) -> Outcome {
    if found == expected {
        return Ok(());
    }
    Err(format!("{what}: expected {expected:?}, found {found:?}").into())
}

fn number(bytes: &[u8]) -> u64 {
    bytes.try_into().map_or(u64::MAX, u64::from_be_bytes)
}

fn write<H: Host>(
    (host, table): (&H, &H::Table),
    txn: &mut H::Transaction<'_>,
    key: u64,
    value: Option<u64>,
) -> Outcome {
    let value = value.map(u64::to_be_bytes);
    host.write(txn, table, &key.to_be_bytes(), value.as_ref().map(|value| &value[..]))
}

fn commit<H: Host>(
    (host, table): (&H, &H::Table),
    rows: impl IntoIterator<Item = (u64, Option<u64>)>,
    durability: Durability,
) -> Outcome {
    let mut txn = host.begin()?;
    rows.into_iter().try_for_each(|(key, value)| write((host, table), &mut txn, key, value))?;
    host.commit(txn, durability)
}

/// Everything in the table, by a scan that is checked against point reads.
fn rows<H: Host>((host, table): (&H, &H::Table), at: &H::Snapshot) -> Outcome<Vec<(u64, u64)>> {
    let mut scanned = Vec::new();
    host.scan(at, table, |key, value| {
        scanned.push((number(key), number(value), host.get(at, table, key, number)));
        ControlFlow::Continue(())
    })?;
    scanned.sort_by_key(|row| row.0);
    let checked = |(key, value, got): (u64, u64, Outcome<Option<u64>>)| {
        expect("`get` of a scanned key", got?, Some(value)).map(|()| (key, value))
    };
    scanned.into_iter().map(checked).collect()
}
