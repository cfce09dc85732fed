//! Checks of a kernel on some points, for people who write their own.

use super::equivariance::Moved;
use crate::backend::Weights;
use crate::error::{Error, Kind, Result, ensure};
use crate::kernel::{Covariance, Kernel};
use crate::linalg::{Matrix, dot, eigen, largest, spread};
use crate::parameter::{Domain, Param};
use crate::runtime::random::Random;
use crate::symmetry::{Group, Output};
use crate::text;

/// The rows of the Gram matrix that are examined.
const ROWS: usize = 400;
const TOLERANCE: f64 = 1e-10;
const GRADIENT_TOLERANCE: f64 = 1e-5;

pub struct Finding {
    pub name: &'static str,
    pub ok: bool,
    /// The size of the error and, for a failure, where it is.
    pub detail: String,
}

/// Some of the user's points, with their indices.
struct Sample {
    covariance: Covariance,
    x: Matrix,
    indices: Vec<usize>,
    gram: Matrix,
}

/// `tolerance` is for equivariance, relative to the largest covariance.
pub fn check_kernel(
    kernel: &Kernel,
    x: &Matrix,
    symmetry: Option<(&Group, &Output)>,
    tolerance: f64,
    seed: u64,
) -> Result<Vec<Finding>> {
    ensure!(x.rows() > 0, "there are no points to check the kernel on");
    let covariance = kernel.compile(x.cols())?;
    let indices = spread(x.rows(), ROWS.div_ceil(covariance.outputs()));
    let failure = |name, error: Error| {
        if error.kind.must_be_passed_on() {
            Err(error)
        } else {
            Ok(vec![Finding { name, ok: false, detail: error.message }])
        }
    };
    if let Err(error) = covariance.check(x) {
        return failure("sections", error);
    }
    let x = x.select_rows(&indices);
    let gram = match covariance.gram(&x, None) {
        Ok(gram) => gram,
        Err(error) => return failure("finite", error),
    };
    let (sample, mut random) = (Sample { covariance, x, indices, gram }, Random::new(seed));
    let mut findings =
        vec![sample.agreement("symmetric", &sample.gram.transpose(), &sample.gram, TOLERANCE), sample.definiteness()?];
    findings.push(match sample.gradients(&kernel.params(), &mut random) {
        Err(error) if error.kind == Kind::Numerical => Finding { name: "gradients", ok: false, detail: error.message },
        finding => finding?,
    });
    if let Some((group, output)) = symmetry {
        findings.push(sample.equivariance(group, output, tolerance, &mut random)?);
    }
    Ok(findings)
}

impl Sample {
    /// Compares two Gram matrices of the points.
    fn agreement(&self, name: &'static str, found: &Matrix, expected: &Matrix, tolerance: f64) -> Finding {
        let gaps = found.minus(expected).map(f64::abs);
        let (at, block) = (largest(gaps.data(), 1)[0], gaps.rows() / self.x.rows());
        let error = gaps.data()[at] / self.gram.max_abs().max(f64::MIN_POSITIVE);
        let (ok, mut detail) = (error <= tolerance, format!("the largest error is {error:.1e} of the variance"));
        if !ok {
            let [i, j] = [at % gaps.rows(), at / gaps.rows()].map(|row| self.indices[row / block]);
            let [found, expected] = [found, expected].map(|gram| text::number(gram.data()[at]));
            detail += &format!(", between points {i} and {j}: {found} where {expected} belongs");
        }
        Finding { name, ok, detail }
    }

    fn definiteness(&self) -> Result<Finding> {
        let (values, vectors) = eigen(self.gram.symmetrised().view())?;
        let share = values[0] / crate::linalg::max_abs(&values).max(f64::MIN_POSITIVE);
        let (ok, mut detail) = (share >= -TOLERANCE, format!("the least eigenvalue is {share:.1e} of the largest"));
        if !ok {
            let squares: Vec<f64> =
                vectors.col(0).chunks(self.covariance.outputs()).map(|rows| dot(rows, rows)).collect();
            detail += &format!(
                ", mostly on points {}",
                text::list(largest(&squares, 3).into_iter().map(|k| self.indices[k]))
            );
        }
        Ok(Finding { name: "positive semi-definite", ok, detail })
    }

    /// Central differences of Σ W ∘ K for a random W, at the better of two step lengths.
    fn gradients(&self, params: &[Param], random: &mut Random) -> Result<Finding> {
        let (x, k) = (self.x.row_range(0..self.x.rows().min(24)), self.covariance.whole());
        let weights = Matrix::from_fn(x.rows() * k.block(), x.rows() * k.block(), |_, _| random.normal());
        let (analytic, size) =
            (k.contract(&x, &x, Weights::Dense(weights.view()))?, k.gram(&x, &x)?.squared_norm().sqrt());
        let owners = params.iter().flat_map(|param| std::iter::repeat_n(param, param.values.len()));
        let mut worst = (0.0, String::new());
        for (index, param) in owners.enumerate().filter(|(_, param)| param.domain != Domain::Fixed) {
            let unit = Some(self.covariance.values[index].abs()).filter(|&unit| unit > 0.0).unwrap_or(1.0);
            let at = |step: f64| -> Result<f64> {
                let mut values = self.covariance.values.clone();
                values[index] += step * unit;
                Ok(dot(self.covariance.at(&values).whole().gram(&x, &x)?.data(), weights.data()))
            };
            let scale = (analytic[index] * unit).abs().max(1e-3 * size).max(f64::MIN_POSITIVE);
            let gap =
                |h: f64| -> Result<f64> { Ok(((at(h)? - at(-h)?) / (2.0 * h) - analytic[index] * unit).abs() / scale) };
            let error = gap(1e-4)?.min(gap(1e-6)?);
            if error >= worst.0 {
                worst = (error, format!(", for `{}`", param.name));
            }
        }
        let detail = format!("they differ from finite differences by {:.1e}{}", worst.0, worst.1);
        Ok(Finding { name: "gradients", ok: worst.0 <= GRADIENT_TOLERANCE, detail })
    }

    /// K(g x, h x') against ρ(g) K(x, x') ρ(h)ᵀ, with an element of its own for each point on each side.
    fn equivariance(&self, group: &Group, output: &Output, tolerance: f64, random: &mut Random) -> Result<Finding> {
        group.require_dim(self.x.cols())?;
        let (own, dim) = (self.covariance.outputs(), self.x.cols());
        let p = self.covariance.form.outputs.or(output.size(group, dim)?).unwrap_or(1);
        let widened = |gram: Matrix| {
            if p == own {
                gram
            } else {
                Matrix::from_fn(gram.rows() * p, gram.cols() * p, |i, j| {
                    f64::from(i % p == j % p) * gram[(i / p, j / p)]
                })
            }
        };
        let (left, right) =
            (Moved::new(group, output, &self.x, p, random)?, Moved::new(group, output, &self.x, p, random)?);
        let found = widened(self.covariance.gram(&left.x, Some(&right.x))?);
        Ok(self.agreement("equivariant", &found, &left.carry(&widened(self.gram.clone()), &right), tolerance))
    }
}
