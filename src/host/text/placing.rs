//! Where a literal falls among the keys of an index.
//!
//! A comparison goes by values, and an index by encodings. The two differ: `Reverse` turns the order of
//! one part round, `None` and NaN are neither less nor greater than anything, and 2.5 lies between two
//! integers. So the literal is encoded part by part. At each, the keys that agree so far and differ there are
//! a range, which is noted as less or as greater.

use std::cmp::Ordering;

use super::Field;
use super::literal::{Form, Literal};
use super::tokens::{Token, Tokens, shown};
use crate::index::Edge;
use crate::key::KeyType;
use crate::literal::scalar::{self, Bytes};

pub(super) type Ranges = Vec<[Edge; 2]>;

/// The offset of what is wrong, and why.
type Refusal = (usize, String);

/// The keys whose values are less than a literal, equal to it, and greater.
#[derive(Clone, Default)]
pub(super) struct Placed {
    pub(super) less: Ranges,
    pub(super) equal: Option<[Edge; 2]>,
    pub(super) greater: Ranges,
    /// Whether just one key is equal, and not all that start alike.
    pub(super) is_whole: bool,
    /// Whether it has a `None` or a NaN, so that even the keys that equal it are in no range.
    is_unordered: bool,
}

impl Placed {
    pub(super) fn at_most(&self) -> Ranges {
        self.with_equal(&self.less)
    }

    pub(super) fn at_least(&self) -> Ranges {
        self.with_equal(&self.greater)
    }

    fn with_equal(&self, others: &Ranges) -> Ranges {
        let mut all = Vec::from_iter(
            others.iter().chain(self.equal.iter().filter(|_| !self.is_unordered)).cloned(),
        );
        all.sort();
        all.dedup_by(|[start, end], [_, last_end]| {
            let touches = start == last_end;
            if touches {
                std::mem::swap(end, last_end);
            }
            touches
        });
        all
    }
}

/// The keys that are in both.
pub(super) fn common(a: &Ranges, b: &Ranges) -> Ranges {
    let pairs = a.iter().flat_map(|a| {
        b.iter().map(move |b| [(&a[0]).max(&b[0]).clone(), (&a[1]).min(&b[1]).clone()])
    });
    pairs.filter(|[start, end]| start < end).collect()
}

/// If the literal `is_start`, its last text or bytes need only be the start of a key's.
pub(super) fn place(
    field: &Field,
    literal: &Literal<'_>,
    is_start: bool,
) -> Result<Placed, Refusal> {
    let of = &field.index.schema.key;
    let mut placer = Placer {
        field,
        is_start,
        bytes: Bytes::new(),
        placed: Placed::default(),
        has_equal: true,
        last: Last::Whole,
    };
    placer.key(of, literal, Within::default())?;
    match (is_start, placer.last) {
        (true, Last::Text) => drop(placer.bytes.pop()),
        (true, Last::Whole) if !matches!(core(of), KeyType::Tuple(_) | KeyType::Array(_)) => {
            return Err((
                literal.at,
                "STARTS WITH will not do: it needs text, bytes or a tuple".to_owned(),
            ));
        }
        _ => {}
    }
    let equal = placer.has_equal.then(|| of.starting_with(&placer.bytes));
    Ok(Placed { equal, is_whole: placer.last != Last::Short, ..placer.placed })
}

#[derive(Clone)]
struct Placer<'a> {
    field: &'a Field,
    is_start: bool,
    /// The encoding so far.
    bytes: Bytes,
    placed: Placed,
    /// Whether any key can have the parts so far. If not, the others are only checked.
    has_equal: bool,
    last: Last,
}

/// How the encoding so far ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Last {
    Whole,
    /// With the byte that ends a string.
    Text,
    /// A tuple or an array has stopped early, so nothing can follow.
    Short,
}

/// What a part is inside of.
#[derive(Clone, Copy, Default)]
struct Within {
    is_reversed: bool,
    /// There, quotes may be used as freely as in the command's bounds.
    is_in_tuple: bool,
}

