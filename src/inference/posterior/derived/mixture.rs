//! The average of a posterior's predictions over draws of its parameters.
//!
//! It has the mean and the covariance of that mixture: the mean of the covariances, plus the covariance of the means. Only one draw's
//! posterior is held at a time, so the joint covariance takes a second pass.

use std::sync::Arc;

use super::sums::combine;
use crate::error::Result;
use crate::inference::posterior::conditioned::Posterior;
use crate::inference::posterior::prediction::{Derived, Prediction, Weights};
use crate::inference::posterior::target::Target;
use crate::inference::problem::Setting;
use crate::linalg::{Matrix, add_scaled, mean, mul_add};
use crate::runtime::Progress;

type Predict = Arc<dyn Fn(&Arc<Posterior>) -> Result<Prediction> + Send + Sync>;

#[derive(Clone)]
struct Draws {
    posterior: Arc<Posterior>,
    settings: Arc<[Setting]>,
    predict: Predict,
}

struct Mixture {
    draws: Draws,
    /// The prediction at the posterior's own parameters.
    typical: Prediction,
    mean: Matrix,
    /// Each draw's mean less `mean`, point by point in a column, over the root of their number.
    deviations: Matrix,
    blocks: Matrix,
}

impl Draws {
    /// `take` gets each draw's prediction and its share.
    fn each(&self, mut take: impl FnMut(Prediction, f64) -> Result<()>) -> Result<()> {
        let mut progress = Progress::new("predict", Some(self.settings.len()));
        for setting in self.settings.iter() {
            take(
                (self.predict)(&Arc::new(self.posterior.at_setting(setting.clone())?))?,
                (self.settings.len() as f64).recip(),
            )?;
            progress.step(String::new)?;
        }
        Ok(())
    }
}

/// The blocks of each point in its own columns, one below the other.
fn stacked(prediction: &Prediction, parts: &[Matrix]) -> Matrix {
    let blocks: Vec<Matrix> = (0..prediction.len()).map(|point| prediction.read_block(parts, point)).collect();
    Matrix::stack(&blocks.iter().map(Matrix::view).collect::<Vec<_>>())
}

/// The average of what `predict` makes of a posterior at each of these settings.
pub fn mixture(posterior: &Arc<Posterior>, settings: Arc<[Setting]>, predict: Predict) -> Result<Prediction> {
    let (typical, draws) = (predict(posterior)?, Draws { posterior: posterior.clone(), settings, predict });
    let (n, q) = (typical.len(), typical.outputs());
    let (mut centre, mut means, mut blocks) = (Matrix::zeros(n, q), Vec::new(), Matrix::zeros(n * q, q));
    let (mut noises, mut at_points) = (vec![0.0; q], typical.noise_at_points.as_ref().map(|own| vec![0.0; own.len()]));
    draws.each(|own, share| {
        centre.add_scaled(share, own.mean()?);
        means.push(own.mean()?.clone());
        blocks.add_scaled(share, &stacked(&own, own.local_blocks()?));
        add_scaled(&mut noises, share, &own.noises);
        at_points.iter_mut().zip(&own.noise_at_points).for_each(|(sum, own)| add_scaled(sum, share, own));
        Ok(())
    })?;
    let root = (means.len() as f64).sqrt();
    let deviations =
        Matrix::from_fn(n * q, means.len(), |k, draw| (means[draw][(k / q, k % q)] - centre[(k / q, k % q)]) / root);
    let (target, across) = (Target::derived(&typical.target, typical.target.units.clone(), q), deviations.transpose());
    blocks.add_scaled(1.0, &target.queries[0].at.layout().product_blocks(across.view().into())?);
    let derived = Mixture { draws, typical: typical.clone(), mean: centre, deviations, blocks };
    Ok(Prediction {
        target: Arc::new(target),
        noises,
        noise_at_points: at_points,
        derived: Some(Arc::new(derived)),
        computed: Arc::default(),
        ..typical
    })
}

impl Derived for Mixture {
    fn mean(&self) -> Result<Matrix> {
        Ok(self.mean.clone())
    }

    fn blocks(&self) -> Result<[Matrix; 2]> {
        Ok([self.blocks.clone(), self.blocks.map(|_| 0.0)])
    }

    fn prior_blocks(&self) -> Result<Matrix> {
        Ok(stacked(&self.typical, self.typical.prior_blocks()?))
    }

    fn joint(&self) -> Result<Matrix> {
        let mut joint = Matrix::zeros(self.deviations.rows(), self.deviations.rows());
        mul_add(joint.view_mut(), 1.0, self.deviations.view(), self.deviations.t())?;
        self.draws.each(|own, share| own.covariance().map(|covariance| joint.add_scaled(share, &covariance)))?;
        Ok(joint)
    }

    fn scale(&self) -> Result<f64> {
        Ok(mean(&self.typical.scales()?))
    }

    fn combined(&self, weights: &Weights) -> Result<Prediction> {
        let (Draws { posterior, settings, predict }, weights) = (self.draws.clone(), weights.to_vec());
        mixture(&posterior, settings, Arc::new(move |own| combine(&predict(own)?, &weights)))
    }

    fn sums(&self) -> Option<(&Prediction, &Weights)> {
        self.typical.sums()
    }
}
