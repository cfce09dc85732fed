//! Each training point as all the others predict it. A point leaves with its labels in all data sets.

use std::sync::Arc;

use super::posterior::Posterior;
use super::precision::{LeftOut, Precision};
use super::prediction::Prediction;
use super::target::Target;
use crate::error::{Error, Result, bail};
use crate::linalg::Matrix;
use crate::observation::Functionals;

impl Posterior {
    pub(super) fn precisions(&self) -> Result<Vec<Precision>> {
        self.parts.iter().map(|part| part.solver.precision(&part.problem)).collect()
    }

    fn left_out(&self, precisions: &[Precision], run: usize) -> Result<Vec<LeftOut>> {
        self.parts.iter().zip(precisions).map(|(part, precision)| precision.leave_out(&part.problem, run)).collect()
    }

    /// A prediction for each data set. It is NaN where the data has a gap.
    pub fn leave_one_out(self: &Arc<Self>) -> Result<Vec<Prediction>> {
        let left_out = self.left_out(&self.precisions()?, 1)?;
        for (part, own) in self.parts.iter().zip(&left_out) {
            if let Some((row, _)) = own.errors.find_non_finite() {
                let point = part.problem.observed().layout().point_of(row);
                return Err(Error::numerical(format!("without point {point}, the data does not determine the trend")));
            }
        }
        self.as_predictions(&left_out)
    }

    /// The same, with runs of this many consecutive points left out together. It is also NaN for a run without which the
    /// data does not determine the trend.
    pub(super) fn leave_out(self: &Arc<Self>, precisions: &[Precision], run: usize) -> Result<Vec<Prediction>> {
        self.as_predictions(&self.left_out(precisions, run)?)
    }

    fn as_predictions(self: &Arc<Self>, left_out: &[LeftOut]) -> Result<Vec<Prediction>> {
        let mut predictions = Vec::new();
        for (index, set) in self.data().iter().enumerate() {
            let (x, operator) = (Arc::new(set.x.clone()), &self.observations.operators[index]);
            let Some(target) = Target::as_observed(&self.setting.covariance, &x, operator, None)? else {
                bail!("the observations do not split into the kernel's parts");
            };
            let (mut errors, mut blocks, mut of_weights) = (Vec::new(), Vec::new(), Vec::new());
            for (part, (solved, all)) in self.parts.iter().zip(left_out).enumerate() {
                let places = &self.observations.places[index];
                let own = of_kind(all, solved.problem.observed(), index, places, target.block(part));
                errors.push(own.errors);
                blocks.push(own.blocks);
                of_weights.push(own.of_weights);
            }
            let mean = set.y.minus(&target.read(&errors));
            let prediction = self.prediction(x, &set.of, target, Some(index));
            let prediction = Prediction { is_left_out: true, known_noise: set.noise.clone(), ..prediction };
            let blocks = prediction.clamped(blocks)?;
            prediction.computed.mean.get_or_init(|| mean);
            prediction.computed.blocks.get_or_init(|| blocks);
            prediction.computed.weight_blocks.get_or_init(|| of_weights);
            predictions.push(prediction);
        }
        Ok(predictions)
    }
}

/// The rows of one kind at some points, `size` for each point, in the targets' own units.
fn of_kind(all: &LeftOut, observed: &Functionals, kind: usize, points: &[usize], size: usize) -> LeftOut {
    let unknown = |columns: usize| Matrix::from_fn(points.len() * size, columns, |_, _| f64::NAN);
    let mut own = LeftOut { errors: unknown(all.errors.cols()), blocks: unknown(size), of_weights: unknown(size) };
    for (i, &point) in points.iter().enumerate() {
        let span = observed.layout().of(point);
        let rows: Vec<usize> = span.clone().filter(|&row| observed.label(row).kind == kind).collect();
        for &row in &rows {
            let (place, factor) = (i * size + observed.label(row).component, observed.factor(row));
            for copy in 0..all.errors.cols() {
                own.errors[(place, copy)] = all.errors[(row, copy)] / factor;
            }
            for &col in &rows {
                let (to, from) = ((place, observed.label(col).component), (row, col - span.start));
                own.blocks[to] = all.blocks[from] / factor.powi(2);
                own.of_weights[to] = all.of_weights[from] / factor.powi(2);
            }
        }
    }
    own
}
