//! A table's corners, as text and as HTML.

use std::fmt;

use super::cell::Cell;
use super::frame::Table;
use crate::text::{aligned, ends};

/// Beyond these, only the first and the last rows and columns are shown.
const ROWS: usize = 60;
const COLUMNS: usize = 10;

/// The header and the rows that are shown, and the table's size if that is not all of it.
fn corners(table: &Table, columns: &[Option<usize>]) -> (Vec<Vec<String>>, Option<String>) {
    let header = columns.iter().map(|j| j.map_or("...".into(), |j| table.names()[j].clone())).collect();
    let row = |i: Option<usize>| {
        columns.iter().map(|&j| i.zip(j).map_or("...".into(), |(i, j)| table.cell(i, j).to_string())).collect()
    };
    let is_cut = table.rows() > ROWS || columns.contains(&None) || table.rows() == 0;
    let size = is_cut.then(|| format!("{} x {} table", table.rows(), table.names().len()));
    ([header].into_iter().chain(ends(table.rows(), ROWS, 5).into_iter().map(row)).collect(), size)
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns = ends(self.names().len(), COLUMNS + 2, COLUMNS / 2);
        let (mut rows, size) = corners(self, &columns);
        rows.iter_mut()
            .flatten()
            .for_each(|cell| *cell = cell.chars().take(80).map(|c| if c.is_control() { ' ' } else { c }).collect());
        let is_text =
            |j: usize| columns[j].is_some_and(|j| self.cells(j).iter().any(|cell| matches!(cell, Cell::Text(_))));
        size.iter().try_for_each(|size| writeln!(f, "{size}"))?;
        f.write_str(&aligned(&rows, is_text))
    }
}

impl Table {
    pub fn html(&self) -> String {
        let (rows, size) = corners(self, &ends(self.names().len(), 3 * COLUMNS, COLUMNS));
        // Jupyter would typeset what lies between two dollar signs, unless the table's classes say not to.
        let escaped = |text: &str| {
            text.chars()
                .map(|c| if "&<>\"'".contains(c) || c.is_control() { format!("&#{};", u32::from(c)) } else { c.into() })
                .collect::<String>()
        };
        let row = |cells: &[String], tag: &str| {
            format!(
                "<tr>{}</tr>",
                cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escaped(cell))).collect::<String>()
            )
        };
        let (head, body) = (row(&rows[0], "th"), rows[1..].iter().map(|cells| row(cells, "td")).collect::<String>());
        let caption = size.map_or(String::new(), |size| format!("<caption>{size}</caption>"));
        format!(
            "<table class=\"tex2jax_ignore mathjax_ignore\">{caption}<thead>{head}</thead><tbody>{body}</tbody></table>"
        )
    }
}
