//! Sets of ids, pages, groups and sums on indexes without a host.

use std::collections::BTreeSet;

use fastrand::Rng;
use fusion_index::{
    Batch, Entry, ErrorKind, FusionIndex, IdSet, IndexReader, Kernel, Key, Options, Order,
    Position, SecondaryIndex, Snapshot, Value,
};

use crate::queries::alone::Alone;
use crate::queries::{Id, long_id, word_id, writes};

fn histories<P: Id>(seeds: u8, id: fn(u8, u16) -> P) {
    for seed in 0..seeds {
        println!("seed {seed}");
        let (rng, mut subject) =
            (&mut Rng::with_seed(seed.into()), Alone::new(&crate::options(seed)));
        subject.compare(rng);
        for _ in 0..25 {
            let writes = writes(rng, crate::size(seed));
            subject.write(writes.into_iter().map(|(number, record)| (id(seed, number), record)));
            (0..2).for_each(|_| subject.compare(rng));
        }
    }
}

#[test]
fn sets_of_word_ids_answer_as_a_scan_does_in_every_way() {
    histories(10, word_id);
}

#[test]
fn sets_of_long_ids_answer_as_a_scan_does_in_every_way() {
    histories(4, long_id);
}

fn snapshot_of<K: Key, P: Key, V: Value>(
    entries: impl IntoIterator<Item = (K, P, V)>,
) -> Snapshot<K, P, V> {
    let index = FusionIndex::in_memory(Options::default()).unwrap();
    index.bulk_load(entries).unwrap();
    index.snapshot()
}

#[test]
fn sets_joined_in_a_long_loop_need_little_stack() {
    const COUNT: u32 = 10_000;
    let index = snapshot_of((0..2 * COUNT).map(|number| (number, number, ())));
    let one = |key: u32| index.select_any_of([key]);
    let work = || {
        let keys = || 1..=COUNT;
        let count = |set: IdSet<u32>| {
            let count = set.count().unwrap();
            assert_eq!(
                set.clone()
                    .forcing("walk")
                    .unwrap()
                    .ordered_by(&index.slice(..40).unwrap())
                    .unwrap()
                    .count(),
                set.ids().unwrap().filter(|id| *id.as_ref().unwrap() < 40).count()
            );
            assert!(set.plan().unwrap().ends_with(&format!("-> {count}\n")));
            count
        };
        assert_eq!(count(keys().fold(one(0), |set, key| set | one(key))), 10_001);
        assert_eq!(count(keys().fold(one(0), |set, key| one(key) | set)), 10_001);
        assert_eq!(count(keys().fold(index.select(), |set, key| set - one(key))), 10_000);
        assert_eq!(count(keys().fold(one(0), |set, key| (set | one(key)) - one(key / 2))), 5_000);
        assert_eq!(count(keys().fold(one(0), |set, key| (one(0) | one(key)) - set)), 2);
        assert_eq!(count(keys().fold(one(0), |set, key| set | one(key) & one(key & !1))), 5_001);
    };
    std::thread::scope(|scope| {
        std::thread::Builder::new().stack_size(256 << 10).spawn_scoped(scope, work).unwrap();
    });
}

#[test]
fn a_set_that_doubles_with_each_join_is_refused_before_it_fills_the_memory() {
    let index = snapshot_of((0..200_u32).map(|number| (number, number, ())));
    let in_odd_number = |parts: u32| {
        let sets = (1..=parts).map(|end| index.slice(..end).unwrap().select());
        sets.reduce(|a, b| (&a - &b) | (&b - &a)).unwrap().count()
    };
    assert_eq!(in_odd_number(10).unwrap(), 5);
    for parts in [30, 200] {
        assert_eq!(in_odd_number(parts).unwrap_err().kind(), ErrorKind::TooLarge);
    }
}

