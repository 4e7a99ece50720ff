use super::*;

const ANY: usize = usize::MAX;

/// The defaults of `Options`.
fn defaults() -> (usize, usize) {
    let options = crate::Options::default();
    (options.buffer_entries, options.merge_ratio)
}

fn live(sizes: &[usize]) -> Vec<Size> {
    sizes.iter().map(|&live| Size { entries: live, live, dead: 0 }).collect()
}

/// An index that only grows, as the sizes of its segments.
#[derive(Default)]
struct Simulation {
    segments: Vec<usize>,
    written: usize,
}

impl Simulation {
    fn flush(&mut self, entries: usize) {
        self.segments.push(entries);
        self.segments.sort_by(|a, b| b.cmp(a));
        self.written += entries;
    }

    /// The entries of the merge that is due, and which segments it takes.
    fn due(&self, ratio: usize, limit: usize) -> Option<(usize, Range<usize>)> {
        let chosen = next_merge(&live(&self.segments), ratio, limit)?;
        Some((self.segments[chosen.clone()].iter().sum(), chosen))
    }

    fn merge_all_due(&mut self, ratio: usize, limit: usize) {
        while let Some((entries, chosen)) = self.due(ratio, limit) {
            assert!(entries <= limit);
            self.segments.drain(chosen);
            self.flush(entries);
        }
    }
}

/// How often each entry is written, and the mean number of segments, up to 30 million entries.
fn cost_of(ratio: usize) -> (f64, f64) {
    let (mut index, mut segments) = (Simulation::default(), 0);
    let (buffer, flushes) = (defaults().0, 30_000_000 / defaults().0);
    for _ in 0..flushes {
        index.flush(buffer);
        index.merge_all_due(ratio, ANY);
        segments += index.segments.len();
    }
    (index.written as f64 / (flushes * buffer) as f64, segments as f64 / flushes as f64)
}

#[test]
fn a_segment_merges_with_all_smaller_ones_unless_it_is_over_ratio_times_their_sum() {
    assert_eq!(next_merge(&live(&[]), 4, ANY), None);
    assert_eq!(next_merge(&live(&[7]), 4, ANY), None);
    assert_eq!(next_merge(&live(&[101, 21, 4]), 4, ANY), None);
    assert_eq!(next_merge(&live(&[101, 20, 5]), 4, ANY), Some(1..3));
    assert_eq!(next_merge(&live(&[100, 21, 4]), 4, ANY), Some(0..3));
}

#[test]
fn a_mostly_dead_segment_is_rewritten_and_alone_if_no_more_fits() {
    let segments =
        |dead| [Size { entries: 100, live: 100, dead }, Size { entries: 1, live: 1, dead: 0 }];
    assert_eq!(next_merge(&segments(100), 4, ANY), None);
    assert_eq!(next_merge(&segments(101), 4, ANY), Some(0..2));
    assert_eq!(next_merge(&segments(101), 4, 100), Some(0..1));
    assert_eq!(next_merge(&segments(101), 4, 99), None);
}

#[test]
fn a_limit_passes_over_the_large_merge_for_a_smaller_one() {
    let segments = live(&[100, 40, 10, 10]);
    let chosen = [160, 159, 59, 19].map(|limit| next_merge(&segments, 4, limit));
    assert_eq!(chosen, [Some(0..4), Some(1..4), Some(2..4), None]);
}

/// Bytes may be 12 times the index. A tenth is left for small segments, which pack less well.
#[test]
#[expect(clippy::print_stdout, reason = "`docs/performance.md` quotes the figures")]
fn the_default_ratio_keeps_the_fewest_segments_that_writing_each_entry_11_times_allows() {
    for ratio in [1, 2, 4, 5, 8, 16] {
        let (writes, segments) = cost_of(ratio);
        println!("measured: ratio {ratio}: {writes:.1} writes an entry, {segments:.2} segments");
    }
    let (writes, segments) = cost_of(defaults().1);
    assert!(writes < 11.0 && segments < 2.7, "{writes}, {segments}");
    assert!(cost_of(defaults().1 + 1).0 > 11.0);
}

#[test]
fn writers_alone_keep_the_segments_few_and_never_merge_much_of_the_index() {
    let (mut index, (buffer, ratio)) = (Simulation::default(), defaults());
    for flushes in 1..=5000 {
        index.flush(10_000);
        let (entries, share) = (flushes * 10_000, writers_share(flushes * 10_000, buffer));
        index.merge_all_due(ratio, share);
        assert!(share <= entries / 3 && index.segments.len() <= 20, "{:?}", index.segments);
    }
    assert!(index.written < 20 * 5000 * 10_000, "{}", index.written);
}

#[test]
fn merges_that_never_fit_waste_a_bounded_amount_for_each_change() {
    const ROOM: usize = 100_000;
    let (mut index, mut backoff, mut wasted) = (Simulation::default(), Backoff::default(), 0);
    for _ in 0..10_000 {
        index.flush(100);
        backoff.advance(100);
        while let Some((entries, chosen)) = index.due(4, backoff.limit()) {
            if entries > ROOM {
                wasted += ROOM;
                backoff.failed(entries, true);
            } else {
                index.segments.drain(chosen);
                index.flush(entries);
                backoff.succeeded(entries);
            }
        }
    }
    assert!(wasted > 0 && wasted < 4 * 1_000_000, "{wasted}");
    assert!(index.segments.len() <= 25, "{:?}", index.segments);
}

#[test]
fn a_passing_failure_waits_one_flush_and_a_repeated_one_longer() {
    let mut backoff = Backoff::default();
    backoff.failed(1000, false);
    assert_eq!(backoff.limit(), 500);
    backoff.advance(1);
    assert_eq!(backoff.limit(), ANY);
    backoff.failed(1000, false);
    backoff.succeeded(500);
    backoff.advance(499);
    assert_eq!(backoff.limit(), 500);
    backoff.advance(1);
    backoff.succeeded(1000);
    assert!(backoff.limit() == ANY && !backoff.has_failed());
}
