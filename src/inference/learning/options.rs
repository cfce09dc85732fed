//! What the user has asked of a fit.

use std::sync::Arc;

use super::space::{About, Belief, Free, Slot};
use crate::data::{Amount, Subset};
use crate::error::{Result, ensure};
use crate::expr::{Function, Graph};
use crate::inference::problem::Objective;
use crate::parameter::{Domain, Param};
use crate::statistics::{Optimizer, Prior};
use crate::text;

/// How much work a fit may do.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Effort {
    Quick,
    #[default]
    Normal,
    Full,
}

impl Effort {
    /// From the least to the most.
    pub const NAMED: [(&str, Self); 3] = [("quick", Self::Quick), ("normal", Self::Normal), ("full", Self::Full)];

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }
}

/// What is learned on all the data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Refine {
    All,
    /// Only the noises and the kernel's variances. The other parameters keep the values of a first stage on a part of the data.
    Scales,
}

impl Refine {
    pub fn name(self) -> &'static str {
        if self == Self::All { "all" } else { "scales" }
    }

    pub fn named(name: &str) -> Result<Self> {
        text::look_up("choice for `refine`", name, &[Self::All, Self::Scales].map(|own| (own.name(), own)))
    }
}

#[derive(Clone, Default)]
pub struct FitOptions {
    pub effort: Effort,
    pub optimizer: Option<Optimizer>,
    pub constraints: Constraints,
    /// The points on which the parameters are learned. The posterior uses all.
    pub subset: Option<Subset>,
    pub refine: Option<Refine>,
    /// The points of the first stage.
    pub first_stage: Option<Amount>,
    /// The number of further runs from random starts.
    pub restarts: usize,
    pub seed: u64,
    pub objective: Objective,
    /// Whether to leave out the check for points that dominate the fit.
    pub skips_outliers: bool,
}

/// The parameters that a fit keeps, and its priors on the others. The name `noise` stands for all the noises.
#[derive(Clone, Default)]
pub struct Constraints {
    pub fix: Vec<String>,
    /// Each is under the name of a parameter, or under two names with a slash for their ratio.
    pub priors: Vec<(String, Prior)>,
    /// A prior on all parameters at once, in place of those.
    pub joint_prior: Option<JointPrior>,
}

/// Traces a log density of these parameters.
pub type JointPrior = Arc<dyn Fn(&[Param]) -> Result<Function> + Send + Sync>;

impl Constraints {
    /// The values that are learned.
    pub fn free(&self, params: &[Param], noises: &[Param]) -> Result<Vec<Free>> {
        let all: Vec<&Param> = params.iter().chain(noises).collect();
        let names: Vec<&str> = all.iter().map(|param| param.name.as_str()).collect();
        let slots = |param: usize| {
            let first = all[..param].iter().map(|earlier| earlier.values.len()).sum::<usize>();
            let slot = move |place| param.checked_sub(params.len()).map_or(Slot::Kernel(place), Slot::Noise);
            (first..first + all[param].values.len()).map(slot)
        };
        let divisor = |name: &str| {
            let param = text::look_up("parameter", name, &Vec::from_iter(names.iter().copied().zip(0..)))?;
            ensure!(
                !all[param].is_array() && all[param].values[0] > 0.0,
                "a ratio needs one positive number below, and `{name}` is none"
            );
            Ok(slots(param).next())
        };
        let mut beliefs = Vec::new();
        for (key, prior) in &self.priors {
            let (name, over) = match key.split_once('/') {
                Some((name, below)) => (name.trim(), divisor(below.trim())?),
                None => (key.as_str(), None),
            };
            beliefs.push((name, (prior, over)));
        }
        for name in self.fix.iter().map(String::as_str).chain(beliefs.iter().map(|(name, _)| *name)) {
            ensure!(names.contains(&name) || name == "noise", "{}", text::unknown("parameter", name, &names));
        }
        let joint =
            self.joint_prior.as_ref().map(|trace| with_gradient(trace, &[params, noises].concat())).transpose()?;
        let mut free = Vec::new();
        for (param, &&Param { ref name, domain, from_data, .. }) in all.iter().enumerate() {
            let is_meant = |given: &str| given == name || param >= params.len() && given == "noise";
            let prior = beliefs.iter().rfind(|(given, _)| is_meant(given)).map(|&(_, belief)| belief);
            let may_be_negative = domain == Domain::Real || matches!(domain, Domain::Bounded(low, _) if low < 0.0);
            ensure!(
                !may_be_negative || prior.is_none_or(|(prior, _)| prior.takes_any_sign()),
                "`{name}` may be negative, so it needs a normal_prior"
            );
            let about =
                prior.map(|(prior, over)| About::Value { prior: prior.clone(), over }).or_else(|| joint.clone());
            if domain != Domain::Fixed && !self.fix.iter().any(|given| is_meant(given)) {
                free.extend(slots(param).map(|slot| Free {
                    slot,
                    param,
                    domain,
                    prior: about.clone().map(|about| Belief { about, weight: 1.0 }),
                    is_left_out: from_data.is_some(),
                }));
            }
        }
        Ok(free)
    }
}

fn with_gradient(trace: &JointPrior, params: &[Param]) -> Result<About> {
    let (function, graph) = (trace(params).map_err(|error| error.about("`priors`"))?, &mut Graph::default());
    let (density, leaves) =
        (function.apply(graph, Graph::leaf), graph.params(&Vec::from_iter(0..Param::flatten(params).len())));
    let gradient = graph.gradient(density[0], &leaves);
    Ok(About::All(Arc::new(graph.extract(&[density, gradient].concat()))))
}
