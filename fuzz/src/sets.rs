//! Sets of segments against the model, and stored masks that the input alters.

use fastrand::Rng;
use fusion_index::{IndexReader, SecondaryIndex, Segment, SegmentSet, Value};

use crate::support::compare::{Draw, Testable, all, compare};
use crate::support::draw;
use crate::support::model::{Model, ModelSnapshot};
use crate::support::sets::{SetTrial, build};
use crate::{is_large, pieces, rng_for};

/// The first byte picks the types or a mask. Each piece after it is a step, or an edit to that mask.
pub fn segment_sets(input: &[u8]) {
    let Some((kind, rest)) = input.split_first() else { return };
    let (rng, size) = (&mut rng_for(input), if is_large(input) { 9000 } else { 300 });
    match kind % 8 {
        0..3 => steps(draw::words, size, rest, rng),
        3 => steps(draw::few_keys, size, rest, rng),
        4 => steps(draw::strings, size, rest, rng),
        5 => steps(draw::long_ids, size, rest, rng),
        _ => forged_mask(size, rest, rng),
    }
}

fn steps<K: Testable, P: Testable, V: Testable + Value>(
    draw: Draw<K, P, V>,
    size: usize,
    input: &[u8],
    rng: &mut Rng,
) {
    let mut trial = SetTrial::new(draw, size, rng);
    trial.step(0, rng);
    pieces(input, 10).into_iter().for_each(|[kind]| trial.step(kind, rng));
}

/// With its checksum repaired, a mask may be accepted. Nothing may then panic, and if `verify` passes
/// too, all answers must agree.
fn forged_mask(size: usize, input: &[u8], rng: &mut Rng) {
    let model = Model::default();
    model.bulk_load((0..size).map(|_| draw::words(rng))).unwrap();
    let segment = Segment::<u64, u32, i64>::from_bytes(build(&model.snapshot().0)).unwrap();
    let share = rng.u8(..);
    let mut mask = segment.retain(|_| rng.u8(..) > share).unwrap().mask().unwrap();
    mask.truncate(mask.len() - 4);
    for [low, high, byte] in pieces(input, 4) {
        let at = usize::from(u16::from_le_bytes([low, high])) % mask.len();
        mask[at] ^= byte;
    }
    mask.extend(crc32fast::hash(&mask).to_le_bytes());
    let Ok(forged) = segment.with_mask(&mask) else { return };

    let mut set = SegmentSet::new();
    let (key, end) = (draw::word(rng), draw::word(rng));
    let changed = set.add([(0, forged.clone())]).and_then(|()| set.remove_range(key..end));
    let snapshot = set.snapshot().unwrap();
    let answers = (snapshot.sum(..), snapshot.smallest(key.., 5), snapshot.max_value(..end));
    if forged.verify().is_ok() {
        assert!(changed.is_ok() && answers.0.is_ok() && answers.1.is_ok() && answers.2.is_ok());
        let mut live = all(forged.range(..).unwrap()).unwrap();
        live.retain(|entry| !(key..end).contains(&entry.key));
        compare(&snapshot, &ModelSnapshot(live.into()), draw::words, rng).unwrap();
    }
}
