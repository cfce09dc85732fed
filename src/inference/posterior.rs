//! A Gaussian process that has seen data.

use std::sync::{Arc, OnceLock};

use super::covariance::PosteriorCovariance;
use super::error_bars::Calibration;
use super::known::known_values;
use super::learning::Fitted;
use super::local_rows;
use super::method::{Algebra, Method, Solution, Solver};
use super::model::{Gp, Sharing};
use super::observations::{Observations, rows_among};
use super::problem::{Need, Objective, Problem, Query, Report, Score};
use super::reduced::{Reduced, Setting};
use super::robust::Robust;
use super::trend::{TrendBasis, TrendFit};
use crate::backend::cuda;
use crate::data::Dataset;
use crate::error::Result;
use crate::kernel::{Domain, Kernel, Local, Param, Reduction};
use crate::linalg::{Matrix, mul, mul_add};
use crate::runtime::memory::{self, Usage};
use crate::runtime::{get_or_try, warn};
use crate::structure::Inputs;

#[derive(Clone, Copy, Default)]
pub struct Info {
    pub report: Report,
    /// The steps of the optimiser.
    pub steps: usize,
    pub usage: Usage,
}

/// One of the independent problems, with its solution.
pub(super) struct Solved {
    pub problem: Problem,
    pub solver: Box<dyn Solver>,
    pub trend: TrendFit,
    pub trend_basis: Option<Arc<TrendBasis>>,
}

impl Solved {
    /// The trend's functions at a query. They are zero for one term of the kernel, which is predicted without the trend.
    fn trend_functions(&self, model: &Gp, query: &Query) -> Result<Option<(&TrendBasis, Matrix)>> {
        let values = match &self.problem.form.local {
            Some(local) => local_rows::trend_functions(model, local, self.problem.part, &query.at)?,
            None => {
                let functions = model.trend_columns(query.at.x().cols(), query.k.outputs())?;
                functions.map(|functions| known_values(&query.at, &functions, "the trend")).transpose()?
            }
        };
        let Some((basis, mut values)) = self.trend_basis.as_deref().zip(values) else { return Ok(None) };
        if query.term.is_some() {
            values.scale(0.0);
        }
        Ok(Some((basis, values)))
    }

    /// The posterior mean less the prior's, with a column for each copy.
    pub fn mean(&self, model: &Gp, query: &Query) -> Result<Matrix> {
        let mean = self.solver.mean(&self.problem, &Query { columns: Some(self.problem.copies), ..query.clone() })?;
        let Some((basis, functions)) = self.trend_functions(model, query)? else { return Ok(mean) };
        if let Some(row) = basis.first_undetermined(&functions) {
            warn(format!(
                "the prediction at point {} depends on coefficients of the trend that the data cannot tell apart; \
                 it takes those of least norm, and its error bars leave them out",
                query.at.layout().point_of(row)
            ));
        }
        let mut mean = Matrix::copy_of(mean.view().get(.., ..self.problem.copies));
        mul_add(mean.view_mut(), 1.0, functions.view(), basis.coefficients(&self.trend).0.view())?;
        Ok(mean)
    }

    pub fn covariance(&self, model: &Gp, query: &Query) -> Result<PosteriorCovariance> {
        let covariance = self.solver.covariance(&self.problem, query)?;
        let Some((basis, functions)) = self.trend_functions(model, query)? else { return Ok(covariance) };
        // This is R W in the formulas of `trend`: what the data leaves open of the trend's functions.
        let (copies, explained) = (self.problem.copies, self.solver.mean(&self.problem, query)?);
        let mut unexplained = mul(functions.view(), basis.coefficients(&self.trend).1.view())?;
        unexplained.add_scaled(-(copies as f64).sqrt().recip(), &Matrix::copy_of(explained.view().get(.., copies..)));
        Ok(covariance.plus_square(unexplained.transpose()))
    }
}

/// What a Student-t likelihood has found.
#[derive(Clone)]
pub(super) struct StudentWeights {
    /// The factor on the noise of each block of labels.
    pub factors: Vec<f64>,
    /// For each data set, the weight of each of the posterior's points.
    pub weights: Vec<Vec<f64>>,
    /// What the bound has besides the Gaussian log likelihood.
    pub penalty: f64,
}

impl StudentWeights {
    pub fn new(robust: &Robust, factors: Vec<f64>) -> Self {
        Self { weights: robust.weights(&factors), penalty: robust.penalty(&factors), factors }
    }
}

