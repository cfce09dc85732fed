//! What a frame of a file holds besides its structure, as text that can be written to another file.

use super::comment::Entry;
use super::frame::Frame;
use crate::files::decode::parse_real;

/// The columns that a structure holds already.
const OF_THE_STRUCTURE: [&str; 4] = ["species", "symbols", "pos", "positions"];

pub struct Column {
    pub name: String,
    /// Its type and its width, such as `R:3`.
    pub form: String,
    /// The fields of each atom.
    pub values: Vec<String>,
}

#[derive(Default)]
pub struct Extras {
    /// The values are ready to stand after `=`.
    pub keys: Vec<(String, String)>,
    pub columns: Vec<Column>,
    /// The words of an extended comment line that have no value. ASE reads them as flags.
    pub flags: String,
}

pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// A key or a value in a form that ASE takes for one word.
pub fn as_one_word(text: &str) -> String {
    let is_within = |[open, close]: [char; 2]| text.len() > 1 && text.starts_with(open) && text.ends_with(close);
    let is_enclosed = [['"', '"'], ['\'', '\''], ['[', ']'], ['{', '}']].into_iter().any(is_within);
    let is_plain = !text.contains(|c: char| c.is_whitespace() || "\"'[{".contains(c));
    if is_enclosed || is_plain { text.to_owned() } else { quoted(text) }
}

/// The words of the comment line that belong to no key and to no value.
fn other_words<'a>(frame: &Frame<'a>) -> Vec<&'a str> {
    let line = frame.comment;
    let parts = frame.entries.iter().chain(&frame.properties).flat_map(|entry| [entry.key, entry.value]);
    // The keys of QM9 and the key `comment` are no part of the line.
    let place = |part: &str| Some((line.as_bytes().element_offset(part.as_bytes().first()?)?, part.len()));
    let mut places: Vec<(usize, usize)> = parts.filter_map(place).chain([(line.len(), 0)]).collect();
    places.sort_unstable();
    let mut end = 0;
    let gaps = places.into_iter().map(|(start, length)| &line[std::mem::replace(&mut end, start + length)..start]);
    gaps.flat_map(str::split_whitespace).filter(|word| word.contains(|c| !"=:,;\"'".contains(c))).collect()
}

/// Some fields of each atom. Without a declared type, they are reals if all are numbers.
fn column(frame: &Frame, name: &str, fields: &[usize], declared: Option<&str>) -> Column {
    let atoms = || frame.fields.chunks(frame.width).map(|atom| fields.iter().map(|&field| atom[field]));
    let are_numbers = || atoms().flatten().all(|field| parse_real(field).is_some());
    let kind = declared.unwrap_or_else(|| if are_numbers() { "R" } else { "S" });
    // ASE does not read the exponents of Fortran and Mathematica.
    let written = |field: &str| match (kind == "R" && field.parse::<f64>().is_err()).then(|| parse_real(field)) {
        Some(Some(number)) => format!("{number:?}"),
        _ => field.to_owned(),
    };
    let values = atoms().map(|atom| atom.map(written).collect::<Vec<_>>().join(" ")).collect();
    Column { name: name.into(), form: format!("{kind}:{}", fields.len()), values }
}

impl Extras {
    /// `species` are the symbols that the frame's labels were read as.
    pub(super) fn of(frame: &Frame, species: &[String]) -> Self {
        let key = |entry: &Entry| (entry.key.to_owned(), as_one_word(entry.value));
        let mut extras = Self { keys: frame.entries.iter().map(key).collect(), ..Self::default() };
        let others = other_words(frame);
        if frame.properties.is_some() {
            extras.flags = others.join(" ");
        } else if !others.is_empty() {
            extras.keys.push((extras.unused("comment"), quoted(frame.comment.trim())));
        }

        let mut kinds = frame.properties.iter().flat_map(|entry| entry.value.split(':').skip(1).step_by(3));
        for (name, fields) in &frame.columns {
            let kind = kinds.next();
            if !OF_THE_STRUCTURE.iter().any(|own| own.eq_ignore_ascii_case(name)) {
                extras.columns.push(column(frame, name, &fields.clone().collect::<Vec<_>>(), kind));
            }
        }
        let is_unnamed = |field: &usize| !frame.columns.iter().any(|(_, fields)| fields.contains(field));
        let unnamed: Vec<usize> = (0..frame.width).filter(is_unnamed).collect();
        if !unnamed.is_empty() {
            extras.columns.push(column(frame, &extras.unused("before_x"), &unnamed, None));
        }
        let labels = frame.labels().unwrap_or_default();
        if labels.iter().zip(species).any(|(label, symbol)| label != symbol && label.parse::<u8>().is_err()) {
            let values = labels.into_iter().map(String::from).collect();
            extras.columns.push(Column { name: extras.unused("labels"), form: "S:1".into(), values });
        }
        extras
    }

    /// Whether a key or a column has this name, in any letter case.
    pub fn has(&self, name: &str) -> bool {
        let mut names = self.keys.iter().map(|key| &key.0).chain(self.columns.iter().map(|column| &column.name));
        names.any(|own| own.eq_ignore_ascii_case(name))
    }

    /// The name, with `input_` in front as often as it takes to make it a new one.
    fn unused(&self, name: &str) -> String {
        if self.has(name) { self.unused(&format!("input_{name}")) } else { name.into() }
    }

    /// Frees a name that is in use, and gives the one that has taken its place.
    pub fn give_up(&mut self, name: &str) -> Option<String> {
        let new = self.has(name).then(|| self.unused(name))?;
        let names = self.keys.iter_mut().map(|key| &mut key.0).chain(self.columns.iter_mut().map(|own| &mut own.name));
        names.filter(|own| own.eq_ignore_ascii_case(name)).for_each(|own| own.clone_from(&new));
        Some(new)
    }
}
