//! The linear problem that a method solves.

use std::borrow::Cow;
use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use super::score::Score;
use super::varying::Slopes;
use crate::error::{Result, ensure};
use crate::inference::prior::TrendFit;
use crate::kernel::Form;
use crate::linalg::{Matrix, View};
use crate::observation::{Field, Functionals};
use crate::runtime::random::Random;
use crate::runtime::ranks::Team;

/// The least noise that a fit goes down to, as a share of the prior variance.
pub const NOISE_FLOOR: f64 = 1e-13;

/// What a fit maximises.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Objective {
    /// The log marginal likelihood, or the method's estimate of it or bound on it.
    #[default]
    Likelihood,
    /// The sum of each point's log density given all the others.
    LeaveOneOut,
}

/// Observations with their targets.
#[derive(Clone)]
pub struct Rows {
    pub observed: Functionals,
    /// A column for each independent copy of the field, and then one for each function of the trend.
    pub y: Matrix,
    /// The noise variance of each row.
    pub noise: Vec<f64>,
    /// Which of the model's noises each row has.
    pub noise_index: Vec<usize>,
    /// The factor on that noise, which is 1 over the point's weight.
    pub noise_factors: Vec<f64>,
    /// How a learned mean and a learned noise change them.
    pub slopes: Slopes,
}

impl Rows {
    /// The same rows, with each unit of a structure as a point of its own.
    pub fn by_unit(&self) -> Self {
        Self { observed: self.observed.by_unit(), ..self.clone() }
    }

    /// The rows of some points.
    pub fn select(&self, points: &[usize]) -> Self {
        let rows = self.observed.layout().rows_of(points);
        Self {
            observed: self.observed.select(points),
            y: self.y.select_rows(&rows),
            noise: rows.iter().map(|&row| self.noise[row]).collect(),
            noise_index: rows.iter().map(|&row| self.noise_index[row]).collect(),
            noise_factors: rows.iter().map(|&row| self.noise_factors[row]).collect(),
            slopes: self.slopes.select_rows(&rows),
        }
    }
}

/// Right-hand sides whose columns each have the covariance Σ = K + diag(noise).
#[derive(Clone)]
pub struct Problem {
    /// Its place among the independent parts of `form`.
    pub part: usize,
    pub form: Arc<Form>,
    pub k: Field,
    pub data: Rows,
    /// The number of columns of `data.y` that are targets.
    pub copies: usize,
    /// The logarithm of the volume of the trend's basis.
    pub trend_log_volume: f64,
    /// The mean prior variance, which is the scale of all rounding errors.
    pub variance: f64,
    /// It has no rows for a method without inducing points.
    pub inducing: Arc<Matrix>,
    /// Under MPI, `data` may be one rank's share, and sums over the data then go through the team.
    pub team: Team,
    /// What its score is of.
    pub objective: Objective,
}

impl Problem {
    pub fn observed(&self) -> &Functionals {
        &self.data.observed
    }

    pub fn points(&self) -> usize {
        self.observed().points()
    }

    pub fn rows(&self) -> usize {
        self.observed().rows()
    }

    /// The problem on some of its points.
    pub fn select(&self, points: &[usize]) -> Self {
        let (form, k, inducing) = (self.form.clone(), self.k.clone(), self.inducing.clone());
        Self { data: self.data.select(points), form, k, inducing, ..*self }
    }

