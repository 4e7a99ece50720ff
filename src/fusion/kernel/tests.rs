//! Every kernel against plain code.

use super::*;

fn check<const WIDTH: usize>(simd: impl Simd, line: &Line, bound: u64) {
    let lane = |bytes: &[u8]| bytes.iter().rev().fold(0, |word, &b| word << 8 | u64::from(b));
    let low = lane(&bound.to_le_bytes()[..WIDTH]);
    let less: Vec<bool> = line.chunks(WIDTH).map(|bytes| lane(bytes) < low).collect();
    let mask = less.iter().rev().fold(0, |mask, &bit| mask << 1 | u64::from(bit));
    assert_eq!(simd.less::<WIDTH>(line, bound), mask);
    let count = |lanes: &[bool]| lanes.iter().filter(|&&bit| bit).count();
    for lanes in [less.len() - 1, less.len()].into_iter().filter(|_| WIDTH >= 2) {
        assert_eq!(simd.count_less::<WIDTH>(line, bound, lanes), count(&less[..lanes]));
        if WIDTH >= 4 {
            let first = &line.map(|byte| !byte);
            let both =
                simd.less::<WIDTH>(first, bound).count_ones() as usize + count(&less[..lanes]);
            assert_eq!(
                simd.count_less_in_two::<WIDTH>([first, line], bound, less.len() + lanes),
                both
            );
        }
    }
}

#[test]
fn every_kernel_compares_and_extracts_like_scalar_code() {
    let mut rng = fastrand::Rng::with_seed(1);
    for cpu in Kernel::available().map(|kernel| Cpu::new(kernel).unwrap()) {
        for _ in 0..2000 {
            let mut byte = || [0, 1, 0x7f, 0x80, 0xff, rng.u8(..)][rng.usize(..6)];
            let line: &Line = &std::array::from_fn(|_| byte());
            let bound = u64::from_le_bytes(std::array::from_fn(|_| byte()));
            let mask = rng.u64(..);
            let bits = (0..64).rev().filter(|bit| mask >> bit & 1 == 1);
            let sketch = bits.fold(0, |sketch, bit| sketch << 1 | bound >> bit & 1);
            dispatch!(cpu, |simd| {
                check::<1>(simd, line, bound);
                check::<2>(simd, line, bound);
                check::<4>(simd, line, bound);
                check::<8>(simd, line, bound);
                assert_eq!(simd.extract(bound, mask), sketch);
            });
        }
    }
}

fn each_cpu() -> impl Iterator<Item = Cpu> {
    Kernel::available().map(|kernel| Cpu::new(kernel).unwrap())
}

#[test]
fn every_kernel_reads_columns_of_every_width_and_length() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (bits, len) in (0..=64).flat_map(|bits| (1..=LANES).map(move |len| (bits, len))) {
        let span = u64::MAX.unbounded_shr(64 - bits);
        let base = rng.u64(..=u64::MAX - span);
        let mut words: Vec<u64> = (0..len).map(|_| base + rng.u64(..=span)).collect();
        words.sort_unstable();
        let mut bytes = Vec::new();
        let width = Packed::write(&words, len, &mut bytes);
        assert!(Packed::is_width(width) && bytes.len() == Packed::size(width, len));
        bytes.extend([0xff; 300]);
        let (pack, words) = (Packed::at(&bytes, 0, width), &words);
        assert!((0..len).all(|index| pack.get(index) == words[index]));
        let near = words[rng.usize(..len)];
        for (cpu, bound) in each_cpu()
            .flat_map(|cpu| [0, near, near.saturating_add(1), u64::MAX].map(|bound| (cpu, bound)))
        {
            dispatch!(cpu, |simd| {
                let mut lanes = [0; LANES];
                simd.unpack(pack, &mut lanes);
                assert_eq!(lanes[..len], *words);
                let rank = words.partition_point(|&word| word < bound);
                assert_eq!(simd.rank(pack, len, bound), rank);
                let less = u64::from(simd.lanes_less(&lanes, bound)) & !(u64::MAX << len);
                assert_eq!(less, (1 << rank) - 1);
            });
        }
    }
}

#[test]
fn every_kernel_selects_sums_and_finds_prefixes_at_every_length() {
    let mut rng = fastrand::Rng::with_seed(1);
    let text = &Vec::from_iter((0..200).map(|_| rng.u8(..)));
    for (cpu, count) in each_cpu().flat_map(|cpu| (0..=LANES).map(move |count| (cpu, count))) {
        let bits = [u32::MAX, rng.u32(..), rng.u32(..) & rng.u32(..)][count % 3];
        dispatch!(cpu, |simd| {
            let bit = (0..32).filter(|bit| bits >> bit & 1 == 1).nth(count);
            assert_eq!(simd.select(bits, count), bit.unwrap_or(32));
            let sum = text[..count].iter().map(|&byte| usize::from(byte)).sum();
            assert_eq!(simd.byte_sum(text.first_chunk().unwrap(), count), sum);
            for from in 0..=2 * LINE {
                let [old, new] = [0, LINE].map(|at| text[at..].first_chunk::<LINE>().unwrap());
                let pick =
                    |at: usize| [old[at], 7, new[at]][((at + 1).cmp(&from) as i8 + 1) as usize];
                assert_eq!(simd.overlay(*old, from, 7, new), std::array::from_fn(pick));
            }
            for (len, differs) in (0..200).map(|len| (len, 6 * count)) {
                let mut other = text.clone();
                other[differs] ^= 0x80;
                assert_eq!(simd.common_prefix(&text[..len], &other), len.min(differs));
                assert_eq!(simd.common_prefix(&other, &text[..len]), len.min(differs));
            }
        });
    }
}
