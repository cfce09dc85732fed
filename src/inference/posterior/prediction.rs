//! A linear function of the noise-free field at some points. Each quantity is computed when it is first
//! asked for, and covariances stay split into the kernel's parts.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::arrangement::Arrangement;
use super::conditioned::Posterior;
use super::solved::Solved;
use super::target::Target;
use crate::data::{Dataset, in_row_order};
use crate::error::{Error, Result, ensure};
use crate::expr::Operator;
use crate::inference::methods::PosteriorCovariance;
use crate::inference::prior::noise_at;
use crate::inference::problem::{DENSE_ROWS, HANDFUL, Query};
use crate::linalg::pivoted::Entries;
use crate::linalg::{Matrix, ROUNDING, Remade, block_rows, eigen, mean, pieces};
use crate::observation::Quantity;
use crate::runtime::{check_interrupt, get_or_try, memory, warn};
use crate::select::INDUCING_JITTER;
use crate::statistics::ErrorSources;
use crate::structure::Inputs;
use crate::text;

/// A variance that is further below zero than this share of the prior's is not rounding error.
const NEGATIVE: f64 = 1e-7;

/// What has been computed so far. All but the mean have an entry for each part.
#[derive(Default)]
pub struct Computed {
    pub mean: OnceLock<Matrix>,
    pub blocks: OnceLock<Vec<Matrix>>,
    /// The share of the weights in `blocks`, which is computed with them.
    pub weight_blocks: OnceLock<Vec<Matrix>>,
    /// The prediction that stands behind the error bars, if it is another.
    pub on_pivots: OnceLock<Prediction>,
    prior_blocks: OnceLock<Vec<Matrix>>,
    priors: OnceLock<Vec<Vec<f64>>>,
    covariances: Remade<Vec<PosteriorCovariance>>,
    joints: OnceLock<Vec<Matrix>>,
}

/// The rows that a sum takes of a prediction in the shape of a data set's targets, each with its weight.
pub type Sum = Vec<(usize, f64)>;
pub type Weights = [Sum];

/// A prediction that is computed from others. Its covariances are in its own columns, as one part.
pub trait Derived: Send + Sync {
    fn mean(&self) -> Result<Matrix>;

    /// The covariance of each point with itself, and the share that the uncertainty of the weights has in it.
    fn blocks(&self) -> Result<[Matrix; 2]>;

    fn prior_blocks(&self) -> Result<Matrix>;

    fn joint(&self) -> Result<Matrix>;

    /// The size of the numbers that its covariances are computed from.
    fn scale(&self) -> Result<f64>;

    /// The prediction of sums of its rows.
    fn combined(&self, weights: &Weights) -> Result<Prediction>;

    /// See [`Prediction::sums`].
    fn sums(&self) -> Option<(&Prediction, &Weights)>;
}

#[derive(Clone)]
pub struct Prediction {
    pub posterior: Arc<Posterior>,
    pub inputs: Inputs,
    pub shape: Arrangement,
    pub of: Quantity,
    /// The variance that each point's observation is known to have besides the model's noise.
    pub known_noise: Option<Vec<f64>>,
    /// The data set that has labels of this kind, if one does.
    pub source: Option<usize>,
    /// The model's noise on an observation of each column.
    pub noises: Vec<f64>,
    /// The noise at each point, where the model has a function for it.
    pub noise_at_points: Option<Vec<f64>>,
    pub target: Arc<Target>,
    /// Whether each point is predicted from all the others, so that there is no joint law.
    pub is_left_out: bool,
    pub derived: Option<Arc<dyn Derived>>,
    pub computed: Arc<Computed>,
}

impl Prediction {
    /// A quantity of the field, or with `term` of the field that some terms of its kernel stand for.
    pub fn new(posterior: &Arc<Posterior>, inputs: Inputs, of: &Quantity, term: Option<&[usize]>) -> Result<Self> {
        ensure!(inputs.len() > 0, "there are no points to predict at");
        if *of == Quantity::Potential
            && term.is_none()
            && (posterior.model.mean.is_some() || posterior.model.trend.is_some())
        {
            warn(
                "this is the potential of the kernel's share of the field, which leaves out the model's mean and trend",
            );
        }
        let source = posterior.observations.source_of(of, &inputs)?;
        let target = Target::at(&posterior.setting.covariance, &inputs, (of, posterior.outputs()), term)?;
        Self::of_target(posterior, inputs, of, target, source)
    }

