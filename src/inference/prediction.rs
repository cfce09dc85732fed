//! A linear function of the noise-free field at some points. Each quantity is computed when it is first
//! asked for, and covariances stay split into the kernel's parts.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::covariance::PosteriorCovariance;
use super::posterior::Posterior;
use super::problem::Query;
use super::target::Target;
use crate::data::Dataset;
use crate::error::{Error, Result, ensure};
use crate::expr::Operator;
use crate::linalg::pivoted::Entries;
use crate::linalg::{Cholesky, Matrix, eigen, mean, pieces};
use crate::observation::Quantity;
use crate::runtime::{check_interrupt, get_or_try, memory, warn};
use crate::select::INDUCING_JITTER;
use crate::structure::Inputs;
use crate::text;

/// The reals that the low-rank terms may hold at a time when only variances are wanted.
const TERMS_AT_ONCE: usize = 60_000_000;
/// A variance that is further below zero than this share of the prior's is not rounding error.
const NEGATIVE: f64 = 1e-7;

/// What has been computed so far. All but the mean have an entry for each part.
#[derive(Default)]
pub(super) struct Computed {
    pub mean: OnceLock<Matrix>,
    pub blocks: OnceLock<Vec<Matrix>>,
    /// The share of the weights in `blocks`, which is computed with them.
    pub weight_blocks: OnceLock<Vec<Matrix>>,
    /// The prediction that stands behind the error bars, if it is another.
    pub on_pivots: OnceLock<Prediction>,
    prior_blocks: OnceLock<Vec<Matrix>>,
    priors: OnceLock<Vec<Vec<f64>>>,
    covariances: OnceLock<Vec<PosteriorCovariance>>,
    joints: OnceLock<Vec<Matrix>>,
}

#[derive(Clone)]
pub struct Prediction {
    pub posterior: Arc<Posterior>,
    pub inputs: Inputs,
    /// Whether it is shown in the layout of a data set whose frames differ in their atoms.
    pub(super) is_mixed: bool,
    pub of: Quantity,
    /// The variance that each point's observation is known to have besides the model's noise.
    pub known_noise: Option<Vec<f64>>,
    /// The data set that has labels of this kind, if one does.
    pub(super) source: Option<usize>,
    /// The model's noise on an observation of each column.
    pub(super) noises: Vec<f64>,
    pub(super) target: Arc<Target>,
    /// Whether each point is predicted from all the others, so that there is no joint law.
    pub(super) is_left_out: bool,
    pub(super) computed: Arc<Computed>,
}

impl Posterior {
    /// The field's values.
    pub fn predict(self: &Arc<Self>, x: &Matrix) -> Result<Prediction> {
        self.predict_at(x.clone().into(), &Quantity::Value, None)
    }

    /// The same as [`Self::predict_at`], for the points or the structures of a data set, and in its layout.
    pub fn predict_for(self: &Arc<Self>, data: &Dataset, of: &Quantity, term: Option<usize>) -> Result<Prediction> {
        Ok(Prediction { is_mixed: data.is_mixed(), ..self.predict_at(self.inputs_of(data)?, of, term)? })
    }

    /// A quantity of the field, or with `term` of the field that one term of its kernel stands for.
    pub fn predict_at(self: &Arc<Self>, inputs: Inputs, of: &Quantity, term: Option<usize>) -> Result<Prediction> {
        ensure!(inputs.len() > 0, "there are no points to predict at");
        self.warn_of_new_charges(&inputs);
        let source = self.observations.source_of(of, &inputs)?;
        let target = Target::at(&self.setting.covariance, &inputs, (of, self.outputs()), term)?;
        Ok(self.prediction(inputs, of, target, source))
    }

    /// The labels that data set `set` would have at `inputs`.
    pub(super) fn predict_as(self: &Arc<Self>, set: usize, inputs: &Inputs) -> Result<Prediction> {
        let (covariance, of) = (&self.setting.covariance, &self.data()[set].of);
        let target = match self.observations.operators.get(set) {
            Some(operator) => Target::new(covariance, &inputs.x(), operator.clone(), None)?,
            None => Target::at(covariance, inputs, (of, self.outputs()), None)?,
        };
        Ok(self.prediction(inputs.clone(), of, target, Some(set)))
    }

