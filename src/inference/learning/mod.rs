//! What learning the parameters asks for, and the optimisers that do it.

pub mod optimise;
pub mod space;

use space::{Free, Prior, Space};

use super::reduced::{Reduced, Setting};
use crate::error::Result;
use crate::kernel::Param;

#[derive(Clone, Copy, Debug)]
pub enum Optimizer {
    Lbfgs { steps: usize, tolerance: f64 },
    Adam { rate: f64, steps: usize },
}

impl Default for Optimizer {
    fn default() -> Self {
        Self::Lbfgs { steps: 200, tolerance: 1e-6 }
    }
}

/// What a posterior keeps of the fit that gave it its parameters.
#[derive(Clone, Default)]
pub struct Fitted {
    pub fix: Vec<String>,
    pub priors: Vec<(String, Prior)>,
    /// The points that the parameters were learned on, unless those were all.
    pub subset: Option<Vec<usize>>,
}

/// An optimum on a few points, reached from the data's own scales.
pub struct SecondStart {
    pub setting: Setting,
    /// Whether L-BFGS ended worse there from the given start. If not, only short steps would fail to get away.
    pub is_given_start_stuck: bool,
}

/// A request to learn parameters.
pub struct Task<'a> {
    pub data: &'a Reduced,
    /// Whether `data` is only a part of what the posterior will use.
    pub is_subset: bool,
    /// The kernel's parameters, under the names that their base kernels give them.
    pub params: &'a [Param],
    pub start: Setting,
    /// It is there if `start` is far from the data's scales, and poor.
    pub second_start: Option<SecondStart>,
    pub free: Vec<Free>,
    pub learn_inducing: bool,
    /// `None` unless the user chose one.
    pub optimizer: Option<Optimizer>,
    /// The number of further runs from random starts.
    pub restarts: usize,
    pub seed: u64,
}

impl Task<'_> {
    /// The coordinates of all that is learned, around `start`.
    pub fn space(&self, start: &Setting) -> Result<Space> {
        Space::new(start, self.free.clone(), self.data, self.learn_inducing)
    }
}
