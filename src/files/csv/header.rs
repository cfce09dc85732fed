//! What stands above the rows: titles, and the names of the columns.

use super::records::{Field, Record, SAMPLE, usual_width};
use super::words::{is_missing, without_apostrophe};
use crate::error::{Result, bail, ensure};
use crate::text;

pub struct Layout<'a> {
    /// Columns without a name are called `column_0` and so on.
    pub names: Vec<String>,
    /// The rows of data, which include the blank lines among them.
    pub rows: Vec<Record<'a>>,
    pub has_title: bool,
}

/// How many records at the top are titles or blank.
fn title_length(records: &[Record], width: usize) -> usize {
    let is_title = |record: &Record| {
        let first_alone = record.filled() == 1 && width > 1 && !record.fields[0].raw.is_empty();
        let is_names = record.fields.len().abs_diff(width) == 1 && record.filled() > 1;
        let is_other = record.fields.len() != width && !is_names && !record.fields.iter().all(Field::is_number);
        record.filled() == 0 || is_other || (first_alone && !record.has_number_at(0))
    };
    let start = records.iter().take_while(|record| is_title(record)).count();
    // A title with commas can look like names, but then the real ones follow.
    let mut filled = records.iter().enumerate().skip(start).filter(|(_, record)| record.filled() > 0);
    if let [Some((_, title)), Some((at, names)), Some((_, row))] = [(); 3].map(|()| filled.next())
        && title.fields.len() != width
        && names.fields.len() == width
        && !names.has_number()
        && row.has_number()
    {
        return at;
    }
    start
}

/// `comments` are those of the whole file. What the user should hear about the choices made is added to `doubts`.
pub fn separate<'a>(
    mut records: Vec<Record<'a>>,
    comments: &[Record],
    delimiter: u8,
    header: Option<bool>,
    doubts: &mut Vec<String>,
) -> Result<Layout<'a>> {
    let width = usual_width(records.iter().filter(|record| record.filled() > 0)).0;
    drop_remarks(&mut records, width);
    let mut titles: Vec<Record> = records.drain(..title_length(&records, width)).collect();
    let has_title = !titles.is_empty();
    titles.retain(|title| title.filled() > 0);
    ensure!(!records.is_empty(), "it holds no table");
    let has_header = header.map_or_else(|| has_header(&records, doubts), Ok)?;
    let mut names: Vec<Option<String>> = if has_header {
        records.remove(0).fields.iter().map(name).collect()
    } else {
        let comment = comments.iter().rfind(|comment| {
            comment.line < records[0].line && !comment.fields.iter().all(|field| field.raw.trim_matches('#').is_empty())
        });
        let names = comment.and_then(|comment| names_in_comment(comment, &records[0], delimiter));
        names.unwrap_or_else(|| vec![None; width])
    };
    for title in &titles {
        check_title(title, &records, has_header, doubts)?;
    }
    if !has_header
        && header.is_none()
        && let Some(title) = titles.last()
    {
        check_single_column(title, &records, delimiter, doubts)?;
    }
    if has_header
        && let [second, row, ..] = &records[..]
        && is_second_header(second, row)
    {
        doubts.push(format!("line {} looks like a second header or a row of units, and is read as a row; put `#` before it, or pass over the header above it with the option `skip`", second.line));
    }
    if names.len() + 1 == width && has_row_names(&records, width) {
        if !records.iter().any(|row| row.fields[0].is_quoted) && delimiter == b',' {
            doubts.push("the rows have one field more than the header, so the first is taken for their names; if a comma is a decimal one, set the option `delimiter`".into());
        }
        names.insert(0, None);
    }
    let is_blank = |j: usize| records.iter().all(|row| row.fields.get(j).is_none_or(|field| field.raw.is_empty()));
    while names.last() == Some(&None) && is_blank(names.len() - 1) {
        names.pop();
    }
    let names = names.into_iter().enumerate().map(|(j, name)| name.unwrap_or_else(|| format!("column_{j}"))).collect();
    Ok(Layout { names, rows: records, has_title })
}

/// Cuts off what follows a `#` beyond the last column.
fn drop_remarks(records: &mut [Record], width: usize) {
    for record in records {
        if width > 0 && record.fields.get(width).is_some_and(Field::is_marked) {
            record.fields.truncate(width);
        }
    }
}

fn name(field: &Field) -> Option<String> {
    if field.is_lone_apostrophe() {
        return Some(String::new());
    }
    (!field.raw.is_empty()).then(|| without_apostrophe(&field.text()).into())
}

/// The names in a comment above the rows, as NumPy writes them. A title and a row that is commented out give none.
fn names_in_comment(comment: &Record, first_row: &Record, delimiter: u8) -> Option<Vec<Option<String>>> {
    let mut names: Vec<&str> = comment.fields.iter().map(|field| field.word().trim_start_matches('#').trim()).collect();
    if delimiter != b' ' && comment.fields[0].raw == "#" && names.len() == first_row.fields.len() {
        names[0] = "#";
    }
    names.retain(|name| !name.is_empty());
    let is_row = names.iter().any(|&raw| Field { raw, is_quoted: false }.is_number());
    (names.len() == first_row.fields.len() && !is_row)
        .then(|| names.into_iter().map(|name| Some(name.into())).collect())
}

