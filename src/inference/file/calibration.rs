//! A calibration, to and from its record.

use std::sync::{Arc, OnceLock};

use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::inference::checks::set_like;
use crate::inference::format;
use crate::inference::posterior::{Calibrated, Calibration, Posterior, Runs};
use crate::statistics::{Law, Student};

pub fn record_calibration(calibration: &Calibration, posterior: &Posterior) -> Result<format::Calibration> {
    let law = |law: &Law| format::Law {
        weights: law.weights,
        knots: law.knots.clone(),
        dof: law.student.dof,
        forbidden_variance: law.forbidden_variance,
    };
    let calibrated = |set: &Calibrated| format::Calibrated {
        law: set.law.as_ref().map(law),
        variances: set.variances.clone(),
        rmse: set.rmse,
        mae: set.mae,
    };
    let observed = |(position, data): (usize, &Arc<Dataset>)| {
        Ok(format::Observed::record(data, posterior.observations.operators.get(set_like(posterior, data, position)?)))
    };
    Ok(format::Calibration {
        requested_run: if let Runs::Of(run) = calibration.runs { Some(run) } else { None },
        held_out: calibration.held_out.iter().enumerate().map(observed).collect::<Result<_>>()?,
        run: calibration.run,
        sets: calibration.sets.iter().map(|set| set.as_ref().map(calibrated)).collect(),
        pivots: calibration.pivots.clone(),
    })
}

pub fn restore_calibration(record: format::Calibration, posterior: &Posterior) -> Result<Calibration> {
    let format::Calibration { requested_run, held_out, run, sets, pivots } = record;
    let law = |format::Law { weights, knots, dof, forbidden_variance }| Law {
        weights,
        knots,
        student: Student { dof },
        forbidden_variance,
    };
    let calibrated = |set: format::Calibrated| Calibrated {
        law: set.law.map(law),
        variances: set.variances,
        rmse: set.rmse,
        mae: set.mae,
        of_differences: OnceLock::new(),
    };
    ensure!(sets.len() == posterior.data().len() && requested_run != Some(0), "its calibration is for other data");
    let mut laws = sets.iter().flatten().filter_map(|set| set.law.as_ref());
    ensure!(laws.all(|law| law.knots.len() > 1 && law.dof > 1.0), "the law of its errors is not one that egp fits");
    let held_out = held_out.into_iter().map(|data| data.restore(posterior.outputs()).map(Arc::new));
    Ok(Calibration {
        runs: requested_run.map_or(Runs::Auto, Runs::Of),
        held_out: held_out.collect::<Result<_>>()?,
        run,
        sets: sets.into_iter().map(|set| set.map(calibrated)).collect(),
        pivots,
        force_errors: None,
    })
}
