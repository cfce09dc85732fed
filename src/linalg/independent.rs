//! The independent columns and rows of a narrow matrix.

use super::dense::{mul, mul_add};
use super::matrix::Matrix;
use super::{ROUNDING, add_scaled};
use crate::error::Result;
use crate::linalg::dot;

/// Gram-Schmidt, run twice on each column. It gives Q, the coefficients of all columns in Q, and the
/// indices of the columns that are independent of those before them.
pub fn orthonormalise(a: &Matrix) -> (Matrix, Matrix, Vec<usize>) {
    let (mut q, mut r, mut independent) = (Matrix::zeros(a.rows(), 0), Matrix::zeros(a.cols(), a.cols()), Vec::new());
    for j in 0..a.cols() {
        let mut column = a.select_cols(&[j]);
        let before = column.squared_norm().sqrt();
        for k in (0..q.cols()).chain(0..q.cols()) {
            let along = dot(q.col(k), column.data());
            add_scaled(column.data_mut(), -along, q.col(k));
            r[(k, j)] += along;
        }
        let after = column.squared_norm().sqrt();
        if after > ROUNDING * before {
            r[(q.cols(), j)] = after;
            column.scale(after.recip());
            q.append_cols(&column);
            independent.push(j);
        }
    }
    let r = r.row_range(0..q.cols());
    (q, r, independent)
}

/// As many rows as there are columns. Each is the one that those before it explain least.
pub fn most_independent_rows(mut q: Matrix) -> Result<Vec<usize>> {
    let mut chosen = Vec::new();
    for _ in 0..q.cols() {
        let squares = q.transpose().column_squares();
        let longest = (0..q.rows()).max_by(|&a, &b| squares[a].total_cmp(&squares[b])).unwrap_or(0);
        let row = q.select_rows(&[longest]);
        let along = mul(q.view(), row.t())?;
        mul_add(q.view_mut(), -squares[longest].recip(), along.view(), row.view())?;
        chosen.push(longest);
    }
    Ok(chosen)
}
