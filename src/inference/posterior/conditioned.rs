//! A Gaussian process that has seen data.

use std::sync::{Arc, Mutex, OnceLock};

use super::calibration::Calibration;
use super::solved::Solved;
use crate::backend::cuda;
use crate::data::{Dataset, without_new_isotopes};
use crate::error::Result;
use crate::inference::learning::{Constraints, Free, Plan, log_prior};
use crate::inference::methods::{Algebra, Approximated, Approximation, Exact, Method, Solution, Source, prepared};
use crate::inference::prior::{Gp, Sharing};
use crate::inference::problem::{
    Need, Objective, Observations, Problem, Reduced, Report, Score, Setting, accepted, inputs_of, rows_among,
};
use crate::kernel::{Kernel, Local, Reduction, Wave};
use crate::linalg::Matrix;
use crate::parameter::{Domain, Param};
use crate::potential::{ForceErrors, KnownEnvironments, Potential};
use crate::runtime::memory::{self, Usage};
use crate::runtime::{get_or_try, lock};
use crate::structure::Inputs;

#[derive(Clone, Copy, Default)]
pub struct Info {
    pub report: Report,
    /// The steps of the optimiser.
    pub steps: usize,
    /// Whether the optimiser has reached a maximum, if that is known.
    pub converged: Option<bool>,
    pub usage: Usage,
}

/// What a posterior keeps of the fit that gave it its parameters.
#[derive(Clone, Default)]
pub struct Fitted {
    pub constraints: Constraints,
    /// The points that the parameters were learned on, unless those were all.
    pub subset: Option<Vec<usize>>,
}

/// What `of_atoms` keeps of a posterior of structures.
#[derive(Default)]
pub struct OfAtoms {
    pub potential: OnceLock<Potential>,
    pub known: OnceLock<KnownEnvironments>,
    /// The largest variance in each of some training frames, when that is left out.
    pub of_training_frames: OnceLock<Vec<f64>>,
}

/// The exact posterior on some pivots.
type OnPivots = (Vec<usize>, Arc<Posterior>);

#[derive(Clone)]
pub struct Posterior {
    /// The prior at the posterior's parameters, with its closures traced and the meaning of its noise settled.
    pub model: Gp,
    pub observations: Observations,
    pub method: Arc<dyn Method>,
    pub setting: Setting,
    pub parts: Arc<[Solved]>,
    pub info: Info,
    pub fitted: Fitted,
    pub plan: Plan,
    /// It is there for a likelihood that is not Gaussian.
    pub approximated: Option<Approximated>,
    pub calibration: Option<Arc<Calibration>>,
    /// What novelty is measured against, unless `calibration` has that.
    pub for_novelty: Arc<OnceLock<Calibration>>,
    pub of_atoms: Arc<OfAtoms>,
    /// The calibration of the errors to expect at single atoms.
    pub force_errors: OnceLock<Arc<ForceErrors>>,
    /// The kernel's waves, if it has a spectrum. A model file keeps them, since its kernel has no formula to make them from.
    pub waves: OnceLock<Option<Arc<[Vec<Wave>]>>>,
    /// What its paths are drawn from at the usual options.
    pub path_sources: OnceLock<Arc<Vec<Source>>>,
    on_pivots: Arc<Mutex<Vec<OnPivots>>>,
    score: OnceLock<Score>,
    first_copies: OnceLock<Vec<usize>>,
}

