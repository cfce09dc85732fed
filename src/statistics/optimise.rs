//! Two maximisers: L-BFGS (Liu and Nocedal, 1989) and Adam (Kingma and Ba, 2015). Both take a numerical
//! failure of the objective as a step that was too long.
//!
//! They are our own for that reason, and since L-BFGS must stop when its gains are down to rounding error.

use std::collections::VecDeque;

use crate::error::{Kind, Result, attempt};
use crate::linalg::{add_scaled, dot, max_abs};
use crate::runtime::Progress;

/// The longest step of L-BFGS in any coordinate: a factor of e³ in a positive parameter.
const LONGEST_STEP: f64 = 3.0;
const MEMORY: usize = 20;
const LINE_SEARCH_TRIALS: usize = 16;

#[derive(Clone, Copy, Debug)]
pub enum Optimizer {
    Lbfgs { steps: usize, tolerance: f64 },
    Adam { rate: f64, steps: usize },
}

impl Default for Optimizer {
    fn default() -> Self {
        Self::Lbfgs { steps: Self::STEPS, tolerance: 1e-6 }
    }
}

impl Optimizer {
    /// The steps after which a search ends unless the user allows more.
    pub const STEPS: usize = 200;

    pub fn maximise(self, objective: &mut Maximand, start: Start) -> Result<Optimum> {
        match self {
            Self::Lbfgs { steps, tolerance } => lbfgs(objective, start, steps, tolerance),
            Self::Adam { rate, steps } => Adam::new(start.position, rate).run(objective, steps),
        }
    }
}

#[derive(Clone)]
pub struct Evaluation {
    pub value: f64,
    pub gradient: Vec<f64>,
    /// Differences in the value below this are rounding or sampling error.
    pub resolution: f64,
}

pub type Maximand<'a> = dyn FnMut(&[f64]) -> Result<Evaluation> + 'a;

/// Pairs of a step and the fall of the gradient along it, newest first.
type Memory = VecDeque<(Vec<f64>, Vec<f64>)>;

/// Where a search starts, with what is known there already.
#[derive(Clone, Default)]
pub struct Start {
    pub position: Vec<f64>,
    pub evaluation: Option<Evaluation>,
    pub memory: Memory,
}

impl Start {
    pub fn at(position: Vec<f64>) -> Self {
        Self { position, ..Self::default() }
    }

    /// The same start, for an objective with about these curvatures along the coordinates.
    pub fn curved(self, curvatures: &[f64]) -> Self {
        let along = |k: usize, length: f64| (0..curvatures.len()).map(|j| if j == k { length } else { 0.0 }).collect();
        Self { memory: curvatures.iter().enumerate().map(|(k, &own)| (along(k, 1.0), along(k, own))).collect(), ..self }
    }

    /// The same start, for an objective whose curvature is `factor` times as large.
    pub fn sharpened(mut self, factor: f64) -> Self {
        for fall in self.memory.iter_mut().flat_map(|(_, change)| change) {
            *fall *= factor;
        }
        self
    }
}

/// Why a search has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Converged,
    OutOfSteps,
    /// No step gains anything, although the gradient promises a gain.
    Stalled,
    /// It has taken a fixed number of steps.
    Untested,
}

pub struct Optimum {
    pub position: Vec<f64>,
    pub memory: Memory,
    pub value: f64,
    pub steps: usize,
    pub ending: Ending,
}

fn moved(position: &[f64], length: f64, direction: &[f64]) -> Vec<f64> {
    position.iter().zip(direction).map(|(u, d)| u + length * d).collect()
}

