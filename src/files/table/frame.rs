//! The table type, and what is done with one table.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};

use polars::prelude::{Column, DataFrame, IdxCa, IdxSize, PlSmallStr, Series};

use super::cell::Cell;
use super::statistic::Statistic;
use super::storage::{Cells, store};
use crate::error::{Error, Result, bail, ensure, invalid};
use crate::files::decode::find_name;
use crate::linalg::Matrix;
use crate::runtime::memory;
use crate::text;

#[derive(Clone, Debug)]
pub enum ColumnName {
    Name(String),
    Index(usize),
}

#[derive(Clone, Default)]
pub struct Table {
    /// Each column is one chunk, of a type that `store` makes.
    frame: DataFrame,
    /// They may repeat, as they do in some files. In the frame a repeated name has a number after it.
    names: Vec<String>,
    /// The line of each row in the file that it was read from, or nothing.
    lines: Vec<usize>,
    /// The names of the columns that were the index of a pandas data frame.
    index: Vec<String>,
}

/// The names, with `_2`, `_3` and so on after those that came before.
fn distinct(names: &[String]) -> Vec<String> {
    let mut taken: HashSet<String> = names.iter().cloned().collect();
    let mut counts = HashMap::new();
    let mut unique = Vec::new();
    for name in names {
        let count = counts.entry(name).or_insert(0);
        *count += 1;
        if *count == 1 {
            unique.push(name.clone());
            continue;
        }
        while !taken.insert(format!("{name}_{count}")) {
            *count += 1;
        }
        unique.push(format!("{name}_{count}"));
    }
    unique
}

impl Table {
    /// The series must have one length, and types that `store` makes.
    pub fn from_series(named: impl IntoIterator<Item = (String, Series)>) -> Self {
        let (names, series): (Vec<String>, Vec<Series>) = named.into_iter().unzip();
        let column = |(series, name): (Series, String)| Column::from(series.rechunk().with_name(name.into()));
        let columns = series.into_iter().zip(distinct(&names)).map(column).collect();
        let frame = DataFrame::new_infer_height(columns).expect("the columns have one length and different names");
        Self { frame, names, ..Self::default() }
    }

    pub fn new(named: Vec<(String, Vec<Cell>)>) -> Result<Self> {
        if let Some((name, cells)) = named.iter().find(|(_, cells)| cells.len() != named[0].1.len()) {
            let (first, rows) = (&named[0].0, text::count(named[0].1.len(), "row"));
            bail!("the column `{first}` has {rows} and `{name}` has {}", cells.len());
        }
        Ok(Self::from_series(named.into_iter().map(|(name, cells)| (name, store(&cells)))))
    }

    /// The columns come in the order in which they first appear. A row that lacks one has an empty cell.
    pub fn from_records(records: Vec<Vec<(String, Cell)>>) -> Self {
        let rows = records.len();
        let mut columns: Vec<(String, Vec<Cell>)> = Vec::new();
        for (row, record) in records.into_iter().enumerate() {
            for (name, cell) in record {
                let column = columns.iter().position(|known| known.0 == name).unwrap_or_else(|| {
                    columns.push((name, vec![Cell::Empty; rows]));
                    columns.len() - 1
                });
                columns[column].1[row] = cell;
            }
        }
        Self::from_series(columns.into_iter().map(|(name, cells)| (name, store(&cells))))
    }

    /// With the line of each row in its file, for messages.
    pub fn with_lines(self, lines: Vec<usize>) -> Self {
        Self { lines, ..self }
    }

    /// With the names of the columns that pandas stored as its index.
    pub fn with_index(self, index: Vec<String>) -> Self {
        Self { index, ..self }
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub fn rows(&self) -> usize {
        self.frame.height()
    }

    pub fn series(&self, column: usize) -> &Series {
        self.frame.columns()[column].as_materialized_series()
    }

    pub(super) fn named_series(&self) -> Vec<(String, Series)> {
        self.names.iter().enumerate().map(|(j, name)| (name.clone(), self.series(j).clone())).collect()
    }

    pub fn column(&self, column: usize) -> Cells<'_> {
        Cells::new(&*self.series(column).chunks()[0])
    }

    pub fn cells(&self, column: usize) -> Vec<Cell> {
        let cells = self.column(column);
        (0..self.rows()).map(|row| cells.get(row)).collect()
    }

    pub fn cell(&self, row: usize, column: usize) -> Cell {
        self.column(column).get(row)
    }

