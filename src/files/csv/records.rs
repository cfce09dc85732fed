//! Text as records of fields.
//!
//! The meaning of a field depends on whether it was in quotation marks, which the crates for CSV do not tell.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::words::{is_error_value, is_figure, is_number};
use crate::error::{Result, bail};

/// The records from which the layout is judged.
pub const SAMPLE: usize = 200;

#[derive(Clone, Copy)]
pub struct Field<'a> {
    /// What lies between the quotation marks, or else the field without the white space around it.
    pub raw: &'a str,
    pub is_quoted: bool,
}

impl<'a> Field<'a> {
    /// Without white space around it, as a number is read.
    pub fn word(&self) -> &'a str {
        if self.is_quoted { self.raw.trim() } else { self.raw }
    }

    pub fn text(&self) -> Cow<'a, str> {
        if self.is_quoted && self.raw.contains('"') { self.raw.replace("\"\"", "\"").into() } else { self.raw.into() }
    }

    /// In quotation marks, `nan` and `inf` are words.
    pub fn is_number(&self) -> bool {
        if self.is_quoted { is_figure(self.word()) } else { is_number(self.raw) }
    }

    /// How egp writes empty text where `""` would mean a missing value or a column without a name.
    pub fn is_lone_apostrophe(&self) -> bool {
        self.is_quoted && self.raw == "'"
    }

    /// Whether it starts as a comment does.
    pub fn is_marked(&self) -> bool {
        !self.is_quoted && self.raw.starts_with('#') && !is_error_value(self.raw)
    }
}

pub struct Record<'a> {
    pub line: usize,
    /// There is at least one.
    pub fields: Vec<Field<'a>>,
}

impl Record<'_> {
    pub fn filled(&self) -> usize {
        self.fields.iter().filter(|field| !field.raw.is_empty()).count()
    }

    /// Whether it has nothing but delimiters.
    pub fn is_empty(&self) -> bool {
        self.fields.iter().all(|field| field.raw.is_empty() && !field.is_quoted)
    }

    pub fn has_number(&self) -> bool {
        self.fields.iter().any(Field::is_number)
    }

    pub fn has_number_at(&self, column: usize) -> bool {
        self.fields.get(column).is_some_and(Field::is_number)
    }

    pub fn is_marked(&self) -> bool {
        self.fields[0].is_marked()
    }

    /// Whether it is a comment and not like a row. One such as `#3,0.5` may have a label, or be commented out.
    pub fn is_prose(&self) -> bool {
        self.is_marked()
            && (self.fields[0].raw[1..].chars().next().is_none_or(char::is_whitespace) || !self.has_number())
    }
}

/// The number of fields that most of these records have, and how many have it.
pub fn usual_width<'r, 'a: 'r>(records: impl IntoIterator<Item = &'r Record<'a>>) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    for record in records.into_iter().take(SAMPLE) {
        *counts.entry(record.fields.len()).or_insert(0) += 1;
    }
    counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((0, 0))
}

/// Gives the records of a text, blank lines among them.
pub struct Splitter<'a> {
    rest: &'a str,
    line: usize,
    /// A space stands for any white space.
    delimiter: u8,
    /// Whether a remark after `#` ends a row.
    has_remarks: bool,
    /// The fields of the last record, as a guess for the next.
    width: usize,
    /// Whether a quotation mark was met that does not enclose a field. A wrong delimiter causes that.
    pub has_stray_quotes: bool,
}

/// The place of the quotation mark that closes a field, in the text after the one that opens it.
fn closing_quote(text: &str) -> Option<usize> {
    let mut at = 0;
    loop {
        at += text[at..].find('"')?;
        if !text[at + 1..].starts_with('"') {
            return Some(at);
        }
        at += 2;
    }
}

impl<'a> Splitter<'a> {
    pub fn new(text: &'a str, first_line: usize, delimiter: u8, has_remarks: bool) -> Self {
        Self { rest: text, line: first_line, delimiter, has_remarks, width: 1, has_stray_quotes: false }
    }

