//! What only a host does: sharing syncs, storing a frozen buffer, and converting beside a writer.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use shuttle::thread;

use super::primitives::switch;
use super::race::explore;
use crate::Error;
use crate::host::step::syncs::Syncs;
use crate::index::{Changes, Engine, Mergers};
use crate::key::{Part, Schema};
use crate::roster::Roster;
use crate::simulation::DIR;
use crate::simulation::file_system::{SimulatedFs, Verdict};
use crate::storage::{Directory, HostMark, IdForm};

#[test]
fn a_commit_returns_only_after_a_sync_that_began_after_it() {
    explore(|| {
        let (syncs, [made, durable, rounds, running]) =
            (Syncs::default(), [0; 4].map(AtomicU64::new));
        let sync = || {
            assert_eq!(running.fetch_add(1, SeqCst), 0, "two syncs at once");
            let covered = made.load(SeqCst);
            switch();
            running.fetch_sub(1, SeqCst);
            if rounds.fetch_add(1, SeqCst) == 1 {
                return Err(Error::other("the second sync fails"));
            }
            durable.fetch_max(covered, SeqCst);
            Ok(())
        };
        let commit = || {
            let own = made.fetch_add(1, SeqCst) + 1;
            let outcome = syncs.wait(&syncs.ticket(false), |_| switch(), sync);
            assert!(if outcome.is_ok() {
                durable.load(SeqCst) >= own
            } else {
                rounds.load(SeqCst) > 1
            });
        };
        thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(|| [commit(), commit()]))));
    });
}

fn open(fs: &SimulatedFs) -> Arc<Engine> {
    let (options, schema) =
        (fs.options().background_merges(true).merge_ratio(64), Schema::of::<u64, u64, ()>());
    let (directory, contents) =
        Directory::open(options.folder(Path::new(DIR)).unwrap(), &schema, false).unwrap();
    Arc::new(Engine::hosted(directory, contents, &schema, &options, Mergers::new(1)))
}

fn mark(position: u64) -> HostMark {
    HostMark { store: 1, position, token: 1, definition: 1, name: Some(1) }
}

/// Each key is also its id.
fn write(engine: &Engine, model: &mut BTreeSet<u64>, inserts: Range<u64>, removals: Range<u64>) {
    let mut changes = Changes::default();
    for (key, value) in inserts.map(|key| (key, Some(0))).chain(removals.map(|key| (key, None))) {
        changes.push(Part::word(key), Part::word(key), value);
        let _ = if value.is_some() { model.insert(key) } else { model.remove(&key) };
    }
    engine.apply(changes).unwrap();
    assert_eq!(keys(engine), *model);
}

fn keys(engine: &Engine) -> BTreeSet<u64> {
    let (view, mut keys) = (engine.view(), BTreeSet::new());
    let visited = view.for_each(view.version().shape, |entry, _| {
        assert!(keys.insert(entry.key.word) && entry.id.word == entry.key.word);
        Ok(())
    });
    visited.map(|()| keys).unwrap()
}

#[test]
fn a_checkpoint_and_a_renumbering_store_the_frozen_entries_and_lose_no_later_write() {
    explore(|| {
        let (fs, model) = (SimulatedFs::default(), &mut BTreeSet::new());
        let engine = open(&fs);
        fs.set_hook(|_| {
            switch();
            Verdict::Proceed
        });
        // Two segments, which the merge thread is at by now.
        for (position, inserts) in [(1, 0..8), (2, 8..12)] {
            write(&engine, model, inserts, 0..0);
            engine.flush(Some(mark(position))).unwrap();
        }
        write(&engine, model, 12..16, 2..3);
        let (frozen, stored) = (engine.freeze(mark(3)).unwrap().unwrap(), model.clone());
        thread::scope(|scope| {
            scope.spawn(|| {
                frozen.store().unwrap();
                engine.convert(IdForm::Numbered(Arc::new(Roster::new(false)))).unwrap();
            });
            for (inserts, removals) in [(2..4, 12..14), (13..18, 8..12), (9..10, 14..17)] {
                write(&engine, model, inserts, removals);
            }
        });
        assert_eq!(keys(&engine), *model);
        drop(engine);
        let engine = open(&fs);
        assert_eq!((keys(&engine), engine.mark()), (stored, Some(mark(3))));
    });
}
