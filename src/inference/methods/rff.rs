//! Random Fourier features: K ≈ Φ Φᵀ with m columns, and regression on them in O(n m²) time.
//! The draws are made once, so the objective is a smooth function of the parameters.

use serde::{Deserialize, Serialize};

use super::sparse::require_features;
use super::weights::{Noise, Regression};
use super::{LeftOut, Solution, State};
use crate::backend::{Evaluator, Weights};
use crate::error::{Result, ensure};
use crate::inference::problem::{Need, Problem, Report, Score};
use crate::inference::spread::Spread;
use crate::kernel::{Form, Kernel, Wave};
use crate::linalg::{LeastSquares, Matrix};
use crate::runtime::memory;
use crate::runtime::random::Random;

/// The waves of one part, each with its draws.
#[derive(Clone, Serialize, Deserialize)]
pub struct Features(Vec<(Wave, Matrix)>);

/// `count` features of each base kernel, for each part of the form.
pub fn draw(kernel: &Kernel, form: &Form, count: usize, seed: u64) -> Result<Vec<Features>> {
    ensure!(count > 0, "`features` must be at least 1");
    memory::require((count as f64).powi(2), &format!("rff with {count} features"), "use fewer")?;
    let mut random = Random::new(seed);
    let parts =
        kernel.waves(form).map_err(|error| error.about("rff cannot serve this kernel, though vfe and pcg can"))?;
    let mut drawn = |wave: Wave| (wave.clone(), wave.draw.points(count, &mut random));
    Ok(parts.into_iter().map(|waves| Features(waves.into_iter().map(&mut drawn).collect())).collect())
}

impl Features {
    fn size(&self) -> usize {
        self.0.iter().map(|(wave, draws)| wave.function.shape.1 * draws.rows()).sum()
    }

    /// Φ(x)ᵀ
    fn at(&self, problem: &Problem, x: &Matrix) -> Result<Matrix> {
        let (mut v, mut first) = (Matrix::zeros(self.size(), x.rows() * problem.k.block()), 0);
        for (wave, draws) in &self.0 {
            let k = Evaluator::new(wave.function.clone(), problem.k.params());
            for points in crate::linalg::pieces(x.rows(), 2048) {
                let phi = k.gram(&x.row_range(points.clone()), draws)?;
                v.view_mut().submatrix_mut(first, points.start * k.block(), phi.cols(), phi.rows()).copy_from(phi.t());
            }
            first += wave.function.shape.1 * draws.rows();
        }
        Ok(v)
    }

    fn regression(&self, problem: &Problem, need: Need) -> Result<Regression> {
        require_features(problem, self.size(), need, "rff")?;
        Regression::new(problem, self.at(problem, &problem.x)?, Noise::Diagonal(problem.positive_noise().0))
    }

    pub fn solve(&self, problem: &Problem, need: Need) -> Result<Solution> {
        let mut regression = self.regression(problem, need)?;
        let (objective, mut score) = (regression.objective, None);
        if need != Need::Nothing {
            let (pull, mut first) = (regression.pull()?, 0);
            let score = score.insert(Score {
                objective,
                noise: pull.trace,
                params: vec![0.0; problem.k.params().len()],
                ..Score::default()
            });
            for (wave, draws) in &self.0 {
                let (k, size) =
                    (Evaluator::new(wave.function.clone(), problem.k.params()), wave.function.shape.1 * draws.rows());
                score.add_params(&k.contract(
                    &problem.x,
                    draws,
                    Weights::Dense(pull.features.t().subcols(first, size)),
                )?);
                first += size;
            }
        }
        let report = Report {
            objective: Some(objective),
            jitter: problem.positive_noise().1,
            rank: self.size(),
            ..Report::default()
        };
        Ok(Solution { state: State::Features(Fitted { features: self.clone(), fit: regression.fit }), report, score })
    }
}

#[derive(Serialize, Deserialize)]
pub struct Fitted {
    features: Features,
    fit: LeastSquares,
}

impl Fitted {
    pub fn size(&self) -> usize {
        self.features.size()
    }

    pub fn mean(&self, problem: &Problem, x: &Matrix) -> Result<Matrix> {
        super::weights_times(x, problem.k.block(), &self.fit.weights, |x| self.features.at(problem, x))
    }

    pub fn spread(&self, problem: &Problem, x: &Matrix) -> Result<Spread> {
        Ok(Spread::new(false).with_square(1.0, self.fit.precision.whiten(self.features.at(problem, x)?)?))
    }

    pub fn left_out(&self, problem: &Problem) -> Result<LeftOut> {
        self.features.regression(problem, Need::Nothing)?.left_out(problem, &problem.positive_noise().0)
    }
}