/// Ends when a step promises less than `tolerance`, or less than the objective can resolve.
/// A line search that stalls is tried again along the gradient, with the memory cleared.
pub fn lbfgs(objective: &mut Maximand, start: Start, max_steps: usize, tolerance: f64) -> Result<Optimum> {
    let Start { mut position, evaluation, mut memory } = start;
    let mut at = evaluation.map_or_else(|| objective(&position), Ok)?;
    let mut progress = Progress::new("fit", None);
    // The search ends after three steps in a row that gain next to nothing.
    let (mut idle_steps, mut seen) = (0, Seen::default());
    for steps in 0..max_steps {
        let direction = ascent(&at.gradient, &memory);
        let (promise, enough) = (dot(&direction, &at.gradient), tolerance.max(0.1 * at.resolution));
        let found =
            if promise > enough { line_search(objective, &position, &at, &direction, &mut seen)? } else { None };
        let gain = found.as_ref().map_or(0.0, |(_, next)| next.value - at.value);
        idle_steps = if gain > enough { 0 } else { idle_steps + 1 };
        match found {
            Some((length, next)) => {
                let step: Vec<f64> = direction.iter().map(|d| length * d).collect();
                let change = moved(&at.gradient, -1.0, &next.gradient);
                (position, at) = (moved(&position, 1.0, &step), next);
                if dot(&step, &change) > 0.0 {
                    memory.push_front((step, change));
                    memory.truncate(MEMORY);
                }
            }
            None if memory.is_empty()
                || promise <= enough && max_abs(&at.gradient) < f64::max(1.0, 100.0 * tolerance) =>
            {
                idle_steps = usize::MAX
            }
            None => memory.clear(),
        }
        if idle_steps >= 3 {
            let ending = if seen.rules_out_maximum(&at, tolerance) { Ending::Stalled } else { Ending::Converged };
            return Ok(Optimum { position, memory, value: at.value, steps, ending });
        }
        progress.step(|| format!("objective {:.3}", at.value))?;
    }
    Ok(Optimum { position, memory, value: at.value, steps: max_steps, ending: Ending::OutOfSteps })
}

/// What the line searches have seen of the objective.
#[derive(Default)]
struct Seen {
    /// The largest change of the gradient for a step of length 1.
    curvature: f64,
    /// Whether the objective failed at every trial of the last line search.
    is_blocked: bool,
}

impl Seen {
    /// Whether a point is no maximum. A gradient g promises at least the gain g² / (2 curvature).
    fn rules_out_maximum(&self, at: &Evaluation, tolerance: f64) -> bool {
        let (gradient, negligible) = (max_abs(&at.gradient), 0.1 + 3.0 * at.resolution.max(tolerance));
        gradient > 10.0 * negligible && (self.is_blocked || gradient * gradient > 2.0 * self.curvature * negligible)
    }
}

/// The quasi-Newton direction, by the two-loop recursion.
fn ascent(gradient: &[f64], memory: &Memory) -> Vec<f64> {
    let mut direction = gradient.to_vec();
    let mut shares = Vec::new();
    for (step, change) in memory {
        shares.push(dot(step, &direction) / dot(step, change));
        add_scaled(&mut direction, -shares[shares.len() - 1], change);
    }
    let scale = memory
        .front()
        .map_or(max_abs(gradient).max(1.0).recip(), |(step, change)| dot(step, change) / dot(change, change));
    direction.iter_mut().for_each(|d| *d *= scale);
    for ((step, change), share) in memory.iter().zip(shares).rev() {
        let correction = share - dot(change, &direction) / dot(step, change);
        add_scaled(&mut direction, correction, step);
    }
    direction
}

