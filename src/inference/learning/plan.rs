//! All choices of how much work a fit does.
//!
//! A plan depends on the model, the data and the effort. The machine changes how long it takes and never its answer, so a plan
//! that does not fit in memory is refused.

use super::choice::{Inducing, Learner, Locations, MethodChoice};
use super::options::{Effort, FitOptions, Refine};
use crate::data::Amount;
use crate::error::Result;
use crate::inference::methods::{Algebra, Exact, Sparse, latent_of, promising_rank};
use crate::inference::problem::{Cost, HANDFUL, Objective, Reduced, Setting, Work};
use crate::runtime::memory;
use crate::text;

/// For each effort, the operations that one solve may take, and the most inducing variables.
const BUDGETS: [(f64, usize); 3] = [(1.5e11, 1500), (6e12, 9000), (1e14, 16_000)];
/// A search for all parameters takes about so many steps.
const SEARCH_STEPS: f64 = 30.0;
/// Under a log density, a step takes about so many solves.
const SOLVES_FOR_SITES: f64 = 5.0;
/// A solve of the first stage has this share of the operations of one on all the data.
const FIRST_SHARE: f64 = 1.0 / 200.0;
/// The inducing points of a sparse method that was named without their number. Inputs that each gather many points get the second.
const USUAL_INDUCING: [usize; 2] = [200, 500];

#[derive(Clone, Default, PartialEq)]
pub struct Plan {
    pub effort: Effort,
    pub method: String,
    pub inducing: Option<usize>,
    /// Whether validation decides if fewer inducing points do as well.
    pub may_take_fewer: bool,
    /// The number of points on which the parameters are learned, unless those are all.
    pub subset: Option<usize>,
    /// It is `None` if nothing is learned.
    pub refine: Option<Refine>,
    pub first_stage: Option<FirstStage>,
    /// The plan of the next higher effort, if that differs.
    pub next: Option<Box<Self>>,
}

/// A smaller problem, on which all parameters are learned.
#[derive(Clone, Copy, PartialEq)]
pub struct FirstStage {
    pub points: usize,
    pub inducing: usize,
}

/// What a plan is made for.
pub struct Request<'a> {
    pub choice: &'a MethodChoice,
    pub data: &'a Reduced,
    pub setting: &'a Setting,
    /// It is `None` if no parameter is learned.
    pub fit: Option<&'a FitOptions>,
}

/// The most inducing points for which `cost` stays within the operations of an effort, in steps of a hundred.
pub fn affordable_inducing(work: &Work, effort: Effort, cost: impl Fn(Cost) -> f64) -> usize {
    let (operations, variables) = BUDGETS[effort as usize];
    let mut count = (variables / work.block()).min(work.candidates);
    while count > 100 && cost(work.sparse(count)) > operations {
        count = (count - 1) / 100 * 100;
    }
    count
}