    /// The same for the points or the structures of a data set, and in its layout.
    pub fn for_data(posterior: &Arc<Posterior>, data: &Dataset, of: &Quantity, term: Option<&[usize]>) -> Result<Self> {
        let mut prediction = Self::new(posterior, posterior.inputs_of(data)?, of, term)?;
        prediction.shape.is_mixed = data.is_mixed();
        Ok(prediction)
    }

    /// The labels that data set `set` would have at `inputs`.
    pub fn of_labels(posterior: &Arc<Posterior>, set: usize, inputs: &Inputs) -> Result<Self> {
        let (covariance, of) = (&posterior.setting.covariance, &posterior.data()[set].of);
        let target = match posterior.observations.operators.get(set) {
            Some(operator) => Target::new(covariance, &inputs.x(), operator.clone(), None)?,
            None => Target::at(covariance, inputs, (of, posterior.outputs()), None)?,
        };
        Self::of_target(posterior, inputs.clone(), of, target, Some(set))
    }

    /// `source` is the data set whose noise an observation would have. Without one, it has none.
    pub fn of_target(
        posterior: &Arc<Posterior>,
        inputs: Inputs,
        of: &Quantity,
        target: Target,
        source: Option<usize>,
    ) -> Result<Self> {
        // One term of a sum is never observed by itself, so it has no noise either.
        let observed = source.filter(|_| target.queries[0].term.is_none());
        let variance = posterior.model.noise_variance(inputs.x().cols())?.filter(|_| observed.is_some());
        let constant = observed.filter(|_| variance.is_none() && posterior.model.density.is_none());
        let noise =
            |column| constant.map_or(0.0, |set| posterior.setting.noises[posterior.sharing().index(set, column)]);
        Ok(Self {
            noise_at_points: variance
                .map(|own| noise_at(&own, &posterior.setting.covariance.values, &inputs.x()))
                .transpose()?,
            posterior: posterior.clone(),
            shape: Arrangement::new(&target, &inputs, of, false),
            inputs,
            of: of.clone(),
            known_noise: None,
            source,
            noises: (0..target.columns).map(noise).collect(),
            target: Arc::new(target),
            is_left_out: false,
            derived: None,
            computed: Arc::default(),
        })
    }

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

    /// The terms of the kernel that it is about, if it is not about the whole field.
    pub fn term(&self) -> Option<&[usize]> {
        self.target.queries[0].term.as_deref()
    }

    /// The same prediction at some of its inputs, without their known noise. It must not be a derived one.
    pub fn select(&self, inputs: &[usize]) -> Result<Self> {
        let mut some = Self::new(&self.posterior, self.inputs.select(inputs), &self.of, self.term())?;
        some.shape.is_mixed = self.shape.is_mixed;
        if let Some(covariances) = self.computed.covariances.get() {
            let points = self.target.units.rows_of(inputs);
            let of_part =
                |(part, own): (usize, &PosteriorCovariance)| own.select(&block_rows(&points, self.target.block(part)));
            some.computed.covariances.get_or_try(|| covariances.iter().enumerate().map(of_part).collect())?;
        }
        Ok(some)
    }

    /// Computes the low-rank terms of all its points if there is room, so that selections of them need not.
    pub fn keep_covariances(&self) -> Result<()> {
        if memory::fits(4.0 * (self.reals_per_point() * self.len()) as f64) {
            self.covariances()?;
        }
        Ok(())
    }

    /// If it predicts sums, the prediction that they are sums of, and their weights.
    pub fn sums(&self) -> Option<(&Self, &Weights)> {
        self.derived.as_ref()?.sums()
    }

    /// The sum of the squares of a point's weights, which is 1 unless the point is a sum.
    pub fn squared_weights(&self, point: usize) -> f64 {
        self.sums().map_or(1.0, |(_, weights)| weights[point].iter().map(|(_, weight)| weight * weight).sum())
    }

    /// The same prediction, for observations that have this noise besides the model's.
    pub fn with_known_noise(&self, known_noise: Option<Vec<f64>>) -> Self {
        Self { known_noise, ..self.clone() }
    }

