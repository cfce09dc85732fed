//! The reduction of observations to independent problems.
//!
//! The prior mean is subtracted, and the targets are turned into the kernel's frames. They then fall
//! into parts: one scalar problem with a right-hand side for each output, a scalar problem for each
//! output, or one problem with blocks. Observations that treat the outputs unequally give up as much of
//! this structure as they must.

use std::sync::{Arc, Mutex};

use super::known::{coefficients, known_values, prior_mean};
use super::local_rows;
use super::model::{Gp, Sharing};
use super::observations::{Observations, about_set};
use super::point_rows::part_rows;
use super::problem::{Objective, Problem, Rows};
use super::trend::TrendBasis;
use super::turning::turning_together;
use crate::error::{Result, ensure};
use crate::kernel::{Covariance, Local, Reduction, rotate};
use crate::linalg::{Matrix, mean, spread};
use crate::observation::{Field, Functionals, Quantity};
use crate::runtime::random::Random;
use crate::structure::Inputs;

/// The points of each data set on which scales are measured.
const PROBE_POINTS: usize = 256;
/// The same for the units of structures, each of which gathers many sites.
const PROBE_UNITS: usize = 16;
const FEWEST_POINTS: usize = 8;
/// The first points of each data set, from which its unit is taken. More data then leaves the unit as it is.
const UNIT_POINTS: usize = 16;

/// All that an objective depends on.
#[derive(Clone)]
pub struct Setting {
    pub covariance: Covariance,
    pub noises: Vec<f64>,
    /// It has no rows for a method without inducing points.
    pub inducing: Arc<Matrix>,
    pub objective: Objective,
}

/// The factors on the noises of a Student-t likelihood, and the model's noises that they were found for.
type Factors = (Vec<f64>, Vec<f64>);

/// What a Student-t likelihood needs to know of some data.
#[derive(Clone)]
pub struct HeavyTails {
    pub dof: f64,
    /// For each data set, the number of consecutive components that share a factor, unless all of a point's do.
    pub together: Vec<Option<usize>>,
    /// Where the last step of a search ended.
    pub last: Arc<Mutex<Option<Factors>>>,
}

#[derive(Clone)]
pub struct ReducedPart {
    /// Their noise is the known one, without the model's.
    pub rows: Rows,
    pub copies: usize,
    pub trend: Option<Arc<TrendBasis>>,
}

#[derive(Clone)]
pub struct Reduced {
    pub parts: Vec<ReducedPart>,
    pub outputs: usize,
    /// The number of the model's noises.
    pub noises: usize,
    pub tails: Option<HeavyTails>,
}

/// The kernel, with no more of its reduction than these observations allow.
pub fn regroup(covariance: Covariance, model: &Gp, data: &Observations, sharing: Sharing) -> Result<Covariance> {
    let form = &covariance.form;
    if form.local.is_some() {
        return Ok(covariance);
    }
    let mut treats_outputs_alike = !model.trend_couples_outputs(data.dim())?;
    let mut has_equal_outputs = sharing != Sharing::ByOutput;
    for (set, operator) in data.sets.iter().zip(&data.operators) {
        treats_outputs_alike &= operator.on_one_output().is_some();
        let per_output = (operator.rows() / data.outputs).max(1);
        let is_gap = |column: usize| set.y.col(column).iter().map(|value| value.is_nan());
        has_equal_outputs &= (per_output..set.y.cols()).all(|column| is_gap(column).eq(is_gap(column % per_output)));
    }
    let are_values = data.operators.iter().all(|operator| operator.is_identity());
    let needed = if form.frame.is_some() {
        let keeps_frames = are_values && has_equal_outputs && model.trend.is_none();
        (!keeps_frames).then_some(if data.outputs == 1 { Reduction::Shared } else { Reduction::Full })
    } else if data.outputs == 1 || form.reduction == Reduction::Full {
        None
    } else if !treats_outputs_alike {
        Some(Reduction::Full)
    } else {
        (!has_equal_outputs && form.reduction == Reduction::Shared).then_some(Reduction::Diagonal)
    };
    Ok(match needed {
        Some(reduction) => Covariance::new(Arc::new(form.regrouped(reduction, data.outputs)), covariance.values),
        None => covariance,
    })
}

