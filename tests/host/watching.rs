//! The events of a watcher against the difference of two scans, and deleting by a filter.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use fastrand::Rng;
use fusion_index::ErrorKind;
use fusion_index::host::{BigEndian, Codec, Durability, Postcard, Store, Table, Verbatim, Watch};

use crate::app::*;
use crate::backends::Backend;
use crate::lists::clauses::clause;
use crate::lists::{Model, Tickets, ticket};
use crate::wrappers::Faulty;

on_each_store!(
    each_event_is_the_difference_of_two_scans,
    unread_events_merge_and_a_waiting_reader_is_woken,
    a_repair_an_unreadable_record_and_a_failed_commit_are_seen,
    a_watcher_is_told_why_no_more_will_come,
    ids_are_watched_in_tables_with_different_kinds_of_id,
    deleting_in_batches_spares_a_record_that_no_longer_matches,
);

type Lists = [Vec<u64>; 3];

fn next(watch: &mut Watch<u64>) -> Option<Lists> {
    watch.try_recv().unwrap().map(|event| [event.entered, event.changed, event.left])
}

fn each_event_is_the_difference_of_two_scans<B: Backend>() {
    for has_all in [true, false] {
        let (dir, rng) = (tempfile::tempdir().unwrap(), &mut Rng::with_seed(1));
        let db = B::open(&dir.path().join("db"));
        let (tickets, builder) = (
            Tickets::new(db.handle("tickets"), BigEndian),
            Store::builder(db.host(), dir.path().join("index")),
        );
        let store =
            if has_all { tickets.declare(builder) } else { tickets.declare_partial(builder) }
                .open()
                .unwrap();
        let (mut model, mut watchers) = (Model::<u64>::new(), Vec::new());
        for round in 0..150 {
            let (mut txn, before, mut written) =
                (store.begin().unwrap(), model.clone(), BTreeSet::new());
            for step in 0..rng.u8(1..8) {
                let (id, ticket) = (rng.u64(..40), ticket(rng));
                let kind = rng.u8(..200);
                written.extend((kind > 0).then_some(id));
                match kind {
                    0 => assert_eq!(
                        txn.clear(&tickets.table).unwrap(),
                        std::mem::take(&mut model).len() as u64
                    ),
                    1..50 => assert_eq!(
                        txn.delete(&tickets.table, &id).unwrap(),
                        model.remove(&id).is_some()
                    ),
                    _ => assert_eq!(
                        txn.put(&tickets.table, &id, &ticket).unwrap(),
                        model.insert(id, ticket).is_some()
                    ),
                }
                // In the middle of a transaction, which the first of them began without.
                if step == 0 && round % 3 == 0 {
                    let (text, test) = clause(rng, if has_all { 0 } else { 3 }, 2);
                    watchers.push((
                        store.watch(&tickets.fields().filter(&text).unwrap()).unwrap().1,
                        text,
                        test,
                    ));
                }
            }
            if round % 10 == 9 {
                txn.abort();
                (model, written) = (before.clone(), BTreeSet::new());
                drop(watchers.swap_remove(rng.usize(..watchers.len())));
            } else {
                txn.commit_with(Durability::Deferred).unwrap();
            }
            for (watch, text, test) in &mut watchers {
                let [was, is] = [&before, &model].map(|all| {
                    BTreeSet::from_iter(all.iter().filter(|(_, t)| test(t)).map(|(id, _)| *id))
                });
                let wanted = [&is - &was, &(&is & &was) & &written, &was - &is].map(Vec::from_iter);
                assert_eq!(
                    next(watch),
                    Some(wanted).filter(|lists| lists.iter().any(|list| !list.is_empty())),
                    "round {round}: {text}"
                );
            }
        }
    }
}

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

fn unread_events_merge_and_a_waiting_reader_is_woken<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open();
    app.put(&store, [(1, item("red")), (2, item("red"))]).unwrap();
    let (view, mut watch) = store.watch(&app.by_colour.is("red")).unwrap();
    assert_eq!(
        (view.len(&app.items).unwrap(), watch.recv_timeout(Duration::from_millis(5)).unwrap()),
        (2, None)
    );
    drop(view);
    for round in 0..1025 {
        let colour = ["blue", "red"][round % 2];
        app.put(&store, [(1, item(colour)), (2, item("red")), (3, item("red")), (4, item(colour))])
            .unwrap();
    }
    assert_eq!((next(&mut watch), next(&mut watch)), (Some([vec![3], vec![2], vec![1]]), None));

    let wakes = Arc::new(Wakes::default());
    let waker = Waker::from(Arc::clone(&wakes));
    let mut event = Box::pin(watch.recv_async());
    assert!(event.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    for (colour, woken) in [("blue", 0), ("red", 1)] {
        app.put(&store, [(9, item(colour))]).unwrap();
        assert_eq!(wakes.0.load(SeqCst), woken);
    }
    assert!(
        matches!(event.as_mut().poll(&mut Context::from_waker(&waker)), Poll::Ready(Ok(event)) if event.entered == [9])
    );
    drop(event);
    let waiting = std::thread::spawn(move || watch.recv().unwrap().left);
    app.put(&store, [(9, item("blue"))]).unwrap();
    assert_eq!(waiting.join().unwrap(), [9]);
}

