//! Which fields of an atom's line hold what.

use std::ops::Range;

use crate::error::{Result, bail, ensure, invalid};
use crate::files::decode::parse_real;
use crate::structure::elements::protons;

/// The names of the atoms' columns, with the fields that each takes.
pub type Columns<'a> = Vec<(&'a str, Range<usize>)>;

/// The columns that a value such as `species:S:1:pos:R:3` declares.
pub fn declared(properties: &str) -> Result<Columns<'_>> {
    let parts: Vec<&str> = properties.trim_matches(['"', '\'']).split(':').collect();
    let (mut columns, mut at) = (Vec::new(), 0);
    for column in parts.chunks(3) {
        let count = column.get(2).and_then(|count| count.parse::<u16>().ok()).filter(|&count| count > 0);
        let count = count
            .ok_or_else(|| invalid!("`Properties` must list name:type:count, and has `{:.40}`", column.join(":")))?;
        columns.push((column[0], at..at + usize::from(count)));
        at += usize::from(count);
    }
    Ok(columns)
}

/// The fields of the atoms of a frame that declares no columns.
pub struct Plain<'a> {
    pub fields: &'a [&'a str],
    pub width: usize,
}

impl Plain<'_> {
    fn all(&self, holds: impl Fn(usize, &[&str]) -> bool) -> bool {
        self.fields.chunks(self.width).enumerate().all(|(index, atom)| holds(index, atom))
    }

    /// Whether this field numbers the atoms, from 0 or from 1.
    fn counts(&self, field: usize) -> bool {
        let counts_from = |start: usize| self.all(|index, atom| atom[field].parse() == Ok(start + index));
        counts_from(0) || counts_from(1)
    }

    fn is_whole(&self, field: usize) -> bool {
        self.all(|_, atom| atom[field].parse::<i64>().is_ok())
    }

    /// Whether three numbers with decimal points start at this field.
    fn has_decimals_from(&self, field: usize) -> bool {
        field + 3 <= self.width && self.all(|_, atom| atom[field..field + 3].iter().all(|number| number.contains('.')))
    }

    /// Whether the second field holds a number that `fits` the atomic number of the first.
    fn follows_element(&self, fits: fn(f64, f64) -> bool) -> bool {
        self.all(|_, atom| {
            let value = parse_real(atom[1]).filter(|&value| value >= 1.0);
            value.is_some_and(|value| protons(atom[0]).is_some_and(|number| fits(value, number as f64)))
        })
    }

    /// The fields of the species and of x, and what stands before x if that is worth a warning.
    fn detect(&self) -> Result<(usize, usize, Option<&'static str>)> {
        if self.width == 4 {
            return Ok((0, 1, None));
        }
        let has_several_elements = !self.all(|_, atom| atom[0] == self.fields[0]);
        let has_several_atoms = self.fields.len() > self.width;
        let is_symbol = |field: usize| {
            self.all(|_, atom| atom[field].starts_with(char::is_alphabetic) && parse_real(atom[field]).is_none())
        };
        let first_is_index = self.is_whole(0)
            && (is_symbol(1)
                || (has_several_atoms
                    && self.counts(0)
                    && self.is_whole(1)
                    && !self.counts(1)
                    && (self.has_decimals_from(2) || self.has_decimals_from(3))));
        if first_is_index {
            // Gaussian's tables have the atom's type after its atomic number.
            let x = if self.is_whole(2) && self.has_decimals_from(3) { 3 } else { 2 };
            return Ok((1, x, Some("the atom's index and its species")));
        }
        let is_charge = self.follows_element(|value, number| value == number);
        if is_charge && has_several_elements {
            return Ok((0, 2, Some("the species and its nuclear charge")));
        }
        if is_symbol(1) {
            return Ok((0, 2, Some("the species and a label")));
        }
        let is_mass = || {
            has_several_elements
                && self.follows_element(|value, number| {
                    if number == 1.0 {
                        (1.0..1.01).contains(&value) || (2.0..2.02).contains(&value)
                    } else {
                        (1.99 * number..2.6 * number).contains(&value)
                    }
                })
        };
        if is_charge
            || is_mass()
            || (self.is_whole(1) && self.has_decimals_from(2))
            || (has_several_atoms && self.counts(1) && self.has_decimals_from(3) && self.fields[1] == "1")
        {
            bail!(
                "the number after the species may be x, or an index, a type, a charge or a mass; set the option `x_column` to 1 if it is x, and to 2 if x follows it"
            );
        }
        Ok((0, 1, None))
    }

    /// The species, the positions, and what follows them under the name `rest`. `x_column` is the field of x, from 0.
    pub fn columns<'n>(&self, x_column: Option<usize>, rest: &'n str) -> Result<(Columns<'n>, Option<&'static str>)> {
        let (species, x, before_x) = match x_column {
            Some(x) => {
                ensure!(
                    x > 0 && x + 3 <= self.width,
                    "`x_column` is {x}, and must be from 1 to {} for atoms with {} fields",
                    self.width - 3,
                    self.width
                );
                let has_index = x > 1 && self.counts(0) && (self.fields.len() > self.width || !self.is_whole(1));
                (usize::from(has_index), x, None)
            }
            None => self.detect()?,
        };
        let mut columns = vec![("species", species..species + 1), ("pos", x..x + 3), (rest, x + 3..self.width)];
        columns.retain(|(_, fields)| !fields.is_empty());
        Ok((columns, before_x))
    }
}
