//! What conjugate gradients do differently for many energies and forces of structures.
//!
//! A product with their covariance K is cheap, and a column of it is not. So in place of a pivoted factor, the preconditioner is
//! the covariance of `dtc` on some random environments, with what that leaves out as further noise:
//!
//! ```text
//! P = Q + noise + a share of the mean of diag(K − Q) for each kind of label
//! ```
//!
//! Its solve may end early, as `by_columns` explains. An exact variance would take a solve of its own, so [`Variances`] stand in.

use std::ops::Range;

use crate::error::Result;
use crate::inference::methods::covariance::PosteriorCovariance;
use crate::inference::methods::method::{Method, Solver};
use crate::inference::methods::sparse::{Basis, Sparse};
use crate::inference::problem::{BLOCK_ROWS, DENSE_ROWS, FOLDS, Need, Problem, Query};
use crate::linalg::iterative::Preconditioner;
use crate::linalg::{Buffer, Mapping, Place, Placed, add_mapped, mean, spread};
use crate::observation::{Field, Functionals};
use crate::runtime::ranks::Team;
use crate::runtime::{Progress, memory};

/// Up to so many operations for all of K, a pivoted factor is affordable, and it reaches any tolerance.
const PIVOTED_OPERATIONS: f64 = 1e13;
/// The most entries and the most columns that the preconditioner's factor has, unless the user says otherwise.
const LARGEST_FACTOR: (usize, usize) = (500_000_000, 9000);
/// The share of K − Q in the preconditioner. Most eigenvalues of K − Q lie far below their mean.
const SHARE_OF_REST: f64 = 0.1;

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
        let unexplained = mean(&k.variances(&some)?) - mean(&basis.features(k, &some)?.column_squares()?);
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
    let reals = ((own.len() + 3 * z.rows()) * z.rows()) as f64;
    let place = Place::choose(3.0 * reals * z.rows() as f64, reals)?;
    place.require(reals, &what, "lower `inducing`")?;
    let (mut factor, basis) = (Buffer::zeros(&place, own.len(), z.rows())?, Basis::at(&place, k, z, team)?);
    let mut runs = observed.layout().runs(BLOCK_ROWS);
    let rows_of = |points: &Range<usize>| observed.layout().span(points.clone());
    runs.retain(|points| rows_of(points).start < own.end && rows_of(points).end > own.start);
    let mut progress = Progress::new("preconditioner", Some(runs.len()));
    for points in runs {
        let (features, rows) =
            (basis.features(k, &observed.select(&Vec::from_iter(points.clone())))?, rows_of(&points));
        let (first, end) = (rows.start.max(own.start), rows.end.min(own.end));
        let wanted = features.t().get(first - rows.start..end - rows.start, ..);
        add_mapped(factor.view_mut().get_mut(first - own.start..end - own.start, ..), Mapping::COPY, wanted)?;
        progress.step(String::new)?;
    }
    let shifted = shifted_noise(k, observed, &basis, (noise, SHARE_OF_REST))?;
    drop(basis);
    Preconditioner::of_factor(factor, (noise, &shifted), team)
}

/// The variances of `dtc`, in two parts. K − Q tells how far an atom is from the inducing environments, and the uncertainty of
/// their weights how far it is from the rest of the data. The latter takes a pass over the data, so of many it has only half.
pub struct Variances {
    many: Basis,
    few: Box<dyn Solver>,
    /// The problem that `few` has solved.
    problem: Problem,
}

impl Placed for Variances {
    fn is_lost(&self) -> bool {
        self.many.factor.is_lost()
    }
}

impl Variances {
    /// The environments of its two parts, beside a preconditioner that has `count`.
    pub fn usual_counts(count: usize) -> [usize; 2] {
        // K − Q falls steeply with the environments, so the data without a fold, on which it is calibrated, must have as many.
        let many = count - 2 * count / FOLDS;
        [many, many.min(DENSE_ROWS / 4).max(many / 2)]
    }

    pub fn new(problem: &Problem, [many, few]: [usize; 2]) -> Result<Self> {
        let mut problem = problem.with_positive_noise();
        memory::require(2.0 * (many.max(few) as f64).powi(2), "the error bars", "lower `inducing`")?;
        problem.inducing = problem.observed().kernel_points(many)?;
        let many = Basis::new(&problem)?;
        problem.inducing = problem.observed().kernel_points(few)?;
        problem.data.noise = shifted_noise(&problem.k, problem.observed(), &many, (&problem.data.noise, 1.0))?;
        Ok(Self { many, few: Sparse::Sor.solve(&problem, Need::Nothing)?.solver, problem })
    }

    pub fn covariance(&self, query: &Query) -> Result<PosteriorCovariance> {
        let unexplained = PosteriorCovariance::prior().minus_square(self.many.features(&query.k, &query.at)?);
        Ok(unexplained.then_weights().plus(self.few.covariance(&self.problem, query)?))
    }
}
