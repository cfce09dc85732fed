//! How well the data determines the parameters, from the objective's curvature (Laplace's approximation).
//!
//! The Hessian H is taken in the optimiser's coordinates u, by central differences of the gradient, so it costs two
//! gradients for each free value. A parameter θ(u) then has the standard deviation |dθ / du| √(−H⁻¹)ᵤᵤ.

use crate::error::Result;
use crate::inference::learning::{Slot, Space, score};
use crate::inference::methods::{Exact, Method};
use crate::inference::posterior::Posterior;
use crate::inference::problem::Need;
use crate::linalg::{Matrix, eigen, max_abs};
use crate::parameter::Param;
use crate::runtime::{Progress, warn};
use crate::text;

/// The step of the differences. A shorter one would drown in rounding at the smallest noises.
const STEP: f64 = 0.01;
/// The objective is flat along a direction whose curvature is below this, which stands for a factor of e³⁰.
const FLAT: f64 = 1e-3;
/// A parameter takes part in a direction if it has this share of its squared length.
const INVOLVED: f64 = 1e-3;

/// The parameters that are learned, with their standard deviations as their values. One that the objective does not
/// determine has an infinite one.
pub fn param_sd(posterior: &Posterior) -> Result<Vec<Param>> {
    let free = posterior.free()?;
    if free.is_empty() {
        return Ok(Vec::new());
    }
    let all = posterior.reduced(&posterior.observations)?;
    let data = posterior.fitted.subset.as_ref().map_or_else(|| all.clone(), |points| all.select(points));
    // The differences of a random estimate would be noise, so an exact method hands over to the dense factor.
    let method: &dyn Method = if posterior.method.is_exact() { &Exact::OnAll } else { &*posterior.method };
    let space = Space::new(&posterior.setting, free.clone(), &data, false)?;

    let (mut hessian, mut slopes) = (Matrix::zeros(free.len(), free.len()), Vec::new());
    let mut progress = Progress::new("param_sd", Some(free.len()));
    for (j, own) in free.iter().enumerate() {
        let at = |step: f64| -> Result<(f64, Vec<f64>)> {
            let mut u = space.origin().to_vec();
            u[j] += step;
            let gradient = space.evaluate(&u, |setting| score(method, setting, &data, Need::Gradient))?.gradient;
            Ok((own.slot.get(&space.decode(&u)?), gradient))
        };
        let (above, below) = (at(STEP)?, at(-STEP)?);
        slopes.push((above.0 - below.0) / (2.0 * STEP));
        for i in 0..free.len() {
            hessian[(i, j)] = (below.1[i] - above.1[i]) / (2.0 * STEP);
        }
        progress.step(String::new)?;
    }
    let (curvatures, directions) = eigen(hessian.symmetrised().view())?;
    let variance = |i: usize| -> f64 {
        let share = |(k, &curvature): (usize, &f64)| match directions[(i, k)].powi(2) {
            square if curvature > FLAT => square / curvature,
            square if square > INVOLVED => f64::INFINITY,
            _ => 0.0,
        };
        curvatures.iter().enumerate().map(share).sum()
    };

    let (kernel, noises) = (posterior.setting.covariance.values.len(), posterior.setting.noises.len());
    let mut sds = vec![f64::NAN; kernel + noises];
    for (i, own) in free.iter().enumerate() {
        let place = match own.slot {
            Slot::Kernel(index) => index,
            Slot::Noise(index) => kernel + index,
        };
        sds[place] = slopes[i].abs() * variance(i).sqrt();
    }
    let mut params = Param::filled(&posterior.params(), &sds);
    params.retain(|param| !max_abs(&param.values).is_nan());
    let open = params.iter().filter(|param| max_abs(&param.values).is_infinite());
    let open: Vec<String> = open.map(|param| format!("`{}`", param.name)).collect();
    if !open.is_empty() {
        warn(format!(
            "the objective is flat or has no maximum here in {}, so the standard deviation is infinite",
            text::list(open)
        ));
    }
    Ok(params)
}
