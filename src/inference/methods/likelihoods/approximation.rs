//! The pseudo-observations of some data, and their updates. Those of a log density are in `sites`.
//!
//! Under a law of the noise, the mean square of a row's residual follows from the derivative g of the Gaussian log likelihood by its
//! noise τ: it is τ + 2 τ² g. So every method with a gradient serves as it is, and an update costs one of its gradients.

use std::collections::HashMap;

use super::sites::{Sites, latent_of};
use crate::error::{Error, Result, ensure};
use crate::inference::methods::method::Method;
use crate::inference::prior::{Labels, Likelihood, Moments, Pseudo};
use crate::inference::problem::{Found, LabelLaw, Labelled, Need, NonGaussian, Problem, Reduced, Score, Setting};
use crate::linalg::add_scaled;
use crate::observation::Label;
use crate::runtime::{Progress, lock};
use crate::statistics::Optimizer;

/// The updates end when one raises the objective by less than this many nats.
const TOLERANCE: f64 = 1e-4;

/// A label as its part, its row there, and its column of targets.
type Place = (usize, usize, usize);

/// Some data with such a likelihood, at one setting.
pub struct Approximation<'a> {
    data: &'a NonGaussian,
    noises: &'a [f64],
    /// With the labels as they are.
    problems: Vec<Problem>,
    /// It is empty for a log density, where each label stands alone.
    blocks: Vec<(Labels, Vec<Place>)>,
}

/// What the updates have found.
#[derive(Clone)]
pub struct Approximated {
    pub pseudo: Vec<Pseudo>,
    /// For each data set and each point, the model's noise over the largest of its pseudo-observations. It is NaN without a label.
    pub weights: Vec<Vec<f64>>,
}

impl<'a> Approximation<'a> {
    /// It is `None` for Gaussian noise.
    pub fn new(all: &'a Reduced, setting: &'a Setting) -> Result<Option<Self>> {
        let Some(data) = &all.non_gaussian else { return Ok(None) };
        ensure!(setting.noises.iter().all(|&noise| noise > 0.0), "a likelihood with heavy tails needs a noise above 0");
        let (mut problems, mut known, mut blocks) = (all.problems(setting)?, HashMap::new(), Vec::new());
        if let Some(Labelled { labels, likely, .. }) = data.labelled() {
            add_scaled(problems[0].data.y.col_mut(0), -1.0, likely);
            add_scaled(problems[0].data.y.col_mut(0), 1.0, labels);
            return Ok(Some(Self { data, noises: &setting.noises, problems, blocks }));
        }
        // Parts and copies each have some of a point's outputs in its frame, so they cannot tell its atoms apart.
        let is_whole = problems.len() == 1 && problems[0].copies == 1;
        for (part, problem) in problems.iter().enumerate() {
            let observed = problem.observed();
            for row in 0..problem.rows() {
                let Label { kind, component } = observed.label(row);
                let within =
                    data.block_sizes[kind].filter(|_| is_whole).map_or(observed.unit_of(row), |size| component / size);
                let index = *known.entry((observed.layout().point_of(row), kind, within)).or_insert(blocks.len());
                if index == blocks.len() {
                    blocks.push((Labels { targets: Vec::new(), noises: Vec::new(), signal_to_noise: 0.0 }, Vec::new()));
                }
                let ((block, places), factor) = (&mut blocks[index], observed.factor(row));
                let noise = problem.data.noise_factors[row] * setting.noises[problem.data.noise_index[row]];
                block.signal_to_noise = block.signal_to_noise.max(problem.variance / (noise * factor * factor));
                for copy in 0..problem.copies {
                    block.targets.push(problem.data.y[(row, copy)] / factor);
                    block.noises.push(noise);
                    places.push((part, row, copy));
                }
            }
        }
        Ok(Some(Self { data, noises: &setting.noises, problems, blocks }))
    }

