//! Learning only the noises and the scales of the kernel.
//!
//! Their best values change with the numbers of points and of inducing points, so they are learned again after a first stage.
//! Any method and objective can do that at the cost of its gradient for each step. For `dtc` with plain Gaussian noise, the
//! statistics of one pass over the data serve all steps.

use super::space::{Free, Slot, Space};
use super::task::{Learned, Task};
use crate::error::Result;
use crate::inference::methods::{Evidence, Solution, Sparse, Statistics};
use crate::inference::problem::{HANDFUL, Objective, Reduced, Score, Setting, rows_by_noise};
use crate::kernel::Covariance;
use crate::linalg::{Matrix, ROUNDING, spread};
use crate::parameter::Domain;
use crate::statistics::{Evaluation, Optimizer, Start};

/// A search of one stage ends when a step promises less than a nat.
pub const STAGE_TOLERANCE: f64 = 1.0;

/// The free parameters that scale the kernel.
pub struct Scales {
    /// Multiplying all of these multiplies every part. It is empty if there are no such parameters.
    common: Vec<usize>,
    /// For each part, those that multiply it alone.
    own: Vec<Vec<usize>>,
}

impl Scales {
    pub fn new(task: &Task) -> Result<Self> {
        let covariance = &task.start.covariance;
        let is_free = |place: usize| {
            task.free.iter().any(|free| free.slot == Slot::Kernel(place) && free.domain == Domain::Positive)
        };
        let points = task.data.probe().observed().kernel_points(HANDFUL)?;
        let z = points.select_rows(&spread(points.rows(), HANDFUL));
        let gram_with = |places: &[usize], factor: f64| {
            let mut values = covariance.values.clone();
            places.iter().for_each(|&place| values[place] *= factor);
            Covariance::at(covariance, &values).whole().gram(&z, &z)
        };
        let (gram, mut common) = (gram_with(&[], 1.0)?, Vec::new());
        let are_close = |a: &Matrix, b: &Matrix| a.minus(b).max_abs() <= 100.0 * ROUNDING * gram.max_abs();
        for place in (0..covariance.values.len()).filter(|&place| is_free(place)) {
            let more = [&common[..], &[place]].concat();
            let (twice, thrice) = (gram_with(&more, 2.0)?, gram_with(&more, 3.0)?);
            if twice != gram_with(&common, 2.0)? && are_close(&thrice.minus(&twice), &twice.minus(&gram)) {
                common = more;
            }
        }
        if !are_close(&gram_with(&common, 2.0)?.minus(&gram), &gram) {
            common.clear();
        }
        let of_part = |part: usize| {
            let places = covariance.form.weights_of_part(part);
            if places.iter().all(|&place| is_free(place)) { places } else { Vec::new() }
        };
        Ok(Self { common, own: (0..task.data.parts.len()).map(of_part).collect() })
    }

    /// The sets of values that move together, each by one factor.
    pub fn directions(&self, task: &Task) -> Vec<Vec<Slot>> {
        let of_kernel = self.own.iter().chain([&self.common]).filter(|places| !places.is_empty());
        let noises = task.free.iter().map(|free| free.slot).filter(|slot| matches!(slot, Slot::Noise(_)));
        let of_kernel = of_kernel.map(|places| places.iter().copied().map(Slot::Kernel).collect());
        noises.map(|noise| vec![noise]).chain(of_kernel).collect()
    }

    /// One value of each set that scales a part.
    fn of_part(&self, part: usize) -> impl Iterator<Item = usize> {
        self.common.first().into_iter().chain(self.own[part].first()).copied()
    }
}

