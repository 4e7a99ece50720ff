//! A filter as it was written: terms, joined by operators.
//!
//! A loop can make one of any depth, so nothing here recurses, not even dropping.

use std::sync::Arc;

use crate::error::{Error, ErrorKind, Result};
use crate::index::Edge;
use crate::key::Encoded;
use crate::segment::Threshold;

/// The most terms in an expression. A part counts each time that it is used, so a short loop can make
/// one that no memory would hold once it is spelled out.
const MAX_TERMS: usize = 1 << 22;

/// The ids that have an entry with one of some keys, and with a value that passes a threshold.
pub(crate) struct Term {
    pub(crate) keys: Keys,
    pub(crate) values: Option<Threshold>,
}

#[expect(clippy::large_enum_variant, reason = "a term is always behind a pointer")]
#[cfg_attr(not(feature = "host"), expect(dead_code))]
pub(crate) enum Keys {
    /// Ascending, each once.
    Listed(Vec<Encoded>),
    Between([Edge; 2]),
    /// Any key, in an index that has an entry for each record of a table.
    Everything,
    /// The same, but only under these ids. They ascend, each once.
    OfIds(Vec<Encoded>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    And,
    Or,
    Minus,
}

/// Each term names its index by an `I`. Joining and cloning take constant time.
#[derive(Clone)]
pub(crate) enum Expr<I> {
    Term(I, Arc<Term>),
    Join(Arc<Join<I>>),
}

pub(crate) struct Join<I> {
    operator: Operator,
    /// How many terms are under it.
    terms: usize,
    /// `None` only while it is being dropped.
    operands: Option<[Expr<I>; 2]>,
}

impl<I> Expr<I> {
    pub(crate) fn join(operator: Operator, left: Self, right: Self) -> Self {
        let terms = left.terms().saturating_add(right.terms());
        Self::Join(Arc::new(Join { operator, terms, operands: Some([left, right]) }))
    }

    /// Its operator and operands, unless it is a term.
    #[cfg(feature = "host")]
    pub(crate) fn parts(&self) -> Option<(Operator, &[Self; 2])> {
        let Self::Join(join) = self else { return None };
        Some((join.operator, join.operands.as_ref()?))
    }

    pub(super) fn terms(&self) -> usize {
        match self {
            Self::Term(..) => 1,
            Self::Join(join) => join.terms,
        }
    }

    /// Makes a `T` of each term, from left to right, and joins those as the terms are joined.
    pub(crate) fn fold<S, T>(
        &self,
        state: &mut S,
        mut term: impl FnMut(&mut S, &I, &Arc<Term>) -> Result<T>,
        mut join: impl FnMut(&mut S, Operator, T, T) -> T,
    ) -> Result<T> {
        if self.terms() > MAX_TERMS {
            let message = format!(
                "a filter has over {MAX_TERMS} conditions, counting a part each time that it is used"
            );
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        // The joins above `next`, each with its right operand and, once it is done, its left.
        let mut path: Vec<(Operator, &Self, Option<T>)> = Vec::new();
        let mut next = self;
        loop {
            let mut done = loop {
                match next {
                    Self::Term(index, found) => break term(state, index, found)?,
                    Self::Join(found) => {
                        let Some([left, right]) = &found.operands else { unreachable!() };
                        path.push((found.operator, right, None));
                        next = left;
                    }
                }
            };
            loop {
                match path.pop() {
                    None => return Ok(done),
                    Some((operator, _, Some(left))) => done = join(state, operator, left, done),
                    Some((operator, right, None)) => {
                        path.push((operator, right, Some(done)));
                        next = right;
                        break;
                    }
                }
            }
        }
    }
}

impl<I> Drop for Join<I> {
    fn drop(&mut self) {
        let mut orphans = smallvec::SmallVec::<[Expr<I>; 4]>::new();
        orphans.extend(self.operands.take().into_iter().flatten());
        while let Some(orphan) = orphans.pop() {
            if let Expr::Join(join) = orphan
                && let Some(mut join) = Arc::into_inner(join)
            {
                orphans.extend(join.operands.take().into_iter().flatten());
            }
        }
    }
}

/// Implements `&`, `|`, `-` and their assignments, on values and references, for a type that has
/// `fn join(&self, Operator, &Self) -> Self`.
macro_rules! set_operators {
    ([$($generics:tt)*] $type:ty) => {
        $crate::query::set_operators!(@ [$($generics)*] $type, And, BitAnd bitand, BitAndAssign bitand_assign);
        $crate::query::set_operators!(@ [$($generics)*] $type, Or, BitOr bitor, BitOrAssign bitor_assign);
        $crate::query::set_operators!(@ [$($generics)*] $type, Minus, Sub sub, SubAssign sub_assign);
    };
    (@ [$($generics:tt)*] $type:ty, $operator:ident, $trait:ident $method:ident, $assign:ident $assign_method:ident) => {
        $crate::query::set_operators!(@ [$($generics)*] $type, $operator, $trait $method, $type, $type);
        $crate::query::set_operators!(@ [$($generics)*] $type, $operator, $trait $method, $type, &$type);
        $crate::query::set_operators!(@ [$($generics)*] $type, $operator, $trait $method, &$type, $type);
        $crate::query::set_operators!(@ [$($generics)*] $type, $operator, $trait $method, &$type, &$type);

        impl<$($generics)*> std::ops::$assign for $type {
            fn $assign_method(&mut self, other: Self) {
                *self = self.join($crate::query::Operator::$operator, &other);
            }
        }

        impl<$($generics)*> std::ops::$assign<&Self> for $type {
            fn $assign_method(&mut self, other: &Self) {
                *self = self.join($crate::query::Operator::$operator, other);
            }
        }
    };
    (@ [$($generics:tt)*] $type:ty, $operator:ident, $trait:ident $method:ident, $left:ty, $right:ty) => {
        impl<$($generics)*> std::ops::$trait<$right> for $left {
            type Output = $type;

            fn $method(self, other: $right) -> $type {
                self.join($crate::query::Operator::$operator, &other)
            }
        }
    };
}
pub(crate) use set_operators;
