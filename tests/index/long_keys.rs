//! The forms that long keys are stored in, and searches that spare some runs.

use fastrand::Rng;
use fusion_index::{Batch, FusionIndex, IndexReader, Kernel, Options, SecondaryIndex};

use crate::support::compare::{Draw, all, compare};
use crate::support::draw;
use crate::support::model::Model;

type Text = Draw<String, String, u8>;

/// Keys that share, and have left over, about as much as each way of storing and unpacking them allows.
const AT_THE_LIMITS: Text = |rng| {
    let mut len = || [0, 60, 124, 250, 700][rng.usize(..5)] + rng.usize(..8);
    let (shared, tail) = ("s".repeat(len()), "t".repeat(len()));
    (format!("{shared}{}{tail}", rng.u8(..20)), "i".repeat(rng.usize(..3)), rng.u8(..))
};

/// Each key fills several leaves, which then hold it only once.
const REPEATED: Text = |rng| {
    let key = ["", "ab", "a key that is worth sharing", "a key that is worth sharing, too"];
    (key[rng.usize(..4)].repeat([1, 20][rng.usize(..2)]), rng.u16(..).to_string(), rng.u8(..))
};

const DISTINCT: Text = |rng| (format!("{:x}", rng.u32(..1 << 20)), draw::text(rng), rng.u8(..));

/// Some keys are common, and some occur in only one run.
const MIXED: Text = |rng| (draw::text(rng), draw::text(rng), rng.u8(..));

/// An index of a large segment, smaller ones, a buffer and dead entries, with its model. If the ids
/// `count_up`, later runs have only higher ones.
fn layered(
    draw: Text,
    count_up: bool,
    kernel: Kernel,
    rng: &mut Rng,
) -> (FusionIndex<String, String, u8>, Model<String, String, u8>) {
    let options = Options::default().merge_ratio(1).background_merges(false).kernel(kernel);
    let (index, model) =
        (FusionIndex::in_memory(options).unwrap(), Model::<String, String, u8>::default());
    for (round, (count, flush)) in
        [(3000, true), (700, true), (300, false), (9, false)].into_iter().enumerate()
    {
        let mut batch = Batch::new();
        for entry in model.snapshot().0.iter().filter(|_| rng.u8(..40) == 0 && count > 10) {
            batch.remove(entry.key.clone(), entry.id.clone());
        }
        for (key, id, value) in (0..count).map(|_| draw(rng)) {
            batch.insert(key, if count_up { format!("{round}{id}") } else { id }, value);
        }
        index.apply(batch.clone()).and(model.apply(batch)).unwrap();
        if flush {
            index.flush().unwrap();
        }
    }
    (index, model)
}

#[test]
fn keys_of_every_length_and_repetition_agree_with_the_model() {
    let rng = &mut Rng::with_seed(1);
    for (kernel, draw) in
        Kernel::available().flat_map(|kernel| [(kernel, AT_THE_LIMITS), (kernel, REPEATED)])
    {
        let (index, model) = layered(draw, false, kernel, rng);
        for _ in 0..2 {
            (0..4).for_each(|_| compare(&index.snapshot(), &model.snapshot(), draw, rng).unwrap());
            index.verify().and_then(|()| index.compact()).unwrap();
        }
    }
}

#[test]
fn a_repeated_key_is_not_stored_again_in_each_leaf() {
    let key = "k".repeat(10_000);
    let index = crate::index_of((0..32_000_u32).map(|id| (key.clone(), id, ())));
    index.flush().unwrap();
    assert!(index.stats().bytes() < 2 * 32_000 + 3 * 10_000, "{:?}", index.stats());
}

#[test]
fn answers_stay_right_while_many_searches_teach_the_index_which_runs_to_spare() {
    let rng = &mut Rng::with_seed(2);
    for (draw, count_up) in
        [DISTINCT, REPEATED, MIXED].into_iter().flat_map(|draw| [(draw, false), (draw, true)])
    {
        let (index, model) = layered(draw, count_up, Kernel::detect(), rng);
        for round in 0..3 {
            let (whole, entries) = (index.snapshot(), model.snapshot().0);
            let bounds =
                entries[entries.len() / 3].key.clone()..entries[entries.len() / 2].key.clone();
            let part = (whole.slice(bounds.clone()).unwrap(), model.snapshot().within(bounds));
            for search in 0..3000 {
                let (snapshot, entries) =
                    if search % 4 == 0 { (&part.0, &part.1[..]) } else { (&whole, &entries[..]) };
                let key = entries
                    .get(rng.usize(..=2 * entries.len()))
                    .map_or_else(|| draw(rng).0, |entry| entry.key.clone());
                let rest = &entries[entries.partition_point(|entry| entry.key < key)..];
                assert_eq!(snapshot.successor(&key).unwrap().as_ref(), rest.first());
                let (with_key, count) = (
                    snapshot.with_key(&key).unwrap(),
                    rest.partition_point(|entry| entry.key == key),
                );
                assert_eq!(with_key.len(), count as u64);
                assert_eq!(all(with_key.range(..).unwrap().take(3)).unwrap(), rest[..count.min(3)]);
            }
            // The largest run loses entries, and then is the largest no more.
            let mut batch = Batch::new();
            match round {
                0 => entries
                    .iter()
                    .step_by(9)
                    .for_each(|entry| batch.remove(entry.key.clone(), entry.id.clone())),
                _ => (0..9000)
                    .map(|_| DISTINCT(rng))
                    .for_each(|(key, id, value)| batch.insert(key, id, value)),
            }
            index.apply(batch.clone()).and(model.apply(batch)).unwrap();
            index.flush().unwrap();
        }
    }
}
