//! What calibration has found about the errors of a posterior.

use std::sync::{Arc, OnceLock};

use crate::data::Dataset;
use crate::potential::ForceErrors;
use crate::statistics::Law;

/// How many consecutive points are left out together.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Runs {
    Of(usize),
    /// Long runs if neighbours have nearly the same errors, as in a trajectory, and otherwise single points.
    Auto,
}

/// What calibration found for one data set.
#[derive(Clone)]
pub struct Calibrated {
    /// It is `None` if the model's own Gaussian law does about as well.
    pub law: Option<Law>,
    /// The mean posterior variance of each point that was tested, in rising order.
    pub variances: Vec<f64>,
    /// The root mean square and the mean size of the errors of single components.
    pub rmse: f64,
    pub mae: f64,
    /// The law of differences between points. It is fitted when it is first needed.
    pub of_differences: OnceLock<Option<Law>>,
}

impl Calibrated {
    pub fn points(&self) -> usize {
        self.variances.len()
    }

    pub fn dof(&self) -> f64 {
        self.law.as_ref().map_or(f64::INFINITY, |law| law.student.dof)
    }
}

pub struct Calibration {
    pub runs: Runs,
    /// The data that it was fitted to. If there is none, it was fitted to the training data.
    pub held_out: Vec<Arc<Dataset>>,
    /// The consecutive training points that were left out together.
    pub run: usize,
    /// For each data set of the posterior. It is `None` if no label of that kind was tested.
    pub sets: Vec<Option<Calibrated>>,
    /// The points whose posterior variance stands in for that of all, if one does.
    pub pivots: Option<Vec<usize>>,
    /// It is there if forces of structures were tested. The posterior takes it over.
    pub force_errors: Option<Arc<ForceErrors>>,
}
