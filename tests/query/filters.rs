//! What filters accept and refuse, and the plans that they get.

use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fusion_index::host::{Codec, Filter, Index, Postcard, Redb, Store, Table};
use fusion_index::{ErrorKind, Leading};

/// A colour, a size and a price.
type Shirt = (String, u16, i32);

const SHIRTS: redb::TableDefinition<u64, &[u8]> = redb::TableDefinition::new("shirts");
const COUNT: u64 = 20_000;

struct Shop {
    db: Arc<redb::Database>,
    store: Store<Redb>,
    shirts: Table<Redb, u64, Shirt>,
    colour: Index<Redb, u64, Shirt, String>,
    size: Index<Redb, u64, Shirt, u16, i32>,
    both: Index<Redb, u64, Shirt, (String, u16)>,
    /// How often the function of `size` has run.
    sized: Arc<AtomicUsize>,
    _dir: tempfile::TempDir,
}

/// Two of the shirts are gold, and the others red and blue by turns.
fn shop() -> Shop {
    let dir = tempfile::tempdir().unwrap();
    let db = Arc::new(redb::Database::create(dir.path().join("data.redb")).unwrap());
    let (shirts, sized) = (Redb::table(SHIRTS, Postcard), Arc::new(AtomicUsize::new(0)));
    let colour = shirts.index("colour", |shirt: &Shirt| shirt.0.clone());
    let calls = Arc::clone(&sized);
    let size = shirts.index_with_values("size", move |shirt| {
        calls.fetch_add(1, Relaxed);
        assert!(shirt.2 >= 0, "a price is not negative");
        [(shirt.1, shirt.2)]
    });
    let both = shirts.index("both", |shirt| (shirt.0.clone(), shirt.1));
    let builder = Store::builder(Redb::new(db.clone()), dir.path().join("index"));
    let store = builder.index(&colour).index(&size).index(&both).open().unwrap();
    let mut txn = store.begin().unwrap();
    for id in 0..COUNT {
        let colour = if id % 10_000 == 7 { "gold" } else { ["red", "blue"][id as usize % 2] };
        txn.put(&shirts, &id, &(colour.to_owned(), (id / 20) as u16, id as i32)).unwrap();
    }
    txn.commit().unwrap();
    store.compact().unwrap();
    Shop { db, store, shirts, colour, size, both, sized, _dir: dir }
}

#[test]
fn keys_ranges_and_prefixes_may_be_owned_or_borrowed() {
    let Shop { store, colour, size, both, .. } = &shop();
    let view = store.read().unwrap();
    let all_count = |count: u64, filters: &[Filter<_, _, _>]| {
        filters
            .iter()
            .for_each(|filter| assert_eq!(view.select(filter).unwrap().count().unwrap(), count));
    };
    let (gold, names) = ("gold".to_owned(), vec!["gold", "pink", "gold"]);
    all_count(
        2,
        &[colour.is("gold"), colour.is(&gold), colour.is(gold.clone()), colour.within("c".."h")],
    );
    all_count(
        2,
        &[
            colour.any_of(&names),
            colour.any_of(names),
            colour.any_of([&gold]),
            colour.within(&gold..=&gold),
        ],
    );
    all_count(
        2,
        &[colour.starts_with("go"), colour.starts_with(&gold), colour.starts_with(gold.clone())],
    );
    let (prefix, range) = (("gold",), 3..5);
    all_count(2, &[both.starts_with(prefix), both.starts_with(&prefix as &(&str,))]);
    all_count(
        20,
        &[
            size.is(3),
            size.is(&range.start as &u16),
            size.within(..1),
            size.within(999..),
            size.below(.., 20),
        ],
    );
    all_count(
        40,
        &[
            size.any_of(range.clone()),
            size.within(&range.start..&range.end),
            size.within(range),
            size.within(..=1),
        ],
    );
    all_count(20, &[size.within((Bound::Excluded(&998), Bound::Unbounded)), size.above(..2, 19)]);
    all_count(COUNT, &[size.within(..), size.all(), &colour.all() | &size.is(1)]);

    let mut filter = colour.is("red");
    filter |= colour.is("gold");
    filter &= &size.is(0);
    filter -= size.below(.., 4);
    all_count(9, &[std::thread::spawn(move || filter).join().unwrap()]);
}

