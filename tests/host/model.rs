//! Random calls of every kind against a map of the records.

use std::ops::Bound;

use fastrand::Rng;
use fusion_index::host::{Durability, Transaction};
use fusion_index::{ErrorKind, IndexReader, Result};

use crate::app::*;
use crate::backends::Backend;

on_each_store!(random_calls_agree_with_a_model);

const IDS: u64 = 400;

fn random_calls_agree_with_a_model<B: Backend>() {
    for seed in 0..2 {
        let (_dir, app) = fresh::<B>();
        assert_eq!(run(&app, seed, 1), 0);
    }
}

#[cfg(feature = "heed")]
#[test]
fn random_calls_agree_with_a_model_on_a_map_that_keeps_filling() {
    for seed in 0..3 {
        let dir = tempfile::tempdir().unwrap();
        let db = crate::backends::OnLmdb::with_map(&dir.path().join("db"), 512 << 10);
        let refused = run(&App::on(db, dir.path()), seed, 1500);
        assert!(refused > 0, "the map never filled");
    }
}

/// Returns how many transactions the store refused for want of room.
fn run<B: Backend>(app: &App<B>, seed: u64, colour_length: usize) -> usize {
    let (mut random, mut model, mut refused) = (Rng::with_seed(seed), Items::new(), 0);
    let mut store = app.open_small(500);
    let follower = app.builder().open_read_only().unwrap();
    for round in 0..250 {
        let (mut txn, mut draft) = (store.begin().unwrap(), model.clone());
        let calls = if round % 25 == 0 { 300 } else { random.usize(..20) };
        let done = (0..calls)
            .try_for_each(|_| call(app, &mut txn, &mut draft, &mut random, colour_length));
        let aborts = random.u8(..10) == 0;
        let outcome = match done {
            Ok(()) if !aborts => txn.commit_with(Durability::Deferred).map(|()| true),
            _ => {
                txn.abort();
                done.map(|()| false)
            }
        };
        match outcome {
            Ok(true) => {
                assert!(!has_duplicates(&draft));
                model = draft;
            }
            Ok(false) => {}
            Err(error) if error.kind() == ErrorKind::UniqueViolation => {
                assert!(has_duplicates(&draft))
            }
            Err(error) => {
                assert!(error.to_string().contains("MDB_MAP_FULL"), "{error}");
                refused += 1;
                // However full the store is, it takes a delete.
                let (id, _) = model.pop_first().unwrap_or_default();
                app.stage(&store, [(id, None)]).unwrap().commit().unwrap();
            }
        }
        match random.u8(..30) {
            0 => store.compact().unwrap(),
            1 => {
                drop(store);
                store = app.open_small(500);
                assert_eq!(reasons(&store), []);
            }
            _ => {}
        }
        let view = if random.bool() { store.read() } else { follower.read() }.unwrap();
        assert_eq!(app.agreed_in(&view), model, "seed {seed}, round {round}");
        assert_eq!(view.len(&app.items).unwrap(), model.len() as u64);
        let ids = bounds(&mut random);
        assert_range(view.range(&app.items, ids).unwrap(), &model, ids, &mut random).unwrap();
    }
    refused
}

fn call<B: Backend>(
    app: &App<B>,
    txn: &mut Transaction<'_, B::Host>,
    model: &mut Items,
    random: &mut Rng,
    colour_length: usize,
) -> Result<()> {
    let (id, items) = (random.u64(..IDS), &app.items);
    let mut new = random_item(id, random);
    new.colour = new.colour.repeat(random.usize(1..=colour_length));
    // Now and then a serial that another record may have.
    let serial = random.u64(..IDS * 10);
    let holders = model.iter().filter(|(_, item)| item.serial == Some(serial));
    let holders: Vec<u64> = holders.map(|(id, _)| *id).collect();
    match random.u32(..1000) {
        0..2 => assert_eq!(txn.clear(items)?, std::mem::take(model).len() as u64),
        2..8 => {
            let (before, filter) =
                (model.len(), app.by_tag.is("tag2") & app.by_serial.within(..serial));
            let meets = |item: &Item| {
                item.tags.contains(&"tag2".to_owned()) && item.serial.is_some_and(|s| s < serial)
            };
            model.retain(|_, item| !meets(item));
            assert_eq!(txn.delete_where(&filter)?, (before - model.len()) as u64);
        }
        8..350 => assert_eq!(txn.put(items, &id, &new)?, model.insert(id, new).is_some()),
        350..450 => {
            assert_eq!(txn.insert(items, &id, &new)?, !model.contains_key(&id));
            model.entry(id).or_insert(new);
        }
        450..550 => {
            let change = |item: &mut Item| item.tags.clone_from(&new.tags);
            assert_eq!(txn.update(items, &id, change)?, model.get_mut(&id).map(change).is_some());
        }
        550..650 => assert_eq!(txn.delete(items, &id)?, model.remove(&id).is_some()),
        650..780 => {
            new.serial = Some(serial);
            let rival =
                txn.would_violate(items, &id, &new)?.map(|found| found.ids::<u64>().unwrap()[0]);
            assert_eq!(rival, holders.into_iter().find(|holder| *holder != id));
            txn.put(items, &id, &new)?;
            model.insert(id, new);
        }
        780..830 => assert_eq!(txn.check_unique().is_err(), has_duplicates(model)),
        830..900 => {
            let first = model.iter().find(|(_, item)| item.tags.contains(&"tag1".to_owned()));
            assert_eq!(
                txn.find_one(&app.by_tag, "tag1")?,
                first.map(|(id, item)| (*id, item.clone()))
            );
        }
        900..960 => {
            let index = txn.index(&app.by_kind)?;
            let cheapest = index.min_value(..)?.map(|entry| entry.value);
            assert_eq!(cheapest, model.values().map(|item| item.price).min());
            assert_eq!(index.len(), model.len() as u64);
        }
        _ => {
            let ids = bounds(random);
            assert_range(txn.range(items, ids)?, model, ids, random)?;
        }
    }
    Ok(())
}

fn has_duplicates(items: &Items) -> bool {
    let mut seen = std::collections::BTreeSet::new();
    items.values().filter_map(|item| item.serial).any(|serial| !seen.insert(serial))
}

fn bounds(random: &mut Rng) -> (Bound<u64>, Bound<u64>) {
    let mut bound = || {
        let id = random.u64(..IDS);
        [Bound::Included(id), Bound::Excluded(id), Bound::Unbounded][random.usize(..3)]
    };
    (bound(), bound())
}

/// Takes from both ends at random.
fn assert_range(
    mut range: impl DoubleEndedIterator<Item = Result<(u64, Item)>>,
    model: &Items,
    ids: impl std::ops::RangeBounds<u64>,
    random: &mut Rng,
) -> Result<()> {
    let mut expected = model.iter().filter(|(id, _)| ids.contains(id));
    loop {
        let (found, expected) = match random.bool() {
            true => (range.next(), expected.next()),
            false => (range.next_back(), expected.next_back()),
        };
        assert_eq!(found.transpose()?, expected.map(|(id, item)| (*id, item.clone())));
        if expected.is_none() {
            assert!(range.next().is_none() && range.next_back().is_none());
            return Ok(());
        }
    }
}
