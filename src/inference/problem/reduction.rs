//! The reduction of observations to independent problems.
//!
//! The prior mean is subtracted, and the targets are turned into the kernel's frames. They then fall
//! into parts: one scalar problem with a right-hand side for each output, a scalar problem for each
//! output, or one problem with blocks. Observations that treat the outputs unequally give up as much of
//! this structure as they must.

use std::sync::Arc;

use super::irreducible_blocks::irreducible_size;
use super::linear::{Objective, Problem, Rows};
use super::non_gaussian::{LabelLaw, Labelled, NonGaussian};
use super::observations::{Observations, about_set};
use super::point_rows::part_rows;
use super::sizes::{HANDFUL, SAMPLE};
use super::structure_rows;
use super::varying::Varying;
use crate::error::{Result, ensure};
use crate::inference::prior::{Gp, Sharing, TrendBasis, coefficients, known_values, prior_mean};
use crate::kernel::{Covariance, Local, Reduction, rotate, warn_of_kinks};
use crate::linalg::{Matrix, add_scaled, mean, spread};
use crate::observation::{Field, Functionals, Quantity};
use crate::runtime::random::Random;
use crate::runtime::ranks::Team;

/// All that an objective depends on.
#[derive(Clone)]
pub struct Setting {
    pub covariance: Covariance,
    pub noises: Vec<f64>,
    /// It has no rows for a method without inducing points.
    pub inducing: Arc<Matrix>,
    pub objective: Objective,
}

#[derive(Clone)]
pub struct ReducedPart {
    /// Their noise is the known one, without the model's.
    pub rows: Rows,
    pub copies: usize,
    pub trend: Option<Arc<TrendBasis>>,
    pub varying: Option<Arc<Varying>>,
}

impl ReducedPart {
    fn with_rows(&self, rows: Rows) -> Self {
        Self { rows, copies: self.copies, trend: self.trend.clone(), varying: self.varying.clone() }
    }
}

#[derive(Clone)]
pub struct Reduced {
    pub parts: Vec<ReducedPart>,
    pub outputs: usize,
    /// The number of the model's noises.
    pub noises: usize,
    pub non_gaussian: Option<NonGaussian>,
    /// For each noise, the share of its labels that symmetry fixes. It is empty until a fit has measured that.
    pub fixed_shares: Vec<f64>,
}

