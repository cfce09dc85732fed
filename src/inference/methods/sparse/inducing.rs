//! What the methods with inducing points z share.
//!
//! The inducing values are those of the field itself at z, whatever is observed. With K(z, z) = L Lᵀ,
//! the features of any observations are V = L⁻¹ K(z, observations).

use std::sync::{Arc, OnceLock};

use super::weight_space::{features_times, place_for};
use crate::backend::Weights;
use crate::error::{Result, ensure};
use crate::inference::format::records;
use crate::inference::methods::covariance::PosteriorCovariance;
use crate::inference::methods::method::{Deviation, PriorAt};
use crate::inference::problem::{Need, Problem, Query, Score};
use crate::linalg::pivoted::Pivoted;
use crate::linalg::{Buffer, Cholesky, LeastSquares, Matrix, Place, Placed, mean};
use crate::observation::{Field, Functionals};
use crate::runtime::get_or_try;
use crate::runtime::random::Random;
use crate::runtime::ranks::Team;
use crate::select::{INDUCING_JITTER, inducing_factor};

/// The inducing values and the factor L of their covariance.
#[derive(Clone)]
pub struct Basis {
    pub z: Functionals,
    /// The rows of K(z, ·) that are used, if not all are. Such a basis has no jitter.
    pub rows: Option<Vec<usize>>,
    pub factor: Arc<Cholesky>,
}

impl Basis {
    pub fn new(problem: &Problem) -> Result<Self> {
        let z = problem.values_at(&problem.inducing);
        Self::at(&place_for(problem, z.rows())?, &problem.k, z, problem.team)
    }

    pub fn at(place: &Place, k: &Field, z: Functionals, team: Team) -> Result<Self> {
        let factor = inducing_factor(|| k.gram_lower_at(place, &z))?.of_first(team)?;
        Ok(Self { factor: Arc::new(factor), z, rows: None })
    }

    /// The pivots of a factor of the covariance of some values, of a field with so many outputs. It is on the host.
    pub fn of_pivots(values: &Functionals, outputs: usize, factor: &Pivoted) -> Result<Self> {
        let (points, places) = values.points_of(&factor.pivots);
        let row_of = |(&pivot, place)| place * outputs + values.label(pivot).component;
        Ok(Self {
            z: values.values_at(Arc::new(values.x().select_rows(&points)), outputs),
            rows: Some(factor.pivots.iter().zip(places).map(row_of).collect()),
            factor: Arc::new(Cholesky::from_factor(factor.l.select_rows(&factor.pivots)?.into_matrix()?)),
        })
    }

    /// The basis of the kernel times `scale`.
    pub fn scaled(&self, scale: f64) -> Result<Self> {
        Ok(Self { factor: Arc::new(self.factor.scaled(scale)?), ..self.clone() })
    }

    /// The basis of a problem whose inducing points start with these, unless the new ones need more jitter.
    pub fn extended(&self, larger: &Problem) -> Result<Option<Self>> {
        let (old, all) = (self.z.points(), &larger.inducing);
        if all.rows() == old {
            return Ok(Some(self.clone()));
        }
        let new = larger.values_at(&Arc::new(all.row_range(old..all.rows())));
        let place = self.factor.place();
        let (z, mut own) = (larger.values_at(all), larger.k.gram_lower_at(&place, &new)?);
        let jitter = INDUCING_JITTER * mean(&larger.k.variances(&z)?);
        own.add_diagonal(|_| jitter)?;
        let factor = self.factor.extended(larger.k.gram_at(&place, &self.z, &new)?, own)?;
        Ok(factor.map(|factor| Self { z, rows: None, factor: Arc::new(factor) }))
    }

    /// V
    pub fn features(&self, k: &Field, at: &Functionals) -> Result<Buffer> {
        let (m, rows) = (self.z.rows() as f64, at.rows() as f64);
        let place = self.factor.place().or_choose(rows * m * m + k.operations(&self.z, at), 3.0 * m * (rows + m))?;
        self.whitened(k.gram_at(&place, &self.z, at)?)
    }

    /// L⁻¹ a, for an `a` with a row for each row of K(z, ·).
    fn whitened(&self, a: Buffer) -> Result<Buffer> {
        self.factor.whiten(if let Some(rows) = &self.rows { a.select_rows(rows)? } else { a })
    }

    /// L⁻ᵀ a, with a row for each row of K(z, ·).
    pub fn unwhitened(&self, a: impl Into<Buffer>) -> Result<Buffer> {
        let a = self.factor.back(a.into())?;
        if let Some(rows) = &self.rows { a.padded(self.z.rows(), rows) } else { Ok(a) }
    }

    /// Adds the gradient of Σ (L⁻ᵀ `weights`) ∘ K(z, x) to `score`.
    pub fn add_cross_gradient(&self, problem: &Problem, weights: Buffer, need: Need, score: &mut Score) -> Result<()> {
        let (k, weights) = (&problem.k, self.unwhitened(weights)?);
        score.add_params(&k.contract(&self.z, problem.observed(), Weights::Dense(weights.view()))?);
        if need == Need::InducingGradient {
            score.add_inducing(k.contract_points(&self.z, problem.observed(), weights.view())?);
        }
        Ok(())
    }

    /// Adds the gradient of Σ (L⁻ᵀ `weights` L⁻¹) ∘ K(z, z) to `score`.
    pub fn add_own_gradient(&self, k: &Field, weights: Buffer, need: Need, score: &mut Score) -> Result<()> {
        let mut weights = self.unwhitened(self.unwhitened(weights.symmetrised()?)?.transpose()?)?.symmetrised()?;
        if self.rows.is_none() {
            // The jitter is a share of the mean diagonal of K(z, z), so it has a gradient too.
            let share = INDUCING_JITTER * mean(&weights.diagonal()?);
            weights.add_diagonal(|_| share)?;
        }
        score.add_params(&k.contract(&self.z, &self.z, Weights::Symmetric(weights.view()))?);
        if need == Need::InducingGradient {
            score.add_inducing(k.contract_points(&self.z, &self.z, weights.view())?.map(|slope| 2.0 * slope));
        }
        Ok(())
    }
}