    fn ends_field(&self, byte: u8) -> bool {
        byte == self.delimiter || byte == b'\n' || (self.delimiter == b' ' && byte.is_ascii_whitespace())
    }

    fn without_padding(&self, text: &'a str) -> &'a str {
        text.trim_start_matches(|c: char| {
            c.is_whitespace() && c != '\n' && (self.delimiter == b' ' || c != char::from(self.delimiter))
        })
    }

    fn skip_to_line_end(&mut self) {
        self.rest = &self.rest[self.rest.find('\n').unwrap_or(self.rest.len())..];
    }

    /// The next field if it is all in quotation marks. In a comment they do not reach beyond the line.
    fn quoted(&mut self, in_comment: bool) -> Result<Option<Field<'a>>> {
        let Some(text) = self.rest.strip_prefix('"') else { return Ok(None) };
        let reach = if in_comment { text.find('\n').unwrap_or(text.len()) } else { text.len() };
        let Some(end) = closing_quote(&text[..reach]) else {
            if in_comment {
                return Ok(None);
            }
            bail!("line {}: a quotation mark is never closed", self.line);
        };
        let (raw, after) = (&text[..end], &text[end + 1..]);
        let after = if self.delimiter == b' ' { after } else { self.without_padding(after) };
        if after.bytes().next().is_some_and(|byte| !self.ends_field(byte)) {
            return Ok(None);
        }
        self.line += raw.bytes().filter(|&byte| byte == b'\n').count();
        self.rest = after;
        Ok(Some(Field { raw, is_quoted: true }))
    }

    fn bare(&mut self, in_comment: bool) -> Field<'a> {
        let end = if self.delimiter == b' ' {
            self.rest.find(char::is_whitespace)
        } else {
            self.rest.bytes().position(|byte| byte == self.delimiter || byte == b'\n')
        };
        let (mut raw, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        if !in_comment && raw.bytes().any(|byte| byte == b'"' || byte == b'#') {
            self.has_stray_quotes |= raw.contains('"');
            let before = raw.split_once('#').map_or("", |parts| parts.0);
            if self.has_remarks && before.ends_with(char::is_whitespace) && is_number(before.trim_end()) {
                raw = before;
                self.skip_to_line_end();
            }
        }
        Field { raw: raw.trim_end(), is_quoted: false }
    }

    /// Passes over the delimiter, and says whether another field follows on this line.
    fn has_more(&mut self, in_comment: bool) -> bool {
        if self.delimiter != b' ' {
            let has_more = self.rest.bytes().next() == Some(self.delimiter);
            self.rest = &self.rest[usize::from(has_more)..];
            return has_more;
        }
        self.rest = self.without_padding(self.rest);
        let is_remark =
            self.rest.strip_prefix('#').is_some_and(|rest| rest.chars().next().is_none_or(char::is_whitespace));
        if is_remark && self.has_remarks && !in_comment {
            self.skip_to_line_end();
        }
        !self.rest.is_empty() && !self.rest.starts_with('\n')
    }

    fn record(&mut self) -> Result<Record<'a>> {
        let mut record = Record { line: self.line, fields: Vec::with_capacity(self.width) };
        let first = self.without_padding(self.rest);
        let in_comment = self.has_remarks && first.starts_with('#');
        loop {
            self.rest = self.without_padding(self.rest);
            let field = self.quoted(in_comment)?;
            record.fields.push(field.unwrap_or_else(|| self.bare(in_comment)));
            if !self.has_more(in_comment) {
                break;
            }
        }
        self.rest = self.rest.strip_prefix('\n').unwrap_or(self.rest);
        self.line += 1;
        self.width = record.fields.len();
        Ok(record)
    }
}

impl<'a> Iterator for Splitter<'a> {
    type Item = Result<Record<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        let record = self.record();
        if record.is_err() {
            self.rest = "";
        }
        Some(record)
    }
}
