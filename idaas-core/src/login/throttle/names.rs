//! The names under which attempts are counted.

use std::net::IpAddr;

use icu_normalizer::DecomposingNormalizerBorrowed;
use icu_properties::props::{
    DefaultIgnorableCodePoint, GeneralCategory, GeneralCategoryGroup, IndicSyllabicCategory, Script,
};
use icu_properties::script::ScriptWithExtensions;
use icu_properties::{CodePointMapData, CodePointSetData};

/// The kinds of combining marks that spell a sound of their own, as the vowel signs in सीता do.
const SPELLING_MARKS: [IndicSyllabicCategory; 8] = [
    IndicSyllabicCategory::Vowel,
    IndicSyllabicCategory::VowelDependent,
    IndicSyllabicCategory::Virama,
    IndicSyllabicCategory::InvisibleStacker,
    IndicSyllabicCategory::PureKiller,
    IndicSyllabicCategory::ConsonantMedial,
    IndicSyllabicCategory::ConsonantSubjoined,
    IndicSyllabicCategory::ConsonantFinal,
];
/// The marks of those kinds that Unicode's default collation treats as accents all the same.
const ACCENTS: &str = "\u{B55}\u{E47}\u{E4E}\u{17C8}\u{17D1}\u{1939}\u{193A}\u{1A7A}\u{1B03}\u{1B81}\
                       \u{A982}\u{10A0D}\u{111CB}\u{111CC}\u{11640}\u{11D43}";
/// Modifier letters that lengthen or repeat a sound in Japanese, Chinese, Thai and Lao.
const SPELLING_MODIFIERS: &str = "ー々ゝヽๆໆ";

/// What counts as one account.
///
/// Databases compare names without regard to case, accents or width, so all such spellings must
/// share one count. Otherwise each spelling would give a guesser a new allowance.
pub(super) fn account(username: &str) -> String {
    // The filter runs twice. Changing the case turns one combining mark into a letter, and also
    // adds new marks.
    let letters = without_accents(&DecomposingNormalizerBorrowed::new_nfkd().normalize(username));
    without_accents(&letters.to_lowercase().to_uppercase())
}

/// What counts as one client. An IPv6 subscriber has a whole /64 network.
pub(super) fn client(address: IpAddr) -> String {
    match address.to_canonical() {
        IpAddr::V6(address) => format!("{:x}/64", address.to_bits() >> 64),
        address => address.to_string(),
    }
}

/// The /48 network of an IPv6 address, which one attacker can easily get.
pub(super) fn site(address: IpAddr) -> Option<String> {
    let IpAddr::V6(address) = address.to_canonical() else { return None };
    Some(format!("{:x}/48", address.to_bits() >> 80))
}

fn without_accents(text: &str) -> String {
    let mut kept = String::new();
    for letter in text.chars() {
        if is_plain(letter) || kept.chars().next_back().is_some_and(|last| spells(last, letter)) {
            kept.push(letter);
        }
    }
    kept
}

fn is_plain(letter: char) -> bool {
    let category = CodePointMapData::<GeneralCategory>::new().get(letter);
    let is_ignored = GeneralCategoryGroup::Mark.contains(category)
        || category == GeneralCategory::ModifierLetter
        || CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(letter);
    !is_ignored && (letter.is_alphanumeric() || letter.is_ascii_punctuation())
}

/// Whether this mark or modifier changes the word after the letter `last`. A database may ignore
/// characters that it does not know, so one that is out of its script does not count.
fn spells(last: char, mark: char) -> bool {
    let kind = CodePointMapData::<IndicSyllabicCategory>::new().get(mark);
    let is_spelling = SPELLING_MARKS.contains(&kind) && !ACCENTS.contains(mark)
        || SPELLING_MODIFIERS.contains(mark);
    let script = CodePointMapData::<Script>::new().get(last);
    is_spelling && ScriptWithExtensions::new().has_script(mark, script)
}
