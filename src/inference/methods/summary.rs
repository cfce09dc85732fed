//! What one pass over a sparse problem's data keeps, so that it can be solved again for other noises and another scale of
//! the kernel. `staged` learns those from it, and says what γ is.

use serde::{Deserialize, Serialize};

use super::inducing::Basis;
use super::regression::{Regression, runs};
use super::shares::run_on_shares;
use crate::error::Result;
use crate::inference::format::travel;
use crate::inference::problem::{NOISE_FLOOR, Problem};
use crate::linalg::{Matrix, Products, RowSums, View, dot, mul, mul_add};
use crate::runtime::Progress;
use crate::runtime::random::Random;
use crate::runtime::ranks::{Job, Team};

/// The random vectors from which γ is estimated where only products are kept.
const PROBES: usize = 24;
/// Products whose trace is beyond this lose digits that matter, and the solution takes a second pass.
const FORMED_TRACE_LIMIT: f64 = 1e13;

/// The features and the targets of the rows that have one noise, divided by its root.
pub enum Whitened {
    /// Few rows are kept as they are, so that a very small noise on them costs no digits.
    Rows {
        features: Matrix,
        targets: Matrix,
    },
    Products(Products),
}

impl Whitened {
    fn new(m: usize, columns: usize, rows: usize) -> Self {
        if rows > (m / 2).max(1000) {
            return Self::Products(Products::zero(m, columns));
        }
        Self::Rows { features: Matrix::zeros(m, 0), targets: Matrix::zeros(0, columns) }
    }

    fn add(&mut self, v: &Matrix, y: &Matrix) -> Result<()> {
        match self {
            Self::Products(products) => products.add(v.view(), y.view())?,
            Self::Rows { features, targets } => {
                features.append_cols(v);
                *targets = Matrix::stack(&[targets.view(), y.view()]);
            }
        }
        Ok(())
    }

    /// Gives the team's first member the rows of all.
    fn gather(&mut self, team: Team) -> Result<()> {
        let (features, targets) = match self {
            Self::Products(Products { features, cross, targets }) => {
                return [features, cross, targets].into_iter().try_for_each(|sum| team.sum_on_first(sum.data_mut()));
            }
            Self::Rows { features, targets } => (features, targets),
        };
        let earlier = team.sum_before(targets.rows())?;
        let (own, count) = (earlier..earlier + targets.rows(), team.total(targets.rows() as f64)? as usize);
        let (mut all_features, mut all_targets) =
            (Matrix::zeros(features.rows(), count), Matrix::zeros(count, targets.cols()));
        all_features.view_mut().get_mut(.., own.clone()).copy_from(features.view());
        all_targets.view_mut().get_mut(own, ..).copy_from(targets.view());
        (*features, *targets) = (all_features, all_targets);
        team.sum_on_first(features.data_mut()).and_then(|()| team.sum_on_first(targets.data_mut()))
    }

    /// The squared norm of each column of Vᵀ w − y c.
    fn squares(&self, w: &Matrix, c: View) -> Result<Vec<f64>> {
        let Products { features, cross, targets } = match self {
            Self::Products(products) => products,
            Self::Rows { features, targets } => {
                return Ok(mul(features.t(), w.view())?.minus(&mul(targets.view(), c)?).column_squares());
            }
        };
        let (mut half, of_targets) = (mul(features.view(), w.view())?, mul(targets.view(), c)?);
        mul_add(half.view_mut(), -1.0, cross.view(), c)?;
        let (diagonal, c) = (features.diagonal(), Matrix::copy_of(c));
        let square = |j: usize| {
            let on_diagonal: f64 = diagonal.iter().zip(w.col(j)).map(|(entry, w)| entry * w * w).sum();
            2.0 * dot(w.col(j), half.col(j)) - on_diagonal + dot(c.col(j), of_targets.col(j))
        };
        Ok((0..w.cols()).map(square).collect())
    }
}

/// One problem after the pass over its data.
pub struct Summary {
    problem: Problem,
    pub basis: Basis,
    /// For each noise, its rows and their number.
    pub noises: Vec<(Whitened, usize)>,
}

/// For one problem and one noise, the squared residuals, γ, and the rows that the trend uses up.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub residuals: f64,
    pub by_features: f64,
    pub by_trend: f64,
}

/// The pass over a problem's data, or over one rank's share of it.
#[derive(Serialize, Deserialize)]
pub struct Pass {
    #[serde(with = "travel")]
    problem: Problem,
    /// The rows that each noise has in the whole problem.
    counts: Vec<usize>,
}

impl Job for Pass {
    type Output = (Basis, Vec<(Whitened, usize)>);

