use std::collections::BTreeMap;
use std::ops::Range;

use super::*;

impl Numbers for Vec<u64> {
    fn len(&self) -> usize {
        self[..].len()
    }

    fn read(&self, positions: Range<usize>, visit: &mut dyn FnMut(usize, &[Number])) -> Result<()> {
        for (index, stretch) in self[positions.clone()].chunks(100).enumerate() {
            let halves = Vec::from_iter(stretch.iter().map(|&number| Number::new(number as u32)));
            visit(positions.start + 100 * index, &halves);
        }
        Ok(())
    }
}

fn bytes_of(list: &Vec<u64>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let write = &mut |piece: &[u8]| {
        bytes.extend_from_slice(piece);
        Ok(())
    };
    let mut out = Sealer::new(write);
    let span = (*list.iter().min().unwrap(), *list.iter().max().unwrap());
    let column = Column::write(&mut out, list, span).unwrap().unwrap();
    out.finish(&column, Some(7)).unwrap();
    bytes
}

fn open(bytes: Vec<u8>) -> Result<(Sealed, Column)> {
    Sealed::open(bytes.into(), 7, false)
}

#[test]
fn a_column_gives_the_positions_of_every_number_however_they_are_spread() {
    let (rng, mut direct) = (&mut fastrand::Rng::with_seed(1), 0);
    for round in 0..400 {
        let len = [1, 2, 31, 256, 257, 3000][round % 6];
        let least = [0, u64::from(u32::MAX) - 5, u64::MAX - (1 << 32)][rng.usize(..3)];
        let mut list = Vec::from_iter((0..len).map(|at| match round / 6 % 6 {
            0 => at,
            1 => 2 * at - u64::from(at > 0 && rng.bool()),
            2 => rng.u64(..1 + len / 40),
            3 => rng.u64(..30 * len),
            4 => rng.u64(..1 << 32),
            _ => [rng.u64(..len), u32::MAX.into()][usize::from(at == 0)],
        }));
        list.iter_mut().for_each(|number| *number += least);
        rng.shuffle(&mut list);
        let (bytes, column) = open(bytes_of(&list)).unwrap();
        assert!(column.fits(list[..].len()));
        assert!(column.inverts(&bytes, |position| Ok(list[position])).unwrap());
        direct += usize::from(column.buckets.is_none());

        let mut model = BTreeMap::<u64, Vec<usize>>::new();
        for (position, &number) in list.iter().enumerate() {
            model.entry(number).or_default().push(position);
            model.entry(number.wrapping_sub(1)).or_default();
            model.entry(number.wrapping_add(1)).or_default();
        }
        let mut found = Vec::new();
        column.locate(&bytes, &Vec::from_iter(model.keys().copied()), &mut found).unwrap();
        let wanted =
            model.iter().flat_map(|(&number, all)| all.iter().map(move |&at| (number, at)));
        assert!(found.into_iter().eq(wanted), "round {round}");
    }
    assert!((100..300).contains(&direct), "{direct} of 400 are direct");
}

#[test]
fn a_column_of_another_list_does_not_pass_for_this_one() {
    for step in [1, 1000] {
        let list = Vec::from_iter((0..500).map(|at| at * step));
        let (bytes, column) = open(bytes_of(&list)).unwrap();
        assert!(!column.inverts(&bytes, |at| Ok(list[if at < 2 { 1 - at } else { at }])).unwrap());
    }
}

#[test]
fn any_changed_byte_gives_an_error_or_the_right_answer() {
    for step in [1, 1000] {
        let list = Vec::from_iter((0..4000).map(|at| at * 7919 % 4000 * step));
        let sound = bytes_of(&list);
        for at in (0..sound.len()).step_by(13) {
            let mut bytes = sound.clone();
            bytes[at] ^= 0x10;
            let Ok((bytes, column)) = open(bytes) else { continue };
            let mut found = Vec::new();
            if column.locate(&bytes, &list, &mut found).is_ok() {
                assert!(found.into_iter().eq(list.iter().copied().zip(0..)));
            }
            assert!(bytes.verify().is_err());
        }
    }
}
