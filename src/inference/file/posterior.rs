//! A posterior, to and from its record.

use std::path::Path;
use std::sync::Arc;

use super::atoms::{record_inducing, record_novelty, restore_inducing, restore_novelty};
use super::calibration::{record_calibration, restore_calibration};
use super::learning::{
    record_fitted, record_likelihood, record_plan, restore_density, restore_fitted, restore_plan, restore_pseudo,
    unrecorded_plan,
};
use crate::error::{Result, ensure, invalid};
use crate::inference::format::{self, records};
use crate::inference::methods::{Approximation, restore_method, restore_solver};
use crate::inference::posterior::{Info, Posterior, Solved};
use crate::inference::prior::{Formula, Gp, Noise, Sharing, TrendFit, restore_likelihood};
use crate::inference::problem::{Objective, Observations, Query, Reduced, Report, Setting, compile_for};
use crate::kernel::Covariance;
use crate::linalg::Matrix;
use crate::parameter::Param;
use crate::runtime::catch_panic;
use crate::runtime::memory::Usage;

/// How much of a posterior a file keeps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    All,
    /// It leaves out the factors of a method with inducing points, which only variances need.
    Mean,
}

fn record_solved(Solved { problem, solver, trend, .. }: &Solved, contents: Contents) -> Result<format::Solved> {
    let is_reduced = contents == Contents::Mean && problem.inducing.rows() > 0;
    let solver = match if is_reduced { solver.weights(problem)? } else { None } {
        Some((_, weights)) => records::Solver::OnlyMean { weights: weights.into() },
        None => solver.record(problem)?,
    };
    Ok(format::Solved { solver, trend: trend.combination.as_ref().map(Into::into), trend_offset: trend.offset })
}