    fn run(self, team: Team) -> Result<Self::Output> {
        let problem = Problem { team, ..self.problem };
        let (basis, noise) = (Basis::new(&problem)?, problem.positive_noise().0);
        let (m, columns) = (basis.factor.size(), problem.data.y.cols());
        let mut noises: Vec<_> =
            self.counts.into_iter().map(|count| (Whitened::new(m, columns, count), count)).collect();
        let runs = runs(&problem, m, 1, "dtc")?;
        let mut progress = Progress::new("dtc", Some(runs.len()));
        for points in runs {
            let (rows, block) = (problem.observed().layout().span(points.clone()), problem.run(points));
            let (mut v, mut y) = (basis.features(&block.k, block.observed())?, block.data.y.clone());
            let weights: Vec<f64> = noise[rows].iter().map(|noise| noise.sqrt().recip()).collect();
            v.scale_cols(&weights);
            y.scale_rows(&weights);
            for (index, (kept, _)) in noises.iter_mut().enumerate() {
                let own: Vec<usize> = (0..y.rows()).filter(|&row| block.data.noise_index[row] == index).collect();
                if own.len() == y.rows() {
                    kept.add(&v, &y)?
                } else {
                    kept.add(&v.select_cols(&own), &y.select_rows(&own))?
                }
            }
            progress.step(String::new)?;
        }
        noises.iter_mut().try_for_each(|(kept, _)| kept.gather(team))?;
        Ok((basis, noises))
    }
}

impl Summary {
    pub fn new(problem: Problem, noises: usize) -> Result<Self> {
        let count = |index: usize| problem.data.noise_index.iter().filter(|&&own| own == index).count();
        let pass = |problem| Pass { problem, counts: (0..noises).map(count).collect() };
        let (basis, noises) = match run_on_shares(&problem, 1, pass)? {
            Some(found) => found,
            None => pass(problem.clone()).run(Team::ALONE)?,
        };
        Ok(Self { problem, basis, noises })
    }

    /// The regression with the kernel times `scale`, and each noise times its factor.
    pub fn solve(&self, scale: f64, factors: &[f64]) -> Result<Regression> {
        let mut sums = RowSums::new(self.basis.factor.size(), self.problem.data.y.cols(), self.problem.team);
        let kept = || self.noises.iter().zip(factors).map(|((kept, _), factor)| (kept, factor.sqrt().recip()));
        for (kept, weight) in kept() {
            if let Whitened::Products(products) = kept {
                sums.add_products(products, weight * scale.sqrt(), weight);
            }
        }
        for (kept, weight) in kept() {
            if let Whitened::Rows { features, targets } = kept {
                sums.add(features.map(|v| v * weight * scale.sqrt()).view(), targets.map(|y| y * weight).view())?;
            }
        }
        let (noise, data) = (self.problem.positive_noise().0, &self.problem.data);
        let log_det = noise.iter().zip(&data.noise_index).map(|(noise, &index)| (noise * factors[index]).ln()).sum();
        let (fit, products) = sums.solve()?;
        Regression::with_trend(&self.problem, fit, &products, log_det)
    }

    pub fn usage(&self, regression: &Regression, scale: f64, factors: &[f64]) -> Result<Vec<Usage>> {
        let (fit, columns, mut random) = (&regression.fit, self.problem.data.y.cols(), Random::new(0));
        let combination = regression.trend.combine(Matrix::identity(columns));
        let probes = fit.precision.back(Matrix::from_fn(fit.precision.size(), PROBES, |_, _| random.sign()))?;
        let of_noise = |((kept, _), factor): (&(Whitened, usize), &f64)| {
            let squares = kept.squares(&fit.weights.map(|w| w * scale.sqrt()), combination.view())?;
            let trace = match kept {
                Whitened::Rows { features, .. } => fit.precision.whiten(features.clone())?.squared_norm(),
                Whitened::Products(_) => {
                    kept.squares(&probes, Matrix::zeros(columns, PROBES).view())?.iter().sum::<f64>() / PROBES as f64
                }
            };
            let by_trend = squares[1..].iter().sum::<f64>() / factor;
            Ok(Usage { residuals: squares[0] / factor, by_features: trace * scale / factor, by_trend })
        };
        self.noises.iter().zip(factors).map(of_noise).collect()
    }

    /// The least factor of each noise that keeps it above its floor.
    pub fn floors(&self, scale: f64) -> Vec<f64> {
        let mut floors = vec![0.0; self.noises.len()];
        for (noise, &index) in self.problem.positive_noise().0.iter().zip(&self.problem.data.noise_index) {
            floors[index] = 2.0 * NOISE_FLOOR * scale * self.problem.variance / noise;
        }
        floors
    }

    pub fn keeps_its_digits(&self, scale: f64, factors: &[f64]) -> bool {
        let trace = |((kept, _), factor): (&(Whitened, usize), &f64)| match kept {
            Whitened::Products(products) => products.features.diagonal().iter().sum::<f64>() * scale / factor,
            Whitened::Rows { .. } => 0.0,
        };
        self.noises.iter().zip(factors).map(trace).sum::<f64>() < FORMED_TRACE_LIMIT
    }
}
