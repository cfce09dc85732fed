//! A Gaussian process before it has seen data.

use std::sync::Arc;

use super::posterior::Basics;
use super::problem::{Need, Reduced, prior_mean};
use super::space::Setting;
use super::{Method, Posterior, sample};
use crate::backend::Gram;
use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::expr::{PointClosure, Shape, Traced};
use crate::kernel::{Domain, Kernel, Param, rotate};
use crate::linalg::Matrix;
use crate::runtime::memory;
use crate::runtime::random::Random;

/// The noise with which a model that was given none is conditioned, as a share of the prior variance.
pub(super) const DEFAULT_NOISE: f64 = 1e-6;

#[derive(Clone)]
pub struct Gp {
    pub kernel: Kernel,
    pub noise: Option<Param>,
    pub mean: Option<PointClosure>,
}

impl Gp {
    pub fn new(kernel: Kernel, mut noise: Option<Param>, mean: Option<PointClosure>) -> Result<Self> {
        if let Some(noise) = &mut noise {
            ensure!(
                !noise.is_array,
                "`noise` is one variance; give one for each point with dataset(x, y, #{{ noise }})"
            );
            let lowest = if let Domain::Bounded(low, _) = noise.domain { low } else { noise.values[0] };
            ensure!(lowest >= 0.0 && noise.domain != Domain::Real, "`noise` is a variance, and cannot be negative");
            if noise.values[0] == 0.0 {
                noise.domain = Domain::Fixed;
            }
            noise.validate()?;
        }
        Ok(Self { kernel, noise: noise.filter(|noise| noise.from_data.is_none()), mean })
    }

    fn traced_mean(&self, dim: usize) -> Result<Option<Traced>> {
        self.mean.as_ref().map(|mean| mean(Shape::Vector(dim))).transpose()
    }

    /// The data that `method` uses, in the kernel's frames, and the parameters as they were given.
    pub(super) fn prepare(&self, data: &Arc<Dataset>, method: &Method) -> Result<(Basics, Reduced, Setting)> {
        let data = if let Method::Sod(subset) = method { Arc::new(data.subset(subset)?) } else { data.clone() };
        let (covariance, mean) = (self.kernel.compile(data.x.cols())?, self.traced_mean(data.x.cols())?);
        let reduced = Reduced::new(&covariance, mean.as_ref(), &data)?;
        let noise = match &self.noise {
            Some(noise) => noise.values[0],
            None => DEFAULT_NOISE * covariance.mean_variance(&reduced.probe())?,
        };
        let noise_domain = self.noise.as_ref().map_or(Domain::Positive, |noise| noise.domain);
        let basics = Basics { kernel: self.kernel.clone(), noise_domain, mean, data };
        Ok((basics, reduced, Setting { covariance, noise, inducing: Matrix::default() }))
    }

    /// The posterior at the parameters as they are. Inducing points that may move are learned.
    pub fn condition(&self, data: &Arc<Dataset>, method: &Method) -> Result<Posterior> {
        if method.inducing().is_some_and(|inducing| inducing.learn) {
            return self.fit_inducing_points(data, method);
        }
        Posterior::measured(|| {
            let (basics, reduced, mut setting) = self.prepare(data, method)?;
            let placed = method.inducing().map(|inducing| inducing.place(&self.kernel, &reduced.x)).transpose()?;
            let own;
            (setting.inducing, own) = placed.unwrap_or_default();
            let plan = method.plan(&self.kernel, reduced.x.cols(), own)?;
            let solutions = plan.solve(&setting, &reduced, Need::Nothing)?;
            Posterior::new(basics, plan, setting, &reduced, solutions)
        })
    }

    /// Draws of the noise-free field, each n x p.
    pub fn sample(&self, x: &Matrix, count: usize, seed: u64) -> Result<Vec<Matrix>> {
        let (covariance, mean) = (self.kernel.on_points(x)?, self.traced_mean(x.cols())?);
        covariance.require_symmetric(x)?;
        let p = covariance.form.outputs.or(mean.as_ref().map(|mean| mean.function.outputs())).unwrap_or(1);
        memory::require(2.0 * count as f64 * (x.rows() * p) as f64, "holding the samples", "draw fewer")?;
        let (mut local, mut random) = (vec![Matrix::zeros(x.rows(), p); count], Random::new(seed));
        for part in covariance.parts(p) {
            sample::draw(&Gram::new(&part.k, x)?, 0.0, &part, &mut local, &mut random)?;
        }
        let (frames, mean) = (covariance.form.frames(x)?, prior_mean(mean.as_ref(), x, p)?);
        Ok(local.iter().map(|field| sample::shifted(rotate(frames.as_ref(), field, false), &mean)).collect())
    }
}
