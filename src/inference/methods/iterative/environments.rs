//! What conjugate gradients do differently for many energies and forces of structures.
//!
//! A product with their covariance K is cheap, and a column of it is not. So in place of a pivoted factor, the preconditioner is
//! the covariance of `dtc` on some random environments, with what that leaves out as further noise:
//!
//! ```text
//! P = Q + noise + a share of the mean of diag(K − Q) for each kind of label
//! ```
//!
//! Its solve takes the `least_residual`, so it may end early. A variance would take a solve of its own, so the variances are those
//! of `dtc`.
//!
//! Calibration needs the solution without a fold of the data. A large problem is solved without that fold first, since the solution
//! of the whole is then only a few iterations away.

use std::ops::Range;

use crate::error::Result;
use crate::inference::methods::method::{Method, Solver};
use crate::inference::methods::sparse::{Basis, Sparse};
use crate::inference::prior::TrendFit;
use crate::inference::problem::{BLOCK_ROWS, DENSE_ROWS, Need, Problem, Report};
use crate::linalg::iterative::cg::{Operators, not_converged};
use crate::linalg::iterative::{Preconditioner, least_residual};
use crate::linalg::{Cholesky, Matrix, add_scaled, mean, mul, orthonormalise, spread};
use crate::observation::{Field, Functionals};
use crate::runtime::ranks::Team;
use crate::runtime::{Progress, memory};

/// Up to so many operations for all of K, a pivoted factor is affordable, and it reaches any tolerance.
const PIVOTED_OPERATIONS: f64 = 1e13;
/// The most entries and the most columns that the preconditioner's factor has, unless the user says otherwise.
const LARGEST_FACTOR: (usize, usize) = (500_000_000, 9000);
/// The share of K − Q in the preconditioner. Most eigenvalues of K − Q lie far below their mean.
const SHARE_OF_REST: f64 = 0.1;
/// The inducing environments behind the variances.
const FOR_VARIANCES: usize = DENSE_ROWS / 4;

/// How many inducing environments the preconditioner has, if it has any. `given` is the user's count.
pub fn count(problem: &Problem, given: Option<usize>) -> Option<usize> {
    let observed = problem.observed();
    if !problem.k.takes_site_field(observed, observed) {
        return None;
    }
    let is_dear = || problem.k.kernel().cost() * (observed.size() as f64).powi(2) > PIVOTED_OPERATIONS;
    let usual = || is_dear().then(|| (LARGEST_FACTOR.0 / problem.rows()).min(LARGEST_FACTOR.1));
    given.or_else(usual).map(|count| count.min(observed.census().iter().sum()))
}

/// The noise of each row, plus a share of the mean variance that a basis leaves unexplained in rows of its kind.
fn shifted_noise(k: &Field, observed: &Functionals, basis: &Basis, (noise, share): (&[f64], f64)) -> Result<Vec<f64>> {
    let (units, mut shifts) = (observed.by_unit(), vec![0.0; observed.factors().len()]);
    for points in units.points_by_kind() {
        let some = units.select(&Vec::from_iter(spread(points.len(), BLOCK_ROWS / 8).into_iter().map(|k| points[k])));
        let unexplained = mean(&k.variances(&some)?) - mean(&basis.features(k, &some)?.column_squares());
        shifts[some.label(0).kind] = share * unexplained.max(0.0);
    }
    Ok(noise.iter().enumerate().map(|(row, noise)| noise + shifts[observed.label(row).kind]).collect())
}

/// P with so many environments. Each member of a team computes the features of its share of the rows.
pub fn preconditioner(
    k: &Field,
    observed: &Functionals,
    noise: &[f64],
    count: usize,
    team: Team,
) -> Result<Preconditioner> {
    let (own, z) = (team.share.of(noise.len()), observed.values_at(observed.kernel_points(count)?, 1));
    let what = format!("a preconditioner of {} environments", z.rows());
    memory::require(((own.len() + 3 * z.rows()) * z.rows()) as f64, &what, "lower `inducing`")?;
    let (mut factor, basis) = (Matrix::zeros(own.len(), z.rows()), Basis::at(k, z, team)?);
    let mut runs = observed.layout().runs(BLOCK_ROWS);
    let rows_of = |points: &Range<usize>| observed.layout().span(points.clone());
    runs.retain(|points| rows_of(points).start < own.end && rows_of(points).end > own.start);
    let mut progress = Progress::new("preconditioner", Some(runs.len()));
    for points in runs {
        let (features, rows) =
            (basis.features(k, &observed.select(&Vec::from_iter(points.clone())))?, rows_of(&points));
        let (first, end) = (rows.start.max(own.start), rows.end.min(own.end));
        let wanted = features.t().get(first - rows.start..end - rows.start, ..);
        factor.view_mut().get_mut(first - own.start..end - own.start, ..).copy_from(wanted);
        progress.step(String::new)?;
    }
    let shifted = shifted_noise(k, observed, &basis, (noise, SHARE_OF_REST))?;
    drop(basis);
    Preconditioner::of_factor(factor, (noise, &shifted), team)
}

