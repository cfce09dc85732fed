//! The unconstrained coordinates in which an optimiser moves the free parameters.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::expr::{Function, Reals};
use crate::inference::problem::{
    HANDFUL, NOISE_FLOOR, Need, Problem, Reduced, SAMPLE, Score, Setting, mean_squares, prior_variance_gradient,
    prior_variances, sensitivities,
};
use crate::kernel::Covariance;
use crate::linalg::{add_scaled, dot, mean};
use crate::parameter::Domain;
use crate::statistics::{Evaluation, Prior};

/// A coordinate that moves further than this from its start is pulled back. A degenerate fit, such as
/// one to targets that are all zero, then ends before its numbers overflow.
const FURTHEST_MOVE: f64 = 40.0;

/// The place of a value in a [`Setting`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Slot {
    Kernel(usize),
    Noise(usize),
}

impl Slot {
    pub fn get(self, setting: &Setting) -> f64 {
        match self {
            Self::Kernel(index) => setting.covariance.values[index],
            Self::Noise(index) => setting.noises[index],
        }
    }

    pub fn set(self, setting: &mut Setting, value: f64) {
        match self {
            Self::Kernel(index) => setting.covariance.values[index] = value,
            Self::Noise(index) => setting.noises[index] = value,
        }
    }

    /// The derivative by this value.
    fn slope(self, score: &mut Score) -> &mut f64 {
        match self {
            Self::Kernel(index) => &mut score.params[index],
            Self::Noise(index) => &mut score.noises[index],
        }
    }
}

/// A prior that a value has.
#[derive(Clone)]
pub struct Belief {
    pub about: About,
    /// The factor on its log density. A search on a share of the data gives it that share.
    pub weight: f64,
}

#[derive(Clone)]
pub enum About {
    /// The value itself, or its ratio to another.
    Value { prior: Prior, over: Option<Slot> },
    /// All values at once. The function has the log density and then its gradient, in the kernel's values and then the noises.
    All(Arc<Function>),
}

/// The sum of the log densities of the priors, as a score. It is `None` if there are none.
pub fn log_prior(free: &[Free], setting: &Setting) -> Option<Score> {
    let (kernel, mut has_all) = (&setting.covariance.values, false);
    let mut score = Score { params: vec![0.0; kernel.len()], ..Score::new(0.0, 0.0, vec![0.0; setting.noises.len()]) };
    for (slot, Belief { about, weight }) in free.iter().filter_map(|free| Some((free.slot, free.prior.as_ref()?))) {
        match about {
            About::Value { prior, over } => {
                let divisor = over.map_or(1.0, |over| over.get(setting));
                let ratio = slot.get(setting) / divisor;
                let (density, slope) = prior.at(ratio);
                score.objective += weight * density;
                for (slot, factor) in std::iter::once(slot).chain(*over).zip([1.0, -ratio]) {
                    *slot.slope(&mut score) += weight * slope * factor / divisor;
                }
            }
            // Every value has this prior, and it counts once.
            About::All(_) if has_all => {}
            About::All(function) => {
                let numbers = function.at_params(&mut Reals, &[], &[&kernel[..], &setting.noises].concat());
                score.objective += weight * numbers[0];
                add_scaled(&mut score.params, *weight, &numbers[1..=kernel.len()]);
                add_scaled(&mut score.noises, *weight, &numbers[1 + kernel.len()..]);
                has_all = true;
            }
        }
    }
    free.iter().any(|free| free.prior.is_some()).then_some(score)
}

/// A value that is learned.
#[derive(Clone)]
pub struct Free {
    pub slot: Slot,
    /// The index of its parameter among the kernel's parameters and then the noises.
    pub param: usize,
    pub domain: Domain,
    pub prior: Option<Belief>,
    /// Whether the user gave no value for it.
    pub is_left_out: bool,
}

/// The least value of a noise.
struct Floor {
    value: f64,
    /// Its derivative by the prior variance.
    slope: f64,
}

impl Floor {
    /// It follows the larger of the prior variance and the targets' mean square, with a rounded corner.
    /// On noise-free data, a floor that followed the variance alone would reward shrinking the variance.
    fn new(variance: f64, target_square: f64) -> Self {
        let variance = variance.max(0.0);
        let scale = variance.max(target_square).max(f64::MIN_POSITIVE);
        let norm = ((variance / scale).powi(8) + (target_square / scale).powi(8)).powf(0.125).max(1.0);
        Self { value: NOISE_FLOOR * scale * norm, slope: NOISE_FLOOR * (variance / scale / norm).powi(7) }
    }
}

