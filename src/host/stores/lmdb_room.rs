//! The reserve of an LMDB map.
//!
//! A delete needs free pages like any other write, and more of them with a row of the change log.
//! So a transaction that adds to the store must leave some. LMDB does not say how many it has, but a
//! nested transaction can take them until it fails, and is then undone.

use heed::{Env, EnvFlags, MdbError, RwTxn};

use super::lmdb_table::LmdbTable;
use crate::host::adapter::BoxError;

/// The reserve, unless that is more than an eighth of the map. A small commit copies about a dozen
/// pages, and those that it frees can be used again two commits later.
const RESERVE_PAGES: usize = 64;

/// What the transaction has done to the map so far, through the plug-in.
#[derive(Clone, Copy)]
pub(super) struct Written {
    pub(super) rows: usize,
    pub(super) bytes: usize,
}

/// See [`Host::has_room`](crate::host::Host::has_room). There is room to spare while twice the
/// reserve is free.
pub(super) fn has_room<T>(
    env: &Env<T>,
    (txn, written): (&mut RwTxn<'_>, Written),
    log: &LmdbTable,
    bytes: usize,
    grows: bool,
) -> Result<bool, BoxError> {
    let (info, page) = (env.info(), env.unnamed_database_stat().page_size as usize);
    let pages = info.map_size / page;
    let reserve = RESERVE_PAGES.min(pages / 8);
    // A write copies a path of pages, and may split them.
    let needed = written.rows * 6 + 2 * (written.bytes + bytes) / page + 2 * reserve;
    if info.last_page_number + needed < pages {
        return Ok(true);
    }

    // Each of these takes one page of its own.
    let filler = vec![0; page - 64];
    let take =
        |txn: &mut RwTxn<'_>, numbers: std::ops::Range<usize>, value: Option<&[u8]>| match numbers
            .into_iter()
            .try_for_each(|n| log.set_raw(txn, &filler_key(n), value))
        {
            Err(heed::Error::Mdb(MdbError::MapFull)) => Ok(false),
            taken => taken.map(|()| true),
        };
    let (has_reserve, has_more) = if env.get_flags()? & EnvFlags::WRITE_MAP.bits() == 0 {
        let mut probe = env.nested_write_txn(txn)?;
        let has_reserve = take(&mut probe, 0..reserve, Some(&filler))?;
        let has_more = has_reserve
            && take(&mut probe, reserve..2 * reserve, Some(&filler))?
            && take(&mut probe, 2 * reserve..2 * reserve + 1, Some(&vec![0; bytes]))?;
        (has_reserve, has_more)
    } else {
        // No nesting here, so a failure ends the transaction: ask only what would refuse it anyway.
        let all = 0..reserve;
        (!grows || (take(txn, all.clone(), Some(&filler))? && take(txn, all, None)?), false)
    };
    if grows && !has_reserve {
        // Programs grow their map on this error, so it is the one that LMDB itself would give.
        return Err(heed::Error::Mdb(MdbError::MapFull).into());
    }
    Ok(has_more)
}

fn filler_key(number: usize) -> [u8; 3] {
    let [high, low] = (number as u16).to_be_bytes();
    [b'~', high, low]
}