#[derive(Clone)]
pub struct Posterior {
    /// The prior at the posterior's parameters, with its closures traced and the meaning of its noise settled.
    pub(super) model: Gp,
    pub(super) observations: Observations,
    pub(super) method: Arc<dyn Method>,
    pub(super) setting: Setting,
    pub(super) parts: Arc<[Solved]>,
    pub info: Info,
    pub(super) fitted: Fitted,
    pub(super) student: Option<StudentWeights>,
    pub(super) calibration: Option<Arc<Calibration>>,
    /// What novelty is measured against, unless `calibration` has that.
    pub(super) for_novelty: Arc<OnceLock<Calibration>>,
    pub(super) score: OnceLock<Score>,
}

impl Posterior {
    /// Solves each problem, unless `solutions` has done so already.
    pub(super) fn new(
        model: Gp,
        observations: Observations,
        method: Arc<dyn Method>,
        setting: Setting,
        data: &Reduced,
        solutions: Option<Vec<Solution>>,
    ) -> Result<Self> {
        let (problems, student) = match &data.tails {
            Some(tails) => {
                let robust = Robust::new(data, tails, &setting)?;
                let factors = robust.maximise(&*method, None, Need::Gradient)?.1;
                (robust.problems(&factors)?, Some(StudentWeights::new(&robust, factors)))
            }
            None => (data.problems(&setting)?, None),
        };
        let solutions = match solutions {
            Some(solutions) => solutions,
            None => problems.iter().map(|problem| method.solve(problem, Need::Nothing)).collect::<Result<_>>()?,
        };
        let mut report = solutions.iter().map(|solution| solution.report).reduce(Report::merged).unwrap_or_default();
        report.objective = report.objective.filter(|_| setting.objective == Objective::Likelihood);
        report.objective =
            report.objective.map(|value| value + student.as_ref().map_or(0.0, |student| student.penalty));
        let mut parts = Vec::new();
        for ((Solution { solver, trend, .. }, problem), part) in solutions.into_iter().zip(problems).zip(&data.parts) {
            parts.push(Solved { problem, solver, trend, trend_basis: part.trend.clone() });
        }
        Ok(Self {
            student,
            ..Self::assemble(model, observations, method, setting, parts, Info { report, ..Info::default() })
        })
    }

    pub(super) fn assemble(
        mut model: Gp,
        observations: Observations,
        method: Arc<dyn Method>,
        setting: Setting,
        parts: Vec<Solved>,
        info: Info,
    ) -> Self {
        model.kernel = model.kernel.with_values(&setting.covariance.values);
        for (noise, &value) in model.noise.iter_mut().flat_map(|noise| &mut noise.variances).zip(&setting.noises) {
            (noise.values, noise.from_data) = (vec![value], None);
        }
        let (fitted, student, calibration, for_novelty, score) = Default::default();
        Self {
            model,
            observations,
            method,
            setting,
            parts: parts.into(),
            info,
            fitted,
            student,
            calibration,
            for_novelty,
            score,
        }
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

    /// The prior, at these parameters.
    pub fn model(&self) -> &Gp {
        &self.model
    }

    pub fn kernel(&self) -> &Kernel {
        &self.model.kernel
    }

    /// The data sets that it was conditioned on.
    pub fn data(&self) -> &[Arc<Dataset>] {
        &self.observations.sets
    }

    /// The points or the structures of all its data sets, each once.
    pub fn inputs(&self) -> &Inputs {
        &self.observations.inputs
    }

    /// It is there if its kernel is one on structures.
    pub fn local(&self) -> Option<&Local> {
        self.observations.local.as_deref()
    }

    /// The number of outputs of the field.
    pub fn outputs(&self) -> usize {
        self.observations.outputs
    }

    pub(super) fn noises(&self) -> &[Param] {
        self.model.noise.as_ref().map_or(&[], |noise| &noise.variances)
    }

    pub(super) fn sharing(&self) -> Sharing {
        self.model.noise.as_ref().and_then(|noise| noise.sharing).unwrap_or(Sharing::All)
    }

    pub fn inducing(&self) -> Option<&Matrix> {
        Some(&*self.setting.inducing).filter(|z| z.rows() > 0)
    }

    /// The kernel's parameters, then the noises.
    pub fn params(&self) -> Vec<Param> {
        [&self.kernel().params(), self.noises()].concat()
    }

    fn algebra(&self) -> Algebra {
        self.parts.iter().map(|part| part.solver.algebra()).max().unwrap_or(Algebra::Dense)
    }

    /// The method that was used.
    pub fn method(&self) -> &'static str {
        self.method.name(self.algebra())
    }

