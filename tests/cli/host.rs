//! The indexes of a host store.

use fusion_index::host::{Postcard, Redb, Store};
use tempfile::TempDir;

use crate::lines;

#[test]
fn an_open_store_shows_each_index_as_of_its_last_flush() {
    let root = TempDir::new().unwrap();
    let root = root.path();
    let words = Redb::table(redb::TableDefinition::<u64, &[u8]>::new("words"), Postcard);
    let by_text = words.index("text", |word: &String| word.clone());
    let by_length = words.index("length", |word: &String| word.len() as u32);
    let host = Redb::new(redb::Database::create(root.join("words.redb")).unwrap());
    let store =
        Store::builder(host, root.join("index")).index(&by_text).index(&by_length).open().unwrap();
    let commit = |id: u64, word: &str| {
        let mut txn = store.begin().unwrap();
        txn.put(&words, &id, &word.to_owned()).unwrap();
        txn.commit().unwrap();
    };
    let positions = || -> Vec<u64> {
        let position = |line: &String| {
            line.split_once(r#""host_position":"#).unwrap().1.trim_end_matches('}').parse().unwrap()
        };
        lines(root, &["stats", "index", "--json"]).iter().map(position).collect()
    };
    let start = positions()[0];
    commit(1, "one");
    commit(3, "three");
    store.flush().unwrap();
    commit(4, "four");

    assert_eq!(positions(), [start + 2; 2]);
    assert_eq!(lines(root, &["scan", "index/text"]), ["\"one\"\t1", "\"three\"\t3"]);
    let verified = lines(root, &["verify", "."]);
    assert_eq!(verified.len(), 2);
    assert!(verified[0].ends_with("length: ok, 2 entries"), "{verified:?}");
}
