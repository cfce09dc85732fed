//! The known functions of a model at some points: the prior mean, a trend's functions and an operator's coefficients.

use std::sync::Arc;

use super::model::Gp;
use crate::backend::map_points;
use crate::error::{Error, Result, bail};
use crate::expr::{Function, Operator, Traced};
use crate::linalg::Matrix;
use crate::observation::Functionals;
use crate::text;

/// The values that linear functions take on known ones, such as the prior mean.
pub fn known_values(at: &Functionals, functions: &Traced, name: &str) -> Result<Matrix> {
    let values = at.of_functions(functions)?;
    if let Some((row, _)) = values.find_non_finite() {
        let point = at.layout().point_of(row);
        bail!("{name} is NaN or infinite at point {point}, which is {}", text::numbers(&at.x().row(point)));
    }
    Ok(values)
}

/// The coefficients of an operator, with a row for each point.
pub fn coefficients(operator: &Operator, x: &Matrix) -> Result<Matrix> {
    let values = map_points(&operator.coefficients, x)?;
    if let Some((point, _)) = values.find_non_finite() {
        bail!("a coefficient of `of` is NaN or infinite at point {point}, which is {}", text::numbers(&x.row(point)));
    }
    Ok(values)
}

/// What `operator` makes of the prior mean, with a row for each point.
pub fn prior_mean(model: &Gp, x: &Arc<Matrix>, operator: &Arc<Operator>) -> Result<Matrix> {
    let Some(mean) = model.mean_column(x.cols(), operator.outputs)? else {
        return Ok(Matrix::zeros(x.rows(), operator.rows()));
    };
    let mean = Traced { function: mean.function.with_values(&model.values()).into_owned(), ..mean };
    let values = known_values(&Functionals::uniform(x.clone(), operator.clone()), &mean, "the prior mean")?;
    Ok(Matrix::from_rows(x.rows(), operator.rows(), values.data()))
}

/// A noise function at some points. It fails where that is no variance.
pub fn noise_at(variance: &Function, values: &[f64], x: &Matrix) -> Result<Vec<f64>> {
    let variances = map_points(&variance.with_values(values), x)?.data().to_vec();
    let Some(point) = variances.iter().position(|variance| !(0.0..f64::INFINITY).contains(variance)) else {
        return Ok(variances);
    };
    let (variance, x) = (text::number(variances[point]), text::numbers(&x.row(point)));
    Err(Error::numerical(format!("the closure for `noise` gives {variance} at the point {x}, which is no variance")))
}
