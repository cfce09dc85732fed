//! A whole table as Markdown or LaTeX.

use super::cell::Cell;
use super::frame::Table;
use crate::text;

fn markdown_text(text: &str) -> String {
    let escaped = |c: char| match c {
        '\\' | '|' | '*' | '`' | '<' | '[' | '$' | '&' | '~' => format!("\\{c}"),
        '\n' => "<br>".into(),
        _ if c.is_control() => " ".into(),
        _ => c.into(),
    };
    // An underscore within a word is no emphasis, and names are easier to read without a backslash there.
    let word = |word: &str| {
        let is_within = word
            .split('_')
            .all(|part| part.starts_with(char::is_alphanumeric) && part.ends_with(char::is_alphanumeric));
        let word: String = word.chars().map(escaped).collect();
        if is_within { word } else { word.replace('_', "\\_") }
    };
    text.split(' ').map(word).collect::<Vec<_>>().join(" ")
}

fn latex_text(text: &str) -> String {
    let escaped = |c: char| match c {
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{c}"),
        '\\' => "\\textbackslash{}".into(),
        '~' => "\\textasciitilde{}".into(),
        '^' => "\\textasciicircum{}".into(),
        '<' => "\\textless{}".into(),
        '>' => "\\textgreater{}".into(),
        '|' => "\\textbar{}".into(),
        // At the start of a row, these would be read as arguments of the line break before it.
        '[' | '*' => format!("{{{c}}}"),
        _ if c.is_control() => " ".into(),
        _ => c.into(),
    };
    text.chars().map(escaped).collect()
}

/// Mathematics, for a proper minus sign and powers of ten.
fn latex_number(number: &str) -> String {
    match number.split_once('e') {
        Some((mantissa, exponent)) => format!("${mantissa} \\times 10^{{{exponent}}}$"),
        None if number.ends_with("inf") => format!("${}$", number.replace("inf", "\\infty")),
        None if number.starts_with('-') => format!("${number}$"),
        None => number.into(),
    }
}

impl Table {
    /// The header and the rows as text, and for each column whether it is set flush left.
    fn typeset(
        &self,
        digits: usize,
        words: fn(&str) -> String,
        number: fn(&str) -> String,
        decimals: &[Option<usize>],
    ) -> (Vec<Vec<String>>, Vec<bool>) {
        let real = |value: &f64| number(&text::significant(*value, digits));
        let entry = |column: usize, cell: &Cell| match cell {
            Cell::Integer(value) => number(&value.to_string()),
            Cell::Real(value) => match decimals.get(column).copied().flatten() {
                Some(decimals) => number(&format!("{value:.decimals$}")),
                None => real(value),
            },
            Cell::List(values) => format!("({})", text::list(values.iter().map(real))),
            other => words(&other.to_string()),
        };
        let mut rows: Vec<Vec<String>> = vec![self.names().iter().map(|name| words(name)).collect()];
        rows.extend(
            self.records()
                .map(|record| record.iter().enumerate().map(|(column, (_, cell))| entry(column, cell)).collect()),
        );
        let is_left = |j| self.cells(j).iter().any(|cell| *cell != Cell::Empty && cell.real().is_none());
        (rows, (0..self.names().len()).map(is_left).collect())
    }

    /// Reals have `digits` significant digits.
    pub fn markdown(&self, digits: usize) -> String {
        let (mut rows, is_left) = self.typeset(digits, markdown_text, str::to_owned, &[]);
        rows.insert(1, is_left.iter().map(|&left| if left { ":---" } else { "---:" }.into()).collect());
        rows.iter().map(|row| format!("| {} |\n", row.join(" | "))).collect()
    }

    /// The most decimals that any real of a column needs, unless one needs a power of ten.
    fn decimals(&self, column: usize, digits: usize) -> Option<usize> {
        let of_cell = |cell: &Cell| {
            let Cell::Real(value) = cell else { return Some(0) };
            let written = text::significant(*value, digits);
            (!written.contains('e')).then(|| written.split_once('.').map_or(0, |(_, decimals)| decimals.len()))
        };
        self.cells(column).iter().try_fold(0, |most, cell| Some(most.max(of_cell(cell)?)))
    }

    /// A `tabular` with the rules of the package booktabs. The reals of a column have the same decimals, so that they line up.
    pub fn latex(&self, digits: usize) -> String {
        let decimals: Vec<_> = (0..self.names().len()).map(|column| self.decimals(column, digits)).collect();
        let (rows, is_left) = self.typeset(digits, latex_text, latex_number, &decimals);
        let alignment: String = is_left.iter().map(|&left| if left { 'l' } else { 'r' }).collect();
        let lines: Vec<String> = rows.iter().map(|row| format!("{} \\\\\n", row.join(" & "))).collect();
        let (header, body) = (&lines[0], lines[1..].concat());
        format!(
            "\\begin{{tabular}}{{{alignment}}}\n\\toprule\n{header}\\midrule\n{body}\\bottomrule\n\\end{{tabular}}\n"
        )
    }
}
