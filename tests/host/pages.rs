//! Filters from text, sorted pages, facets and buckets, against a scan of the records.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;

use fastrand::Rng;
use fusion_index::host::{
    BigEndian, Codec, Durability, Filter, Host, PageToken, Postcard, Store, Table, Verbatim,
};
use fusion_index::{ErrorKind, Key, Options, Result};

use crate::app::assert_fails;
use crate::backends::Backend;
use crate::lists::clauses::clause;
use crate::lists::{Model, Status, Ticket, Tickets, check_pages, ticket};

on_each_store!(
    a_list_page_is_that_of_a_scan_in_a_view_a_transaction_and_a_follower,
    all_records_are_found_without_an_index_that_has_each,
    a_token_outlives_its_record_and_refuses_what_it_was_not_made_for,
    a_confined_index_shows_only_the_entries_with_that_start,
);

fn open<B: Backend, P: Key + Ord>(
    dir: &std::path::Path,
    ids: impl Codec<P>,
) -> (B, Tickets<B::Host, P>) {
    let db = B::open(&dir.join("db"));
    let tickets = Tickets::new(db.handle("tickets"), ids);
    (db, tickets)
}

/// Asks a selection of either kind all that a list page does.
macro_rules! check {
    ($rng:expr, $tickets:expr, $hits:expr, $wanted:expr, $has_all:expr) => {{
        let (rng, tickets, hits, wanted) = ($rng, $tickets, $hits, $wanted);
        assert_eq!(hits.count().unwrap(), wanted.len() as u64);
        assert!(hits.records().unwrap().map(|found| found.unwrap().0).eq(wanted.keys().cloned()));
        if $has_all {
            let (sort, order) = tickets.sorted(rng, wanted);
            check_pages(rng, &order, &|size, start| match start {
                Ok(token) => hits.page_from(&sort, size, token),
                Err(0) => hits.page(&sort, size),
                Err(skip) => hits.page_at(&sort, size, skip),
            });
        }
        assert_eq!(hits.facets(&tickets.label, 3).unwrap(), commonest_labels(wanted));
        let bounds = [(1, std::cmp::Reverse(i16::MAX)), (2, std::cmp::Reverse(i16::MAX))];
        let filed_in = |mailbox| {
            wanted.values().filter(|t| t.5.iter().any(|own| own.0 == mailbox)).count() as u64
        };
        assert_eq!(hits.buckets(&tickets.filed, bounds).unwrap(), [0, 1, 2].map(filed_in));
    }};
}

fn commonest_labels<P>(records: &Model<P>) -> Vec<(String, u64)> {
    let mut counts = BTreeMap::new();
    records
        .values()
        .flat_map(|t| BTreeSet::from_iter(&t.3))
        .for_each(|label| *counts.entry(label.clone()).or_default() += 1);
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    counts.into_iter().take(3).collect()
}

/// A random filter, and the records that meet it.
fn draw<H: Host, P: Key + Ord>(
    rng: &mut Rng,
    tickets: &Tickets<H, P>,
    model: &Model<P>,
    has_all: bool,
    id: fn(u32) -> P,
) -> (Filter<H, P, Ticket>, Model<P>) {
    let (text, test) = match rng.u8(..8) {
        0 => (" ".to_owned(), Box::new(|_: &Ticket| true) as _),
        depth => clause(rng, if has_all { 0 } else { 3 }, depth / 3),
    };
    println!("{text}");
    let (mut filter, mut wanted) = (tickets.fields().filter(&text).unwrap(), model.clone());
    wanted.retain(|_, ticket| test(ticket));
    let some = BTreeSet::from_iter((0..rng.u32(..200)).map(|_| id(rng.u32(..2000))));
    match rng.u8(..8) {
        0 => {
            (filter, _) =
                (filter & tickets.table.with_ids(&some), wanted.retain(|id, _| some.contains(id)))
        }
        1 => {
            (filter, _) =
                (!tickets.table.with_ids(&some) & filter, wanted.retain(|id, _| !some.contains(id)))
        }
        _ => {}
    }
    for (id, ticket) in model.iter().take(30) {
        assert_eq!(filter.matches(id, ticket).unwrap(), wanted.contains_key(id), "{ticket:?}");
    }
    (filter, wanted)
}

