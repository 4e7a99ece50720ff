//! Adapters with one fault each, which `check_conformance` must name.

use std::collections::{BTreeMap, HashMap};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use fusion_index::ErrorKind;
use fusion_index::host::{BoxError, Durability, Host, KeyBounds, KeyOrder, check_conformance};
use parking_lot::{Mutex, MutexGuard};

use self::Fault::*;
use crate::app::assert_fails;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    PublishesRecordsFirst,
    PublishesLogFirst,
    PublishesApartWhenSyncing,
    SnapshotsTablesApart,
    PinsLogOnFirstRead,
    ForgetsOldSnapshots,
    SnapshotWaitsForWriter,
    ShowsUncommittedLog,
    SpillsLargeTransactions,
    LetsWritersOverlap,
    CutsValuesAt(usize),
    CutsValuesOnDisk,
    TakesEmptyForDeletion,
    TakesOnesForTombstone,
    HidesLookalikes,
    CutsKeysAtEightBytes,
    KeepsLogInTheTable,
    ReadsDeletedRows,
    ForgetsDeletionsOnReopening,
    EmptiesLogOnOpening,
    ScansOnePage,
    SortsFromLastByte,
}

type Rows = Arc<BTreeMap<Vec<u8>, Vec<u8>>>;
const RECORDS: usize = 0;
const LOG: usize = 1;

#[derive(Default)]
struct Shared {
    tables: Mutex<[Rows; 2]>,
    writer: Mutex<()>,
    commits: Mutex<u64>,
    deleted: Mutex<Vec<(Vec<u8>, Vec<u8>)>>,
}

/// A store in memory, whose table takes only keys and values of eight bytes.
struct Memory(Arc<Shared>, Option<Fault>);

struct Snapshot {
    tables: [OnceLock<Rows>; 2],
    commits: u64,
}

struct Draft<'a> {
    tables: [Rows; 2],
    writes: usize,
    _turn: Option<MutexGuard<'a, ()>>,
}

/// As long as a store might take between two calls to the system.
fn pause() {
    std::thread::sleep(Duration::from_micros(20));
}

impl Memory {
    fn open(shared: Arc<Shared>, fault: Option<Fault>) -> Self {
        let mut tables = shared.tables.lock();
        match fault {
            Some(ForgetsDeletionsOnReopening) => {
                Arc::make_mut(&mut tables[RECORDS]).extend(shared.deleted.lock().drain(..));
            }
            Some(CutsValuesOnDisk) => {
                Arc::make_mut(&mut tables[LOG])
                    .values_mut()
                    .for_each(|value| value.truncate(65_535));
            }
            _ => {}
        }
        drop(tables);
        Self(shared, fault)
    }

    fn has(&self, fault: Fault) -> bool {
        self.1 == Some(fault)
    }

    fn latest(&self, table: usize) -> Rows {
        self.0.tables.lock()[table].clone()
    }

    fn rows(&self, snapshot: &Snapshot, table: usize) -> Rows {
        if self.has(ForgetsOldSnapshots) && *self.0.commits.lock() > snapshot.commits + 2 {
            return self.latest(table);
        }
        snapshot.tables[table].get_or_init(|| self.latest(table)).clone()
    }

    fn find<'a>(&self, rows: &'a Rows, key: &[u8]) -> Option<&'a [u8]> {
        let value = rows.get(self.stored(key))?;
        (!self.has(HidesLookalikes) || value.len() != 48).then_some(value)
    }

    fn stored<'a>(&self, key: &'a [u8]) -> &'a [u8] {
        if self.has(CutsKeysAtEightBytes) { &key[..key.len().min(8)] } else { key }
    }

    fn walk(
        &self,
        rows: &Rows,
        bounds: KeyBounds<'_>,
        reverse: bool,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        let mut found: Vec<_> = rows.range::<[u8], _>(bounds).collect();
        if self.has(SortsFromLastByte) {
            found.sort_by(|a, b| a.0.iter().rev().cmp(b.0.iter().rev()));
        }
        if reverse {
            found.reverse();
        }
        let _stopped = found.into_iter().try_for_each(|(key, value)| visit(key, value));
        Ok(())
    }
}

impl Host for Memory {
    type Table = usize;
    type Snapshot = Snapshot;
    type Transaction<'a> = Draft<'a>;

    fn log_table(&self, _: &'static str) -> Result<usize, BoxError> {
        if self.has(EmptiesLogOnOpening) {
            self.0.tables.lock()[LOG] = Rows::default();
        }
        Ok(if self.has(KeepsLogInTheTable) { RECORDS } else { LOG })
    }

    fn snapshot(&self) -> Result<Snapshot, BoxError> {
        let _turn = self.has(SnapshotWaitsForWriter).then(|| self.0.writer.lock());
        let mut tables = self.0.tables.lock().clone().map(OnceLock::from);
        if self.has(SnapshotsTablesApart) {
            pause();
            tables[LOG] = self.latest(LOG).into();
        } else if self.has(PinsLogOnFirstRead) {
            tables[LOG].take();
        }
        Ok(Snapshot { tables, commits: *self.0.commits.lock() })
    }

    fn get<T>(
        &self,
        snapshot: &Snapshot,
        table: &usize,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        Ok(self.find(&self.rows(snapshot, *table), key).map(visit))
    }

    fn scan(
        &self,
        snapshot: &Snapshot,
        table: &usize,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        let most = if self.has(ScansOnePage) { 1024 } else { usize::MAX };
        let rows = self.rows(snapshot, *table);
        let _stopped = rows.iter().take(most).try_for_each(|(key, value)| visit(key, value));
        Ok(())
    }

