//! The solver of a file that was saved to predict only means: K(·, z) v.

use super::covariance::PosteriorCovariance;
use super::method::{Algebra, Solver};
use super::precision::Precision;
use crate::error::{Error, Result, ensure};
use crate::inference::format::records;
use crate::inference::problem::{Problem, Query, Score};
use crate::linalg::Matrix;
use crate::observation::Functionals;

pub struct OnlyMean {
    z: Functionals,
    weights: Matrix,
}

impl OnlyMean {
    pub fn restore(problem: &Problem, weights: records::Matrix) -> Result<Self> {
        let (z, weights) = (problem.values_at(&problem.inducing), Matrix::try_from(weights)?);
        ensure!(weights.rows() == z.rows(), "its weights are for other inducing points");
        Ok(Self { z, weights })
    }
}

fn lacks_the_rest() -> Error {
    Error::invalid("this model was saved with `only: \"mean\"`, so it has no variances; load the full file")
}

impl Solver for OnlyMean {
    fn algebra(&self) -> Algebra {
        Algebra::LowRank
    }

    fn mean(&self, _: &Problem, query: &Query) -> Result<Matrix> {
        query.k.multiply(&query.at, &self.z, query.wanted(&self.weights))
    }

    fn weights<'a>(&'a self, _: &'a Problem) -> Result<Option<(&'a Functionals, &'a Matrix)>> {
        Ok(Some((&self.z, &self.weights)))
    }

    fn has_variances(&self) -> bool {
        false
    }

    fn covariance(&self, _: &Problem, _: &Query) -> Result<PosteriorCovariance> {
        Err(lacks_the_rest())
    }

    fn reals_per_row(&self, _: &Problem) -> usize {
        0
    }

    fn score(&self, _: &Problem) -> Result<Score> {
        Err(lacks_the_rest())
    }

    fn precision(&self, _: &Problem, _: &[usize]) -> Result<Precision> {
        Err(lacks_the_rest())
    }

    fn record(&self, _: &Problem) -> Result<records::Solver> {
        Ok(records::Solver::OnlyMean { weights: (&self.weights).into() })
    }
}
