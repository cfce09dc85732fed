//! Whether Laplace's Gaussian describes a posterior.
//!
//! Where a label only bounds the field, as a count of zero does, the posterior is a wall with a long tail behind it. The Gaussian at its
//! mode then reaches far through that wall. A Gaussian that fits loses at most half a nat of a label's log density against its mean.

use std::sync::Arc;

use crate::error::Result;
use crate::inference::methods::Latent;
use crate::inference::posterior::{Posterior, Prediction};
use crate::inference::problem::HANDFUL;
use crate::linalg::{mean, spread};
use crate::runtime::warn;
use crate::statistics::quadrature::normal_nodes;

/// The mean loss in nats at which there is a warning.
const LOSS: f64 = 1.5;

pub fn warn_if_skewed(posterior: &Posterior) -> Result<()> {
    let Some(density) = posterior.model.density.as_ref().filter(|_| posterior.method.latent() == Some(Latent::Laplace))
    else {
        return Ok(());
    };
    let (density, all) = (density.with_values(&posterior.model.values()), &posterior.data()[0]);
    let points = spread(all.len(), 4 * HANDFUL);
    let prediction =
        Prediction::of_labels(&Arc::new(posterior.clone()), 0, &posterior.observations.inputs_of(0).select(&points))?;
    let (labels, variances) = (prediction.shape.like_mean(&all.select(&points).y), prediction.variance()?);
    let loss = |((&y, &centre), variance): ((&f64, &f64), &f64)| {
        let at_nodes = normal_nodes(variance.sqrt())
            .map(|(z, weight)| weight * density.log_density(y, centre + variance.sqrt() * z));
        density.log_density(y, centre) - at_nodes.filter(|share| share.is_finite()).sum::<f64>()
    };
    let losses = labels.data().iter().zip(prediction.mean()?.data()).zip(variances.data()).map(loss);
    if mean(&Vec::from_iter(losses.filter(|loss| !loss.is_nan()))) > LOSS {
        warn(
            "Laplace's approximation suits this posterior badly, as it does for long runs of zeros or for classes that do not overlap, \
             so .response and the scores may be far off; vfe() does better",
        );
    }
    Ok(())
}
