//! Labels with a log density ℓ(y, f), through a Gaussian *site* for each: a pseudo-target t with the precision W.
//!
//! The sites give a Gaussian posterior, in which a label's field has the mean m and the variance v. That gives new sites:
//!
//! ```text
//! Laplace         g = ℓ′(m)        W = −ℓ″(m)        t = m + g / W        objective = log N(t; K + W⁻¹) + Σ [ℓ(m) − log N(t; m, 1 / W)]
//! variational     g = E ℓ′(f)      W = −E ℓ″(f)      t = m + g / W        objective = vfe's bound + Σ E [ℓ(f) − log N(t; f, 1 / W)]
//! ```
//!
//! The first is Newton's method (Rasmussen and Williams, Gaussian Processes for Machine Learning, 2006, sections 3.4 and 5.5.1), and the
//! second is the natural gradient (Khan and Lin, Conjugate-Computation Variational Inference, 2017). Each step costs one solve.

use std::f64::consts::TAU;
use std::sync::OnceLock;

use super::marginals::{KeptFeatures, Marginals};
use crate::backend::{Weights, map_points};
use crate::error::{Error, Result, attempt, invalid};
use crate::expr::{Function, Graph, Reals, Side};
use crate::inference::methods::exact::Exact;
use crate::inference::methods::method::{Algebra, Latent, Method, Solution};
use crate::inference::methods::sparse::Sparse;
use crate::inference::prior::Pseudo;
use crate::inference::problem::{BLOCK_ROWS, Labelled, Need, Problem, Score};
use crate::linalg::{Matrix, add_scaled, dot, max_abs, mean, pieces};
use crate::runtime::{Progress, get_or_try};
use crate::statistics::Optimizer;
use crate::statistics::quadrature::normal_nodes;
use crate::text;

/// The least precision of a site times the square of the field's scale, without a slope g and with a steep one. A label where the log density is not concave
/// gets it too. Between the two it is 1e-6 g², since the objective cancels terms of the size g² / W.
const LEAST_PRECISION: (f64, f64) = (1e-8, 1e-4);
/// Sites that are within so many nats of those that they call for are near the end.
const NEAR: f64 = 1e-3;
/// The columns of [`Sites::terms`]. ℓ and its derivatives by f come first, and each parameter's derivatives of the first three follow.
const VALUE: usize = 0;
const SLOPE: usize = 1;
const SECOND: usize = 2;
const THIRD: usize = 3;
const BY_PARAMS: usize = 4;

/// How a method serves a log density. It fails for one that does not.
pub fn latent_of(method: &dyn Method, labelled: &Labelled) -> Result<Latent> {
    method.latent().ok_or_else(|| {
        let (method, name) = (method.name(Algebra::Dense), &labelled.density.name);
        invalid!("{method} cannot take the likelihood {name}; exact and sod can by Laplace's approximation, and vfe and svgp by a bound")
    })
}

pub struct Sites<'a> {
    labelled: &'a Labelled,
    /// Its targets are the labels less the prior mean.
    problem: &'a Problem,
    /// The places of the density's parameters among the model's.
    places: Vec<usize>,
    /// Of a label and the field, it gives the columns of [`Self::terms`].
    derivatives: Function,
    /// The square of the field's scale. It is the kernel's variance, unless the labels show a larger one, as they may with a trend.
    scale: f64,
    /// The features of `vfe` do not depend on the sites, so they are kept where there is room.
    kept: OnceLock<Option<KeptFeatures>>,
}

/// The posterior of some sites.
struct State {
    sites: Vec<Pseudo>,
    problem: Problem,
    solution: Solution,
    means: Vec<f64>,
    /// They are empty for Laplace's approximation, whose steps need none.
    variances: Vec<f64>,
    terms: Matrix,
    objective: f64,
    /// What each step raises: the log posterior at the mean, or the bound.
    merit: f64,
}

impl<'a> Sites<'a> {
    pub fn new(labelled: &'a Labelled, problem: &'a Problem) -> Self {
        let (function, graph) = (&labelled.density.function, &mut Graph::default());
        let (places, f) = (function.params(), graph.point(Side::Left, 2)[1]);
        let mut roots = vec![function.apply(graph, Graph::leaf)[0]];
        for order in VALUE..THIRD {
            roots.push(graph.derivative(&roots[order..], f)[0]);
        }
        for param in graph.params(&places) {
            roots.extend(graph.derivative(&roots[..THIRD], param));
        }
        let derivatives = graph.extract(&roots).with_values(problem.k.kernel().params()).into_owned();
        let (Labelled { labels, likely, .. }, centre) = (labelled, mean(&labelled.likely));
        let spread = mean(&Vec::from_iter(likely.iter().map(|own| (own - centre).powi(2))));
        let of_one_label = -derivatives.at(&mut Reals, &[labels[0], likely[0]])[SECOND].recip();
        let scale = [problem.variance, spread, of_one_label]
            .into_iter()
            .filter(|own| own.is_finite())
            .fold(f64::MIN_POSITIVE, f64::max);
        Self { labelled, problem, places, derivatives, scale, kept: OnceLock::new() }
    }