/// Fails if a line that would be passed over is more likely a row with a remark or with fields missing.
fn check_title(title: &Record, rows: &[Record], has_header: bool, doubts: &mut Vec<String>) -> Result<()> {
    let Some(row) = rows.first().filter(|_| !has_header) else {
        if title.fields.iter().filter(|field| field.is_number()).count() > 1 {
            doubts.push(format!(
                "line {} has numbers and is passed over as a title; the option `skip` decides",
                title.line
            ));
        }
        return Ok(());
    };
    let numeric: Vec<usize> = (0..row.fields.len()).filter(|&j| row.has_number_at(j)).collect();
    let shared = numeric.iter().filter(|&&j| title.has_number_at(j)).count();
    ensure!(
        shared < 2 && (shared < numeric.len() || !title.has_number_at(0)),
        "line {} has {} and the rows below have {}; put `#` before a remark, or pass over the line with the option `skip`",
        title.line,
        text::count(title.fields.len(), "field"),
        row.fields.len()
    );
    if title.has_number() || title.filled() == 1 && title.fields.len() == row.fields.len() {
        doubts.push(format!(
            "line {} may be a row, and is passed over as a title; the option `skip` decides",
            title.line
        ));
    }
    Ok(())
}

/// A line with one field above rows without a header may name a single column, whose values have the delimiter in them.
fn check_single_column(title: &Record, rows: &[Record], delimiter: u8, doubts: &mut Vec<String>) -> Result<()> {
    let rows = || rows.iter().filter(|row| row.filled() > 0);
    let whole_numbers =
        |row: &Record| row.fields.len() <= 2 && row.fields.iter().all(|field| field.raw.parse::<i64>().is_ok());
    ensure!(
        delimiter != b',' || !rows().all(whole_numbers),
        "line {} has one field and the rows have two, so their comma may be a decimal one; set the option `decimal` or `header`",
        title.line
    );
    if title.fields.len() == 1 && rows().any(|row| !row.fields.iter().all(Field::is_number)) {
        doubts.push(format!("line {} is passed over as a title; if it names a single column, set the option `delimiter` to a character that the file does not have", title.line));
    }
    Ok(())
}

/// Whether it has no number, and text in several columns where the row below has numbers.
fn is_second_header(record: &Record, row: &Record) -> bool {
    let is_text_over_number = |(j, field): &(usize, &Field)| !is_missing(field.raw) && row.has_number_at(*j);
    !record.has_number() && record.fields.iter().enumerate().filter(is_text_over_number).count() > 1
}

/// Whether each row starts with its name or its number, for which R writes no name in the header.
fn has_row_names(rows: &[Record], width: usize) -> bool {
    let is_named = |(k, row): (usize, &Record)| {
        let first = row.fields[0];
        let is_name = first.is_quoted || !first.is_number() || first.raw == (k + 1).to_string();
        is_name && row.fields.len() == width && !row.fields[width - 1].raw.is_empty()
    };
    rows.iter().filter(|row| !row.is_empty()).enumerate().all(is_named)
}

/// Whether the first record has text where the others have numbers.
fn has_header(records: &[Record], doubts: &mut Vec<String>) -> Result<bool> {
    let first = &records[0];
    let below: Vec<&Record> = records[1..].iter().filter(|row| row.filled() > 0).take(SAMPLE).collect();
    let is_numeric = |j: usize| below.iter().any(|row| row.has_number_at(j));
    let is_bare = |j: usize| below.iter().any(|row| row.has_number_at(j) && !row.fields[j].is_quoted);
    // Over numbers without quotation marks, whatever has them is a name.
    let is_name = |j: usize| first.fields[j].is_quoted && is_bare(j) && !first.fields[j].raw.contains(',');
    let is_value = |j: usize| first.has_number_at(j) && !is_name(j);
    let is_gap =
        |j: usize| first.fields[j].raw.is_empty() || (!first.fields[j].is_quoted && is_missing(first.fields[j].raw));
    let columns = || 0..first.fields.len();
    let judged: Vec<usize> = columns().filter(|&j| !is_gap(j) && is_numeric(j)).collect();
    let values = judged.iter().filter(|&&j| is_value(j)).count();
    let unclear = format!("line {} may be a header or a row of data", first.line);

    // pandas numbers the columns that have no names, and leaves that of its index empty.
    let has_index = first.fields[0].raw.is_empty();
    let numbered = &first.fields[usize::from(has_index)..];
    let counts_from = |start: usize| numbered.iter().zip(start..).all(|(field, j)| field.word() == j.to_string());
    if counts_from(0) && has_index && below.iter().all(|row| !row.fields[0].raw.is_empty()) {
        return Ok(true);
    }
    if columns().any(is_value) && !below.is_empty() {
        let all_whole = below.iter().flat_map(|row| &row.fields).all(|field| field.word().parse::<i64>().is_ok());
        ensure!(
            !counts_from(0) || all_whole || numbered.len() == 1,
            "{unclear}; set the option `header` to true or false"
        );
        let all_fractions =
            || below.iter().flat_map(|row| &row.fields[1..]).all(|field| field.raw.contains(['.', ',']));
        let all_integers = || {
            numbered.len() > 2 && numbered.iter().all(|field| field.word().parse::<i64>().is_ok_and(|value| value > 0))
        };
        if counts_from(0) || (values == judged.len() && all_integers() && all_fractions()) {
            doubts.push(format!("{unclear}, and is read as a row; the option `header` decides"));
        }
    }
    if values > 0 && values < judged.len() {
        bail!("{unclear}; set the option `header` to true or false");
    }
    if !judged.is_empty() {
        return Ok(values == 0);
    }
    if columns().all(is_gap) || columns().any(is_value) {
        return Ok(false);
    }
    if columns().skip(1).any(is_numeric) {
        doubts.push(format!("{unclear} with missing values, and is read as a header; the option `header` decides"));
    }
    Ok(true)
}
