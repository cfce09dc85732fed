//! A compiled kernel at given values of its parameters.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::form::{Form, Potential, Reduction, TermFunctions};
use super::regroup::widened;
use super::smoothness;
use crate::backend::{Evaluator, PairFunction};
use crate::error::{Result, bail, ensure};
use crate::expr::{Binary, Node};
use crate::linalg::{Matrix, dot, mean, spread};
use crate::runtime::memory;
use crate::structure::{Structure, sites};
use crate::text;

#[derive(Clone)]
pub struct Covariance {
    pub form: Arc<Form>,
    /// Those of the kernel's parameters. A model puts those of its mean and its noise after them.
    pub values: Vec<f64>,
}

/// One of the independent problems into which a kernel splits, in the local frames.
#[derive(Clone)]
pub struct Part {
    pub k: Evaluator,
    /// The outputs that it covers. They form one block, or several right-hand sides of a scalar problem.
    pub outputs: Range<usize>,
}

impl Part {
    /// The number of right-hand sides.
    pub fn copies(&self) -> usize {
        self.outputs.len() / self.k.block()
    }

    /// The part's columns of an n x p matrix, as right-hand sides.
    pub fn gather(&self, y: &Matrix) -> Matrix {
        let (b, first) = (self.k.block(), self.outputs.start);
        Matrix::from_fn(y.rows() * b, self.copies(), |row, copy| y[(row / b, first + copy * b + row % b)])
    }

    /// The inverse of [`Self::gather`].
    pub fn scatter(&self, columns: &Matrix, y: &mut Matrix) {
        let (b, first) = (self.k.block(), self.outputs.start);
        for copy in 0..self.copies() {
            for (row, &value) in columns.col(copy).iter().enumerate() {
                y[(row / b, first + copy * b + row % b)] = value;
            }
        }
    }
}

impl Covariance {
    pub fn new(form: Arc<Form>, values: Vec<f64>) -> Self {
        Self { form, values }
    }

    pub fn at(&self, values: &[f64]) -> Self {
        Self::new(self.form.clone(), values.to_vec())
    }

    /// Fails unless the kernel can take these points.
    pub fn check(&self, x: &Matrix) -> Result<()> {
        self.form.check(x, &self.values)
    }

    /// The points as a base kernel sees them.
    pub fn features(&self, base: usize, x: &Matrix) -> Result<Matrix> {
        self.form.features(base, x, &self.values)
    }

    /// The number of outputs, which is 1 for a scalar kernel.
    pub fn outputs(&self) -> usize {
        self.form.outputs.unwrap_or(1)
    }

    pub fn require_outputs(&self, p: usize, what: &str) -> Result<()> {
        let own = self.form.outputs.unwrap_or(p);
        ensure!(
            own == p,
            "the kernel has {} and {what} has {}; the option `output` of fundamental, reynolds and haar sets their kind",
            text::count(own, "output"),
            text::count(p, "column")
        );
        Ok(())
    }

    /// The problems for `p` outputs.
    pub fn parts(&self, p: usize) -> Vec<Part> {
        let part = |(index, function): (usize, &Arc<PairFunction>)| Part {
            k: Evaluator::new(function.clone(), &self.values),
            outputs: match &self.form.local {
                Some(local) => local.columns(index),
                None if self.form.reduction == Reduction::Diagonal => index..index + 1,
                None => 0..p,
            },
        };
        self.form.parts.iter().enumerate().map(part).collect()
    }

    /// K itself, or the scalar of which it is a multiple of the identity.
    pub fn whole(&self) -> Evaluator {
        Evaluator::new(self.form.whole.clone(), &self.values)
    }

    /// trace K(x, x'), or the trace in the local frames if `aligned`.
    pub fn trace(&self, aligned: bool) -> Evaluator {
        let functions = if aligned { &self.form.parts[..] } else { std::slice::from_ref(&self.form.whole) };
        let copies = self.outputs() / (functions.len() * functions[0].shape.0);
        let weighted: Vec<_> = functions.iter().map(|function| (&**function, copies as f64)).collect();
        Evaluator::new(Arc::new(PairFunction::trace_of(&weighted)), &self.values)
    }

    /// The prior variance, averaged over the points and the outputs.
    pub fn mean_variance(&self, x: &Matrix) -> Result<f64> {
        let parts = self.parts(self.outputs());
        Ok(mean(&parts.iter().map(|part| Ok(mean(&part.k.variances(x)?))).collect::<Result<Vec<_>>>()?))
    }

