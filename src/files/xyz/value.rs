//! The numbers in a value of the comment line.

use crate::error::{Result, ensure, invalid};
use crate::files::decode::parse_real;

/// What a unit starts with, in any letter case. The rest of `kcal/mol`, `a.u.` or `cm-1` is not looked at.
const UNITS: [&str; 41] = [
    "a",
    "å",
    "amu",
    "ang",
    "angstrom",
    "angstroms",
    "atm",
    "au",
    "bar",
    "bohr",
    "c",
    "cm",
    "d",
    "da",
    "deb",
    "debye",
    "deg",
    "e",
    "ea",
    "eh",
    "ev",
    "eå",
    "fs",
    "ghz",
    "gpa",
    "ha",
    "hartree",
    "hartrees",
    "k",
    "kbar",
    "kcal",
    "kj",
    "mev",
    "mhz",
    "nm",
    "ns",
    "pm",
    "ps",
    "ry",
    "s",
    "thz",
];

/// A number, and what is written right after it.
pub struct Quantity<'a> {
    number: f64,
    pub unit: &'a str,
    /// Whether it is written without a decimal point.
    pub is_whole: bool,
}

pub fn is_unit(text: &str) -> bool {
    let (name, rest) = text.split_at(text.find(|c: char| !c.is_alphabetic()).unwrap_or(text.len()));
    // `1.0e-` and `1.0D+` are numbers that were cut short.
    let is_exponent = name.len() == 1
        && name.starts_with(['d', 'D', 'e', 'E'])
        && rest.starts_with(|c: char| c.is_ascii_digit() || c == '+' || c == '-');
    let is_known = || UNITS.iter().any(|unit| unit.chars().eq(name.chars().flat_map(char::to_lowercase)));
    text.starts_with(['°', '%']) || (!name.is_empty() && !is_exponent && is_known())
}

/// The words between white space, commas, quotation marks and brackets.
pub fn pieces(value: &str) -> impl Iterator<Item = &str> {
    let separates =
        |c: char| c.is_whitespace() || matches!(c, ',' | ';' | '"' | '\'' | '[' | ']' | '{' | '}' | '(' | ')');
    value.split(separates).filter(|piece| !piece.is_empty())
}

/// The number that a word starts with. After a whole number only a unit may follow, or `6-31G` and `2nd` would count.
pub fn quantity(word: &str) -> Option<Quantity<'_>> {
    let is_whole = |number: &str| !number.contains('.');
    if let Some(number) = parse_real(word) {
        return Some(Quantity { number, unit: "", is_whole: is_whole(word) });
    }
    if !word.starts_with(|c: char| c.is_ascii_digit() || "+-.−".contains(c)) {
        return None;
    }
    let ends: Vec<usize> = word.char_indices().map(|(at, _)| at).take(64).collect();
    let (end, number) = ends.into_iter().rev().find_map(|end| Some((end, parse_real(&word[..end])?)))?;
    let unit = word[end..].trim_end_matches(['.', ':', '!']);
    let is_whole = is_whole(&word[..end]);
    (!is_whole || word[end..].starts_with('.') || is_unit(unit)).then_some(Quantity { number, unit, is_whole })
}

/// Whether commas stand between digits in a way that decimal commas would.
fn may_have_decimal_commas(value: &str) -> bool {
    let has_inner_comma =
        value.as_bytes().windows(3).any(|w| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit());
    let is_in_brackets = value.contains(['[', '(']);
    let has_other_separator = || {
        let words: Vec<&str> = value.split([' ', '\t', ';']).filter(|word| !word.is_empty()).collect();
        let is_digit = |c: char| c.is_ascii_digit();
        words
            .windows(2)
            .any(|pair| pair[0].ends_with(is_digit) && pair[1].trim_start_matches('-').starts_with(is_digit))
    };
    has_inner_comma && !value.contains('.') && (!is_in_brackets || has_other_separator())
}

/// The numbers of a value, without their units. ASE writes `_JSON` before an array with several axes.
/// With `allows_gaps`, NaN counts as a number.
pub fn numbers(value: &str, allows_gaps: bool) -> Result<Vec<f64>> {
    // Most values are plain numbers, which need none of the checks below.
    let bare = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(value);
    let plain = bare.split_ascii_whitespace().map(|word| word.parse().ok().filter(|number: &f64| number.is_finite()));
    if let Some(numbers) = plain.collect::<Option<Vec<f64>>>().filter(|numbers| !numbers.is_empty()) {
        return Ok(numbers);
    }
    let count = |marks: &[char]| value.matches(marks).count();
    let is_open = value.starts_with('"') && (value.len() == 1 || !value.ends_with('"'));
    ensure!(
        !is_open && count(&['[', '(', '{']) <= count(&[']', ')', '}']),
        "a quotation mark or a bracket is never closed in `{value:.60}`"
    );
    ensure!(
        !may_have_decimal_commas(value),
        "the commas in `{value}` may be decimal ones; write decimal points, and spaces between the numbers"
    );
    let mut numbers = Vec::new();
    for word in pieces(value).skip_while(|word| *word == "_JSON") {
        match quantity(word) {
            Some(Quantity { number, unit, .. }) if number.is_finite() && (unit.is_empty() || is_unit(unit)) => {
                numbers.push(number)
            }
            None if !numbers.is_empty() && (is_unit(word) || word == ".") => {}
            _ => numbers.push(finite(word, allows_gaps)?),
        }
    }
    ensure!(!numbers.is_empty(), "expected a finite number, and found `{value}`");
    Ok(numbers)
}

pub fn finite(word: &str, allows_gaps: bool) -> Result<f64> {
    parse_real(word)
        .filter(|value| value.is_finite() || allows_gaps && value.is_nan())
        .ok_or_else(|| invalid!("expected a finite number, and found `{word:.40}`"))
}
