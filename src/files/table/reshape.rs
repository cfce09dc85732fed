//! Joins, and the way between long and wide tables. polars' own need its threads, which a forked process does not have.

use std::collections::{HashMap, HashSet};
use std::mem::discriminant;

use polars::prelude::{IdxCa, IdxSize, NewChunkedArray, PlSmallStr};

use super::cell::Cell;
use super::frame::{ColumnName, Table};
use super::statistic::Statistic;
use super::storage::store;
use crate::error::{Result, bail, ensure};
use crate::runtime::memory;
use crate::text;

/// Which rows without a partner a merge keeps.
#[derive(Clone, Copy, PartialEq)]
pub enum Join {
    Inner,
    Left,
    Right,
    Outer,
}

impl Join {
    pub fn named(name: &str) -> Result<Self> {
        let known = [
            ("inner", Self::Inner),
            ("left", Self::Left),
            ("right", Self::Right),
            ("outer", Self::Outer),
            ("full", Self::Outer),
        ];
        text::look_up("join", name, &known)
    }
}

/// The parts that the columns of a long table play in a wide one.
pub struct Pivot {
    /// Their values name the rows.
    pub index: Vec<usize>,
    /// Their values name the new columns.
    pub columns: Vec<usize>,
    /// Their values fill the cells.
    pub values: Vec<usize>,
    /// What to make of several values for one cell. Without it they are an error.
    pub statistic: Option<Statistic>,
}

/// A number for each row's key, the same for equal keys. A key with an empty cell has none, so it matches nothing.
fn key_numbers(table: &Table, on: &[usize], known: &mut HashMap<Vec<String>, IdxSize>) -> Vec<Option<IdxSize>> {
    let columns: Vec<_> = on.iter().map(|&j| table.column(j)).collect();
    let number = |row: usize| {
        let cells: Vec<Cell> = columns.iter().map(|cells| cells.get(row)).collect();
        let next = known.len() as IdxSize;
        (!cells.contains(&Cell::Empty)).then(|| *known.entry(cells.iter().map(Cell::key).collect()).or_insert(next))
    };
    (0..table.rows()).map(number).collect()
}

/// Fails if two key columns cannot have a value in common, as when one holds numbers and the other text.
fn require_comparable(name: &str, left: &[Cell], right: &[Cell]) -> Result<()> {
    let sort = |cell: &Cell| discriminant(if cell.real().is_some() { &Cell::Real(0.0) } else { cell });
    let [own, other] = [left, right].map(|cells| cells.iter().find(|cell| **cell != Cell::Empty));
    let Some((own, other)) = own.zip(other) else { return Ok(()) };
    ensure!(
        left.iter().any(|cell| sort(cell) == sort(other)) || right.iter().any(|cell| sort(cell) == sort(own)),
        "the column `{name}` holds values of different types in the two tables, such as `{own}` and `{other}`"
    );
    Ok(())
}

/// The row of each table that each row of their join comes from. They have the order of the left table and then of the right
/// one, or for a right join the reverse.
fn partners(left: &[Option<IdxSize>], right: &[Option<IdxSize>], how: Join) -> [IdxCa; 2] {
    if how == Join::Right {
        let [right, left] = partners(right, left, Join::Left);
        return [left, right];
    }
    let mut rows_with: HashMap<IdxSize, Vec<IdxSize>> = HashMap::new();
    for (key, row) in right.iter().zip(0..).filter_map(|(key, row)| Some(((*key)?, row))) {
        rows_with.entry(key).or_default().push(row);
    }
    let mut pairs = Vec::new();
    for (key, row) in left.iter().zip(0..) {
        match key.and_then(|key| rows_with.get(&key)) {
            Some(others) => pairs.extend(others.iter().map(|&other| [Some(row), Some(other)])),
            None if how != Join::Inner => pairs.push([Some(row), None]),
            None => {}
        }
    }
    if how == Join::Outer {
        let matched: HashSet<&IdxSize> = left.iter().flatten().collect();
        let alone = right.iter().zip(0..).filter(|(key, _)| key.is_none_or(|key| !matched.contains(&key)));
        pairs.extend(alone.map(|(_, row)| [None, Some(row)]));
    }
    [0, 1].map(|side| IdxCa::from_iter_options(PlSmallStr::EMPTY, pairs.iter().map(|pair| pair[side])))
}

