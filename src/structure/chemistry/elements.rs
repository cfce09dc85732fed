//! The chemical elements, and the labels that files give to atoms.
//!
//! A label is an atomic number, or letters with anything around them: `H5`, `C_3`, `Cl-`, `1HB`. The letters are a
//! symbol in any letter case, or an atom's name from a force field or a protein, such as `OW` or `CB`, whose first
//! letter is its element. A few are both: `CA` is calcium, or the α carbon of an amino acid.

use crate::runtime::warn;

const SYMBOLS: &str = "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr \
    Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os \
    Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc \
    Lv Ts Og";
/// Deuterium and tritium keep their own symbols.
pub const HYDROGEN_ISOTOPES: [&str; 2] = ["D", "T"];
/// The elements whose atoms have names of two letters.
const NAMED_ELEMENTS: [&str; 6] = ["C", "H", "N", "O", "P", "S"];
/// These are in use both as names and as symbols in capitals.
const NAMES_OR_SYMBOLS: [&str; 15] =
    ["CA", "CD", "CE", "CM", "CO", "HE", "HG", "HO", "NA", "NB", "ND", "NE", "OS", "PA", "PB"];
/// These are names, though each also spells an element that no molecular data set is likely to hold.
const NAMES: [&str; 7] = ["CN", "HS", "NH", "NO", "OG", "SG", "OXT"];

/// What a label says about its atom's element.
#[derive(Clone, Copy)]
enum Reading {
    Symbol(&'static str),
    /// The element is the first letter of an atom's name.
    Name(&'static str),
    Ambiguous {
        as_symbol: &'static str,
        as_name: &'static str,
    },
    NoElement,
}

/// The first run of letters in a label.
fn letters(label: &str) -> &str {
    label.split(|c: char| !c.is_alphabetic()).find(|run| !run.is_empty()).unwrap_or("")
}

fn reading(label: &str) -> Reading {
    if let Ok(number) = label.parse::<usize>() {
        let symbol = number.checked_sub(1).and_then(|index| SYMBOLS.split(' ').nth(index));
        return symbol.map_or(Reading::NoElement, Reading::Symbol);
    }
    let letters = letters(label);
    let capitals = letters.to_ascii_uppercase();
    let as_symbol = SYMBOLS.split(' ').chain(HYDROGEN_ISOTOPES).find(|symbol| symbol.eq_ignore_ascii_case(letters));
    let as_name = NAMED_ELEMENTS.into_iter().find(|element| capitals.starts_with(element));
    match (as_symbol, as_name) {
        (Some(symbol), _) if symbol == letters => Reading::Symbol(symbol),
        (_, Some(element)) if NAMES.contains(&&*capitals) => Reading::Name(element),
        (Some(as_symbol), Some(as_name)) if NAMES_OR_SYMBOLS.contains(&&*capitals) => {
            Reading::Ambiguous { as_symbol, as_name }
        }
        (Some(symbol), _) => Reading::Symbol(symbol),
        (None, Some(element)) if letters.len() == 2 => Reading::Name(element),
        (None, _) => Reading::NoElement,
    }
}

/// The symbol of each atom of one molecule. `doubt` hears of each label that is ambiguous or no element.
fn read_labels(labels: &[impl AsRef<str>], doubt: impl Fn(String)) -> Vec<String> {
    let labels = || labels.iter().map(AsRef::as_ref);
    // Water's `OW` and `HW` say nothing about the other atoms, since they often surround an ion such as `NA`.
    let has_names =
        labels().any(|label| matches!(reading(label), Reading::Name(_)) && !letters(label).ends_with(['W', 'w']));
    let symbol = |label| match reading(label) {
        Reading::Symbol(symbol) | Reading::Name(symbol) => symbol,
        Reading::Ambiguous { as_symbol, as_name } => {
            let (taken, other) = if has_names { (as_name, as_symbol) } else { (as_symbol, as_name) };
            doubt(format!(
                "the atom label `{}` is taken as {taken}, though it may mean {other}; write `{taken}` or `{other}` to settle it",
                letters(label)
            ));
            taken
        }
        Reading::NoElement => {
            doubt(format!("the atom label `{label:.40}` names no element, so it stays as a species of its own"));
            label
        }
    };
    labels().map(|label| symbol(label).to_owned()).collect()
}

/// The symbol of each atom of one molecule. A label that names no element stays, with a warning. An ambiguous one,
/// also with a warning, is a name if other atoms have names, and else a symbol.
pub fn symbols(labels: &[impl AsRef<str>]) -> Vec<String> {
    read_labels(labels, warn)
}

/// Whether two lists of labels can stand for the same atoms in the same order.
///
/// Model files may hold labels in place of symbols, with `Ca` where the data had `CA`, so the lists are also
/// compared in capitals.
pub fn same_atoms(a: &[String], b: &[String]) -> bool {
    let as_written = |labels: &[String]| read_labels(labels, drop);
    let in_capitals =
        |labels: &[String]| as_written(&labels.iter().map(|label| label.to_uppercase()).collect::<Vec<_>>());
    a == b || as_written(a) == as_written(b) || in_capitals(a) == in_capitals(b)
}

/// The number of protons of the element with exactly this symbol.
pub fn atomic_number(symbol: &str) -> Option<usize> {
    let symbol = if HYDROGEN_ISOTOPES.contains(&symbol) { "H" } else { symbol };
    SYMBOLS.split(' ').position(|known| known == symbol).map(|index| index + 1)
}

/// The same for any label, without a warning.
pub fn protons(label: &str) -> Option<usize> {
    atomic_number(&read_labels(&[label], drop)[0])
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    fn words(text: &str) -> Vec<String> {
        text.split(' ').map(String::from).collect()
    }

    #[test]
    fn labels_are_their_elements() {
        for (labels, expected, doubts) in [
            ("H5 HW1 OW C_3 CL1 Cl- c.ar 1HB O2- 8 Ca2+ FE D2 OXT SG", "H H O C Cl Cl C H O O Ca Fe D O S", 0),
            ("Ca Co Hg Os Og", "Ca Co Hg Os Og", 0),
            ("N CA CB HA HG1", "N C C H H", 2),
            ("CA OW HW1 HW2", "Ca O H H", 1),
            ("NA CL", "Na Cl", 1),
            ("X1 MW SOD 0 119 é", "X1 MW SOD 0 119 é", 6),
        ] {
            let heard = Cell::new(0);
            assert_eq!(read_labels(&words(labels), |_| heard.set(heard.get() + 1)), words(expected));
            assert_eq!(heard.get(), doubts, "{labels}");
        }
    }

    #[test]
    fn stored_labels_match_their_symbols() {
        assert!(same_atoms(&words("OW HW1 HW2"), &words("O H H")));
        assert!(same_atoms(&words("N Ca CB HA"), &words("N C C H")));
        assert!(same_atoms(&words("N Ca CB HA"), &words("N Ca C H")));
        assert!(!same_atoms(&words("N Ca C H"), &words("N C C H")));
        assert!(!same_atoms(&words("HW1 OW HW2"), &words("O H H")));
    }

    #[test]
    fn atomic_numbers_follow_the_periodic_table() {
        let numbers = ["D", "Ne", "Ar", "Kr", "Xe", "Rn", "Og", "X"].map(atomic_number);
        assert_eq!(numbers, [Some(1), Some(10), Some(18), Some(36), Some(54), Some(86), Some(118), None]);
    }
}
