//! The plug-in on a simulated store and disk, through crashes, failed calls and tampering.
//!
//! | What must hold | Where |
//! |---|---|
//! | In every view, each index has the entries of the records | [`oracle`] |
//! | A commit is whole, and is refused exactly if it breaks a unique index | [`transaction`] |
//! | An error has a cause, the store recovers from it, and a crash alone costs no rebuild | [`world`] |

mod mishap;
mod oracle;
mod steps;
pub(crate) mod store;
mod tampering;
mod transaction;
mod world;

use fastrand::Rng;
use fusion_index::{Options, Result};

use crate::{pieces, rng_for};
use mishap::{Image, Mishap};
use oracle::{ALL, NAMES};
use store::Features;
use world::World;

/// The first three bytes set up the store, its indexes and its ids. Each piece after them is a step,
/// its size and seed, and what befalls it.
pub fn host(input: &[u8]) {
    let Some((&[settings, declared, ids], steps)) = input.split_first_chunk() else { return };
    let features = Features {
        is_ordered: settings & 1 != 0,
        clears_tables: settings & 2 != 0,
        is_bounded: settings & 12 == 12,
    };
    let options =
        Options::default().buffer_entries(4 << (settings >> 4 & 7)).background_merges(false);
    let options = options.merge_ratio(1 + usize::from(settings >> 7) * 3);
    let mut world = World::new(options, features, declared & ALL, 4 << (ids % 6), ids / 6);
    // Tampering excuses errors for good, so only some inputs have any.
    let tampers = declared >> 7 == 1;

    let mut kept = None;
    for [kind, size, event, detail] in pieces(steps, 24) {
        // A step keeps its meaning when the fuzzer changes another.
        let rng = &mut Rng::with_seed(u32::from_le_bytes([kind, size, event, detail]).into());
        match kind % 32 {
            0 => world.host.set_cramped(rng.bool()),
            1 => world.backup = Image::of(&world.fs, &world.host),
            2 => world.write_natively(rng),
            3 => drop(world.recover(rng)),
            4 => {
                let outcome = world.open_or_give_way(rng).and_then(|()| world.filter(rng));
                world.excuse(outcome);
            }
            5 | 6 if tampers => world.damage_log(rng),
            7 if tampers => world.damage_file(rng),
            8 if tampers => world.restore_store(),
            9 if tampers => world.restore_files(),
            kind => attempt(&mut world, Mishap::new(event, detail), rng, |world, rng| {
                step(world, kind, size, rng)
            }),
        }
        // Not after every step, since a view applies the queue of changes and mends damage.
        if let Some(store) = world.store.as_ref().filter(|_| kind >> 7 == 1) {
            let view = store.read().unwrap();
            world.excuse(world.compare(&view, world.declared));
            if kept.is_none() && !world.is_unsteady() {
                kept = Some((view, world.declared & !(1 << oracle::UNIQUE)));
            }
        }
    }

    let rng = &mut rng_for(input);
    if let Some((view, declared)) = kept {
        world.compare(&view, declared).unwrap();
    }
    if rng.bool() {
        world.restart(Image::of(&world.fs, &world.host).after_power_cut(rng));
    }
    world.recover(rng);
}

fn step(world: &mut World, kind: u8, size: u8, rng: &mut Rng) -> Result<()> {
    world.open_or_give_way(rng)?;
    let place = usize::from(size) % NAMES.len();
    match kind {
        10 | 11 => world.flush(rng),
        12 | 13 => world.close(rng),
        14 | 15 if world.declared >> place & 1 == 0 => world.add_index(place, rng),
        14 => world.drop_index(place, rng),
        16 => world.check(rng),
        17 => world.repair(rng),
        18 | 19 => world.follow(rng),
        _ => world.open(rng).and_then(|store| world.transact(&store, size, rng)),
    }
}

/// Takes a step while `mishap` befalls it.
fn attempt(
    world: &mut World,
    mishap: Option<Mishap>,
    rng: &mut Rng,
    step: impl FnOnce(&mut World, &mut Rng) -> Result<()>,
) {
    let built = world.built;
    world.mishap = mishap.inspect(|mishap| mishap.begin(&world.fs, &world.host));
    let outcome = step(world, rng);
    world.excuse(outcome);
    let Some(mishap) = world.mishap.take() else { return };
    world.is_shaken |= mishap.has_failed_a_call();
    if let Some(image) = mishap.end(&world.fs, &world.host, rng) {
        world.built &= built;
        world.restart(image);
    }
}