    /// For each label, ℓ and its derivatives at the mean. With `variances`, they are means over a Gaussian.
    fn terms(&self, means: &[f64], variances: &[f64]) -> Result<Matrix> {
        let labels = &self.labelled.labels;
        if variances.is_empty() {
            return map_points(&self.derivatives, &Matrix::from_columns(labels.len(), 2, [labels, means].concat()));
        }
        let mut terms = Matrix::zeros(labels.len(), self.derivatives.outputs());
        for rows in pieces(labels.len(), BLOCK_ROWS) {
            let nodes: Vec<_> = rows
                .flat_map(|row| normal_nodes(variances[row].sqrt()).map(move |(z, weight)| (row, z, weight)))
                .collect();
            let fields = nodes.iter().map(|&(row, z, _)| means[row] + variances[row].sqrt() * z);
            let points = Matrix::from_columns(
                nodes.len(),
                2,
                nodes.iter().map(|&(row, ..)| labels[row]).chain(fields).collect(),
            );
            let at_nodes = map_points(&self.derivatives, &points)?;
            for column in 0..terms.cols() {
                // Stein's lemma gives E ℓ″ as E [z ℓ′] / sd, which also counts the kinks of ℓ.
                let factor = |row: usize, z: f64| if column == SECOND { z / variances[row].sqrt() } else { 1.0 };
                for (&(row, z, weight), value) in
                    nodes.iter().zip(at_nodes.col(if column == SECOND { SLOPE } else { column }))
                {
                    // A formula such as ln(1 − sigmoid(f)) is rounded to −∞ far out, where that has no weight.
                    if value.is_finite() || weight > 1e-6 {
                        terms[(row, column)] += weight * factor(row, z) * value;
                    }
                }
            }
        }
        Ok(terms)
    }

    fn least_precision(&self, slope: f64) -> f64 {
        (1e-6 * slope * slope).clamp(LEAST_PRECISION.0 / self.scale, LEAST_PRECISION.1 / self.scale)
    }

    /// The sites that these terms call for.
    fn wanted(&self, means: &[f64], terms: &Matrix) -> Vec<Pseudo> {
        let site = |(row, label): (usize, &f64)| {
            let factor = (-terms[(row, SECOND)]).max(self.least_precision(terms[(row, SLOPE)])).recip();
            Pseudo { shifts: vec![means[row] - label + factor * terms[(row, SLOPE)]], factor }
        };
        self.labelled.labels.iter().enumerate().map(site).collect()
    }

    /// Sites at the values of the field that make each label likely, as a generalised linear model starts.
    pub fn first(&self) -> Result<Vec<Pseudo>> {
        let Labelled { labels, likely, .. } = self.labelled;
        let terms = self.terms(likely, &[])?;
        let site = |row: usize| Pseudo {
            shifts: vec![likely[row] - labels[row]],
            factor: (-terms[(row, SECOND)]).max(0.1 / self.scale).recip(),
        };
        Ok((0..labels.len()).map(site).collect())
    }

    /// The Gaussian problem of some sites.
    pub fn problem(&self, sites: &[Pseudo]) -> Problem {
        let mut problem = self.problem.clone();
        for (row, site) in sites.iter().enumerate() {
            problem.data.y[(row, 0)] += site.shifts[0];
            problem.data.noise[row] = site.factor;
        }
        problem
    }

    /// For a Gaussian posterior that is given: the problem of the sites that it calls for, and what the bound has besides theirs.
    /// `centred` are its means less the prior's.
    pub fn given(&self, centred: &[f64], variances: &[f64]) -> Result<(Problem, Score)> {
        let means = self.with_prior_mean(centred);
        let terms = self.terms(&means, variances)?;
        let sites = self.wanted(&means, &terms);
        let mut score = Score::new(self.correction(&sites, &means, variances, &terms)?, 0.0, Vec::new());
        score.add_params(&self.by_params(|first| terms.col(first).iter().sum()));
        Ok((self.problem(&sites), score))
    }

    fn with_prior_mean(&self, centred: &[f64]) -> Vec<f64> {
        let priors = self.labelled.labels.iter().zip(self.problem.data.y.col(0)).map(|(label, target)| label - target);
        priors.zip(centred).map(|(prior, centred)| prior + centred).collect()
    }

