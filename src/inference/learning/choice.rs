//! A method as the user asks for it, with the points that it is to use.

use std::sync::Arc;

use super::sites;
use crate::data::{Amount, Subset};
use crate::error::{Result, ensure};
use crate::inference::methods::{Auto, Method, Sparse, Svgp};
use crate::inference::problem::rows_among;
use crate::kernel::{Form, Kernel};
use crate::linalg::Matrix;
use crate::select::{GreedyVariance, Selector};
use crate::structure::Inputs;

#[derive(Clone)]
pub struct MethodChoice {
    pub method: Arc<dyn Method>,
    pub learner: Learner,
    pub inducing: Option<Inducing>,
    /// The points of the data to keep, if not all are.
    pub subset: Option<Subset>,
    /// Whether the user named no method.
    pub is_left_out: bool,
}

/// What a method offers for learning, besides the gradient of its objective.
#[derive(Clone)]
pub enum Learner {
    Plain,
    /// A pass over the data can be kept for other noises and scales.
    Statistics(Sparse),
    /// It learns in batches, by an optimiser of its own.
    Batches(Svgp),
}

impl MethodChoice {
    pub fn new(method: impl Method + 'static) -> Self {
        Self { method: Arc::new(method), learner: Learner::Plain, inducing: None, subset: None, is_left_out: false }
    }

    pub fn sparse(method: Sparse, inducing: Inducing) -> Self {
        let learner = if method.is_plain_regression() { Learner::Statistics(method) } else { Learner::Plain };
        Self { learner, inducing: Some(inducing), ..Self::new(method) }
    }

    pub fn svgp(method: Svgp, inducing: Inducing) -> Self {
        Self { learner: Learner::Batches(method.clone()), inducing: Some(inducing), ..Self::new(method) }
    }
}

impl Default for MethodChoice {
    fn default() -> Self {
        Self { is_left_out: true, ..Self::new(Auto) }
    }
}

#[derive(Clone)]
pub struct Inducing {
    /// The plan chooses them if the user has not.
    pub locations: Option<Locations>,
    /// Whether they move along the objective's gradient.
    pub learn: bool,
}

#[derive(Clone)]
pub enum Locations {
    Points(Matrix),
    Selector(Selector),
}

impl Locations {
    /// This many points of the data, each the one that those before it explain least.
    pub fn pivoted(amount: Amount) -> Self {
        Self::Selector(Selector { name: "pivoted", amount: Some(amount), seed: 0, rule: Arc::new(GreedyVariance) })
    }

    pub fn needs_parameters(&self) -> bool {
        matches!(self, Self::Selector(selector) if selector.rule.needs_parameters())
    }

    /// How many there will be among so many candidates, if that is known before they are placed.
    pub fn count(&self, candidates: usize) -> Option<usize> {
        match self {
            Self::Points(z) => Some(z.rows()),
            Self::Selector(selector) => selector.amount.map(|amount| amount.of(candidates)),
        }
    }

    /// The inducing points, and the indices of the inputs that are among them. `form` is that of the kernel on those.
    pub fn place(&self, kernel: &Kernel, form: &Form, inputs: &Inputs) -> Result<(Matrix, Vec<usize>)> {
        match (self, form.local.as_ref().zip(inputs.structures())) {
            (Self::Selector(selector), None) => selector.points(kernel, &inputs.x()),
            (Self::Selector(selector), Some((local, structures))) => {
                Ok((sites::select(selector, &kernel.on_sites(form), &local.site_map, structures)?, Vec::new()))
            }
            (Self::Points(z), structures) => {
                ensure!(z.rows() > 0, "there are no inducing points");
                ensure!(
                    structures.is_none() || z.cols() == form.dim,
                    "the inducing points of an atomwise kernel are environments, such as those in `post.inducing`; give a count or a selector"
                );
                form.check(z, &kernel.values()).map_err(|error| error.about("the inducing points"))?;
                Ok((z.clone(), rows_among(inputs, &z.clone().into())))
            }
        }
    }
}