/// For each of the kernel's values, the move that changes the covariance by about its own size. That depends neither on the
/// origin nor on the units of the data. A value that has no effect at the start is measured by its size.
fn real_units(start: &Setting, data: &Reduced) -> Result<Vec<f64>> {
    let mut squares = sensitivities(data, &start.covariance, HANDFUL)?.column_squares();
    // A value of the mean or of the noise is measured against the targets, or against that noise.
    for Problem { data: rows, copies, .. } in if data.is_varying() { data.probe().problems(start)? } else { Vec::new() }
    {
        let (of_targets, of_noise) = (rows.slopes.targets.column_squares(), rows.slopes.noise.column_squares());
        for (column, square) in of_targets.iter().enumerate() {
            squares[rows.slopes.places[column / copies]] += HANDFUL as f64 * square / rows.y.squared_norm();
        }
        for (&place, square) in rows.slopes.places.iter().zip(of_noise) {
            squares[place] += HANDFUL as f64 * square / dot(&rows.noise, &rows.noise);
        }
    }
    let unit = |(square, value): (&f64, &f64)| {
        let candidates = [(HANDFUL as f64 / square).sqrt(), value.abs()];
        candidates.into_iter().find(|unit| unit.is_normal()).unwrap_or(1.0)
    };
    Ok(squares.iter().zip(&start.covariance.values).map(unit).collect())
}

#[derive(Clone)]
pub struct Space {
    start: Setting,
    origin: Vec<f64>,
    free: Vec<Free>,
    /// For each of the kernel's values, the unit that it has if it may take any sign.
    real_units: Vec<f64>,
    /// The unit of each coordinate of the inducing points. It is empty unless they move.
    units: Vec<f64>,
    probe: Reduced,
    /// For each noise, the least known noise that any of its rows has besides.
    known_noises: Vec<f64>,
    /// For each noise, the mean square of its targets.
    target_squares: Vec<f64>,
}

impl Space {
    pub fn new(start: &Setting, free: Vec<Free>, data: &Reduced, learn_inducing: bool) -> Result<Self> {
        let probe = data.probe();
        let typical = if learn_inducing { probe.observed().kernel_points(SAMPLE)? } else { Arc::default() };
        let unit = |j: usize| {
            let (values, centre) = (typical.col(j), mean(typical.col(j)));
            let sd = mean(&values.iter().map(|v| (v - centre).powi(2)).collect::<Vec<_>>()).sqrt();
            if sd > 0.0 { sd } else { 1.0 }
        };
        let units = (0..typical.cols()).map(unit).collect();
        let mut known_noises = vec![f64::INFINITY; data.noises];
        for part in &data.parts {
            for (&index, &known) in part.rows.noise_index.iter().zip(&part.rows.noise) {
                known_noises[index] = known_noises[index].min(known);
            }
        }
        let (start, target_squares) = (start.clone(), mean_squares(data));
        let real_units =
            if free.iter().any(|free| free.domain == Domain::Real) { real_units(&start, data)? } else { Vec::new() };
        let mut space =
            Self { start, origin: Vec::new(), free, real_units, units, probe, known_noises, target_squares };
        space.origin = space.encode(&space.start)?;
        Ok(space)
    }

    pub fn need(&self) -> Need {
        if self.units.is_empty() { Need::Gradient } else { Need::InducingGradient }
    }

    /// The number of coordinates that are parameters. Those of the inducing points follow.
    pub fn parameters(&self) -> usize {
        self.free.len()
    }

    /// The coordinates of the start.
    pub fn origin(&self) -> &[f64] {
        &self.origin
    }

    fn floors(&self, covariance: &Covariance) -> Result<Vec<Floor>> {
        let variances = prior_variances(&self.probe, covariance)?;
        Ok(variances
            .iter()
            .zip(&self.target_squares)
            .map(|(&variance, &square)| Floor::new(variance, square))
            .collect())
    }

    /// The indices of the noises that are kept above their floor.
    fn floored(&self) -> impl Iterator<Item = usize> {
        self.free.iter().filter_map(|free| match (free.slot, free.domain) {
            (Slot::Noise(index), Domain::Positive) => Some(index),
            _ => None,
        })
    }

    pub fn encode(&self, setting: &Setting) -> Result<Vec<f64>> {
        let floors = self.floors(&setting.covariance)?;
        let coordinate = |&Free { slot, domain, .. }: &Free| {
            let value = slot.get(setting);
            match (domain, slot) {
                (Domain::Bounded(low, high), _) => ((value - low) / (high - value)).ln().clamp(-30.0, 30.0),
                (Domain::Real, Slot::Kernel(place)) => {
                    ((value - slot.get(&self.start)) / self.real_units[place]).asinh()
                }
                (_, Slot::Kernel(_)) => value.ln(),
                // On the floor itself the objective would be flat in this coordinate.
                (_, Slot::Noise(index)) => (value - floors[index].value).max(floors[index].value).ln(),
            }
        };
        let moves = self.units.iter().enumerate().flat_map(|(j, unit)| {
            setting.inducing.col(j).iter().zip(self.start.inducing.col(j)).map(move |(z, start)| (z - start) / unit)
        });
        Ok(self.free.iter().map(coordinate).chain(moves).collect())
    }