    /// The sum in the objective.
    fn correction(&self, sites: &[Pseudo], means: &[f64], variances: &[f64], terms: &Matrix) -> Result<f64> {
        let of_label = |(row, site): (usize, &Pseudo)| {
            let square =
                (self.labelled.labels[row] + site.shifts[0] - means[row]).powi(2) + variances.get(row).unwrap_or(&0.0);
            terms[(row, VALUE)] + 0.5 * ((TAU * site.factor).ln() + square / site.factor)
        };
        if let Some((row, _)) = terms.find_non_finite() {
            let point = self.problem.observed().layout().point_of(row);
            return Err(Error::numerical(format!(
                "the log density of {} or a derivative of it is not finite at point {point}, where the field is about {}; softplus and \
                 ln_normal_cdf give logarithms of probabilities that stay finite",
                self.labelled.density.name,
                text::number(means[row])
            )));
        }
        Ok(sites.iter().enumerate().map(of_label).sum())
    }

    /// A gradient by the model's values. `slope` is given the first of a parameter's columns in the terms.
    fn by_params(&self, slope: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut gradient = vec![0.0; self.places.last().map_or(0, |last| last + 1)];
        self.places.iter().enumerate().for_each(|(k, &place)| gradient[place] = slope(BY_PARAMS + THIRD * k));
        gradient
    }

    fn state(&self, latent: Latent, sites: Vec<Pseudo>) -> Result<State> {
        let problem = self.problem(&sites);
        let keep = || if latent == Latent::Laplace { Ok(None) } else { KeptFeatures::new(&problem) };
        let (solution, marginals) = match get_or_try(&self.kept, keep)? {
            Some(kept) => kept.solve(&problem)?,
            None => {
                let method: &dyn Method = if latent == Latent::Laplace { &Exact::OnAll } else { &Sparse::Vfe };
                let solution = method.solve(&problem, Need::Nothing)?;
                let marginals = Marginals::of(&problem, &solution, latent == Latent::Variational)?;
                (solution, marginals)
            }
        };
        let Marginals { means: centred, variances } = marginals;
        let means = self.with_prior_mean(&centred);
        let terms = self.terms(&means, &variances)?;
        let objective =
            solution.report.objective.unwrap_or(f64::NAN) + self.correction(&sites, &means, &variances, &terms)?;
        // The prior's log density at the mean is −½ αᵀ (m − prior mean), with α = W (t − m).
        let log_posterior = |(row, mean): (usize, &f64)| {
            terms[(row, VALUE)] - 0.5 * (problem.data.y[(row, 0)] - mean) / sites[row].factor * mean
        };
        let merit =
            if latent == Latent::Laplace { centred.iter().enumerate().map(log_posterior).sum() } else { objective };
        Ok(State { sites, problem, solution, means, variances, terms, objective, merit })
    }

    /// About how many nats lie between the sites of a state and those that it calls for.
    fn distance(&self, state: &State) -> f64 {
        let wanted = self.wanted(&state.means, &state.terms);
        let of_label = |(row, (own, other)): (usize, (&Pseudo, &Pseudo))| {
            let bound = (own.factor.recip() + self.scale.recip()).recip();
            let variance = state.variances.get(row).copied().unwrap_or(bound);
            let pull =
                state.terms[(row, SLOPE)] - (self.labelled.labels[row] + own.shifts[0] - state.means[row]) / own.factor;
            pull * pull * variance + 0.5 * ((other.factor.recip() - own.factor.recip()) * variance).powi(2)
        };
        state.sites.iter().zip(&wanted).enumerate().map(of_label).sum()
    }

    fn converged(&self, latent: Latent, mut state: State) -> Result<State> {
        // Laplace's objective is not at a maximum in the sites, so they must be closer.
        let enough = if latent == Latent::Laplace { 1e-14 * state.sites.len() as f64 } else { 1e-8 };
        let (mut rate, mut longest, mut distance) = (1.0, 1.0, self.distance(&state));
        let mut progress = Progress::new(&self.labelled.density.name, None);
        for _ in 0..Optimizer::STEPS {
            if distance < enough || rate < if distance < NEAR { 0.1 } else { 1e-6 } {
                break;
            }
            let wanted = self.wanted(&state.means, &state.terms);
            let sites = state.sites.iter().zip(&wanted).map(|(own, other)| between(own, other, rate)).collect();
            let next = attempt(self.state(latent, sites))?.map(|next| (self.distance(&next), next));
            // Near the end the gain is below the merit's rounding error, and the distance decides.
            let is_better =
                |(left, next): &(f64, State)| if distance < NEAR { *left < distance } else { next.merit > state.merit };
            if let Some((left, next)) = next.filter(is_better) {
                // Full variational steps that gain little swing to and fro.
                if latent == Latent::Variational && left > 0.3 * distance && distance < 1.0 {
                    longest = 0.7;
                }
                (state, distance, rate) = (next, left, f64::min(2.0 * rate, longest));
            } else {
                rate /= 3.0;
            }
            progress.step(|| format!("objective {:.3}", state.objective))?;
        }
        if latent == Latent::Laplace && distance > 10.0 * NEAR {
            return Err(Error::numerical(format!(
                "Laplace's approximation has found no mode under {}; either the labels let a trend run off, as zeros alone do, or the \
                 log density is not smooth in the field, and then vfe serves",
                self.labelled.density.name
            )));
        }
        Ok(state)
    }

