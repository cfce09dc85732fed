//! The one way of learning: all parameters on a part of the data, and then all of them or only the scales on the whole.
//!
//! If the plan has chosen the number of inducing points, the last stage also tries fewer. It starts with a quarter, and doubles
//! them for as long as that lowers the error on points that it has held out.

use std::sync::Arc;

use super::choice::Learner;
use super::evidence::{KeptPass, STAGE_TOLERANCE, Scales, maximise_scales};
use super::options::{Effort, Refine};
use super::plan::{FirstStage, Plan, affordable_inducing};
use super::search::{maximise, score};
use super::space::{Belief, Free, Slot};
use super::task::{Learned, SecondStart, Task};
use crate::error::{Result, attempt};
use crate::inference::methods::{Exact, LARGEST_DENSE, Method, Sparse};
use crate::inference::problem::{FOLDS, HANDFUL, Need, Reduced, SAMPLE, Setting, Work};
use crate::linalg::{Matrix, mean, spread};
use crate::statistics::{Ending, Optimizer};

/// Twice the inducing points are worth taking if they lower the error in some kind of label by this share.
const WORTHWHILE: f64 = 0.01;

/// Gives so many inducing points for the kernel of a setting.
pub type InducingFor<'a> = &'a dyn Fn(&Setting, usize) -> Result<Matrix>;

/// The numbers of inducing points that validation tries, in rising order. Without validation there are none.
pub fn inducing_to_try(plan: &Plan, data: &Reduced) -> Vec<usize> {
    let most = plan.inducing.filter(|_| plan.may_take_fewer && data.len() >= FOLDS * HANDFUL / 2);
    let counts: Vec<usize> =
        most.into_iter().flat_map(|most| [most / 4, most / 2, most]).filter(|&count| count >= SAMPLE).collect();
    if counts.len() > 1 { counts } else { Vec::new() }
}

pub fn learn(task: &Task, plan: &Plan, learner: &Learner, method: &dyn Method, place: InducingFor) -> Result<Learned> {
    let counts = inducing_to_try(plan, task.data);
    if plan.first_stage.is_none() && counts.is_empty() {
        return maximise_all(task, method);
    }
    let scales = Scales::new(task)?;
    let stage = Stage { task, scales: &scales, learner, method };
    let first = match plan.first_stage {
        Some(size) => stage.first(size)?,
        None => Learned::at(&task.start),
    };
    let start = Setting { inducing: task.start.inducing.clone(), ..first.setting };
    let last = match (learner, plan.refine) {
        (&Learner::Statistics(family), _) if !counts.is_empty() => {
            stage.validated(family, start, (&counts, plan.effort), place)?
        }
        (_, Some(Refine::Scales)) => stage.scales(task.data, &start, plan.effort)?,
        _ => maximise_all(&Task { start, second_start: None, free: task.free.clone(), ..*task }, method)?,
    };
    let (steps, solutions) = (first.steps + last.steps, last.solutions.filter(|_| !task.is_subset));
    Ok(Learned { steps, solutions, ..last })
}

/// Learns all parameters. On a subset the exact objective is affordable, and better than an estimate of it.
fn maximise_all(task: &Task, method: &dyn Method) -> Result<Learned> {
    let is_small = task.is_subset && task.data.observed().rows() <= LARGEST_DENSE / 2;
    maximise(task, if is_small && method.is_exact() { &Exact::OnAll } else { method })
}

struct Stage<'a> {
    task: &'a Task<'a>,
    scales: &'a Scales,
    learner: &'a Learner,
    method: &'a dyn Method,
}