    /// It is there for a log density.
    pub fn sites(&self) -> Option<Sites<'_>> {
        self.data.labelled().map(|labelled| Sites::new(labelled, &self.problems[0]))
    }

    /// The data set and the point of each block.
    pub fn owners(&self) -> impl Iterator<Item = (usize, usize)> {
        self.blocks.iter().map(|(_, places)| {
            let (observed, row) = (self.problems[places[0].0].observed(), places[0].1);
            (observed.label(row).kind, observed.layout().point_of(row))
        })
    }

    /// The problems of these pseudo-observations.
    pub fn problems(&self, pseudo: &[Pseudo]) -> Result<Vec<Problem>> {
        if let Some(sites) = self.sites() {
            let is_sound = pseudo.len() == self.problems[0].rows() && pseudo.iter().all(|own| own.shifts.len() == 1);
            ensure!(is_sound, "it has the wrong number of pseudo-observations");
            return Ok(vec![sites.problem(pseudo)]);
        }
        ensure!(pseudo.len() == self.blocks.len(), "it has the wrong number of pseudo-observations");
        let mut problems = self.problems.clone();
        for ((block, places), Pseudo { shifts, factor }) in self.blocks.iter().zip(pseudo) {
            for (label, &(part, row, copy)) in places.iter().enumerate() {
                let rows = &mut problems[part].data;
                let balance = rows.observed.factor(row);
                rows.y[(row, copy)] += balance * shifts.get(label).unwrap_or(&0.0);
                if copy == 0 {
                    rows.noise[row] += (factor - 1.0) * block.noises[label] * balance * balance;
                    for column in 0..rows.slopes.noise.cols() {
                        rows.slopes.noise[(row, column)] *= factor;
                    }
                }
            }
        }
        Ok(problems)
    }

    pub fn approximated(&self, pseudo: Vec<Pseudo>) -> Approximated {
        let mut weights = vec![vec![f64::NAN; self.problems[0].points()]; self.data.block_sizes.len()];
        for ((set, point), own) in self.owners().zip(&pseudo) {
            weights[set][point] = weights[set][point].min(own.factor.recip());
        }
        Approximated { weights, pseudo }
    }

    /// The objective with its gradient, at pseudo-observations that [`Self::maximise`] has found.
    pub fn score(&self, method: &dyn Method, pseudo: &[Pseudo]) -> Result<Score> {
        let (score, _) = match &self.data.law {
            LabelLaw::Noise(likelihood) => self.update(&**likelihood, method, pseudo, Need::Gradient)?,
            LabelLaw::Density(labelled) => Sites::new(labelled, &self.problems[0]).maximise(
                latent_of(method, labelled)?,
                Some(pseudo.to_vec()),
                Need::Gradient,
            )?,
        };
        Ok(score)
    }

    /// The objective with its gradient at these pseudo-observations, and those after one update.
    fn update(
        &self,
        likelihood: &dyn Likelihood,
        method: &dyn Method,
        pseudo: &[Pseudo],
        need: Need,
    ) -> Result<(Score, Vec<Pseudo>)> {
        let (mut scores, mut of_parts) = (Vec::new(), Vec::new());
        for mut problem in self.problems(pseudo)? {
            if problem.rows() == 0 {
                of_parts.push(Default::default());
                continue;
            }
            // With a noise of its own for each row, the method reports the derivative by each.
            problem.data.noise_index = (0..problem.rows()).collect();
            problem.data.noise_factors.fill(1.0);
            let solution = method.solve(&problem, need)?;
            let residuals = solution.residuals(&problem, &problem)?;
            let mut score = solution.score.ok_or_else(|| Error::invalid("the method gave no gradient"))?;
            of_parts.push((std::mem::take(&mut score.noises), residuals));
            scores.push(Ok(score));
        }
        let (mut score, mut next) = (Score::total(scores)?, Vec::new());
        score.objective +=
            self.blocks.iter().zip(pseudo).map(|((block, _), own)| likelihood.correction(block, own)).sum::<f64>();
        score.noises = vec![0.0; self.noises.len()];
        for ((block, places), own) in self.blocks.iter().zip(pseudo) {
            let mut moments = Moments { residuals: Vec::new(), square: 0.0 };
            for (&(part, row, copy), noise) in places.iter().zip(&block.noises) {
                let (problem, (slopes, residuals)) = (&self.problems[part], &of_parts[part]);
                moments.residuals.push(residuals[(row, copy)] / problem.observed().factor(row));
                if copy == 0 {
                    score.noises[problem.data.noise_index[row]] +=
                        own.factor * problem.data.noise_factors[row] * slopes[row];
                    moments.square +=
                        own.factor * (problem.copies as f64 + 2.0 * own.factor * noise * slopes[row]).max(0.0);
                }
            }
            next.push(likelihood.update(block, own, &moments));
        }
        Ok((score, next))
    }

    /// The pseudo-observations that maximise the objective, and the objective there. With `resume`, the updates start where those
    /// of the last such call on this data ended.
    pub fn maximise(&self, method: &dyn Method, need: Need, resume: bool) -> Result<(Score, Vec<Pseudo>)> {
        let earlier = lock(&self.data.last).clone().filter(|_| resume);
        let (score, pseudo) = match &self.data.law {
            LabelLaw::Noise(likelihood) => {
                self.reweigh(&**likelihood, method, if need == Need::Nothing { Need::Gradient } else { need }, earlier)?
            }
            LabelLaw::Density(labelled) => Sites::new(labelled, &self.problems[0]).maximise(
                latent_of(method, labelled)?,
                earlier.map(|(pseudo, _)| pseudo),
                need,
            )?,
        };
        if resume {
            *lock(&self.data.last) = Some((pseudo.clone(), self.noises.to_vec()));
        }
        Ok((score, pseudo))
    }

    fn reweigh(
        &self,
        likelihood: &dyn Likelihood,
        method: &dyn Method,
        need: Need,
        earlier: Option<Found>,
    ) -> Result<(Score, Vec<Pseudo>)> {
        let start = |(index, (block, places)): (usize, &(Labels, Vec<Place>))| {
            let noise = self.problems[places[0].0].data.noise_index[places[0].1];
            let earlier = earlier.as_ref().map(|(pseudo, noises)| (&pseudo[index], noises[noise] / self.noises[noise]));
            likelihood.start(block, earlier)
        };
        let mut pseudo: Vec<Pseudo> = self.blocks.iter().enumerate().map(start).collect();
        let (mut before, mut progress) = (f64::NEG_INFINITY, Progress::new(likelihood.stored().0, None));
        let mut updates_left = Optimizer::STEPS;
        loop {
            let (mut score, next) = self.update(likelihood, method, &pseudo, need)?;
            if score.objective - before < TOLERANCE.max(0.1 * score.standard_error) || updates_left == 0 {
                score.standard_error = score.standard_error.max(TOLERANCE);
                return Ok((score, pseudo));
            }
            (before, pseudo, updates_left) = (score.objective, next, updates_left - 1);
            progress.step(|| format!("objective {before:.3}"))?;
        }
    }
}
