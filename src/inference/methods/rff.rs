//! Random Fourier features: K ≈ Φ Φᵀ with m columns, and regression on them in O(n m²) time (Rahimi and
//! Recht, Random Features for Large-Scale Kernel Machines, 2007).
//!
//! The draws are made once, so the objective is a smooth function of the parameters.

use std::sync::Arc;

use super::covariance::PosteriorCovariance;
use super::method::{Algebra, Deviation, Method, PriorAt, Solution, Solver};
use super::precision::Precision;
use super::sparse::{Block, Regression, TrainingNoise, features_times, require_features};
use crate::backend::{Evaluator, Weights};
use crate::error::{Result, bail, ensure};
use crate::inference::format::records;
use crate::inference::prior::TrendFit;
use crate::inference::problem::{BLOCK_ROWS, Need, Problem, Query, Report, Score};
use crate::kernel::{Form, Kernel, Wave};
use crate::linalg::{Buffer, LeastSquares, Mapping, Matrix, Place, add_mapped, pieces};
use crate::observation::{Field, Functionals};
use crate::runtime::memory;
use crate::runtime::random::Random;
use crate::structure::Inputs;

pub struct Rff {
    /// The number of features of each base kernel.
    count: usize,
    seed: u64,
    /// The features of each part of the kernel, once they are drawn.
    parts: Vec<RandomFeatures>,
}

impl Rff {
    pub fn new(count: usize, seed: u64) -> Self {
        Self { count, seed, parts: Vec::new() }
    }
}

impl Method for Rff {
    fn name(&self, _: Algebra) -> &'static str {
        "rff"
    }

    fn algebra(&self, _: &Functionals) -> Algebra {
        Algebra::LowRank
    }

    fn is_exact(&self) -> bool {
        false
    }

    fn prepare(&self, kernel: &Kernel, form: &Form, inputs: &Inputs, _: Vec<usize>) -> Result<Option<Arc<dyn Method>>> {
        let (count, mut random) = (self.count, Random::new(self.seed));
        ensure!(
            count > 0,
            "these random features were drawn for other kinds of observations; condition with rff() anew"
        );
        memory::require((count as f64).powi(2), &format!("rff with {count} features"), "use fewer")?;
        let waves = kernel
            .waves(form, inputs.first_point().as_ref())
            .map_err(|error| error.about("rff cannot serve this kernel, though vfe and pcg can"))?;
        let mut draw = |wave: Wave| {
            let draws = Arc::new(wave.draw.points(count, &mut random));
            (wave, draws)
        };
        let parts = waves.into_iter().map(|waves| RandomFeatures(waves.into_iter().map(&mut draw).collect()));
        Ok(Some(Arc::new(Self { parts: parts.collect(), ..*self })))
    }

    fn solve(&self, problem: &Problem, need: Need) -> Result<Solution> {
        let Some(features) = self.parts.get(problem.part).cloned() else { bail!("rff has drawn no features") };
        let block = features.rows(problem, need)?;
        let regression = Regression::new(problem, &block)?;
        let score = if need == Need::Nothing { None } else { Some(features.score(problem, block, &regression)?) };
        let (objective, jitter) = (Some(regression.objective), problem.positive_noise().1);
        let report = Report { objective, jitter, rank: features.size(), ..Report::default() };
        let fit = LeastSquares { precision: regression.fit.precision.on_host()?, ..regression.fit };
        Ok(Solution {
            solver: Box::new(RffSolver { features, fit, trend: regression.trend.clone() }),
            trend: regression.trend,
            report,
            score,
        })
    }

    fn record(&self) -> records::Method {
        records::Method::Rff(self.parts.iter().map(RandomFeatures::record).collect())
    }
}

/// A model file has the draws, and not the options that led to them.
pub fn restore_method(parts: Vec<records::Features>) -> Result<Arc<dyn Method>> {
    let parts = parts.into_iter().map(RandomFeatures::restore).collect::<Result<_>>()?;
    Ok(Arc::new(Rff { count: 0, seed: 0, parts }))
}

/// The waves of one part, each with its draws.
#[derive(Clone)]
struct RandomFeatures(Vec<(Wave, Arc<Matrix>)>);

/// One wave as a function of a point and a draw, its draws, and the first of its features.
struct WaveBlock {
    phi: Field,
    draws: Functionals,
    first: usize,
    term: usize,
}

impl RandomFeatures {
    fn size(&self) -> usize {
        self.0.iter().map(|(wave, draws)| wave.function.shape.1 * draws.rows()).sum()
    }

    fn blocks(&self, problem: &Problem) -> Vec<WaveBlock> {
        let (mut blocks, mut first) = (Vec::new(), 0);
        for (wave, draws) in &self.0 {
            let phi = Field::new(Evaluator::new(wave.function.clone(), problem.k.kernel().params()));
            let draws = Functionals::values(draws.clone(), wave.function.shape.1);
            let next = first + draws.rows();
            blocks.push(WaveBlock { phi, draws, first, term: wave.term });
            first = next;
        }
        blocks
    }

