//! The options of `scan`, alone and together.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use fusion_index::{FusionIndex, Options, SecondaryIndex};
use tempfile::TempDir;

use crate::{Plain, assert_misuse, damage, plain, run, scan};

/// An option, and whether an entry's key and value pass it with a given bound.
type Rule = (&'static str, fn(i32, i32, i32) -> bool);

const RULES: [Rule; 7] = [
    ("--key", |key, _, bound| key == bound),
    ("--from", |key, _, bound| key >= bound),
    ("--after", |key, _, bound| key > bound),
    ("--to", |key, _, bound| key <= bound),
    ("--before", |key, _, bound| key < bound),
    ("--below", |_, value, bound| value < bound),
    ("--above", |_, value, bound| value > bound),
];

#[test]
fn any_mix_of_options_agrees_with_a_model() {
    let (dir, mut random) = (TempDir::new().unwrap(), fastrand::Rng::with_seed(1));
    let index = Plain::open(dir.path(), Options::default().background_merges(false)).unwrap();
    let mut model = BTreeMap::new();
    for writes in [3000, 300, 30] {
        for _ in 0..writes {
            let (key, id, value) = (random.i32(-20..20), random.u32(..50), random.i16(-20..20));
            if random.u8(..5) == 0 {
                index.remove(&key, &id).unwrap();
                model.remove(&(key, id));
            } else {
                index.insert(key, id, value).unwrap();
                model.insert((key, id), value);
            }
        }
        index.flush().unwrap();
    }
    assert!(index.stats().segments() > 1 && index.stats().dead_entries() > 0);

    let mut answered = 0;
    for _ in 0..200 {
        let (mut args, mut expected) =
            (vec!["scan".to_owned(), ".".to_owned()], Vec::from_iter(&model));
        for (flag, passes) in RULES {
            if random.u8(..3) == 0 {
                let bound = random.i32(-22..22);
                args.extend([flag.to_owned(), bound.to_string()]);
                expected.retain(|&(&(key, _), &value)| passes(key, value.into(), bound));
            }
        }
        if random.bool() {
            args.push("--reverse".to_owned());
            expected.reverse();
        }
        if random.bool() {
            let limit = random.usize(..20);
            args.push(format!("--limit={limit}"));
            expected.truncate(limit);
        }
        answered += usize::from(!expected.is_empty());
        let expected: String =
            expected.iter().map(|((key, id), value)| format!("{key}\t{id}\t{value}\n")).collect();
        let found = run(dir.path(), &Vec::from_iter(args.iter().map(String::as_str)));
        assert_eq!((found.code, found.out), (0, expected), "{args:?}: {}", found.err);
    }
    assert!(answered > 50, "only {answered} queries had an answer");
}

#[test]
fn descending_keys_go_by_position_and_descending_values_by_size() {
    let dir = TempDir::new().unwrap();
    let dir = dir.path();
    let index =
        FusionIndex::<Reverse<u64>, String, Reverse<(i8, u8)>>::open(dir, Options::default())
            .unwrap();
    for n in 0..4 {
        index.insert(Reverse(n), format!("r{n}"), Reverse((n as i8 - 2, 0))).unwrap();
    }
    index.close().unwrap();
    let all =
        ["3\t\"r3\"\t(1, 0)", "2\t\"r2\"\t(0, 0)", "1\t\"r1\"\t(-1, 0)", "0\t\"r0\"\t(-2, 0)"];
    assert_eq!(scan(dir, &["--from", "2", "--to", "0"]), all[1..]);
    assert_eq!(scan(dir, &["--below", "0,0"]), all[2..]);
    assert_eq!(scan(dir, &["--above", "-2,0", "--below", "1,0"]), all[1..3]);
    assert_eq!(scan(dir, &["--key", "0", "--json"]), [r#"{"key":0,"id":"r0","value":[-2,0]}"#]);
    assert_misuse(dir, &["scan", ".", "--above", "0"], "a value needs all its parts");

    let inverted = run(dir, &["scan", ".", "--from", "1", "--to", "2"]);
    assert_eq!((inverted.code, inverted.out.as_str()), (0, ""));
    assert!(inverted.err.contains("ends before it starts"), "{}", inverted.err);
}

#[test]
fn a_scan_stops_at_damage_having_printed_only_true_entries() {
    let dir = TempDir::new().unwrap();
    drop(plain(dir.path(), 50_000));
    let sound = run(dir.path(), &["scan", "."]).out;
    let file = damage(dir.path(), "fseg");
    let found = run(dir.path(), &["scan", "."]);
    assert_eq!(found.code, 1);
    assert!(found.err.contains(&file), "{}", found.err);
    assert!(sound.starts_with(&found.out) && found.out.len() < sound.len());
}
