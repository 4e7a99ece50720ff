//! The indexes of a table share a roster, and are none the less each an index of its own.

use std::fs;
use std::sync::Arc;

use fusion_index::host::{RebuildReason, Store};
use fusion_index::{
    ErrorKind, FusionIndex, IndexReader, Options, Result, SecondaryIndex, Snapshot,
};

use crate::app::{self, assert_fails, copy_dir, reasons};
use crate::backends::Backend;
use crate::posts::{Posts, fresh, id, post};
use crate::simulation::file_system::{FAULTS, Op, SimulatedFs, Verdict};

on_each_store!(
    a_folder_that_is_copied_away_gives_the_real_ids,
    a_lost_folder_rebuilds_only_its_own_index,
    a_damaged_roster_gives_errors_and_then_rebuilds_the_table,
    indexes_come_and_go_under_writes_and_share_the_roster,
    a_table_that_turns_over_takes_no_more_room_and_its_old_sets_stay_right,
    integer_ids_get_numbers_once_they_lie_far_apart,
    a_follower_stays_right_while_the_writer_numbers_ids_in_another_order,
    a_power_cut_anywhere_in_a_renumbering_costs_no_rebuild,
    a_failed_call_anywhere_in_a_renumbering_loses_nothing,
);

fn small() -> Options {
    Options::default().buffer_entries(200).background_merges(false)
}

fn filled<B: Backend>(count: u32) -> (tempfile::TempDir, Posts<B>) {
    let (dir, posts) = fresh::<B>();
    let store = posts.open(Options::default());
    posts.write(&store, 0..count, Some(0)).and_then(|()| store.close()).unwrap();
    (dir, posts)
}

fn roster_bytes<B: Backend>(posts: &Posts<B>, store: &Store<B::Host>) -> u64 {
    store.read().unwrap().index(&posts.by_tag).unwrap().stats().roster_bytes()
}

fn a_folder_that_is_copied_away_gives_the_real_ids<B: Backend>() {
    let (dir, posts) = filled::<B>(1000);
    let copy = dir.path().join("copy");
    copy_dir(&posts.index_dir.join("score"), &copy);
    let mut wanted = Vec::from_iter((0..1000).map(|number| (post(number, 0).1, id(number))));
    wanted.sort();
    let entries = |index: &Snapshot<i32, String>| {
        Vec::from_iter(
            index.range(..).unwrap().map(Result::unwrap).map(|entry| (entry.key, entry.id)),
        )
    };
    for folder in [&posts.index_dir.join("score"), &copy] {
        assert_eq!(entries(&Snapshot::open(folder, Options::default()).unwrap()), wanted);
    }

    // To be written on its own, it goes back to holding ids.
    let index = FusionIndex::<i32, String>::open(&copy, Options::default()).unwrap();
    index.insert(-1, "new".to_owned(), ()).unwrap();
    wanted.insert(0, (-1, "new".to_owned()));
    assert_eq!((entries(&index.snapshot()), index.stats().roster_bytes()), (wanted, 0));
}

fn a_lost_folder_rebuilds_only_its_own_index<B: Backend>() {
    let (_dir, posts) = filled::<B>(1000);
    for (round, name) in ["author", "score", "tag"].into_iter().enumerate() {
        match round {
            0 => fs::remove_dir_all(posts.index_dir.join(name)).unwrap(),
            _ => fs::remove_file(&posts.roster_files(name)[0]).unwrap(),
        }
        let store = posts.open(small());
        assert_eq!(Vec::from_iter(store.rebuilds().iter().map(|rebuild| rebuild.index())), [name]);
        assert_eq!(posts.agreed(&store.read().unwrap()).unwrap(), 1000);
    }
}