#[test]
fn a_list_of_100_000_keys_selects_each_once() {
    let index = snapshot_of((0..150_000).map(|number| (format!("key {number}"), number / 2, ())));
    let set = index.select_any_of((0..100_000).rev().map(|number| format!("key {}", 2 * number)));
    assert!(set.ids().unwrap().map(Result::unwrap).eq(0..75_000u32));
    assert_eq!((index.with_key("key 7").unwrap().select() & set).count().unwrap(), 1);
}

#[test]
fn few_ids_are_found_among_many_that_are_unevenly_spread() {
    fn check<P: Id>(id: fn(u64) -> P) {
        let (rng, mut number) = (&mut Rng::with_seed(1), 0);
        // Dense stretches between gaps of every size, so that guesses by interpolation are far off.
        let numbers = Vec::from_iter((0..60_000).map(|_| {
            number += if rng.u16(..3000) == 0 { 1 << rng.u8(..50) } else { rng.u64(1..9) };
            number
        }));
        let index = FusionIndex::in_memory(Options::default()).unwrap();
        index.bulk_load(numbers.iter().map(|&n| (n % 3, id(n), n))).unwrap();
        let mut batch = Batch::new();
        let is_live = |at: usize| !(20_000..40_000).contains(&at) && !at.is_multiple_of(7);
        for (_, &n) in numbers.iter().enumerate().filter(|&(at, _)| !is_live(at)) {
            batch.remove(n % 3, id(n));
        }
        index.apply(batch).unwrap();

        let key = index.snapshot().with_key(&1).unwrap().select_above(numbers[100]);
        for count in [1, 2, 30, 500, 5000] {
            let picks = BTreeSet::from_iter((0..count).map(|_| rng.usize(..numbers.len())));
            let few = snapshot_of(picks.iter().map(|&at| ((), id(numbers[at]), ()))).select();
            let is_in = |&&at: &&usize| at > 100 && is_live(at) && numbers[at] % 3 == 1;
            let wanted = BTreeSet::from_iter(picks.iter().filter(is_in).map(|&at| id(numbers[at])));
            for way in ["seek", "read"] {
                let found = (&few & &key).forcing(way).unwrap().ids().unwrap();
                assert_eq!(BTreeSet::from_iter(found.map(Result::unwrap)), wanted, "{way}");
            }
        }
    }
    check(|number| number);
    check(u128::from);
    check(|number| format!("{number:x}"));
}

#[test]
fn common_keys_that_are_asked_for_again_and_again_follow_each_version() {
    for (kernel, origin) in Kernel::available().zip([0, u64::MAX - 59_999, 12_345]) {
        let rng = &mut Rng::with_seed(origin);
        // One key is dense, two have gaps, and the last is too sparse for a bitmap.
        let key_of = |n: u64| {
            if n.is_multiple_of(41) {
                3
            } else if n < 9000 {
                0
            } else {
                1 + n * n % 7 % 2
            }
        };
        let mut model = BTreeSet::from_iter((0..60_000).map(|n| (key_of(n), origin + n)));
        let index = FusionIndex::in_memory(Options::default().kernel(kernel)).unwrap();
        index.bulk_load(model.iter().map(|&(key, id)| (key, id, id % 100))).unwrap();

        let mut versions = vec![(index.snapshot(), model.clone())];
        for changes in [1, 500, 15_000] {
            let mut batch = Batch::new();
            for n in (0..changes).map(|_| rng.u64(..60_000)).chain(20_000..20_000 + changes / 3) {
                let (key, id) = (key_of(n), origin + n);
                batch.remove(key, id);
                model.remove(&(key, id));
                if n % 5 == 0 {
                    batch.insert((key + n % 2) % 4, id, id % 100);
                    model.insert(((key + n % 2) % 4, id));
                }
            }
            index.apply(batch).unwrap();
            versions.push((index.snapshot(), model.clone()));
        }

        let picks = BTreeSet::from_iter((0..3000).map(|_| origin + rng.u64(..60_000)));
        let few = snapshot_of(picks.iter().map(|&id| ((), id, ()))).select();
        let ids = |set: IdSet<u64>| BTreeSet::from_iter(set.ids().unwrap().map(Result::unwrap));
        // The newest first, so that a bitmap is built where many of its entries are dead.
        for ((snapshot, model), key) in
            versions.iter().rev().flat_map(|v| (0..4).map(move |k| (v, k)))
        {
            let wanted = BTreeSet::from_iter(model.range((key, 0)..(key + 1, 0)).map(|e| e.1));
            let entries = snapshot.with_key(&key).unwrap();
            assert_eq!(ids(entries.select()), wanted);
            for way in ["seek", "read"] {
                let forced = |set: IdSet<u64>| ids(set.forcing(way).unwrap());
                assert_eq!(forced(&few & &entries.select()), &picks & &wanted);
                assert_eq!(forced(&few - &entries.select()), &picks - &wanted);
                let low = (&picks & &wanted).into_iter().filter(|id| id % 100 < 30).collect();
                assert_eq!(forced(&few & &entries.select_below(30)), low);
            }
        }
    }
}