/// A length that meets the weak Wolfe conditions, or else the best one that gains at all.
fn line_search(
    objective: &mut Maximand,
    position: &[f64],
    at: &Evaluation,
    direction: &[f64],
    seen: &mut Seen,
) -> Result<Option<(f64, Evaluation)>> {
    let (slope, longest) = (dot(&at.gradient, direction), LONGEST_STEP / max_abs(direction));
    let (mut length, mut best) = (longest.min(1.0), None::<(f64, Evaluation)>);
    let mut has_overshot = false;
    seen.is_blocked = true;
    for trial in 0..LINE_SEARCH_TRIALS {
        let to_beat = best.as_ref().map_or(at.value, |(_, best)| best.value).max(at.value + 1e-4 * length * slope);
        let next = attempt(objective(&moved(position, length, direction)))?;
        if let Some(next) = &next {
            let change = max_abs(&moved(&next.gradient, -1.0, &at.gradient));
            *seen = Seen { curvature: seen.curvature.max(change / (length * max_abs(direction))), is_blocked: false };
        }
        match next {
            Some(next) if next.value > to_beat => {
                let is_steep = dot(&next.gradient, direction) > 0.9 * slope;
                best = Some((length, next));
                if !is_steep || has_overshot || length >= longest {
                    break;
                }
                length = (3.0 * length).min(longest);
            }
            _ if best.is_some() => break,
            next => {
                has_overshot = true;
                let parabola =
                    next.map_or(0.25, |next| 0.5 * length * slope / (length * slope - (next.value - at.value)));
                // After a few failures the step is out of scale altogether, and a parabola says nothing.
                length *= if trial < 6 { parabola.clamp(0.1, 0.5) } else { 0.1 };
                if length * slope < (0.05 * at.resolution).max(f64::EPSILON * at.value.abs()) {
                    break;
                }
            }
        }
    }
    Ok(best)
}

pub struct Adam {
    position: Vec<f64>,
    last_step: Vec<f64>,
    rate: f64,
    moments: Vec<(f64, f64)>,
    steps: i32,
}

impl Adam {
    pub fn new(position: Vec<f64>, rate: f64) -> Self {
        Self {
            last_step: vec![0.0; position.len()],
            moments: vec![(0.0, 0.0); position.len()],
            position,
            rate,
            steps: 0,
        }
    }

    pub fn position(&self) -> &[f64] {
        &self.position
    }

    /// Takes back half of the last step, unless next to nothing of it is left.
    pub fn shorten(&mut self) -> bool {
        self.last_step.iter_mut().for_each(|step| *step /= 2.0);
        add_scaled(&mut self.position, -1.0, &self.last_step);
        max_abs(&self.last_step) > 1e-12
    }

    fn evaluate(&mut self, objective: &mut Maximand) -> Result<Evaluation> {
        loop {
            match objective(&self.position) {
                Err(error) if error.kind == Kind::Numerical && self.shorten() => {}
                result => return result,
            }
        }
    }

    /// Returns the objective before the step.
    pub fn step(&mut self, objective: &mut Maximand) -> Result<Evaluation> {
        let at = self.evaluate(objective)?;
        self.steps = self.steps.saturating_add(1);
        for ((step, (first, second)), g) in self.last_step.iter_mut().zip(&mut self.moments).zip(&at.gradient) {
            (*first, *second) = (0.9 * *first + 0.1 * g, 0.999 * *second + 0.001 * g * g);
            let (mean, square) =
                (*first / (1.0 - 0.9f64.powi(self.steps)), *second / (1.0 - 0.999f64.powi(self.steps)));
            *step = self.rate * mean / (square.sqrt() + 1e-8);
        }
        add_scaled(&mut self.position, 1.0, &self.last_step);
        Ok(at)
    }

    /// The best point of `steps` steps.
    pub fn run(mut self, objective: &mut Maximand, steps: usize) -> Result<Optimum> {
        let mut best = Optimum {
            position: self.position.clone(),
            memory: Memory::new(),
            value: f64::NEG_INFINITY,
            steps,
            ending: Ending::Untested,
        };
        let mut progress = Progress::new("fit", Some(steps));
        for _ in 0..=steps {
            let value = self.step(objective)?.value;
            if value > best.value {
                (best.position, best.value) = (moved(&self.position, -1.0, &self.last_step), value);
            }
            progress.step(|| format!("objective {value:.3}"))?;
        }
        Ok(best)
    }
}
