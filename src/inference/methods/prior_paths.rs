//! Draws of the prior that are functions: sums of features with Gaussian weights.
//!
//! A kernel with a spectrum has waves, which serve everywhere. Each path has frequencies of its own, so the covariance over many
//! paths is exact. Any other kernel has the features L⁻¹ K(z, x) of some pivots z, whose covariance is Nyström's Q. It is right only
//! near the pivots. Both pass through the kernel's bases and group sums, so each path is equivariant.

use std::sync::Arc;

use super::sparse::Basis;
use crate::backend::Evaluator;
use crate::error::{Result, ensure};
use crate::inference::problem::DENSE_ROWS;
use crate::kernel::{Covariance, Wave};
use crate::linalg::pivoted::{Limits, factorise};
use crate::linalg::{Matrix, mean, mul_add, spread};
use crate::observation::{Field, Functionals};
use crate::runtime::random::Random;

/// Beyond so many coordinates, points at random do not fill a box.
const MOST_FILLED: usize = 6;

/// What the draws of one part of a kernel are made from.
pub enum Source {
    Waves(Vec<Wave>),
    /// For each term of the kernel's sum, its covariance and its pivots.
    Pivots(Vec<(Field, Basis)>),
}

/// The function Σ weights · k(x, at).
struct Features {
    /// The term of the kernel's sum that they belong to.
    term: usize,
    k: Field,
    at: Functionals,
    /// The pivots, if they are no waves.
    basis: Option<Basis>,
    weights: Matrix,
}

pub struct PriorDraw {
    features: Vec<Features>,
    copies: usize,
}

impl Source {
    /// At most `count` pivots for each term of one part, among the points of `near` and others around them.
    pub fn pivots(
        covariance: &Covariance,
        (outputs, part): (usize, usize),
        near: &Functionals,
        count: usize,
    ) -> Result<Self> {
        let terms = (0..covariance.form.terms.len()).map(|term| covariance.terms(&[term]));
        let mut terms = terms.collect::<Result<Vec<_>>>()?;
        terms.extend(terms.is_empty().then(|| covariance.clone()));
        let points = near.kernel_points(DENSE_ROWS)?;
        let mut points = points.select_rows(&spread(points.rows(), DENSE_ROWS));
        if near.sums().is_none() {
            points = Matrix::stack(&[points.view(), around(&points).view()]);
        }
        let of_term = |term: Covariance| {
            let k = Field::new(term.parts(outputs).swap_remove(part).k);
            let values = |points: Matrix| near.values_at(Arc::new(points), k.outputs());
            // A point at random may lie where the kernel is not defined.
            let variances = k.variances(&values(points.clone()))?;
            let is_sound = |&point: &usize| mean(&variances[point * k.outputs()..][..k.outputs()]).is_finite();
            let sound = values(points.select_rows(&Vec::from_iter((0..points.rows()).filter(is_sound))));
            ensure!(
                sound.rows() > 0,
                "the kernel is not finite around the origin; say with `near` where the path is needed"
            );
            let factor = factorise(&*k.entries(&sound)?, Limits { threshold: 0.5, ..Limits::rank(count) })?;
            let basis = Basis::of_pivots(&sound, k.outputs(), &factor)?;
            Ok((k, basis))
        };
        terms.into_iter().map(of_term).collect::<Result<_>>().map(Self::Pivots)
    }

    /// A draw with `count` frequencies for each wave. `values` are the kernel's parameters.
    pub fn draw(&self, values: &[f64], copies: usize, count: usize, random: &mut Random) -> Result<PriorDraw> {
        let mut features = Vec::new();
        match self {
            Self::Waves(waves) => {
                for Wave { function, draw, term } in waves {
                    let random = &mut Random::new(random.seed());
                    let at = Functionals::values(Arc::new(draw.points_with_tails(count, random)), function.shape.1);
                    let (k, weights) =
                        (Field::new(Evaluator::new(function.clone(), values)), normal(at.rows(), copies, random));
                    features.push(Features { term: *term, k, at, basis: None, weights });
                }
            }
            Self::Pivots(terms) => {
                for (term, (k, basis)) in terms.iter().enumerate().filter(|(_, (_, basis))| basis.factor.size() > 0) {
                    let weights = basis
                        .unwhitened(normal(basis.factor.size(), copies, &mut Random::new(random.seed())))?
                        .into_matrix()?;
                    features.push(Features {
                        term,
                        k: k.clone(),
                        at: basis.z.clone(),
                        basis: Some(basis.clone()),
                        weights,
                    });
                }
            }
        }
        Ok(PriorDraw { features, copies })
    }
}

/// A matrix of standard normal draws.
pub fn normal(rows: usize, cols: usize, random: &mut Random) -> Matrix {
    Matrix::from_columns(rows, cols, (0..rows * cols).map(|_| random.normal()).collect())
}

/// Points in the box around `points`, and in one that is three times as wide. In many dimensions they lie between pairs of them.
fn around(points: &Matrix) -> Matrix {
    let (random, dim) = (&mut Random::new(0), points.cols());
    let ends = |j: usize| [f64::min, f64::max].map(|pick| points.col(j).iter().copied().fold(f64::NAN, pick));
    let (ends, mut rows) = (Vec::from_iter((0..dim).map(ends)), Vec::new());
    for index in 0..DENSE_ROWS {
        let width = if index % 3 == 0 { 3.0 } else { 1.2 };
        let between = |[low, high]: [f64; 2], share: f64| (low + high) / 2.0 + width * (share - 0.5) * (high - low);
        if dim <= MOST_FILLED {
            rows.extend(ends.iter().map(|&ends| between(ends, random.uniform())));
        } else {
            let ([a, b], share) = ([(); 2].map(|()| random.choose(points.rows(), 1)[0]), random.uniform());
            rows.extend((0..dim).map(|j| between([points[(a, j)], points[(b, j)]], share)));
        }
    }
    Matrix::from_rows(DENSE_ROWS, dim, &rows)
}

impl PriorDraw {
    fn of_terms(&self, terms: Option<&[usize]>) -> impl Iterator<Item = &Features> {
        self.features.iter().filter(move |own| terms.is_none_or(|terms| terms.contains(&own.term)))
    }

    /// The draw of the field, or of some terms of its kernel, with a column for each copy.
    pub fn at(&self, at: &Functionals, terms: Option<&[usize]>) -> Result<Matrix> {
        let mut sum = Matrix::zeros(at.rows(), self.copies);
        for own in self.of_terms(terms) {
            sum.add_scaled(1.0, &own.k.multiply(at, &own.at, own.weights.view())?);
        }
        Ok(sum)
    }

    /// Whether it comes from pivots, and so is right only near those.
    pub fn has_pivots(&self) -> bool {
        self.features.iter().any(|own| own.basis.is_some())
    }

    /// The number of its features.
    pub fn size(&self) -> usize {
        self.features.iter().map(|own| own.basis.as_ref().map_or(own.at.rows(), |basis| basis.factor.size())).sum()
    }

    /// The covariance that its features have over their weights.
    pub fn covariance(&self, at: &Functionals, terms: Option<&[usize]>) -> Result<Matrix> {
        let mut sum = Matrix::zeros(at.rows(), at.rows());
        for own in self.of_terms(terms) {
            let features = match &own.basis {
                Some(basis) => basis.features(&own.k, at)?,
                None => own.k.gram(at, &own.at)?.transpose().into(),
            };
            mul_add(sum.view_mut(), 1.0, features.t(), features.view())?;
        }
        Ok(sum)
    }
}