#[test]
fn pages_by_value_are_right_whichever_version_or_page_was_read_before() {
    let rng = &mut Rng::with_seed(1);
    let mut model = BTreeSet::from_iter((0..5000u32).map(|key| (rng.u16(..400), key)));
    let index = FusionIndex::in_memory(Options::default()).unwrap();
    index.bulk_load(model.iter().map(|&(value, key)| (key, (), value))).unwrap();
    let mut versions = vec![(index.snapshot(), model.clone())];
    for _ in 0..4 {
        for (value, key) in model.clone().into_iter().filter(|_| rng.u8(..6) == 0) {
            index.remove(&key, &()).unwrap();
            model.remove(&(value, key));
        }
        versions.push((index.snapshot(), model.clone()));
    }

    // Each reader has its own range, and mostly goes on from its last page, in any version.
    let mut readers = [(0..5000, (0, 0)), (0..5000, (9, 0)), (70..4100, (0, 0))];
    for _ in 0..3000 {
        let (keys, last) = &mut readers[rng.usize(..3)];
        let (snapshot, model) = &versions[rng.usize(..versions.len())];
        let after = Position::of(&Entry { key: last.1, id: (), value: last.0 });
        let page = snapshot.slice(keys.clone()).unwrap().in_order(Order::Smallest, Some(&after));
        let page = page.unwrap().take(8).map(|entry| entry.map(|e| (e.value, e.key)).unwrap());
        let page = Vec::from_iter(page);
        let wanted = model.range((last.0, last.1 + 1)..).filter(|(_, key)| keys.contains(key));
        assert_eq!(page, Vec::from_iter(wanted.copied().take(8)));
        *last = page.get(rng.usize(..8)).copied().unwrap_or((rng.u16(..400), 0));
    }
}

#[test]
fn sums_are_exact_at_the_limits_of_each_type() {
    fn sum<V: fusion_index::Number>(value: V) -> V::Sum {
        snapshot_of((0..5000u16).map(|key| (key, (), value.clone()))).sum(1000..).unwrap()
    }
    assert_eq!(sum(u64::MAX), 4000 * i128::from(u64::MAX));
    assert_eq!(sum(i64::MIN), 4000 * i128::from(i64::MIN));
    assert_eq!(sum(-1isize), -4000);
    assert_eq!(sum(i8::MIN), -512_000);
    assert_eq!(sum(0.1), 400.0);
    assert_eq!(sum(f32::MAX), 4000.0 * f64::from(f32::MAX));
    assert!(sum(f32::NAN).is_nan());
    assert_eq!(snapshot_of([(1, 1, 1e100), (2, 2, 1.0), (3, 3, -1e100)]).sum(..).unwrap(), 1.0);
    assert_eq!(snapshot_of([(1, 1, 7u8)]).sum(2..).unwrap(), 0);
}