    /// How the linear algebra was done.
    pub fn solver(&self) -> &'static str {
        match self.algebra() {
            Algebra::LowRank => "low rank",
            Algebra::Dense => "dense",
            Algebra::ConjugateGradients => "conjugate gradients",
        }
    }

    /// The iterations of conjugate gradients if they were used, and otherwise the steps of the optimiser.
    pub fn iterations(&self) -> usize {
        if self.algebra() == Algebra::ConjugateGradients { self.info.report.iterations } else { self.info.steps }
    }

    pub fn reduction(&self) -> &'static str {
        match self.setting.covariance.form.reduction {
            Reduction::Shared => "scalar",
            Reduction::Diagonal => "diagonal",
            Reduction::Full => "none",
        }
    }

    /// The posterior mean and standard deviation of the trend's coefficients. Scalar functions have a column
    /// for each output, and vector functions one for all.
    pub fn trend(&self) -> Result<Option<(Matrix, Matrix)>> {
        let (mut means, mut sds) = (Vec::new(), Vec::new());
        for part in self.parts.iter() {
            let Some(basis) = &part.trend_basis else { continue };
            let (mean, root) = basis.coefficients(&part.trend);
            means.extend(mean.data());
            sds.extend(root.transpose().column_squares().repeat(mean.cols()).into_iter().map(f64::sqrt));
        }
        if self.model.trend.is_none() {
            return Ok(None);
        }
        let is_shared = self.local().is_some() || self.model.trend_couples_outputs(self.observations.dim())?;
        let columns = if is_shared { 1 } else { self.outputs() };
        let rows = means.len() / columns;
        Ok(Some((Matrix::from_columns(rows, columns, means), Matrix::from_columns(rows, columns, sds))))
    }

    fn score(&self) -> Result<&Score> {
        get_or_try(&self.score, || {
            if let Some(student) = &self.student {
                let data = Reduced::new(&self.model, &self.setting.covariance, &self.observations, self.sharing())?;
                if let Some(tails) = &data.tails {
                    let robust = Robust::new(&data, tails, &self.setting)?;
                    return Ok(robust.score(&*self.method, &student.factors, Need::Gradient)?.0);
                }
            }
            Score::total(self.parts.iter().map(|part| part.solver.score(&part.problem)))
        })
    }

    pub fn maximises(&self) -> Objective {
        self.setting.objective
    }

    /// The objective, if it is known without further work.
    pub fn known_objective(&self) -> Option<f64> {
        self.info.report.objective.or(self.score.get().map(|score| score.objective))
    }

    pub fn objective(&self) -> Result<f64> {
        self.known_objective().map_or_else(|| Ok(self.score()?.objective), Ok)
    }

    /// The standard error of the objective. It is 0 unless the objective is a random estimate.
    pub fn standard_error(&self) -> Result<f64> {
        Ok(if self.info.report.objective.is_some() { 0.0 } else { self.score()?.standard_error })
    }

    /// The noises and those of the kernel's parameters that are not constants, with the objective's derivatives
    /// as their values.
    pub fn gradient(&self) -> Result<Vec<Param>> {
        let Score { mut params, mut noises, .. } = self.score()?.clone();
        params.resize(self.setting.covariance.values.len(), 0.0);
        noises.resize(self.setting.noises.len(), 0.0);
        let mut gradient = Param::filled(&self.kernel().params(), &params);
        gradient.retain(|param| param.domain != Domain::Fixed);
        gradient.extend(Param::filled(self.noises(), &noises));
        Ok(gradient)
    }

    /// The posterior on some of the points, at the same parameters and inducing points.
    pub(super) fn on_points(&self, points: &[usize], mut method: Arc<dyn Method>) -> Result<Self> {
        let (observations, covariance) = (self.observations.select(points)?, &self.setting.covariance);
        if let Some(z) = self.inducing() {
            method =
                method.prepare(self.kernel(), &covariance.form, rows_among(&observations.inputs, &z.clone().into()))?;
        }
        let data = Reduced::new(&self.model, covariance, &observations, self.sharing())?;
        Self::new(self.model.clone(), observations, method, self.setting.clone(), &data, None)
    }
}