impl Placer<'_> {
    fn key(&mut self, of: &KeyType, literal: &Literal<'_>, within: Within) -> Result<(), Refusal> {
        if std::mem::replace(&mut self.last, Last::Whole) == Last::Short {
            return Err((literal.at, "only the last part may be incomplete".to_owned()));
        }
        match (of, &literal.form) {
            (KeyType::Reverse(inner), _) => {
                self.key(inner, literal, Within { is_reversed: !within.is_reversed, ..within })
            }
            (KeyType::Custom(name, repr), _) => self.custom(name, repr, literal, within),
            (_, Form::Bare(word)) if word.eq_ignore_ascii_case("NULL") && !within.is_in_tuple => {
                Err((literal.at, "NULL equals nothing; use IS NULL".to_owned()))
            }
            (KeyType::Option(inner), Form::Bare("None" | "null" | "NULL")) => {
                self.placed.is_unordered = true;
                self.append(&vec![0; 1 + inner.width().unwrap_or(0)], within);
                Ok(())
            }
            (KeyType::Option(inner), form) => {
                self.append(&[1], within);
                self.key(
                    inner,
                    if let Form::Some(inside) = form { inside } else { literal },
                    within,
                )
            }
            (KeyType::Unit, Form::Tuple(given)) if given.is_empty() => Ok(()),
            (KeyType::Tuple(parts), Form::Tuple(given)) => self.tuple(parts, given, within),
            (KeyType::Tuple(parts), _) if !within.is_in_tuple => {
                self.tuple_from_one(parts, literal, within)
            }
            (_, Form::Bare(text)) => self.scalar(of, text, literal, within),
            (_, Form::Quoted(text)) => self.scalar(of, text, literal, within),
            _ => Err((literal.at, format!("expected {}", scalar::expected(of)))),
        }
    }

    fn custom(
        &mut self,
        name: &str,
        repr: &KeyType,
        literal: &Literal<'_>,
        within: Within,
    ) -> Result<(), Refusal> {
        let text = match &literal.form {
            Form::Bare(text) => Some(*text),
            Form::Quoted(text) => Some(&**text),
            _ => None,
        };
        let spellings = self.field.spellings.iter().filter(|(other, _)| *other == name);
        let fits = |bytes: &Vec<u8>| repr.width().is_none_or(|width| width == bytes.len());
        if let Some(bytes) = spellings.clone().find_map(|(_, parse)| parse(text?)).filter(fits) {
            // Those are as stored, and the order wanted is that of the values inside any `Reverse`.
            let is_reversed = repr.unwrapped().0;
            let plain = Vec::from_iter(flipped(&bytes, Within { is_reversed, ..within }));
            let within = Within { is_reversed: within.is_reversed != is_reversed, ..within };
            self.split(&plain, Ordering::Equal, None, within);
            return Ok(());
        }
        let refusal = |(at, cause): Refusal| (at, format!("that is no {name}: {cause}"));
        let had_equal = self.has_equal;
        self.key(repr, literal, within).map_err(refusal)?;

        // The later parts of such a type refine the first, as nanoseconds do seconds. To compare 1.5 with
        // the first alone would be wrong, and so would any number that the type's own parser has refused.
        let is_first_part = text.is_some() && self.last == Last::Short && !self.is_start;
        if is_first_part && (self.has_equal != had_equal || spellings.count() > 0) {
            return Err(refusal((literal.at, "it cannot be stored exactly".to_owned())));
        }
        Ok(())
    }

    fn tuple(
        &mut self,
        parts: &[KeyType],
        given: &[Literal<'_>],
        within: Within,
    ) -> Result<(), Refusal> {
        if let Some(extra) = given.get(parts.len()) {
            return Err((extra.at, format!("expected at most {} parts", parts.len())));
        }
        let within = Within { is_in_tuple: true, ..within };
        parts.iter().zip(given).try_for_each(|(part, literal)| self.key(part, literal, within))?;
        if given.len() < parts.len() && !(self.is_start && self.last == Last::Text) {
            self.last = Last::Short;
        }
        Ok(())
    }

    /// A tuple from one value: a string that holds it as the command prints it, or else its first part.
    /// Where that part is text, any string is just that, so that a user's text never becomes syntax.
    fn tuple_from_one(
        &mut self,
        parts: &[KeyType],
        literal: &Literal<'_>,
        within: Within,
    ) -> Result<(), Refusal> {
        if let Form::Quoted(text) = &literal.form
            && !parts.first().is_some_and(starts_with_text)
            && let Ok(mut tokens) = Tokens::new(text)
            && let Ok(Literal { form: Form::Tuple(given), .. }) = tokens.literal(0)
            && tokens.next == Token::End
            && !given.is_empty()
        {
            let mut attempt = self.clone();
            if attempt.tuple(parts, &given, within).is_ok() {
                *self = attempt;
                return Ok(());
            }
        }
        self.tuple(parts, std::slice::from_ref(literal), within)
    }

    fn scalar(
        &mut self,
        of: &KeyType,
        text: &str,
        literal: &Literal<'_>,
        within: Within,
    ) -> Result<(), Refusal> {
        let is_quoted = matches!(literal.form, Form::Quoted(_));
        let (needs_quotes, wanted) = match of {
            KeyType::String => (Some(true), "text in single quotes".to_owned()),
            KeyType::Char => (Some(true), "one character in single quotes".to_owned()),
            KeyType::Unsigned(_) | KeyType::Signed(_) | KeyType::F32 | KeyType::F64 => {
                (Some(false), "a number".to_owned())
            }
            _ => (None, scalar::expected(of)),
        };
        let refusal = || {
            let found = shown(&if is_quoted { super::quote(text) } else { text.to_owned() });
            (literal.at, format!("expected {wanted}, but found {found}"))
        };
        if !within.is_in_tuple && needs_quotes == Some(!is_quoted) {
            return Err(refusal());
        }
        let (mut bytes, mut order) = (Bytes::new(), Ordering::Equal);
        match of {
            KeyType::Unsigned(bits) => {
                order = nearest(text, *bits, false, &mut bytes).ok_or_else(refusal)?
            }
            KeyType::Signed(bits) => {
                order = nearest(text, *bits, true, &mut bytes).ok_or_else(refusal)?
            }
            KeyType::Bool => {
                scalar::encode(&text.to_ascii_lowercase(), of, &mut bytes).ok_or_else(refusal)?
            }
            _ => scalar::encode(text, of, &mut bytes).ok_or_else(refusal)?,
        }
        self.last = match of.width() {
            None => Last::Text,
            Some(width) if bytes.len() == width => Last::Whole,
            Some(width) if bytes.len() < width && self.is_start => Last::Short,
            Some(_) => return Err(refusal()),
        };
        // Above the greatest float there is NaN.
        let mut greatest = Bytes::new();
        let is_float = matches!(of, KeyType::F32 | KeyType::F64)
            && scalar::encode("inf", of, &mut greatest).is_some();
        if is_float && bytes > greatest {
            self.placed.is_unordered = true;
            self.append(&bytes, within);
        } else {
            self.split(&bytes, order, is_float.then_some(&greatest[..]), within);
        }
        Ok(())
    }

    /// Goes on with a `part` that is in this `order` to the literal's. No value is above the `greatest`.
    fn split(&mut self, part: &[u8], order: Ordering, greatest: Option<&[u8]>, within: Within) {
        let starting_with = |part: &[u8]| {
            let bytes = Vec::from_iter(self.bytes.iter().copied().chain(flipped(part, within)));
            self.field.index.schema.key.starting_with(&bytes)
        };
        if self.has_equal && !self.placed.is_unordered {
            let ([mut first, mut last], [start, end]) = (starting_with(&[]), starting_with(part));
            match greatest.map(starting_with) {
                Some([start, _]) if within.is_reversed => first = start,
                Some([_, end]) => last = end,
                None => {}
            }
            // Keys that have the part itself go to one side, unless it is the literal's own.
            let (before, after) = match if within.is_reversed { order.reverse() } else { order } {
                Ordering::Less => (end.clone(), end),
                Ordering::Equal => (start, end),
                Ordering::Greater => (start.clone(), start),
            };
            let (lower, upper) = ([first, before], [after, last]);
            let (less, greater) = if within.is_reversed { (upper, lower) } else { (lower, upper) };
            self.placed.less.push(less);
            self.placed.greater.push(greater);
        }
        self.has_equal &= order.is_eq();
        self.append(part, within);
    }

    fn append(&mut self, part: &[u8], within: Within) {
        self.bytes.extend(flipped(part, within));
    }
}

