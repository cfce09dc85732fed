//! A request to learn parameters, and its result.

use super::space::{Free, Space};
use crate::error::Result;
use crate::inference::methods::Solution;
use crate::inference::problem::{Reduced, Setting};
use crate::parameter::Param;
use crate::statistics::{Ending, Optimizer};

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

pub struct Learned {
    pub setting: Setting,
    /// The steps that the optimiser took.
    pub steps: usize,
    pub ending: Ending,
    /// The solution of each problem, if learning has found them already.
    pub solutions: Option<Vec<Solution>>,
}

impl Learned {
    pub fn new(setting: Setting, steps: usize, ending: Ending) -> Self {
        Self { setting, steps, ending, solutions: None }
    }

    /// The result of having nothing to learn.
    pub fn at(start: &Setting) -> Self {
        Self::new(start.clone(), 0, Ending::Converged)
    }
}
