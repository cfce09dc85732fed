//! One of the independent problems of a posterior, with its solution and its trend.

use std::sync::{Arc, OnceLock};

use crate::backend::at_best_place;
use crate::error::{Result, attempt};
use crate::inference::methods::{Algebra, PosteriorCovariance, Solver};
use crate::inference::prior::{Gp, TrendBasis, TrendFit, known_values};
use crate::inference::problem::{Problem, Query, structure_rows};
use crate::linalg::{Matrix, Place, mul, mul_add};
use crate::observation::{PointField, SiteField};
use crate::runtime::{get_or_try, warn};

/// One of the independent problems, with its solution.
pub struct Solved {
    pub problem: Problem,
    pub solver: Box<dyn Solver>,
    pub trend: TrendFit,
    pub trend_basis: Option<Arc<TrendBasis>>,
    /// The solver's mean of each right-hand side as a function, once a derivative has needed it. Only one of the two serves.
    functions: Vec<(OnceLock<SiteField>, OnceLock<PointField>)>,
}

impl Solved {
    pub fn new(
        problem: Problem,
        solver: Box<dyn Solver>,
        trend: TrendFit,
        trend_basis: Option<Arc<TrendBasis>>,
    ) -> Self {
        let functions = (0..problem.data.y.cols()).map(|_| Default::default()).collect();
        Self { problem, solver, trend, trend_basis, functions }
    }

    /// The solver's mean. Where it takes derivatives by many coordinates, it keeps a function for the next query.
    fn explained(&self, query: &Query) -> Result<Matrix> {
        let Query { k, at, .. } = query;
        // The weights of a low rank have lost digits, which only structures can spare.
        let has_weights = query.term.is_none() && (at.sums().is_some() || self.solver.algebra() != Algebra::LowRank);
        let Some((b, v)) = (if has_weights { self.solver.weights(&self.problem)? } else { None }) else {
            return self.solver.mean(&self.problem, query);
        };
        let is_on_sites = k.takes_site_field(at, b);
        if !is_on_sites && !PointField::serves(k.kernel(), at, b)? {
            return self.solver.mean(&self.problem, query);
        }
        let column = |(column, (on_sites, on_points)): (usize, &(_, _))| {
            if is_on_sites {
                let field = get_or_try(on_sites, || k.site_field(&Place::HOST, at, b, v.col(column)))?;
                return at_best_place(field.operations(at.sites()), |place| at.observe(place, field));
            }
            get_or_try(on_points, || PointField::new(k.kernel(), b, v.col(column)))?.observed_by(at)
        };
        let count = query.wanted(v).ncols();
        let columns: Result<Vec<_>> = self.functions.iter().enumerate().take(count).map(column).collect();
        match attempt(columns)? {
            Some(columns) => Ok(Matrix::from_columns(at.rows(), count, columns.concat())),
            // The solver's own way names the points at which the kernel is not finite.
            None => self.solver.mean(&self.problem, query),
        }
    }

    /// The trend's functions at a query. They are zero for one term of the kernel, which is predicted without the trend.
    fn trend_functions(&self, model: &Gp, query: &Query) -> Result<Option<(&TrendBasis, Matrix)>> {
        let Some(basis) = self.trend_basis.as_deref() else { return Ok(None) };
        let values = match &self.problem.form.local {
            _ if query.term.is_some() => Some(Matrix::zeros(query.at.rows(), basis.functions())),
            Some(local) => structure_rows::trend_functions(model, local, self.problem.part, &query.at)?,
            None => {
                let functions = model.trend_columns(query.at.x().cols(), query.k.outputs())?;
                functions.map(|functions| known_values(&query.at, &functions, "the trend")).transpose()?
            }
        };
        Ok(values.map(|values| (basis, values)))
    }

    /// The posterior mean less the prior's, with a column for each copy.
    pub fn mean(&self, model: &Gp, query: &Query) -> Result<Matrix> {
        let mean = self.explained(&Query { columns: Some(self.problem.copies), ..query.clone() })?;
        let Some((basis, functions)) = self.trend_functions(model, query)? else { return Ok(mean) };
        if let Some(row) = basis.first_undetermined(&functions) {
            warn(format!(
                "the prediction at point {} depends on coefficients of the trend that the data cannot tell apart; \
                 it takes those of least norm, and its error bars leave them out",
                query.at.layout().point_of(row)
            ));
        }
        let mut mean = Matrix::copy_of(mean.view().get(.., ..self.problem.copies));
        mul_add(mean.view_mut(), 1.0, functions.view(), basis.coefficients(&self.trend).0.view())?;
        Ok(mean)
    }

    pub fn covariance(&self, model: &Gp, query: &Query) -> Result<PosteriorCovariance> {
        let covariance = self.solver.covariance(&self.problem, query)?;
        let Some(unexplained) = self.unexplained_trend(model, query)? else { return Ok(covariance) };
        Ok(covariance.plus_square(unexplained.transpose().into()))
    }

    /// What the data leaves open of the trend's functions. It is R W in the formulas of `trend`.
    pub fn unexplained_trend(&self, model: &Gp, query: &Query) -> Result<Option<Matrix>> {
        let Some((basis, functions)) = self.trend_functions(model, query)? else { return Ok(None) };
        let (copies, explained) = (self.problem.copies, self.explained(query)?);
        let mut unexplained = mul(functions.view(), basis.coefficients(&self.trend).1.view())?;
        unexplained.add_scaled(-(copies as f64).sqrt().recip(), &Matrix::copy_of(explained.view().get(.., copies..)));
        Ok(Some(unexplained))
    }
}
