use std::collections::HashMap;

use super::*;

fn number(roster: &Roster, ids: &[Vec<u8>]) -> Vec<u32> {
    let mut numbers = vec![0; ids.len()];
    roster.number(&mut ids.iter().map(|id| Part::bytes(id)).zip(&mut numbers)).unwrap();
    numbers
}

/// Stores all the ids, and does `meanwhile` while their file is being written.
fn store(roster: &Roster, meanwhile: impl Fn()) {
    let store: Store<'_> = &mut |write| {
        let mut bytes = Vec::new();
        let digest = write(&mut bytes)?;
        meanwhile();
        IdList::open(bytes.into(), digest, Origin::default())
    };
    roster.store(0, 0, store).unwrap();
}

fn reopened(roster: &Roster) -> Roster {
    let (old, origin) = (roster.ids(), Origin::default);
    let mut ids = RosterIds::new(old.seed(), true);
    for file in old.files() {
        ids.push(IdList::open(file.contents().clone(), file.digest(), origin()).unwrap()).unwrap();
    }
    Roster::of(ids)
}

#[test]
fn an_id_keeps_its_number_through_joins_files_and_restarts() {
    let rng = &mut fastrand::Rng::with_seed(1);
    for is_even in [true, false] {
        let (mut roster, mut model) = (Roster::new(true), HashMap::new());
        for round in 0..300 {
            let len = if round == 150 { 9000 } else { rng.usize(..60) };
            let mut id = || format!("{:01$}", rng.u32(..30_000), if is_even { 6 } else { 0 });
            let ids = Vec::from_iter((0..len).map(|_| id().into_bytes()));
            for (id, number) in ids.iter().zip(number(&roster, &ids)) {
                let next = model.len() as u32;
                assert_eq!(number, *model.entry(id.clone()).or_insert(next));
            }
            if round % 7 == 0 {
                store(&roster, || ());
            }
            if round % 21 == 0 {
                roster = reopened(&roster);
            }
        }
        let ids = roster.ids();
        ids.verify().unwrap();
        assert!(ids.len() == model.len() && ids.lists().len() < 12);
        assert_eq!(roster.find(Part::bytes(b"absent")).unwrap(), None);
        for (id, &number) in &model {
            assert_eq!(ids.id(number.into()).unwrap().bytes, id);
            assert_eq!(roster.find(Part::bytes(id)).unwrap(), Some(number));
        }
    }
}

#[test]
fn ids_that_come_while_a_file_is_written_stay_in_memory() {
    let (roster, ids) = (Roster::new(true), [b"a", b"b", b"c"].map(Vec::from));
    number(&roster, &ids[..2]);
    store(&roster, || drop(number(&roster, &ids[2..])));
    assert_eq!((roster.ids().stored_len(), roster.ids().len()), (2, 3));
    assert_eq!(number(&roster, &ids), [0, 1, 2]);
}

#[test]
fn a_roster_extends_its_own_past_and_no_other_history() {
    let (roster, ids) = (Roster::new(true), [b"a", b"b", b"c"].map(Vec::from));
    number(&roster, &ids[..1]);
    store(&roster, || ());
    let (past, branch) = (reopened(&roster).ids(), reopened(&roster));
    for (roster, id) in [(&roster, &ids[1..2]), (&branch, &ids[2..])] {
        number(roster, id);
        store(roster, || ());
    }
    assert!(roster.ids().extends(&past) && branch.ids().extends(&past));
    assert!(!past.extends(&roster.ids()) && !roster.ids().extends(&branch.ids()));
}
