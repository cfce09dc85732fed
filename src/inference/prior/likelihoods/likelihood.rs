//! What a likelihood other than the Gaussian one must offer.
//!
//! The methods know only Gaussian noise. So a likelihood replaces each block of labels by Gaussian pseudo-observations, and
//! improves those from the posterior that they give, until the objective settles. A block is the labels that a symmetry may mix.

pub struct Labels {
    /// The labels less the prior mean.
    pub targets: Vec<f64>,
    /// The model's noise variance σ² on each label.
    pub noises: Vec<f64>,
    /// The prior variance over σ².
    pub signal_to_noise: f64,
}

/// Gaussian observations that stand in for a block.
#[derive(Clone)]
pub struct Pseudo {
    /// Each pseudo-target less its label's target. It is empty if they are the same.
    pub shifts: Vec<f64>,
    /// Their noise is this times σ².
    pub factor: f64,
}

/// What the posterior given all pseudo-observations says about the field f at one block.
pub struct Moments {
    /// The mean of each pseudo-target less f.
    pub residuals: Vec<f64>,
    /// The sum of their mean squares over σ².
    pub square: f64,
}

pub trait Likelihood: Send + Sync {
    /// What it is, in words.
    fn describe(&self) -> String;

    /// Its name and its numbers, as a model file keeps them.
    fn stored(&self) -> (&'static str, Vec<f64>);

    /// The first pseudo-observations. In a search for parameters, `earlier` has those of the step before, and that step's σ²
    /// over this one's.
    fn start(&self, block: &Labels, earlier: Option<(&Pseudo, f64)>) -> Pseudo;

    /// Pseudo-observations that raise the objective.
    fn update(&self, block: &Labels, pseudo: &Pseudo, posterior: &Moments) -> Pseudo;

    /// The block's term in the objective, beside the Gaussian log likelihood of all pseudo-observations. It must not depend on
    /// the model's parameters.
    fn correction(&self, block: &Labels, pseudo: &Pseudo) -> f64;
}
