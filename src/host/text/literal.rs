//! A value as it was written. What it means depends on the type of the key that it is compared with.

use std::borrow::Cow;

use super::tokens::{Token, Tokens};
use crate::Result;

/// The most brackets, and the most of `NOT`, that may be open at once.
pub(super) const MAX_DEPTH: usize = 64;

pub(super) struct Literal<'a> {
    /// The offset of its start.
    pub(super) at: usize,
    pub(super) form: Form<'a>,
}

pub(super) enum Form<'a> {
    Bare(&'a str),
    Quoted(Cow<'a, str>),
    Tuple(Vec<Literal<'a>>),
    /// `Some(..)`, which tells `Some(None)` from `None`.
    Some(Box<Literal<'a>>),
}

impl<'a> Tokens<'a> {
    /// Takes a literal that stands inside `depth` others.
    pub(super) fn literal(&mut self, depth: usize) -> Result<Literal<'a>> {
        let at = self.at;
        self.check_depth(depth)?;
        let form = match &self.next {
            // The command prints the strings of a tuple in double quotes. Elsewhere those are for names.
            Token::Name(_) if depth == 0 => {
                return Err(self.unexpected("a value, with text in single quotes"));
            }
            Token::End | Token::Mark(..) if !matches!(self.next, Token::Mark("(" | "[")) => {
                return Err(self.unexpected("a value"));
            }
            _ => match self.take()? {
                Token::Word("Some") if self.eat("(")? => {
                    let inner = self.literal(depth + 1)?;
                    self.expect(")").map(|()| Form::Some(Box::new(inner)))?
                }
                Token::Word(word) => Form::Bare(word),
                Token::Text(text) | Token::Name(text) => Form::Quoted(text),
                open => Form::Tuple(
                    self.list(if open == Token::Mark("(") { ")" } else { "]" }, depth + 1)?,
                ),
            },
        };
        Ok(Literal { at, form })
    }

    /// Takes any number of literals between commas, and the bracket that ends them.
    pub(super) fn list(&mut self, close: &str, depth: usize) -> Result<Vec<Literal<'a>>> {
        let mut all = Vec::new();
        while !self.eat(close)? {
            all.push(self.literal(depth)?);
            // As in Rust, a tuple may end with a comma. A list for `IN` may not.
            if !self.eat(",")? {
                return self.expect(close).map(|()| all);
            } else if depth == 0 && self.next == Token::Mark(")") {
                return Err(self.unexpected("a value"));
            }
        }
        Ok(all)
    }

    pub(super) fn check_depth(&self, depth: usize) -> Result<()> {
        match depth > MAX_DEPTH {
            true => {
                Err(self.error(self.at, format_args!("the nesting is deeper than {MAX_DEPTH}")))
            }
            false => Ok(()),
        }
    }
}