/// The diagonal of K − VᵀV: the prior variance that the inducing values leave unexplained.
pub fn unexplained(problem: &Problem, v: &Buffer) -> Result<Vec<f64>> {
    let priors = problem.k.variances(problem.observed())?;
    Ok(priors.into_iter().zip(v.column_squares()?).map(|(k, q)| (k - q).max(0.0)).collect())
}

pub struct InducingPosterior {
    pub basis: Basis,
    /// The posterior of L⁻¹ times the inducing values.
    pub fit: LeastSquares,
    /// L⁻ᵀ w
    coefficients: OnceLock<Matrix>,
}

impl Placed for InducingPosterior {
    fn is_lost(&self) -> bool {
        self.basis.factor.is_lost() || self.fit.precision.is_lost()
    }
}

impl InducingPosterior {
    pub fn new(basis: Basis, fit: LeastSquares) -> Self {
        Self { basis, fit, coefficients: OnceLock::new() }
    }

    /// Moves its factors to the host, as [`Cholesky::on_host`] does.
    pub fn on_host(mut self) -> Result<Self> {
        if !self.basis.factor.place().is_host() {
            self.basis.factor = Arc::new(self.basis.factor.fetch()?);
        }
        self.fit.precision = self.fit.precision.on_host()?;
        Ok(self)
    }

    /// Vᵀ w. The shorter K(x, z) L⁻ᵀ w loses digits where L is nearly singular. Structures take it all the same, since
    /// their models are far from that accuracy, and the features of each force would cost a hundred times as much.
    pub fn mean(&self, query: &Query) -> Result<Matrix> {
        if query.at.sums().is_some() {
            let (z, coefficients) = self.weights()?;
            return query.k.multiply(&query.at, z, query.wanted(coefficients));
        }
        features_times(&query.at, &self.fit.weights, |at| self.basis.features(&query.k, at))
    }

    /// z and L⁻ᵀ w
    pub fn weights(&self) -> Result<(&Functionals, &Matrix)> {
        Ok((
            &self.basis.z,
            get_or_try(&self.coefficients, || self.basis.unwhitened(self.fit.weights.clone())?.into_matrix())?,
        ))
    }

    /// Vᵀ M⁻¹ V, and with `has_residual` also K − VᵀV.
    pub fn covariance(&self, query: &Query, has_residual: bool) -> Result<PosteriorCovariance> {
        let v = self.basis.features(&query.k, &query.at)?;
        let of_weights = self.fit.precision.whiten(v.copy()?)?;
        if !has_residual {
            return Ok(PosteriorCovariance::zero().plus_square(of_weights));
        }
        Ok(PosteriorCovariance::prior().minus_square(v).then_weights().plus_square(of_weights))
    }

    /// The inducing values are drawn anew, and with `has_residual` the prior's draw fills in between them.
    pub fn deviation(
        &self,
        copies: usize,
        has_residual: bool,
        prior: PriorAt,
        random: &mut Random,
    ) -> Result<Deviation> {
        let mut weights = self.fit.draw(copies, random)?;
        if has_residual {
            weights.add_scaled(-1.0, &self.basis.whitened(prior(&self.basis.z)?.into())?.into_matrix()?);
        }
        let (z, coefficients) = (self.basis.z.clone(), self.basis.unwhitened(weights)?.into_matrix()?);
        let correction = move |_: &Problem, query: &Query| query.k.multiply(&query.at, &z, coefficients.view());
        Ok(Deviation { has_prior: has_residual, correction: Box::new(correction) })
    }

    /// Its basis, its fit and its coefficients. With `is_unchanged`, the basis is the one that its inducing points would get again.
    /// That of sites is then left out, since it is half of a large file and takes seconds to make.
    pub fn record(
        &self,
        is_unchanged: bool,
    ) -> Result<(records::Basis, records::LeastSquares, Option<records::Matrix>)> {
        let Basis { z, rows, factor } = &self.basis;
        let follows = is_unchanged && z.are_at_sites() && rows.is_none() && factor.jitter() == 0.0;
        let coefficients = follows.then(|| self.weights()).transpose()?.map(|(_, own)| own.into());
        let none = (Matrix::default(), Cholesky::from_factor(Matrix::default()));
        let (z, factor) = if coefficients.is_some() { (&none.0, &none.1) } else { (&**z.x(), &**factor) };
        let basis = records::Basis { z: z.into(), rows: rows.clone(), factor: factor.try_into()? };
        Ok((basis, (&self.fit).try_into()?, coefficients))
    }

    pub fn restore(
        problem: &Problem,
        basis: records::Basis,
        fit: records::LeastSquares,
        coefficients: Option<records::Matrix>,
    ) -> Result<Self> {
        if let Some(coefficients) = coefficients {
            let basis = Basis::at(&Place::HOST, &problem.k, problem.values_at(&problem.inducing), problem.team)?;
            return Ok(Self { basis, fit: fit.try_into()?, coefficients: Matrix::try_from(coefficients)?.into() });
        }
        let (z, factor) = (Arc::new(Matrix::try_from(basis.z)?), Arc::new(basis.factor.try_into()?));
        ensure!(z.cols() == problem.form.dim, "its inducing points have the wrong dimension");
        Ok(Self::new(Basis { z: problem.values_at(&z), rows: basis.rows, factor }, fit.try_into()?))
    }
}