fn a_repair_an_unreadable_record_and_a_failed_commit_are_seen<B: Backend>() {
    let (_dir, app) = fresh::<Faulty<B>>();
    let store = app.open();
    app.put(&store, (1..4).map(|id| (id, item("red")))).unwrap();
    let mut watch = store.watch(&(app.by_colour.is("red") & !app.items.with_ids([3]))).unwrap().1;
    let mut red = Vec::new();
    Postcard.encode(&item("red"), &mut red).unwrap();
    app.bypass(&app.handle, &1_u64.to_be_bytes(), None);
    app.bypass(&app.handle, &5_u64.to_be_bytes(), Some(&red));
    store.repair().unwrap();
    assert_eq!((next(&mut watch), next(&mut watch)), (Some([vec![5], vec![], vec![1]]), None));

    red.clear();
    Postcard.encode(&Item { size: 2, ..item("red") }, &mut red).unwrap();
    app.bypass(&app.handle, &5_u64.to_be_bytes(), Some(&red));
    store.repair().unwrap();
    assert_eq!((next(&mut watch), next(&mut watch)), (Some([vec![], vec![5], vec![]]), None));

    app.spoil(2);
    app.put(&store, [(2, item("blue"))]).unwrap();
    assert_eq!(next(&mut watch), Some([vec![], vec![], vec![2]]));

    for takes_effect in [false, true] {
        app.db.on_next_commit(move |commit| {
            takes_effect.then(commit);
            Err("the disk is on fire".into())
        });
        app.put(&store, [(6, item("red"))]).unwrap_err();
        assert_eq!(next(&mut watch), takes_effect.then(|| [vec![6], vec![], vec![]]));
    }
}

fn ids_are_watched_in_tables_with_different_kinds_of_id<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let names: Table<B::Host, String, u8> =
        Table::new("names", app.db.handle("names"), Verbatim, BigEndian);
    let store = app.builder().index(&names.index("age", |age| *age)).open().unwrap();
    let mut of_item = store.watch(&app.items.with_ids([5])).unwrap().1;
    let mut of_name = store.watch(&names.with_ids(["x".to_owned()])).unwrap().1;
    let mut txn = app.stage(&store, [(5, Some(item("red")))]).unwrap();
    txn.put(&names, &"x".to_owned(), &1).unwrap();
    txn.commit().unwrap();
    assert_eq!(next(&mut of_item), Some([vec![5], vec![], vec![]]));
    assert_eq!(of_name.try_recv().unwrap().unwrap().entered, ["x"]);
}

fn a_watcher_is_told_why_no_more_will_come<B: Backend>() {
    let (dir, app) = fresh::<B>();
    let store = app.open();
    let watch = |filter| store.watch(&filter).unwrap().1;
    let (mut tagged, mut all) = (watch(app.by_tag.all()), watch(app.items.all()));
    store.drop_index("tag").unwrap();
    assert_fails(tagged.try_recv(), ErrorKind::InvalidInput, &["\"tag\" is not declared"]);
    store
        .add_index(&app.by_tag, |_| ())
        .and_then(|()| app.put(&store, [(1, item("red"))]))
        .unwrap();
    assert_eq!(next(&mut all), Some([vec![1], vec![], vec![]]));

    app.put(
        &Store::builder(app.db.host(), dir.path().join("other")).open().unwrap(),
        [(2, item("red"))],
    )
    .unwrap();
    store.flush().unwrap();
    assert_fails(all.try_recv(), ErrorKind::Poisoned, &["watch it anew"]);

    let mut last = watch(app.items.all());
    app.put(&store, [(3, item("red"))]).and_then(|()| store.close()).unwrap();
    assert_eq!(last.recv().unwrap().entered, [3]);
    assert_fails(last.recv(), ErrorKind::InvalidInput, &["closed"]);
}

fn deleting_in_batches_spares_a_record_that_no_longer_matches<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let (store, red) = (app.open(), app.by_colour.is("red"));
    app.put(&store, (0..10_000).map(|id| (id, item(if id % 10 == 0 { "blue" } else { "red" }))))
        .unwrap();
    app.spoil(1);
    let mut txn = store.begin().unwrap();
    txn.put(&app.items, &9999, &item("green")).unwrap();
    let mut watch = store.watch(&red).unwrap().1;
    std::thread::scope(|scope| {
        // Whether it takes its view before this commit or after, it deletes after.
        let deleter = scope.spawn(|| store.delete_in_batches(&red).unwrap());
        std::thread::sleep(Duration::from_millis(50));
        txn.commit().unwrap();
        assert_eq!(deleter.join().unwrap(), 8999);
    });
    assert_eq!(
        (app.agreed(&store).len(), std::iter::from_fn(|| next(&mut watch)).count()),
        (1001, 4)
    );
}
