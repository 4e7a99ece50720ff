//! The grammar of a filter and of a sort. A chain of `AND` or `OR` is a loop, so only brackets recurse.
//!
//! ```text
//! any    = all { OR all }
//! all    = factor { AND factor }
//! factor = { NOT } ( "(" any ")" | field test )
//! test   = operator value | IS [NOT] NULL
//!        | [NOT] ( IN "(" values ")" | BETWEEN value AND value | STARTS WITH value | MATCHES text )
//! ```

use super::Field;
use super::literal::Literal;
use super::placing::{Placed, Ranges, common, place};
use super::tokens::{Token, Tokens, shown};
use crate::Result;
use crate::host::declare::{Condition, SortKey};
use crate::index::Edge;
use crate::key::Encoded;
use crate::query::{Arity, Keys, Operator, Term};

pub(super) struct Parser<'a> {
    tokens: Tokens<'a>,
    offered: &'a [Field],
    /// Every record of the table.
    all: Condition,
}

/// How many brackets are open, and how many of `NOT`.
#[derive(Clone, Copy, Default)]
struct Depth {
    brackets: usize,
    nots: usize,
}

impl<'a> Parser<'a> {
    pub(super) fn new(text: &'a str, offered: &'a [Field], all: Condition) -> Result<Self> {
        Ok(Self { tokens: Tokens::new(text)?, offered, all })
    }

    pub(super) fn filter(mut self) -> Result<Condition> {
        if self.tokens.next == Token::End {
            return Ok(self.all);
        }
        let condition = self.any(Depth::default())?;
        self.end("AND, OR or the end").map(|()| condition)
    }

    pub(super) fn sort(mut self) -> Result<Vec<SortKey>> {
        let mut keys = Vec::<SortKey>::new();
        while if keys.is_empty() { self.tokens.next != Token::End } else { self.tokens.eat(",")? } {
            let (at, field) = (self.tokens.at, self.field()?);
            self.check_not_words(at, field)?;
            let descends = !self.tokens.eat("ASC")? && self.tokens.eat("DESC")?;
            let descends = descends != field.index.schema.key.is_reversed();
            // Records that tie in a field tie in it again, so the text may be of any length.
            if !keys
                .iter()
                .any(|key| key.index.name == field.index.name && key.descends == descends)
            {
                keys.push(SortKey::new(&field.index, [Edge::First, Edge::Last], descends));
            }
        }
        self.end("ASC, DESC, a comma or the end").map(|()| keys)
    }

    fn end(&self, wanted: &str) -> Result<()> {
        if self.tokens.next == Token::End { Ok(()) } else { Err(self.tokens.unexpected(wanted)) }
    }

    fn any(&mut self, depth: Depth) -> Result<Condition> {
        let mut any = self.all(depth)?;
        while self.tokens.eat("OR")? {
            any = Condition::join(Operator::Or, any, self.all(depth)?);
        }
        Ok(any)
    }

    fn all(&mut self, depth: Depth) -> Result<Condition> {
        let mut all = self.factor(depth)?;
        while self.tokens.eat("AND")? {
            all = Condition::simplified(Operator::And, all, self.factor(depth)?);
        }
        Ok(all)
    }

    fn factor(&mut self, mut depth: Depth) -> Result<Condition> {
        let mut is_negated = false;
        while self.tokens.eat("NOT")? {
            (is_negated, depth.nots) = (!is_negated, depth.nots + 1);
            self.tokens.check_depth(depth.nots)?;
        }
        let condition = if self.tokens.next == Token::Mark("(") {
            depth.brackets += 1;
            self.tokens.check_depth(depth.brackets)?;
            self.tokens.take()?;
            let inside = self.any(depth)?;
            self.tokens.expect(")").map(|()| inside)?
        } else {
            self.test()?
        };
        Ok(self.negated_if(is_negated, condition))
    }

    fn negated_if(&self, is_negated: bool, condition: Condition) -> Condition {
        if is_negated {
            Condition::join(Operator::Minus, self.all.clone(), condition)
        } else {
            condition
        }
    }

