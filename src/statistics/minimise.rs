//! The least value of a smooth function within a box, by L-BFGS on central differences.

use super::optimise::{Ending, Evaluation, Start, lbfgs};
use crate::error::{Error, Result};
use crate::text;

/// The step of the differences, in coordinates of the size 1.
const STEP: f64 = 1e-6;
/// A search starts again where the last one ended, in units that suit that place, at most this often.
const ROUNDS: usize = 8;

/// A coordinate that may take any value, for one that lies between two bounds. It reaches a bound at a finite value.
struct Axis {
    low: f64,
    high: f64,
    unit: f64,
}

impl Axis {
    fn point(&self, u: f64) -> f64 {
        match (self.low.is_finite(), self.high.is_finite()) {
            (true, true) => (self.low + (self.high - self.low) * u.sin().powi(2)).min(self.high),
            (true, false) => self.low + self.unit * u * u,
            (false, true) => self.high - self.unit * u * u,
            (false, false) => self.unit * u,
        }
    }

    /// On a bound itself the function would be flat in the coordinate, so this stays a little inside.
    fn coordinate(&self, x: f64) -> f64 {
        match (self.low.is_finite(), self.high.is_finite()) {
            (true, true) => ((x - self.low) / (self.high - self.low)).clamp(1e-8, 1.0 - 1e-8).sqrt().asin(),
            (true, false) => ((x - self.low) / self.unit).max(1e-8).sqrt(),
            (false, true) => ((self.high - x) / self.unit).max(1e-8).sqrt(),
            (false, false) => x / self.unit,
        }
    }
}

pub struct Minimum {
    pub x: Vec<f64>,
    pub value: f64,
    pub converged: bool,
}

/// `bounds` has the two ends of each coordinate, which may be infinite.
pub fn minimise(function: &dyn Fn(&[f64]) -> Result<f64>, start: Vec<f64>, bounds: &[(f64, f64)]) -> Result<Minimum> {
    let finite = |x: &[f64]| {
        let value = function(x)?;
        if value.is_finite() {
            Ok(value)
        } else {
            Err(Error::numerical(format!("the function is {value} at {}", text::numbers(x))))
        }
    };
    let mut best = Minimum { value: finite(&start)?, x: start, converged: false };
    for _ in 0..ROUNDS {
        let axis = |(x, &(low, high)): (&f64, &(f64, f64))| Axis { low, high, unit: x.abs().max(1.0) };
        let (axes, scale) = (
            Vec::from_iter(best.x.iter().zip(bounds).map(axis)),
            if best.value == 0.0 { 1.0 } else { best.value.abs() },
        );
        let point = |u: &[f64]| Vec::from_iter(axes.iter().zip(u).map(|(axis, &u)| axis.point(u)));
        let mut objective = |u: &[f64]| {
            let at = |axis: usize, step: f64| {
                let mut moved = u.to_vec();
                moved[axis] += step;
                Ok::<_, Error>(-finite(&point(&moved))? / scale)
            };
            let slope = |axis: usize| Ok((at(axis, STEP)? - at(axis, -STEP)?) / (2.0 * STEP));
            Ok(Evaluation {
                value: at(0, 0.0)?,
                gradient: (0..u.len()).map(slope).collect::<Result<_>>()?,
                resolution: 0.0,
            })
        };
        let from = Start::at(axes.iter().zip(&best.x).map(|(axis, &x)| axis.coordinate(x)).collect());
        let optimum = lbfgs(&mut objective, from, 500, 1e-16)?;
        let (value, before) = (-optimum.value * scale, best.value);
        best.converged = optimum.ending != Ending::OutOfSteps;
        if value < before {
            (best.x, best.value) = (point(&optimum.position), value);
        }
        if before - value <= 1e-12 * scale {
            break;
        }
    }
    Ok(best)
}