#[test]
fn indexes_of_another_table_are_refused_by_name() {
    let shop = shop();
    let hats = Redb::table(redb::TableDefinition::<u64, &[u8]>::new("hats"), Postcard);
    let hat_size = hats.index("hat-size", |hat: &Shirt| hat.1);
    shop.store.add_index(&hat_size, |_| ()).unwrap();
    let view = shop.store.read().unwrap();
    let red = view.select(&shop.colour.is("red")).unwrap();
    let mut txn = shop.store.begin().unwrap();
    for error in [
        view.select(&(shop.colour.is("red") & hat_size.any_of([0u16; 0]))).err(),
        red.ordered_by(&hat_size).err(),
        red.groups(&hat_size).err(),
        txn.select(&(shop.size.all() - hat_size.all())).err(),
        txn.delete_where(&(shop.size.all() | hat_size.all())).err(),
    ] {
        let message =
            "index \"hat-size\" is of table \"hats\", but the filter is of table \"shirts\"";
        assert_eq!(error.unwrap().to_string(), message);
    }
    let undeclared = shop.shirts.index("price", |shirt| shirt.2);
    assert_eq!(view.select(&undeclared.is(1)).unwrap_err().kind(), ErrorKind::InvalidInput);
}

#[test]
fn a_plan_gives_each_step_with_its_way_index_and_counts() {
    let Shop { store, colour, size, both, .. } = &shop();
    let view = store.read().unwrap();
    let plan = |filter| view.select(&filter).unwrap().plan().unwrap();
    assert_eq!(
        plan((colour.is("red") & size.within(..400)) - both.starts_with(("blue",))),
        "take  bitmap colour (10000) -> 10000\nand   read   size (8000) -> 4000\nminus read   both (9998) -> 4000\n"
    );
    assert_eq!(
        plan((size.within(1..) & colour.is("gold")) - colour.is("red")),
        "take  read   colour (2) -> 2\nand   column size (19980) -> 1\nminus column colour (10000) -> 1\n"
    );
    assert_eq!(
        plan(size.is(1) | size.is(0) & colour.is("gold")),
        "  take  read   colour (2) -> 2\n  and   column size (20) -> 1\ntake  read and combine size (20), the steps above -> 21\n"
    );

    let gold = view.select(&colour.is("gold")).unwrap();
    assert_eq!(gold.groups(size).unwrap().count(), 2);
    assert_eq!(gold.plan().unwrap(), "take  read   colour (2) -> 2\ntotal column size\n");
}

#[test]
fn many_small_parts_are_subtracted_in_one_pass() {
    let Shop { store, colour, size, .. } = &shop();
    let view = store.read().unwrap();
    let plan = |filter| view.select(&filter).unwrap().plan().unwrap();

    let one_by_one = plan((0..100).fold(size.all(), |rest, n| rest - size.is(n)));
    assert!(one_by_one.lines().count() == 2 && one_by_one.ends_with(" -> 18000\n"), "{one_by_one}");

    // Each part starts from its own few ids, and not from all that are left.
    let nested = plan((0..100).fold(size.all(), |rest, n| rest - (size.is(n) & colour.is("red"))));
    assert_eq!(nested.matches("  take  read   size (20) -> 20\n").count(), 100, "{nested}");
    assert!(nested.ends_with(" -> 19000\n"), "{nested}");
}