/// The weights of the columns of `products` whose sum is nearest to `b`, if each row counts with its scale.
fn best_combination(products: &Matrix, b: &[f64], scales: &[f64]) -> Result<Matrix> {
    let (mut products, b) = (products.clone(), Matrix::from_fn(b.len(), 1, |row, _| b[row] * scales[row]));
    products.scale_rows(scales);
    let (q, r, independent) = orthonormalise(&products);
    let weights = Cholesky::from_factor(r.select_cols(&independent).transpose()).back(mul(q.t(), b.view())?)?;
    Ok(weights.padded(products.cols(), &independent))
}

/// α after [`TrendFit::combine`], and the fit of the trend. The residual counts with the preconditioner's `scales`, so each kind of
/// label is fitted about as far beyond `dtc` as any other.
///
/// Each column costs as much as all together would elsewhere. So the trend's functions come first, which take few iterations, and
/// then the targets less the trend. Each starts from the best combination of the columns of `guesses`.
pub fn solve(
    (problem, system, scales): (&Problem, &dyn Operators, &[f64]),
    guesses: Option<&Matrix>,
    (tolerance, max_iterations): (f64, usize),
    report: &mut Report,
) -> Result<(Matrix, TrendFit)> {
    let (y, copies) = (&problem.data.y, problem.copies);
    let norm = |v: &[f64]| v.iter().zip(scales).map(|(own, scale)| (own * scale).powi(2)).sum::<f64>().sqrt();
    let guesses = guesses.map(|x| system.apply(x).map(|products| (x, products))).transpose()?;
    let mut solve = |b: &[f64], size: f64| {
        let (mut x, mut residual) = (Matrix::zeros(b.len(), 1), b.to_vec());
        if let Some((guesses, products)) = &guesses {
            let weights = best_combination(products, b, scales)?;
            add_scaled(&mut residual, -1.0, mul(products.view(), weights.view())?.data());
            x = mul(guesses.view(), weights.view())?;
        }
        // The recurrence's residual drifts from the true one, so the solve is repeated on the latter.
        for _ in 0..3 {
            let (step, iterations) =
                least_residual(system, &residual, scales, tolerance * size, max_iterations - report.iterations)?;
            if iterations > 0 {
                report.iterations += iterations;
                add_scaled(x.data_mut(), 1.0, &step);
                residual = b.iter().zip(system.apply(&x)?.data()).map(|(wanted, got)| wanted - got).collect();
            }
            if norm(&residual) <= tolerance * size {
                report.residual = report.residual.max(norm(&residual) / size);
                return Ok(x);
            }
        }
        Err(not_converged(report.iterations, norm(&residual) / size))
    };
    let mut alpha = Matrix::zeros(y.rows(), copies);
    for column in copies..y.cols() {
        alpha.append_cols(&solve(y.col(column), norm(y.col(column)))?);
    }
    let trend = problem.fit_trend(|| {
        let mut products = mul(alpha.t(), y.view())?;
        products.mirror_lower();
        Ok(products)
    })?;
    let (mut alpha, targets) = (trend.combine(alpha), trend.combine(y.clone()));
    for column in 0..copies {
        alpha.col_mut(column).copy_from_slice(solve(targets.col(column), norm(y.col(column)))?.data());
    }
    Ok((alpha, trend))
}

/// The solver whose variances stand in for the exact ones. `count` is that of the preconditioner.
pub fn for_variances(problem: &Problem, count: usize) -> Result<Box<dyn Solver>> {
    let mut sparse = problem.with_positive_noise();
    sparse.inducing = problem.observed().kernel_points(count.min(FOR_VARIANCES))?;
    sparse.data.noise = shifted_noise(&sparse.k, sparse.observed(), &Basis::new(&sparse)?, (&sparse.data.noise, 1.0))?;
    Ok(Sparse::Dtc.solve(&sparse, Need::Nothing)?.solver)
}
