//! The Student-t likelihood, as Gaussian noise whose variance each block of labels scales by a factor of its own
//! (Tipping and Lawrence, Variational Inference for Student-t Models, 2005).
//!
//! A block of d labels has the noise u σ², and 1 / u has a gamma prior with shape and rate ν / 2. The variational bound
//! on the log likelihood, and the update of u that raises it, are
//!
//! ```text
//! bound = log N(y; K + diag(u σ²)) − ½ ν Σ (log u + 1 / u) + constant        u ← (ν + E ‖noise‖² / σ²) / (ν + d)
//! ```

use std::sync::Arc;

use libm::lgamma;

use super::likelihood::{Labels, Likelihood, Moments, Pseudo};
use crate::text;

/// All noises start at this share of the prior variance. From a small noise, the posterior would pass through the outliers
/// and keep trusting them.
const FIRST_NOISE: f64 = 0.1;

pub struct StudentT {
    pub dof: f64,
}

impl StudentT {
    pub const NAME: &str = "student_t";

    pub fn restore(numbers: &[f64]) -> Arc<dyn Likelihood> {
        Arc::new(Self { dof: numbers[0] })
    }
}

impl Likelihood for StudentT {
    fn describe(&self) -> String {
        format!("Student-t with {} degrees of freedom", text::number(self.dof))
    }

    fn stored(&self) -> (&'static str, Vec<f64>) {
        (Self::NAME, vec![self.dof])
    }

    fn start(&self, block: &Labels, earlier: Option<(&Pseudo, f64)>) -> Pseudo {
        let factor = match earlier {
            // An outlier's noise stays as it is when σ² falls, and that of other labels rises with σ².
            Some((Pseudo { factor, .. }, fall)) => factor + (factor - 2.0).max(0.0) * (fall - 1.0).max(0.0),
            None => (FIRST_NOISE * block.signal_to_noise).max(1.0),
        };
        Pseudo { shifts: Vec::new(), factor }
    }

    fn update(&self, block: &Labels, _: &Pseudo, posterior: &Moments) -> Pseudo {
        Pseudo { shifts: Vec::new(), factor: (self.dof + posterior.square) / (self.dof + block.targets.len() as f64) }
    }

    fn correction(&self, block: &Labels, &Pseudo { factor, .. }: &Pseudo) -> f64 {
        let (half, shape) = (self.dof / 2.0, (self.dof + block.targets.len() as f64) / 2.0);
        half * (half.ln() - factor.ln() - factor.recip()) - lgamma(half) + lgamma(shape) + shape * (1.0 - shape.ln())
    }
}
