//! What reading records costs in requests and bytes, and reading while SlateDB replaces its tables.

use std::time::Duration;

use fusion_index::host::{ReadView, Selection};
use fusion_index::{IndexReader, Order};
use fusion_index_slatedb::SlateDb;
use futures::executor::block_on;

use crate::app::{Item, item};
use crate::link::Link;
use crate::world::*;

/// Of 2 kB, so that few share a block. Their serials run the other way from their ids.
fn large_item(id: u64) -> Item {
    Item {
        serial: Some(10_000 - id),
        tags: vec!["x".repeat(2000)],
        ..item(["red", "blue", "grey"][id as usize % 3])
    }
}

fn with_large_items() -> World {
    let world = World::new();
    let (writer, _) = world.writer("w");
    APP.put(writer.store(), (0..1200).map(|id| (id, large_item(id)))).unwrap();
    block_on(writer.close()).unwrap();
    world
}

type Page = fn(&ReadView<SlateDb>) -> fusion_index::Result<Vec<Item>>;

fn page<T>(
    found: impl Iterator<Item = fusion_index::Result<(T, Item)>>,
) -> fusion_index::Result<Vec<Item>> {
    found.take(20).map(|found| Ok(found?.1)).collect()
}

#[test]
fn a_page_of_records_is_fetched_at_once() {
    let world = with_large_items();
    let red = |from: usize| Vec::from_iter((0..1200).step_by(3).skip(from).take(20));
    let last_red = Vec::from_iter((0..1200).step_by(3).rev().take(20).map(|id: u32| u64::from(id)));
    fn reds(view: &ReadView<SlateDb>) -> fusion_index::Result<Selection<'_, SlateDb, u64, Item>> {
        view.select(&APP.by_colour.is("red"))
    }
    let pages: [(Page, Vec<u64>); 8] = [
        (|v| page(v.find(&APP.by_colour, "red")?), red(0)),
        (|v| page(v.find(&APP.by_colour, "red")?.skip(100)), red(100)),
        (|v| page(v.records(&APP.by_serial, ..)?.rev()), (0..20).collect()),
        (|v| page(reds(v)?.records()?.skip(50)), red(50)),
        (|v| page(v.fetch(&APP.items, reds(v)?.ordered_by(&APP.by_serial)?.rev())), red(0)),
        (
            |v| {
                page(
                    v.fetch(&APP.items, reds(v)?.in_order(&APP.by_serial, Order::Ascending, None)?),
                )
            },
            last_red,
        ),
        (
            |v| v.get_many(&APP.items, (0..60).step_by(3)).map(|got| Ok(got?.1.unwrap())).collect(),
            red(0),
        ),
        (
            |v| {
                let entries = v.index(&APP.by_colour)?.with_key("red")?.range(..)?.take(20);
                page(v.fetch_entries(&APP.by_colour, entries.flatten())?.into_iter().map(Ok))
            },
            red(0),
        ),
    ];
    for (number, (read, ids)) in pages.into_iter().enumerate() {
        let (replica, link) = world.replica("r");
        link.take_round_trips();
        link.take_record();
        assert!(read(&replica.read()).unwrap() == Vec::from_iter(ids.into_iter().map(large_item)));
        let (trips, requests) = (link.take_round_trips(), link.take_record().len());
        // Up to 33 records are fetched, and SlateDB reads one or two blocks for each.
        assert!(trips <= 4 && (20..=66).contains(&requests), "page {number}: {trips}, {requests}");
    }

    // What asks for one record or none pays for no more.
    let (replica, link) = world.replica("r");
    let view = replica.read();
    link.take_record();
    let hits = view.select(&APP.by_colour.is("red")).unwrap();
    assert_eq!(hits.ordered_by(&APP.by_serial).unwrap().count(), 400);
    assert_eq!(link.take_record().len(), 0);
    assert_eq!(view.find_one(&APP.by_colour, "blue").unwrap().unwrap().0, 1);
    assert!(link.take_record().len() <= 3);
}

