//! Values that explain themselves.

use rhai::{Dynamic, FnPtr};

use super::{Numbers, Operand, Report, Symbols, TYPES};
use crate::data::{Cell, Dataset, Table};
use crate::expr::{Array, Shape};
use crate::inference::{Gp, Posterior, Prediction};
use crate::script::language::Raised;
use crate::text::{self, count, number};

/// Beyond these, only the first and the last rows and columns are shown.
const ROWS: usize = 60;
const MATRIX_ROWS: usize = 12;
const COLUMNS: usize = 10;
const DEEPEST: usize = 8;

/// What `print` shows.
pub fn describe(value: &Dynamic) -> String {
    if let Some(numbers) = value.read_lock::<Numbers>() {
        return array(&numbers.0);
    }
    let of_object = TYPES.iter().find_map(|kind| (kind.describe)(value));
    of_object.unwrap_or_else(|| if value.is_string() { value.to_string() } else { nested(value, 0, usize::MAX) })
}

/// On one line, as it would be typed where it can be, with at most `most` items of each array.
pub fn literal(value: &Dynamic, most: usize) -> String {
    nested(value, 0, most)
}

fn nested(value: &Dynamic, depth: usize, most: usize) -> String {
    let listed = |items: &mut dyn Iterator<Item = String>, n: usize| {
        text::list(items.take(most).chain((n > most).then(|| "...".into())))
    };
    if depth > DEEPEST {
        "...".into()
    } else if let Ok(real) = value.as_float() {
        format!("{real:?}")
    } else if let Ok(items) = value.as_array_ref() {
        format!("[{}]", listed(&mut items.iter().map(|item| nested(item, depth + 1, most)), items.len()))
    } else if let Ok(map) = value.as_map_ref() {
        let entries =
            listed(&mut map.iter().map(|(key, item)| format!("{key}: {}", nested(item, depth + 1, most))), map.len());
        if map.is_empty() { "#{}".into() } else { format!("#{{ {entries} }}") }
    } else if let Some(Raised(error)) = value.read_lock::<Raised>().as_deref() {
        error.message.clone()
    } else if let Some(numbers) =
        value.read_lock::<Numbers>().filter(|numbers| matches!(numbers.0.shape, Shape::Vector(_)))
    {
        text::numbers(&numbers.0.values)
    } else if let Some(description) = TYPES.iter().find_map(|kind| (kind.describe)(value)) {
        description.lines().next().unwrap_or_default().into()
    } else if value.is::<Numbers>() || value.is::<Symbols>() || value.is::<FnPtr>() {
        format!("<{}>", kind_of(value))
    } else {
        format!("{:?}", value.flatten_clone())
    }
}

/// For the end of "expected …, and found".
pub fn kind_of(value: &Dynamic) -> String {
    if let Some(kind) = TYPES.iter().find(|kind| (kind.id)() == value.type_id()) {
        kind.noun.into()
    } else if let Some(numbers) = value.read_lock::<Numbers>() {
        numbers.0.shape.to_string()
    } else if let Some(symbols) = value.read_lock::<Symbols>() {
        format!("{} that is being traced", symbols.array.shape)
    } else if let Ok(items) = value.as_array_ref() {
        format!("an array of {}", items.len())
    } else if value.is_unit() {
        "nothing".into()
    } else if value.is::<FnPtr>() {
        "a closure".into()
    } else if value.is_string() {
        format!("the text \"{:.40}\"", value.to_string())
    } else if Operand::number(value).is_some() || value.is_bool() {
        literal(value, 1)
    } else {
        format!("a {}", value.type_name().rsplit("::").next().unwrap_or_default().replace("Range<i64>", "range"))
    }
}

/// The indices to show, with `None` for those that are left out.
fn ends(n: usize, most: usize, kept: usize) -> Vec<Option<usize>> {
    if n <= most {
        (0..n).map(Some).collect()
    } else {
        (0..kept).map(Some).chain([None]).chain((n - kept..n).map(Some)).collect()
    }
}

