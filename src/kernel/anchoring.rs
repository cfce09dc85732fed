//! Finds the anchors of a kernel that is a covariance only together with its trend.

use super::compiled::Covariance;
use super::constructions::Anchors;
use crate::backend::map_points;
use crate::error::Result;
use crate::expr::{Algebra, Function, Id, Shape, Traced};
use crate::linalg::{Cholesky, Matrix, mean, most_independent_rows, orthonormalise, solve};

/// An eigenvalue this far below zero, as a share of the largest entry, is not rounding error.
const INDEFINITE: f64 = 1e-5;

/// Whether the matrix with this lower triangle is surely no covariance.
pub fn is_indefinite(mut gram: Matrix) -> Result<bool> {
    let shift = INDEFINITE * gram.max_abs();
    gram.add_diagonal(|_| shift);
    Ok(shift.is_normal() && Cholesky::attempt(gram)?.is_none())
}

/// The anchors for a trend, if the kernel is a scalar one that is indefinite on the points `x`.
pub fn anchors_for(covariance: &Covariance, trend: &Traced, x: &Matrix) -> Result<Option<Anchors>> {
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
    Ok(Some(Anchors { points: candidates.select_rows(&chosen), lagrange }))
}