    /// Φᵀ. With a `term`, the features of all other terms are zero.
    fn at(&self, problem: &Problem, at: &Functionals, term: Option<&[usize]>) -> Result<Buffer> {
        ensure!(
            at.operators().iter().all(|operator| operator.outputs == problem.k.outputs()),
            "rff has no features of a potential; every other method predicts one"
        );
        let (m, rows) = (self.size() as f64, at.rows() as f64);
        let place = Place::choose(2.0 * rows * m * m, 3.0 * m * (rows + m))?;
        let (mut v, blocks) = (Buffer::zeros(&place, self.size(), at.rows())?, self.blocks(problem));
        for points in pieces(at.points(), BLOCK_ROWS) {
            let (columns, some) = (at.layout().span(points.clone()), at.select(&points.collect::<Vec<_>>()));
            for block in blocks.iter().filter(|block| term.is_none_or(|term| term.contains(&block.term))) {
                let phi = block.phi.gram_at(&place, &some, &block.draws)?;
                add_mapped(
                    v.view_mut().get_mut(block.first..block.first + phi.cols(), columns.clone()),
                    Mapping::ADD,
                    phi.t(),
                )?;
            }
        }
        Ok(v)
    }

    fn rows(&self, problem: &Problem, need: Need) -> Result<Block> {
        require_features(
            &Place::HOST,
            problem,
            (self.size(), problem.rows()),
            if need == Need::Nothing { 1 } else { 2 },
            "rff",
        )?;
        let v = self.at(problem, problem.observed(), None)?;
        Block::new(problem, v, TrainingNoise::Diagonal(problem.positive_noise().0))
    }

    fn score(&self, problem: &Problem, rows: Block, regression: &Regression) -> Result<Score> {
        let gradient = rows.gradient(problem, regression)?;
        let mut score = problem.score(
            gradient.objective,
            |row| gradient.by_noise[row],
            |row, copy| gradient.by_targets[(copy, row)],
        );
        for WaveBlock { phi, draws, first, .. } in self.blocks(problem) {
            let weights = Weights::Dense(gradient.by_features.t().get(.., first..first + draws.rows()));
            score.add_params(&phi.contract(problem.observed(), &draws, weights)?);
        }
        Ok(score)
    }

    fn record(&self) -> records::Features {
        records::Features(self.0.iter().map(|(wave, draws)| (wave.into(), (&**draws).into())).collect())
    }

    fn restore(records::Features(waves): records::Features) -> Result<Self> {
        let restore =
            |(wave, draws): (records::Wave, records::Matrix)| Ok((wave.try_into()?, Arc::new(draws.try_into()?)));
        Ok(Self(waves.into_iter().map(restore).collect::<Result<_>>()?))
    }
}

struct RffSolver {
    features: RandomFeatures,
    fit: LeastSquares,
    trend: TrendFit,
}

pub fn restore(features: records::Features, fit: records::LeastSquares, trend: &TrendFit) -> Result<Box<dyn Solver>> {
    Ok(Box::new(RffSolver { features: RandomFeatures::restore(features)?, fit: fit.try_into()?, trend: trend.clone() }))
}

impl Solver for RffSolver {
    fn algebra(&self) -> Algebra {
        Algebra::LowRank
    }

    fn mean(&self, problem: &Problem, query: &Query) -> Result<Matrix> {
        features_times(&query.at, &self.fit.weights, |at| self.features.at(problem, at, query.term.as_deref()))
    }

    fn covariance(&self, problem: &Problem, query: &Query) -> Result<PosteriorCovariance> {
        let v = self.features.at(problem, &query.at, query.term.as_deref())?;
        Ok(PosteriorCovariance::zero().plus_square(self.fit.precision.whiten(v)?))
    }

    fn reals_per_row(&self, _: &Problem) -> usize {
        self.features.size()
    }

    fn score(&self, problem: &Problem) -> Result<Score> {
        let rows = self.features.rows(problem, Need::Gradient)?;
        let regression = Regression::new(problem, &rows)?;
        self.features.score(problem, rows, &regression)
    }

    fn precision(&self, problem: &Problem, points: &[usize]) -> Result<Precision> {
        let some = problem.with_positive_noise().select(points);
        let noise = some.data.noise.clone();
        require_features(&Place::HOST, problem, (self.features.size(), some.rows()), 1, "loo")?;
        let rows = Block::new(
            &some,
            self.features.at(problem, some.observed(), None)?,
            TrainingNoise::Diagonal(noise.clone()),
        )?;
        rows.precision(some.observed().layout().clone(), &self.fit, &self.trend, noise)
    }

    fn record(&self, _: &Problem) -> Result<records::Solver> {
        Ok(records::Solver::Features { features: self.features.record(), fit: (&self.fit).try_into()? })
    }

    fn deviation(&self, problem: &Problem, _: PriorAt, random: &mut Random) -> Result<Option<Deviation>> {
        let (features, weights) = (self.features.clone(), self.fit.draw(problem.copies, random)?);
        let correction = move |problem: &Problem, query: &Query| {
            features_times(&query.at, &weights, |at| features.at(problem, at, query.term.as_deref()))
        };
        Ok(Some(Deviation { has_prior: false, correction: Box::new(correction) }))
    }
}
