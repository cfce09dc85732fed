//! Named parameters.

use crate::error::{Result, ensure};
use crate::text;

/// The values that a fit may give a parameter.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Domain {
    Positive,
    Real,
    Bounded(f64, f64),
    /// A constant of the formula.
    Fixed,
}

/// The scale of the data from which a fit starts a parameter that was left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// The distance between the points that its kernel sees.
    Length,
    /// The mean square of the targets.
    Variance,
}

#[derive(Clone, Debug)]
pub struct Param {
    pub name: String,
    /// The position of its base kernel, counted from the left.
    pub base: usize,
    pub values: Vec<f64>,
    pub is_array: bool,
    pub domain: Domain,
    pub from_data: Option<Scale>,
}

impl Param {
    pub fn new(name: &str, value: f64, domain: Domain) -> Self {
        Self { name: name.into(), base: 0, values: vec![value], is_array: false, domain, from_data: None }
    }

    pub fn validate(&self) -> Result<()> {
        let (name, shown) = (&self.name, self.shown());
        ensure!(!self.values.is_empty(), "`{name}` is an empty array");
        ensure!(self.values.iter().all(|v| v.is_finite()), "`{name}` must be finite, and is {shown}");
        match self.domain {
            Domain::Positive => ensure!(
                self.values.iter().all(|&v| v > 0.0),
                "`{name}` must be positive, and is {shown}; real(value) declares a parameter of any sign"
            ),
            Domain::Bounded(low, high) => ensure!(
                self.values.iter().all(|&v| low < v && v < high) && (high - low).is_finite(),
                "`{name}` must lie strictly between the finite bounds {low} and {high}, and is {shown}"
            ),
            Domain::Real | Domain::Fixed => {}
        }
        Ok(())
    }

    pub fn shown(&self) -> String {
        if self.is_array {
            text::numbers(&self.values)
        } else {
            text::list(self.values.iter().map(|&v| text::number(v)))
        }
    }

    /// The values of all parameters in one list, whose indices are those of the `Param` leaves.
    pub fn flatten(params: &[Self]) -> Vec<f64> {
        params.iter().flat_map(|param| param.values.iter().copied()).collect()
    }

    /// The same parameters with the values of such a list.
    pub fn filled(params: &[Self], values: &[f64]) -> Vec<Self> {
        let mut values = values.iter().copied();
        params
            .iter()
            .map(|param| Self { values: values.by_ref().take(param.values.len()).collect(), ..param.clone() })
            .collect()
    }
}
