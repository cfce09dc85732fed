//! Sums, statistics and orders of the entries of an array.

use rhai::Dynamic;

use crate::error::{Result, bail, ensure};
use crate::expr::sorting::sorted_rows;
use crate::expr::{Algebra, Array, Binary, Shape};
use crate::files::Statistic;
use crate::linalg::{self, Matrix};
use crate::script::binding::{Call, bindings};
use crate::script::values::{AtLeastOne, FromScript, Operand, compute, require_entries};

/// A summary of all entries, or with the option `axis` a vector of those of each column or each row.
pub fn along_axis(c: &Call, a: Operand, summary: impl Fn(Operand) -> Result<Operand>) -> Result<Operand> {
    let (rows, cols) = a.size();
    let (count, length, step, stride) = match (c.option::<Option<usize>>("axis")?, a.shape()) {
        (None, _) | (Some(0), Shape::Vector(_)) => return summary(a),
        (Some(0), Shape::Matrix(..)) => (cols, rows, 1, cols),
        (Some(1), Shape::Matrix(..)) => (rows, cols, cols, 1),
        (Some(axis), shape) => {
            bail!("{shape} has no axis {axis}; 0 runs down the columns of a matrix, and 1 along its rows")
        }
    };
    require_entries(16 * count)?;
    let of_line =
        |line: usize| summary(a.gather(Shape::Vector(length), (0..length).map(|k| line * step + k * stride))?);
    Operand::concatenated(&(0..count).map(of_line).collect::<Result<Vec<_>>>()?, Shape::Vector(count))
}

fn total(a: Operand) -> Result<Operand> {
    Ok(compute!(&[a], |on, a| Array::scalar(on.sum(&a[0].values))))
}

fn average(a: Operand) -> Result<Operand> {
    let count = a.entries() as f64;
    ensure!(count > 0.0, "there are no entries");
    Ok(compute!(&[total(a)?], |on, sum| sum[0].map(|sum| on.with(Binary::Div, sum, count))))
}

fn statistic(name: &str, a: &Operand) -> Result<Operand> {
    ensure!(a.entries() > 0, "there are no entries");
    // The entries are copied to be sorted.
    require_entries(2 * a.entries())?;
    Ok(Array::scalar(Statistic::named(name)?.of(&a.known()?.values)).into())
}

/// The entries of a vector, or of a matrix with one column.
fn listed(v: &Operand) -> Result<usize> {
    ensure!(
        v.size().1 == 1 && v.shape() != Shape::Scalar,
        "expected a vector, and found {}; vector(a) lists a matrix's entries",
        v.shape()
    );
    require_entries(4 * v.entries()).map(|()| v.entries())
}

/// The indices that put the numbers in rising order. Equal ones keep theirs, and NaN comes last.
fn rising(v: &Operand) -> Result<Vec<usize>> {
    let (mut order, values) = (Vec::from_iter(0..listed(v)?), &v.known()?.values);
    order.sort_by(|&a, &b| values[a].partial_cmp(&values[b]).unwrap_or(values[a].is_nan().cmp(&values[b].is_nan())));
    Ok(order)
}

pub fn sorted(v: Operand) -> Result<Operand> {
    if v.known().is_ok() {
        return v.gather(v.shape(), rising(&v)?.into_iter());
    }
    ensure!(listed(&v)? <= 2000, "a traced vector may have 2000 entries here");
    Ok(compute!(&[v], |on, v| sorted_rows(on, &v[0], 1)))
}

/// The index of the first entry that is the largest after it is multiplied by `sign`.
fn place_of_extreme(a: &Matrix, sign: f64) -> Result<usize> {
    ensure!(!a.data().is_empty(), "there are no entries");
    Ok(linalg::largest(&a.map(|entry| sign * entry + 0.0).to_row_major(), 1)[0])
}

