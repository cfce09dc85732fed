//! Curves and boxes from the columns of a table.

use super::{Layer, Mark, Point};
use crate::error::{Result, ensure, invalid};
use crate::files::{Cell, Statistic, Table};
use crate::text;

/// The columns of a plot. There is a series for each value of `by`.
pub struct Series {
    pub x: Option<usize>,
    pub y: usize,
    pub by: Vec<usize>,
}

/// How the rows that share an x are drawn.
#[derive(Clone, Copy)]
pub enum Band {
    /// The mean alone.
    None,
    /// The mean, give or take one standard deviation.
    Sd,
    /// The mean, between the least and the greatest.
    Range,
    /// The median, between the quartiles.
    Quartiles,
    /// The mean, between the means of two columns.
    Columns(usize, usize),
}

impl Band {
    pub fn named(name: &str) -> Result<Self> {
        let known = [("none", Self::None), ("sd", Self::Sd), ("range", Self::Range), ("quartiles", Self::Quartiles)];
        text::look_up("band", name, &known)
    }

    /// The middle, and the ends of the band.
    fn of(self, table: &Table, y: usize, rows: &[usize]) -> Result<(f64, Point)> {
        let of = |name: &str, column: usize| {
            Ok::<_, crate::error::Error>(Statistic::named(name)?.of(&table.numbers(column, rows)?))
        };
        let mean = of("mean", y)?;
        Ok(match self {
            Self::Sd if rows.len() > 1 => (mean, [mean - of("sd", y)?, mean + of("sd", y)?]),
            Self::None | Self::Sd => (mean, [mean; 2]),
            Self::Range => (mean, [of("min", y)?, of("max", y)?]),
            Self::Quartiles => (of("median", y)?, [of("q25", y)?, of("q75", y)?]),
            Self::Columns(low, high) => (mean, [of("mean", low)?, of("mean", high)?]),
        })
    }
}

impl Series {
    /// A layer for each series, from the groups of its rows that share an x. Rows without a value are left out.
    fn layers(&self, table: &Table, mark: impl Fn(Vec<Vec<usize>>) -> Result<Mark>) -> Result<Vec<Layer>> {
        let is_filled =
            |&row: &usize| self.x.iter().chain([&self.y]).all(|&column| table.cell(row, column) != Cell::Empty);
        let series = table.groups(&self.by, (0..table.rows()).filter(is_filled));
        ensure!(!series.is_empty(), "the table has no row with a value for `{}`", table.names()[self.y]);
        let part = |row: usize, column: usize| match table.cell(row, column) {
            cell if cell.real().is_some() => format!("{} = {cell}", table.names()[column]),
            cell => cell.to_string(),
        };
        let label =
            |row: usize| text::list(self.by.iter().map(|&column| part(row, column)).filter(|part| !part.is_empty()));
        let layer = |rows: Vec<usize>| {
            let label = Some(label(rows[0])).filter(|label| !label.is_empty());
            Ok(Layer { mark: mark(table.groups(self.x.as_slice(), rows))?, colour: None, label })
        };
        series.into_iter().map(layer).collect()
    }
}

pub fn curves(table: &Table, series: &Series, band: Band, dashed: bool) -> Result<Vec<Layer>> {
    let x = series.x.ok_or_else(|| invalid!("a curve needs the option `x`"))?;
    series.layers(table, |groups| {
        let summary = |rows: &Vec<usize>| Ok((table.numbers(x, rows)?[0], band.of(table, series.y, rows)?));
        let mut summaries = groups.iter().map(summary).collect::<Result<Vec<_>>>()?;
        summaries.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (points, band) = summaries.into_iter().map(|(x, (y, ends))| ([x, y], ends)).unzip();
        Ok(Mark::Line { points, band, dashed, markers: groups.len() <= 30, width: 1.6 })
    })
}

pub fn boxes(table: &Table, series: &Series) -> Result<Vec<Layer>> {
    series.layers(table, |groups| {
        let of = |rows: &Vec<usize>| {
            let mut values = table.select(&[series.y]).take(rows).matrix(&[0])?.data().to_vec();
            values.sort_by(f64::total_cmp);
            Ok((series.x.map_or(String::new(), |x| table.cell(rows[0], x).to_string()), values))
        };
        Ok(Mark::Boxes(groups.iter().map(of).collect::<Result<_>>()?))
    })
}
