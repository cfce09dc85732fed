//! The stochastic variational GP: O(B m² + m³) for a step on a batch of B points, whatever n is.
//!
//! With V as in `sparse`, q(L⁻¹ u) = N(w, S), c right-hand sides and a batch that stands for s times itself:
//!
//! ```text
//! ELBO = s Σᵢ [log N(yᵢ; vᵢᵀ w, Λᵢ) − c (kᵢᵢ − vᵢᵀ vᵢ + vᵢᵀ S vᵢ) / 2 Λᵢ] − ½ [c (tr S − m − log det S) + ‖w‖²]
//! natural step:  S⁻¹ ← (1 − ρ) S⁻¹ + ρ (I + s V Λ⁻¹ Vᵀ),    S⁻¹ w ← (1 − ρ) S⁻¹ w + ρ s V Λ⁻¹ y
//! ```
//!
//! An epoch is some natural steps on q, then some Adam steps on the parameters with q(u) held.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use super::sparse::{Basis, Sparse, unexplained};
use super::{Solution, State};
use crate::data::Amount;
use crate::error::{Kind, Result, ensure};
use crate::inference::optimise::Adam;
use crate::inference::problem::{Need, Problem, Reduced, Report, Score};
use crate::inference::space::{Setting, Space};
use crate::linalg::{Cholesky, LeastSquares, Matrix, add_scaled, dot, mul, mul_add, outer, pieces};
use crate::runtime::random::Random;
use crate::runtime::{Progress, memory};

/// The natural rate during training unless one is given.
const RATE: f64 = 0.2;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Svgp {
    pub batch: Amount,
    pub epochs: usize,
    pub natural_steps: usize,
    /// Without one, a last pass over all the data takes q to its optimum.
    pub natural_rate: Option<f64>,
    pub adam_steps: usize,
    pub adam_rate: f64,
    pub exclude_inducing: bool,
    pub seed: u64,
}

/// q(L⁻¹ u) = N(mean, (R Rᵀ)⁻¹)
struct Belief {
    basis: Basis,
    root: Matrix,
    mean: Matrix,
}

/// q(u) itself, which does not depend on the parameters.
struct Held {
    mean: Matrix,
    covariance_root: Matrix,
    precision_root: Matrix,
    log_det: f64,
}

impl Belief {
    fn prior(problem: &Problem, z: &Matrix) -> Result<Self> {
        let m = z.rows() * problem.k.block();
        memory::require(12.0 * (m as f64).powi(2), &format!("svgp with {} inducing points", z.rows()), "use fewer")?;
        Ok(Self {
            basis: Basis::new(&problem.k, z)?,
            root: Matrix::identity(m),
            mean: Matrix::zeros(m, problem.y.cols()),
        })
    }

    /// The step is a regression in which the old belief enters as m more observations, so that it
    /// keeps its accuracy at a small noise.
    fn natural_step(&mut self, batch: &Problem, scale: f64, rate: f64) -> Result<()> {
        let weights: Vec<f64> = batch.positive_noise().0.iter().map(|noise| (scale / noise).sqrt()).collect();
        let (mut v, mut y) = (self.basis.features(&batch.k, &batch.x)?, batch.y.clone());
        v.scale_cols(&weights);
        y.scale_rows(&weights);
        if rate < 1.0 {
            let old = self.root.map(|entry| entry * (rate.recip() - 1.0).sqrt());
            y = Matrix::stack(&[y.view(), mul(old.t(), self.mean.view())?.view()]);
            v.append_cols(&old);
        }
        let LeastSquares { precision, weights } = LeastSquares::new(v.view(), y.view())?;
        (self.root, self.mean) = (precision.triangle().map(|entry| entry * rate.sqrt()), weights);
        Ok(())
    }

    /// After a natural step, when R is triangular.
    fn hold(&self) -> Result<Held> {
        let (l, root) = (self.basis.factor.triangle(), Cholesky::from_factor(self.root.clone()));
        Ok(Held {
            mean: mul(l.view(), self.mean.view())?,
            covariance_root: root.whiten(l.transpose())?.transpose(),
            precision_root: self.basis.factor.back(self.root.clone())?,
            log_det: self.basis.factor.log_det() - root.log_det(),
        })
    }
}

impl Held {
    fn release(&self, basis: Basis) -> Result<Belief> {
        let root = mul(basis.factor.triangle().t(), self.precision_root.view())?;
        Ok(Belief { mean: basis.factor.whiten(self.mean.clone())?, root, basis })
    }