    pub fn record(&self, row: usize) -> Vec<(String, Cell)> {
        self.names.iter().enumerate().map(|(j, name)| (name.clone(), self.cell(row, j))).collect()
    }

    pub fn records(&self) -> impl Iterator<Item = Vec<(String, Cell)>> {
        let columns: Vec<Cells> = (0..self.names.len()).map(|j| self.column(j)).collect();
        let record = move |row| self.names.iter().cloned().zip(columns.iter().map(|cells| cells.get(row))).collect();
        (0..self.rows()).map(record)
    }

    /// Whether the column was the index of a pandas data frame.
    pub fn is_index(&self, column: usize) -> bool {
        self.index.contains(&self.names[column]) || self.names[column].starts_with("__index_level_")
    }

    /// Whether the column only labels the rows: an index, or a first column that alone came without a name.
    pub fn is_label(&self, column: usize) -> bool {
        let first_is_unnamed = match &self.names[..] {
            [first, second, ..] => {
                (first == "column_0" && second != "column_1") || (first == "Unnamed: 0" && second != "Unnamed: 1")
            }
            _ => false,
        };
        self.is_index(column) || (column == 0 && first_is_unnamed)
    }

    pub fn find(&self, column: &ColumnName) -> Result<usize> {
        match *column {
            ColumnName::Name(ref name) => find_name("column", name, &self.names),
            ColumnName::Index(index) if index < self.names.len() => Ok(index),
            ColumnName::Index(index) => {
                bail!("the index {index} is out of range for {}", text::count(self.names.len(), "column"))
            }
        }
    }

    pub fn find_all(&self, columns: &[ColumnName]) -> Result<Vec<usize>> {
        columns.iter().map(|column| self.find(column)).collect()
    }

    /// The indices of all the columns but these.
    pub fn other_columns(&self, columns: &[usize]) -> Vec<usize> {
        (0..self.names.len()).filter(|j| !columns.contains(j)).collect()
    }

    /// Where a row is, for a message.
    pub(super) fn place(&self, row: usize) -> String {
        self.lines.get(row).map_or(format!("row {row}"), |line| format!("line {line}"))
    }

    /// The error for a cell that is not one finite number, or not a list of `count` of them.
    fn not_numbers(&self, row: usize, column: usize, count: usize) -> Error {
        let expected = if count == 1 { "a finite number".into() } else { text::count(count, "finite number") };
        let found = match self.cell(row, column) {
            Cell::Empty => "no value".into(),
            Cell::List(list) => format!("the list {} of {}", text::numbers(&list), list.len()),
            cell => format!("`{cell}`"),
        };
        invalid!("{}, column `{}`: expected {expected}, and found {found}", self.place(row), self.names[column])
    }

    /// The numbers that these rows have in a column. Empty cells are passed over.
    pub fn numbers(&self, column: usize, rows: &[usize]) -> Result<Vec<f64>> {
        let cells = self.column(column);
        let filled = rows.iter().map(|&row| (row, cells.get(row))).filter(|(_, cell)| *cell != Cell::Empty);
        filled.map(|(row, cell)| cell.real().ok_or_else(|| self.not_numbers(row, column, 1))).collect()
    }

    /// Columns in which every cell is a finite number. Lists of one length give a column for each entry.
    pub fn matrix(&self, columns: &[usize]) -> Result<Matrix> {
        self.matrix_with_gaps(columns, false)
    }

    /// As [`Self::matrix`]. With `allows_gaps`, a cell may also be empty or NaN, which gives NaN.
    pub fn matrix_with_gaps(&self, columns: &[usize], allows_gaps: bool) -> Result<Matrix> {
        let width = |&column: &usize| match (0..self.rows())
            .map(|row| self.cell(row, column))
            .find(|cell| *cell != Cell::Empty)
        {
            Some(Cell::List(list)) => list.len().max(1),
            _ => 1,
        };
        let widths: Vec<usize> = columns.iter().map(width).collect();
        let total = widths.iter().sum();
        memory::require(self.rows() as f64 * total as f64, "the matrix", "take fewer columns")?;
        let mut matrix = Matrix::zeros(self.rows(), total);
        let mut first = 0;
        for (&column, width) in columns.iter().zip(widths) {
            let (cells, gap) = (self.column(column), vec![f64::NAN; width]);
            for row in 0..self.rows() {
                let cell = cells.get(row);
                let number = cell.real();
                let values = match &cell {
                    Cell::List(list) => list,
                    Cell::Empty => &gap[..],
                    _ => number.as_slice(),
                };
                if values.len() != width
                    || !values.iter().all(|value| value.is_finite() || allows_gaps && value.is_nan())
                {
                    return Err(self.not_numbers(row, column, width));
                }
                for (k, &value) in values.iter().enumerate() {
                    matrix[(row, first + k)] = value;
                }
            }
            first += width;
        }
        Ok(matrix)
    }

