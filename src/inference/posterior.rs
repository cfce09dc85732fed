//! A Gaussian process that has seen data.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::Gp;
use super::method::Plan;
use super::methods::{Solution, State, svgp};
use super::problem::{Need, Problem, Reduced, Report, Score};
use super::space::Setting;
use crate::backend::cuda;
use crate::data::Dataset;
use crate::error::Result;
use crate::expr::{PointClosure, Traced};
use crate::kernel::{Domain, Kernel, Param, Part, Reduction};
use crate::linalg::Matrix;
use crate::runtime::get_or_try;
use crate::runtime::memory::{self, Usage};

/// What a posterior keeps of the model and the data.
#[derive(Clone)]
pub(super) struct Basics {
    pub kernel: Kernel,
    pub noise_domain: Domain,
    pub mean: Option<Traced>,
    pub data: Arc<Dataset>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Info {
    pub report: Report,
    /// The steps of the optimiser.
    pub steps: usize,
    pub usage: Usage,
}

pub struct Posterior {
    pub(super) basics: Basics,
    pub(super) plan: Plan,
    pub(super) setting: Setting,
    pub(super) problems: Vec<Problem>,
    pub(super) states: Vec<State>,
    pub info: Info,
    score: OnceLock<Score>,
}

impl Posterior {
    pub(super) fn new(
        basics: Basics,
        plan: Plan,
        setting: Setting,
        data: &Reduced,
        solutions: Vec<Solution>,
    ) -> Result<Self> {
        let report = solutions.iter().map(|solution| solution.report).reduce(Report::merged).unwrap_or_default();
        let states = solutions.into_iter().map(|solution| solution.state).collect();
        Self::assemble(basics, plan, setting, data, states, Info { report, ..Info::default() })
    }

    pub(super) fn assemble(
        mut basics: Basics,
        plan: Plan,
        setting: Setting,
        data: &Reduced,
        states: Vec<State>,
        info: Info,
    ) -> Result<Self> {
        basics.kernel = basics.kernel.with_values(&setting.covariance.values);
        Ok(Self { problems: setting.problems(data)?, basics, plan, setting, states, info, score: OnceLock::new() })
    }

    /// Records the time, the memory and the device that `build` takes.
    pub(super) fn measured(build: impl FnOnce() -> Result<Self>) -> Result<Self> {
        let uses = cuda::uses();
        let (posterior, usage) = memory::measure(build);
        let mut posterior = posterior?;
        posterior.info.usage = usage;
        posterior.info.report.on_gpu = cuda::uses() > uses;
        Ok(posterior)
    }

    pub fn kernel(&self) -> &Kernel {
        &self.basics.kernel
    }

    /// The points that it was conditioned on.
    pub fn data(&self) -> &Arc<Dataset> {
        &self.basics.data
    }

    pub fn noise(&self) -> f64 {
        self.setting.noise
    }

    pub fn outputs(&self) -> usize {
        self.data().y.cols()
    }

    pub fn inducing(&self) -> Option<&Matrix> {
        Some(&self.setting.inducing).filter(|z| z.rows() > 0)
    }

    pub(super) fn parts(&self) -> Vec<Part> {
        self.setting.covariance.parts(self.outputs())
    }

    /// The kernel's parameters, then the noise.
    pub fn params(&self) -> Vec<Param> {
        [self.kernel().params(), vec![Param::new("noise", self.noise(), self.basics.noise_domain)]].concat()
    }

    /// The prior, at these parameters.
    pub fn model(&self) -> Gp {
        let dim = self.data().x.cols();
        let closure = |mean: Traced| -> PointClosure {
            Arc::new(move |shape| {
                crate::error::ensure!(
                    shape == crate::expr::Shape::Vector(dim),
                    "this model's mean is for points with {dim} coordinates"
                );
                Ok(mean.clone())
            })
        };
        Gp { kernel: self.kernel().clone(), noise: self.params().pop(), mean: self.basics.mean.clone().map(closure) }
    }

