//! One of the independent problems of a posterior, with its solution and its trend.

use std::sync::{Arc, OnceLock};

use crate::error::Result;
use crate::inference::methods::{PosteriorCovariance, Solver};
use crate::inference::prior::{Gp, TrendBasis, TrendFit, known_values};
use crate::inference::problem::{Problem, Query, structure_rows};
use crate::linalg::{Matrix, mul, mul_add};
use crate::observation::SiteField;
use crate::runtime::{get_or_try, warn};

/// One of the independent problems, with its solution.
pub struct Solved {
    pub problem: Problem,
    pub solver: Box<dyn Solver>,
    pub trend: TrendFit,
    pub trend_basis: Option<Arc<TrendBasis>>,
    /// For structures, the solver's mean of each right-hand side, once it has been needed.
    site_fields: Vec<OnceLock<SiteField>>,
}

impl Solved {
    pub fn new(
        problem: Problem,
        solver: Box<dyn Solver>,
        trend: TrendFit,
        trend_basis: Option<Arc<TrendBasis>>,
    ) -> Self {
        let site_fields = (0..problem.data.y.cols()).map(|_| OnceLock::new()).collect();
        Self { problem, solver, trend, trend_basis, site_fields }
    }

    /// The solver's mean. For derivatives of structures, it keeps the terms of that for the next query.
    fn explained(&self, query: &Query) -> Result<Matrix> {
        let is_whole = query.term.is_none() && query.at.sums().is_some();
        let weights = if is_whole { self.solver.weights(&self.problem)? } else { None };
        let Some((b, v)) = weights.filter(|(b, _)| query.k.takes_site_field(&query.at, b)) else {
            return self.solver.mean(&self.problem, query);
        };
        let mut mean = Matrix::zeros(query.at.rows(), query.wanted(v).ncols());
        for column in 0..mean.cols() {
            let field = get_or_try(&self.site_fields[column], || query.k.site_field(&query.at, b, v.col(column)))?;
            mean.col_mut(column).copy_from_slice(&query.at.observe(field)?);
        }
        Ok(mean)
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
        Ok(covariance.plus_square(unexplained.transpose()))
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
