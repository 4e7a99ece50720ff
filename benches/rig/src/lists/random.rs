//! Random filters and sorts, each as fusion-index's text and as the SQL that must give the same answer.

use fastrand::Rng;

use super::{Item, any};

const FIELDS: [&str; 5] = ["owner", "place", "extra", "size", "time"];

pub struct Twins {
    pub text: String,
    pub sql: String,
}

pub fn filter(items: &[Item], rng: &mut Rng, depth: u32) -> Twins {
    if depth == 0 || rng.u8(..4) == 0 {
        let text = comparison(items, rng);
        // The one difference: SQL's comparison with a null is unknown, and so is its negation.
        let sql = match text.split_once(" != ") {
            Some((field, literal)) => format!("{field} IS NOT {literal}"),
            None => format!("coalesce({text}, 0)"),
        };
        return Twins { text, sql };
    }
    let (a, b) = (filter(items, rng, depth - 1), filter(items, rng, depth - 1));
    let shape = rng.usize(..4);
    let join = |a: &str, b: &str| match shape {
        0 => format!("{a} AND {b}"),
        1 => format!("{a} OR {b}"),
        2 => format!("({a}) AND NOT ({b})"),
        _ => format!("NOT {a} OR ({b})"),
    };
    Twins { text: join(&a.text, &b.text), sql: join(&a.sql, &b.sql) }
}

fn comparison(items: &[Item], rng: &mut Rng) -> String {
    let (field, kind) = (rng.usize(..FIELDS.len()), rng.usize(..10));
    let mut literal = || {
        let item = any(items, rng);
        match field {
            0 => format!("'{}'", item.owner),
            1 => format!("'{}'", item.place),
            2 => format!("'{}'", item.extra.as_deref().unwrap_or("")),
            3 => format!("{}{}", item.size, [".5", ""][rng.usize(..2)]),
            _ => item.time.to_string(),
        }
    };
    let name = FIELDS[field];
    match kind {
        0 => format!("{name} IN ({}, {}, {})", literal(), literal(), literal()),
        1 => format!("{name} BETWEEN {} AND {}", literal(), literal()),
        2 => format!("{name} IS NULL"),
        3 => format!("{name} IS NOT NULL"),
        _ => format!("{name} {} {}", ["=", "!=", "<", "<=", ">", ">="][kind - 4], literal()),
    }
}

pub fn sort(rng: &mut Rng) -> Twins {
    let mut fields = FIELDS;
    rng.shuffle(&mut fields);
    let count = rng.usize(1..=3);
    let key = |field: &&str| format!("{field} {}", ["ASC", "DESC"][rng.usize(..2)]);
    let keys = Vec::from_iter(fields[..count].iter().map(key));
    Twins { text: keys.join(", "), sql: keys.join(" NULLS LAST, ") + " NULLS LAST" }
}