    fn score(&self, batch: &Problem, z: &Matrix, scale: f64, need: Need) -> Result<Score> {
        let basis = Basis::new(&batch.k, z)?;
        let (mean, root) =
            (basis.factor.whiten(self.mean.clone())?, basis.factor.whiten(self.covariance_root.clone())?);
        let q =
            Whitened { mean: &mean, covariance: outer(root.view())?, log_det: self.log_det - basis.factor.log_det() };
        q.elbo(&basis, batch, scale, 1.0, need)
    }
}

struct Whitened<'a> {
    mean: &'a Matrix,
    covariance: Matrix,
    log_det: f64,
}

impl Whitened<'_> {
    /// The batch's share of the ELBO, with `kl_share` of the divergence, and its gradient at fixed q(u).
    fn elbo(&self, basis: &Basis, batch: &Problem, scale: f64, kl_share: f64, need: Need) -> Result<Score> {
        let (c, b, w, noise) = (batch.copies(), batch.k.block(), self.mean, batch.positive_noise().0);
        let v = basis.features(&batch.k, &batch.x)?;
        let (sv, lost) = (mul(self.covariance.view(), v.view())?, unexplained(batch, &v)?);
        let mut residual = batch.y.transpose();
        mul_add(residual.view_mut(), -1.0, w.t(), v.view())?;

        let trace: f64 = self.covariance.diagonal().iter().sum();
        let divergence = 0.5 * (c * (trace - w.rows() as f64 - self.log_det) + w.squared_norm());
        let mut score = Score { objective: -kl_share * divergence, ..Score::default() };
        for (i, (misfit, noise)) in residual.column_squares().into_iter().zip(&noise).enumerate() {
            let error = misfit + c * (lost[i] + dot(v.col(i), sv.col(i)));
            score.objective -= 0.5 * scale * (c * (TAU * noise).ln() + error / noise);
            score.noise += 0.5 * scale * (error / noise - c) / noise;
        }

        let precisions: Vec<f64> = noise.iter().map(|noise| scale / noise).collect();
        let mut cross = sv;
        cross.data_mut().iter_mut().zip(v.data()).for_each(|(sv, v)| *sv = c * (v - *sv));
        mul_add(cross.view_mut(), 1.0, w.view(), residual.view())?;
        cross.scale_cols(&precisions);
        let mut through = cross.clone();
        (0..v.cols()).for_each(|i| add_scaled(through.col_mut(i), -0.5 * c * precisions[i], v.col(i)));
        let mut own = self.covariance.map(|entry| 0.5 * kl_share * c * entry);
        own.add_diagonal(|_| -0.5 * kl_share * c);
        mul_add(own.view_mut(), 0.5 * kl_share, w.view(), w.t())?;
        mul_add(own.view_mut(), -1.0, through.view(), v.t())?;
        basis.pull_back(batch, (cross, own), need, &mut score)?;
        let diagonal =
            Matrix::from_fn(v.cols(), b, |row, j| if row % b == j { -0.5 * c * precisions[row] } else { 0.0 });
        score.add_params(&batch.k.contract_diagonal(&batch.x, diagonal.view())?);
        Ok(score)
    }
}

/// The ELBO on all the points.
pub fn score(state: &Sparse, problem: &Problem) -> Result<Score> {
    let (n, b, precision) = (problem.x.rows(), problem.k.block(), &state.fit.precision);
    let q = Whitened { mean: &state.fit.weights, covariance: precision.inverse()?, log_det: -precision.log_det() };
    Score::total(pieces(n, pass_size(&state.basis.z)).map(|points| {
        let (rows, share) = (points.start * b..points.end * b, points.len() as f64 / n as f64);
        let (x, y, noise) =
            (problem.x.row_range(points).into(), problem.y.row_range(rows.clone()), problem.noise[rows].to_vec());
        let batch =
            Problem { k: problem.k.clone(), form: problem.form.clone(), x, y, noise, variance: problem.variance };
        q.elbo(&state.basis, &batch, 1.0, share, Need::Gradient)
    }))
}

/// The points that a pass over all the data takes at a time.
fn pass_size(z: &Matrix) -> usize {
    (4 * z.rows()).max(8192)
}

struct Training<'a> {
    settings: Svgp,
    data: &'a Reduced,
    /// The points from which batches are drawn.
    eligible: Vec<usize>,
    batch: usize,
    random: Random,
    setting: Setting,
    beliefs: Vec<Belief>,
}

