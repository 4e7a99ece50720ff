//! The flights in SQLite, with the same six indexes or with the ideal ones for each row as well.

use std::path::Path;

use anyhow::Result;
use rusqlite::config::DbConfig;
use rusqlite::types::Value;
use rusqlite::{CachedStatement, Connection};

use super::questions::{Column, Condition, PAGE, Question, ROWS, Wanted, absorb_group, absorb_id};
use super::{Engine, Flights, Id, Ids, Write};
use crate::peers::sqlite::connect;

const FILE: &str = "flights.sqlite";

/// The forms that are not the name of an index to use.
const PLANNER: &str = "its planner's choice";
const NO_INDEX: &str = "a scan of the table";
const COMPOUND: &str = "a compound of the indexes";

pub struct Sqlite {
    connection: Connection,
    ids: Ids,
    has_ideal: bool,
    are_towns: bool,
}

/// The index of a column with several keys is a table of its own, which triggers keep.
fn create_tails() -> String {
    let each = |row: &str| format!(r#"json_each('["' || replace({row}.tail, ' ', '","') || '"]')"#);
    format!(
        "CREATE TABLE tails (tail TEXT, flight INTEGER, PRIMARY KEY (tail, flight)) WITHOUT ROWID;
         INSERT INTO tails SELECT value, flights.rowid FROM flights, {} ORDER BY 1, 2;
         CREATE TRIGGER added AFTER INSERT ON flights BEGIN
             INSERT INTO tails SELECT value, new.rowid FROM {}; END;
         CREATE TRIGGER removed AFTER DELETE ON flights BEGIN
             DELETE FROM tails WHERE flight = old.rowid AND tail IN (SELECT value FROM {}); END;",
        each("flights"),
        each("new"),
        each("old")
    )
}

/// An index is named for its columns.
fn create_index(columns: &str) -> String {
    // Our index by departure holds the delay, so this one does.
    let stored = if columns == "departure" { "departure, id, delay" } else { columns };
    format!("CREATE INDEX IF NOT EXISTS \"{columns}\" ON flights ({stored});")
}

impl Sqlite {
    pub fn load(dir: &Path, flights: &Flights, with_ideal: bool) -> Result<()> {
        let mut sqlite = Self::open(dir, flights, with_ideal)?;
        // With any other type of id it keeps a rowid, which is what its indexes hold.
        let id = ["INTEGER", "BLOB", "TEXT"][flights.ids as usize];
        sqlite.connection.execute_batch(&format!(
            "CREATE TABLE flights (id {id} PRIMARY KEY, carrier TEXT NOT NULL, origin TEXT NOT NULL,
             dest TEXT NOT NULL, tail TEXT, distance INTEGER NOT NULL, departure INTEGER NOT NULL,
             delay INTEGER NOT NULL)"
        ))?;
        sqlite.write(&Vec::from_iter(flights.iter().map(|(id, flight)| (id, Some(flight)))))?;
        let ideal = ROWS.iter().flat_map(|row| row.ideal).copied().filter(|_| with_ideal);
        let indexes = Column::ALL.map(Column::name).into_iter().chain(ideal);
        let create = |name| {
            if name == "tail" && flights.are_towns { create_tails() } else { create_index(name) }
        };
        sqlite.connection.execute_batch(&String::from_iter(indexes.map(create)))?;
        sqlite.connection.execute_batch("ANALYZE")?;
        sqlite.settle()
    }

    pub fn open(
        dir: &Path,
        &Flights { ids, are_towns, .. }: &Flights,
        has_ideal: bool,
    ) -> Result<Self> {
        let connection = connect(&dir.join(FILE))?;
        connection.execute_batch("PRAGMA temp_store = MEMORY; PRAGMA recursive_triggers = ON")?;
        // Otherwise each new parameter has the statement planned again. Every plan is tried anyway.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        Ok(Self { connection, ids, has_ideal, are_towns })
    }
}

fn test(condition: &Condition) -> String {
    let name = condition.column().name();
    match condition {
        Condition::OneOf(_, keys) if keys.len() == 1 => format!("{name} = ?"),
        Condition::OneOf(_, keys) => format!("{name} IN ({})", vec!["?"; keys.len()].join(", ")),
        Condition::Within(..) => format!("{name} >= ? AND {name} < ?"),
    }
}