    /// `source` is the data set whose noise an observation would have. Without one, it has none.
    pub(super) fn prediction(
        self: &Arc<Self>,
        inputs: Inputs,
        of: &Quantity,
        target: Target,
        source: Option<usize>,
    ) -> Prediction {
        // One term of a sum is never observed by itself, so it has no noise either.
        let observed = source.filter(|_| target.queries[0].term.is_none());
        let noise = |column| observed.map_or(0.0, |set| self.setting.noises[self.sharing().index(set, column)]);
        Prediction {
            posterior: self.clone(),
            inputs,
            is_mixed: false,
            of: of.clone(),
            known_noise: None,
            source,
            noises: (0..target.columns).map(noise).collect(),
            target: Arc::new(target),
            is_left_out: false,
            computed: Arc::default(),
        }
    }
}

impl Prediction {
    /// The number of its points. For what belongs to the atoms of structures, each atom is one.
    pub fn len(&self) -> usize {
        self.target.points()
    }

    /// The number of columns that each point has.
    pub fn outputs(&self) -> usize {
        self.target.columns
    }

    /// The places that a point's numbers have in the mean, counted row by row.
    pub fn components(&self, point: usize) -> Range<usize> {
        point * self.outputs()..(point + 1) * self.outputs()
    }

    /// The term of the kernel that it is about, if it is not about the whole field.
    pub fn term(&self) -> Option<usize> {
        self.target.queries[0].term
    }

    /// The same prediction, for observations that have this noise besides the model's.
    pub fn with_known_noise(&self, known_noise: Option<Vec<f64>>) -> Self {
        Self { known_noise, ..self.clone() }
    }

    /// Fails unless it predicts the quantity `of`.
    pub fn require_quantity(&self, of: &Quantity) -> Result<()> {
        let is_alike =
            |own: &Arc<Operator>| of.operator(own.outputs, self.inputs.x().cols()).is_ok_and(|other| other == **own);
        ensure!(
            *of == self.of || self.target.operator.as_ref().is_some_and(is_alike),
            "the prediction is of the {} and the data of the {}; give both the same `of`, or pass the data's .y",
            self.of.name(),
            of.name()
        );
        Ok(())
    }

    pub fn mean(&self) -> Result<&Matrix> {
        get_or_try(&self.computed.mean, || {
            let (model, parts) = (&self.posterior.model, self.posterior.parts.iter().zip(&self.target.queries));
            let mut mean =
                self.target.read(&parts.map(|(part, query)| part.mean(model, query)).collect::<Result<Vec<_>>>()?);
            if self.term().is_none() {
                mean.add_scaled(1.0, &self.target.prior_mean(model, &self.posterior.setting.covariance, &self.inputs)?);
            }
            Ok(mean)
        })
    }

    /// The reals that the low-rank terms of one point take.
    fn reals_per_point(&self) -> usize {
        let parts = self.posterior.parts.iter().enumerate();
        parts.map(|(index, part)| part.solver.reals_per_row(&part.problem) * self.target.block(index)).sum()
    }

    fn covariances_at(&self, queries: &[Query]) -> Result<Vec<PosteriorCovariance>> {
        let reals = self.reals_per_point() as f64 * queries[0].at.points() as f64;
        memory::require(reals, "the joint covariance", "predict at fewer points")?;
        let posterior = &self.posterior;
        posterior.parts.iter().zip(queries).map(|(part, query)| part.covariance(&posterior.model, query)).collect()
    }

    pub(super) fn covariances(&self) -> Result<&[PosteriorCovariance]> {
        ensure!(
            !self.is_left_out,
            "points that are left out one at a time have no joint law; use nlpd in place of log_score"
        );
        Ok(get_or_try(&self.computed.covariances, || self.covariances_at(&self.target.queries))?)
    }

    /// For each part, the prior variance of each of its rows.
    pub(super) fn prior_variances(&self) -> Result<&[Vec<f64>]> {
        let compute = || {
            if self.inputs.structures().is_none() {
                return self.target.queries.iter().map(|query| query.k.variances(&query.at)).collect();
            }
            // For structures they cost as much as the blocks, which the error bars need too.
            let diagonal = |blocks: &Matrix| (0..blocks.rows()).map(|row| blocks[(row, row % blocks.cols())]).collect();
            Ok(self.prior_blocks()?.iter().map(diagonal).collect())
        };
        Ok(get_or_try::<Vec<Vec<f64>>>(&self.computed.priors, compute)?)
    }

    /// For each part, the prior covariance of each point with itself.
    pub(super) fn prior_blocks(&self) -> Result<&[Matrix]> {
        let compute = || self.target.queries.iter().map(|query| query.k.blocks(&query.at)).collect();
        Ok(get_or_try::<Vec<Matrix>>(&self.computed.prior_blocks, compute)?)
    }