pub fn save(posterior: &Posterior, path: &Path, contents: Contents) -> Result<()> {
    let (model, data, dim) = (&posterior.model, &posterior.observations, posterior.observations.dim());
    let formula = |formula: &Formula| -> Result<_> {
        let traced = data.inputs.coordinates().map(|dim| formula.trace(dim)).transpose()?;
        let known = formula.known.as_ref().map(Into::into);
        Ok(format::Formula { name: formula.name.clone(), traced: traced.as_ref().map(Into::into), known })
    };
    let inducing_atoms = record_inducing(posterior);
    let used_form = &posterior.setting.covariance.form;
    let own_form = if posterior.inputs().is_local() { used_form.clone() } else { model.kernel.compile(dim)?.form };
    let Info { report, steps, converged, usage: Usage { seconds, peak_bytes } } = posterior.info;
    let Report { objective, jitter, rank, iterations, residual, on_gpu } = report;
    let report = records::Report { objective, jitter, rank, iterations, residual, on_gpu };
    let file = format::Model {
        kernel: format::Kernel::record(&model.kernel, &own_form)?,
        noises: model.noise.iter().flat_map(|noise| &noise.variances).map(Into::into).collect(),
        noise_function: model.noise_function.as_ref().map(formula).transpose()?,
        function_params: model.function_params.iter().map(Into::into).collect(),
        sharing: match posterior.sharing() {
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
        method: posterior.method.record(),
        inducing: if inducing_atoms.is_some() {
            (&Matrix::default()).into()
        } else {
            (&*posterior.setting.inducing).into()
        },
        inducing_atoms,
        novelty: record_novelty(posterior),
        solved: posterior.parts.iter().map(|part| record_solved(part, contents)).collect::<Result<_>>()?,
        info: records::Info { report, steps, usage: records::Usage { seconds, peak_bytes } },
        calibration: posterior
            .calibration()
            .map(|calibration| record_calibration(calibration, posterior))
            .transpose()?,
        student_t: None,
        likelihood: posterior.approximated.as_ref().map(|found| record_likelihood(model, found)),
        waves: posterior.waves().map(|parts| parts.iter().map(format::record_all).collect()),
        fitted: record_fitted(posterior)?,
        plan: Some(record_plan(&posterior.plan)),
        unit: model.unit.clone(),
        converged,
    };
    format::write(path, &file)
}

pub fn load(path: &Path) -> Result<Arc<Posterior>> {
    let file = format::read(path)?;
    // The checksum stops damage. Contents that were put together wrongly fail in a trial prediction.
    let restored = catch_panic(|| restore(file)).unwrap_or_else(|_| Err(invalid!("its parts do not fit together")));
    restored.map_err(|error| error.about(format_args!("{} is not a sound model", path.display())))
}

fn restore(file: format::Model) -> Result<Arc<Posterior>> {
    let sets: Vec<_> =
        file.data.into_iter().map(|set| set.restore(file.outputs).map(Arc::new)).collect::<Result<_>>()?;
    let kernel = file.kernel.restore()?;
    let mut covariance = compile_for(&kernel, &sets)?;
    let observations = Observations::new(sets, Some(file.outputs), &covariance.form)?;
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
    let mut likelihood = file.likelihood.or(file.student_t.map(Into::into));
    let density = likelihood.as_mut().and_then(|record| record.density.take()).map(restore_density).transpose()?;
    let of_noise = likelihood.as_ref().filter(|_| density.is_none());
    let model = Gp {
        kernel,
        noise: Some(Noise { variances, sharing: Some(sharing) }),
        noise_function: file.noise_function.map(formula).transpose()?,
        function_params: file.function_params.into_iter().map(Into::into).collect(),
        mean: file.mean.map(formula).transpose()?,
        trend: file.trend.map(formula).transpose()?,
        likelihood: of_noise.map(|record| restore_likelihood(&record.name, &record.numbers)).transpose()?,
        density,
        unit: file.unit,
    };
    covariance.values = model.values();
    if let Some(reduction) = file.regrouped {
        let form = covariance.form.regrouped(reduction.into(), file.outputs);
        covariance = Covariance::new(Arc::new(form), covariance.values);
    }
    let data = Reduced::new(&model, &covariance, &observations, sharing)?;
    let objective = if file.fitted.leave_one_out { Objective::LeaveOneOut } else { Objective::Likelihood };
    let inducing = file
        .inducing_atoms
        .map_or_else(|| file.inducing.try_into(), |atoms| restore_inducing(&observations, &atoms))?;
    let setting = Setting { covariance, noises, objective, inducing: Arc::new(inducing) };
    ensure!(file.solved.len() == data.parts.len(), "it has the wrong number of solved problems");
    let (problems, approximated) = match Approximation::new(&data, &setting)?.zip(likelihood) {
        Some((approximation, record)) => {
            let pseudo = restore_pseudo(record, &approximation);
            (approximation.problems(&pseudo)?, Some(approximation.approximated(pseudo)))
        }
        None => (data.problems(&setting)?, None),
    };
    let mut parts = Vec::new();
    for ((solved, problem), part) in file.solved.into_iter().zip(problems).zip(&data.parts) {
        let trend =
            TrendFit { combination: solved.trend.map(TryInto::try_into).transpose()?, offset: solved.trend_offset };
        let solver = restore_solver(solved.solver, &problem, &trend)?;
        parts.push(Solved::new(problem, solver, trend, part.trend.clone()));
    }
    let records::Info { report, steps, usage: records::Usage { seconds, peak_bytes } } = file.info;
    let records::Report { objective, jitter, rank, iterations, residual, on_gpu } = report;
    let report = Report { objective, jitter, rank, iterations, residual, on_gpu };
    let info = Info { report, steps, converged: file.converged, usage: Usage { seconds, peak_bytes } };
    let mut posterior = Posterior::assemble(model, observations, restore_method(file.method)?, setting, parts, info);
    (posterior.fitted, posterior.approximated) = (restore_fitted(file.fitted, data.len())?, approximated);
    let waves =
        file.waves.map(|parts| parts.into_iter().map(format::restore_all).collect::<Result<Vec<_>>>()).transpose()?;
    ensure!(waves.as_ref().is_none_or(|parts| parts.len() == data.parts.len()), "it has waves for other problems");
    posterior.waves = waves.map(Arc::from).into();
    posterior.plan = file.plan.map_or_else(|| Ok(unrecorded_plan(&posterior)), restore_plan)?;
    if let Some(record) = file.calibration {
        posterior.calibration = Some(Arc::new(restore_calibration(record, &posterior)?));
    }
    file.novelty.map(|record| restore_novelty(&posterior, record)).transpose()?;
    for part in posterior.parts.iter() {
        let query = part.problem.select(&[0]).query();
        if query.at.rows() > 0 {
            part.solver.mean(&part.problem, &Query { at: query.at.by_unit().select(&[0]), ..query })?;
        }
    }
    Ok(Arc::new(posterior))
}
