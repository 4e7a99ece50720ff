//! A table for list pages, with random filters and sorts as text, and their answers by a scan. Shared by the
//! tests and the fuzz target.

pub mod clauses;

use std::cmp::{Ordering, Reverse};
use std::collections::BTreeMap;

use fastrand::Rng;
use fusion_index::host::{
    Fields, Host, Index, Page, PageToken, Postcard, Sort, StoreBuilder, Table,
};
use fusion_index::{Key, Result, custom_key};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    New,
    Open,
    Closed,
}
custom_key!(Status { New, Open, Closed });
pub const STATUSES: [Status; 3] = [Status::New, Status::Open, Status::Closed];

/// A status, votes, an owner, labels, a score, and the mailboxes that it is filed in with a date for each.
pub type Ticket = (u8, u32, Option<String>, Vec<String>, Option<f32>, Vec<(u8, i16)>);
pub type Model<P> = BTreeMap<P, Ticket>;

pub const NAMES: [&str; 6] = ["", "ann", "anna", "bob", "it's", "é\0"];
pub const SCORES: [f32; 7] = [f32::NEG_INFINITY, -1.5, 0.0, 7.3, 8.0, f32::INFINITY, f32::NAN];

pub fn ticket(rng: &mut Rng) -> Ticket {
    let name = |rng: &mut Rng| NAMES[rng.usize(..NAMES.len())].to_owned();
    (
        rng.u8(..5).min(2),
        [0, rng.u32(..12), rng.u32(..1000), u32::MAX][rng.usize(..20).min(rng.usize(..4))],
        rng.bool().then(|| name(rng)),
        (0..rng.u8(..3)).map(|_| name(rng)).collect(),
        rng.choice(SCORES).filter(|_| rng.u8(..4) > 0),
        (0..rng.u8(..4)).map(|_| (rng.u8(..3), rng.i16(-20..20))).collect(),
    )
}

pub struct Tickets<H: Host, P> {
    pub table: Table<H, P, Ticket>,
    pub status: Index<H, P, Ticket, Status>,
    pub votes: Index<H, P, Ticket, Reverse<u32>>,
    pub owner: Index<H, P, Ticket, Option<String>>,
    pub label: Index<H, P, Ticket, String>,
    pub score: Index<H, P, Ticket, f32>,
    pub filed: Index<H, P, Ticket, (u8, Reverse<i16>), u8>,
}

/// A key of any of those, in the order that a sort takes them.
type Rank = (i64, String);

impl<H: Host, P: Key + Ord> Tickets<H, P> {
    pub fn new(handle: H::Table, ids: impl fusion_index::host::Codec<P>) -> Self {
        let table = Table::new("tickets", handle, ids, Postcard);
        Self {
            status: table.index("status", |ticket: &Ticket| STATUSES[usize::from(ticket.0)]),
            votes: table.index("votes", |ticket| Reverse(ticket.1)),
            owner: table.index("owner", |ticket| ticket.2.clone()),
            label: table.index_many("label", |ticket| ticket.3.clone()),
            score: table.index_many("score", |ticket| ticket.4),
            filed: table.index_with_values("filed-in", |ticket| {
                Vec::from_iter(
                    ticket.5.iter().map(|&(mailbox, date)| ((mailbox, Reverse(date)), 1)),
                )
            }),
            table,
        }
    }

    pub fn declare(&self, builder: StoreBuilder<H>) -> StoreBuilder<H> {
        self.declare_partial(builder).index(&self.status).index(&self.votes).index(&self.owner)
    }

    /// Only those in which a record may have no entry.
    pub fn declare_partial(&self, builder: StoreBuilder<H>) -> StoreBuilder<H> {
        builder.index(&self.label).index(&self.score).index(&self.filed)
    }

    pub fn fields(&self) -> Fields<H, P, Ticket> {
        let fields =
            Fields::new(&self.table).with(&self.status).with(&self.votes).with(&self.owner);
        fields.with(&self.label).with(&self.score).with(&self.filed)
    }

