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
        '가'..='힣' => {
            let letters = DecomposingNormalizer::new_nfd().normalize_iter([c].into_iter());
            letters.flat_map(|letter| first_stroke(letter).into_iter().chain([letter])).collect()
        }
        _ => String::from(c),
    };
    word(run).chars().map(spelled).collect()
}

/// What stands in the place of a Hangul vowel or final consonant that takes two keys, after the first of them.
fn first_stroke(letter: char) -> Option<char> {
    match letter {
        '\u{116a}'..='\u{116c}' => Some('\u{1169}'), // ㅘ ㅙ ㅚ from ㅗ
        '\u{116f}'..='\u{1171}' => Some('\u{116e}'), // ㅝ ㅞ ㅟ from ㅜ
        '\u{1174}' => Some('\u{1173}'),              // ㅢ from ㅡ
        '\u{11aa}' => Some('\u{11a8}'),              // ㄳ from ㄱ
        '\u{11ac}'..='\u{11ad}' => Some('\u{11ab}'), // ㄵ ㄶ from ㄴ
        '\u{11b0}'..='\u{11b6}' => Some('\u{11af}'), // ㄺ to ㅀ from ㄹ
        '\u{11b9}' => Some('\u{11b8}'),              // ㅄ from ㅂ
        _ => None,
    }
}

/// Whether it is asked for as text or as a picture, it is one emoji.
pub(super) fn emoji(emoji: &str) -> String {
    emoji.replace(['\u{fe0e}', '\u{fe0f}'], "")
}
