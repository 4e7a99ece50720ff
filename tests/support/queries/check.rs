//! Comparing every answer about a selection with that of a scan.

use std::collections::VecDeque;
use std::fmt::Debug;

use fastrand::Rng;
use fusion_index::{Entry, Groups, Key, Number, Order, Position, Result, Value};

pub const ORDERS: [Order; 4] =
    [Order::Ascending, Order::Descending, Order::Smallest, Order::Largest];

/// Checks `$hits`, a `Selection` or an `IdSet`, against `$records`, which are those that it should have.
/// `$indexes` has a field for each index, of the kind that `$hits` takes. `$hits` is evaluated anew for
/// each question, since one that knows its ids no longer walks.
macro_rules! check_selection {
    ($rng:expr, $hits:expr, $indexes:expr, $records:expr) => {{
        use fusion_index::Order;
        use $crate::queries::check::*;
        assert_eq!($hits.count().unwrap(), $records.len() as u64);
        let ids = Vec::from_iter($records.iter().map(|(id, _)| (*id).clone()));
        from_both_ends($rng, $hits.ids().unwrap(), &ids);

        macro_rules! orders {
            ($index:ident, $entries:expr) => {{
                let entries = entries_of(&$records, $entries);
                let (index, hits) = (&$indexes.$index, $hits);
                from_both_ends($rng, hits.ordered_by(index).unwrap(), &entries);
                in_pages($rng, &entries, |order, after| {
                    $hits.in_order(index, order, after).unwrap()
                });
                assert_eq!(
                    $hits.min_value(index).unwrap(),
                    sorted(&entries, Order::Smallest).first().cloned()
                );
                assert_eq!(
                    hits.max_value(index).unwrap(),
                    sorted(&entries, Order::Largest).first().cloned()
                );
                counts(hits.groups(index).unwrap(), &entries, Clone::clone);
                (entries, index, hits)
            }};
        }
        match $rng.u8(..5) {
            0 => drop(orders!(kind, |record| vec![(record.kind, ())])),
            1 => drop(orders!(name, |record| Vec::from_iter(
                record.name.clone().map(|name| (name, ()))
            ))),
            2 => {
                let (entries, index, hits) = orders!(tags, |record| record.tags.clone());
                assert_eq!(hits.sum(index).unwrap(), sum(&entries, i128::from));
                totals(hits.groups(index).unwrap(), &entries, |key| *key, i128::from);
            }
            3 => {
                let (entries, index, hits) = orders!(time, |record| vec![record.time]);
                assert_eq!(hits.sum(index).unwrap(), sum(&entries, f64::from));
                let groups = hits.groups(index).unwrap().leading().unwrap();
                totals(groups, &entries, |key| (key.0,), f64::from);
            }
            _ => {
                let (entries, index, hits) =
                    orders!(route, |record| Vec::from_iter(record.route.clone()));
                assert_eq!(hits.sum(index).unwrap(), sum(&entries, i128::from));
                let groups = || hits.groups(index).unwrap().leading::<(String, i8)>().unwrap();
                totals(groups(), &entries, |key| (key.0.clone(), key.1), i128::from);
                totals(groups().leading().unwrap(), &entries, |key| (key.0.clone(),), i128::from);
            }
        }
    }};
}
pub(crate) use check_selection;

/// The entries of `records` in one index, in key order.
pub fn entries_of<K: Ord, P: Ord + Clone, V>(
    records: &[(&P, &super::Record)],
    entries: impl Fn(&super::Record) -> Vec<(K, V)>,
) -> Vec<Entry<K, P, V>> {
    let mut all = Vec::new();
    for &(id, record) in records {
        all.extend(entries(record).into_iter().map(|(key, value)| Entry {
            key,
            id: id.clone(),
            value,
        }));
    }
    all.sort_by(|a, b| (&a.key, &a.id).cmp(&(&b.key, &b.id)));
    all
}

pub fn sorted<K: Clone, P: Clone, V: Clone + PartialOrd>(
    entries: &[Entry<K, P, V>],
    order: Order,
) -> Vec<Entry<K, P, V>> {
    let mut entries = entries.to_vec();
    match order {
        Order::Ascending => {}
        Order::Descending => entries.reverse(),
        Order::Smallest => entries.sort_by(|a, b| a.value.partial_cmp(&b.value).unwrap()),
        _ => entries.sort_by(|a, b| b.value.partial_cmp(&a.value).unwrap()),
    }
    entries
}

