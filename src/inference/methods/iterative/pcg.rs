//! Exact inference by conjugate gradients on the kernel itself: O(n²) time for each iteration, and memory
//! that is linear in n. `solver` has the formulas and their source.

use super::distributed::SharedProducts;
use super::environments::{self, Variances};
use super::options::CgOptions;
use super::products::Products;
use super::solver::Iterative;
use crate::backend::{Evaluator, Weights};
use crate::error::Result;
use crate::inference::format::records;
use crate::inference::methods::method::{Algebra, Method, Solution, Solver};
use crate::inference::problem::{Need, Problem, Query};
use crate::linalg::iterative::{Affordable, Preconditioner, RankRule};
use crate::linalg::{Buffer, Matrix, Place};
use crate::observation::Functionals;
use crate::runtime::ranks::Team;

pub struct Pcg(pub CgOptions);

impl Method for Pcg {
    fn name(&self, _: Algebra) -> &'static str {
        "pcg"
    }

    fn algebra(&self, _: &Functionals) -> Algebra {
        Algebra::ConjugateGradients
    }

    fn is_exact(&self) -> bool {
        true
    }

    fn solve(&self, problem: &Problem, need: Need) -> Result<Solution> {
        solve(problem, self.0, need)
    }

    fn record(&self) -> records::Method {
        records::Method::Pcg(self.0.into())
    }
}

pub fn solve(problem: &Problem, options: CgOptions, need: Need) -> Result<Solution> {
    let inducing = environments::count(problem, options.inducing);
    let options = CgOptions { inducing, for_variances: inducing.map(Variances::usual_counts), ..options };
    Iterative::solve(problem, options, products(problem, inducing)?, need)
}

pub fn restore(problem: &Problem, options: records::Pcg, alpha: records::Matrix) -> Result<Box<dyn Solver>> {
    let products = products(problem, options.inducing)?;
    Iterative::restore(problem, options, products, alpha)
}

/// Under MPI, a large problem's products are shared among the ranks.
fn products(problem: &Problem, inducing: Option<usize>) -> Result<Box<dyn Products>> {
    Ok(match SharedProducts::new(problem, affordable_rank(problem), inducing)? {
        Some(shared) => Box::new(shared),
        None => Box::new(MatrixFree { inducing }),
    })
}

/// At the usual rank, the preconditioner takes as long to build as some tens of products with K. Where a point has several
/// rows, that rank is already large beside the memory of the rest, and is never exceeded.
fn affordable_rank(problem: &Problem) -> Affordable {
    let widest = problem.observed().layout().widest();
    let usual = 17 * (problem.rows() * widest).isqrt();
    Affordable { usual, highest: if widest == 1 { usual * 3 / 2 } else { usual } }
}

/// Each product evaluates the kernel anew.
#[derive(Clone, Copy)]
struct MatrixFree {
    inducing: Option<usize>,
}

impl Products for MatrixFree {
    fn multiply(&self, problem: &Problem, v: &Matrix) -> Result<Matrix> {
        problem.k.multiply_symmetric(problem.observed(), v.view())
    }

    fn as_kernel(&self, problem: &Problem) -> Result<Option<Evaluator>> {
        problem.k.direct(problem.observed(), problem.observed())
    }

    fn preconditioner(&self, problem: &Problem, noise: &[f64], rank: RankRule) -> Result<Preconditioner> {
        if let Some(count) = self.inducing {
            return environments::preconditioner(&problem.k, problem.observed(), noise, count, Team::ALONE);
        }
        Preconditioner::new(&*problem.k.entries(problem.observed())?, noise, rank, affordable_rank(problem))
    }

    fn contract(&self, problem: &Problem, u: &Matrix, v: &Matrix) -> Result<Vec<f64>> {
        problem.k.contract(problem.observed(), problem.observed(), Weights::LowRank(u.view(), v.view()))
    }

    fn cross(&self, place: &Place, problem: &Problem, query: &Query) -> Result<Buffer> {
        query.k.gram_at(place, problem.observed(), &query.at)
    }

    fn cross_times(&self, problem: &Problem, query: &Query, v: &Matrix) -> Result<Matrix> {
        query.k.multiply(&query.at, problem.observed(), v.view())
    }

    fn for_fewer_points(&self) -> Option<Box<dyn Products>> {
        Some(Box::new(*self))
    }

    fn grid(&self) -> Option<Vec<usize>> {
        None
    }
}