    /// For each part, the share that the uncertainty of the weights has in [`Self::local_blocks`].
    pub(super) fn weight_blocks(&self) -> Result<&[Matrix]> {
        self.local_blocks()?;
        Ok(self.computed.weight_blocks.get().map_or(&[], Vec::as_slice))
    }

    /// For each part, the size of the numbers that its covariances are computed from.
    pub(super) fn scales(&self) -> Result<Vec<f64>> {
        let parts = self.posterior.parts.iter().zip(&self.target.queries).enumerate();
        let scale = |(index, (part, query)): (usize, (&super::posterior::Solved, &Query))| {
            let has_same_units = query.at.are_values() && part.problem.observed().are_values();
            Ok(if has_same_units { part.problem.variance } else { mean(&self.prior_variances()?[index]) })
        };
        parts.map(scale).collect()
    }

    /// For each part, the covariance of each point with itself.
    pub(super) fn local_blocks(&self) -> Result<&[Matrix]> {
        // The blocks of all parts come first, and then the shares of the weights in them.
        let blocks = |covariances: &[PosteriorCovariance], queries: &[Query]| -> Result<Vec<Matrix>> {
            let parts = covariances.iter().zip(queries);
            let of_weights = parts.clone().map(|(covariance, query)| Ok(covariance.weight_blocks(query)));
            parts.map(|(covariance, query)| covariance.blocks(query)).chain(of_weights).collect()
        };
        let finished = |mut blocks: Vec<Matrix>| {
            self.computed.weight_blocks.get_or_init(|| blocks[self.target.queries.len()..].to_vec());
            blocks.truncate(self.target.queries.len());
            self.clamped(blocks)
        };
        let compute = || {
            let at_once = (TERMS_AT_ONCE / self.reals_per_point().max(1)).clamp(8, 16_384);
            if self.len() <= at_once.max(128 / self.outputs()) || self.computed.covariances.get().is_some() {
                return finished(blocks(self.covariances()?, &self.target.queries)?);
            }
            let mut done = Vec::new();
            for points in pieces(self.len(), at_once.max(128 / self.outputs())) {
                let queries: Vec<Query> =
                    self.target.queries.iter().map(|query| query.select(points.clone())).collect();
                done.push(blocks(&self.covariances_at(&queries)?, &queries)?);
            }
            let stacked = |part: usize| Matrix::stack(&done.iter().map(|piece| piece[part].view()).collect::<Vec<_>>());
            finished((0..done[0].len()).map(stacked).collect())
        };
        Ok(get_or_try(&self.computed.blocks, compute)?)
    }

    /// Sets variances that rounding has made negative to zero, and refuses those that it does not explain.
    pub(super) fn clamped(&self, mut blocks: Vec<Matrix>) -> Result<Vec<Matrix>> {
        for ((blocks, priors), scale) in blocks.iter_mut().zip(self.prior_variances()?).zip(self.scales()?) {
            let b = blocks.cols();
            for (row, prior) in priors.iter().enumerate() {
                let variance = blocks[(row, row % b)];
                if variance.is_nan() && self.is_left_out {
                    // This is a gap in the data.
                    continue;
                }
                if variance.is_nan() || variance < -NEGATIVE * prior.max(scale) {
                    return Err(Error::numerical(format!(
                        "the variance at point {} is {}, which rounding does not explain; check_kernel(k, x) tells \
                         whether the kernel is valid",
                        row / b,
                        text::number(variance)
                    )));
                }
                blocks[(row, row % b)] = variance.max(0.0);
            }
        }
        Ok(blocks)
    }

    /// The covariance of the columns at one point.
    pub fn block(&self, point: usize) -> Result<Matrix> {
        ensure!(point < self.len(), "the index {point} is out of range for {}", text::count(self.len(), "point"));
        Ok(without_negative_variances(self.read_block(self.local_blocks()?, point)))
    }

    /// The covariance of the columns at one point, from the blocks of each part.
    pub(super) fn read_block(&self, blocks: &[Matrix], point: usize) -> Matrix {
        let entry = |part: usize, r, s| blocks[part][(point * blocks[part].cols() + r, s)];
        self.target.between((point, point), entry).symmetrised()
    }

    pub fn variance(&self) -> Result<Matrix> {
        let rows = (0..self.len()).map(|point| Ok(self.block(point)?.diagonal())).collect::<Result<Vec<_>>>()?;
        Ok(Matrix::from_rows(self.len(), self.outputs(), &rows.concat()))
    }