impl Table {
    /// Each row beside each row of `other` that has the same values in the columns `on`.
    pub fn merged(&self, other: &Self, on: &[ColumnName], how: Join) -> Result<Self> {
        ensure!(!on.is_empty(), "the tables have no column in common to merge on");
        let own_keys = self.find_all(on)?;
        let other_keys = other.find_all(on).map_err(|error| error.about("the other table"))?;
        for (&own, &others) in own_keys.iter().zip(&other_keys) {
            require_comparable(&self.names()[own], &self.cells(own), &other.cells(others))?;
        }
        let mut known = HashMap::new();
        let own_numbers = key_numbers(self, &own_keys, &mut known);
        let other_numbers = key_numbers(other, &other_keys, &mut known);
        let mut counts = vec![0.0; known.len()];
        for &key in other_numbers.iter().flatten() {
            counts[key as usize] += 1.0;
        }
        let pairs: f64 = own_numbers.iter().flatten().map(|&key| counts[key as usize]).sum();
        let width = self.names().len() + other.names().len();
        memory::require(4.0 * pairs * width as f64, "the merged table", "merge on more columns")?;

        let [own_rows, other_rows] = partners(&own_numbers, &other_numbers, how);
        let (left, right) = (self.gather(&own_rows), other.gather(&other_rows));
        let mut named = left.named_series();
        for (&own, &others) in own_keys.iter().zip(&other_keys) {
            let either = |(own, other)| if own == Cell::Empty { other } else { own };
            named[own].1 = store(&left.cells(own).into_iter().zip(right.cells(others)).map(either).collect::<Vec<_>>());
        }
        for (mut name, series) in right.select(&right.other_columns(&other_keys)).named_series() {
            while named.iter().any(|taken| taken.0 == name) {
                name += "_right";
            }
            named.push((name, series));
        }
        Ok(Self::from_series(named))
    }

    /// Rows and columns come in the order in which their values first appear.
    pub fn pivoted(&self, pivot: &Pivot) -> Result<Self> {
        ensure!(!pivot.columns.is_empty(), "`columns` must name a column");
        ensure!(!pivot.values.is_empty(), "no column is left for the values; name one with `values`");
        let new_rows = self.groups(&pivot.index, 0..self.rows());
        let new_columns = self.groups(&pivot.columns, 0..self.rows());
        let cells = new_rows.len() as f64 * new_columns.len() as f64 * pivot.values.len() as f64;
        memory::require(3.0 * cells, "the wide table", "choose `columns` with fewer different values")?;
        let mut new_row_of = vec![0; self.rows()];
        for (new_row, rows) in new_rows.iter().enumerate() {
            for &row in rows {
                new_row_of[row] = new_row;
            }
        }
        let mut named = self.group_keys(&pivot.index, &new_rows);
        for &values in &pivot.values {
            for rows in &new_columns {
                let mut sources = vec![Vec::new(); new_rows.len()];
                for &row in rows {
                    sources[new_row_of[row]].push(row);
                }
                let cells = sources.iter().map(|rows| self.pivot_cell(values, rows, pivot.statistic));
                let name = self.pivot_name(pivot, values, rows[0]);
                ensure!(named.iter().all(|taken| taken.0 != name), "two columns would have the name `{name}`");
                named.push((name, store(&cells.collect::<Result<Vec<_>>>()?)));
            }
        }
        Ok(Self::from_series(named))
    }

    fn pivot_cell(&self, values: usize, rows: &[usize], statistic: Option<Statistic>) -> Result<Cell> {
        match (rows, statistic) {
            ([], _) => Ok(Cell::Empty),
            (_, Some(statistic)) => self.summary(values, rows, statistic),
            ([row], None) => Ok(self.cell(*row, values)),
            ([first, second, ..], None) => bail!(
                "{} and {} belong in the same cell; add a column to `index`, or set `statistic`, for example to \"mean\"",
                self.place(*first),
                self.place(*second)
            ),
        }
    }

    /// The name of the new column that this row's value goes to.
    fn pivot_name(&self, pivot: &Pivot, values: usize, row: usize) -> String {
        let part = |&column: &usize| match self.cell(row, column) {
            Cell::Empty => "null".into(),
            Cell::Real(value) if value.fract() == 0.0 && value.abs() < 1e15 => value.to_string(),
            cell => cell.exact(),
        };
        let prefix = (pivot.values.len() > 1).then(|| self.names()[values].clone());
        prefix.into_iter().chain(pivot.columns.iter().map(part)).collect::<Vec<_>>().join("_")
    }

    /// The `columns` one below the other in the column `value`, with their names in `name` and the others repeated.
    pub fn unpivoted(&self, columns: &[usize], name: &str, value: &str) -> Result<Self> {
        ensure!(!columns.is_empty(), "`columns` must name a column");
        let kept = self.other_columns(columns);
        let mut names: Vec<String> = kept.iter().map(|&j| self.names()[j].clone()).collect();
        for (option, new) in [("name", name), ("value", value)] {
            ensure!(
                !names.iter().any(|taken| taken == new),
                "there is a column `{new}` already; set the option `{option}`"
            );
            names.push(new.into());
        }
        let cells = self.rows() as f64 * columns.len() as f64 * names.len() as f64;
        memory::require(4.0 * cells, "the long table", "select fewer columns first")?;

        let rows: Vec<usize> = columns.iter().flat_map(|_| 0..self.rows()).collect();
        let labels = columns.iter().flat_map(|&j| vec![Cell::Text(self.names()[j].as_str().into()); self.rows()]);
        let values = columns.iter().flat_map(|&j| self.cells(j));
        let mut named = self.select(&kept).take(&rows).named_series();
        named.push((name.into(), store(&labels.collect::<Vec<_>>())));
        named.push((value.into(), store(&values.collect::<Vec<_>>())));
        Ok(Self::from_series(named))
    }
}
