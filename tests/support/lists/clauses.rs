//! Random filters as text, each with a function that tells the same of a ticket.

use std::cmp::Ordering;

use fastrand::Rng;
use fusion_index::host::quote;

use super::{NAMES, SCORES, Ticket};

pub type Test = Box<dyn Fn(&Ticket) -> bool>;

/// How each of a ticket's keys compares with one literal. A null or a NaN does not.
type Compare = Box<dyn Fn(&Ticket) -> Vec<Option<Ordering>>>;

const FIELDS: [&str; 6] = ["status", "VOTES", "owner", "\"label\"", "score", "filed-in"];

/// Of the fields from `first` on.
pub fn clause(rng: &mut Rng, first: usize, depth: u8) -> (String, Test) {
    match if depth == 0 { 0 } else { rng.u8(..5) } {
        0 | 1 => comparison(rng, first),
        2 => {
            let (text, test) = clause(rng, first, depth - 1);
            (format!("not({text})"), Box::new(move |ticket| !test(ticket)))
        }
        _ => {
            let [(a, one), (b, two), (c, three)] = [(); 3].map(|()| clause(rng, first, depth - 1));
            match rng.u8(..3) {
                0 => (
                    format!("({a} OR {b} and {c})"),
                    Box::new(move |t| one(t) || two(t) && three(t)),
                ),
                1 => (format!("(NOT {a} AND {b})"), Box::new(move |t| !one(t) && two(t))),
                _ => (
                    format!("({a} AND NOT {b} Or {c})"),
                    Box::new(move |t| one(t) && !two(t) || three(t)),
                ),
            }
        }
    }
}

fn comparison(rng: &mut Rng, first: usize) -> (String, Test) {
    let field = rng.usize(first..FIELDS.len());
    let (name, [(a, with_a), (b, with_b)]) = (FIELDS[field], [(); 2].map(|()| literal(rng, field)));
    let any = |compare: Compare, is: fn(Ordering) -> bool| -> Test {
        Box::new(move |ticket| compare(ticket).into_iter().flatten().any(is))
    };
    let not = |test: Test| -> Test { Box::new(move |ticket| !test(ticket)) };
    let (text, test) = match rng.u8(..11) {
        0 => (format!("= {a}"), any(with_a, Ordering::is_eq)),
        1 => (format!("{}{a}", ["!=", "<>"][rng.usize(..2)]), not(any(with_a, Ordering::is_eq))),
        2 => (format!("<{a}"), any(with_a, Ordering::is_lt)),
        3 => (format!("<= {a}"), any(with_a, Ordering::is_le)),
        4 => (format!("> {a}"), any(with_a, Ordering::is_gt)),
        5 => (format!(">={a}"), any(with_a, Ordering::is_ge)),
        6 => {
            let [one, two] = [with_a, with_b].map(|compare| any(compare, Ordering::is_eq));
            (format!("in ({a},{b})"), Box::new(move |t: &Ticket| one(t) || two(t)) as Test)
        }
        7 => {
            let inside = |(a, b): (Option<Ordering>, Option<Ordering>)| {
                a.is_some_and(Ordering::is_ge) && b.is_some_and(Ordering::is_le)
            };
            (
                format!("BETWEEN {a} AND {b}"),
                Box::new(move |t: &Ticket| with_a(t).into_iter().zip(with_b(t)).any(inside))
                    as Test,
            )
        }
        8 => ("IS NULL".to_owned(), Box::new(move |t: &Ticket| with_a(t).is_empty()) as Test),
        9 if field == 3 => (
            "STARTS WITH 'an'".to_owned(),
            Box::new(|t: &Ticket| t.3.iter().any(|label| label.starts_with("an"))) as Test,
        ),
        _ => ("is not null".to_owned(), Box::new(move |t: &Ticket| !with_a(t).is_empty()) as Test),
    };
    (format!("{name} {text}"), test)
}

fn literal(rng: &mut Rng, field: usize) -> (String, Compare) {
    let name = NAMES[rng.usize(..NAMES.len())];
    let number = [-1.0, 0.0, 2.5, 7.0, 500.0, 4_294_967_295.0, 5e9][rng.usize(..7)];
    match field {
        0 => {
            let status = rng.u8(..3);
            (
                ["'new'", "Open", "2"][usize::from(status)].to_owned(),
                Box::new(move |t| vec![Some(t.0.cmp(&status))]),
            )
        }
        1 => (
            if rng.bool() { format!("{number}") } else { format!("{number:e}") },
            Box::new(move |t| vec![f64::from(t.1).partial_cmp(&number)]),
        ),
        2 => (
            quote(name),
            Box::new(move |t| t.2.iter().map(|owner| Some(owner.as_str().cmp(name))).collect()),
        ),
        3 => (
            quote(name),
            Box::new(move |t| t.3.iter().map(|label| Some(label.as_str().cmp(name))).collect()),
        ),
        4 => {
            let score = SCORES[rng.usize(..SCORES.len() - 1)];
            (
                score.to_string(),
                Box::new(move |t| t.4.iter().map(|own| own.partial_cmp(&score)).collect()),
            )
        }
        _ => {
            let (mailbox, date) = (
                f64::from(rng.i8(-1..6)) / 2.0,
                rng.bool().then(|| f64::from(rng.i8(-50..50)) / 2.0),
            );
            let compare = move |&(own, own_date): &(u8, i16)| {
                (f64::from(own), date.map(|_| f64::from(own_date))).partial_cmp(&(mailbox, date))
            };
            let text = date.map_or(format!("({mailbox},)"), |date| format!("({mailbox}, {date})"));
            (
                if rng.bool() { quote(&text) } else { text },
                Box::new(move |t| t.5.iter().map(compare).collect()),
            )
        }
    }
}
