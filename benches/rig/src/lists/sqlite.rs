//! A list in SQLite, with one index for each field and FTS5 for the words.

use std::path::Path;

use anyhow::Result;
use rusqlite::config::DbConfig;
use rusqlite::types::Value;
use rusqlite::{Connection, params_from_iter};

use super::{Ask, BY_SIZE, FACET, Item, PAGE, absorb_bytes};
use crate::peers::sqlite::connect;

/// The ways to put a request: as its planner likes, or through one index.
pub const FORMS: [&str; 5] =
    ["", "INDEXED BY owner", "INDEXED BY place", "INDEXED BY size", "INDEXED BY time"];

pub struct Sqlite(Connection);

impl Sqlite {
    pub fn load(dir: &Path, items: &[Item]) -> Result<()> {
        let Self(db) = Self::open(dir)?;
        db.execute_batch(
            "BEGIN; CREATE TABLE items (id BLOB PRIMARY KEY, owner TEXT NOT NULL, place TEXT NOT NULL,
             extra TEXT, size INTEGER NOT NULL, time INTEGER NOT NULL, text TEXT NOT NULL)",
        )?;
        let mut insert = db.prepare("INSERT INTO items VALUES (?, ?, ?, ?, ?, ?, ?)")?;
        for Item { id, owner, place, extra, size, time, text } in items {
            insert.execute((id, owner, place, extra, size, time, text))?;
        }
        for field in ["owner", "place", "extra", "size", "time"] {
            db.execute_batch(&format!("CREATE INDEX {field} ON items ({field})"))?;
        }
        Ok(db.execute_batch(
            "CREATE VIRTUAL TABLE words USING fts5(text, content = items, detail = none, prefix = '1 2 3');
             INSERT INTO words (words) VALUES ('rebuild'), ('optimize'); ANALYZE; COMMIT",
        )?)
    }

    pub fn open(dir: &Path) -> Result<Self> {
        let db = connect(&dir.join("items.sqlite"))?;
        db.execute_batch("PRAGMA temp_store = MEMORY")?;
        // Otherwise each new parameter has the statement planned again. Every plan is tried anyway.
        db.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        Ok(Self(db))
    }

    pub fn answer(&self, ask: &Ask, form: &str) -> Result<u64> {
        let Some(sort) = ask.sort else {
            let owners = self.facet("owner", &Ask { owner: None, ..ask.clone() }, 0)?;
            return self.facet("place", &Ask { place: None, ..ask.clone() }, owners);
        };
        let (test, values) = filter(ask);
        self.page(&format!("{form} WHERE {test} ORDER BY {sort}, id LIMIT {PAGE}"), values)
    }

    /// The page of all records [by size](BY_SIZE) that follows `last`.
    pub fn page_after(&self, last: &Item) -> Result<u64> {
        let test = "size <= ?1 AND (size < ?1 OR (time, id) > (?2, ?3))";
        let values = vec![last.size.into(), last.time.into(), last.id.clone().into()];
        self.page(&format!("WHERE {test} ORDER BY {BY_SIZE}, id LIMIT {PAGE}"), values)
    }

    /// The number of records that pass `test`, and the page after the first `skip` of them.
    pub fn count_and_page(&self, test: &str, sort: &str, skip: u64) -> Result<(u64, u64)> {
        let count = format!("SELECT count(*) FROM items WHERE {test}");
        let count: i64 = self.0.query_row(&count, [], |row| row.get(0))?;
        let rest = format!("WHERE {test} ORDER BY {sort}, id LIMIT {PAGE} OFFSET {skip}");
        Ok((count as u64, self.page(&rest, Vec::new())?))
    }

    fn page(&self, rest: &str, values: Vec<Value>) -> Result<u64> {
        self.digest(
            &format!("SELECT id, size, owner, place, extra, time, text FROM items {rest}"),
            values,
            0,
        )
    }

    fn facet(&self, field: &str, ask: &Ask, digest: u64) -> Result<u64> {
        let (test, values) = filter(ask);
        // The plus keeps it from walking the index of the facet, which is slower than any of the filter's.
        let sql = format!(
            "SELECT {field}, count(*) FROM items WHERE {test} GROUP BY +{field} ORDER BY 2 DESC, 1 LIMIT {FACET}"
        );
        self.digest(&sql, values, digest)
    }

    fn digest(&self, sql: &str, values: Vec<Value>, mut digest: u64) -> Result<u64> {
        let mut statement = self.0.prepare_cached(sql)?;
        let mut rows = statement.query(params_from_iter(values))?;
        while let Some(row) = rows.next()? {
            digest =
                absorb_bytes(digest, row.get_ref(0)?.as_bytes()?, row.get::<_, i64>(1)? as u64);
        }
        Ok(digest)
    }
}

fn filter(ask: &Ask) -> (String, Vec<Value>) {
    let words = (!ask.words.is_empty()).then(|| format!("\"{}\"*", ask.words.join("\" \"")));
    let parts = [
        ("owner = ?", ask.owner.clone().map(Value::from)),
        ("place = ?", ask.place.clone().map(Value::from)),
        ("time >= ?", ask.least_time.map(Value::from)),
        ("rowid IN (SELECT rowid FROM words WHERE words MATCH ?)", words.map(Value::from)),
    ];
    let (tests, values): (Vec<_>, _) =
        parts.into_iter().filter_map(|(test, value)| Some((test, value?))).unzip();
    (tests.join(" AND "), values)
}
