//! The unconstrained coordinates in which an optimiser moves the free parameters.

use std::f64::consts::TAU;

use super::optimise::Evaluation;
use super::problem::{NOISE_FLOOR, Need, Problem, Reduced, Score};
use crate::error::{Error, Result};
use crate::kernel::{Covariance, Domain};
use crate::linalg::{Matrix, mean};

/// A coordinate that strays further than this from its start is pulled back, so that a degenerate
/// fit, such as one to targets that are all zero, ends before its numbers overflow.
const LEASH: f64 = 40.0;

/// All that an objective depends on.
#[derive(Clone)]
pub struct Setting {
    pub covariance: Covariance,
    pub noise: f64,
    /// Empty for a method without inducing points.
    pub inducing: Matrix,
}

impl Setting {
    pub fn problems(&self, data: &Reduced) -> Result<Vec<Problem>> {
        data.problems(&self.covariance, self.noise)
    }
}

/// A density on a parameter in its natural units.
#[derive(Clone, Copy, Debug)]
pub enum Prior {
    Normal {
        mean: f64,
        sd: f64,
    },
    /// The mean and the standard deviation are those of the logarithm.
    LogNormal {
        mean: f64,
        sd: f64,
    },
    Gamma {
        shape: f64,
        rate: f64,
    },
}

impl Prior {
    /// The log density and its derivative.
    fn at(self, value: f64) -> (f64, f64) {
        match self {
            Self::Normal { mean, sd } => {
                (-0.5 * (((value - mean) / sd).powi(2) + (TAU * sd * sd).ln()), (mean - value) / (sd * sd))
            }
            Self::LogNormal { mean, sd } => {
                let (density, slope) = Self::Normal { mean, sd }.at(value.ln());
                (density - value.ln(), (slope - 1.0) / value)
            }
            Self::Gamma { shape, rate } => (
                shape * rate.ln() - libm::lgamma(shape) + (shape - 1.0) * value.ln() - rate * value,
                (shape - 1.0) / value - rate,
            ),
        }
    }
}

/// A free value: one of the kernel's, or the noise if it has no index.
#[derive(Clone, Copy)]
pub struct Free {
    pub index: Option<usize>,
    pub domain: Domain,
    pub prior: Option<Prior>,
}

#[derive(Clone)]
pub struct Space {
    start: Setting,
    origin: Vec<f64>,
    free: Vec<Free>,
    /// The unit of each coordinate of the inducing points, if they move.
    units: Vec<f64>,
    probe: Matrix,
    /// The least noise that any point has besides the model's.
    known_noise: f64,
    /// The mean square of the targets.
    target_square: f64,
}

impl Space {
    pub fn new(start: &Setting, free: Vec<Free>, data: &Reduced, learn_inducing: bool) -> Result<Self> {
        let probe = data.probe();
        let deviation = |j: usize| {
            let centre = mean(probe.col(j));
            mean(&probe.col(j).iter().map(|v| (v - centre).powi(2)).collect::<Vec<_>>()).sqrt()
        };
        let units = (0..probe.cols())
            .filter(|_| learn_inducing)
            .map(deviation)
            .map(|sd| if sd > 0.0 { sd } else { 1.0 })
            .collect();
        let known_noise = data.problems(&start.covariance, 0.0)?[0].least_noise();
        let mut space = Self {
            start: start.clone(),
            origin: Vec::new(),
            free,
            units,
            probe,
            known_noise,
            target_square: data.mean_square(),
        };
        space.origin = space.encode(start);
        Ok(space)
    }

    pub fn need(&self) -> Need {
        if self.units.is_empty() { Need::Gradient } else { Need::InducingGradient }
    }

    /// The number of coordinates that are parameters. Those of the inducing points follow.
    pub fn parameters(&self) -> usize {
        self.free.len()
    }

    /// The unit of a parameter of any sign.
    fn unit(&self, index: usize) -> f64 {
        Some(self.start.covariance.values[index].abs()).filter(|&size| size > 0.0).unwrap_or(1.0)
    }

    /// The least noise, and its derivative by the prior variance. It follows the larger of that variance and the
    /// targets' size. On noise-free data, a floor tied to the variance alone would reward shrinking the variance.
    fn floor_and_slope(&self, covariance: &Covariance) -> Result<(f64, f64)> {
        let variance = covariance.mean_variance(&self.probe)?.max(0.0);
        let scale = variance.max(self.target_square).max(f64::MIN_POSITIVE);
        let norm = ((variance / scale).powi(8) + (self.target_square / scale).powi(8)).powf(0.125).max(1.0);
        Ok((NOISE_FLOOR * scale * norm, NOISE_FLOOR * (variance / scale / norm).powi(7)))
    }