impl Reduced {
    /// `covariance` must have been regrouped for these observations.
    pub fn new(model: &Gp, covariance: &Covariance, data: &Observations, sharing: Sharing) -> Result<Self> {
        let parts = match &data.local {
            Some(local) => Self::parts_of_structures(model, covariance, local, data, sharing)?,
            None => Self::parts_of_points(model, covariance, data, sharing)?,
        };
        let noises = sharing.index(data.sets.len() - 1, data.sets[0].y.cols() - 1) + 1;
        // The outputs of a scalar kernel may be solved as copies of one problem, which share their noises.
        let together = |set| {
            covariance.form.outputs.or(Some(1).filter(|_| data.outputs == 1)).and(turning_together(
                &covariance.form,
                data,
                set,
            ))
        };
        let tails = model.likelihood.map(|likelihood| HeavyTails {
            dof: likelihood.dof,
            together: (0..data.sets.len()).map(together).collect(),
            last: Arc::default(),
        });
        Ok(Self { parts, outputs: data.outputs, noises, tails })
    }

    fn parts_of_structures(
        model: &Gp,
        covariance: &Covariance,
        local: &Local,
        data: &Observations,
        sharing: Sharing,
    ) -> Result<Vec<ReducedPart>> {
        let mut parts = Vec::new();
        for (part, mut rows) in local_rows::parts(model, local, data, sharing)?.into_iter().enumerate() {
            let functions = local_rows::trend_functions(model, local, part, &rows.observed)?;
            let trend = functions.map(|functions| TrendBasis::new(&functions, &mut rows.y)).transpose()?;
            parts.push(ReducedPart { rows, copies: 1, trend: trend.map(Arc::new) });
        }
        if let Some(structures) = data.inputs.structures() {
            covariance.require_sound(&structures[0], data.order() > 0)?;
        }
        Ok(parts)
    }

    fn parts_of_points(
        model: &Gp,
        covariance: &Covariance,
        data: &Observations,
        sharing: Sharing,
    ) -> Result<Vec<ReducedPart>> {
        let (all, mut targets) = (data.inputs.x(), Vec::new());
        for (index, (set, operator)) in data.sets.iter().zip(&data.operators).enumerate() {
            let local = || {
                covariance.form.check(&set.x)?;
                if let Quantity::Custom(_) = set.of {
                    coefficients(operator, &set.x)?;
                }
                if operator.order() > 0 {
                    covariance.form.warn_of_kinks(&set.x)?;
                }
                let x = if data.sets.len() == 1 { all.clone() } else { Arc::new(set.x.clone()) };
                let centred = set.y.minus(&prior_mean(model, &x, operator)?);
                Ok(rotate(covariance.form.frames(&set.x)?.as_ref(), &centred, true))
            };
            targets.push(local().map_err(|error| about_set(error, index, data.sets.len()))?);
        }
        covariance.require_symmetric(&all)?;
        if data.order() > 0 {
            covariance.require_derivatives(data.order(), &all)?;
        }
        let mut parts = Vec::new();
        for part in covariance.parts(data.outputs) {
            let mut rows = part_rows(&part, data, &targets, sharing)?;
            ensure!(rows.observed.rows() > 0, "output {} is missing at every point", part.outputs.start);
            let trend = match model.trend_columns(data.dim(), part.k.block())? {
                Some(basis) => Some(TrendBasis::new(&known_values(&rows.observed, &basis, "the trend")?, &mut rows.y)?),
                None => None,
            };
            parts.push(ReducedPart { rows, copies: part.copies(), trend: trend.map(Arc::new) });
        }
        Ok(parts)
    }

    pub fn x(&self) -> &Arc<Matrix> {
        self.parts[0].rows.observed.x()
    }

    pub fn inputs(&self) -> Inputs {
        self.parts[0].rows.observed.inputs()
    }

    /// The points as the kernel takes them. For structures they are the sites of some of their atoms.
    pub fn typical_points(&self) -> Result<Arc<Matrix>> {
        let observed = &self.parts[0].rows.observed;
        let Some((sums, structures)) = observed.sums().zip(observed.structures()) else { return Ok(self.x().clone()) };
        sums.descriptor.sample(structures, PROBE_POINTS, 0).map(Arc::new)
    }

    pub fn len(&self) -> usize {
        self.x().rows()
    }

    /// About how many points give a problem this many rows.
    pub fn points_for(&self, rows: usize) -> usize {
        let most = self.parts.iter().map(|part| part.rows.observed.rows()).max().unwrap_or(1);
        rows.div_ceil(most.div_ceil(self.len()).max(1))
    }

    pub fn select(&self, points: &[usize]) -> Self {
        let select =
            |part: &ReducedPart| ReducedPart { rows: part.rows.select(points), trend: part.trend.clone(), ..*part };
        let tails = self.tails.clone().map(|tails| HeavyTails { last: Arc::default(), ..tails });
        Self { parts: self.parts.iter().map(select).collect(), tails, ..*self }
    }