/// The sample covariance or correlation of the columns. That of a vector is a number.
fn covariance(c: &Call, a: &Dynamic, is_scaled: bool) -> Result<Dynamic> {
    let mut centred = Matrix::from_script(a)?;
    let (rows, cols) = centred.shape();
    ensure!(rows > 1, "it needs two or more rows");
    require_entries(2 * cols * cols)?;
    for j in 0..cols {
        let mean = linalg::mean(centred.col(j));
        centred.col_mut(j).iter_mut().for_each(|entry| *entry -= mean);
    }
    let squares = centred.column_squares();
    ensure!(!is_scaled || !squares.contains(&0.0), "a column is constant, so it has no correlation");
    centred.scale_cols(&Vec::from_iter(
        squares.iter().map(|&square| if is_scaled { square } else { (rows - 1) as f64 }.sqrt().recip()),
    ));
    let products = linalg::outer(centred.t())?;
    if Operand::new(a)?.shape() == Shape::Vector(rows) { c.result(products[(0, 0)]) } else { c.result(products) }
}

bindings! {
    /// Summaries of all entries. With `axis: 0` they are those of each column, and with `axis: 1` those of each row.
    /// `column_means` gives the mean row, and `cumsum` the sums of a vector's first entries.
    /// > print([sum([1, 2, 6]), mean([1, 2, 6]), median([1, 2, 6])]);
    /// > print(sd(x, #{ axis: 0 }));
    "sum(a, #{ axis })" => |c, a: Operand| along_axis(c, a, total)?;
    "mean(a, #{ axis })" => |c, a: Operand| along_axis(c, a, average)?;
    "sd(a, #{ axis })" => |c, a: Operand| along_axis(c, a, |a| statistic("sd", &a))?;
    "median(a, #{ axis })" => |c, a: Operand| along_axis(c, a, |a| statistic("median", &a))?;
    "quantile(a, share)" => |_, a: Matrix, share: f64| {
        ensure!(!a.data().is_empty() && (0.0..=1.0).contains(&share), "it needs some entries, and a share between 0 and 1");
        require_entries(2 * a.data().len())?;
        let mut sorted = a.data().to_vec();
        sorted.sort_by(f64::total_cmp);
        linalg::quantile(&sorted, share)
    };
    "column_means(a)" => |_, a: Operand| {
        let (rows, cols) = a.size();
        let mean = |j: usize| average(a.gather(Shape::Vector(rows), (0..rows).map(|i| i * cols + j))?);
        Operand::concatenated(&(0..cols).map(mean).collect::<Result<Vec<_>>>()?, Shape::Vector(cols))?
    };
    "cumsum(v)" => |_, v: Operand| {
        listed(&v)?;
        compute!(&[v], |on, v| {
            let mut sum = on.constant(0.0);
            v[0].map(|entry| {
                sum = on.add(sum, entry);
                sum
            })
        })
    };

    /// The sample covariance and the correlation between the columns of a matrix.
    /// > print(cor(columns([x, field.y])));
    "cov(a)" => |c, a: Dynamic| covariance(c, &a, false)?;
    "cor(a)" => |c, a: Dynamic| covariance(c, &a, true)?;

    /// A vector in rising order, the indices that give that order, and the index of the least and of the greatest entry.
    /// `sort` can be traced. One of Rhai's own arrays is also sorted in its place.
    /// > let v = vector([3, 1, 2]);
    /// > print([sort(v), argsort(v), argmin(v), argmax(v)]);
    "sort(v)" => |_, v: Operand| sorted(v)?;
    "argsort(v)" => |c, v: Operand| c.array(rising(&v)?);
    "argmin(v)" => |_, v: Matrix| place_of_extreme(&v, -1.0)?;
    "argmax(v)" => |_, v: Matrix| place_of_extreme(&v, 1.0)?;

    /// The indices of the entries that are not zero, and those of the `count` largest, largest first.
    /// > let near = which(lt(row_norms(x), 1));
    /// > print(x[near].rows);
    "which(a)" => |c, a: Matrix| {
        require_entries(a.data().len() + 4 * a.data().iter().filter(|&&value| value != 0.0).count())?;
        c.array(a.to_row_major().iter().enumerate().filter(|(_, value)| **value != 0.0).map(|(k, _)| k))
    };
    "largest(a, count)" => |c, a: Matrix, count: AtLeastOne| {
        require_entries(2 * a.data().len() + 2 * count.0.min(a.data().len()))?;
        c.array(linalg::largest(&a.to_row_major(), count.0))
    };
}