/// The kernel, with no more of its reduction than these observations allow.
pub fn regroup(covariance: Covariance, model: &Gp, data: &Observations, sharing: Sharing) -> Result<Covariance> {
    let form = &covariance.form;
    if form.is_local() {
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
    let needed = if model.density.is_some() && (data.outputs > 1 || form.frame.is_some()) {
        // A density is one of the labels as they are, so neither frames nor shared noises can serve.
        Some(if data.outputs == 1 { Reduction::Shared } else { Reduction::Full })
    } else if form.frame.is_some() {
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
        let parts_for = |model: &Gp, offsets: &[f64]| match &data.local {
            Some(local) => Self::parts_of_structures(model, covariance, local, data, (sharing, offsets)),
            None => Self::parts_of_points(model, covariance, data, (sharing, offsets)),
        };
        let (mut offsets, mut law) = (Vec::new(), model.likelihood.clone().map(LabelLaw::Noise));
        if let Some(density) = &model.density {
            let bare = parts_for(&Gp { mean: None, trend: None, ..model.clone() }, &[])?;
            ensure!(
                bare.len() == 1 && bare[0].rows.observed.are_alike(),
                "{} takes labels of one kind, and no tensors of structures",
                density.name
            );
            let labelled = Labelled::new(density, &model.values(), data, &bare[0].rows)?;
            offsets = labelled.likely.iter().zip(&labelled.labels).map(|(likely, label)| likely - label).collect();
            law = Some(LabelLaw::Density(labelled));
        }
        let parts = parts_for(model, &offsets)?;
        let noises = sharing.index(data.sets.len() - 1, data.sets[0].y.cols() - 1) + 1;
        // The outputs of a scalar kernel may be solved as copies of one problem, which share their noises.
        let has_own_outputs = covariance.form.outputs.is_some() || data.outputs == 1;
        let block_size = |set| irreducible_size(&covariance.form, data, set).filter(|_| has_own_outputs);
        let non_gaussian = law.map(|law| NonGaussian {
            law,
            block_sizes: (0..data.sets.len()).map(block_size).collect(),
            last: Arc::default(),
        });
        Ok(Self { parts, outputs: data.outputs, noises, non_gaussian, fixed_shares: Vec::new() })
    }

    /// Here and below, `offsets` are added to the first targets before the trend is fitted to those.
    fn parts_of_structures(
        model: &Gp,
        covariance: &Covariance,
        local: &Local,
        data: &Observations,
        (sharing, offsets): (Sharing, &[f64]),
    ) -> Result<Vec<ReducedPart>> {
        model.noise_variance(0)?;
        let mut parts = Vec::new();
        for (part, mut rows) in structure_rows::parts(model, local, data, sharing)?.into_iter().enumerate() {
            add_scaled(rows.y.col_mut(0), 1.0, offsets);
            let functions = structure_rows::trend_functions(model, local, part, &rows.observed)?;
            let trend = functions.map(|functions| TrendBasis::new(&functions, &mut rows.y)).transpose()?;
            parts.push(ReducedPart { rows, copies: 1, trend: trend.map(Arc::new), varying: None });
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
        (sharing, offsets): (Sharing, &[f64]),
    ) -> Result<Vec<ReducedPart>> {
        let (all, mut targets) = (data.inputs.x(), Vec::new());
        for (index, (set, operator)) in data.sets.iter().zip(&data.operators).enumerate() {
            let local = || {
                covariance.check(&set.x)?;
                if let Quantity::Custom(_) = set.of {
                    coefficients(operator, &set.x)?;
                }
                if operator.order() > 0 {
                    warn_of_kinks(covariance, &set.x)?;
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
            add_scaled(rows.y.col_mut(0), 1.0, offsets);
            let trend = match model.trend_columns(data.dim(), part.k.block())? {
                Some(basis) => Some(TrendBasis::new(&known_values(&rows.observed, &basis, "the trend")?, &mut rows.y)?),
                None => None,
            };
            let varying = Varying::new(model, &covariance.form, &part, data.outputs)?.map(Arc::new);
            parts.push(ReducedPart { rows, copies: part.copies(), trend: trend.map(Arc::new), varying });
        }
        Ok(parts)
    }

    /// Its labels, if those have a log density.
    pub fn labelled(&self) -> Option<&Labelled> {
        self.non_gaussian.as_ref()?.labelled()
    }

    /// Whether its targets or its noise depend on parameters besides the model's noises.
    pub fn is_varying(&self) -> bool {
        self.parts[0].varying.is_some()
    }

    /// The observations of the first part. All parts have the same points.
    pub fn observed(&self) -> &Functionals {
        &self.parts[0].rows.observed
    }

    pub fn len(&self) -> usize {
        self.observed().points()
    }

    /// About how many points give a problem this many rows.
    pub fn points_for(&self, rows: usize) -> usize {
        let most = self.parts.iter().map(|part| part.rows.observed.rows()).max().unwrap_or(1);
        rows.div_ceil(most.div_ceil(self.len()).max(1))
    }

    pub fn select(&self, points: &[usize]) -> Self {
        let select = |part: &ReducedPart| part.with_rows(part.rows.select(points));
        let non_gaussian = self.non_gaussian.as_ref().map(|own| own.select(&self.observed().layout().rows_of(points)));
        Self {
            parts: self.parts.iter().map(select).collect(),
            non_gaussian,
            fixed_shares: self.fixed_shares.clone(),
            ..*self
        }
    }

    /// About `count` evenly spaced points, or units of structures. Each data set has an equal share in them.
    pub fn sample(&self, count: usize) -> Self {
        let observed: Vec<Functionals> = self.parts.iter().map(|part| part.rows.observed.by_unit()).collect();
        let units = some_of_each_kind(&observed, |n, kinds| spread(n, count.div_ceil(kinds)));
        let select = |part: &ReducedPart| part.with_rows(part.rows.by_unit().select(&units));
        // A sample only measures scales, for which Gaussian noise serves.
        Self {
            parts: self.parts.iter().map(select).collect(),
            non_gaussian: None,
            fixed_shares: self.fixed_shares.clone(),
            ..*self
        }
    }

    /// A sample of about so many rows, on which starts can be compared. There is none if each row gathers so many points that
    /// the comparison would cost as much as the fit.
    pub fn for_trials(&self, rows: usize) -> Option<Self> {
        let few = self.sample(self.points_for(rows).max(HANDFUL / 2));
        (few.observed().weight() == 1).then_some(few)
    }

    /// A random share of the points of each data set, but at least a few, in rising order.
    pub fn share_of_points(&self, share: f64, seed: u64) -> Vec<usize> {
        let count = |n: usize| ((share * n as f64).round() as usize).max(HANDFUL / 2).min(n);
        some_of_each_kind(std::slice::from_ref(self.observed()), |n, _| Random::new(seed).choose(n, count(n)))
    }

    /// The points on which scales are measured.
    pub fn probe(&self) -> Self {
        self.sample(probe_size(&self.observed().by_unit()))
    }

    /// The kernel of each part.
    pub fn fields(&self, covariance: &Covariance) -> Vec<Field> {
        covariance.parts(self.outputs).into_iter().map(|part| Field::new(part.k)).collect()
    }

    pub fn problems(&self, setting: &Setting) -> Result<Vec<Problem>> {
        let problem = |(index, (k, part)): (usize, (Field, &ReducedPart))| {
            let mut data = part.rows.clone();
            if let Some(varying) = &part.varying {
                data.slopes =
                    varying.apply(&setting.covariance.values, &data.observed, &mut data.y, &mut data.noise_factors)?;
            }
            for ((noise, &index), factor) in data.noise.iter_mut().zip(&data.noise_index).zip(&data.noise_factors) {
                *noise += factor * setting.noises[index];
            }
            balance(&k, &mut data)?;
            let units = [data.observed.by_unit()];
            let count = probe_size(&units[0]);
            let probe = some_of_each_kind(&units, |n, kinds| spread(n, count.div_ceil(kinds)));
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
                team: Team::ALONE,
                objective: setting.objective,
            })
        };
        self.fields(&setting.covariance).into_iter().zip(&self.parts).enumerate().map(problem).collect()
    }
}

/// As many units as give the back end a sample of points, but at least a handful.
pub fn probe_size(units: &Functionals) -> usize {
    (SAMPLE / units.select(&spread(units.points(), HANDFUL)).weight()).max(HANDFUL)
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
    // The units come from the first points of each data set, so that more data leaves them as they are.
    let units = data.by_unit();
    let few =
        units.select(&some_of_each_kind(std::slice::from_ref(&units.observed), |n, _| (0..n.min(HANDFUL)).collect()));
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