impl Stage<'_> {
    fn first(&self, FirstStage { points, inducing }: FirstStage) -> Result<Learned> {
        let (task, share) = (self.task, points as f64 / self.task.data.len() as f64);
        let few = task.data.select(&task.data.share_of_points(share, task.seed));
        let tempered =
            |free: &Free| Free { prior: free.prior.clone().map(|belief| Belief { weight: share, ..belief }), ..*free };
        let small = Task {
            data: &few,
            is_subset: true,
            start: with_inducing(&task.start, inducing),
            second_start: task
                .second_start
                .as_ref()
                .map(|own| SecondStart { setting: with_inducing(&own.setting, inducing), ..*own }),
            free: task.free.iter().map(tempered).collect(),
            optimizer: task.optimizer.or(Some(Optimizer::Lbfgs { steps: 10, tolerance: STAGE_TOLERANCE })),
            ..*task
        };
        // The scales come first, since they are cheap to learn and the others' gradients mean little without them. The noises
        // wait for the kernel's scale, or else they would take up all that a kernel too small leaves unexplained.
        let of_kernel = small.free.iter().filter(|free| matches!(free.slot, Slot::Kernel(_))).cloned().collect();
        let kernel_alone = Task { start: small.start.clone(), second_start: None, free: of_kernel, ..small };
        let start = Stage { task: &kernel_alone, ..*self }.scales(&few, &small.start, Effort::Full)?.setting;
        let scaled = Stage { task: &small, ..*self }.scales(&few, &start, Effort::Full)?;
        if self.scales.directions(task).concat().len() == task.free.len() {
            return Ok(scaled);
        }
        maximise_all(&Task { start: scaled.setting, ..small }, self.method)
    }

    /// Learns the noises and the scales on some data. Where each step needs passes of its own, it takes no more inducing points
    /// than the effort allows for those.
    fn scales(&self, data: &Reduced, start: &Setting, effort: Effort) -> Result<Learned> {
        if let &Learner::Statistics(family) = self.learner
            && KeptPass::serves(data, start)
        {
            let pass = KeptPass::new(family, data, &Vec::from_iter(0..data.len()), start, self.scales)?;
            let learned = maximise_scales((self.task, self.scales), data, start, |setting| pass.score(setting))?;
            return with_solutions(learned, &pass);
        }
        let most = affordable_inducing(&Work::new(&start.covariance, data), effort, |cost| 10.0 * cost.of_step());
        let score = |setting: &Setting| score(self.method, setting, data, Need::Gradient);
        let learned = maximise_scales((self.task, self.scales), data, &with_inducing(start, most), score)?;
        Ok(Learned { setting: Setting { inducing: start.inducing.clone(), ..learned.setting }, ..learned })
    }

    /// Learns the noises and the scales with each of `counts` inducing points in turn, and keeps the last that was worth it.
    fn validated(
        &self,
        family: Sparse,
        mut setting: Setting,
        (counts, effort): (&[usize], Effort),
        place: InducingFor,
    ) -> Result<Learned> {
        let (data, mut steps, mut ending) = (self.task.data, 0, Ending::Converged);
        let held = data.share_of_points((FOLDS as f64).recip(), self.task.seed);
        let rest: Vec<usize> = (0..data.len()).filter(|point| held.binary_search(point).is_err()).collect();
        let is_rescalable = KeptPass::serves(data, &setting);
        if !is_rescalable {
            Learned { setting, steps, ending, .. } = self.scales(data, &setting, effort)?;
        }
        let mut best: Option<(KeptPass, Setting, Vec<Vec<f64>>)> = None;
        for (index, &count) in counts.iter().enumerate() {
            if index > 0 {
                setting.inducing = Arc::new(place(&setting, count)?);
            }
            let pass = KeptPass::new(family, data, &rest, &setting, self.scales)?;
            if is_rescalable {
                let learned = maximise_scales((self.task, self.scales), data, &setting, |setting| pass.score(setting))?;
                (setting, steps, ending) = (learned.setting, steps + learned.steps, learned.ending);
            }
            let errors = log_errors(&data.select(&held), &setting, &pass)?;
            let gains =
                best.iter().flat_map(|(.., before)| before.iter().zip(&errors).map(|(old, new)| sure_gain(old, new)));
            let gain = gains.reduce(f64::max).unwrap_or(f64::INFINITY);
            if gain > WORTHWHILE {
                best = Some((pass, setting.clone(), errors));
            }
            // The next doubling would cost more than all before it, and gain about a third as much.
            if gain < 3.0 * WORTHWHILE {
                break;
            }
        }
        let Some((mut pass, setting, _)) = best else { return Ok(Learned::new(setting, steps, ending)) };
        pass.add(&held)?;
        with_solutions(Learned::new(setting, steps, ending), &pass)
    }
}

/// The same setting with at most so many of its inducing points.
fn with_inducing(setting: &Setting, count: usize) -> Setting {
    let z = &setting.inducing;
    Setting { inducing: Arc::new(z.select_rows(&spread(z.rows(), count))), ..setting.clone() }
}

/// If the kept pass has lost digits, the posterior makes another.
fn with_solutions(learned: Learned, pass: &KeptPass) -> Result<Learned> {
    let solutions = attempt(pass.solutions(&learned.setting))?.filter(|(_, is_accurate)| *is_accurate);
    Ok(Learned { solutions: solutions.map(|(solutions, _)| solutions), ..learned })
}

/// The mean fall from `old` to `new`, less its standard error.
fn sure_gain(old: &[f64], new: &[f64]) -> f64 {
    let falls: Vec<f64> = old.iter().zip(new).map(|(old, new)| old - new).collect();
    let centre = mean(&falls);
    centre - falls.iter().map(|fall| (fall - centre).powi(2)).sum::<f64>().sqrt() / falls.len() as f64
}

/// For each noise, the logarithm of the error at each point of `held` that has such labels. Unlike in a mean square, no few
/// points decide. Errors below a tenth of the typical one count as about that.
fn log_errors(held: &Reduced, setting: &Setting, pass: &KeptPass) -> Result<Vec<Vec<f64>>> {
    let mut squares = Matrix::zeros(held.len(), held.noises);
    for ((solution, part), problem) in pass.solutions(setting)?.0.iter().zip(&pass.parts).zip(held.problems(setting)?) {
        let (residuals, observed) = (solution.residuals(part.problem(), &problem)?.transpose(), problem.observed());
        for (row, square) in residuals.column_squares().into_iter().enumerate() {
            squares[(observed.layout().point_of(row), problem.data.noise_index[row])] +=
                f64::MIN_POSITIVE + square / observed.factor(row).powi(2);
        }
    }
    let logs = |noise| {
        let own: Vec<f64> = squares.col(noise).iter().copied().filter(|&square| square > 0.0).collect();
        let least = 0.01 * mean(&Vec::from_iter(own.iter().map(|square| square.sqrt()))).powi(2);
        own.iter().map(|square| 0.5 * (square + least).ln()).collect()
    };
    Ok((0..held.noises).map(logs).collect())
}
