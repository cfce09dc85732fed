//! The noise-free field at some points. Each quantity is computed when it is first asked for, and
//! covariances stay split into the kernel's parts, in the local frames.

use std::f64::consts::TAU;
use std::sync::{Arc, OnceLock};

use super::problem::prior_mean;
use super::spread::Spread;
use super::{Posterior, sample};
use crate::error::{Error, Result, ensure};
use crate::kernel::{Part, rotate};
use crate::linalg::{Cholesky, Matrix, eigen, mul_small, pieces};
use crate::runtime::random::Random;
use crate::runtime::{get_or_try, memory, warn};
use crate::select::INDUCING_JITTER;
use crate::text;

/// The reals that the low-rank terms may hold at a time when only variances are wanted.
const TERMS_AT_ONCE: usize = 60_000_000;
/// A variance that is further below zero than this share of the prior's is not rounding error.
const NEGATIVE: f64 = 1e-7;

pub struct Prediction {
    pub posterior: Arc<Posterior>,
    pub x: Matrix,
    /// The variance that each point's observation is known to have besides the model's noise.
    pub known_noise: Option<Vec<f64>>,
    parts: Vec<Part>,
    frames: Option<Matrix>,
    /// Whether each point is predicted from all the others, so that there is no joint law.
    is_left_out: bool,
    mean: OnceLock<Matrix>,
    spreads: OnceLock<Vec<Spread>>,
    blocks: OnceLock<Vec<Matrix>>,
    joints: OnceLock<Vec<Matrix>>,
}

impl Posterior {
    pub fn predict(self: &Arc<Self>, x: &Matrix) -> Result<Prediction> {
        let form = &self.setting.covariance.form;
        ensure!(x.rows() > 0, "there are no points to predict at");
        form.check(x)?;
        let (mean, spreads, blocks, joints) = Default::default();
        let (posterior, frames) = (self.clone(), form.frames(x)?);
        Ok(Prediction {
            posterior,
            x: x.clone(),
            known_noise: None,
            parts: self.parts(),
            frames,
            is_left_out: false,
            mean,
            spreads,
            blocks,
            joints,
        })
    }

    /// Each training point as all the others predict it.
    pub fn leave_one_out(self: &Arc<Self>) -> Result<Prediction> {
        let mut prediction =
            Prediction { is_left_out: true, known_noise: self.data().noise.clone(), ..self.predict(&self.data().x)? };
        let parts = self.states.iter().zip(&self.problems).map(|(state, problem)| state.left_out(problem));
        let (means, blocks): (Vec<_>, Vec<_>) =
            parts.map(|part| part.map(|part| (part.mean, part.blocks))).collect::<Result<_>>()?;
        prediction.mean = prediction.assemble_mean(&means)?.into();
        prediction.blocks = prediction.clamped(blocks)?.into();
        Ok(prediction)
    }
}

impl Prediction {
    pub fn len(&self) -> usize {
        self.x.rows()
    }

    pub fn outputs(&self) -> usize {
        self.posterior.outputs()
    }

    /// The same prediction, for observations that have this noise besides the model's.
    pub fn with_known_noise(&self, known_noise: Option<Vec<f64>>) -> Result<Self> {
        let same = if self.is_left_out { self.posterior.leave_one_out()? } else { self.posterior.predict(&self.x)? };
        Ok(Self { known_noise, ..same })
    }

    fn assemble_mean(&self, means: &[Matrix]) -> Result<Matrix> {
        let mut local = Matrix::zeros(self.len(), self.outputs());
        self.parts.iter().zip(means).for_each(|(part, mean)| part.scatter(mean, &mut local));
        let prior = prior_mean(self.posterior.basics.mean.as_ref(), &self.x, self.outputs())?;
        Ok(sample::shifted(rotate(self.frames.as_ref(), &local, false), &prior))
    }

    pub fn mean(&self) -> Result<&Matrix> {
        let means = self
            .posterior
            .states
            .iter()
            .zip(&self.posterior.problems)
            .map(|(state, problem)| state.mean(problem, &self.x));
        get_or_try(&self.mean, || self.assemble_mean(&means.collect::<Result<Vec<_>>>()?))
    }