    /// Fails unless it predicts the quantity `of`.
    pub fn require_quantity(&self, of: &Quantity) -> Result<()> {
        let is_alike = |own: &Arc<Operator>| {
            of.operator(own.outputs, self.inputs.x().cols(), &self.posterior.observations.geometry)
                .is_ok_and(|other| other == **own)
        };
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
            if let Some(derived) = &self.derived {
                return derived.mean();
            }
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

    pub fn covariances(&self) -> Result<&[PosteriorCovariance]> {
        ensure!(
            !self.is_left_out,
            "points that are left out one at a time have no joint law; use nlpd in place of log_score"
        );
        ensure!(
            self.derived.is_none(),
            "this needs a posterior's own prediction at some points, and not a sum or an average"
        );
        Ok(self.computed.covariances.get_or_try(|| self.covariances_at(&self.target.queries))?)
    }

    /// For each part, the prior variance of each of its rows.
    pub fn prior_variances(&self) -> Result<&[Vec<f64>]> {
        let compute = || {
            if !self.inputs.is_local() && self.derived.is_none() {
                return self.target.queries.iter().map(|query| query.k.variances(&query.at)).collect();
            }
            // For structures they cost as much as the blocks, which the error bars need too.
            let diagonal = |blocks: &Matrix| (0..blocks.rows()).map(|row| blocks[(row, row % blocks.cols())]).collect();
            Ok(self.prior_blocks()?.iter().map(diagonal).collect())
        };
        Ok(get_or_try::<Vec<Vec<f64>>>(&self.computed.priors, compute)?)
    }

    /// For each part, the prior covariance of each point with itself.
    pub fn prior_blocks(&self) -> Result<&[Matrix]> {
        let compute = || match &self.derived {
            Some(derived) => Ok(vec![derived.prior_blocks()?]),
            None => self.target.queries.iter().map(|query| query.k.blocks(&query.at)).collect(),
        };
        Ok(get_or_try::<Vec<Matrix>>(&self.computed.prior_blocks, compute)?)
    }

    /// For each part, the share that the uncertainty of the weights has in [`Self::local_blocks`].
    pub fn weight_blocks(&self) -> Result<&[Matrix]> {
        self.local_blocks()?;
        Ok(self.computed.weight_blocks.get().map_or(&[], Vec::as_slice))
    }

    /// For each part, the size of the numbers that its covariances are computed from.
    pub fn scales(&self) -> Result<Vec<f64>> {
        if let Some(derived) = &self.derived {
            return Ok(vec![derived.scale()?]);
        }
        let parts = self.posterior.parts.iter().zip(&self.target.queries).enumerate();
        let scale = |(index, (part, query)): (usize, (&Solved, &Query))| {
            // Structures have one unit of length, and symmetry may leave all their forces without any variance.
            let has_same_units =
                self.inputs.is_local() || query.at.are_values() && part.problem.observed().are_values();
            Ok(if has_same_units { part.problem.variance } else { mean(&self.prior_variances()?[index]) })
        };
        parts.map(scale).collect()
    }

    /// For each part, the covariance of each point with itself.
    pub fn local_blocks(&self) -> Result<&[Matrix]> {
        // The blocks of all parts come first, and then the shares of the weights in them.
        let blocks = |covariances: &[PosteriorCovariance], queries: &[Query]| -> Result<Vec<Matrix>> {
            let parts = covariances.iter().zip(queries);
            let of_weights = parts.clone().map(|(covariance, query)| covariance.weight_blocks(query));
            parts.map(|(covariance, query)| covariance.blocks(query)).chain(of_weights).collect()
        };
        let finished = |mut blocks: Vec<Matrix>| {
            self.computed.weight_blocks.get_or_init(|| blocks[self.target.queries.len()..].to_vec());
            blocks.truncate(self.target.queries.len());
            self.clamped(blocks)
        };
        let compute = || {
            if let Some(derived) = &self.derived {
                return finished(derived.blocks()?.into());
            }
            // The low-rank terms hold as much at a time as a few cheap dense factors.
            let at_once = (4 * DENSE_ROWS.pow(2) / self.reals_per_point().max(1)).clamp(HANDFUL / 2, 4 * DENSE_ROWS);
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
    pub fn clamped(&self, mut blocks: Vec<Matrix>) -> Result<Vec<Matrix>> {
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
    pub fn read_block(&self, blocks: &[Matrix], point: usize) -> Matrix {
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
        self.model_noise(point, column) + self.known_noise_at(point)
    }

    fn model_noise(&self, point: usize, column: usize) -> f64 {
        self.noises[column] * self.squared_weights(point)
    }

    pub fn known_noise_at(&self, point: usize) -> f64 {
        self.known_noise.iter().chain(&self.noise_at_points).map(|known| known[self.target.units.point_of(point)]).sum()
    }

    /// The joint covariance of each part.
    pub fn joints(&self) -> Result<&[Matrix]> {
        let compute = || {
            let reals = self.target.queries.iter().map(|query| 2.0 * (query.at.rows() as f64).powi(2)).sum();
            memory::require(reals, "the joint covariance", "predict at fewer points")?;
            if let Some(derived) = &self.derived {
                return Ok(vec![derived.joint()?]);
            }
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

    /// Whether it has numbers for each atom of its structures.
    pub fn is_per_atom(&self) -> bool {
        self.target.is_per_atom
    }

    /// Whether it is for the points or the structures of this data set.
    pub fn is_at(&self, data: &Dataset) -> Result<bool> {
        Ok(self.target.units.points() == self.inputs.len()
            && match &self.inputs {
                Inputs::Points(x) => data.by_frame()?.is_some_and(|data| {
                    data.x == **x || data.whole().ok().flatten().is_some_and(|whole| whole.x == **x)
                }),
                Inputs::Structures(_) => self.posterior.inputs_of(data).is_ok_and(|inputs| inputs == self.inputs),
            })
    }

    /// The joint covariance, in the order of the entries of a data set's targets, row by row.
    pub fn arranged_covariance(&self) -> Result<Matrix> {
        let covariance = self.covariance()?;
        if self.shape.rows() == self.len() {
            return Ok(covariance);
        }
        let places = Matrix::from_fn(self.len(), self.outputs(), |i, j| (i * self.outputs() + j) as f64);
        covariance.principal(
            &self.shape.arranged(&places).to_row_major().iter().map(|&place| place as usize).collect::<Vec<_>>(),
        )
    }

    /// The covariance of one row of a data set's targets.
    pub fn arranged_block(&self, row: usize) -> Result<Matrix> {
        let (atoms, columns) = (self.shape.rows_for_row(), self.shape.columns());
        if atoms > 1 {
            let places =
                in_row_order(&Vec::from_iter((0..self.outputs()).map(|place| place as f64)), &self.of, atoms, true);
            let own = places[row % atoms * columns..][..columns].iter().map(|&place| place as usize);
            return self.block(row / atoms)?.principal(&own.collect::<Vec<_>>());
        } else if self.shape.rows_in_row() == 1 {
            return self.block(row);
        }
        ensure!(
            row < self.shape.rows(),
            "the index {row} is out of range for {}",
            text::count(self.shape.rows(), "frame")
        );
        ensure!(!self.is_left_out, "a frame that is left out has only the variances of its atoms");
        match &self.derived {
            Some(derived) => derived.combined(&[vec![(row, 1.0)]])?.block(0),
            None => self.select(&[row])?.arranged_covariance(),
        }
    }

    pub fn sources(&self, point: usize) -> Result<ErrorSources> {
        let of_weights = self.read_block(self.weight_blocks()?, point);
        self.sources_with(point, self.block(point)?.minus(&of_weights), of_weights)
    }

    /// The sources of a point's error, with these two in place of its posterior covariance.
    pub fn sources_with(&self, point: usize, unexplained: Matrix, of_weights: Matrix) -> Result<ErrorSources> {
        let mut noise = Matrix::zeros(of_weights.rows(), of_weights.rows());
        noise.add_diagonal(|component| self.model_noise(point, component));
        Ok(ErrorSources {
            unexplained,
            of_weights,
            noise,
            prior: self.read_block(self.prior_blocks()?, point),
            known_noise: self.known_noise_at(point),
            squared_weights: self.squared_weights(point),
            rounding: if self.inputs.is_local() { 0.1 * ROUNDING * mean(&self.scales()?) } else { 0.0 },
        })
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