impl Posterior {
    /// Solves each problem, unless `solutions` has done so already.
    pub fn new(
        model: Gp,
        observations: Observations,
        method: Arc<dyn Method>,
        setting: Setting,
        data: &Reduced,
        solutions: Option<Vec<Solution>>,
    ) -> Result<Self> {
        if setting.covariance.has_varying_smoothness() && !observations.is_local() {
            let checked =
                model.kernel.with_values(&setting.covariance.values).require_smooth_enough(observations.dim());
            let checked = checked
                .and_then(|()| setting.covariance.require_derivatives(observations.order(), &observations.inputs.x()));
            checked
                .map_err(|error| error.about("at this order of the Matérn kernel, which `bounded` can keep higher"))?;
        }
        let (problems, approximated, objective) = match Approximation::new(data, &setting)? {
            Some(approximation) => {
                let (score, pseudo) = approximation.maximise(&*method, Need::Nothing, false)?;
                (approximation.problems(&pseudo)?, Some(approximation.approximated(pseudo)), Some(score.objective))
            }
            None => (data.problems(&setting)?, None, None),
        };
        let solutions = match solutions {
            Some(solutions) => solutions,
            None => problems.iter().map(|problem| method.solve(problem, Need::Nothing)).collect::<Result<_>>()?,
        };
        let mut report = solutions.iter().map(|solution| solution.report).reduce(Report::merged).unwrap_or_default();
        report.objective = report.objective.filter(|_| setting.objective == Objective::Likelihood);
        report.objective = report.objective.map(|of_solves| objective.unwrap_or(of_solves));
        let mut parts = Vec::new();
        for ((Solution { solver, trend, .. }, problem), part) in solutions.into_iter().zip(problems).zip(&data.parts) {
            parts.push(Solved::new(problem, solver, trend, part.trend.clone()));
        }
        let info = Info { report, ..Info::default() };
        Ok(Self { approximated, ..Self::assemble(model, observations, method, setting, parts, info) })
    }

    pub fn assemble(
        mut model: Gp,
        observations: Observations,
        method: Arc<dyn Method>,
        setting: Setting,
        parts: Vec<Solved>,
        info: Info,
    ) -> Self {
        model = model.with_values(&setting.covariance.values);
        for (noise, &value) in model.noise.iter_mut().flat_map(|noise| &mut noise.variances).zip(&setting.noises) {
            (noise.values, noise.from_data) = (vec![value], None);
        }
        let (fitted, plan, approximated, calibration, for_novelty, on_pivots, score, first_copies) = Default::default();
        Self {
            model,
            observations,
            method,
            setting,
            parts: parts.into(),
            info,
            fitted,
            plan,
            approximated,
            on_pivots,
            calibration,
            for_novelty,
            score,
            first_copies,
            of_atoms: Arc::default(),
            force_errors: OnceLock::new(),
            waves: OnceLock::new(),
            path_sources: OnceLock::new(),
        }
    }

