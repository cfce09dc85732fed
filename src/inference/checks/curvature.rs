//! How well the data determines the parameters, from the objective's curvature (Laplace's approximation).
//!
//! The Hessian H is taken in the optimiser's coordinates u, by central differences of the gradient, so it costs two
//! gradients for each free value. A parameter θ(u) then has the standard deviation |dθ / du| √(−H⁻¹)ᵤᵤ.

use crate::error::Result;
use crate::inference::learning::{Free, Slot, Space, score};
use crate::inference::methods::{Exact, Method};
use crate::inference::posterior::Posterior;
use crate::inference::problem::{Need, Reduced};
use crate::linalg::pivoted::Entries;
use crate::linalg::{Matrix, add_scaled, eigen, max_abs};
use crate::parameter::Param;
use crate::runtime::{Progress, warn};
use crate::statistics::Evaluation;
use crate::text;

/// The step of the differences. A shorter one would drown in rounding at the smallest noises.
const STEP: f64 = 0.01;
/// The objective is flat along a direction whose curvature is below this, which stands for a factor of e³⁰.
const FLAT: f64 = 1e-3;
/// A parameter takes part in a direction if it has this share of its squared length.
const INVOLVED: f64 = 1e-3;

/// The objective of a posterior with its priors, as a function of the values that are learned.
pub struct Landscape<'a> {
    pub free: Vec<Free>,
    pub space: Space,
    method: &'a dyn Method,
    /// The points that the parameters were learned on.
    data: Reduced,
}

impl<'a> Landscape<'a> {
    pub fn of(posterior: &'a Posterior) -> Result<Self> {
        let (free, all) = (posterior.free()?, posterior.reduced(&posterior.observations)?);
        let data = posterior.fitted.subset.as_ref().map_or_else(|| all.clone(), |points| all.select(points));
        // The differences of a random estimate would be noise, so an exact method hands over to the dense factor.
        let method: &dyn Method = if posterior.method.is_exact() { &Exact::OnAll } else { &*posterior.method };
        Ok(Self { space: Space::new(&posterior.setting, free.clone(), &data, false)?, free, method, data })
    }

    pub fn at(&self, u: &[f64]) -> Result<Evaluation> {
        self.space.evaluate(u, |setting| score(self.method, setting, &self.data, Need::Gradient))
    }

    /// The eigenvalues and the eigenvectors of minus the Hessian, at the posterior's parameters.
    pub fn curvature(&self) -> Result<(Vec<f64>, Matrix)> {
        let (count, origin) = (self.free.len(), self.space.origin());
        let (mut hessian, mut progress) = (Matrix::zeros(count, count), Progress::new("curvature", Some(count)));
        for j in 0..count {
            for step in [STEP, -STEP] {
                let mut u = origin.to_vec();
                u[j] += step;
                add_scaled(hessian.col_mut(j), -0.5 / step, &self.at(&u)?.gradient);
            }
            progress.step(String::new)?;
        }
        eigen(hessian.symmetrised().view())
    }
}

/// The covariance of the values that are learned, in their own units and in the order of [`Posterior::free`]. One that the objective does
/// not determine has an infinite variance.
fn covariance(posterior: &Posterior) -> Result<Matrix> {
    let landscape = Landscape::of(posterior)?;
    let count = landscape.free.len();
    if count == 0 {
        return Ok(Matrix::zeros(0, 0));
    }
    let ((curvatures, directions), slopes) = (landscape.curvature()?, landscape.space.slopes(landscape.space.origin()));
    let entry = |i: usize, j: usize| {
        let share = |(k, &curvature): (usize, &f64)| match directions[(i, k)] * directions[(j, k)] {
            product if curvature > FLAT => product / curvature,
            product if i == j && product > INVOLVED => f64::INFINITY,
            _ => 0.0,
        };
        slopes[i] * slopes[j] * curvatures.iter().enumerate().map(share).sum::<f64>()
    };
    let covariance = Matrix::from_fn(count, count, entry);
    let (params, mut open) = (posterior.params(), Vec::new());
    for (own, _) in landscape.free.iter().zip(covariance.diagonal()).filter(|(_, variance)| variance.is_infinite()) {
        open.push(format!("`{}`", params[own.param].name));
    }
    open.dedup();
    if !open.is_empty() {
        warn(format!(
            "the objective is flat or has no maximum here in {}, so the standard deviation is infinite",
            text::list(open)
        ));
    }
    Ok(covariance)
}

/// The same in the order of the parameters' names.
pub fn param_cov(posterior: &Posterior) -> Result<Matrix> {
    covariance(posterior)?.principal(&Vec::from_iter(named_values(posterior)?.into_iter().map(|(_, index)| index)))
}

/// The name of each value that is learned and its index in [`Posterior::free`], in the order of the parameters' names.
pub fn named_values(posterior: &Posterior) -> Result<Vec<(String, usize)>> {
    let (params, free) = (posterior.params(), posterior.free()?);
    let mut order = Vec::from_iter(0..free.len());
    order.sort_by_key(|&index| &params[free[index].param].name);
    let name = |index: usize| {
        let (param, entry) =
            (&params[free[index].param], index - free.partition_point(|own| own.param < free[index].param));
        (if param.is_array() { format!("{}[{entry}]", param.name) } else { param.name.clone() }, index)
    };
    Ok(order.into_iter().map(name).collect())
}

/// The parameters that are learned, with their standard deviations as their values.
pub fn param_sd(posterior: &Posterior) -> Result<Vec<Param>> {
    let (free, variances) = (posterior.free()?, covariance(posterior)?.diagonal());
    let (kernel, noises) = (posterior.setting.covariance.values.len(), posterior.setting.noises.len());
    let mut sds = vec![f64::NAN; kernel + noises];
    for (i, own) in free.iter().enumerate() {
        let place = match own.slot {
            Slot::Kernel(index) => index,
            Slot::Noise(index) => kernel + index,
        };
        sds[place] = variances[i].sqrt();
    }
    let mut params = Param::filled(&posterior.params(), &sds);
    params.retain(|param| !max_abs(&param.values).is_nan());
    Ok(params)
}
