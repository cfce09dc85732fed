//! One frame of an XYZ file.

use std::ops::Range;

use super::cell::lattice;
use super::columns::{Columns, Plain, declared};
use super::comment::{self, Entry};
use super::value::{finite, numbers};
use crate::error::{Error, Result, bail, ensure, invalid};
use crate::files::decode::find_name;
use crate::runtime::warn;
use crate::structure::Cell;
use crate::text;

/// The column in which egp names the isotopes of hydrogen, since ASE knows no species `D`.
pub const ISOTOPE: &str = "isotope";

pub struct Frame<'a> {
    /// The number of the line that gives the count of atoms.
    pub line: usize,
    pub comment: &'a str,
    /// What stands before x on an atom's line, if no `Properties` declares it and it is more than the species.
    pub before_x: Option<&'static str>,
    /// All the keys of the comment line but `Properties`.
    pub entries: Vec<Entry<'a>>,
    pub properties: Option<Entry<'a>>,
    pub columns: Columns<'a>,
    /// The fields of all the atoms.
    pub fields: Vec<&'a str>,
    pub width: usize,
    /// The vectors of a cell that follow the atoms.
    vectors: Vec<[f64; 3]>,
}

/// A key such as `energy(eV)` is also found without its unit.
fn find_key(key: &str, keys: &[&str]) -> Result<usize> {
    find_name("key", key, keys).or_else(|error| {
        let bare: Vec<&str> = keys.iter().map(|key| key.split(['(', '[', '{']).next().unwrap_or(key)).collect();
        find_name("key", key, &bare).map_err(|_| error)
    })
}

/// The lines `VEC1` to `VEC3`, of which ASE and AMS write one for each direction in which a structure repeats.
fn cell_vectors<'a>(lines: &mut (impl Iterator<Item = (&'a str, usize)> + Clone)) -> Result<Vec<[f64; 3]>> {
    let mut vectors = Vec::new();
    for name in ["VEC1", "VEC2", "VEC3"] {
        let Some((text, line)) = lines.clone().next() else { break };
        let Some(rest) = text.trim_start().strip_prefix(name) else { break };
        lines.next();
        let vector = numbers(rest, false).ok().and_then(|numbers| numbers.try_into().ok());
        vectors.push(
            vector
                .ok_or_else(|| invalid!("line {line}: `{name}` needs three numbers, and has `{:.60}`", rest.trim()))?,
        );
    }
    Ok(vectors)
}