    /// About `count` evenly spaced points, or units of structures. Each data set has an equal share in them.
    pub fn sample(&self, count: usize) -> Self {
        let observed: Vec<Functionals> = self.parts.iter().map(|part| part.rows.observed.by_unit()).collect();
        let units = some_of_each_kind(&observed, |n, kinds| spread(n, count.div_ceil(kinds)));
        let select = |part: &ReducedPart| ReducedPart {
            rows: part.rows.by_unit().select(&units),
            trend: part.trend.clone(),
            ..*part
        };
        // Units are no points, so heavy tails would weigh other blocks. A sample is only for measuring scales.
        Self { parts: self.parts.iter().map(select).collect(), tails: None, ..*self }
    }

    /// A random share of the points of each data set, but at least a few.
    pub fn share_of_points(&self, share: f64, seed: u64) -> Self {
        let choose = |n: usize, _| Random::new(seed).choose(n, ((share * n as f64) as usize).max(FEWEST_POINTS).min(n));
        self.select(&some_of_each_kind(std::slice::from_ref(&self.parts[0].rows.observed), choose))
    }

    /// The points on which scales are measured.
    pub fn probe(&self) -> Self {
        self.sample(probe_size(&self.parts[0].rows.observed))
    }

    /// The kernel of each part.
    pub(super) fn fields(&self, covariance: &Covariance) -> Vec<Field> {
        covariance.parts(self.outputs).into_iter().map(|part| Field::new(part.k)).collect()
    }

    pub fn problems(&self, setting: &Setting) -> Result<Vec<Problem>> {
        let problem = |(index, (k, part)): (usize, (Field, &ReducedPart))| {
            let mut data = part.rows.clone();
            for (noise, &index) in data.noise.iter_mut().zip(&data.noise_index) {
                *noise += setting.noises[index];
            }
            balance(&k, &mut data)?;
            let units = [data.observed.by_unit()];
            let probe = some_of_each_kind(&units, |n, kinds| spread(n, probe_size(&units[0]).div_ceil(kinds)));
            let variances = k.variances(&units[0].select(&probe))?;
            Ok(Problem {
                part: index,
                form: setting.covariance.form.clone(),
                k,
                data,
                copies: part.copies,
                trend_log_volume: part.trend.as_ref().map_or(0.0, |trend| trend.log_volume),
                variance: if variances.is_empty() { 1.0 } else { mean(&variances) },
                inducing: setting.inducing.clone(),
                team: crate::runtime::ranks::Team::ALONE,
                objective: setting.objective,
            })
        };
        self.fields(&setting.covariance).into_iter().zip(&self.parts).enumerate().map(problem).collect()
    }
}

fn probe_size(observed: &Functionals) -> usize {
    if observed.sums().is_some() { PROBE_UNITS } else { PROBE_POINTS }
}

/// Some points of each kind, in rising order. `choose` is given their number and the number of kinds.
fn some_of_each_kind(lists: &[Functionals], choose: impl Fn(usize, usize) -> Vec<usize>) -> Vec<usize> {
    let mut chosen = Vec::new();
    for list in lists {
        if list.uniform_operator().is_some() {
            chosen.extend(choose(list.points(), 1));
            continue;
        }
        let kinds = list.points_by_kind();
        for points in &kinds {
            chosen.extend(choose(points.len(), kinds.len()).into_iter().map(|k| points[k]));
        }
    }
    chosen.sort_unstable();
    chosen.dedup();
    chosen
}

/// Scales the rows of different operators to one variance. A field and its derivatives have different units,
/// and jitter, pivots and tolerances compare rows with each other. The exact posterior does not change.
fn balance(k: &Field, data: &mut Rows) -> Result<()> {
    if data.observed.are_alike() {
        return Ok(());
    }
    let units = data.by_unit();
    let few = units
        .select(&some_of_each_kind(std::slice::from_ref(&units.observed), |n, _| (0..n.min(UNIT_POINTS)).collect()));
    let mut totals = vec![Vec::new(); data.observed.factors().len()];
    for (row, variance) in k.variances(&few.observed)?.into_iter().enumerate() {
        totals[few.observed.label(row).kind].push(variance.max(0.0) + few.noise[row]);
    }
    let totals: Vec<f64> = totals.iter().map(|totals| mean(totals)).collect();
    let reference = totals.iter().copied().find(|&total| total > 0.0).unwrap_or(1.0);
    let factors = totals.iter().map(|&total| if total > 0.0 { (reference / total).sqrt() } else { 1.0 });
    data.observed = data.observed.scaled(factors.collect());
    let factors: Vec<f64> = (0..data.observed.rows()).map(|row| data.observed.factor(row)).collect();
    data.y.scale_rows(&factors);
    for (noise, factor) in data.noise.iter_mut().zip(factors) {
        *noise *= factor * factor;
    }
    Ok(())
}
