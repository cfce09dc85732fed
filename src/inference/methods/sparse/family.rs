//! The five sparse methods, and the noise Λ by which they differ. The folder's own file has their formulas and sources.

use std::ops::Range;

use super::inducing::unexplained;
use super::weight_space::{Block, TrainingNoise, runs};
use crate::error::{Result, ensure};
use crate::inference::format::records;
use crate::inference::problem::{Need, Objective, Problem};
use crate::linalg::{Buffer, Cholesky, Matrix, Place, mul_add_lower, pieces};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sparse {
    Sor,
    Dtc,
    Vfe,
    Fitc,
    /// With this many consecutive points in a block.
    Pitc(usize),
}

impl Sparse {
    pub fn script_name(self) -> &'static str {
        match self {
            Self::Sor => "sor",
            Self::Dtc => "dtc",
            Self::Vfe => "vfe",
            Self::Fitc => "fitc",
            Self::Pitc(_) => "pitc",
        }
    }

    /// Whether its objective is that of a regression on V with the model's own noise.
    pub fn is_plain_regression(self) -> bool {
        matches!(self, Self::Sor | Self::Dtc)
    }

    /// The points in each block of K − Q that Λ takes in.
    pub fn points_in_block(self) -> Option<usize> {
        match self {
            Self::Fitc => Some(1),
            Self::Pitc(points) => Some(points),
            Self::Sor | Self::Dtc | Self::Vfe => None,
        }
    }

    /// The points and the rows of each of those blocks.
    pub fn blocks(self, problem: &Problem) -> impl Iterator<Item = (Vec<usize>, Range<usize>)> {
        let layout = problem.observed().layout();
        let runs = pieces(problem.points(), self.points_in_block().unwrap_or(1));
        runs.map(|points| (points.clone().collect(), layout.span(points))).filter(|(_, rows)| !rows.is_empty())
    }

    /// The noise Λ of the regression on the features `v`.
    fn training_noise(self, problem: &Problem, v: &mut Buffer) -> Result<TrainingNoise> {
        let (k, observed, noise) = (&problem.k, problem.observed(), &problem.data.noise);
        let Some(size) = self.points_in_block() else { return Ok(TrainingNoise::Diagonal(noise.to_vec())) };
        if size == 1 && observed.layout().widest() == 1 {
            return Ok(TrainingNoise::Diagonal(
                unexplained(problem, v)?.into_iter().zip(noise).map(|(a, b)| a + b).collect(),
            ));
        }
        let v = v.on_host()?;
        let of_points = if size == 1 { Some(k.blocks(observed)?) } else { None };
        let mut factors = Vec::new();
        for (points, rows) in self.blocks(problem) {
            let mut block = match &of_points {
                Some(blocks) => Matrix::copy_of(blocks.view().get(rows.clone(), ..rows.len())),
                None => k.gram_lower(&observed.select(&points))?,
            };
            let v = v.view().get(.., rows.clone());
            mul_add_lower(block.view_mut(), -1.0, v.transpose(), v)?;
            block.add_diagonal(|row| noise[rows.start + row]);
            factors.push((rows, Cholesky::with_jitter(problem.variance, || Ok(block.clone()))?));
        }
        Ok(TrainingNoise::Blocks(factors))
    }

    /// Where the rows are held, if their features are made at `place`. With blocks in Λ, that is the host, since each of those
    /// would make it wait for a device.
    pub fn place_of_rows(self, place: &Place, problem: &Problem) -> Place {
        let has_blocks =
            self.points_in_block().is_some_and(|points| points > 1 || problem.observed().layout().widest() > 1);
        if has_blocks { Place::HOST } else { place.clone() }
    }

    /// The runs of points whose `m` features are held together. No block of Λ is split between two.
    pub fn runs(self, place: &Place, problem: &Problem, m: usize, need: Need) -> Result<Vec<Range<usize>>> {
        let place = &self.place_of_rows(place, problem);
        let in_block = self.points_in_block().map(|points| points.min(problem.points()));
        let size = m + in_block.unwrap_or(0) * problem.observed().layout().widest();
        let runs = runs(place, problem, size, if need == Need::Nothing { 1 } else { 2 }, self.script_name())?;
        ensure!(
            runs.len() == 1 || problem.objective == Objective::Likelihood || need == Need::Nothing,
            "the objective \"loo\" needs the features of all rows at once, and they are too many; fit on a `subset`"
        );
        let whole = |point: usize| point.next_multiple_of(in_block.unwrap_or(1)).min(problem.points());
        Ok(runs.into_iter().map(|run| whole(run.start)..whole(run.end)).filter(|run| !run.is_empty()).collect())
    }

    /// The trace term of `vfe` belongs to its bound on the marginal likelihood, and to no other objective.
    pub fn has_trace_term(self, problem: &Problem) -> bool {
        self == Self::Vfe && problem.objective == Objective::Likelihood
    }

    /// The rows of a problem with a positive noise and the features `v`, and for `vfe` the variance that those leave unexplained.
    pub fn block(self, problem: &Problem, mut v: Buffer) -> Result<(Block, Vec<f64>)> {
        let lambda = self.training_noise(problem, &mut v)?;
        let lost = if self.has_trace_term(problem) { unexplained(problem, &v)? } else { vec![0.0; problem.rows()] };
        Ok((Block::new(problem, v, lambda)?, lost))
    }
}

impl From<Sparse> for records::Family {
    fn from(method: Sparse) -> Self {
        match method {
            Sparse::Sor => Self::Sor,
            Sparse::Dtc => Self::Dtc,
            Sparse::Vfe => Self::Vfe,
            Sparse::Fitc => Self::Fitc,
            Sparse::Pitc(points) => Self::Pitc(points),
        }
    }
}

impl From<records::Family> for Sparse {
    fn from(family: records::Family) -> Self {
        match family {
            records::Family::Sor => Self::Sor,
            records::Family::Dtc => Self::Dtc,
            records::Family::Vfe => Self::Vfe,
            records::Family::Fitc => Self::Fitc,
            records::Family::Pitc(points) => Self::Pitc(points.max(1)),
        }
    }
}