    /// The sites that the steps lead to, and the objective there. They start from `earlier` if that works.
    pub fn maximise(&self, latent: Latent, earlier: Option<Vec<Pseudo>>, need: Need) -> Result<(Score, Vec<Pseudo>)> {
        let warm = earlier
            .map(|sites| attempt(self.state(latent, sites).and_then(|start| self.converged(latent, start))))
            .transpose()?;
        let state = match warm.flatten() {
            Some(state) => state,
            None => self.converged(latent, self.state(latent, self.first()?)?)?,
        };
        let mut score = match (need, latent) {
            (Need::Nothing, _) => Score::new(0.0, 0.0, Vec::new()),
            (_, Latent::Laplace) => self.laplace_gradient(&state)?,
            (_, Latent::Variational) => {
                // The bound is at its maximum in the sites, so they may stay as they are.
                let mut score =
                    Sparse::Vfe.solve(&state.problem, need)?.score.ok_or_else(|| invalid!("vfe gave no gradient"))?;
                score.add_params(&self.by_params(|first| state.terms.col(first).iter().sum()));
                score
            }
        };
        // A label of the size y cancels terms of about y f in its log density.
        let sizes = self.labelled.labels.iter().zip(&state.means).map(|(label, mean)| (label * mean).abs());
        score.standard_error = 1e-6 + 1e-15 * sizes.sum::<f64>();
        (score.objective, score.noises) = (state.objective, Vec::new());
        Ok((score, state.sites))
    }

    /// The parameters also move the mode, and so W. With s = ½ v ℓ‴ and u = (I − ℓ″ K)⁻¹ s, that adds uᵀ (∂K α + ∂mean) + (K u)ᵀ ∂ℓ′.
    fn laplace_gradient(&self, State { sites, problem, solution, terms, .. }: &State) -> Result<Score> {
        let (mut score, n) = (solution.solver.score(problem)?, sites.len());
        let excess = Vec::from_iter(
            (0..n).map(|row| (self.least_precision(terms[(row, SLOPE)]) + terms[(row, SECOND)]).max(0.0)),
        );
        let mut halves = Marginals::of(problem, solution, true)?.variances;
        halves.iter_mut().zip(&excess).for_each(|(half, &excess)| *half *= if excess > 0.0 { 0.0 } else { 0.5 });
        // Where W is not −ℓ″, the solve is repeated until it has made up for the excess.
        let (mut u, mut moved, mut other) = (Matrix::zeros(n, 1), vec![0.0; n], problem.clone());
        for _ in 0..Optimizer::STEPS {
            for row in 0..n {
                other.data.y[(row, 0)] =
                    sites[row].factor * (halves[row] * terms[(row, THIRD)] + excess[row] * moved[row]);
            }
            let mut change = std::mem::replace(
                &mut moved,
                Marginals::of(&other, &Exact::OnAll.solve(&other, Need::Nothing)?, false)?.means,
            );
            add_scaled(&mut change, -1.0, &moved);
            u = Matrix::from_fn(n, 1, |row, _| (other.data.y[(row, 0)] - moved[row]) / sites[row].factor);
            if max_abs(&excess) <= self.least_precision(f64::INFINITY) || max_abs(&change) <= 1e-6 * max_abs(&moved) {
                break;
            }
        }
        let (observed, alpha) = (problem.observed(), terms.view().subcols(SLOPE, 1));
        score.add_params(&problem.k.contract(observed, observed, Weights::LowRank(u.view(), alpha))?);
        score.add_params(&problem.score(0.0, |_| 0.0, |row, _| -u[(row, 0)]).params);
        score.add_params(&self.by_params(|first| {
            terms.col(first).iter().sum::<f64>()
                + dot(&moved, terms.col(first + SLOPE))
                + dot(&halves, terms.col(first + SECOND))
        }));
        Ok(score)
    }
}

/// The site whose natural parameters are this share of the way from one site's to another's.
fn between(from: &Pseudo, to: &Pseudo, share: f64) -> Pseudo {
    let precisions = [(1.0 - share) / from.factor, share / to.factor];
    let factor = (precisions[0] + precisions[1]).recip();
    Pseudo { shifts: vec![factor * dot(&precisions, &[from.shifts[0], to.shifts[0]])], factor }
}