    /// The problem on a run of its points.
    pub fn run(&self, points: Range<usize>) -> Cow<'_, Self> {
        if points.len() == self.points() {
            Cow::Borrowed(self)
        } else {
            Cow::Owned(self.select(&points.collect::<Vec<_>>()))
        }
    }

    /// The field's own values at some points, such as the inducing points. Those of a local kernel are sites.
    pub fn values_at(&self, x: &Arc<Matrix>) -> Functionals {
        self.observed().values_at(x.clone(), self.k.outputs())
    }

    /// A query for its own rows.
    pub fn query(&self) -> Query {
        Query { at: self.observed().clone(), k: self.k.clone(), term: None, columns: Some(self.copies) }
    }

    /// The problem with these targets, one for each copy, and without a trend.
    pub fn with_targets(&self, y: Matrix) -> Self {
        Self { data: Rows { y, ..self.data.clone() }, ..self.clone() }
    }

    /// A draw of the noise, with a column for each copy.
    pub fn draw_noise(&self, jitter: f64, random: &mut Random) -> Matrix {
        Matrix::from_fn(self.rows(), self.copies, |row, _| (self.data.noise[row] + jitter).sqrt() * random.normal())
    }

    pub fn least_noise(&self) -> f64 {
        self.data.noise.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// The noise for methods that divide by it, and the jitter that was added because it was too small.
    pub fn positive_noise(&self) -> (Vec<f64>, f64) {
        let scale = if self.variance > 0.0 { self.variance } else { 1.0 };
        let jitter = if self.least_noise() > 1e-2 * NOISE_FLOOR * scale { 0.0 } else { NOISE_FLOOR * scale };
        (self.data.noise.iter().map(|noise| noise + jitter).collect(), jitter)
    }

    /// Fails unless its score is that of the likelihood, which is all that `method` can give.
    pub fn require_likelihood(&self, method: &str) -> Result<()> {
        ensure!(
            self.objective == Objective::Likelihood,
            "{method} has no closed form for leaving a point out, which the objective \"loo\" needs; fit with exact or \
             dtc, perhaps on a `subset`, and then condition with {method}"
        );
        Ok(())
    }

    /// The same problem with that noise, which every problem on some of its points then keeps.
    pub fn with_positive_noise(&self) -> Self {
        let mut problem = self.clone();
        problem.data.noise = self.positive_noise().0;
        problem
    }

    pub fn has_trend(&self) -> bool {
        self.data.y.cols() > self.copies
    }

    /// The fit of the trend. `products` gives yᵀ Σ⁻¹ y, and is called only if there is a trend.
    pub fn fit_trend(&self, products: impl FnOnce() -> Result<Matrix>) -> Result<TrendFit> {
        if self.has_trend() {
            TrendFit::new(&products()?, self.copies, self.trend_log_volume)
        } else {
            Ok(TrendFit::default())
        }
    }

    /// The log density of the targets in their own units, from Σ yᵀ Σ⁻¹ y over the columns and log det Σ.
    pub fn log_density(&self, quadratic: f64, log_det: f64) -> f64 {
        let log_factors: f64 = (0..self.rows()).map(|row| self.observed().factor(row).ln()).sum();
        -0.5 * (quadratic + self.copies as f64 * (log_det + self.rows() as f64 * TAU.ln() - 2.0 * log_factors))
    }

    /// A score from an objective's derivatives by each row's noise and by each row's target in each copy. Those through the kernel
    /// are still to be added.
    pub fn score(
        &self,
        objective: f64,
        by_noise: impl Fn(usize) -> f64,
        by_target: impl Fn(usize, usize) -> f64,
    ) -> Score {
        let (data, balance) = (&self.data, |row| self.observed().factor(row));
        let by_noise: Vec<f64> = (0..self.rows()).map(|row| balance(row).powi(2) * by_noise(row)).collect();
        let mut noises = vec![0.0; data.noise_index.iter().max().map_or(0, |last| last + 1)];
        for (row, &index) in data.noise_index.iter().enumerate() {
            noises[index] += data.noise_factors[row] * by_noise[row];
        }
        let mut score = Score::new(objective, 0.0, noises);
        data.slopes.add_to(&mut score, &by_noise, |row, copy| balance(row) * by_target(row, copy));
        score
    }
}

/// What a problem is asked to predict.
#[derive(Clone)]
pub struct Query {
    pub at: Functionals,
    /// The problem's kernel, or its share in some terms of a sum.
    pub k: Field,
    /// The indices of those terms.
    pub term: Option<Arc<[usize]>>,
    /// How many of the right-hand sides are wanted, if not all are. A solver may give more.
    pub columns: Option<usize>,
}

impl Query {
    /// The query at a run of its points.
    pub fn select(&self, points: Range<usize>) -> Self {
        Self { at: self.at.select(&points.collect::<Vec<_>>()), k: self.k.clone(), term: self.term.clone(), ..*self }
    }

    /// The columns of some weights that are wanted.
    pub fn wanted<'a>(&self, weights: &'a Matrix) -> View<'a> {
        weights.view().get(.., ..self.columns.unwrap_or(weights.cols()))
    }
}