impl<'a> Frame<'a> {
    /// The next frame, or nothing at the end of the file. `lines` are numbered. `x_column` is the field of x, from 0,
    /// for a frame that declares no columns.
    pub fn next(
        lines: &mut (impl Iterator<Item = (&'a str, usize)> + Clone),
        x_column: Option<usize>,
    ) -> Result<Option<Self>> {
        // ORCA puts `>` between frames.
        let Some((count, line)) = lines.find(|(text, _)| !matches!(text.trim(), "" | ">")) else { return Ok(None) };
        let atoms = count.trim().trim_start_matches('\u{feff}').parse::<usize>().ok().filter(|&atoms| atoms > 0);
        let atoms = atoms.ok_or_else(|| {
            invalid!("line {line}: expected a frame's number of atoms, and found `{:.40}`", count.trim())
        })?;
        let cut_short =
            |found| invalid!("line {line} announces {}, and the file ends after {found}", text::count(atoms, "atom"));
        let at_line = |line: usize| move |error: Error| error.about(format_args!("line {line}"));
        let comment = lines.next().ok_or_else(|| cut_short(0))?.0;
        let mut entries = comment::entries(comment);
        let properties = entries.iter().position(|entry| entry.key.eq_ignore_ascii_case("properties"));
        let properties = properties.map(|k| entries.remove(k));
        let columns = properties.as_ref().map(|entry| declared(entry.value)).transpose().map_err(at_line(line + 1))?;
        let mut width = columns.as_ref().and_then(|columns| Some(columns.last()?.1.end));
        // The count of a damaged file may be huge.
        let mut fields = Vec::with_capacity(atoms.saturating_mul(width.unwrap_or(4)).min(1 << 16));
        for atom in 0..atoms {
            let (text, line) = lines.next().ok_or_else(|| cut_short(atom))?;
            let before = fields.len();
            // Splitting by bytes is much faster. It does not know a vertical tab or a space that is not ASCII.
            if text.bytes().fold(true, |is_plain, byte| is_plain & byte.is_ascii() & (byte != 0x0b)) {
                fields.extend(text.split_ascii_whitespace());
            } else {
                fields.extend(text.split_whitespace());
            }
            let found = fields.len() - before;
            let width = *width.get_or_insert(found.max(4));
            ensure!(
                found == width,
                "line {line}: atom {atom} of {atoms} needs {width} fields, and has {found}: `{:.60}`",
                text.trim()
            );
        }
        let width = width.unwrap_or(4);
        let plain = Plain { fields: &fields, width };
        let (columns, before_x) = if let Some(columns) = columns {
            (columns, None)
        } else if comment::is_qm9(comment) {
            // Three more lines hold frequencies, SMILES and InChI.
            lines.nth(2);
            plain.columns(Some(1), "charges")?
        } else {
            plain.columns(x_column, "columns").map_err(at_line(line + 2))?
        };
        let vectors = cell_vectors(lines)?;
        Ok(Some(Self { line, comment, before_x, entries, properties, columns, fields, width, vectors }))
    }

    fn column(&self, names: &[&str], size: usize) -> Result<Range<usize>> {
        let found = names
            .iter()
            .find_map(|name| self.columns.iter().find(|(own, at)| own.eq_ignore_ascii_case(name) && at.len() == size));
        found
            .map(|(_, at)| at.clone())
            .ok_or_else(|| invalid!("line {}: `Properties` has no `{}` of size {size}", self.line + 1, names[0]))
    }

    pub fn labels(&self) -> Result<Vec<&'a str>> {
        let at = self.column(&["species", "element", "symbols", "Z", "numbers"], 1)?.start;
        let isotopes = self.columns.iter().find(|(name, _)| *name == ISOTOPE).map(|(_, at)| at.start);
        let label = |atom: &[&'a str]| match (atom[at], isotopes.map(|at| atom[at])) {
            ("H", Some(isotope @ ("D" | "T"))) => isotope,
            (label, _) => label,
        };
        Ok(self.fields.chunks(self.width).map(label).collect())
    }

    fn per_atom(&self, at: Range<usize>, allows_gaps: bool, values: &mut Vec<f64>) -> Result<()> {
        values.reserve(self.fields.len() / self.width * at.len());
        for (atom, line) in self.fields.chunks(self.width).zip(self.line + 2..) {
            for field in &atom[at.clone()] {
                values.push(finite(field, allows_gaps).map_err(|error| error.about(format_args!("line {line}")))?);
            }
        }
        Ok(())
    }

    pub fn positions(&self, values: &mut Vec<f64>) -> Result<()> {
        self.per_atom(self.column(&["pos", "positions"], 3)?, false, values)
    }

    /// Appends the numbers under a key of the frame or of its atoms. `frame:` or `atoms:` in front says which.
    /// The result is whether they are those of the atoms.
    pub fn target(&self, key: &str, allows_gaps: bool, values: &mut Vec<f64>) -> Result<bool> {
        let (of_frame, of_atoms) = (key.strip_prefix("frame:"), key.strip_prefix("atoms:"));
        let entries = if of_atoms.is_some() { &[] } else { &self.entries[..] };
        let columns = if of_frame.is_some() { &[] } else { &self.columns[..] };
        let (key, line) = (of_frame.or(of_atoms).unwrap_or(key), self.line + 1);
        if entries.iter().any(|entry| entry.key == key) && columns.iter().any(|column| column.0 == key) {
            bail!("line {line}: both the frame and its atoms have `{key}`; ask for \"frame:{key}\" or \"atoms:{key}\"");
        }
        let keys: Vec<&str> =
            entries.iter().map(|entry| entry.key).chain(columns.iter().map(|column| column.0)).collect();
        let index = find_key(key, &keys).map_err(|error| error.about(format_args!("line {line}")))?;
        let Some(entry) = entries.get(index) else {
            return self.per_atom(columns[index - entries.len()].1.clone(), allows_gaps, values).map(|()| true);
        };
        let found =
            numbers(entry.value, allows_gaps).map_err(|error| error.about(format_args!("line {line}, `{key}`")))?;
        if entry.has_unclear_end {
            let count = text::count(found.len(), "number");
            warn(format!(
                "it is unclear where the value of `{key}` ends, and it is taken to be {count}; quotation marks around it would decide"
            ));
        }
        values.extend(found);
        Ok(false)
    }

    /// Whether it or its atoms have a key like this one.
    pub fn has(&self, key: &str) -> bool {
        let keys = self.entries.iter().map(|entry| entry.key).chain(self.columns.iter().map(|column| column.0));
        find_key(key.strip_prefix("atoms:").or(key.strip_prefix("frame:")).unwrap_or(key), &keys.collect::<Vec<_>>())
            .is_ok()
    }

    /// The cell, if it has one that repeats.
    pub fn lattice(&self) -> Result<Option<Cell>> {
        if !self.vectors.is_empty() {
            let vectors = std::array::from_fn(|k| self.vectors.get(k).copied().unwrap_or_default());
            return Ok(Cell::new(vectors, std::array::from_fn(|k| k < self.vectors.len())));
        }
        lattice(self.comment, &self.entries).map_err(|error| error.about(format_args!("line {}", self.line + 1)))
    }

    /// Whether the last number has fewer decimals than those above it, which all have the same number.
    pub fn ends_early(&self) -> bool {
        let decimals = |atom: &[&str]| atom[self.width - 1].rsplit('.').next().map_or(0, str::len);
        let counts: Vec<usize> = self.fields.chunks(self.width).map(decimals).collect();
        counts
            .split_last()
            .is_some_and(|(last, above)| above.len() > 1 && above.iter().all(|n| *n == above[0] && n > last))
    }
}