    /// A table of the same rows with other columns.
    fn with_series(&self, named: impl IntoIterator<Item = (String, Series)>) -> Self {
        Self { lines: self.lines.clone(), index: self.index.clone(), ..Self::from_series(named) }
    }

    pub fn select(&self, columns: &[usize]) -> Self {
        self.with_series(columns.iter().map(|&j| (self.names[j].clone(), self.series(j).clone())))
    }

    pub fn take(&self, rows: &[usize]) -> Self {
        let lines = rows.iter().filter_map(|&row| self.lines.get(row).copied()).collect();
        let rows = IdxCa::from_vec(PlSmallStr::EMPTY, rows.iter().map(|&row| row as IdxSize).collect());
        self.gather(&rows).with_lines(lines)
    }

    /// The rows with these indices. A null gives a row of empty cells.
    pub(super) fn gather(&self, rows: &IdxCa) -> Self {
        let taken = |(name, series): (String, Series)| (name, series.take(rows).expect("the rows exist"));
        Self::from_series(self.named_series().into_iter().map(taken)).with_index(self.index.clone())
    }

    /// The table with one more column, or with that column replaced.
    pub fn with_column(&self, name: &str, cells: &[Cell]) -> Result<Self> {
        let rows = self.rows();
        ensure!(cells.len() == rows, "the table has {} and the column has {}", text::count(rows, "row"), cells.len());
        let mut named = self.named_series();
        match self.names.iter().position(|known| known == name) {
            Some(column) => named[column].1 = store(cells),
            None => named.push((name.into(), store(cells))),
        }
        Ok(self.with_series(named))
    }

    /// Equal rows keep their order, and empty cells come last.
    pub fn sorted(&self, by: &[usize], descending: bool) -> Self {
        let compare = |a: &Cell, b: &Cell| {
            (*a == Cell::Empty).cmp(&(*b == Cell::Empty)).then_with(|| if descending { b.order(a) } else { a.order(b) })
        };
        let keys: Vec<Vec<Cell>> = by.iter().map(|&j| self.cells(j)).collect();
        let mut rows: Vec<usize> = (0..self.rows()).collect();
        rows.sort_by(|&a, &b| keys.iter().map(|key| compare(&key[a], &key[b])).fold(Ordering::Equal, Ordering::then));
        self.take(&rows)
    }

    /// Those of `rows` that agree in the columns `by`, in the order in which the groups first appear.
    pub fn groups(&self, by: &[usize], rows: impl IntoIterator<Item = usize>) -> Vec<Vec<usize>> {
        let columns: Vec<Cells> = by.iter().map(|&j| self.column(j)).collect();
        let mut places = HashMap::new();
        let mut groups: Vec<Vec<usize>> = Vec::new();
        for row in rows {
            let key: Vec<String> = columns.iter().map(|cells| cells.get(row).key()).collect();
            let place = *places.entry(key).or_insert_with(|| {
                groups.push(Vec::new());
                groups.len() - 1
            });
            groups[place].push(row);
        }
        groups
    }

    /// The statistic of the numbers that these rows have in a column, or an empty cell if they have none.
    pub(super) fn summary(&self, column: usize, rows: &[usize], statistic: Statistic) -> Result<Cell> {
        let values = self.numbers(column, rows)?;
        Ok(if values.is_empty() { Cell::Empty } else { Cell::Real(statistic.of(&values)) })
    }

    /// The columns `by`, with one row for each group.
    pub(super) fn group_keys(&self, by: &[usize], groups: &[Vec<usize>]) -> Vec<(String, Series)> {
        let firsts: Vec<usize> = groups.iter().map(|rows| rows[0]).collect();
        self.select(by).take(&firsts).named_series()
    }

    /// A row for each group: its keys, then each named statistic of a column.
    pub fn summarised(&self, by: &[usize], summaries: &[(String, usize, Statistic)]) -> Result<Self> {
        let groups = self.groups(by, 0..self.rows());
        let mut named = self.group_keys(by, &groups);
        for (name, column, statistic) in summaries {
            let cells = groups.iter().map(|rows| self.summary(*column, rows, *statistic));
            named.push((name.clone(), store(&cells.collect::<Result<Vec<_>>>()?)));
        }
        Ok(Self::from_series(named))
    }
}