fn history<B: Backend, P: Key + Ord + Debug>(
    seed: u64,
    has_all: bool,
    id: fn(u32) -> P,
    ids: impl Codec<P>,
) {
    let dir = tempfile::tempdir().unwrap();
    let ((db, tickets), rng, mut model) =
        (open::<B, P>(dir.path(), ids), &mut Rng::with_seed(seed), Model::new());
    let builder = || {
        let builder = Store::builder(db.host(), dir.path().join("index"))
            .options(Options::default().buffer_entries(500));
        if has_all { tickets.declare(builder) } else { tickets.declare_partial(builder) }
    };
    let (store, follower) = (builder().open().unwrap(), builder().open_read_only().unwrap());
    for round in 0..10 {
        let mut txn = store.begin().unwrap();
        if round == 7 {
            assert_eq!(txn.clear(&tickets.table).unwrap(), std::mem::take(&mut model).len() as u64);
        }
        for _ in 0..rng.u32(..900) >> rng.u8(..3) {
            let (id, ticket) = (id(rng.u32(..1500)), ticket(rng));
            match rng.u8(..5) {
                0 => assert_eq!(
                    txn.delete(&tickets.table, &id).unwrap(),
                    model.remove(&id).is_some()
                ),
                _ => assert_eq!(
                    txn.put(&tickets.table, &id, &ticket).unwrap(),
                    model.insert(id, ticket).is_some()
                ),
            }
        }
        let (filter, wanted) = draw(rng, &tickets, &model, has_all, id);
        check!(&mut *rng, &tickets, txn.selection(&filter).unwrap(), &wanted, has_all);
        txn.commit_with(Durability::Deferred).unwrap();
        for view in [store.read().unwrap(), follower.read().unwrap()] {
            for way in [None, None, None, Some("read"), Some("column"), Some("walk")] {
                let (filter, wanted) = draw(rng, &tickets, &model, has_all, id);
                let hits = way
                    .into_iter()
                    .fold(view.select(&filter).unwrap(), |hits, way| hits.forcing(way).unwrap());
                check!(&mut *rng, &tickets, hits, &wanted, has_all);
            }
        }
    }
}

fn a_list_page_is_that_of_a_scan_in_a_view_a_transaction_and_a_follower<B: Backend>() {
    let seed = std::any::type_name::<B>().bytes().map(u64::from).sum();
    history::<B, _>(seed, true, u64::from, BigEndian);
    history::<B, _>(seed + 1, true, crate::posts::id, Verbatim);
}

fn all_records_are_found_without_an_index_that_has_each<B: Backend>() {
    history::<B, _>(1, false, crate::posts::id, Verbatim);

    let dir = tempfile::tempdir().unwrap();
    let (db, tickets) = open::<B, u64>(dir.path(), BigEndian);
    let other: Table<_, u64, Ticket> = Table::new("other", db.handle("other"), BigEndian, Postcard);
    let view = tickets
        .declare(Store::builder(db.host(), dir.path().join("index")))
        .open()
        .unwrap()
        .read()
        .unwrap();
    assert_fails(
        view.select(&other.all()),
        ErrorKind::InvalidInput,
        &["\"other\" has no declared index"],
    );
    assert_fails(
        view.select(&(tickets.label.all() & other.all())),
        ErrorKind::InvalidInput,
        &["\"other\"", "\"tickets\""],
    );
}

fn with_votes(votes: u32) -> Ticket {
    (0, votes, None, Vec::new(), None, Vec::new())
}