    /// Fails if K(x, x') is not K(x', x)ᵀ on a few of the points. Inference reads only one of the two.
    pub fn require_symmetric(&self, x: &Matrix) -> Result<()> {
        let few = x.select_rows(&spread(x.rows(), 8));
        for part in self.parts(self.outputs()) {
            let gram = part.k.gram(&few, &few)?;
            ensure!(
                gram.minus(&gram.transpose()).max_abs() <= 1e-8 * gram.max_abs(),
                "the kernel is not symmetric in its two points; check_kernel(k, x) shows where"
            );
        }
        Ok(())
    }

    /// Fails unless the field has `order` derivatives, which are then exact at and near distance zero for
    /// any of the form's blocks after `Graph::smooth`. It tries a few of the points, and remembers a success.
    pub fn require_derivatives(&self, order: usize, x: &Matrix) -> Result<()> {
        let Form { whole, parts, terms, .. } = &*self.form;
        if order <= whole.known_derivatives.load(Ordering::Relaxed) || x.rows() == 0 {
            return Ok(());
        }
        let points = smoothness::points_near(x);
        // Each term is also tried by itself, so that a small rough one cannot hide behind a large smooth one.
        for (index, term) in terms.iter().enumerate() {
            smoothness::require(&format!("term {index} of the kernel"), &term.parts, order, &self.values, &points)?;
        }
        smoothness::require("the kernel", parts, order, &self.values, &points)?;
        if !self.has_varying_smoothness() {
            whole.known_derivatives.fetch_max(order, Ordering::Relaxed);
        }
        Ok(())
    }

    /// Whether other parameters may give its fields fewer derivatives, as the order of a Matérn kernel does.
    pub fn has_varying_smoothness(&self) -> bool {
        let mut nodes = self.form.whole.summands.iter().flat_map(|summand| summand.block.nodes());
        nodes.any(|node| matches!(node, Node::Binary(Binary::Matern(..), ..)))
    }

    /// Fails unless a local kernel is symmetric on the first atoms of a structure, and has a derivative if one is needed.
    pub fn require_sound(&self, structure: &Arc<Structure>, is_derivative_needed: bool) -> Result<()> {
        let Some(local) = &self.form.local else { return Ok(()) };
        let sites =
            sites(&local.site_map, &(0..structure.atoms().min(8)).map(|atom| (structure, atom)).collect::<Vec<_>>());
        self.require_symmetric(&sites)?;
        if is_derivative_needed { self.require_slopes(&sites.row(0)) } else { Ok(()) }
    }

    /// Whether a local kernel is known to have a derivative.
    pub fn has_slopes(&self) -> bool {
        self.form.whole.known_derivatives.load(Ordering::Relaxed) > 0
    }

    /// Fails unless a local kernel has a derivative. Its second difference along a line through a site must settle, at the
    /// variance that its formula gives for the derivative along that line.
    fn require_slopes(&self, site: &[f64]) -> Result<()> {
        if self.has_slopes() {
            return Ok(());
        }
        let size = (dot(site, site) / site.len() as f64).sqrt().max(1.0);
        let direction: Vec<f64> = (0..site.len()).map(|k| size * ((1.0 + k as f64).sqrt().fract() - 0.4)).collect();
        let k = &self.parts(self.outputs())[0].k;
        let second_difference = |step: f64| -> Result<(f64, f64)> {
            let ends = Matrix::from_fn(2, site.len(), |end, j| site[j] + (end as f64 - 0.5) * step * direction[j]);
            let (gram, b) = (k.gram(&ends, &ends)?, k.block());
            let rounding = 1e-13 * gram[(0, 0)].abs() / (step * step);
            Ok(((gram[(0, 0)] - 2.0 * gram[(0, b)] + gram[(b, b)]) / (step * step), rounding))
        };
        let with_directions = [site, &direction, &direction, &direction].concat();
        let exact = k.along([true, true]).variances(&Matrix::from_rows(1, with_directions.len(), &with_directions))?[0];
        for step in [1e-2, 1e-3, 1e-4, 1e-5] {
            let (difference, rounding) = second_difference(step)?;
            if (difference - exact).abs() <= 0.01 * exact.abs() + rounding && rounding <= difference.abs() {
                self.form.whole.known_derivatives.store(1, Ordering::Relaxed);
                return Ok(());
            }
        }
        bail!("the kernel is too rough for derivatives, since its fields have none; rbf and matern52 are smooth enough")
    }