impl Svgp {
    /// Trains q at `setting`, and the parameters too if there is a `space`. `own` are the indices of
    /// the inducing points among the data.
    pub fn train(
        self,
        data: &Reduced,
        setting: Setting,
        own: &[usize],
        space: Option<&Space>,
    ) -> Result<(Setting, Vec<Solution>)> {
        let mut is_eligible = vec![true; data.len()];
        own.iter().filter(|_| self.exclude_inducing).for_each(|&point| is_eligible[point] = false);
        let eligible: Vec<usize> = (0..data.len()).filter(|&point| is_eligible[point]).collect();
        ensure!(!eligible.is_empty(), "every point is an inducing point, so `exclude_inducing` leaves no data");
        let batch = self.batch.of(eligible.len()).clamp(1, eligible.len());
        let first = setting.problems(&data.select(&[0]))?;
        let reals = 5.0 * (batch * setting.inducing.rows()) as f64 * first[0].k.block().pow(2) as f64;
        memory::require(reals, &format!("a batch of {batch} points"), "lower `batch`")?;
        let beliefs = first.iter().map(|problem| Belief::prior(problem, &setting.inducing)).collect::<Result<_>>()?;
        let mut training =
            Training { settings: self, data, eligible, batch, random: Random::new(self.seed), setting, beliefs };

        let mut progress = Progress::new("svgp", Some(self.epochs));
        let mut adam = space.map(|space| (space, Adam::new(space.encode(&training.setting), self.adam_rate)));
        for _ in (0..self.epochs).filter(|_| space.is_some() || self.natural_rate.is_some()) {
            training.natural_steps()?;
            let elbo = adam.as_mut().map(|(space, adam)| training.adam_steps(space, adam)).transpose()?;
            progress.step(|| elbo.map_or(String::new(), |elbo| format!("ELBO {elbo:.2}")))?;
        }
        match self.natural_rate {
            None => training.whole_pass()?,
            Some(_) if space.is_some() => training.natural_steps()?,
            Some(_) => {}
        }
        let solution = |(Belief { basis, root, mean }, problem): (Belief, &Problem)| Solution {
            report: Report {
                jitter: basis.factor.jitter().max(problem.positive_noise().1),
                rank: root.rows(),
                ..Report::default()
            },
            state: State::Sparse(Sparse {
                basis,
                fit: LeastSquares { precision: Cholesky::from_factor(root), weights: mean },
                family: None,
            }),
            score: None,
        };
        let problems = training.setting.problems(&data.select(&training.eligible[..batch]))?;
        Ok((training.setting, training.beliefs.into_iter().zip(&problems).map(solution).collect()))
    }
}

impl Training<'_> {
    fn draw(&mut self) -> Reduced {
        let drawn = self.random.choose(self.eligible.len(), self.batch);
        self.data.select(&drawn.into_iter().map(|k| self.eligible[k]).collect::<Vec<_>>())
    }

    fn natural_step(&mut self, batch: &Reduced, rate: f64) -> Result<()> {
        let (problems, scale) = (self.setting.problems(batch)?, self.eligible.len() as f64 / batch.len() as f64);
        self.beliefs
            .iter_mut()
            .zip(&problems)
            .try_for_each(|(belief, problem)| belief.natural_step(problem, scale, rate))
    }

    fn natural_steps(&mut self) -> Result<()> {
        (0..self.settings.natural_steps).try_for_each(|_| {
            let batch = self.draw();
            self.natural_step(&batch, self.settings.natural_rate.unwrap_or(RATE))
        })
    }

    /// Rates that fall like 1 / t average the batches, which gives the optimal q.
    fn whole_pass(&mut self) -> Result<()> {
        pieces(self.eligible.len(), pass_size(&self.setting.inducing)).try_for_each(|piece| {
            let batch = self.data.select(&self.eligible[piece.clone()]);
            self.natural_step(&batch, piece.len() as f64 / piece.end as f64)
        })
    }

    /// Returns the last estimate of the ELBO.
    fn adam_steps(&mut self, space: &Space, adam: &mut Adam) -> Result<f64> {
        let held = self.beliefs.iter().map(Belief::hold).collect::<Result<Vec<_>>>()?;
        let (scale, mut elbo) = (self.eligible.len() as f64 / self.batch as f64, f64::NAN);
        for _ in 0..self.settings.adam_steps {
            let batch = self.draw();
            elbo = adam
                .step(&mut |u| {
                    space.evaluate(u, |setting| {
                        let problems = setting.problems(&batch)?;
                        Score::total(
                            held.iter()
                                .zip(&problems)
                                .map(|(q, problem)| q.score(problem, &setting.inducing, scale, space.need())),
                        )
                    })
                })?
                .value;
        }
        loop {
            let released = space.decode(adam.position()).and_then(|setting| {
                let parts = setting.covariance.parts(self.data.y.cols());
                let beliefs =
                    held.iter().zip(&parts).map(|(q, part)| q.release(Basis::new(&part.k, &setting.inducing)?));
                Ok((beliefs.collect::<Result<Vec<_>>>()?, setting))
            });
            match released {
                Err(error) if error.kind == Kind::Numerical && adam.shorten() => {}
                released => {
                    (self.beliefs, self.setting) = released?;
                    return Ok(elbo);
                }
            }
        }
    }
}
