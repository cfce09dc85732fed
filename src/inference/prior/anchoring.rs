//! Kernels that are covariances only together with their trend.

use super::model::Gp;
use super::trend::orthonormalise;
use crate::backend::map_points;
use crate::error::Result;
use crate::expr::{Algebra, Function, Id, Shape};
use crate::kernel::{Anchors, Kernel};
use crate::linalg::{Cholesky, Matrix, mean, mul, mul_add, solve};

/// An eigenvalue this far below zero, as a share of the largest entry, is not rounding error.
const INDEFINITE: f64 = 1e-5;

/// Whether the matrix with this lower triangle is surely no covariance.
pub fn is_indefinite(mut gram: Matrix) -> Result<bool> {
    let shift = INDEFINITE * gram.max_abs();
    gram.add_diagonal(|_| shift);
    Ok(shift.is_normal() && Cholesky::attempt(gram)?.is_none())
}

/// The model's kernel with anchors, if it has a trend and is a scalar kernel that is indefinite on the points `x`.
pub fn anchored_kernel(model: &Gp, x: &Matrix) -> Result<Option<Kernel>> {
    let Some(trend) = &model.trend else { return Ok(None) };
    let (covariance, trend) = (model.kernel.compile(x.cols())?, trend.trace(x.cols())?);
    if covariance.outputs() > 1
        || matches!(trend.shape, Shape::Matrix(..))
        || !is_indefinite(covariance.gram(x, None)?)?
    {
        return Ok(None);
    }
    // The anchors lie between the points, since a kernel may have no derivative at distance zero.
    let centre: Vec<f64> = (0..x.cols()).map(|j| mean(x.col(j))).collect();
    let candidates = Matrix::from_fn(x.rows(), x.cols(), |i, j| centre[j] + 0.9f64.sqrt() * (x[(i, j)] - centre[j]));
    let h = map_points(&trend.function, &candidates)?;
    let (q, _, functions) = orthonormalise(&h);
    if functions.is_empty() {
        return Ok(None);
    }
    let chosen = most_independent_rows(q)?;
    let inverse = solve(h.select_rows(&chosen).select_cols(&functions).view(), Matrix::identity(chosen.len()).view())?;
    let lagrange = Function::of_point(x.cols(), |graph, x| {
        let all = trend.function.at(graph, x);
        let h: Vec<Id> = functions.iter().map(|&function| all[function]).collect();
        let of_anchor = |anchor: usize| {
            let weights: Vec<Id> = inverse.col(anchor).iter().map(|&weight| graph.constant(weight)).collect();
            graph.dot(&h, &weights)
        };
        (0..chosen.len()).map(of_anchor).collect()
    });
    model.kernel.anchored(Anchors { points: candidates.select_rows(&chosen), lagrange }).map(Some)
}

/// As many rows as there are columns. Each is the one that those before it explain least.
fn most_independent_rows(mut q: Matrix) -> Result<Vec<usize>> {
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
