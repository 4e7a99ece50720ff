//! The rules of the methods that an adapter may override. The defaults pass them.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::{ControlFlow, RangeBounds};
use std::path::Path;

use super::{Open, Outcome, commit, expect, number, rows, write};
use crate::host::adapter::{CommitState, Durability, Host, KeyOrder, LOG_TABLE, VisitRow};

/// The first `most` keys of a scan.
fn keys(most: usize, scan: impl FnOnce(VisitRow<'_>) -> Outcome) -> Outcome<Vec<u64>> {
    let mut keys = Vec::new();
    scan(&mut |key, _| {
        keys.push(number(key));
        if keys.len() < most { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    Ok(keys)
}

pub(super) fn ranges_are_exact<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    if host.key_order(table) == KeyOrder::Unknown {
        return Ok(());
    }
    // They differ in one byte, so they sort alike as bytes and as integers of either byte order.
    let (committed, pending) = ([2, 4, 6, 8], [2, 5, 6, 8]);
    commit((host, table), committed.map(|key| (key, Some(key))), Durability::Deferred)?;
    let (snapshot, mut txn) = (host.snapshot()?, host.begin()?);
    write((host, table), &mut txn, 4, None)?;
    write((host, table), &mut txn, 5, Some(5))?;

    let bounds =
        |keys: [u64; 2]| keys.into_iter().flat_map(|k| [Included(k), Excluded(k), Unbounded]);
    let ranges = bounds([1, 4]).flat_map(|start| bounds([6, 9]).map(move |end| (start, end)));
    for range in ranges.chain([(Included(6), Included(6)), (Excluded(6), Excluded(8))]) {
        let bytes = [range.0, range.1].map(|bound| bound.map(u64::to_be_bytes));
        let bounds = bytes.each_ref().map(|bound| bound.as_ref().map(|key| &key[..])).into();
        for (reverse, most) in [(false, 9), (true, 9), (false, 1), (true, 1)] {
            let within = |mut all: [u64; 4]| -> Vec<u64> {
                if reverse {
                    all.reverse();
                }
                all.into_iter().filter(|key| range.contains(key)).take(most).collect()
            };
            let what = format!("up to {most} keys of {range:?}, with `reverse` {reverse}");
            let found =
                keys(most, |visit| host.scan_range(&snapshot, table, bounds, reverse, visit));
            expect(&format!("`scan_range` of {what}"), found?, within(committed))?;
            let found =
                keys(most, |visit| host.read_range(&mut txn, table, bounds, reverse, visit));
            expect(&format!("`read_range` of {what}"), found?, within(pending))?;
        }
    }
    Ok(())
}

/// These keys would come in another order as little-endian or as signed integers.
pub(super) fn byte_order_is_true<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    let sorted = [1, 0x80, 0x100, 1 << 56, 1 << 63];
    for table in [table, &host.log_table(LOG_TABLE)?] {
        if host.key_order(table) == KeyOrder::Bytes {
            commit((host, table), sorted.map(|key| (key, Some(key))), Durability::Deferred)?;
            let (now, all) = (host.snapshot()?, (Unbounded, Unbounded));
            let found = keys(usize::MAX, |visit| host.scan_range(&now, table, all, false, visit))?;
            expect("the keys", &found[..], &sorted)?;
        }
    }
    Ok(())
}

pub(super) fn counts_and_clears<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    let log = &host.log_table(LOG_TABLE)?;
    expect("the rows of a new table", host.count_rows(&host.snapshot()?, table)?, 0)?;
    commit((host, log), [(1, Some(10))], Durability::Deferred)?;
    commit((host, table), (0..100).map(|key| (key, Some(key))), Durability::Deferred)?;
    for commits in [false, true] {
        expect("the rows before clearing", host.count_rows(&host.snapshot()?, table)?, 100)?;
        let mut txn = host.begin()?;
        write((host, table), &mut txn, 100, Some(100))?;
        let Some(removed) = host.clear_table(&mut txn, table)? else { return Ok(()) };
        expect("the rows removed", removed, 101)?;
        write((host, table), &mut txn, 7, Some(70))?;
        if commits {
            host.commit(txn, Durability::Deferred)?;
        }
    }
    let now = host.snapshot()?;
    expect("the table", rows((host, table), &now)?, vec![(7, 70)])?;
    expect("the log table", rows((host, log), &now)?, vec![(1, 10)])
}

pub(super) fn asking_changes_nothing<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    let log = &host.log_table(LOG_TABLE)?;
    let mut txn = host.begin()?;
    write((host, table), &mut txn, 2, Some(20))?;
    write((host, log), &mut txn, 3, Some(30))?;
    for key in [1u64, 2] {
        let other = host.stored_key(&mut txn, table, &key.to_be_bytes())?;
        expect("another form of a key that was written in one, or never", other, None)?;
    }
    host.has_room(&mut txn, log, 100, true)?;
    host.commit(txn, Durability::Deferred)?;
    let log = &host.existing_log_table(LOG_TABLE)?.ok_or("the log table was not found")?;
    let now = host.snapshot()?;
    expect("the table", rows((host, table), &now)?, vec![(2, 20)])?;
    expect("the log table", rows((host, log), &now)?, vec![(3, 30)])
}

pub(super) fn syncs_complete_commits<H: Host>(open: Open<'_, H>, _: &Path) -> Outcome {
    let (host, table) = &open()?;
    let shown = || rows((host, table), &host.snapshot()?).map(|rows| rows.len() as u64);
    for (key, durability) in
        (1..).zip([Durability::Synced, Durability::StoreDefault, Durability::Deferred])
    {
        let mut txn = host.begin()?;
        let earlier = host.read(&mut txn, table, &u64::to_be_bytes(key - 1), number)?;
        expect(
            "a commit that is not synced, in a transaction",
            earlier,
            (key > 1).then(|| key - 1),
        )?;
        write((host, table), &mut txn, key, Some(key))?;
        match host.commit_unsynced(txn, durability)? {
            CommitState::Hidden => {
                expect("`syncs_beside_transactions`", host.syncs_beside_transactions(), true)?
            }
            _ => expect("the rows after a commit that is not hidden", shown()?, key)?,
        }
    }
    host.sync_commits()?;
    expect("the rows after a sync", shown()?, 3)
}
