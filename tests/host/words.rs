//! Which searches find which text.

use fusion_index::ErrorKind;
use fusion_index::host::{Fields, Index, Postcard, Redb, Store, Table, Words};

use crate::app::assert_fails;

type Titles = Index<Redb, u64, String, String, Words>;

fn titles() -> (Table<Redb, u64, String>, Titles) {
    let table = Redb::table(redb::TableDefinition::<u64, &[u8]>::new("titles"), Postcard);
    let index = table.index_words("title", |title: &String| title.clone());
    (table, index)
}

/// Each text, the searches that find it, and some that do not.
const CASES: &[(&str, &[&str], &[&str])] = &[
    (
        "Crash on start-up",
        &["crash on sta", "UP, crash", " ", ""],
        &["cras on", "rash", "@", "crash x"],
    ),
    ("jo@acme.example my_red_kite.txt", &["acme", "kite", "acme.ex"], &["acmeexample"]),
    ("pi is 3.14, in v1.2.3.", &["3.14 pi", "v1.2", "３．１４"], &["14", "3 pi"]),
    ("C++ and F#, not Go++", &["c++ and", "f# c", "go not", "Ｃ＋＋ f"], &["c and", "c#"]),
    ("Straße İstanbul ılık Łódź Søren Đà", &["STRASSE istanbul ilik lodz soren da"], &[]),
    ("Cafe\u{301} ΟΔΌΣ ｗｉｄｅ ﬁne co\u{ad}op", &["café οδοσ wide fine coop"], &[]),
    ("ёлка мой", &["елка мой", "МОИ\u{306}"], &["мои"]),
    ("שָׁלוֹם مُحَمَّد", &["שלום محمد"], &[]),
    ("パン कुल", &["ﾊﾟﾝ", "ハ\u{309a}ン", "ン", "कुल"], &["ハン", "ハ", "कल"]),
    ("東京タワーのiPhone", &["京", "東京", "京タワー", "iphone の"], &["京東", "東タ"]),
    ("ภาษาไทย", &["ไทย", "ษ"], &["ทไ"]),
    ("한국어 사전", &["국", "한구", "한ㄱ", "ㅎ", "사전 한국"], &["하국", "하 사전", "한어"]),
    ("사과 닭", &["사고", "사과 달", "닭 사과"], &["사구", "달 사과"]),
    ("ok👍🏽🇩🇪🇸🇪 ❤️ 👨‍👩‍👧 acme™ 1️⃣", &["ok 👍🏽 ❤", "🇸🇪", "👨‍👩‍👧", "acme ™", "1⃣"], &["🇪🇸", "👩", "acmetm"]),
];

#[test]
fn a_search_finds_the_same_in_a_record_a_view_and_as_text() {
    let ((table, index), dir) = (titles(), tempfile::tempdir().unwrap());
    let db = Redb::new(redb::Database::create(dir.path().join("db")).unwrap());
    let store = Store::builder(db, dir.path().join("index")).index(&index).open().unwrap();
    let mut txn = store.begin().unwrap();
    CASES
        .iter()
        .zip(0..)
        .for_each(|(case, id)| assert!(!txn.put(&table, &id, &case.0.to_owned()).unwrap()));
    txn.commit().unwrap();

    let (view, fields) = (store.read().unwrap(), Fields::new(&table).with(&index));
    for (&(text, finding, others), id) in CASES.iter().zip(0..) {
        for (search, wanted) in
            finding.iter().map(|s| (s, true)).chain(others.iter().map(|s| (s, false)))
        {
            assert_eq!(
                index.search(search).matches(&id, &text.to_owned()).unwrap(),
                wanted,
                "{search:?} in {text:?}"
            );
            let typed = fields
                .filter(&format!("title MATCHES {}", fusion_index::host::quote(search)))
                .unwrap();
            assert_eq!(
                view.select(&typed).unwrap().ids().unwrap().any(|found| found.unwrap() == id),
                wanted
            );
        }
    }
    assert_fails(fields.filter("title = 'crash'"), ErrorKind::InvalidInput, &["MATCHES"]);
    assert_fails(fields.sort("title"), ErrorKind::InvalidInput, &["MATCHES"]);
}

#[test]
fn a_word_is_cut_to_128_bytes_in_records_and_searches_alike() {
    let (index, stem) = (titles().1, "ж".repeat(64));
    let finds = |search: &str| {
        index.search(&format!("{search} end")).matches(&0, &format!("{stem}a end")).unwrap()
    };
    assert!(finds(&stem) && finds(&format!("{stem}b")) && !finds(&stem[2..]));
}
