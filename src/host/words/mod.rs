//! An index of the words in a text, and searching it.
//!
//! It is an ordinary index with a key for each word. A search is then a filter: it needs each of its words,
//! and takes the last as the start of a key. Text is [`split`] first and [`fold`]ed after, in records and
//! searches alike, so that folding can never join two words or make one of a symbol.

mod fold;
mod split;

use std::sync::{Arc, LazyLock};

use icu_properties::CodePointMapData;
use icu_properties::props::GeneralCategory;
use split::{Kind, split};

use super::adapter::Host;
use super::declare::{Condition, Definition, Filter, Index, Table};
use crate::index::Edge;
use crate::query::{Operator, Term};
use crate::{CustomKey, Key};

/// Raise this with any change to splitting or folding.
const RULES: u32 = 1;

/// A word is cut to this many bytes.
const MAX_BYTES: usize = 128;

/// Stands for the rules and the version of Unicode. ICU4X does not name that, but each assigns more characters.
static FINGERPRINT: LazyLock<u32> = LazyLock::new(|| {
    let unassigned = CodePointMapData::<GeneralCategory>::new()
        .iter_ranges_for_value(GeneralCategory::Unassigned);
    let count: u32 = unassigned.map(|range| range.end() - range.start() + 1).sum();
    crc32fast::hash([RULES, count].map(u32::to_le_bytes).as_flattened())
});

/// Marks an [`Index`] whose keys are the words of a text. See [`Table::index_words`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Words;

impl CustomKey for Words {
    const NAME: &'static str = "Words";
    type Repr = ();

    fn to_repr(&self) {}

    fn from_repr((): ()) -> Option<Self> {
        Some(Self)
    }
}

impl<H: Host, P: Key, R: 'static> Table<H, P, R> {
    /// Declares an index of the words in each record's `text`, to [`search`](Index::search). `name` and
    /// `text` are as for [`index`](Self::index).
    ///
    /// A word is one emoji, or a run of letters, digits and their marks. Case, width and most accents do not
    /// count. Hangul and scripts without spaces are indexed by each character and each adjacent pair. A new
    /// version of these rules, or of Unicode, rebuilds the index.
    pub fn index_words<T: AsRef<str>>(
        &self,
        name: &str,
        text: impl Fn(&R) -> T + Send + Sync + 'static,
    ) -> Index<H, P, R, String, Words> {
        let entries =
            move |record: &R| keys(text(record).as_ref()).into_iter().map(|key| (key, Words));
        let mut index = self.index_with_values(name, entries);
        Arc::make_mut(&mut index.definition).word_rules = Some(*FINGERPRINT);
        index
    }
}

impl<H: Host, P: Key, R: 'static> Index<H, P, R, String, Words> {
    /// The records that have every word of `text`, in any order. The last may be the start of a word.
    ///
    /// Blank text selects every record. Any other with no word in it, such as `@`, selects none.
    pub fn search(&self, text: &str) -> Filter<H, P, R> {
        Filter { table: self.table.clone(), expr: search(&self.definition, text) }
    }
}

fn keys(text: &str) -> Vec<String> {
    let mut keys = Vec::new();
    for (kind, word) in split(text) {
        if kind == Kind::Unspaced {
            let characters = fold::characters(word);
            keys.extend(characters.windows(2).map(<[String]>::concat));
            keys.extend(characters);
        } else {
            keys.extend(key_of(kind, word));
        }
    }
    keys
}

fn key_of(kind: Kind, word: &str) -> Option<String> {
    let mut key = if kind == Kind::Emoji { fold::emoji(word) } else { fold::word(word) };
    key.truncate(key.floor_char_boundary(MAX_BYTES));
    Some(key).filter(|key| !key.is_empty())
}

pub(super) fn search(index: &Arc<Definition>, text: &str) -> Condition {
    if text.trim().is_empty() {
        return Condition::everything(Arc::clone(&index.table));
    }
    let mut keys = Vec::new();
    for (kind, word) in split(text) {
        match kind {
            Kind::Unspaced => match fold::characters(word) {
                one if one.len() == 1 => keys.extend(one),
                more => keys.extend(more.windows(2).map(<[String]>::concat)),
            },
            _ => keys.extend(key_of(kind, word)),
        }
    }
    let Some(last) = keys.pop() else { return index.condition(Term::any_of::<String>(keys)) };
    keys.sort_unstable();
    keys.dedup();
    let unfinished = index.condition(Term::between(Edge::of_prefix::<String>(&last)));
    let and = |all, key| {
        Condition::join(Operator::And, index.condition(Term::any_of::<String>([key])), all)
    };
    keys.into_iter().fold(unfinished, and)
}