/// Takes all of `got`, from one end or from both, with some skips.
pub fn from_both_ends<T: Debug + PartialEq>(
    rng: &mut Rng,
    mut got: impl DoubleEndedIterator<Item = Result<T>>,
    wanted: &[T],
) {
    let (mut wanted, forward) = (VecDeque::from_iter(wanted), rng.u8(..=4));
    loop {
        let skipped = if rng.u8(..50) == 0 { rng.usize(..40) } else { 0 };
        let (got, wanted) = match rng.u8(..4) < forward {
            true => (got.nth(skipped), std::iter::from_fn(|| wanted.pop_front()).nth(skipped)),
            false => (got.nth_back(skipped), std::iter::from_fn(|| wanted.pop_back()).nth(skipped)),
        };
        assert_eq!(got.transpose().unwrap().as_ref(), wanted);
        if wanted.is_none() {
            return;
        }
    }
}

/// Takes all entries in one order, in a few pages. Each goes on from the text of a position.
pub fn in_pages<K, P, V, I>(
    rng: &mut Rng,
    entries: &[Entry<K, P, V>],
    page: impl Fn(Order, Option<&Position>) -> I,
) where
    K: Key + Debug + PartialEq,
    P: Key + Debug + PartialEq,
    V: Value + Debug + PartialOrd,
    I: Iterator<Item = Result<Entry<K, P, V>>>,
{
    let order = ORDERS[rng.usize(..4)];
    let (wanted, mut done, mut after) = (sorted(entries, order), 0, None);
    loop {
        let len = rng.usize(1..=wanted.len() + 1);
        let skipped = page(order, after.as_ref()).nth(len - 1).transpose().unwrap();
        assert_eq!(skipped.as_ref(), wanted.get(done + len - 1), "{order:?} from {done}");
        let got: Vec<_> = page(order, after.as_ref()).take(len).map(Result::unwrap).collect();
        assert_eq!(got, wanted[done..wanted.len().min(done + len)], "{order:?} from {done}");
        let Some(last) = got.last() else { return };
        (done, after) = (done + got.len(), Some(Position::of(last).to_string().parse().unwrap()));
    }
}

pub fn sum<K, P, V: Copy, S: std::iter::Sum>(entries: &[Entry<K, P, V>], widen: fn(V) -> S) -> S {
    entries.iter().map(|entry| widen(entry.value)).sum()
}

pub fn counts<G: Key + Debug + PartialEq, K, P, V: Value>(
    groups: Groups<G, V>,
    entries: &[Entry<K, P, V>],
    key: fn(&K) -> G,
) {
    let got = groups.map(Result::unwrap).map(|group| (group.key, group.count));
    let wanted = entries.chunk_by(|a, b| key(&a.key) == key(&b.key));
    let wanted = wanted.map(|group| (key(&group[0].key), group.len() as u64));
    assert_eq!(Vec::from_iter(got), Vec::from_iter(wanted));
}

pub fn totals<G: Key + Debug + PartialEq, K, P, V>(
    mut groups: Groups<G, V>,
    entries: &[Entry<K, P, V>],
    key: fn(&K) -> G,
    widen: fn(V) -> V::Sum,
) where
    V: Number<Sum: std::iter::Sum> + Copy + Debug + PartialOrd,
{
    for wanted in entries.chunk_by(|a, b| key(&a.key) == key(&b.key)) {
        let got = groups.next().unwrap().unwrap();
        assert_eq!((&got.key, got.count), (&key(&wanted[0].key), wanted.len() as u64));
        let values = || wanted.iter().map(|entry| entry.value);
        assert_eq!(got.min_value().ok(), values().min_by(|a, b| a.partial_cmp(b).unwrap()));
        assert_eq!(got.max_value().ok(), values().max_by(|a, b| a.partial_cmp(b).unwrap()));
        assert_eq!(got.sum().unwrap(), sum(wanted, widen));
    }
    assert!(groups.next().is_none());
}