    fn begin(&self) -> Result<Draft<'_>, BoxError> {
        let turn = (!self.has(LetsWritersOverlap)).then(|| self.0.writer.lock());
        Ok(Draft { tables: self.0.tables.lock().clone(), writes: 0, _turn: turn })
    }

    fn read<T>(
        &self,
        draft: &mut Draft<'_>,
        table: &usize,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        let committed = self.latest(*table);
        let fallback = self.find(&committed, key).filter(|_| self.has(ReadsDeletedRows));
        Ok(self.find(&draft.tables[*table], key).or(fallback).map(visit))
    }

    fn write(
        &self,
        draft: &mut Draft<'_>,
        table: &usize,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError> {
        if *table == RECORDS && (key.len() != 8 || value.is_some_and(|value| value.len() != 8)) {
            return Err("the table takes only keys and values of eight bytes".into());
        }
        let value = value.and_then(|value| match self.1 {
            Some(CutsValuesAt(most)) => Some(&value[..value.len().min(most)]),
            Some(TakesEmptyForDeletion) if value.is_empty() => None,
            Some(TakesOnesForTombstone) if value == [0xff; 8] => None,
            _ => Some(value),
        });
        let (rows, key) = (Arc::make_mut(&mut draft.tables[*table]), self.stored(key).to_vec());
        match value {
            Some(value) => drop(rows.insert(key, value.to_vec())),
            None => self.0.deleted.lock().extend(rows.remove_entry(&key)),
        }
        draft.writes += 1;
        if self.has(SpillsLargeTransactions) && draft.writes == 4096 {
            *self.0.tables.lock() = draft.tables.clone();
        } else if self.has(ShowsUncommittedLog) && *table == LOG {
            self.0.tables.lock()[LOG] = draft.tables[LOG].clone();
        }
        Ok(())
    }

    fn commit(&self, draft: Draft<'_>, durability: Durability) -> Result<(), BoxError> {
        let early = match self.1 {
            Some(PublishesRecordsFirst) => Some(RECORDS),
            Some(PublishesLogFirst) => Some(LOG),
            Some(PublishesApartWhenSyncing) if durability == Durability::Synced => Some(LOG),
            _ => None,
        };
        if let Some(table) = early {
            self.0.tables.lock()[table] = draft.tables[table].clone();
            pause();
        }
        *self.0.tables.lock() = draft.tables;
        *self.0.commits.lock() += 1;
        Ok(())
    }

    fn key_order(&self, _: &usize) -> KeyOrder {
        KeyOrder::Bytes
    }

    fn scan_range(
        &self,
        snapshot: &Snapshot,
        table: &usize,
        bounds: KeyBounds<'_>,
        reverse: bool,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        self.walk(&self.rows(snapshot, *table), bounds, reverse, visit)
    }

    fn read_range(
        &self,
        draft: &mut Draft<'_>,
        table: &usize,
        bounds: KeyBounds<'_>,
        reverse: bool,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        self.walk(&draft.tables[*table], bounds, reverse, visit)
    }
}

fn check(fault: Option<Fault>) -> fusion_index::Result<()> {
    let stores: Mutex<HashMap<PathBuf, Arc<Shared>>> = Mutex::default();
    check_conformance(tempfile::tempdir().unwrap().path(), |dir| {
        Ok((Memory::open(stores.lock().entry(dir.into()).or_default().clone(), fault), RECORDS))
    })
}

#[test]
fn the_host_without_a_fault_conforms() {
    check(None).unwrap();
}

/// Makes a test that the fault is caught, by the rule with those words in it.
macro_rules! caught {
    ($($test:ident: $fault:expr, $rule:literal;)*) => {$(
        #[test]
        fn $test() {
            assert_fails(check(Some($fault)), ErrorKind::Host, &["breaks the rule", $rule]);
        }
    )*};
}

caught! {
    records_published_before_the_log: PublishesRecordsFirst, "all tables at once";
    a_log_published_before_the_records: PublishesLogFirst, "all tables at once";
    a_sync_between_the_two: PublishesApartWhenSyncing, "all tables at once";
    a_snapshot_of_one_table_at_a_time: SnapshotsTablesApart, "all tables at once";
    a_table_pinned_on_first_read: PinsLogOnFirstRead, "outlives many commits";
    a_snapshot_that_expires: ForgetsOldSnapshots, "outlives many commits";
    a_snapshot_that_waits: SnapshotWaitsForWriter, "does not wait";
    a_log_outside_the_transaction: ShowsUncommittedLog, "leaves nothing";
    a_large_transaction_that_spills: SpillsLargeTransactions, "is seen by no snapshot";
    writers_that_overlap: LetsWritersOverlap, "waits for the first";
    values_cut_at_64_kib: CutsValuesAt(64 << 10), "any length";
    values_cut_at_1_mib: CutsValuesAt(1 << 20), "any length";
    values_cut_on_disk: CutsValuesOnDisk, "any length";
    an_empty_value_taken_for_a_deletion: TakesEmptyForDeletion, "any length";
    a_value_taken_for_a_tombstone: TakesOnesForTombstone, "any bytes";
    a_value_taken_for_the_stores_own: HidesLookalikes, "any bytes";
    keys_cut_short: CutsKeysAtEightBytes, "any bytes";
    a_log_in_the_users_table: KeepsLogInTheTable, "the log table";
    a_deletion_that_its_transaction_does_not_see: ReadsDeletedRows, "reads its own writes";
    a_deletion_that_is_not_kept: ForgetsDeletionsOnReopening, "survive reopening";
    a_log_emptied_on_opening: EmptiesLogOnOpening, "survive reopening";
    a_scan_that_ends_after_a_page: ScansOnePage, "visits each row";
    another_order_than_is_claimed: SortsFromLastByte, "in order";
}