fn aligned(rows: &[Vec<String>], is_text: impl Fn(usize) -> bool) -> String {
    let width = |j: usize| rows.iter().map(|row| row[j].chars().count()).max().unwrap_or(0);
    let cell = |(j, text): (usize, &String)| {
        if is_text(j) { format!("{text:<0$}", width(j)) } else { format!("{text:>0$}", width(j)) }
    };
    let line =
        |row: &Vec<String>| row.iter().enumerate().map(cell).collect::<Vec<_>>().join("  ").trim_end().to_owned();
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

fn array(array: &Array<f64>) -> String {
    let entry = |i: Option<usize>, j: Option<usize>| i.zip(j).map_or("...".into(), |(i, j)| number(array.at(i, j)));
    let Shape::Matrix(rows, cols) = array.shape else {
        let size = if array.rows() > MATRIX_ROWS { format!("vector of {}: ", array.rows()) } else { String::new() };
        return format!(
            "{size}[{}]",
            text::list(ends(array.rows(), MATRIX_ROWS, 4).into_iter().map(|i| entry(i, Some(0))))
        );
    };
    let row = |i| [String::new()].into_iter().chain(ends(cols, 7, 3).into_iter().map(|j| entry(i, j))).collect();
    format!(
        "{rows} x {cols} matrix\n{}",
        aligned(&ends(rows, MATRIX_ROWS, 4).into_iter().map(row).collect::<Vec<_>>(), |_| false)
    )
}

/// The header and the rows that are shown, and the table's size if that is not all of it.
fn corners(table: &Table, columns: &[Option<usize>]) -> (Vec<Vec<String>>, Option<String>) {
    let header = columns.iter().map(|j| j.map_or("...".into(), |j| table.names[j].clone())).collect();
    let row = |i: Option<usize>| {
        columns.iter().map(|&j| i.zip(j).map_or("...".into(), |(i, j)| table.columns[j][i].to_string())).collect()
    };
    let is_cut = table.rows() > ROWS || columns.contains(&None) || table.rows() == 0;
    let size = is_cut.then(|| format!("{} x {} table", table.rows(), table.names.len()));
    ([header].into_iter().chain(ends(table.rows(), ROWS, 5).into_iter().map(row)).collect(), size)
}

pub fn table(table: &Table) -> String {
    let columns = ends(table.names.len(), COLUMNS + 2, COLUMNS / 2);
    let (mut rows, size) = corners(table, &columns);
    rows.iter_mut()
        .flatten()
        .for_each(|cell| *cell = cell.chars().take(80).map(|c| if c.is_control() { ' ' } else { c }).collect());
    let is_text =
        |j: usize| columns[j].is_some_and(|j| table.columns[j].iter().any(|cell| matches!(cell, Cell::Text(_))));
    size.into_iter().chain([aligned(&rows, is_text)]).collect::<Vec<_>>().join("\n")
}

pub fn html_table(table: &Table) -> String {
    let (rows, size) = corners(table, &ends(table.names.len(), 3 * COLUMNS, COLUMNS));
    // Jupyter would typeset what lies between two dollar signs, unless the table's classes say not to.
    let escaped = |text: &str| {
        text.chars()
            .map(|c| if "&<>\"'".contains(c) || c.is_control() { format!("&#{};", u32::from(c)) } else { c.into() })
            .collect::<String>()
    };
    let row = |cells: &[String], tag: &str| {
        format!("<tr>{}</tr>", cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escaped(cell))).collect::<String>())
    };
    let (head, body) = (row(&rows[0], "th"), rows[1..].iter().map(|cells| row(cells, "td")).collect::<String>());
    let caption = size.map_or(String::new(), |size| format!("<caption>{size}</caption>"));
    format!(
        "<table class=\"tex2jax_ignore mathjax_ignore\">{caption}<thead>{head}</thead><tbody>{body}</tbody></table>"
    )
}

pub fn dataset(data: &Dataset) -> String {
    let points = match data.species.len() {
        0 => format!("{} with {}", count(data.len(), "point"), count(data.x.cols(), "coordinate")),
        1..=30 => format!("{} ({})", count(data.len(), "molecule"), data.species.join(" ")),
        atoms => format!("{} of {atoms} atoms", count(data.len(), "molecule")),
    };
    let noise = if data.noise.is_some() { ", with known noise" } else { "" };
    format!("data set of {points} and {}{noise}", count(data.y.cols(), "target"))
}

pub fn model(model: &Gp) -> String {
    let noise = model.noise.as_ref().map_or("left to the fit".into(), |noise| noise.shown());
    format!(
        "gp of {}\n  noise = {noise}{}",
        model.kernel,
        if model.mean.is_some() { "\n  with a prior mean" } else { "" }
    )
}

pub fn posterior(posterior: &Posterior) -> String {
    let inducing =
        posterior.inducing().map_or(String::new(), |z| format!(" with {}", count(z.rows(), "inducing point")));
    let size = format!("{} and {}", count(posterior.data().len(), "point"), count(posterior.outputs(), "output"));
    let mut lines =
        vec![format!("posterior by {}{inducing}, on {size}", posterior.method()), posterior.kernel().structure()];
    lines.extend(posterior.params().iter().map(|param| format!("{} = {}", param.name, param.shown())));
    lines.extend(posterior.known_objective().map(|objective| format!("objective = {}", number(objective))));
    let jitter = posterior.info.report.jitter;
    lines.extend((jitter > 0.0).then(|| format!("jitter = {}", number(jitter))));
    lines.join("\n  ")
}

pub fn prediction(prediction: &Prediction) -> String {
    let size = format!("{} at {}", count(prediction.outputs(), "output"), count(prediction.len(), "point"));
    format!("prediction of {size}; see .mean, .variance, .cov and .uncertainty")
}

pub fn report(Report(findings): &Report) -> String {
    let row = |finding: &crate::metrics::Finding| {
        vec![if finding.ok { "ok" } else { "FAILED" }.into(), finding.name.into(), finding.detail.clone()]
    };
    aligned(&findings.iter().map(row).collect::<Vec<_>>(), |_| true)
}