    /// A free value, without the floor under a noise, and its derivative by its coordinate.
    fn value(&self, free: &Free, u: f64) -> (f64, f64) {
        match (free.domain, free.slot) {
            (Domain::Bounded(low, high), _) => {
                let share = (1.0 + (-u).exp()).recip();
                (low + (high - low) * share, (high - low) * share * (1.0 - share))
            }
            // Near the start the coordinate is linear, and far from it logarithmic.
            (Domain::Real, Slot::Kernel(place)) => {
                (free.slot.get(&self.start) + self.real_units[place] * u.sinh(), self.real_units[place] * u.cosh())
            }
            _ => (u.exp(), u.exp()),
        }
    }

    /// The derivative of each free value by its coordinate.
    pub fn slopes(&self, u: &[f64]) -> Vec<f64> {
        self.free.iter().zip(u).map(|(free, &u)| self.value(free, u).1).collect()
    }

    /// The derivatives of the logarithms of those.
    pub fn log_slope_gradient(&self, u: &[f64]) -> Vec<f64> {
        let derivative = |(free, u): (&Free, &f64)| match free.domain {
            Domain::Bounded(..) => -(u / 2.0).tanh(),
            Domain::Real => u.tanh(),
            _ => 1.0,
        };
        self.free.iter().zip(u).map(derivative).collect()
    }

    fn decode_with_floors(&self, u: &[f64]) -> Result<(Setting, Vec<Floor>)> {
        let mut setting = self.start.clone();
        for (free, &u) in self.free.iter().zip(u) {
            free.slot.set(&mut setting, self.value(free, u).0);
        }
        let floors = self.floors(&setting.covariance)?;
        for index in self.floored() {
            setting.noises[index] += floors[index].value;
        }
        let rows = setting.inducing.rows();
        for (k, u) in u[self.free.len()..].iter().enumerate() {
            Arc::make_mut(&mut setting.inducing).data_mut()[k] += u * self.units[k / rows];
        }
        Ok((setting, floors))
    }

    pub fn decode(&self, u: &[f64]) -> Result<Setting> {
        Ok(self.decode_with_floors(u)?.0)
    }

    /// `score` at these coordinates, plus the log priors.
    pub fn evaluate(&self, u: &[f64], score: impl FnOnce(&Setting) -> Result<Score>) -> Result<Evaluation> {
        let (setting, floors) = self.decode_with_floors(u)?;
        let mut score = score(&setting)?;
        score.params.resize(setting.covariance.values.len(), 0.0);
        score.noises.resize(setting.noises.len(), 0.0);
        if let Some(prior) = log_prior(&self.free, &setting) {
            score = Score::total([Ok(score), Ok(prior)])?;
        }
        if self.floored().next().is_some() {
            // The kernel's parameters move the floors, and so the noises.
            let mut weights = vec![0.0; floors.len()];
            for index in self.floored() {
                weights[index] = floors[index].slope * score.noises[index];
            }
            add_scaled(&mut score.params, 1.0, &prior_variance_gradient(&self.probe, &setting.covariance, &weights)?);
        }
        let (mut value, mut gradient) = (score.objective, Vec::new());
        for (free, (&u, origin)) in self.free.iter().zip(u.iter().zip(&self.origin)) {
            let excess = u - u.clamp(origin - FURTHEST_MOVE, origin + FURTHEST_MOVE);
            value -= 1e3 * excess * excess;
            gradient.push(*free.slot.slope(&mut score) * self.value(free, u).1 - 2e3 * excess);
        }
        if let Some(mut by_points) = score.inducing {
            by_points.scale_cols(&self.units);
            gradient.extend(by_points.data());
        }
        if !(value.is_finite() && gradient.iter().all(|g| g.is_finite())) {
            return Err(Error::numerical("the objective or its gradient is not finite at these parameters"));
        }
        // At the smallest allowed noise, rounding makes the log likelihood uncertain by about 1.
        let closeness = |index: usize| floors[index].value / (setting.noises[index] + self.known_noises[index]);
        let rounding = (0..floors.len()).map(closeness).fold(0.0, f64::max).min(1.0);
        Ok(Evaluation { value, gradient, resolution: rounding + score.standard_error })
    }
}
