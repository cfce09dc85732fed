//! Named columns of numbers and text.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::decode::find_name;
use crate::error::{Result, bail, ensure, invalid};
use crate::linalg::{Matrix, mean, quantile};
use crate::text;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Cell {
    Empty,
    Bool(bool),
    Integer(i64),
    Real(f64),
    Text(Box<str>),
}

impl Cell {
    pub fn real(&self) -> Option<f64> {
        match *self {
            Self::Integer(value) => Some(value as f64),
            Self::Real(value) => Some(value),
            _ => None,
        }
    }

    /// As text, with all the digits of a real.
    pub fn exact(&self) -> String {
        if let Self::Real(value) = self { format!("{value:?}") } else { self.to_string() }
    }

    /// Text that is equal for equal cells, where 1 equals 1.0.
    pub fn key(&self) -> String {
        match self {
            Self::Integer(value) => value.to_string(),
            Self::Real(value) => (value + 0.0).to_string(),
            other => format!("{other:?}"),
        }
    }

    /// Numbers come before text.
    pub fn order(&self, other: &Self) -> Ordering {
        match (self.real(), other.real()) {
            (Some(a), Some(b)) => a.total_cmp(&b),
            (a, b) => a.is_none().cmp(&b.is_none()).then_with(|| self.to_string().cmp(&other.to_string())),
        }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Empty => Ok(()),
            Self::Bool(value) => value.fmt(f),
            Self::Integer(value) => value.fmt(f),
            Self::Real(value) => f.write_str(&text::number(*value)),
            Self::Text(value) => f.write_str(value),
        }
    }
}

#[derive(Clone, Debug)]
pub enum ColumnName {
    Name(String),
    Index(usize),
}

#[derive(Clone, Debug, Default)]
pub struct Table {
    pub names: Vec<String>,
    pub columns: Vec<Vec<Cell>>,
    /// The line of each row in the file that it was read from, or nothing.
    pub lines: Vec<usize>,
}

/// A summary of the numbers of a group.
#[derive(Clone, Copy)]
pub struct Statistic(fn(&[f64]) -> f64);

fn standard_deviation(values: &[f64]) -> f64 {
    let centre = mean(values);
    (values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (values.len() - 1) as f64).sqrt()
}

impl Statistic {
    pub fn named(name: &str) -> Result<Self> {
        let known: [(&str, Self); 9] = [
            ("mean", Self(mean)),
            ("sd", Self(standard_deviation)),
            ("sum", Self(|v| v.iter().sum())),
            ("count", Self(|v| v.len() as f64)),
            ("min", Self(|v| v[0])),
            ("q25", Self(|v| quantile(v, 0.25))),
            ("median", Self(|v| quantile(v, 0.5))),
            ("q75", Self(|v| quantile(v, 0.75))),
            ("max", Self(|v| v[v.len() - 1])),
        ];
        Ok(known[find_name("statistic", name, &known.map(|(name, _)| name))?].1)
    }

    /// NaN if there are no values, or one is NaN.
    pub fn of(self, values: &[f64]) -> f64 {
        let mut sorted = values.to_vec();
        sorted.sort_by(f64::total_cmp);
        if sorted.is_empty() || sorted.iter().any(|v| v.is_nan()) { f64::NAN } else { self.0(&sorted) }
    }
}

impl Table {
    pub fn new(named: Vec<(String, Vec<Cell>)>) -> Result<Self> {
        if let Some((name, column)) = named.iter().find(|(_, column)| column.len() != named[0].1.len()) {
            bail!(
                "the column `{}` has {} and `{name}` has {}",
                named[0].0,
                text::count(named[0].1.len(), "row"),
                column.len()
            );
        }
        let (names, columns) = named.into_iter().unzip();
        Ok(Self { names, columns, lines: Vec::new() })
    }

