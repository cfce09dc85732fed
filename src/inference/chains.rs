//! Draws of the parameters from their posterior, with the field integrated out by the method's own objective.
//!
//! The chains run in the optimiser's coordinates u, where the density has the factor Π |dθ / du|. They start around the maximum,
//! and take their axes from the curvature there, so that a ridge between two parameters costs no short steps.

use std::sync::Arc;

use super::checks::{Landscape, named_values};
use super::fit::fit;
use super::learning::{FitOptions, MethodChoice};
use super::posterior::{Posterior, Prediction, mixture};
use super::prior::Gp;
use super::problem::Setting;
use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::linalg::{Matrix, add_scaled, dot, mean, quantile, spread};
use crate::parameter::Domain;
use crate::runtime::random::Random;
use crate::runtime::{Progress, warn};
use crate::statistics::{Mixing, mixing, nuts};
use crate::text;

/// A value without a prior and without bounds gets a normal one in its coordinate, with this standard deviation around the maximum.
const WEAK_SD: f64 = 3.0;

pub struct ChainOptions {
    pub draws: usize,
    pub warmup: usize,
    pub chains: usize,
    pub seed: u64,
}

pub struct Chains {
    /// The posterior at the maximum.
    pub posterior: Arc<Posterior>,
    /// The name of each value, with its draws chain after chain.
    pub values: Vec<(String, Vec<f64>)>,
    pub chains: usize,
    pub divergences: usize,
    /// The names of the values that were given the weak prior.
    pub without_prior: Vec<String>,
    settings: Vec<Setting>,
}

/// What the draws say about one value.
pub struct Summary {
    pub mean: f64,
    pub sd: f64,
    /// At 5%, 50% and 95%.
    pub quantiles: [f64; 3],
    pub mixing: Mixing,
}

pub fn mcmc(
    model: &Gp,
    sets: &[Arc<Dataset>],
    choice: &MethodChoice,
    start: &FitOptions,
    options: &ChainOptions,
) -> Result<Chains> {
    ensure!(options.draws >= 4, "`draws` must be at least 4");
    let posterior = Arc::new(fit(model, sets, choice, start)?);
    let landscape = Landscape::of(&posterior)?;
    let (space, count) = (&landscape.space, landscape.free.len());
    ensure!(count > 0, "all parameters are fixed, so there is nothing to draw");
    ensure!(
        posterior.method.is_exact() || posterior.standard_error()? < 0.01,
        "{} only estimates its objective, so no chain can follow it; use exact or vfe",
        posterior.method()
    );
    let is_weak = |index: usize| {
        landscape.free[index].prior.is_none() && !matches!(landscape.free[index].domain, Domain::Bounded(..))
    };
    let (curvatures, mut axes) = landscape.curvature()?;
    axes.scale_cols(&Vec::from_iter(curvatures.iter().map(|curvature| curvature.max(1.0).sqrt().recip())));
    let coordinates = |position: &[f64]| {
        let mut u = space.origin().to_vec();
        position.iter().enumerate().for_each(|(axis, &along)| add_scaled(&mut u, along, axes.col(axis)));
        u
    };
    let density = |position: &[f64]| {
        let u = coordinates(position);
        let mut at = landscape.at(&u)?;
        for (index, (slope, of_logarithm)) in space.slopes(&u).into_iter().zip(space.log_slope_gradient(&u)).enumerate()
        {
            let away = (u[index] - space.origin()[index]) / WEAK_SD;
            let (value, derivative) =
                if is_weak(index) { (-0.5 * away * away, -away / WEAK_SD) } else { (slope.ln(), of_logarithm) };
            at.value += value;
            at.gradient[index] += derivative;
        }
        Ok((at.value, (0..count).map(|axis| dot(axes.col(axis), &at.gradient)).collect()))
    };

    let (mut random, mut settings, mut divergences) = (Random::new(options.seed), Vec::new(), 0);
    let mut progress = Progress::new("mcmc", Some(options.chains * (options.warmup + options.draws)));
    for chain in 1..=options.chains {
        let start = Matrix::from_fn(count, 1, |_, _| random.normal());
        let found = nuts(&density, start.data(), (options.warmup, options.draws), random.seed(), || {
            progress.step(|| format!("chain {chain}"))
        })?;
        divergences += found.divergences;
        for position in found.draws {
            settings.push(space.decode(&coordinates(&position))?);
        }
    }
    let names = named_values(&posterior)?;
    let without_prior = names.iter().filter(|(_, index)| is_weak(*index)).map(|(name, _)| name.clone()).collect();
    let draws = |index: usize| settings.iter().map(|setting| landscape.free[index].slot.get(setting)).collect();
    let values = names.into_iter().map(|(name, index)| (name, draws(index))).collect();
    let chains =
        Chains { posterior: posterior.clone(), values, chains: options.chains, divergences, without_prior, settings };
    chains.warn_if_unsound();
    Ok(chains)
}

impl Chains {
    pub fn len(&self) -> usize {
        self.settings.len()
    }

    pub fn summary(&self, draws: &[f64]) -> Summary {
        let (centre, mut sorted) = (mean(draws), draws.to_vec());
        sorted.sort_by(f64::total_cmp);
        let variance = draws.iter().map(|draw| (draw - centre).powi(2)).sum::<f64>() / (draws.len() - 1) as f64;
        let quantiles = [0.05, 0.5, 0.95].map(|level| quantile(&sorted, level));
        Summary { mean: centre, sd: variance.sqrt(), quantiles, mixing: mixing(draws, self.chains) }
    }

    fn warn_if_unsound(&self) {
        let unmixed = self.values.iter().filter_map(|(name, draws)| {
            let Mixing { r_hat, ess } = mixing(draws, self.chains);
            let is_sound = r_hat <= 1.05 && ess >= 25.0 * self.chains as f64;
            (!is_sound).then(|| format!("`{name}` (r_hat {r_hat:.2}, ess {ess:.0})"))
        });
        let unmixed: Vec<String> = unmixed.collect();
        if !unmixed.is_empty() {
            warn(format!(
                "the chains disagree or move too slowly in {}; take more `draws`, or firmer `priors`",
                text::list(unmixed)
            ));
        }
        if self.divergences > 0 {
            warn(format!(
                "{} of {} draws diverged, so the chains may miss a part of the posterior; firmer `priors` often help",
                self.divergences,
                self.len()
            ));
        }
    }

    /// The average of what `predict` gives at `count` evenly spaced draws.
    pub fn predict(
        &self,
        count: usize,
        predict: impl Fn(&Arc<Posterior>) -> Result<Prediction> + Send + Sync + 'static,
    ) -> Result<Prediction> {
        let settings = spread(self.len(), count).into_iter().map(|draw| self.settings[draw].clone()).collect();
        mixture(&self.posterior, settings, Arc::new(predict))
    }
}
