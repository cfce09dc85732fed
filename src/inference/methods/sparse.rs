//! The methods with m inducing points z, in O(n m²) time. Memory is O(n m) where there is room for that, and otherwise O(m²).
//!
//! With K(z, z) = L Lᵀ, V = L⁻¹ K(z, x) and Q = VᵀV, each is a regression on V:
//!
//! ```text
//!            Λ                          objective                          prior at test points
//! sor        noise                      log N(y; Q + Λ)                    Q
//! dtc        noise                      the same                           K
//! vfe        noise                      the same − ½ tr Λ⁻¹ (K − Q)        K
//! fitc, pitc noise + blocks of K − Q    log N(y; Q + Λ)                    K
//! ```
//!
//! The bound of `vfe` is from Titsias, Variational Learning of Inducing Variables in Sparse Gaussian Processes
//! (2009). The others are named as in Quiñonero-Candela and Rasmussen, A Unifying View of Sparse Approximate
//! Gaussian Process Regression (2005).

use std::sync::Arc;

use super::family::Sparse;
use super::sparse_solver::SparseSolver;
use super::staged;
use crate::error::Result;
use crate::inference::format::records;
use crate::inference::learning::Task;
use crate::inference::method::{Algebra, Learned, Method, Solution};
use crate::inference::problem::{Need, Problem};
use crate::inference::search::{OnSubsets, maximise};
use crate::kernel::{Form, Kernel};

impl Method for Sparse {
    fn name(&self, _: Algebra) -> &'static str {
        self.script_name()
    }

    fn is_direct(&self, _: usize) -> bool {
        false
    }

    fn prepare(self: Arc<Self>, _: &Kernel, _: &Form, _: Vec<usize>) -> Result<Arc<dyn Method>> {
        Ok(self)
    }

    fn solve(&self, problem: &Problem, need: Need) -> Result<Solution> {
        let fit = match self.fit_on_ranks(problem, need)? {
            Some(fit) => fit,
            None => self.fit_own_rows(problem, need)?,
        };
        Ok(SparseSolver::solution(*self, fit, Vec::new()))
    }

    fn learn(&self, task: &Task) -> Result<Learned> {
        if *self == Self::Dtc && staged::suits(task) {
            staged::learn(task)
        } else {
            maximise(task, self, OnSubsets::Itself)
        }
    }

    fn record(&self) -> records::Method {
        records::Method::Sparse((*self).into())
    }
}