fn a_token_outlives_its_record_and_refuses_what_it_was_not_made_for<B: Backend>() {
    let dir = tempfile::tempdir().unwrap();
    let (db, tickets) = open::<B, u64>(dir.path(), BigEndian);
    let open =
        || tickets.declare(Store::builder(db.host(), dir.path().join("index"))).open().unwrap();
    let (store, sort) = (open(), tickets.status.ascending().then(tickets.votes.descending()));
    let mut txn = store.begin().unwrap();
    (0..6).for_each(|id| assert!(!txn.put(&tickets.table, &id, &with_votes(id as u32)).unwrap()));
    let token = txn.selection(&tickets.table.all()).unwrap().page(&sort, 2).unwrap().next.unwrap();
    txn.commit().and_then(|()| store.close()).unwrap();

    let store = open();
    let follow = |token: &PageToken| {
        let page = store
            .read()
            .unwrap()
            .select(&tickets.status.is(Status::New))
            .unwrap()
            .page_from(&sort, 2, token)
            .unwrap();
        (Vec::from_iter(page.records.iter().map(|(id, _)| *id)), page.previous, page.next)
    };
    let delete = |ids: &[u64]| {
        assert_eq!(store.delete_in_batches(&tickets.table.with_ids(ids)).unwrap(), ids.len() as u64)
    };
    delete(&[1]);
    assert!(matches!(follow(&token), (ids, Some(_), Some(_)) if ids == [2, 3]));
    delete(&[2, 3, 4, 5]);
    let (ids, Some(previous), None) = follow(&token) else { panic!("it is the last page") };
    assert_eq!((ids, follow(&previous)), (vec![], (vec![0], None, None)));

    let (view, text) = (store.read().unwrap(), token.to_string());
    let hits = view.select(&tickets.table.all()).unwrap();
    for other in
        [tickets.status.ascending(), tickets.status.ascending().then(tickets.votes.ascending())]
    {
        assert_fails(hits.page_from(&other, 2, &token), ErrorKind::InvalidInput, &["another sort"]);
    }
    assert_fails(hits.page(&sort, 0), ErrorKind::InvalidInput, &["room for a record"]);
    assert_eq!(hits.page_at(&sort, usize::MAX, u64::MAX).unwrap().records.len(), 0);
    assert_fails(hits.buckets(&tickets.score, [2.0, 1.0]), ErrorKind::InvalidInput, &["index 1"]);
    assert!(text.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    for at in 0..text.len() {
        let altered = format!(
            "{}{}{}",
            &text[..at],
            if &text[at..=at] == "1" { '0' } else { '1' },
            &text[at + 1..]
        );
        for bad in [&text[..at], &altered, &format!("{text}00")] {
            assert_fails(bad.parse::<PageToken>(), ErrorKind::InvalidInput, &["cut or altered"]);
        }
    }
}

fn a_confined_index_shows_only_the_entries_with_that_start<B: Backend>() {
    let dir = tempfile::tempdir().unwrap();
    let (db, tickets) = open::<B, u64>(dir.path(), BigEndian);
    let store =
        tickets.declare(Store::builder(db.host(), dir.path().join("index"))).open().unwrap();
    let mut txn = store.begin().unwrap();
    for (id, filed) in [(1, vec![(7, 10), (8, 30)]), (2, vec![(7, 20)]), (3, vec![(8, 5)])] {
        txn.put(&tickets.table, &id, &(0, 0, None, Vec::new(), None, filed)).unwrap();
    }
    txn.commit().unwrap();
    let view = store.read().unwrap();
    let hits = view.select(&tickets.filed.starts_with((7,))).unwrap();
    assert_eq!(hits.sum(&tickets.filed).unwrap(), 3);
    let hits = hits.confined(&tickets.filed, (7,));
    let ids: Result<Vec<_>> =
        hits.ordered_by(&tickets.filed).unwrap().map(|entry| Ok(entry?.id)).collect();
    assert_eq!((ids.unwrap(), hits.sum(&tickets.filed).unwrap()), (vec![2, 1], 2));
}