fn flipped(part: &[u8], within: Within) -> impl Iterator<Item = u8> {
    part.iter().map(move |&byte| if within.is_reversed { !byte } else { byte })
}

/// The type without what wraps it, `Option` included.
fn core(of: &KeyType) -> &KeyType {
    match of.unwrapped().1 {
        KeyType::Option(inner) => core(inner),
        inner => inner,
    }
}

fn starts_with_text(of: &KeyType) -> bool {
    match core(of) {
        KeyType::Tuple(parts) => parts.first().is_some_and(starts_with_text),
        other => *other == KeyType::String,
    }
}

/// Encodes an integer of this type that has no other between itself and the number in `text`, and tells
/// how it compares with that number.
fn nearest(text: &str, bits: u8, is_signed: bool, out: &mut Bytes) -> Option<Ordering> {
    let (is_negative, whole, has_fraction) = decimal(text)?;
    let all = u128::MAX >> (128 - bits);
    // The encoding of an integer is its distance from the least.
    let zero = if is_signed { all / 2 + 1 } else { 0 };
    let room = if is_negative { zero } else { all - zero };
    let size = whole.map_or(room, |whole| whole.min(room));
    let encoded = if is_negative { zero - size } else { zero + size };
    out.extend_from_slice(&encoded.to_be_bytes()[16 - usize::from(bits / 8)..]);
    Some(match whole == Some(size) && !has_fraction {
        true => Ordering::Equal,
        false if is_negative => Ordering::Greater,
        false => Ordering::Less,
    })
}

/// Of a number such as `-1.5e3`: whether it is negative, its whole part if that fits, and whether it has more.
fn decimal(text: &str) -> Option<(bool, Option<u128>, bool)> {
    // A float has the same grammar, but rounds.
    let rounded: f64 = text.parse().ok().filter(|number: &f64| !number.is_nan())?;
    let unsigned = text.trim_start_matches(['+', '-']);
    if rounded.is_infinite() {
        return Some((rounded < 0.0, None, false));
    }
    let (digits, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let digits = whole.bytes().chain(fraction.bytes()).map(|digit| digit - b'0');
    // Unless the number is 0 or infinite, the point lies among the digits, or near them.
    let point = (whole.len() as f64 + exponent.parse::<f64>().ok()?)
        .clamp(0.0, text.len() as f64 + 400.0) as usize;
    let append = |number: u128, digit: u8| number.checked_mul(10)?.checked_add(digit.into());
    let whole = digits.clone().chain(std::iter::repeat(0)).take(point).try_fold(0, append);
    Some((rounded.is_sign_negative(), whole, digits.skip(point).any(|digit| digit != 0)))
}