    /// The columns come in the order in which they first appear. A row that lacks one has an empty cell.
    pub fn from_records(records: Vec<Vec<(String, Cell)>>) -> Self {
        let (mut table, rows) = (Self::default(), records.len());
        for (row, record) in records.into_iter().enumerate() {
            for (name, cell) in record {
                let column = table.names.iter().position(|known| *known == name).unwrap_or_else(|| {
                    table.names.push(name);
                    table.columns.push(vec![Cell::Empty; rows]);
                    table.names.len() - 1
                });
                table.columns[column][row] = cell;
            }
        }
        table
    }

    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, Vec::len)
    }

    /// Whether the first column alone came without a name.
    pub fn has_row_labels(&self) -> bool {
        matches!(&self.names[..], [first, second, ..] if first == "column_0" && second != "column_1")
    }

    pub fn record(&self, row: usize) -> Vec<(String, Cell)> {
        self.names.iter().cloned().zip(self.columns.iter().map(|column| column[row].clone())).collect()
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

    fn not_a_number(&self, row: usize, column: usize) -> crate::error::Error {
        let place = self.lines.get(row).map_or(format!("row {row}"), |line| format!("line {line}"));
        let found = match &self.columns[column][row] {
            Cell::Empty => "no value".into(),
            cell => format!("`{cell}`"),
        };
        invalid!("{place}, column `{}`: expected a finite number, and found {found}", self.names[column])
    }

    /// The numbers that these rows have in a column. Empty cells are passed over.
    pub fn numbers(&self, column: usize, rows: &[usize]) -> Result<Vec<f64>> {
        let filled = rows.iter().filter(|&&row| self.columns[column][row] != Cell::Empty);
        filled.map(|&row| self.columns[column][row].real().ok_or_else(|| self.not_a_number(row, column))).collect()
    }

    /// Columns in which every cell is a finite number.
    pub fn matrix(&self, columns: &[usize]) -> Result<Matrix> {
        let matrix =
            Matrix::from_fn(self.rows(), columns.len(), |i, j| self.columns[columns[j]][i].real().unwrap_or(f64::NAN));
        matrix.find_non_finite().map_or(Ok(matrix), |(i, j)| Err(self.not_a_number(i, columns[j])))
    }

    pub fn select(&self, columns: &[usize]) -> Self {
        let (names, columns) = columns.iter().map(|&j| (self.names[j].clone(), self.columns[j].clone())).unzip();
        Self { names, columns, lines: self.lines.clone() }
    }

    pub fn take(&self, rows: &[usize]) -> Self {
        let columns = self.columns.iter().map(|column| rows.iter().map(|&row| column[row].clone()).collect());
        let lines = rows.iter().filter_map(|&row| self.lines.get(row).copied()).collect();
        Self { names: self.names.clone(), columns: columns.collect(), lines }
    }

    /// The table with one more column, or with that column replaced.
    pub fn with_column(&self, name: &str, cells: Vec<Cell>) -> Result<Self> {
        ensure!(
            cells.len() == self.rows(),
            "the table has {} and the column has {}",
            text::count(self.rows(), "row"),
            cells.len()
        );
        let mut table = self.clone();
        match self.names.iter().position(|known| known == name) {
            Some(column) => table.columns[column] = cells,
            None => {
                table.names.push(name.into());
                table.columns.push(cells);
            }
        }
        Ok(table)
    }

    /// Equal rows keep their order, and empty cells come last.
    pub fn sorted(&self, by: &[usize], descending: bool) -> Self {
        let compare = |a: &Cell, b: &Cell| {
            (*a == Cell::Empty).cmp(&(*b == Cell::Empty)).then_with(|| if descending { b.order(a) } else { a.order(b) })
        };
        let mut rows: Vec<usize> = (0..self.rows()).collect();
        rows.sort_by(|&a, &b| {
            by.iter().map(|&j| compare(&self.columns[j][a], &self.columns[j][b])).fold(Ordering::Equal, Ordering::then)
        });
        self.take(&rows)
    }

    /// Those of `rows` that agree in the columns `by`, in the order in which the groups first appear.
    pub fn groups(&self, by: &[usize], rows: impl IntoIterator<Item = usize>) -> Vec<Vec<usize>> {
        let (mut places, mut groups) = (HashMap::new(), Vec::<Vec<usize>>::new());
        for row in rows {
            let key: Vec<String> = by.iter().map(|&j| self.columns[j][row].key()).collect();
            let place = *places.entry(key).or_insert(groups.len());
            groups.resize_with(groups.len().max(place + 1), Vec::new);
            groups[place].push(row);
        }
        groups
    }

    /// A row for each group: its keys, then each named statistic of a column.
    pub fn summarised(&self, by: &[usize], summaries: &[(String, usize, Statistic)]) -> Result<Self> {
        let groups = self.groups(by, 0..self.rows());
        let firsts: Vec<usize> = groups.iter().map(|rows| rows[0]).collect();
        let mut table = Self { lines: Vec::new(), ..self.select(by).take(&firsts) };
        for (name, column, statistic) in summaries {
            let cell =
                |values: Vec<f64>| if values.is_empty() { Cell::Empty } else { Cell::Real(statistic.of(&values)) };
            table.columns.push(groups.iter().map(|rows| self.numbers(*column, rows).map(cell)).collect::<Result<_>>()?);
            table.names.push(name.clone());
        }
        Ok(table)
    }
}