impl Request<'_> {
    /// The plan, and the method that it takes. It fails if that needs more memory than there is.
    pub fn plan(&self, effort: Effort) -> Result<(Plan, MethodChoice)> {
        let work = Work::new(&self.setting.covariance, self.data);
        let (mut plan, choice) = self.at(effort, &work);
        self.data.labelled().map(|labelled| latent_of(&*choice.method, labelled)).transpose()?;
        if let Some(&(_, higher)) = Effort::NAMED.get(effort as usize + 1) {
            let next = self.at(higher, &work).0;
            plan.next = (Plan { effort, ..next.clone() } != plan).then(|| Box::new(next));
        }
        let reals = self.reals(&plan, &choice, &work);
        if !memory::fits(reals) && !self.has_low_rank(&choice)? {
            let what = format!("{} on {}", plan.method, text::count(self.data.len(), "point"));
            memory::require(reals, &what, &self.remedy(&plan, &work))?;
        }
        Ok((plan, choice))
    }

    fn at(&self, effort: Effort, work: &Work) -> (Plan, MethodChoice) {
        let (budget, observed, mut choice) = (BUDGETS[effort as usize].0, self.data.observed(), self.choice.clone());
        // A log density takes a dense factor or the bound of `vfe`, with some solves for each step of a search.
        let has_density = self.data.labelled().is_some();
        let of_search = |cost: Cost| SEARCH_STEPS * SOLVES_FOR_SITES * cost.of_step();
        let (exact, affordable) = (
            work.dense(),
            affordable_inducing(work, effort, |cost| if has_density { of_search(cost) } else { cost.operations() }),
        );
        let is_exact = if has_density {
            of_search(exact) < budget
        } else if observed.has_cheap_products() {
            effort != Effort::Quick || exact.operations() < budget
        } else {
            SEARCH_STEPS * exact.of_step() < budget / 2.0
        };
        let is_own_choice = choice.is_left_out && !is_exact;
        if is_own_choice {
            let family = if has_density { Sparse::Vfe } else { Sparse::Dtc };
            choice = MethodChoice::sparse(family, Inducing { locations: None, learn: false });
        } else if choice.is_left_out && has_density {
            choice = MethodChoice::new(Exact::OnAll);
        }
        let mut plan = Plan { effort, method: choice.method.name(Algebra::Dense).into(), ..Plan::default() };
        if let Some(Inducing { locations, .. }) = &mut choice.inducing {
            let usual = USUAL_INDUCING[usize::from(observed.weight() > 1)].min(work.candidates);
            let count = Amount::Count(if is_own_choice { affordable } else { usual });
            plan.inducing = locations.get_or_insert_with(|| Locations::pivoted(count)).count(work.candidates);
        }
        if let Some(fit) = self.fit {
            self.plan_learning(&mut plan, fit, (&choice, is_own_choice), work);
        }
        let is_gaussian = self.data.non_gaussian.is_none() && self.setting.objective == Objective::Likelihood;
        let is_whole_search = plan.refine == Some(Refine::All) || plan.subset.is_some();
        plan.may_take_fewer = is_own_choice && is_gaussian && !is_whole_search;
        (plan, choice)
    }

    fn plan_learning(
        &self,
        plan: &mut Plan,
        fit: &FitOptions,
        (choice, is_own_choice): (&MethodChoice, bool),
        work: &Work,
    ) {
        let (step_budget, all) = (BUDGETS[plan.effort as usize].0 / SEARCH_STEPS, self.data.len());
        let cost = |points: usize, inducing: Option<usize>| {
            let work = work.share(points as f64 / all as f64);
            inducing.map_or_else(|| work.dense(), |inducing| work.sparse(inducing))
        };
        let most_points = |inducing, is_cheap: &dyn Fn(Cost) -> bool| {
            Vec::from_iter(1..=all)
                .partition_point(|&points| is_cheap(cost(points, inducing)))
                .max(HANDFUL / 2)
                .min(all)
        };
        plan.subset = fit.subset.as_ref().map(|subset| subset.count(all));
        // For structures, each step of conjugate gradients would cost as much as all entries of the covariance.
        let has_dear_steps = !self.data.observed().has_cheap_products()
            && !choice.is_left_out
            && choice.method.algebra(self.data.observed()) == Algebra::ConjugateGradients;
        if (plan.effort == Effort::Quick || has_dear_steps) && choice.method.is_exact() && plan.subset.is_none() {
            plan.subset = Some(most_points(None, &|cost| cost.of_step() < step_budget)).filter(|&points| points < all);
        }
        let points = plan.subset.unwrap_or(all);
        // A step of an exact method gives the gradient by all parameters at no further cost, and a user's optimiser runs alone.
        let is_dear = plan.inducing.is_some() && (is_own_choice || cost(points, plan.inducing).of_step() > step_budget);
        let has_own_search = fit.optimizer.is_some()
            || matches!(choice.learner, Learner::Batches(_))
            || choice.inducing.as_ref().is_some_and(|inducing| inducing.learn);
        let is_staged = fit.first_stage.is_some() || is_dear && !has_own_search;
        plan.refine = fit.refine.or(Some(if is_staged { Refine::Scales } else { Refine::All }));
        if plan.refine == Some(Refine::All) && fit.first_stage.is_none() {
            return;
        }
        // With far fewer inducing variables than rows, a first stage would take a kernel that is too smooth.
        let operations = FIRST_SHARE * cost(points, plan.inducing).operations().max(step_budget);
        let points_for = |inducing: usize| self.data.points_for(4 * inducing * work.block()).min(points);
        let inducing = plan.inducing.map(|most| {
            let is_cheap = |&count: &usize| cost(points_for(count), Some(count)).operations() < operations;
            Vec::from_iter(1..=most).partition_point(is_cheap).max(4 * HANDFUL).min(most)
        });
        // On fewer rows than inducing variables, it would leave the scales far from any that suit the whole.
        let least = inducing.map_or(0, |count| self.data.points_for(count * work.block()));
        let usual = || most_points(inducing, &|cost| cost.operations() < operations).max(least);
        let few = fit.first_stage.map_or_else(usual, |amount| amount.of(points)).min(points);
        plan.first_stage = Some(FirstStage { points: few, inducing: inducing.unwrap_or(0) });
    }

    /// The memory of the largest matrices. A method that keeps none, or that can do without them, needs none here.
    fn reals(&self, plan: &Plan, choice: &MethodChoice, work: &Work) -> f64 {
        let observed = self.data.observed();
        if choice.method.algebra(observed) != Algebra::Dense {
            return plan.inducing.map_or(0.0, |inducing| work.sparse(inducing).reals);
        }
        let share = plan.subset.map_or(1.0, |points| points as f64 / self.data.len() as f64);
        let of_gradient = 2.0 * work.share(share).dense().reals / self.data.parts.len() as f64;
        let of_factor = if choice.is_left_out && observed.are_values() { 0.0 } else { work.dense().reals };
        if plan.refine.is_some() { of_gradient.max(of_factor) } else { of_factor }
    }

    /// Whether an exact method may get by with a factor of low rank.
    fn has_low_rank(&self, choice: &MethodChoice) -> Result<bool> {
        Ok(choice.method.is_exact() && promising_rank(&self.data.problems(self.setting)?[0])?.is_some())
    }

    /// The highest effort below the plan's that fits, or else another way.
    fn remedy(&self, plan: &Plan, work: &Work) -> String {
        for &(name, effort) in Effort::NAMED[..plan.effort as usize].iter().rev() {
            let (lower, choice) = self.at(effort, work);
            if memory::fits(self.reals(&lower, &choice, work)) {
                return format!("the option `effort: \"{name}\"` takes a plan that fits");
            }
        }
        let other = if plan.inducing.is_some() {
            "use fewer inducing points"
        } else {
            "pcg() is exact too and needs memory linear in n"
        };
        other.into()
    }
}