    fn floor(&self, covariance: &Covariance) -> Result<f64> {
        Ok(self.floor_and_slope(covariance)?.0)
    }

    pub fn encode(&self, setting: &Setting) -> Vec<f64> {
        let coordinate = |&Free { index, domain, .. }: &Free| {
            let value = index.map_or(setting.noise, |index| setting.covariance.values[index]);
            match (domain, index) {
                (Domain::Bounded(low, high), _) => ((value - low) / (high - value)).ln().clamp(-30.0, 30.0),
                (Domain::Real, Some(index)) => value / self.unit(index),
                (_, Some(_)) => value.ln(),
                // On the floor itself the objective would be flat in this coordinate.
                (_, None) => self.floor(&setting.covariance).map_or(value, |floor| (value - floor).max(floor)).ln(),
            }
        };
        let moves = self.units.iter().enumerate().flat_map(|(j, unit)| {
            setting.inducing.col(j).iter().zip(self.start.inducing.col(j)).map(move |(z, start)| (z - start) / unit)
        });
        self.free.iter().map(coordinate).chain(moves).collect()
    }

    /// A free value, without the floor under the noise, and its derivative by its coordinate.
    fn value(&self, free: &Free, u: f64) -> (f64, f64) {
        match (free.domain, free.index) {
            (Domain::Bounded(low, high), _) => {
                let share = (1.0 + (-u).exp()).recip();
                (low + (high - low) * share, (high - low) * share * (1.0 - share))
            }
            (Domain::Real, Some(index)) => (u * self.unit(index), self.unit(index)),
            _ => (u.exp(), u.exp()),
        }
    }

    fn has_floor(&self) -> bool {
        self.free.iter().any(|free| free.index.is_none() && free.domain == Domain::Positive)
    }

    pub fn decode(&self, u: &[f64]) -> Result<Setting> {
        let mut setting = self.start.clone();
        for (free, &u) in self.free.iter().zip(u) {
            *free.index.map_or(&mut setting.noise, |index| &mut setting.covariance.values[index]) =
                self.value(free, u).0;
        }
        if self.has_floor() {
            setting.noise += self.floor(&setting.covariance)?;
        }
        let rows = setting.inducing.rows();
        for (k, u) in u[self.free.len()..].iter().enumerate() {
            setting.inducing.data_mut()[k] += u * self.units[k / rows];
        }
        Ok(setting)
    }

    /// `score` at these coordinates, plus the log priors.
    pub fn evaluate(&self, u: &[f64], score: impl FnOnce(&Setting) -> Result<Score>) -> Result<Evaluation> {
        let setting = self.decode(u)?;
        let mut score = score(&setting)?;
        score.params.resize(setting.covariance.values.len(), 0.0);
        for (index, prior) in self.free.iter().filter_map(|free| Some((free.index, free.prior?))) {
            let (density, slope) = prior.at(index.map_or(setting.noise, |index| setting.covariance.values[index]));
            score.objective += density;
            *index.map_or(&mut score.noise, |index| &mut score.params[index]) += slope;
        }
        if self.has_floor() {
            let slope = self.floor_and_slope(&setting.covariance)?.1;
            crate::linalg::add_scaled(
                &mut score.params,
                slope * score.noise,
                &setting.covariance.mean_variance_gradient(&self.probe)?,
            );
        }
        let (mut value, mut gradient) = (score.objective, Vec::new());
        for (free, (&u, origin)) in self.free.iter().zip(u.iter().zip(&self.origin)) {
            let stray = if free.domain == Domain::Real { 0.0 } else { u - u.clamp(origin - LEASH, origin + LEASH) };
            value -= 1e3 * stray * stray;
            gradient.push(
                free.index.map_or(score.noise, |index| score.params[index]) * self.value(free, u).1 - 2e3 * stray,
            );
        }
        if let Some(mut by_points) = score.inducing {
            by_points.scale_cols(&self.units);
            gradient.extend(by_points.data());
        }
        if !(value.is_finite() && gradient.iter().all(|g| g.is_finite())) {
            return Err(Error::numerical("the objective or its gradient is not finite at these parameters"));
        }
        // On the floor the objective is good to about one nat.
        let rounding = (self.floor(&setting.covariance)? / (setting.noise + self.known_noise)).min(1.0);
        Ok(Evaluation { value, gradient, resolution: rounding + score.standard_error })
    }
}
