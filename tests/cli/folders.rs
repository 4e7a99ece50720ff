//! `stats` and `verify`, on one index and on folders of them.

use std::fs;

use fusion_index::SecondaryIndex;
use tempfile::TempDir;

use crate::{assert_misuse, damage, files, lines, plain, run, scan};

#[test]
fn stats_has_every_figure_in_both_forms() {
    let root = TempDir::new().unwrap();
    let index = plain(&root.path().join("a"), 1000);
    (0..25).for_each(|id| index.remove(&(id as i32), &id).unwrap());
    index.close().unwrap();
    let bytes = fs::metadata(&files(&root.path().join("a"), "fseg")[0]).unwrap().len();
    let json = format!(
        r#"{{"path":"a","ok":true,"key_type":"i32","id_type":"u32","value_type":"i16","segments":1,"entries":975,"dead_entries":25,"dead_share":0.025,"bytes":{bytes},"roster_bytes":0,"host_position":null}}"#
    );
    assert_eq!(lines(root.path(), &["stats", "a", "--json"]), [json]);
    let text = [
        "a",
        "  key            i32",
        "  id             u32",
        "  value          i16",
        "  segments       1",
        "  entries        975",
        "  dead entries   25 (2.5%)",
        &format!("  bytes          {bytes} ({:.1} KiB)", bytes as f64 / 1024.0),
        "  roster bytes   0",
        "  host position  none",
    ];
    assert_eq!(lines(root.path(), &["stats", "a"]), text);
}

#[test]
fn an_index_without_entries_is_sound() {
    let dir = TempDir::new().unwrap();
    drop(plain(dir.path(), 0));
    assert!(lines(dir.path(), &["--json", "stats", "."])[0].contains(r#""dead_share":0.0,"#));
    assert_eq!(lines(dir.path(), &["verify", "."]), [".: ok, 0 entries"]);
    assert!(scan(dir.path(), &["--from", "1", "--below", "5"]).is_empty());
}

#[test]
fn verify_names_each_kind_of_damaged_file() {
    for extension in ["fseg", "fdel", "manifest"] {
        for remove in [false, true] {
            let dir = TempDir::new().unwrap();
            let index = plain(dir.path(), 1000);
            index.remove(&7, &7).unwrap();
            index.close().unwrap();
            let file = damage(dir.path(), extension);
            if remove {
                fs::remove_file(dir.path().join(&file)).unwrap();
            }
            let found = run(dir.path(), &["verify", "."]);
            assert_eq!((found.code, found.out.as_str()), (1, ".: DAMAGED\n"), "{file}");
            assert!(found.err.contains(&format!("{file}: damaged")), "{}", found.err);
        }
    }
}

/// Rewrites a manifest as a later release might have written it.
#[cfg(unix)]
fn make_newer(manifest: &std::path::Path) {
    let text = fs::read_to_string(manifest).unwrap();
    let body = text.split_once('\n').unwrap().1;
    let checksum = crc32fast::hash(&[&99u32.to_le_bytes(), body.as_bytes()].concat());
    fs::write(manifest, format!("fusion-index manifest 99 {checksum:08x}\n{body}")).unwrap();
}

#[cfg(unix)]
#[test]
fn every_index_under_a_folder_is_covered_once_whatever_fails() {
    let root = TempDir::new().unwrap();
    let (root, at) = (root.path(), |path: &str| root.path().join(path));
    for (path, len) in [("db/a", 1), ("db/b", 2), ("db/b/inner", 3), ("db/c/d/e\n", 4), ("away", 5)]
    {
        drop(plain(&at(path), len));
    }
    fs::create_dir(at("db/empty")).unwrap();
    fs::write(at("db/notes.txt"), "not an index").unwrap();
    for (target, link) in [
        ("away", "db/link"),
        ("db", "db/c/circle"),
        ("gone", "db/dangling"),
        ("db/self", "db/self"),
    ] {
        std::os::unix::fs::symlink(at(target), at(link)).unwrap();
    }
    let mut expected = [
        "db/a: ok, 1 entry",
        "db/b: ok, 2 entries",
        "db/b/inner: ok, 3 entries",
        r"db/c/d/e\n: ok, 4 entries",
        "db/link: ok, 5 entries",
    ];
    assert_eq!(lines(root, &["verify", "db"]), expected);
    assert_misuse(root, &["scan", "db"], "give one of them: db/a, db/b, ");

    make_newer(&at("db/a/fusion.manifest"));
    assert_eq!(run(root, &["verify", "db"]).code, 3);
    damage(&at("db/b"), "manifest");
    expected[..2].copy_from_slice(&["db/a: NEWER FORMAT", "db/b: DAMAGED"]);
    let found = run(root, &["verify", "db"]);
    assert_eq!((found.code, Vec::from_iter(found.out.lines())), (1, expected.to_vec()));

    for command in ["stats", "verify"] {
        let found = run(root, &[command, "db", "--json"]);
        let objects = Vec::from_iter(found.out.lines());
        assert_eq!((found.code, objects.len()), (1, 5));
        assert!(objects[0].starts_with(r#"{"path":"db/a","ok":false,"error":"newer_format","#));
        let damaged = r#"{"path":"db/b","ok":false,"error":"damaged","file":"db/b/fusion.manifest","message":""#;
        assert!(objects[1].starts_with(damaged), "{}", objects[1]);
        assert!(objects[4].contains(r#""ok":true,"#) && objects[4].contains(r#""entries":5"#));
    }
}

#[cfg(unix)]
#[test]
fn what_cannot_be_read_is_told_from_damage() {
    let root = TempDir::new().unwrap();
    let (root, too_long) = (root.path(), "n".repeat(300));
    fs::create_dir_all(root.join("db/a/fusion.manifest")).unwrap();
    std::os::unix::fs::symlink(&too_long, root.join("db/b")).unwrap();
    let found = run(root, &["verify", "db"]);
    assert_eq!((found.code, found.out.as_str()), (3, "db/a: UNREADABLE\ndb/b: UNREADABLE\n"));
    assert_misuse(root, &["scan", "db"], "give one of them: db/a\n");

    let found = run(root, &["stats", &too_long]);
    assert!(found.code == 3 && found.err.contains("cannot open"), "{}", found.err);
}

#[test]
fn a_path_without_an_index_is_misuse_and_is_left_alone() {
    let root = TempDir::new().unwrap();
    let root = root.path();
    fs::create_dir(root.join("empty")).unwrap();
    fs::write(root.join("file"), "").unwrap();
    for command in ["stats", "verify", "scan"] {
        assert_misuse(root, &[command, "missing", "--json"], "missing: there is no such folder");
        assert_misuse(root, &[command, "empty"], "empty: there is no index");
        assert_misuse(root, &[command, "."], ".: there is no index");
        assert_misuse(root, &[command, "file"], "file: this is a file");
    }
    assert!(!root.join("missing").exists());
    assert_eq!(fs::read_dir(root.join("empty")).unwrap().count(), 0);
}

#[test]
fn an_index_in_format_1_is_read_whole_and_left_as_it_is() {
    let dir =
        std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1/strings");
    let names =
        || Vec::from_iter(std::fs::read_dir(&dir).unwrap().map(|file| file.unwrap().file_name()));
    let before = names();
    assert_eq!(crate::lines(&dir, &["scan", "."]).len(), 900 - 129);
    assert_eq!(crate::run(&dir, &["verify", "."]).code, 0);
    assert_eq!(names(), before);
}
