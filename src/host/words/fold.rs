//! Making one key of the ways that a word can be written, the same in every locale.

use icu_casemap::CaseMapper;
use icu_normalizer::{ComposingNormalizer, DecomposingNormalizer};
use icu_properties::CodePointMapData;
use icu_properties::props::{GeneralCategory, GeneralCategoryGroup, Script};

use super::split::is_invisible;

/// In these, people often leave marks out. In any other script a mark makes another letter.
const UNMARKED: [Script; 5] =
    [Script::Latin, Script::Greek, Script::Cyrillic, Script::Hebrew, Script::Arabic];

const BREVE: char = '\u{306}';
/// It only stretches an Arabic word.
const TATWEEL: char = '\u{640}';

/// Without case, width and accents.
pub(super) fn word(word: &str) -> String {
    if word.is_ascii() {
        return word.to_ascii_lowercase();
    }
    let (mut bare, mut base) = (String::new(), ' ');
    for c in DecomposingNormalizer::new_nfkd()
        .normalize_iter(word.chars())
        .filter(|&c| !is_invisible(c) && c != TATWEEL)
    {
        let is_mark =
            GeneralCategoryGroup::Mark.contains(CodePointMapData::<GeneralCategory>::new().get(c));
        if !is_mark {
            base = c;
        }
        // й is a letter of its own.
        let stays = !UNMARKED.contains(&CodePointMapData::<Script>::new().get(base))
            || matches!((base, c), ('и' | 'И', BREVE));
        bare.extend((!is_mark || stays).then_some(c));
    }
    // Unicode does not take these as a letter with a mark.
    let plain = |c| match c {
        'ı' => 'i',
        'ł' => 'l',
        'ø' => 'o',
        'đ' => 'd',
        _ => c,
    };
    ComposingNormalizer::new_nfc()
        .normalize_iter(CaseMapper::new().fold_string(&bare).chars().map(plain))
        .collect()
}

/// The folded characters of a run. A syllable of Hangul is spelled out in its letters, so that it starts with
/// what has been typed of it.
pub(super) fn characters(run: &str) -> Vec<String> {
    let spelled = |c| match c {
        '가'..='힣' => DecomposingNormalizer::new_nfd().normalize_iter([c].into_iter()).collect(),
        _ => String::from(c),
    };
    word(run).chars().map(spelled).collect()
}

/// Whether it is asked for as text or as a picture, it is one emoji.
pub(super) fn emoji(emoji: &str) -> String {
    emoji.replace(['\u{fe0e}', '\u{fe0f}'], "")
}
