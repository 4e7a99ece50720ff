//! Reading a bound by a stored type: the grammar of quotes, options and tuples.
//!
//! It takes both forms that `scan` prints, text and JSON, and shorter ones that are easier to type.

use json_event_parser::{JsonEvent, SliceJsonParser};

use crate::index::Edge;
use crate::key::{Encoded, KeyType, Part};
use crate::literal::excerpt;
use crate::literal::scalar::{self, Bytes};

/// How much of a key the text must give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Extent {
    Whole,
    /// Tuples may stop early.
    Leading,
    /// So may the last string or bytes.
    Prefix,
}

/// The keys that a bound stands for.
pub(super) struct Span {
    first: Encoded,
    /// The first probe above them, if there is one.
    beyond: Option<Encoded>,
}

impl Span {
    pub(super) fn start(&self) -> Edge {
        Edge::Before(self.first.clone())
    }

    pub(super) fn end(&self) -> Edge {
        self.beyond.clone().map_or(Edge::Last, Edge::Before)
    }

    /// The word of a whole value.
    pub(super) fn word(&self) -> u64 {
        self.first.part().word
    }

    /// Whether all of these keys come before all of `other`'s.
    pub(super) fn precedes(&self, other: &Self) -> bool {
        self.beyond.as_ref().is_some_and(|beyond| *beyond <= other.first)
    }
}

/// The error says what is wrong with `text`.
pub(super) fn parse(text: &str, of: &KeyType, extent: Extent) -> Result<Span, String> {
    let attempt = |place: Place| {
        let mut parser =
            Parser { rest: text, extent, bytes: Bytes::new(), terminated: false, short: false };
        parser.key(of, place)?;
        parser.finish(of)
    };
    // A first bracket is the whole tuple's or, failing that, its first part's, as in `(1, 2), 3`.
    attempt(Place::Alone).or_else(|reason| attempt(Place::Unbracketed).map_err(|_| reason))
}

/// Where in the text a key is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    /// It is all of the text: a string needs no quotes, and a tuple no brackets.
    Alone,
    /// The same, and a tuple is known to have no brackets.
    Unbracketed,
    Inside,
}

struct Parser<'a> {
    rest: &'a str,
    extent: Extent,
    bytes: Bytes,
    /// The last of the bytes ends a string.
    terminated: bool,
    /// A tuple or array stopped early, so nothing can follow.
    short: bool,
}

impl<'a> Parser<'a> {
    fn finish(mut self, of: &KeyType) -> Result<Span, String> {
        if !self.rest.trim().is_empty() {
            return Err(format!("'{}' is left over", excerpt(self.rest.trim())));
        }
        match self.extent {
            Extent::Whole if self.short => return Err("a value needs all its parts".to_owned()),
            Extent::Prefix if self.terminated => drop(self.bytes.pop()),
            Extent::Prefix if !has_prefixes(of) => {
                return Err("only strings, bytes and tuples have prefixes; use --key".to_owned());
            }
            _ => {}
        }
        let (first, beyond) = Encoded::from(Part::bytes(&self.bytes)).bounds_as_prefix(of.width());
        Ok(Span { first, beyond })
    }

    fn key(&mut self, of: &KeyType, place: Place) -> Result<(), String> {
        if self.short {
            return Err("only the last part given may be incomplete".to_owned());
        }
        self.terminated = false;
        match of {
            KeyType::Unit => self.tuple(&[], place),
            KeyType::Tuple(parts) => self.tuple(parts, place),
            KeyType::Option(inner) => self.option(inner, place),
            KeyType::Custom(_, repr) => self.key(repr, place),
            KeyType::Reverse(inner) => {
                let start = self.bytes.len();
                self.key(inner, place)?;
                self.bytes[start..].iter_mut().for_each(|byte| *byte = !*byte);
                Ok(())
            }
            _ => self.scalar(of, place),
        }
    }

    fn scalar(&mut self, of: &KeyType, place: Place) -> Result<(), String> {
        let (token, start) = (self.token(place)?, self.bytes.len());
        let refusal = || format!("expected {}, found '{}'", scalar::expected(of), excerpt(&token));
        scalar::encode(&token, of, &mut self.bytes).ok_or_else(refusal)?;
        match (of.width(), self.bytes.len() - start) {
            (None, _) => self.terminated = true,
            (Some(width), len) if len == width => {}
            (Some(width), len) if len < width && self.extent == Extent::Prefix => self.short = true,
            _ => return Err(refusal()),
        }
        Ok(())
    }