fn a_damaged_roster_gives_errors_and_then_rebuilds_the_table<B: Backend>() {
    let (_dir, posts) = filled::<B>(3000);
    let damage = || {
        let path = &posts.roster_files("score")[0];
        let mut bytes = fs::read(path).unwrap();
        bytes[10_000] ^= 1;
        fs::write(path, bytes).unwrap();
    };
    let is_whole = |store: &Store<B::Host>| {
        assert_eq!(posts.agreed(&store.read().unwrap()).unwrap(), 3000);
        assert_eq!(reasons(store), [RebuildReason::Damaged; 3]);
        store.flush().unwrap();
    };
    for gives_up in [false, true] {
        damage();
        let store = posts.open(small());
        assert_fails(posts.agreed(&store.read().unwrap()), ErrorKind::Damaged, &[".fids"]);
        if gives_up {
            drop(store);
            is_whole(&posts.open(small()));
        } else {
            is_whole(&store);
        }
    }
    damage();
    is_whole(&posts.builder().verify(true).open().unwrap());

    // No query has met it, but the build of one index would.
    damage();
    fs::remove_file(app::segment(&posts.index_dir.join("tag"))).unwrap();
    is_whole(&posts.open(small()));
}

fn indexes_come_and_go_under_writes_and_share_the_roster<B: Backend>() {
    let (_dir, posts) = fresh::<B>();
    let store = posts.bare().index(&posts.by_author).options(small()).open().unwrap();
    posts.write(&store, 0..500, Some(0)).unwrap();
    let beside_a_build = |numbers: std::ops::Range<u32>| {
        std::thread::scope(|scope| {
            scope.spawn(|| posts.write(&store, numbers, Some(1)).unwrap()).join().unwrap()
        })
    };
    store.add_index(&posts.by_score, |_| beside_a_build(400..700)).unwrap();
    store.drop_index("author").unwrap();
    store.add_index(&posts.by_tag, |_| beside_a_build(600..900)).unwrap();
    store.add_index(&posts.by_author, |_| ()).unwrap();
    assert_eq!(posts.agreed(&store.read().unwrap()).unwrap(), 900);
    store.close().unwrap();

    let contents = |name| {
        std::collections::BTreeSet::from_iter(
            posts.roster_files(name).iter().map(|path| fs::read(path).unwrap()),
        )
    };
    assert!(contents("author") == contents("score") && contents("score") == contents("tag"));
    let store = posts.open(small());
    assert_eq!((reasons(&store), posts.agreed(&store.read().unwrap()).unwrap()), (vec![], 900));
}

fn a_table_that_turns_over_takes_no_more_room_and_its_old_sets_stay_right<B: Backend>() {
    let (_dir, posts) = filled::<B>(2000);
    let store = posts.open(small());
    let (fresh, old) = (roster_bytes(&posts, &store), store.read().unwrap());
    let first_authors = old.index(&posts.by_author).unwrap().with_key(&0).unwrap().select();
    for start in (0..10_000).step_by(100) {
        posts.write(&store, start + 2000..start + 2100, Some(0)).unwrap();
        posts.write(&store, (start..start + 100).filter(|&number| number != 7), None).unwrap();
        assert!(roster_bytes(&posts, &store) < fresh * 3 / 2, "after {start}");
    }
    let view = store.read().unwrap();
    assert_eq!((reasons(&store), posts.agreed(&view).unwrap()), (vec![], 2001));
    assert_eq!(posts.agreed(&old).unwrap(), 2000);
    let still_there = first_authors & view.index(&posts.by_score).unwrap().select();
    assert_eq!(still_there.ids().unwrap().collect::<Result<Vec<_>>>().unwrap(), [id(7)]);
}

fn integer_ids_get_numbers_once_they_lie_far_apart<B: Backend>() {
    let (_dir, app) = app::fresh::<B>();
    let store = app.open_small(200);
    let is_numbered =
        || store.read().unwrap().index(&app.by_colour).unwrap().stats().roster_bytes() > 0;
    for (step, expected) in [(1, false), (1 << 40, true)] {
        app.put(&store, (0..500).map(|n| (n * step, app::item("red"))))
            .and_then(|()| store.flush())
            .unwrap();
        assert_eq!(is_numbered(), expected);
    }
    app.work(&store, 1..20);
    let items = app.agreed(&store);
    drop(store);
    let store = app.open_small(200);
    assert_eq!((reasons(&store), app.agreed(&store)), (vec![], items));
}

