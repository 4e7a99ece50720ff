//! Cutting text into words.

use icu_properties::props::{
    DefaultIgnorableCodePoint, EmojiModifier, ExtendedPictographic, GeneralCategory,
    GeneralCategoryGroup, RegionalIndicator, Script,
};
use icu_properties::{CodePointMapData, CodePointSetData};

const JOINER: char = '\u{200d}';
const KEYCAP: char = '\u{20e3}';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// Letters and digits.
    Spaced,
    /// A run of Hangul, or of a script that puts no spaces between its words.
    Unspaced,
    Emoji,
}

/// What a character does in a word.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Letter,
    Digit,
    Unspaced,
    /// It belongs to the character before it: an accent, or something invisible such as a soft hyphen.
    Mark,
    Other,
}

/// The words of `text`, as they stand there.
pub(super) fn split(mut text: &str) -> impl Iterator<Item = (Kind, &str)> {
    std::iter::from_fn(move || {
        loop {
            let first = text.chars().next()?;
            let (kind, rest) = match (after_emoji(first, text), class(first)) {
                (Some(rest), _) => (Some(Kind::Emoji), rest),
                (_, Class::Letter | Class::Digit) => (Some(Kind::Spaced), after_spaced(text)),
                (_, Class::Unspaced) => (
                    Some(Kind::Unspaced),
                    text.trim_start_matches(|c| matches!(class(c), Class::Unspaced | Class::Mark)),
                ),
                (_, Class::Mark | Class::Other) => (None, &text[first.len_utf8()..]),
            };
            let word = &text[..text.len() - rest.len()];
            text = rest;
            if let Some(kind) = kind {
                return Some((kind, word));
            }
        }
    })
}

/// What follows the run of letters and digits that `text` starts with.
fn after_spaced(text: &str) -> &str {
    let (mut rest, mut last, mut count) = (text, Class::Other, 0);
    while let Some(next) = rest.chars().next() {
        let after = &rest[next.len_utf8()..];
        match class(next) {
            Class::Digit if after_emoji(next, rest).is_some() => break,
            own @ (Class::Letter | Class::Digit) => (last, count) = (own, count + 1),
            Class::Mark => {}
            // As in 3.14 or 1.2.3.
            _ if matches!(next, '.' | '．')
                && last == Class::Digit
                && after.starts_with(|c| class(c) == Class::Digit) => {}
            _ => break,
        }
        rest = after;
    }
    // As in C++ or F#.
    let plus = ['+', '＋'];
    let suffixed =
        rest.strip_prefix(['#', '＃']).or_else(|| rest.strip_prefix(plus)?.strip_prefix(plus));
    suffixed.filter(|_| (last, count) == (Class::Letter, 1)).unwrap_or(rest)
}

/// What follows the emoji that `text` starts with, if it does. `first` is its first character.
fn after_emoji(first: char, text: &str) -> Option<&str> {
    let mut rest = &text[first.len_utf8()..];
    if first.is_ascii() {
        let is_key = first.is_ascii_digit() || matches!(first, '#' | '*');
        return is_key.then(|| rest.trim_start_matches('\u{fe0f}').strip_prefix(KEYCAP))?;
    }
    let is_region = |c| CodePointSetData::new::<RegionalIndicator>().contains(c);
    if is_region(first) {
        return Some(rest.strip_prefix(is_region).unwrap_or(rest));
    }
    let is_picture = |c| CodePointSetData::new::<ExtendedPictographic>().contains(c);
    let is_tone = |c| CodePointSetData::new::<EmojiModifier>().contains(c);
    if !is_picture(first) && !is_tone(first) {
        return None;
    }
    loop {
        // Skin tones, the choice between text and picture, and the tags that spell a region's flag.
        rest = rest.trim_start_matches(|c| {
            is_tone(c) || matches!(c, '\u{fe0e}' | '\u{fe0f}' | '\u{e0020}'..='\u{e007f}')
        });
        match rest.strip_prefix(JOINER).and_then(|joined| joined.strip_prefix(is_picture)) {
            Some(after) => rest = after,
            None => return Some(rest),
        }
    }
}

fn class(c: char) -> Class {
    match c {
        'a'..='z' | 'A'..='Z' => return Class::Letter,
        '0'..='9' => return Class::Digit,
        // The zero-width space is there to part words.
        '\0'..='\x7f' | '\u{200b}' => return Class::Other,
        // The voicing marks of narrow katakana count as letters, and their long vowel is of no one script.
        '\u{ff9e}' | '\u{ff9f}' => return Class::Mark,
        'ー' | 'ｰ' | '〆' => return Class::Unspaced,
        _ => {}
    }
    let category = CodePointMapData::<GeneralCategory>::new().get(c);
    let is = |group: GeneralCategoryGroup| group.contains(category);
    match category {
        _ if is(GeneralCategoryGroup::Mark) || is_invisible(c) => Class::Mark,
        GeneralCategory::DecimalNumber => Class::Digit,
        _ if !is(GeneralCategoryGroup::Letter) && !is(GeneralCategoryGroup::Number) => Class::Other,
        _ if UNSPACED.contains(&CodePointMapData::<Script>::new().get(c)) => Class::Unspaced,
        _ => Class::Letter,
    }
}

const UNSPACED: [Script; 16] = [
    Script::Han,
    Script::Hiragana,
    Script::Katakana,
    Script::Hangul,
    Script::Bopomofo,
    Script::Yi,
    Script::Thai,
    Script::Lao,
    Script::Khmer,
    Script::Myanmar,
    Script::Tibetan,
    Script::TaiLe,
    Script::NewTaiLue,
    Script::TaiTham,
    Script::Javanese,
    Script::Balinese,
];

pub(super) fn is_invisible(c: char) -> bool {
    CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(c)
}
