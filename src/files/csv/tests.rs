//! Whatever is written reads back the same.

use super::dialect::Dialect;
use super::read::parse;
use super::write::encode;
use crate::files::table::{Cell, Table};
use crate::runtime::random::Random;

/// Text is made of up to three of these.
const PIECES: [&str; 40] = [
    "",
    "a",
    "é",
    "x y",
    " ",
    "\u{a0}",
    "\t",
    "\n",
    "\r",
    "\r\n",
    ",",
    ";",
    "|",
    "\"",
    "'",
    "#",
    "=",
    "-",
    ".",
    "\\",
    "0",
    "1",
    "25",
    "000",
    "1.5",
    "1,5",
    "e3",
    "NA",
    "none",
    "nan",
    "true",
    "#N/A",
    "#REF!",
    "[",
    "]",
    "[1 2]",
    "sep=",
    "BZh91AY&SY",
    "\u{feff}",
    "\u{1a}",
];

fn text(random: &mut Random) -> String {
    (0..=random.below(3)).map(|_| PIECES[random.below(PIECES.len())]).collect()
}

fn cell(random: &mut Random, kind: usize) -> Cell {
    let reals = [0.0, -0.0, 1.0, 1.234, -2.5e-300, 1e16, f64::NAN, f64::NEG_INFINITY];
    match kind {
        0 => Cell::Empty,
        1 => Cell::Bool(random.below(2) == 0),
        2 => Cell::Integer([0, 1, 2, -7, 1000, i64::MIN][random.below(6)]),
        3 => Cell::Real(reals[random.below(reals.len())]),
        4 => Cell::List(reals[random.below(reals.len())..][1..].into()),
        _ => Cell::Text(text(random).into()),
    }
}

fn table(random: &mut Random) -> Table {
    let (rows, columns) = (random.below(5), 1 + random.below(3));
    let column = |_| {
        let usual = random.below(8);
        let one = |_| {
            let kind = if random.below(4) == 0 { random.below(8) } else { usual };
            cell(random, kind)
        };
        let cells = (0..rows).map(one).collect();
        (text(random), cells)
    };
    Table::new((0..columns).map(column).collect()).unwrap()
}

/// In this form NaN equals itself, and 1 differs from 1.0.
fn contents(table: &Table) -> String {
    format!("{:?} {:?}", table.names(), (0..table.names().len()).map(|j| table.cells(j)).collect::<Vec<_>>())
}

#[test]
fn every_table_reads_back_the_same() {
    let mut random = Random::new(21);
    let cases = std::env::var("EGP_FUZZ_CASES").map_or(3000, |count| count.parse().unwrap());
    for table in (0..cases).map(|_| table(&mut random)).chain([Table::default()]) {
        for delimiter in [',', '\t'] {
            let file = encode(&table, delimiter).unwrap();
            let text = crate::files::decode::decoded(file.as_bytes(), None).unwrap();
            let back = parse(&text, &Dialect::default(), &mut Vec::new()).map(|back| contents(&back));
            assert_eq!(back.map_err(|error| error.message), Ok(contents(&table)), "{file:?}");
        }
    }
}
