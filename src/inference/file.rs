//! Saving and loading a posterior.

use std::path::Path;
use std::sync::Arc;

use super::error_bars::Calibration;
use super::format::{self, records};
use super::learning::Fitted;
use super::learning::space::Prior;
use super::methods::{restore_method, restore_solver};
use super::model::{Formula, Gp, Noise, Sharing, StudentT};
use super::observations::{Observations, compile_for};
use super::posterior::{Info, Posterior, Solved, StudentWeights};
use super::problem::{Objective, Report};
use super::reduced::{Reduced, Setting};
use super::robust::Robust;
use super::trend::TrendFit;
use crate::error::{Result, ensure, invalid};
use crate::kernel::{Covariance, Param};
use crate::runtime::catch_panic;
use crate::runtime::memory::Usage;

impl Posterior {
    pub fn save(&self, path: &Path) -> Result<()> {
        let (model, data, dim) = (&self.model, &self.observations, self.observations.dim());
        let formula = |formula: &Formula| -> Result<_> {
            let traced = self.local().is_none().then(|| formula.trace(dim)).transpose()?;
            let known = formula.known.as_ref().map(Into::into);
            Ok(format::Formula { name: formula.name.clone(), traced: traced.as_ref().map(Into::into), known })
        };
        let solved = |Solved { problem, solver, trend, .. }: &Solved| format::Solved {
            solver: solver.record(problem),
            trend: trend.combination.as_ref().map(Into::into),
            trend_offset: trend.offset,
        };
        let used_form = &self.setting.covariance.form;
        let own_form = if self.local().is_some() { used_form.clone() } else { model.kernel.compile(dim)?.form };
        let Info { report, steps, usage: Usage { seconds, peak_bytes } } = self.info;
        let Report { objective, jitter, rank, iterations, residual, on_gpu } = report;
        let report = records::Report { objective, jitter, rank, iterations, residual, on_gpu };
        let file = format::Model {
            kernel: format::Kernel::record(&model.kernel, &own_form)?,
            noises: self.noises().iter().map(Into::into).collect(),
            sharing: match self.sharing() {
                Sharing::All => format::Sharing::All,
                Sharing::ByDataSet => format::Sharing::ByDataSet,
                Sharing::ByOutput => format::Sharing::ByOutput,
            },
            mean: model.mean.as_ref().map(formula).transpose()?,
            trend: model.trend.as_ref().map(formula).transpose()?,
            outputs: data.outputs,
            data: data
                .sets
                .iter()
                .enumerate()
                .map(|(k, set)| format::Observed::record(set, data.operators.get(k)))
                .collect(),
            regrouped: (!Arc::ptr_eq(&own_form, used_form)).then(|| used_form.reduction.into()),
            method: self.method.record(),
            inducing: (&*self.setting.inducing).into(),
            solved: self.parts.iter().map(solved).collect(),
            info: records::Info { report, steps, usage: records::Usage { seconds, peak_bytes } },
            calibration: self.calibration().map(|calibration| calibration.record(self)).transpose()?,
            student_t: model
                .likelihood
                .zip(self.student.clone())
                .map(|(StudentT { dof }, StudentWeights { factors, .. })| format::StudentT { dof, factors }),
            fitted: format::Fitted {
                leave_one_out: self.setting.objective == Objective::LeaveOneOut,
                fix: self.fitted.fix.clone(),
                priors: self.fitted.priors.iter().map(|(name, prior)| (name.clone(), record_prior(*prior))).collect(),
                subset: self.fitted.subset.clone(),
            },
            unit: model.unit.clone(),
        };
        format::write(path, &file)
    }

    pub fn load(path: &Path) -> Result<Arc<Self>> {
        let file = format::read(path)?;
        // The checksum stops damage. Contents that were put together wrongly fail in a trial prediction.
        let restored = catch_panic(|| restore(file)).unwrap_or_else(|_| Err(invalid!("its parts do not fit together")));
        restored.map_err(|error| error.about(format_args!("{} is not a sound model", path.display())))
    }
}

fn record_prior(prior: Prior) -> format::Prior {
    match prior {
        Prior::Normal { mean, sd } => format::Prior::Normal { mean, sd },
        Prior::LogNormal { mean, sd } => format::Prior::LogNormal { mean, sd },
        Prior::Gamma { shape, rate } => format::Prior::Gamma { shape, rate },
    }
}