    /// Half the log determinant of each block, with 1e-13 of the mean prior variance added to it.
    pub fn uncertainty(&self) -> Result<Vec<f64>> {
        let floor = INDUCING_JITTER * mean(&self.scales()?);
        let of_point = |point| {
            let block = self.block(point)?;
            if block.find_non_finite().is_some() {
                return Ok(f64::NAN);
            }
            Ok(eigen(block.view())?.0.iter().map(|value| 0.5 * (value.max(0.0) + floor).ln()).sum())
        };
        (0..self.len()).map(of_point).collect()
    }

    /// The noise on an observation of one column at one point: the model's, and the point's own.
    pub fn noise(&self, point: usize, column: usize) -> f64 {
        self.model_noise(column) + self.known_noise_at(point)
    }

    pub(super) fn model_noise(&self, column: usize) -> f64 {
        self.noises[column]
    }

    pub(super) fn known_noise_at(&self, point: usize) -> f64 {
        self.known_noise.as_ref().map_or(0.0, |known| known[self.target.units.point_of(point)])
    }

    /// The joint covariance of each part.
    pub(super) fn joints(&self) -> Result<&[Matrix]> {
        let compute = || {
            let reals = self.target.queries.iter().map(|query| 2.0 * (query.at.rows() as f64).powi(2)).sum();
            memory::require(reals, "the joint covariance", "predict at fewer points")?;
            let covariances = self.covariances()?;
            // This refuses variances that are negative beyond rounding.
            self.local_blocks()?;
            covariances.iter().zip(&self.target.queries).map(|(covariance, query)| covariance.joint(query)).collect()
        };
        Ok(get_or_try::<Vec<Matrix>>(&self.computed.joints, compute)?)
    }

    /// The joint covariance, point-major.
    pub fn covariance(&self) -> Result<Matrix> {
        let (n, q) = (self.len(), self.outputs());
        memory::require(((n * q) as f64).powi(2), "the joint covariance", "use .variance or .block(i)")?;
        let (joints, mut whole) = (self.joints()?, Matrix::zeros(n * q, n * q));
        let sizes: Vec<usize> = (0..joints.len()).map(|part| self.target.block(part)).collect();
        for j in 0..n {
            check_interrupt()?;
            for i in j..n {
                let entry = |part: usize, r, s| joints[part][(i * sizes[part] + r, j * sizes[part] + s)];
                whole.view_mut().submatrix_mut(i * q, j * q, q, q).copy_from(self.target.between((i, j), entry).view());
            }
        }
        whole.mirror_lower();
        Ok(without_negative_variances(whole))
    }

    /// −2 log N(y; mean, cov + noise), over the entries of `y` that are not NaN.
    pub fn log_score(&self, y: &Matrix) -> Result<f64> {
        let (errors, scales) = (y.minus(self.mean()?), self.scales()?);
        let has_one_noise = self.noises.iter().all(|&noise| noise == self.noises[0]);
        if self.target.is_orthogonal && has_one_noise && errors.find_non_finite().is_none() {
            let mut sum = 0.0;
            for (part, errors) in self.target.unread(&errors).into_iter().enumerate() {
                let block = self.target.block(part);
                sum += gaussian_score(&self.joints()?[part], |row| self.noise(row / block, 0), errors, scales[part])?;
            }
            return Ok(sum);
        }
        let (errors, q) = (errors.to_row_major(), self.outputs());
        let rows: Vec<usize> = (0..errors.len()).filter(|&row| !errors[row].is_nan()).collect();
        let errors = Matrix::from_fn(rows.len(), 1, |k, _| errors[rows[k]]);
        let noise = |k: usize| self.noise(rows[k] / q, rows[k] % q);
        gaussian_score(&self.covariance()?.principal(&rows)?, noise, errors, mean(&scales))
    }
}

/// NaN, which stands for a gap, stays as it is.
fn without_negative_variances(mut covariance: Matrix) -> Matrix {
    for row in 0..covariance.rows() {
        if covariance[(row, row)] < 0.0 {
            covariance[(row, row)] = 0.0;
        }
    }
    covariance
}

/// −2 log N(0, covariance + noise), summed over the columns of `errors`.
fn gaussian_score(covariance: &Matrix, noise: impl Fn(usize) -> f64, errors: Matrix, scale: f64) -> Result<f64> {
    let factor = Cholesky::with_jitter(scale, || {
        let mut sigma = covariance.clone();
        sigma.add_diagonal(&noise);
        Ok(sigma)
    })?;
    if factor.jitter() > 0.0 {
        warn(format!("log_score needed a jitter of {} beside the noise", text::number(factor.jitter())));
    }
    let constant = errors.cols() as f64 * (factor.log_det() + covariance.rows() as f64 * TAU.ln());
    Ok(factor.whiten(errors)?.squared_norm() + constant)
}