    /// K(x, z), or K(x, x) without `z`.
    pub fn gram(&self, x: &Matrix, z: Option<&Matrix>) -> Result<Matrix> {
        let (p, k) = (self.outputs(), self.whole());
        let reals = (x.rows() * p) as f64 * (z.unwrap_or(x).rows() * p) as f64;
        memory::require(reals, "the Gram matrix", "k.multiply(x, v) multiplies by it without storing it")?;
        let gram = k.gram(x, z.unwrap_or(x))?;
        if k.block() == p {
            return Ok(gram);
        }
        Ok(Matrix::from_fn(
            gram.rows() * p,
            gram.cols() * p,
            |i, j| if i % p == j % p { gram[(i / p, j / p)] } else { 0.0 },
        ))
    }

    /// K(x, x) v for an n x p `v`, without storing K.
    pub fn multiply(&self, x: &Matrix, v: &Matrix) -> Result<Matrix> {
        self.require_outputs(v.cols(), "v")?;
        ensure!(v.rows() == x.rows(), "v must have a row for each of the {} points, and has {}", x.rows(), v.rows());
        self.require_symmetric(x)?;
        let frames = self.form.frames(x)?;
        let (local, mut product) = (rotate(frames.as_ref(), v, true), Matrix::zeros(v.rows(), v.cols()));
        for part in self.parts(v.cols()) {
            part.scatter(&part.k.multiply_symmetric(x, part.gather(&local).view())?, &mut product);
        }
        Ok(rotate(frames.as_ref(), &product, false))
    }

    /// One term of the kernel's outermost sum, in the frames and the parts of the whole.
    pub fn terms(&self, indices: &[usize]) -> Result<Self> {
        let (all, count) = (&self.form.terms, self.form.terms.len());
        ensure!(
            count > 0,
            "`part` needs a kernel that is a sum, so write (a + b) * c as a * c + b * c; if the model is from a file of format 1, \
             which keeps no terms, fit it again"
        );
        ensure!(!indices.is_empty(), "`part` is an empty array");
        for (k, index) in indices.iter().enumerate() {
            ensure!(
                *index < count,
                "the kernel is a sum of {count} terms, so `part` must be below {count}, and is {index}"
            );
            ensure!(!indices[..k].contains(index), "`part` has the term {index} twice");
        }
        let sum = |of: &dyn Fn(&TermFunctions) -> &Arc<PairFunction>| {
            let first = of(&all[indices[0]]);
            if indices.len() == 1 {
                return first.clone();
            }
            let summands = indices.iter().flat_map(|&index| of(&all[index]).summands.clone()).collect();
            Arc::new(PairFunction::new(first.shape, summands, first.params, first.dim))
        };
        let parts = (0..self.form.parts.len()).map(|part| sum(&|term| &term.parts[part])).collect();
        let form = Form { whole: sum(&|term| &term.whole), parts, terms: Vec::new(), ..(*self.form).clone() };
        Ok(Self::new(Arc::new(form), self.values.clone()))
    }

    /// The covariance of one term's outputs, or of the whole kernel's, and after them of their potential.
    pub fn with_potential(&self, term: Option<usize>) -> Result<Evaluator> {
        if let Some(term) = term {
            self.terms(&[term])?;
        }
        ensure!(
            term.is_some() || self.form.terms.is_empty(),
            "the kernel is a sum, so say with `part` which term's potential is meant"
        );
        let Some(Some(Potential { kernel, operator })) = self.form.potentials.get(term.unwrap_or(0)) else {
            bail!(
                "only curl_free, div_free and their tangent kinds have a potential, by themselves or as a term of a sum"
            );
        };
        Evaluator::new(widened(kernel, operator.outputs), &self.values).between(operator, operator)
    }

    /// Whether the field at one of two points is that at the other, up to a rotation. All their covariances then have one size.
    pub fn are_equivalent(&self, pair: &Matrix) -> Result<bool> {
        let (gram, p) = (self.whole().gram(pair, pair)?, self.whole().block());
        let [own, between, other] = [(0, 0), (0, p), (p, p)].map(|(i, j)| gram.view().submatrix(i, j, p, p).norm_l2());
        Ok((own - between).abs().max((other - between).abs()) <= 1e-7 * own)
    }
}

/// Each row of `y` times its frame A: Aᵀ y into the frame, or A y out of it.
pub fn rotate(frames: Option<&Matrix>, y: &Matrix, into_frame: bool) -> Matrix {
    let Some(frames) = frames else { return y.clone() };
    let p = y.cols();
    let entry = |r: usize, s: usize| if into_frame { s * p + r } else { r * p + s };
    Matrix::from_fn(y.rows(), p, |i, r| (0..p).map(|s| frames[(i, entry(r, s))] * y[(i, s)]).sum())
}