#[test]
fn a_page_goes_on_after_an_entry_that_has_been_removed() {
    let index = FusionIndex::<u32, u32, u32>::in_memory(Options::default()).unwrap();
    index.bulk_load((0..1000).map(|key| (key, key, key % 10))).unwrap();
    let last = index.snapshot().largest(.., 20).unwrap().pop().unwrap();
    index.remove(&last.key, &last.id).unwrap();

    let text = ron::to_string(&Position::of(&last)).unwrap();
    assert_eq!(text, format!("\"{}\"", Position::of(&last)));
    let after = ron::from_str(&text).unwrap();
    let next = |order| {
        index.snapshot().in_order(order, Some(&after)).unwrap().next().unwrap().unwrap().key
    };
    assert_eq!(crate::queries::check::ORDERS.map(next), [200, 198, 209, 209]);
}

#[test]
fn a_foreign_or_altered_position_is_refused_or_is_some_other_place() {
    let index = snapshot_of((0..100u8).map(|id| (format!("key {id}"), id, id % 3 == 0)));
    let foreign = Position::of(&Entry { key: "key 1".to_owned(), id: 1i8, value: true });
    let error = index.in_order(Order::Ascending, Some(&foreign)).err().unwrap();
    assert_eq!(
        error.to_string(),
        "the position is not from an index of the types <String, u8, bool>"
    );

    let text = Position::of(&index.nth(50).unwrap().unwrap()).to_string();
    let mut accepted = 0;
    for (at, digit) in
        (0..text.len()).flat_map(|at| "018fg é".chars().map(move |digit| (at, digit)))
    {
        assert_eq!(text[..at].parse::<Position>().unwrap_err().kind(), ErrorKind::InvalidInput);
        let altered = format!("{}{digit}{}", &text[..at], &text[at + 1..]);
        match altered.parse().and_then(|after| index.in_order(Order::Largest, Some(&after))) {
            Ok(rest) => {
                let (rest, all) =
                    (Vec::from_iter(rest.map(Result::unwrap)), index.largest(.., 100));
                assert!(all.unwrap().ends_with(&rest));
                accepted += 1;
            }
            Err(error) => assert_eq!(error.kind(), ErrorKind::InvalidInput),
        }
    }
    assert!(accepted > 0);
}

#[test]
fn grouping_by_parts_of_another_type_is_refused() {
    let index = snapshot_of([((vec![1u8, 2], 3u8), 1u8, ())]);
    let error = index.groups(..).unwrap().leading::<([u8; 2],)>().unwrap_err();
    assert_eq!(error.to_string(), "([u8; 2],) is not the leading parts of the key (Vec<u8>, u8)");
}

#[test]
fn damage_is_an_error_of_every_answer_even_when_skipping() {
    let dir = tempfile::tempdir().unwrap();
    let index = FusionIndex::<u32, u64, u32>::open(dir.path(), Options::default()).unwrap();
    index.bulk_load((0..50_000).map(|key| (key, u64::from(key * 7919 % 50_000), key))).unwrap();
    index.close().unwrap();
    let files = std::fs::read_dir(dir.path()).unwrap().map(|file| file.unwrap().path());
    let segment = files.max_by_key(|path| path.metadata().unwrap().len()).unwrap();
    let mut bytes = std::fs::read(&segment).unwrap();
    bytes[100_000] ^= 1;
    std::fs::write(&segment, bytes).unwrap();

    let index = Snapshot::<u32, u64, u32>::open(dir.path(), Options::default()).unwrap();
    let even = snapshot_of((0..25_000).map(|id| ((), 2 * id, ()))).select();
    let errors = [
        index.select().count().err(),
        even.sum(&index).err(),
        even.ordered_by(&index).unwrap().skip(30_000).find_map(Result::err),
        even.ordered_by(&index).unwrap().rev().skip(30_000).find_map(Result::err),
        even.in_order(&index, Order::Largest, None).unwrap().skip(30_000).find_map(Result::err),
        even.groups(&index).and_then(|mut groups| groups.nth(30_000).transpose()).err(),
        index.groups(..).unwrap().step_by(60_000).find_map(Result::err),
    ];
    for error in errors.map(Option::unwrap) {
        assert_eq!((error.kind(), error.path()), (ErrorKind::Damaged, Some(&*segment)));
    }
}