/// The parameters come in the order of the question's conditions.
fn sql(question: &Question, form: &str) -> String {
    let Question { any, all, none, wanted } = question;
    if form == COMPOUND {
        let mut ids = String::new();
        for (operator, conditions) in [(" UNION ", any), (" INTERSECT ", all), (" EXCEPT ", none)] {
            for condition in conditions {
                ids += if ids.is_empty() { "" } else { operator };
                ids += &format!("SELECT rowid FROM flights WHERE {}", test(condition));
            }
        }
        // The order lets it merge the parts, and the limit keeps the order from being dropped.
        return format!("SELECT count(*) FROM ({ids} ORDER BY 1 LIMIT -1)");
    }
    let mut tests = Vec::new();
    if !any.is_empty() {
        tests.push(format!("({})", Vec::from_iter(any.iter().map(test)).join(" OR ")));
    }
    tests.extend(all.iter().map(test));
    tests.extend(none.iter().map(|condition| format!("NOT ({})", test(condition))));
    let filter =
        if tests.is_empty() { String::new() } else { format!("WHERE {}", tests.join(" AND ")) };
    let from = match form {
        PLANNER => format!("FROM flights {filter}"),
        NO_INDEX => format!("FROM flights NOT INDEXED {filter}"),
        index => format!("FROM flights INDEXED BY \"{index}\" {filter}"),
    };
    match wanted {
        Wanted::Count => format!("SELECT count(*) {from}"),
        Wanted::Latest => format!("SELECT id {from} ORDER BY departure DESC, id DESC LIMIT {PAGE}"),
        Wanted::Destinations => format!("SELECT count(*), dest {from} GROUP BY dest"),
        Wanted::Delay => format!("SELECT coalesce(sum(delay), 0) {from}"),
    }
}

fn answer(statement: &mut CachedStatement, question: &Question, ids: Ids) -> Result<u64> {
    let mut numbers = 1..;
    for condition in question.conditions() {
        match condition {
            Condition::OneOf(_, keys) => keys
                .iter()
                .zip(&mut numbers)
                .try_for_each(|(key, at)| statement.raw_bind_parameter::<usize, _>(at, key))?,
            Condition::Within(_, range) => {
                [range.start, range.end]
                    .into_iter()
                    .zip(&mut numbers)
                    .try_for_each(|(end, at)| statement.raw_bind_parameter::<usize, _>(at, end))?
            }
        }
    }
    let (mut rows, mut digest) = (statement.raw_query(), 0);
    while let Some(row) = rows.next()? {
        let number = match row.get_ref(0)?.as_bytes() {
            Ok(id) => ids.rank_of(id),
            Err(_) => row.get::<_, i64>(0)? as u64,
        };
        digest = match question.wanted {
            Wanted::Count | Wanted::Delay => number,
            Wanted::Latest => absorb_id(digest, number),
            Wanted::Destinations => absorb_group(digest, row.get_ref(1)?.as_bytes()?, number),
        };
    }
    Ok(digest)
}

impl Engine for Sqlite {
    fn write(&mut self, writes: &[Write<'_>]) -> Result<()> {
        let txn = self.connection.transaction()?;
        {
            let mut put =
                txn.prepare("INSERT OR REPLACE INTO flights VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?;
            let mut delete = txn.prepare("DELETE FROM flights WHERE id = ?")?;
            for &(row, flight) in writes {
                let id = match self.ids {
                    Ids::Counting => Value::Integer(row as i64),
                    Ids::Uuid => Value::Blob(self.ids.bytes(row)),
                    Ids::Text => Value::Text(String::of_row(row)),
                };
                match flight {
                    Some(f) => put.execute((
                        id,
                        &f.carrier,
                        &f.origin,
                        &f.dest,
                        &f.tail,
                        f.distance,
                        f.departure,
                        f.delay,
                    ))?,
                    None => delete.execute((id,))?,
                };
            }
        }
        Ok(txn.commit()?)
    }

    fn settle(&mut self) -> Result<()> {
        Ok(self.connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")?)
    }

    fn index_bytes(&self) -> Result<Option<u64>> {
        let sql =
            "SELECT sum(pgsize) FROM dbstat WHERE name != 'flights' AND name NOT LIKE 'sqlite%'";
        Ok(Some(self.connection.query_row(sql, [], |row| row.get::<_, i64>(0))? as u64))
    }

    fn forms(&self, question: &Question) -> Vec<String> {
        let mut forms = vec![PLANNER];
        if self.has_ideal {
            let first = question.all.first().map(|condition| condition.column().name());
            let ideal = ROWS.iter().flat_map(|row| row.ideal);
            forms.extend(ideal.filter(|columns| columns.split(',').next() == first));
        } else {
            forms.extend(question.all.iter().map(|condition| condition.column().name()));
            forms.extend(match question.wanted {
                Wanted::Count => &[COMPOUND, NO_INDEX][..],
                Wanted::Latest => &["departure"],
                Wanted::Destinations | Wanted::Delay => &[NO_INDEX],
            });
        }
        // There is no such index, and with none it goes by the rowids from the table of tails.
        forms
            .iter_mut()
            .filter(|form| self.are_towns && **form == "tail")
            .for_each(|form| *form = NO_INDEX);
        forms.into_iter().map(str::to_owned).collect()
    }

    fn answer(&self, questions: &[Question], form: &str) -> Result<u64> {
        let Some(first) = questions.first() else { return Ok(0) };
        let _one_snapshot = self.connection.unchecked_transaction()?;
        let mut sql = sql(first, form);
        if self.are_towns {
            sql = sql.replace("tail = ?", "rowid IN (SELECT flight FROM tails WHERE tail = ?)");
        }
        let mut statement = self.connection.prepare_cached(&sql)?;
        crate::store::checksum(questions, |question| answer(&mut statement, question, self.ids))
    }
}