    fn field(&mut self) -> Result<&'a Field> {
        let name = match &self.tokens.next {
            Token::Word(name) => *name,
            Token::Name(name) => name,
            _ => return Err(self.tokens.unexpected("the name of a field")),
        };
        let Some(field) =
            self.offered.iter().find(|field| field.index.name.eq_ignore_ascii_case(name))
        else {
            let names =
                Vec::from_iter(self.offered.iter().map(|field| &*field.index.name)).join(", ");
            let cause = format!("no field is named {}; the fields are: {names}", shown(name));
            return Err(self.tokens.error(self.tokens.at, cause));
        };
        self.tokens.take().map(|_| field)
    }

    fn check_not_words(&self, at: usize, field: &Field) -> Result<()> {
        let cause = || {
            format!("`{}` holds words, which can only be searched with MATCHES", field.index.name)
        };
        if field.index.word_rules.is_some() { Err(self.tokens.error(at, cause())) } else { Ok(()) }
    }

    fn test(&mut self) -> Result<Condition> {
        let (at, field) = (self.tokens.at, self.field()?);
        if self.tokens.eat("IS")? {
            let is_null = !self.tokens.eat("NOT")?;
            self.tokens.expect("NULL")?;
            let [start, end] = field.index.schema.key.not_null();
            let has_value = within(field, vec![[start.clone(), end.clone()]]);
            let test = self.negated_if(is_null, has_value);
            if !is_null || field.index.declaration.arity != Arity::Any {
                return Ok(test);
            }
            // A record may have the key `None` beside others.
            let nulls = [[Edge::First, start], [end, Edge::Last]].into_iter();
            let has_none = within(field, nulls.filter(|[start, end]| start < end).collect());
            return Ok(Condition::join(Operator::Or, test, has_none));
        }
        let mut is_negated = self.tokens.eat("NOT")?;
        if self.tokens.eat("MATCHES")? {
            let search = self.search(at, field)?;
            return Ok(self.negated_if(is_negated, search));
        }
        self.check_not_words(at, field)?;
        let condition = if self.tokens.eat("IN")? {
            self.tokens.expect("(")?;
            let values = self.tokens.list(")", 0)?;
            any_of(
                field,
                values
                    .iter()
                    .map(|value| self.place(field, value, false))
                    .collect::<Result<_>>()?,
            )
        } else if self.tokens.eat("BETWEEN")? {
            let least = self.value(field, false)?;
            self.tokens.expect("AND")?;
            within(field, common(&least.at_least(), &self.value(field, false)?.at_most()))
        } else if self.tokens.eat("STARTS")? {
            self.tokens.expect("WITH")?;
            within(field, Vec::from_iter(self.value(field, true)?.equal))
        } else if let (
            false,
            Token::Mark(operator @ ("=" | "==" | "!=" | "<>" | "<" | "<=" | ">" | ">=")),
        ) = (is_negated, &self.tokens.next)
        {
            let operator = *operator;
            let value = self.tokens.take().and_then(|_| self.value(field, false))?;
            is_negated = matches!(operator, "!=" | "<>");
            match operator {
                "<" => within(field, value.less),
                "<=" => within(field, value.at_most()),
                ">" => within(field, value.greater),
                ">=" => within(field, value.at_least()),
                _ => any_of(field, vec![value]),
            }
        } else {
            let others = if is_negated { "" } else { "a comparison, IS, " };
            return Err(self
                .tokens
                .unexpected(format_args!("{others}IN, BETWEEN, STARTS WITH or MATCHES")));
        };
        Ok(self.negated_if(is_negated, condition))
    }

    fn search(&mut self, at: usize, field: &Field) -> Result<Condition> {
        match (field.index.word_rules, &self.tokens.next) {
            #[cfg(feature = "words")]
            (Some(_), Token::Text(text)) => {
                let search = crate::host::words::search(&field.index, text);
                self.tokens.take().map(|_| search)
            }
            (Some(_), _) => Err(self.tokens.unexpected("text in single quotes")),
            (None, _) => Err(self.tokens.error(
                at,
                format_args!("`{}` is no index of words, which MATCHES needs", field.index.name),
            )),
        }
    }

    fn value(&mut self, field: &Field, is_start: bool) -> Result<Placed> {
        let literal = self.tokens.literal(0)?;
        self.place(field, &literal, is_start)
    }

    fn place(&self, field: &Field, literal: &Literal<'_>, is_start: bool) -> Result<Placed> {
        let refuse = |(at, cause)| {
            self.tokens.error(at, format_args!("for `{}`, {cause}", field.index.name))
        };
        place(field, literal, is_start).map_err(refuse)
    }
}

/// The records that have a key in one of `ranges`.
fn within(field: &Field, ranges: Ranges) -> Condition {
    either(field, Vec::new(), ranges)
}

/// The records that have a key which equals one of `values`.
fn any_of(field: &Field, values: Vec<Placed>) -> Condition {
    let (mut keys, mut ranges) = (Vec::new(), Vec::new());
    for value in values {
        match value.equal {
            Some([Edge::Before(key), _]) if value.is_whole => keys.push(key),
            range => ranges.extend(range),
        }
    }
    either(field, keys, ranges)
}

fn either(field: &Field, keys: Vec<Encoded>, ranges: Ranges) -> Condition {
    let listed = |keys| field.index.condition(Term::listing(keys, Keys::Listed));
    let ranges = ranges.into_iter().map(|edges| field.index.condition(Term::between(edges)));
    let all = (!keys.is_empty()).then(|| listed(keys)).into_iter().chain(ranges);
    all.reduce(|a, b| Condition::join(Operator::Or, a, b)).unwrap_or_else(|| listed(Vec::new()))
}
