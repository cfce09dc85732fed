//! One frame of an XYZ file.

use std::ops::Range;

use super::comment::{self, finite};
use crate::data::decode::find_name;
use crate::error::{Result, bail, ensure, invalid};
use crate::text;

pub struct Frame<'a> {
    /// That of the count of atoms.
    pub line: usize,
    pub comment: &'a str,
    entries: Vec<(&'a str, &'a str)>,
    /// The names of the atoms' columns, with the fields that each takes.
    columns: Vec<(&'a str, Range<usize>)>,
    /// The fields of all the atoms.
    fields: Vec<&'a str>,
    width: usize,
}

/// The columns that a value such as `species:S:1:pos:R:3` declares.
fn declared(properties: &str) -> Result<Vec<(&str, Range<usize>)>> {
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

impl<'a> Frame<'a> {
    /// The next frame, or nothing at the end of the file. `lines` are numbered.
    pub fn next(lines: &mut impl Iterator<Item = (&'a str, usize)>) -> Result<Option<Self>> {
        let Some((count, line)) = lines.find(|(text, _)| !text.trim().is_empty()) else { return Ok(None) };
        let atoms = count.trim().trim_start_matches('\u{feff}').parse::<usize>().ok().filter(|&atoms| atoms > 0);
        let atoms = atoms.ok_or_else(|| {
            invalid!("line {line}: expected a frame's number of atoms, and found `{:.40}`", count.trim())
        })?;
        let cut_short =
            |found| invalid!("line {line} announces {}, and the file ends after {found}", text::count(atoms, "atom"));
        let comment = lines.next().ok_or_else(|| cut_short(0))?.0;
        let mut entries = comment::entries(comment);
        let properties =
            entries.iter().position(|(key, _)| key.eq_ignore_ascii_case("properties")).map(|k| entries.remove(k).1);
        let columns =
            properties.map(declared).transpose().map_err(|error| error.about(format_args!("line {}", line + 1)))?;
        let (mut width, mut fields) = (columns.as_ref().and_then(|columns| Some(columns.last()?.1.end)), Vec::new());
        for atom in 0..atoms {
            let ((text, line), before) = (lines.next().ok_or_else(|| cut_short(atom))?, fields.len());
            fields.extend(text.split_whitespace());
            let found = fields.len() - before;
            let width = *width.get_or_insert(found.max(4));
            ensure!(
                found == width,
                "line {line}: atom {atom} of {atoms} needs {width} fields, and has {found}: `{:.60}`",
                text.trim()
            );
        }
        let (width, is_qm9) = (width.unwrap_or(4), comment::is_qm9(comment));
        if is_qm9 {
            // Frequencies, SMILES and InChI.
            lines.nth(2);
        }
        let plain = [("species", 0..1), ("pos", 1..4), (if is_qm9 { "charges" } else { "columns" }, 4..width)];
        let columns = columns.unwrap_or_else(|| plain.into_iter().filter(|(_, fields)| !fields.is_empty()).collect());
        Ok(Some(Self { line, comment, entries, columns, fields, width }))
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
        Ok(self.fields.chunks(self.width).map(|atom| atom[at]).collect())
    }

    fn per_atom(&self, at: Range<usize>, values: &mut Vec<f64>) -> Result<()> {
        for (atom, line) in self.fields.chunks(self.width).zip(self.line + 2..) {
            for field in &atom[at.clone()] {
                values.push(finite(field).map_err(|error| error.about(format_args!("line {line}")))?);
            }
        }
        Ok(())
    }

    pub fn positions(&self, values: &mut Vec<f64>) -> Result<()> {
        self.per_atom(self.column(&["pos", "positions"], 3)?, values)
    }

    /// Appends the numbers under a key of the frame or of its atoms. `frame:` or `atoms:` in front says which.
    pub fn target(&self, key: &str, values: &mut Vec<f64>) -> Result<()> {
        let (of_frame, of_atoms) = (key.strip_prefix("frame:"), key.strip_prefix("atoms:"));
        let entries = if of_atoms.is_some() { &[] } else { &self.entries[..] };
        let columns = if of_frame.is_some() { &[] } else { &self.columns[..] };
        let keys: Vec<&str> =
            entries.iter().map(|entry| entry.0).chain(columns.iter().map(|column| column.0)).collect();
        let (key, line) = (of_frame.or(of_atoms).unwrap_or(key), self.line + 1);
        if entries.iter().any(|entry| entry.0 == key) && columns.iter().any(|column| column.0 == key) {
            bail!("line {line}: both the frame and its atoms have `{key}`; ask for \"frame:{key}\" or \"atoms:{key}\"");
        }
        let index = find_name("key", key, &keys).map_err(|error| error.about(format_args!("line {line}")))?;
        let Some((_, value)) = entries.get(index) else {
            return self.per_atom(columns[index - entries.len()].1.clone(), values);
        };
        values.extend(comment::numbers(value).map_err(|error| error.about(format_args!("line {line}, `{key}`")))?);
        Ok(())
    }

    pub fn is_periodic(&self) -> bool {
        let value =
            |name: &str| self.entries.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|entry| entry.1);
        let cell = value("lattice").or(value("CELL(abcABC)")).and_then(|cell| comment::numbers(cell).ok());
        cell.is_some_and(|cell| cell.iter().any(|&v| v != 0.0))
            && value("pbc").is_none_or(|pbc| pbc.contains(['T', 't', '1']))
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