fn a_follower_stays_right_while_the_writer_numbers_ids_in_another_order<B: Backend>() {
    for keep_log in [false, true] {
        let (_dir, posts) = fresh::<B>();
        let store = posts.builder().options(small()).keep_log(keep_log).open().unwrap();
        let (follower, mut random) =
            (posts.builder().open_read_only().unwrap(), fastrand::Rng::with_seed(1));
        for round in 0..80 {
            // This takes numbers that the follower never hears of.
            let mut dropped = store.begin().unwrap();
            dropped.put(&posts.table, &id(1 << 20 | round), &post(round, 0)).unwrap();
            assert!(dropped.index(&posts.by_score).unwrap().len() > 0);
            dropped.abort();
            let numbers =
                Vec::from_iter((0..random.u32(..80)).map(|_| 10 * round + random.u32(..200)));
            posts.write(&store, numbers, Some(round)).unwrap();
            posts.write(&store, (0..10 * round).rev().take(20), None).unwrap();
            assert_eq!(
                posts.agreed(&follower.read().unwrap()).unwrap(),
                posts.agreed(&store.read().unwrap()).unwrap()
            );
        }
        store.flush().unwrap();
        let buffered =
            follower.read().unwrap().index(&posts.by_score).unwrap().stats().buffered_entries();
        assert_eq!(buffered, 0, "keep_log: {keep_log}");
    }
}

/// A store whose next flush writes a file of the roster, and then renumbers. Its log is kept, since the
/// records are not on the simulated disk and so never go back.
fn before_a_renumbering<B: Backend>(posts: &Posts<B>, fs: &SimulatedFs) -> Store<B::Host> {
    let store = on_simulated_disk(posts, fs, 1000);
    posts.write(&store, 0..1100, Some(0)).and_then(|()| store.flush()).unwrap();
    posts.write(&store, 1100..1150, Some(0)).unwrap();
    posts.write(&store, 0..400, None).unwrap();
    store
}

fn on_simulated_disk<B: Backend>(
    posts: &Posts<B>,
    fs: &SimulatedFs,
    buffer: usize,
) -> Store<B::Host> {
    let builder = Store::builder(posts.db.host(), "/index")
        .keep_log(true)
        .options(fs.options().buffer_entries(buffer));
    builder.index(&posts.by_author).index(&posts.by_score).index(&posts.by_tag).open().unwrap()
}

fn a_power_cut_anywhere_in_a_renumbering_costs_no_rebuild<B: Backend>() {
    for has_links in [true, false] {
        let ((_dir, posts), fs, rng) =
            (fresh::<B>(), SimulatedFs::default(), &mut fastrand::Rng::with_seed(1));
        fs.set_hook(
            move |call| {
                if call.op == Op::Link && !has_links { FAULTS[0] } else { Verdict::Proceed }
            },
        );
        let store = before_a_renumbering(&posts, &fs);
        let before = roster_bytes(&posts, &store);
        fs.take_images();
        store.flush().unwrap();
        assert!(roster_bytes(&posts, &store) < before);
        drop(store);
        for image in fs.take_images() {
            let fs = SimulatedFs::on(image.after_power_cut(rng.u64(..), rng));
            let store = on_simulated_disk(&posts, &fs, 1000);
            assert_eq!(
                (reasons(&store), posts.agreed(&store.read().unwrap()).unwrap()),
                (vec![], 750)
            );
        }
    }
}

fn a_failed_call_anywhere_in_a_renumbering_loses_nothing<B: Backend>() {
    let ((_dir, posts), fs) = (fresh::<B>(), SimulatedFs::default());
    drop(before_a_renumbering(&posts, &fs));
    for delay in (0..).step_by(3) {
        let (fs, has_failed) = (SimulatedFs::on(fs.disk()), Arc::new(std::sync::OnceLock::new()));
        let store = on_simulated_disk(&posts, &fs, 1000);
        let (failing, note) = (fs.calls() + delay, Arc::clone(&has_failed));
        fs.set_hook(move |call| {
            if call.number == failing {
                *note.get_or_init(|| FAULTS[delay / 3 % 3])
            } else {
                Verdict::Proceed
            }
        });
        if store.flush().is_err() {
            store.flush().unwrap();
        }
        fs.set_hook(|_| Verdict::Proceed);
        assert_eq!(
            (reasons(&store), posts.agreed(&store.read().unwrap()).unwrap()),
            (vec![], 750),
            "call {delay}"
        );
        if has_failed.get().is_none() {
            return assert!(delay > 100, "only {delay} calls were made");
        }
    }
}