    /// A random sort, and `records` in its order.
    pub fn sorted(&self, rng: &mut Rng, records: &Model<P>) -> (Sort<H, P, Ticket>, Vec<P>) {
        let keys = Vec::from_iter((0..rng.u8(..4)).map(|_| (rng.usize(..7), rng.bool())));
        let fields = self.fields();
        let part = |&(field, descends): &(usize, bool)| match (field, descends) {
            (5, false) => self.filed.ascending(),
            (5, true) => self.filed.descending(),
            (6, false) => self.filed.ascending_under((1,)),
            (6, true) => self.filed.descending_under((1,)),
            _ => {
                let name = ["status", "Votes", "\"owner\"", "label", "score"][field];
                fields.sort(&format!("{name} {}", if descends { "desc" } else { "" })).unwrap()
            }
        };
        let sort = keys.iter().map(part).fold(fields.sort("").unwrap(), Sort::then);
        let order = |a: &Ticket, b: &Ticket, &(field, descends): &(usize, bool)| {
            let own = |ticket| {
                if descends {
                    ranks(ticket, field).into_iter().max()
                } else {
                    ranks(ticket, field).into_iter().min()
                }
            };
            match (own(a), own(b)) {
                (Some(a), Some(b)) => {
                    if descends {
                        b.cmp(&a)
                    } else {
                        a.cmp(&b)
                    }
                }
                (a, b) => a.is_none().cmp(&b.is_none()),
            }
        };
        let mut all = Vec::from_iter(records);
        all.sort_by(|a, b| {
            keys.iter()
                .fold(Ordering::Equal, |so_far, key| so_far.then_with(|| order(a.1, b.1, key)))
        });
        (sort, all.into_iter().map(|(id, _)| id.clone()).collect())
    }
}

fn ranks((status, votes, owner, labels, score, filed): &Ticket, field: usize) -> Vec<Rank> {
    let (number, text) = (|n: i64| (n, String::new()), |text: &String| (0, text.clone()));
    let filed = filed.iter().filter(|(mailbox, _)| field == 5 || *mailbox == 1);
    match field {
        0 => vec![number((*status).into())],
        1 => vec![number((*votes).into())],
        2 => owner.iter().map(text).collect(),
        3 => labels.iter().map(text).collect(),
        4 => score
            .iter()
            .map(|score| {
                number(SCORES.iter().position(|s| s.total_cmp(score).is_eq()).unwrap() as i64)
            })
            .collect(),
        _ => filed
            .map(|&(mailbox, date)| number(1000 * i64::from(mailbox) - i64::from(date)))
            .collect(),
    }
}

type Ask<'a, P> = dyn Fn(usize, Result<&PageToken, u64>) -> Result<Page<P, Ticket>> + 'a;

/// Starts at a random page of `wanted`, and goes some pages either way. `ask` gives a page of a size,
/// from a token or else an offset.
pub fn check_pages<P: Key + Ord + std::fmt::Debug>(rng: &mut Rng, wanted: &[P], ask: &Ask<'_, P>) {
    let size = |rng: &mut Rng| [1, 3, 20, 100][rng.usize(..4)];
    let (skip, first) = (if rng.bool() { 0 } else { rng.usize(..wanted.len() + 3) }, size(rng));
    let (mut page, mut shown) = (
        ask(first, Err(skip as u64)).unwrap(),
        skip.min(wanted.len())..(skip + first).min(wanted.len()),
    );
    for _ in 0..8 {
        assert_eq!(
            Vec::from_iter(page.records.iter().map(|(id, _)| id.clone())),
            wanted[shown.clone()],
            "at {shown:?}"
        );
        assert_eq!(
            (page.previous.is_some(), page.next.is_some()),
            (shown.start > 0, shown.end < wanted.len()),
            "at {shown:?}"
        );
        let (size, forward) =
            (size(rng), page.previous.is_none() || page.next.is_some() && rng.bool());
        let Some(token) = (if forward { &page.next } else { &page.previous }) else { return };
        page = ask(size, Ok(&token.to_string().parse().unwrap())).unwrap();
        shown = if forward {
            shown.end..wanted.len().min(shown.end + size)
        } else {
            shown.start.saturating_sub(size)..shown.start
        };
    }
}