    /// The method that was used.
    pub fn method(&self) -> &'static str {
        match &self.plan {
            Plan::Auto if self.states.iter().any(|state| matches!(state, State::Iterative(_))) => "pcg",
            Plan::Auto | Plan::Exact => "exact",
            Plan::Sod => "sod",
            Plan::Pcg(_) => "pcg",
            Plan::Sparse(family) => family.name(),
            Plan::Svgp(..) => "svgp",
            Plan::Rff(_) => "rff",
            Plan::Ski(..) => "ski",
        }
    }

    /// How the linear algebra was done.
    pub fn solver(&self) -> &'static str {
        let all = |test: fn(&State) -> bool| self.states.iter().all(test);
        if all(|state| matches!(state, State::Sparse(_) | State::Features(_))) {
            "low rank"
        } else if all(|state| !matches!(state, State::Iterative(_))) {
            "dense"
        } else {
            "conjugate gradients"
        }
    }

    pub fn reduction(&self) -> &'static str {
        match self.setting.covariance.form.reduction {
            Reduction::Shared => "scalar",
            Reduction::Diagonal => "diagonal",
            Reduction::Full => "none",
        }
    }

    fn score(&self) -> Result<&Score> {
        let of_part = |(part, (state, problem)): (usize, (&State, &Problem))| match state {
            State::Dense(state) => state.score(problem),
            State::Iterative(state) => state.score(problem),
            State::Sparse(state) if state.family.is_none() => svgp::score(state, problem),
            _ => Ok(self.plan.solve_part(&self.setting, part, problem, Need::Gradient)?.score.unwrap_or_default()),
        };
        get_or_try(&self.score, || Score::total(self.states.iter().zip(&self.problems).enumerate().map(of_part)))
    }

    /// The objective, if it is known without further work.
    pub fn known_objective(&self) -> Option<f64> {
        self.info.report.objective.or(self.score.get().map(|score| score.objective))
    }

    pub fn objective(&self) -> Result<f64> {
        self.known_objective().map_or_else(|| Ok(self.score()?.objective), Ok)
    }

    /// That of the objective, which is 0 unless it is estimated from random probes.
    pub fn standard_error(&self) -> Result<f64> {
        let is_random = self.states.iter().any(|state| matches!(state, State::Iterative(_)));
        Ok(if is_random { self.score()?.standard_error } else { 0.0 })
    }

    /// The parameters that are not constants, with the objective's derivatives as their values.
    pub fn gradient(&self) -> Result<Vec<Param>> {
        let score = self.score()?;
        let mut values = score.params.clone();
        values.resize(self.setting.covariance.values.len(), 0.0);
        values.push(score.noise);
        Ok(Param::filled(&self.params(), &values)
            .into_iter()
            .filter(|param| param.domain != Domain::Fixed || param.name == "noise")
            .collect())
    }

    /// The posterior with more data, at the same parameters and inducing points.
    pub fn update(&self, more: &Dataset) -> Result<Self> {
        Self::measured(|| {
            let basics = Basics { data: Arc::new(self.data().joined(more)?), ..self.basics.clone() };
            self.setting.covariance.form.check(&more.x)?;
            let data = Reduced::new(&self.setting.covariance, basics.mean.as_ref(), &basics.data)?;
            let extend = |(state, problem): (&State, &Problem)| {
                if let State::Dense(dense) = state { dense.extended(problem) } else { Ok(None) }
            };
            let extended = self
                .states
                .iter()
                .zip(&self.setting.problems(&data)?)
                .map(extend)
                .collect::<Result<Option<Vec<_>>>>()?;
            let solutions = extended.map_or_else(|| self.plan.solve(&self.setting, &data, Need::Nothing), Ok)?;
            Self::new(basics, self.plan.clone(), self.setting.clone(), &data, solutions)
        })
    }
}
