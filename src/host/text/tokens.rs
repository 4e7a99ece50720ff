//! Cutting text into words, strings and marks, one at a time.

use std::borrow::Cow;
use std::fmt::Display;

use crate::literal::display::Escaped;
use crate::literal::excerpt;
use crate::{Error, ErrorKind, Result};

/// A longer one comes before its own start.
const MARKS: [&str; 14] =
    ["<=", ">=", "<>", "!=", "==", "<", ">", "=", "!", "(", ")", "[", "]", ","];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Token<'a> {
    /// A keyword, a name, a number, or any other value without quotes.
    Word(&'a str),
    /// What stood in single quotes.
    Text(Cow<'a, str>),
    /// What stood in double quotes.
    Name(Cow<'a, str>),
    Mark(&'static str),
    End,
}

pub(super) struct Tokens<'a> {
    text: &'a str,
    pub(super) next: Token<'a>,
    /// The offsets at which that starts and ends.
    pub(super) at: usize,
    end: usize,
}

impl<'a> Tokens<'a> {
    pub(super) fn new(text: &'a str) -> Result<Self> {
        let mut tokens = Self { text, next: Token::End, at: 0, end: 0 };
        tokens.take().map(|_| tokens)
    }

    pub(super) fn take(&mut self) -> Result<Token<'a>> {
        let rest = self.text[self.end..].trim_start();
        self.at = self.text.len() - rest.len();
        let (token, len) =
            match (rest.chars().next(), MARKS.iter().find(|mark| rest.starts_with(**mark))) {
                (None, _) => (Token::End, 0),
                (_, Some(mark)) => (Token::Mark(mark), mark.len()),
                (Some('\''), _) => self.quoted("''").map(|(text, len)| (Token::Text(text), len))?,
                (Some('"'), _) => {
                    self.quoted("\"\"").map(|(name, len)| (Token::Name(name), len))?
                }
                _ => {
                    let len = rest
                        .find(|c: char| c.is_whitespace() || "<>=!()[],'\"".contains(c))
                        .unwrap_or(rest.len());
                    (Token::Word(&rest[..len]), len)
                }
            };
        self.end = self.at + len;
        Ok(std::mem::replace(&mut self.next, token))
    }

    /// Takes the next token if it is this mark, or this keyword in any case.
    pub(super) fn eat(&mut self, wanted: &str) -> Result<bool> {
        let is_it = matches!(self.next, Token::Word(next) | Token::Mark(next) if next.eq_ignore_ascii_case(wanted));
        if is_it { self.take().map(|_| true) } else { Ok(false) }
    }

    pub(super) fn expect(&mut self, wanted: &str) -> Result<()> {
        if self.eat(wanted)? { Ok(()) } else { Err(self.unexpected(format_args!("`{wanted}`"))) }
    }

    /// The error for a next token that is not what was `wanted`.
    pub(super) fn unexpected(&self, wanted: impl Display) -> Error {
        let found = match self.next {
            Token::End => "the end".to_owned(),
            _ => shown(&self.text[self.at..self.end]),
        };
        self.error(self.at, format_args!("expected {wanted}, but found {found}"))
    }

    /// The error for what starts at the offset `at`.
    pub(super) fn error(&self, at: usize, cause: impl Display) -> Error {
        let place = self.text[..at].chars().count() + 1;
        Error::new(ErrorKind::InvalidInput, format!("at character {place}: {cause}"))
    }

    /// What stands between two quotes from here on, where one inside is `doubled`, and its length with them.
    fn quoted(&self, doubled: &str) -> Result<(Cow<'a, str>, usize)> {
        let (rest, quote, mut end) = (&self.text[self.at + 1..], &doubled[1..], 0);
        loop {
            end += rest[end..]
                .find(quote)
                .ok_or_else(|| self.error(self.at, format_args!("this {quote} is not closed")))?;
            if !rest[end..].starts_with(doubled) {
                let inside = &rest[..end];
                return Ok((
                    if inside.contains(quote) {
                        inside.replace(doubled, quote).into()
                    } else {
                        inside.into()
                    },
                    end + 2,
                ));
            }
            end += 2;
        }
    }
}

/// Some of the user's text, for a message.
pub(super) fn shown(text: &str) -> String {
    format!("`{}`", excerpt(Escaped(text)))
}