#[test]
fn a_forced_way_is_the_one_taken() {
    let Shop { store, colour, size, .. } = &shop();
    let (view, filter) = (store.read().unwrap(), colour.is("red") & size.any_of(0..100));
    for way in ["read", "seek", "column"] {
        let plan = view.select(&filter).unwrap().forcing(way).unwrap().plan().unwrap();
        assert!(plan.ends_with(&format!("{way:6} size (2000) -> 1000\n")), "{plan}");
    }
}

#[test]
fn no_function_of_an_index_runs_for_a_query() {
    let Shop { store, colour, size, sized, .. } = &shop();
    let (view, before) = (store.read().unwrap(), sized.load(Relaxed));
    for filter in [colour.is("gold"), colour.is("red"), colour.is("gold") & size.within(1..)] {
        let hits = view.select(&filter).unwrap();
        let grouped = hits.groups(size).unwrap().map(|group| group.unwrap().count);
        assert_eq!(grouped.sum::<u64>(), hits.count().unwrap());
    }
    assert_eq!(sized.load(Relaxed), before);
}

#[test]
fn a_part_that_many_alternatives_share_is_worked_out_once() {
    let Shop { store, colour, size, both, .. } = &shop();
    let (view, shared) = (store.read().unwrap(), size.any_of((0..1000).step_by(2)));
    let alternative = |n: u16| &shared & &both.within(Leading(("red", 5 * n)..("red", 5 * n + 5)));
    let filter = (1..200).fold(alternative(0), |any, n| any | alternative(n)) & colour.all();
    let plan = view.select(&filter).unwrap().plan().unwrap();
    assert_eq!(
        plan.lines().filter(|line| line.contains("take") && line.contains("size")).count(),
        1,
        "{plan}"
    );
    assert!(plan.ends_with(" -> 5000\n"), "{plan}");
}

#[test]
fn an_unreadable_record_changes_no_answer_that_the_indexes_can_give() {
    let Shop { db, store, colour, size, .. } = &shop();
    let txn = db.begin_write().unwrap();
    txn.open_table(SHIRTS).unwrap().insert(7, &[0xff][..]).unwrap();
    txn.open_table(SHIRTS).unwrap().remove(10_007).unwrap();
    txn.commit().unwrap();

    let view = store.read().unwrap();
    let hits =
        view.select(&(colour.is("gold") & size.within(..900))).unwrap().forcing("column").unwrap();
    assert_eq!((hits.count().unwrap(), hits.sum(size).unwrap()), (2, 10_014));
    assert_eq!(hits.ordered_by(size).unwrap().map(Result::unwrap).count(), 2);
    assert_eq!(hits.records().unwrap().next().unwrap().unwrap_err().kind(), ErrorKind::Codec);
    assert_eq!(
        hits.records().unwrap().next_back().unwrap().unwrap_err().kind(),
        ErrorKind::Damaged
    );

    let mut txn = store.begin().unwrap();
    assert_eq!(txn.delete_where(&(colour.is("gold") & size.within(..900))).unwrap(), 1);
}

#[test]
fn a_record_that_one_function_fails_on_gives_the_same_answers_in_every_way() {
    let Shop { db, store, colour, size, .. } = &shop();
    let mut bytes = Vec::new();
    Postcard.encode(&("gold".to_owned(), 1_u16, -1_i32), &mut bytes).unwrap();
    let txn = db.begin_write().unwrap();
    txn.open_table(SHIRTS).unwrap().insert(COUNT, &bytes[..]).unwrap();
    txn.commit().unwrap();
    store.repair().unwrap();

    let view = store.read().unwrap();
    for way in ["read", "column"] {
        let hits = |filter| view.select(&filter).unwrap().forcing(way).unwrap();
        assert_eq!(hits(colour.is("gold") & size.within(..900)).count().unwrap(), 2);
        let gold = hits(colour.is("gold"));
        assert_eq!((gold.count().unwrap(), gold.sum(size).unwrap()), (3, 10_014));
    }
}