    fn option(&mut self, inner: &KeyType, place: Place) -> Result<(), String> {
        if let ("None" | "null", rest) = self.bare(place) {
            self.rest = rest;
            let padding = inner.width().unwrap_or(0);
            if padding > crate::key::MAX_LEN {
                return Err("the type is too large for a key".to_owned());
            }
            scalar::put(&false, &mut self.bytes);
            self.bytes.resize(self.bytes.len() + padding, 0);
            return Ok(());
        }
        scalar::put(&true, &mut self.bytes);
        match self.open(&[("Some(", ")"), ("{\"some\":", "}")]) {
            Some(close) => self.key(inner, Place::Inside).and_then(|()| self.close(close)),
            None => self.key(inner, place),
        }
    }

    fn tuple(&mut self, parts: &[KeyType], place: Place) -> Result<(), String> {
        let brackets: &[_] =
            if place == Place::Unbracketed { &[] } else { &[("(", ")"), ("[", "]")] };
        let close = self.open(brackets);
        if close.is_none() && place == Place::Inside {
            return Err(self.unexpected("'('"));
        }
        let mut given = 0;
        for part in parts {
            let rest = self.rest.trim_start();
            if close.map_or(given > 0 && rest.is_empty(), |close| rest.starts_with(close)) {
                break;
            }
            self.key(part, Place::Inside)?;
            given += 1;
            if !self.eat(",") {
                break;
            }
        }
        self.short |= given < parts.len();
        close.map_or(Ok(()), |close| self.close(close))
    }

    /// The text of one scalar, without its quotes.
    fn token(&mut self, place: Place) -> Result<String, String> {
        if place == Place::Inside {
            self.rest = self.rest.trim_start();
        }
        if self.rest.starts_with('"') {
            return self.quoted();
        }
        let (token, rest) = self.bare(place);
        if token.is_empty() && place == Place::Inside {
            return Err(self.unexpected("a part"));
        }
        self.rest = rest;
        Ok(token.to_owned())
    }

    /// The next token if it has no quotes, and what follows it.
    fn bare(&self, place: Place) -> (&'a str, &'a str) {
        if place != Place::Inside {
            return (self.rest, "");
        }
        let end = self.rest.find([',', '(', ')', '[', ']', '{', '}']).unwrap_or(self.rest.len());
        (self.rest[..end].trim(), &self.rest[end..])
    }

    fn quoted(&mut self) -> Result<String, String> {
        let mut escaped = true;
        let end = self.rest.find(|letter| {
            let closes = letter == '"' && !escaped;
            escaped = letter == '\\' && !escaped;
            closes
        });
        let (literal, rest) = self.rest.split_at(end.ok_or("a quote is not closed")? + 1);
        self.rest = rest;
        match SliceJsonParser::new(literal.as_bytes()).next() {
            Some(Ok(JsonEvent::String(text))) => Ok(text.into_owned()),
            _ => Err(format!(
                r#"{literal} is not a JSON string; its escapes are like \\, \", \n and \u001b"#
            )),
        }
    }

    /// Takes one of the opening brackets, and returns its partner.
    fn open(&mut self, pairs: &[(&str, &'static str)]) -> Option<&'static str> {
        pairs.iter().find(|(open, _)| self.eat(open)).map(|&(_, close)| close)
    }

    fn close(&mut self, bracket: &str) -> Result<(), String> {
        if self.eat(bracket) { Ok(()) } else { Err(self.unexpected(&format!("'{bracket}'"))) }
    }

    fn eat(&mut self, mark: &str) -> bool {
        self.rest.trim_start().strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn unexpected(&self, wanted: &str) -> String {
        match self.rest.trim() {
            "" => format!("expected {wanted} at the end"),
            rest => format!("expected {wanted} at '{}'", excerpt(rest)),
        }
    }
}

fn has_prefixes(of: &KeyType) -> bool {
    match of {
        KeyType::String | KeyType::Bytes | KeyType::Array(_) | KeyType::Tuple(_) => true,
        KeyType::Option(inner) | KeyType::Reverse(inner) | KeyType::Custom(_, inner) => {
            has_prefixes(inner)
        }
        _ => false,
    }
}
