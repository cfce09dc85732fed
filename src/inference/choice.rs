//! A method as the user asks for it, with the points that it is to use.

use std::sync::Arc;

use super::cost::Work;
use super::method::Method;
use super::methods::{Auto, Sparse};
use super::observations::rows_among;
use super::reduced::Reduced;
use super::sites;
use crate::data::{Amount, Subset};
use crate::error::{Result, ensure};
use crate::kernel::{Covariance, Form, Kernel};
use crate::linalg::Matrix;
use crate::select::{GreedyVariance, Selector};
use crate::structure::Inputs;

const DEFAULT_INDUCING: usize = 200;
/// The most inducing environments of a sparse method that was named without their number.
const DEFAULT_SITES: usize = 500;

#[derive(Clone)]
pub struct MethodChoice {
    pub method: Arc<dyn Method>,
    pub inducing: Option<Inducing>,
    /// The points of the data to keep, if not all are.
    pub subset: Option<Subset>,
    /// Whether the user named no method.
    pub is_left_out: bool,
}

impl MethodChoice {
    pub fn new(method: impl Method + 'static) -> Self {
        Self { method: Arc::new(method), inducing: None, subset: None, is_left_out: false }
    }

    /// The choice for this data. Structures get `dtc` unless the user named a method or an exact one is cheap, and
    /// as many inducing points as a few minutes allow.
    pub(super) fn settled(&self, covariance: &Covariance, data: &Reduced) -> Self {
        if covariance.form.local.is_none() {
            return self.clone();
        }
        let (work, mut choice) = (Work::new(covariance, data), self.clone());
        if self.is_left_out && !work.is_exact_cheap() {
            choice = Self {
                inducing: Some(Inducing { locations: Locations::Default, learn: false }),
                ..Self::new(Sparse::Dtc)
            };
        }
        if let Some(Inducing { locations: locations @ Locations::Default, .. }) = &mut choice.inducing {
            let sites = if self.is_left_out { work.default_sites() } else { work.default_sites().min(DEFAULT_SITES) };
            *locations = Locations::pivoted(Amount::Count(sites));
        }
        choice
    }
}

impl Default for MethodChoice {
    fn default() -> Self {
        Self { is_left_out: true, ..Self::new(Auto) }
    }
}

#[derive(Clone)]
pub struct Inducing {
    pub locations: Locations,
    /// Whether they move along the objective's gradient.
    pub learn: bool,
}

#[derive(Clone)]
pub enum Locations {
    Default,
    Points(Matrix),
    Selector(Selector),
}

impl Locations {
    /// This many points of the data, each the one that those before it explain least.
    pub fn pivoted(amount: Amount) -> Self {
        Self::Selector(Selector { name: "pivoted", amount: Some(amount), seed: 0, rule: Arc::new(GreedyVariance) })
    }

    pub(super) fn needs_parameters(&self) -> bool {
        match self {
            Self::Default => true,
            Self::Points(_) => false,
            Self::Selector(selector) => selector.rule.needs_parameters(),
        }
    }

    /// The inducing points, and the indices of the inputs that are among them. `form` is that of the kernel on those.
    pub(super) fn place(&self, kernel: &Kernel, form: &Form, inputs: &Inputs) -> Result<(Matrix, Vec<usize>)> {
        match (self, form.local.as_ref().zip(inputs.structures())) {
            (Self::Selector(selector), None) => selector.points(kernel, &inputs.x()),
            (Self::Selector(selector), Some((local, structures))) => {
                Ok((sites::select(selector, &kernel.on_sites(form), &local.descriptor, structures)?, Vec::new()))
            }
            (Self::Default, _) => {
                Self::pivoted(Amount::Count(DEFAULT_INDUCING.min(inputs.len()))).place(kernel, form, inputs)
            }
            (Self::Points(z), structures) => {
                ensure!(z.rows() > 0, "there are no inducing points");
                ensure!(
                    structures.is_none() || z.cols() == form.dim,
                    "the inducing points of an atomwise kernel are environments, such as those in `post.inducing`; give a count or a selector"
                );
                form.check(z).map_err(|error| error.about("the inducing points"))?;
                Ok((z.clone(), rows_among(inputs, &z.clone().into())))
            }
        }
    }
}