    /// The reals that the low-rank terms of one point take.
    fn reals_per_point(&self) -> usize {
        let posterior = &self.posterior;
        posterior
            .states
            .iter()
            .zip(&posterior.problems)
            .map(|(state, problem)| state.depth(problem) * problem.k.block())
            .sum()
    }

    fn spreads_at(&self, x: &Matrix) -> Result<Vec<Spread>> {
        memory::require(
            self.reals_per_point() as f64 * x.rows() as f64,
            "the joint covariance",
            "predict at fewer points",
        )?;
        self.posterior
            .states
            .iter()
            .zip(&self.posterior.problems)
            .map(|(state, problem)| state.spread(problem, x))
            .collect()
    }

    pub(super) fn spreads(&self) -> Result<&[Spread]> {
        ensure!(
            !self.is_left_out,
            "points that are left out one at a time have no joint law; use nlpd in place of log_score"
        );
        Ok(get_or_try(&self.spreads, || self.spreads_at(&self.x))?)
    }

    /// For each part, the covariance of each point with itself.
    pub(super) fn local_blocks(&self) -> Result<&[Matrix]> {
        let of = |spreads: &[Spread], x: &Matrix| -> Result<Vec<Matrix>> {
            spreads.iter().zip(&self.parts).map(|(spread, part)| spread.blocks(&part.k, x)).collect()
        };
        let compute = || {
            let at_once = (TERMS_AT_ONCE / self.reals_per_point().max(1)).clamp(128, 16_384);
            if self.len() <= at_once || self.spreads.get().is_some() {
                return self.clamped(of(self.spreads()?, &self.x)?);
            }
            let piece = |points| {
                let x = self.x.row_range(points);
                of(&self.spreads_at(&x)?, &x)
            };
            let done = pieces(self.len(), at_once).map(piece).collect::<Result<Vec<_>>>()?;
            self.clamped(
                (0..self.parts.len())
                    .map(|part| Matrix::stack(&done.iter().map(|d| d[part].view()).collect::<Vec<_>>()))
                    .collect(),
            )
        };
        Ok(get_or_try(&self.blocks, compute)?)
    }

    fn clamped(&self, mut blocks: Vec<Matrix>) -> Result<Vec<Matrix>> {
        for ((blocks, part), problem) in blocks.iter_mut().zip(&self.parts).zip(&self.posterior.problems) {
            let b = blocks.cols();
            for (row, prior) in part.k.variances(&self.x)?.into_iter().enumerate() {
                let variance = blocks[(row, row % b)];
                if variance.is_nan() || variance < -NEGATIVE * prior.max(problem.variance) {
                    return Err(Error::numerical(format!(
                        "the variance at point {} is {}, which rounding does not explain; check_kernel(k, x) tells whether the kernel is valid",
                        row / b,
                        text::number(variance)
                    )));
                }
                blocks[(row, row % b)] = variance.max(0.0);
            }
        }
        Ok(blocks)
    }

    /// The p x p covariance between two points, from each part's block in the local frames.
    fn between(&self, (i, j): (usize, usize), entry: impl Fn(usize, usize, usize) -> f64) -> Matrix {
        let p = self.outputs();
        let mut local = Matrix::zeros(p, p);
        for (index, part) in self.parts.iter().enumerate() {
            let b = part.k.block();
            for first in part.outputs.clone().step_by(b) {
                (0..b * b).for_each(|k| local[(first + k / b, first + k % b)] = entry(index, k / b, k % b));
            }
        }
        let Some(frames) = &self.frames else { return local };
        let [left, right] = [i, j].map(|point| Matrix::from_rows(p, p, &frames.row(point)));
        mul_small(mul_small(left.view(), local.view()).view(), right.t())
    }

    /// The covariance of the outputs at one point.
    pub fn block(&self, point: usize) -> Result<Matrix> {
        ensure!(point < self.len(), "the index {point} is out of range for {}", text::count(self.len(), "point"));
        let blocks = self.local_blocks()?;
        let mut block =
            self.between((point, point), |part, r, s| blocks[part][(point * blocks[part].cols() + r, s)]).symmetrised();
        (0..block.rows()).for_each(|r| block[(r, r)] = block[(r, r)].max(0.0));
        Ok(block)
    }