#[test]
fn looking_ahead_changes_no_answer_from_either_end() {
    let world = World::new();
    let (writer, _) = world.writer("w");
    APP.put(writer.store(), (0..100).map(|id| (id, item("red")))).unwrap();
    let view = writer.store().read().unwrap();
    let hits = view.select(&APP.by_colour.all()).unwrap();
    for seed in 0..30 {
        let (mut random, mut model) = (fastrand::Rng::with_seed(seed), 0..100u64);
        let (mut records, mut entries) =
            (hits.records().unwrap(), hits.ordered_by(&APP.by_colour).unwrap());
        while !model.is_empty() {
            let skipped = [0, 0, 0, 1, 7, 40][random.usize(..6)];
            let (expected, record, entry) = match random.bool() {
                true => (model.nth(skipped), records.nth(skipped), entries.nth(skipped)),
                false => {
                    (model.nth_back(skipped), records.nth_back(skipped), entries.nth_back(skipped))
                }
            };
            let found = [record.map(|r| r.unwrap().0), entry.map(|e| e.unwrap().id)];
            assert_eq!(found, [expected; 2], "seed {seed}");
        }
        assert!(records.next().is_none() && entries.next_back().is_none());
    }
}

#[test]
fn deleting_by_a_filter_fetches_the_old_records_a_page_at_a_time() {
    let world = with_large_items();
    let (writer, link) = world.writer("next");
    let mut txn = writer.store().begin().unwrap();
    link.take_round_trips();
    assert_eq!(txn.delete_where(&APP.by_colour.is("red")).unwrap(), 400);
    let trips = link.take_round_trips();
    assert!(trips < 100, "{trips}");
}

fn bytes_read(link: &Link, read: impl FnOnce()) -> u64 {
    link.take_record();
    read();
    link.take_record().iter().map(|request| request.bytes).sum()
}

#[test]
fn a_range_reads_about_what_it_returns() {
    let world = World::new();
    let (writer, _) = world.writer("w");
    put_blobs(&writer, 0..40_000, 100).and_then(|()| block_on(writer.close())).unwrap();
    let (replica, link) = world.replica("r");
    let view = replica.read();
    let ids = || view.range(&BLOBS, ..).unwrap().map(|row| row.unwrap().0);

    let first = bytes_read(&link, || assert!(ids().take(20).eq(0..20)));
    let last = bytes_read(&link, || assert!(ids().rev().take(20).eq((39_980..40_000).rev())));
    assert!(first.max(last) < 200 << 10, "{first} and {last} bytes");
    let scanned = bytes_read(&link, || view.scan(&BLOBS, |_, _| Ok(())).unwrap());
    link.take_round_trips();
    let forwards = bytes_read(&link, || assert!(ids().eq(0..40_000)));
    let backwards = bytes_read(&link, || assert!(ids().rev().eq((0..40_000).rev())));
    assert!(forwards.max(backwards) < scanned * 5 / 4, "{forwards} and {backwards} for {scanned}");
    assert!(link.take_round_trips() < 40);
}

#[test]
fn a_scan_goes_on_after_its_tables_have_been_compacted_and_deleted() {
    let (world, mut settings) = (World::fleeting(), hurried_settings());
    settings.garbage_collector_options =
        Some(collecting(Duration::from_secs(1), Duration::from_secs(2)));
    let open = || world.try_writer(&world.link(), |c| c.settings(settings.clone())).unwrap();
    let writer = open();
    // Several times what a scan reads ahead, and enough rows for one report of progress early on.
    put_blobs(&writer, 0..20_000, 1)
        .and_then(|()| put_blobs(&writer, 20_000..20_100, 50_000))
        .unwrap();
    // The writer that has made a table has it in its cache, and would not miss it in the bucket.
    block_on(writer.close()).unwrap();
    let writer = open();
    let (tables, view) = (world.objects_in("db/compacted"), writer.store().read().unwrap());
    let mut range = view.range(&BLOBS, ..).unwrap().rev().map(|row| row.unwrap().0);
    assert_eq!(range.next(), Some(20_099));

    let (by_length, mut next) = (BLOBS.index("length", |blob| blob.len() as u64), 30_000);
    let replace_tables = |_: &fusion_index::host::Progress<'_>| {
        until(|| {
            world.objects_in("db/compacted").is_disjoint(&tables) || {
                // Tables of a like size, which the compactor merges.
                put_blobs(&writer, [next], 2_000_000)
                    .and_then(|()| block_on(writer.publish()))
                    .unwrap();
                next += 1;
                std::thread::sleep(Duration::from_secs(1));
                false
            }
        });
    };
    writer.store().add_index(&by_length, replace_tables).unwrap();
    let index = writer.store().read().unwrap().index(&by_length).unwrap();
    let counts = [1, 50_000, 2_000_000].map(|length| index.count(length..=length).unwrap());
    assert_eq!(counts, [20_000, 100, next - 30_000]);
    assert!(range.eq((0..20_099).rev()));
}