fn restore_prior(prior: format::Prior) -> Prior {
    match prior {
        format::Prior::Normal { mean, sd } => Prior::Normal { mean, sd },
        format::Prior::LogNormal { mean, sd } => Prior::LogNormal { mean, sd },
        format::Prior::Gamma { shape, rate } => Prior::Gamma { shape, rate },
    }
}

fn restore(file: format::Model) -> Result<Arc<Posterior>> {
    let sets: Vec<_> =
        file.data.into_iter().map(|set| set.restore(file.outputs).map(Arc::new)).collect::<Result<_>>()?;
    let kernel = file.kernel.restore()?;
    let mut covariance = compile_for(&kernel, &sets)?;
    let observations = Observations::new(sets, Some(file.outputs), covariance.form.local.clone())?;
    let dim = observations.dim();
    let formula = |format::Formula { name, traced, known }| match (traced, known) {
        (Some(traced), known) => {
            Ok(Formula { known: known.map(Into::into), ..Formula::traced(name, dim, traced.try_into()?) })
        }
        (None, Some(known)) => Ok(Formula::of_structures(name, known.into())),
        (None, None) => Err(invalid!("its mean or its trend has no formula")),
    };
    let sharing = match file.sharing {
        format::Sharing::All => Sharing::All,
        format::Sharing::ByDataSet => Sharing::ByDataSet,
        format::Sharing::ByOutput => Sharing::ByOutput,
    };
    let variances: Vec<Param> = file.noises.into_iter().map(Into::into).collect();
    let noises = Param::flatten(&variances);
    let model = Gp {
        kernel,
        noise: Some(Noise { variances, sharing: Some(sharing) }),
        mean: file.mean.map(formula).transpose()?,
        trend: file.trend.map(formula).transpose()?,
        likelihood: file.student_t.as_ref().map(|record| StudentT { dof: record.dof }),
        unit: file.unit,
    };
    if let Some(reduction) = file.regrouped {
        let form = covariance.form.regrouped(reduction.into(), file.outputs);
        covariance = Covariance::new(Arc::new(form), covariance.values);
    }
    let data = Reduced::new(&model, &covariance, &observations, sharing)?;
    let format::Fitted { leave_one_out, fix, priors, subset } = file.fitted;
    let objective = if leave_one_out { Objective::LeaveOneOut } else { Objective::Likelihood };
    let setting = Setting { covariance, noises, objective, inducing: Arc::new(file.inducing.try_into()?) };
    ensure!(file.solved.len() == data.parts.len(), "it has the wrong number of solved problems");
    let (problems, student) = match data.tails.as_ref().zip(file.student_t) {
        Some((tails, format::StudentT { factors, .. })) => {
            let robust = Robust::new(&data, tails, &setting)?;
            (robust.problems(&factors)?, Some(StudentWeights::new(&robust, factors)))
        }
        None => (data.problems(&setting)?, None),
    };
    let mut parts = Vec::new();
    for ((solved, problem), part) in file.solved.into_iter().zip(problems).zip(&data.parts) {
        let trend =
            TrendFit { combination: solved.trend.map(TryInto::try_into).transpose()?, offset: solved.trend_offset };
        let solver = restore_solver(solved.solver, &problem, &trend)?;
        parts.push(Solved { problem, solver, trend, trend_basis: part.trend.clone() });
    }
    let records::Info { report, steps, usage: records::Usage { seconds, peak_bytes } } = file.info;
    let records::Report { objective, jitter, rank, iterations, residual, on_gpu } = report;
    let report = Report { objective, jitter, rank, iterations, residual, on_gpu };
    let info = Info { report, steps, usage: Usage { seconds, peak_bytes } };
    let mut posterior = Posterior::assemble(model, observations, restore_method(file.method)?, setting, parts, info);
    ensure!(subset.iter().flatten().all(|&point| point < data.len()), "its subset has points that its data lacks");
    let priors = priors.into_iter().map(|(name, prior)| (name, restore_prior(prior))).collect();
    (posterior.fitted, posterior.student) = (Fitted { fix, priors, subset }, student);
    if let Some(record) = file.calibration {
        posterior.calibration = Some(Arc::new(Calibration::restore(record, &posterior)?));
    }
    for part in posterior.parts.iter() {
        part.solver.mean(&part.problem, &part.problem.query_at_first_point())?;
    }
    Ok(Arc::new(posterior))
}