    pub fn variance(&self) -> Result<Matrix> {
        let rows = (0..self.len()).map(|point| Ok(self.block(point)?.diagonal())).collect::<Result<Vec<_>>>()?;
        Ok(Matrix::from_rows(self.len(), self.outputs(), &rows.concat()))
    }

    /// Half the log determinant of each block, with 1e-13 of the mean prior variance added to it.
    pub fn uncertainty(&self) -> Result<Vec<f64>> {
        let problems = &self.posterior.problems;
        let floor =
            INDUCING_JITTER * problems.iter().map(|problem| problem.variance).sum::<f64>() / problems.len() as f64;
        let of = |point| {
            Ok(eigen(self.block(point)?.view())?.0.iter().map(|value| 0.5 * (value.max(0.0) + floor).ln()).sum())
        };
        (0..self.len()).map(of).collect()
    }

    /// The noise on an observation of a point: the model's, and its own.
    pub fn noise(&self, point: usize) -> f64 {
        self.posterior.noise() + self.known_noise.as_ref().map_or(0.0, |known| known[point])
    }

    fn joints(&self) -> Result<&[Matrix]> {
        let reals: f64 = self.parts.iter().map(|part| 2.0 * ((self.len() * part.k.block()) as f64).powi(2)).sum();
        let compute = || {
            memory::require(reals, "the joint covariance", "predict at fewer points")?;
            let spreads = self.spreads()?;
            // This refuses variances that are negative beyond rounding.
            self.local_blocks()?;
            spreads
                .iter()
                .zip(&self.parts)
                .map(|(spread, part)| spread.joint(&part.k, &self.x))
                .collect::<Result<Vec<_>>>()
        };
        Ok(get_or_try(&self.joints, compute)?)
    }

    /// The joint covariance, point-major.
    pub fn covariance(&self) -> Result<Matrix> {
        let (n, p) = (self.len(), self.outputs());
        memory::require(((n * p) as f64).powi(2), "the joint covariance", "use .variance or .block(i)")?;
        let (joints, mut whole) = (self.joints()?, Matrix::zeros(n * p, n * p));
        for j in 0..n {
            crate::runtime::check_interrupt()?;
            for i in j..n {
                let block = self.between((i, j), |part, r, s| {
                    let b = self.parts[part].k.block();
                    joints[part][(i * b + r, j * b + s)]
                });
                whole.view_mut().submatrix_mut(i * p, j * p, p, p).copy_from(block.view());
            }
        }
        whole.mirror_lower();
        (0..n * p).for_each(|row| whole[(row, row)] = whole[(row, row)].max(0.0));
        Ok(whole)
    }

    /// −2 log N(y; mean, cov + noise I)
    pub fn log_score(&self, y: &Matrix) -> Result<f64> {
        let errors = rotate(self.frames.as_ref(), &y.minus(self.mean()?), true);
        let of_part = |((joint, part), problem): ((&Matrix, &Part), &super::problem::Problem)| {
            let factor = Cholesky::with_jitter(problem.variance, || {
                let mut sigma = joint.clone();
                sigma.add_diagonal(|row| self.noise(row / part.k.block()));
                Ok(sigma)
            })?;
            if factor.jitter() > 0.0 {
                warn(format!("log_score needed a jitter of {} beside the noise", text::number(factor.jitter())));
            }
            let constant = part.copies() as f64 * (factor.log_det() + joint.rows() as f64 * TAU.ln());
            Ok(factor.whiten(part.gather(&errors))?.squared_norm() + constant)
        };
        self.joints()?.iter().zip(&self.parts).zip(&self.posterior.problems).map(of_part).sum()
    }

    /// Draws of the field, each n x p.
    pub fn sample(&self, count: usize, seed: u64) -> Result<Vec<Matrix>> {
        memory::require(
            2.0 * count as f64 * (self.len() * self.outputs()) as f64,
            "holding the samples",
            "draw fewer",
        )?;
        let (mut local, mut random) = (vec![Matrix::zeros(self.len(), self.outputs()); count], Random::new(seed));
        for ((joint, part), problem) in self.joints()?.iter().zip(&self.parts).zip(&self.posterior.problems) {
            sample::draw(joint, problem.variance, part, &mut local, &mut random)?;
        }
        local
            .iter()
            .map(|field| Ok(sample::shifted(rotate(self.frames.as_ref(), field, false), self.mean()?)))
            .collect()
    }
}