    /// Records the time, the memory and the device that `build` takes.
    pub fn measured(build: impl FnOnce() -> Result<Self>) -> Result<Self> {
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

    pub fn noises(&self) -> &[Param] {
        self.model.noises()
    }

    pub fn sharing(&self) -> Sharing {
        self.model.sharing()
    }

    pub fn inducing(&self) -> Option<&Matrix> {
        Some(&*self.setting.inducing).filter(|z| z.rows() > 0)
    }

    /// The parameters of the kernel and of the closures, then the noises.
    pub fn params(&self) -> Vec<Param> {
        [&self.model.params(), self.noises()].concat()
    }

    pub fn algebra(&self) -> Algebra {
        self.parts.iter().map(|part| part.solver.algebra()).max().unwrap_or(Algebra::Dense)
    }

    pub fn has_variances(&self) -> bool {
        self.parts.iter().all(|part| part.solver.has_variances())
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
        let is_shared = self.inputs().is_local() || self.model.trend_couples_outputs(self.observations.dim())?;
        let columns = if is_shared { 1 } else { self.outputs() };
        let rows = means.len() / columns;
        Ok(Some((Matrix::from_columns(rows, columns, means), Matrix::from_columns(rows, columns, sds))))
    }

    fn score(&self) -> Result<&Score> {
        get_or_try(&self.score, || {
            if let Some(Approximated { pseudo, .. }) = &self.approximated
                && let Some(approximation) = Approximation::new(&self.reduced(&self.observations)?, &self.setting)?
            {
                return approximation.score(&*self.method, pseudo);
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

    /// The noises and those of the other parameters that are not constants, with the objective's derivatives
    /// as their values.
    pub fn gradient(&self) -> Result<Vec<Param>> {
        let Score { mut params, mut noises, .. } = self.score()?.clone();
        params.resize(self.setting.covariance.values.len(), 0.0);
        noises.resize(self.setting.noises.len(), 0.0);
        let mut gradient = Param::filled(&self.model.params(), &params);
        gradient.retain(|param| param.domain != Domain::Fixed);
        gradient.extend(Param::filled(self.noises(), &noises));
        Ok(gradient)
    }

    /// The posterior on some of the points, at the same parameters and inducing points.
    pub fn on_points(&self, points: &[usize], mut method: Arc<dyn Method>) -> Result<Self> {
        let (observations, covariance) = (self.observations.select(points)?, &self.setting.covariance);
        if let Some(z) = self.inducing() {
            method = prepared(
                &method,
                self.kernel(),
                &covariance.form,
                &observations.inputs,
                rows_among(&observations.inputs, &z.clone().into()),
            )?;
        }
        let data = self.reduced(&observations)?;
        Self::new(self.model.clone(), observations, method, self.setting.clone(), &data, None)
    }

    /// The exact posterior on some of the points, whose variances bound those of the posterior on all. It is solved once.
    pub fn on_pivots(&self, pivots: &[usize]) -> Result<Arc<Self>> {
        if let Some((_, known)) = lock(&self.on_pivots).iter().find(|(own, _)| own == pivots) {
            return Ok(known.clone());
        }
        let posterior = Arc::new(self.on_points(pivots, Arc::new(Exact::OnAll))?);
        lock(&self.on_pivots).push((pivots.to_vec(), posterior.clone()));
        Ok(posterior)
    }

    /// Some observations of its field, split into the parts of its kernel.
    pub fn reduced(&self, observations: &Observations) -> Result<Reduced> {
        Reduced::new(&self.model, &self.setting.covariance, observations, self.sharing())
    }

    /// The values that its fit has learned.
    pub fn free(&self) -> Result<Vec<Free>> {
        self.fitted.constraints.free(&self.model.params(), self.noises())
    }

    /// The objective plus the log densities of the priors that the fit had, if it had any.
    pub fn penalised(&self, objective: f64) -> Option<f64> {
        Some(objective + log_prior(&self.free().ok()?, &self.setting)?.objective)
    }

    /// For each of its inputs, the first of its copies.
    pub fn first_copies(&self) -> Result<&[usize]> {
        Ok(get_or_try(&self.first_copies, || self.observations.first_copies(&self.setting.covariance))?)
    }

    /// The waves of each part, if its kernel has a spectrum.
    pub fn waves(&self) -> Option<&[Vec<Wave>]> {
        let waves = || self.kernel().waves(&self.setting.covariance.form, self.inputs().first_point().as_ref()).ok();
        self.waves.get_or_init(|| waves().map(Arc::from)).as_deref()
    }

    /// The posterior on the same data and inducing points, at other parameters. It has no calibration.
    pub fn at_setting(&self, setting: Setting) -> Result<Self> {
        let model = self.model.with_values(&setting.covariance.values);
        let data = Reduced::new(&model, &setting.covariance, &self.observations, self.sharing())?;
        let posterior = Self::new(model, self.observations.clone(), self.method.clone(), setting, &data, None)?;
        Ok(Self { fitted: self.fitted.clone(), plan: self.plan.clone(), waves: self.waves.clone(), ..posterior })
    }

    /// The rows of its largest part.
    pub fn most_rows(&self) -> usize {
        self.largest_problem().rows()
    }

    /// That of the part with the most rows.
    pub fn largest_problem(&self) -> &Problem {
        &self.parts.iter().max_by_key(|part| part.problem.rows()).unwrap_or(&self.parts[0]).problem
    }

    pub fn calibration(&self) -> Option<&Calibration> {
        self.calibration.as_deref()
    }

    pub fn with_calibration(&self, calibration: Calibration) -> Self {
        let force_errors = calibration.force_errors.clone().map_or_else(|| self.force_errors.clone(), OnceLock::from);
        Self { calibration: Some(Arc::new(calibration)), force_errors, ..self.clone() }
    }

    /// The points or the structures of a data set, as its kernel takes them.
    pub fn inputs_of(&self, data: &Dataset) -> Result<Inputs> {
        inputs_of(&self.observations, without_new_isotopes(data, self.data())?.as_ref().unwrap_or(data))
    }

    /// More data in the form of its own, if its kernel can take it.
    pub fn accepted(&self, data: &Arc<Dataset>) -> Result<Arc<Dataset>> {
        let data = without_new_isotopes(data, self.data())?.map_or_else(|| data.clone(), Arc::new);
        accepted(&self.observations, &self.setting.covariance, &data)
    }

    /// The number of coordinates that a bare row has. For structures that is known only if all are one molecule.
    pub fn dim(&self) -> Option<usize> {
        Some(self.data()[0].x.cols()).filter(|&dim| dim > 0)
    }
}
