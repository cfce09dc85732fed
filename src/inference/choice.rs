//! A method as the user asks for it, with the points that it is to use.

use std::sync::Arc;

use super::method::Method;
use super::methods::Auto;
use crate::data::{Amount, Subset};
use crate::error::{Result, ensure};
use crate::kernel::Kernel;
use crate::linalg::Matrix;
use crate::select::{GreedyVariance, Selector};

const DEFAULT_INDUCING: usize = 200;

#[derive(Clone)]
pub struct MethodChoice {
    pub method: Arc<dyn Method>,
    pub inducing: Option<Inducing>,
    /// The points of the data to keep, if not all are.
    pub subset: Option<Subset>,
}

impl MethodChoice {
    pub fn new(method: impl Method + 'static) -> Self {
        Self { method: Arc::new(method), inducing: None, subset: None }
    }
}

impl Default for MethodChoice {
    fn default() -> Self {
        Self::new(Auto)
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

    /// The inducing points, and the indices of the rows of `x` that are among them.
    pub(super) fn place(&self, kernel: &Kernel, x: &Matrix) -> Result<(Matrix, Vec<usize>)> {
        match self {
            Self::Selector(selector) => selector.points(kernel, x),
            Self::Default => Self::pivoted(Amount::Count(DEFAULT_INDUCING.min(x.rows()))).place(kernel, x),
            Self::Points(z) => {
                ensure!(z.rows() > 0, "there are no inducing points");
                kernel.compile(x.cols())?.form.check(z).map_err(|error| error.about("the inducing points"))?;
                Ok((z.clone(), super::observations::rows_among(x, z)))
            }
        }
    }
}