/// Maximises an objective on `data` over the noises and the scales.
pub fn maximise_scales(
    (task, scales): (&Task, &Scales),
    data: &Reduced,
    start: &Setting,
    score: impl Fn(&Setting) -> Result<Score>,
) -> Result<Learned> {
    let directions = scales.directions(task);
    let direction_of = |free: &Free| directions.iter().position(|slots| slots.contains(&free.slot));
    let (free, of_free): (Vec<Free>, Vec<usize>) =
        task.free.iter().filter_map(|free| Some((free.clone(), direction_of(free)?))).unzip();
    if free.is_empty() {
        return Ok(Learned::at(start));
    }
    let space = Space::new(start, free, data, false)?;
    let coordinates = |moves: &[f64]| Vec::from_iter(space.origin().iter().zip(&of_free).map(|(u, &k)| u + moves[k]));
    let mut objective = |moves: &[f64]| {
        let (at, mut gradient) = (space.evaluate(&coordinates(moves), &score)?, vec![0.0; moves.len()]);
        at.gradient.iter().zip(&of_free).for_each(|(slope, &k)| gradient[k] += slope);
        Ok(Evaluation { gradient, ..at })
    };
    // Each row that a noise has adds about a half to the curvature in its logarithm. The scale has a share of the weights.
    let rows = rows_by_noise(data);
    let weights =
        rows.iter().sum::<f64>().min(if start.inducing.rows() > 0 { start.inducing.rows() as f64 } else { f64::MAX });
    let curvature =
        |slots: &Vec<Slot>| if let Slot::Noise(noise) = slots[0] { 0.5 * rows[noise] } else { 0.25 * weights };
    let from = Start::at(vec![0.0; directions.len()]).curved(&Vec::from_iter(directions.iter().map(curvature)));
    let optimum = Optimizer::Lbfgs { steps: 30, tolerance: STAGE_TOLERANCE }.maximise(&mut objective, from)?;
    Ok(Learned::new(space.decode(&coordinates(&optimum.position))?, optimum.steps, optimum.ending))
}

/// The statistics of each part of a problem, which serve any setting that differs from `base` in its noises and scales.
pub struct KeptPass<'a> {
    base: Setting,
    /// The data of the first pass.
    first: Reduced,
    scales: &'a Scales,
    pub parts: Vec<Statistics>,
}

impl<'a> KeptPass<'a> {
    /// Whether the noises and the scales are all that the objective needs to know of a setting.
    pub fn serves(data: &Reduced, setting: &Setting) -> bool {
        let has_known_noise = data.parts.iter().any(|part| part.rows.noise.iter().any(|&known| known > 0.0));
        !has_known_noise && data.non_gaussian.is_none() && setting.objective == Objective::Likelihood
    }

    /// The pass over some points of the data.
    pub fn new(method: Sparse, data: &Reduced, points: &[usize], base: &Setting, scales: &'a Scales) -> Result<Self> {
        let parts = data.problems(base)?.into_iter().map(|problem| Statistics::new(method, &problem, data.noises));
        let mut pass =
            Self { base: base.clone(), first: data.select(points), scales, parts: parts.collect::<Result<_>>()? };
        pass.add(points).map(|()| pass)
    }

    pub fn add(&mut self, points: &[usize]) -> Result<()> {
        self.parts.iter_mut().try_for_each(|part| part.add(points))
    }

    /// The factor on a part of the kernel, and those on the noises.
    fn factors(&self, part: usize, setting: &Setting) -> (f64, Vec<f64>) {
        let ratio =
            |slot: Slot| if slot.get(&self.base) > 0.0 { slot.get(setting) / slot.get(&self.base) } else { 1.0 };
        let scale = self.scales.of_part(part).map(Slot::Kernel).map(ratio).product();
        (scale, (0..setting.noises.len()).map(Slot::Noise).map(ratio).collect())
    }

    /// The derivative by a set of scales is given to the first of them.
    pub fn score(&self, setting: &Setting) -> Result<Score> {
        let score = Score::total(self.parts.iter().enumerate().map(|(index, part)| {
            let ((scale, factors), values) = (self.factors(index, setting), &setting.covariance.values);
            let Evidence { objective, by_scale, by_noises } = part.evidence(scale, &factors)?;
            let by_noise = |(slope, noise): (&f64, &f64)| if *noise > 0.0 { slope / noise } else { 0.0 };
            let mut score = Score::new(objective, 0.0, by_noises.iter().zip(&setting.noises).map(by_noise).collect());
            score.params = vec![0.0; values.len()];
            self.scales.of_part(index).for_each(|place| score.params[place] = by_scale / values[place]);
            Ok(score)
        }))?;
        Ok(self.first.without_fixed_labels(score, setting))
    }

    /// The solution of each part, and whether all have kept their digits.
    pub fn solutions(&self, setting: &Setting) -> Result<(Vec<Solution>, bool)> {
        let solve = |(index, part): (usize, &Statistics)| {
            let (scale, factors) = self.factors(index, setting);
            part.solution(scale, &factors)
        };
        let (solutions, are_accurate): (Vec<_>, Vec<bool>) =
            self.parts.iter().enumerate().map(solve).collect::<Result<_>>()?;
        Ok((solutions, !are_accurate.contains(&false)))
    }
}
