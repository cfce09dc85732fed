//! Covariances between linear functions of one field: S K S'ᵀ.
//!
//! The back end evaluates each pair of kinds on the points that have them. Its rows and columns are
//! then moved to their places, and those of gaps are dropped.

use super::Functionals;
use super::functionals::Group;
use crate::backend::{Evaluator, Gram, Weights};
use crate::error::Result;
use crate::linalg::pivoted::Entries;
use crate::linalg::{Matrix, View, add_scaled};

/// A Gaussian field, given by its kernel at some parameters.
#[derive(Clone)]
pub struct Field(Evaluator);

/// One kind of rows with one kind of columns.
struct Pair<'a> {
    k: Evaluator,
    left: &'a Group,
    right: &'a Group,
    /// The product of the factors of the two kinds.
    factor: f64,
}

impl Group {
    /// Each row of the back end's result that is no gap, with its place.
    fn observed(&self) -> impl Iterator<Item = (usize, usize)> {
        self.rows.iter().enumerate().filter_map(|(own, row)| Some((own, (*row)?)))
    }

    /// Its rows of `v` times `factor`, with zeros in the gaps.
    fn gather(&self, v: View, factor: f64) -> Matrix {
        Matrix::from_fn(self.rows.len(), v.ncols(), |own, j| self.rows[own].map_or(0.0, |row| factor * v[(row, j)]))
    }

    fn add_to(&self, sum: &mut Matrix, factor: f64, own_rows: &Matrix) {
        for j in 0..sum.cols() {
            for (own, row) in self.observed() {
                sum[(row, j)] += factor * own_rows[(own, j)];
            }
        }
    }
}

impl Pair<'_> {
    fn is_one_kind(&self) -> bool {
        self.left.kind == self.right.kind
    }

    /// The weights of the back end's entries, from the weights of the rows and columns.
    fn gather(&self, weight: impl Fn(usize, usize) -> f64) -> Matrix {
        let (left, right) = (&self.left.rows, &self.right.rows);
        Matrix::from_fn(left.len(), right.len(), |i, j| {
            left[i].zip(right[j]).map_or(0.0, |(row, col)| self.factor * weight(row, col))
        })
    }

    /// The points that have both kinds. For each entry of their blocks that is no gap, it also gives the
    /// place in the back end's stacked blocks, and the place in those of `at`.
    fn common(&self, at: &Functionals) -> (Matrix, Vec<[(usize, usize); 2]>) {
        let (height, width) = self.k.function().shape;
        let (mut points, mut entries) = (Vec::new(), Vec::new());
        for (i, &point) in self.left.points.iter().enumerate() {
            let Ok(j) = self.right.points.binary_search(&point) else { continue };
            let first = at.layout().of(point).start;
            for (r, s) in (0..height).flat_map(|r| (0..width).map(move |s| (r, s))) {
                if let (Some(row), Some(col)) = (self.left.rows[i * height + r], self.right.rows[j * width + s]) {
                    entries.push([(points.len() * height + r, s), (row, col - first)]);
                }
            }
            points.push(point);
        }
        (at.x().select_rows(&points), entries)
    }
}

/// Which pairs of kinds to visit.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kinds {
    All,
    /// Each pair in one order only, for a list with itself.
    Lower,
    Same,
}

impl Field {
    pub fn new(k: Evaluator) -> Self {
        Self(k)
    }

    /// The kernel of the field's values.
    pub fn kernel(&self) -> &Evaluator {
        &self.0
    }

    pub fn outputs(&self) -> usize {
        self.0.block()
    }

    /// The kernel between two uniform lists, whose matrices need no rearranging.
    pub fn direct(&self, a: &Functionals, b: &Functionals) -> Result<Option<Evaluator>> {
        a.uniform_operator().zip(b.uniform_operator()).map(|(left, right)| self.0.between(left, right)).transpose()
    }

    fn visit(
        &self,
        (a, b): (&Functionals, &Functionals),
        kinds: Kinds,
        mut take: impl FnMut(Pair) -> Result<()>,
    ) -> Result<()> {
        let (rows, columns) = (a.groups(), b.groups());
        for (left, right) in rows.iter().flat_map(|left| columns.iter().map(move |right| (left, right))) {
            let is_wanted = match kinds {
                Kinds::All => true,
                Kinds::Lower => left.kind >= right.kind,
                Kinds::Same => left.kind == right.kind,
            };
            if is_wanted {
                let k = self.0.between(&a.operators()[left.kind], &b.operators()[right.kind])?;
                take(Pair { k, left, right, factor: a.factors()[left.kind] * b.factors()[right.kind] })?;
            }
        }
        Ok(())
    }

    /// The covariances of `a` with `b`.
    pub fn gram(&self, a: &Functionals, b: &Functionals) -> Result<Matrix> {
        if let Some(k) = self.direct(a, b)? {
            return k.gram(a.x(), b.x());
        }
        let mut gram = Matrix::zeros(a.rows(), b.rows());
        self.visit((a, b), Kinds::All, |pair| {
            let entries = pair.k.gram(&pair.left.x, &pair.right.x)?;
            for (j, col) in pair.right.observed() {
                for (i, row) in pair.left.observed() {
                    gram[(row, col)] = pair.factor * entries[(i, j)];
                }
            }
            Ok(())
        })?;
        Ok(gram)
    }

    /// The covariance matrix of `a`, of which only the lower triangle may be read.
    pub fn gram_lower(&self, a: &Functionals) -> Result<Matrix> {
        if let Some(k) = self.direct(a, a)? {
            return k.gram_lower(a.x());
        }
        let mut gram = Matrix::zeros(a.rows(), a.rows());
        self.visit((a, a), Kinds::Lower, |pair| {
            let Pair { k, left, right, factor } = &pair;
            let entries = if pair.is_one_kind() { k.gram_lower(&left.x)? } else { k.gram(&left.x, &right.x)? };
            for (j, col) in right.observed() {
                let first = if pair.is_one_kind() { j } else { 0 };
                for (row, entry) in left.rows.iter().zip(entries.col(j)).skip(first) {
                    if let Some(row) = *row {
                        gram[(row.max(col), row.min(col))] = factor * entry;
                    }
                }
            }
            Ok(())
        })?;
        Ok(gram)
    }

    /// The covariance matrix of each point's rows, stacked as [`super::Layout`] describes.
    pub fn blocks(&self, a: &Functionals) -> Result<Matrix> {
        if let Some(k) = self.direct(a, a)? {
            return k.diagonal_blocks(a.x());
        }
        let mut blocks = Matrix::zeros(a.rows(), a.layout().widest());
        self.visit((a, a), Kinds::All, |pair| {
            let (x, entries) = pair.common(a);
            if x.rows() > 0 {
                let own_blocks = pair.k.diagonal_blocks(&x)?;
                for [own, place] in entries {
                    blocks[place] = pair.factor * own_blocks[own];
                }
            }
            Ok(())
        })?;
        Ok(blocks)
    }

    /// The variance of each row.
    pub fn variances(&self, a: &Functionals) -> Result<Vec<f64>> {
        if let Some(k) = self.direct(a, a)? {
            return k.variances(a.x());
        }
        let mut variances = vec![0.0; a.rows()];
        self.visit((a, a), Kinds::Same, |pair| {
            let own_variances = pair.k.variances(&pair.left.x)?;
            for (own, row) in pair.left.observed() {
                variances[row] = pair.factor * own_variances[own];
            }
            Ok(())
        })?;
        Ok(variances)
    }

    /// K(a, b) v, without storing K.
    pub fn multiply(&self, a: &Functionals, b: &Functionals, v: View) -> Result<Matrix> {
        match self.direct(a, b)? {
            Some(k) => k.multiply(a.x(), b.x(), v),
            None => self.multiply_by_kinds((a, b), v, false),
        }
    }

    /// K(a, a) v, without storing K.
    pub fn multiply_symmetric(&self, a: &Functionals, v: View) -> Result<Matrix> {
        match self.direct(a, a)? {
            Some(k) => k.multiply_symmetric(a.x(), v),
            None => self.multiply_by_kinds((a, a), v, true),
        }
    }

    fn multiply_by_kinds(&self, (a, b): (&Functionals, &Functionals), v: View, is_symmetric: bool) -> Result<Matrix> {
        let mut product = Matrix::zeros(a.rows(), v.ncols());
        self.visit((a, b), Kinds::All, |pair| {
            let v = pair.right.gather(v, 1.0);
            let share = if is_symmetric && pair.is_one_kind() {
                pair.k.multiply_symmetric(&pair.left.x, v.view())?
            } else {
                pair.k.multiply(&pair.left.x, &pair.right.x, v.view())?
            };
            pair.left.add_to(&mut product, pair.factor, &share);
            Ok(())
        })?;
        Ok(product)
    }

    /// Σ W ∘ ∂K(a, b) / ∂θ for each parameter θ.
    pub fn contract(&self, a: &Functionals, b: &Functionals, weights: Weights) -> Result<Vec<f64>> {
        if let Some(k) = self.direct(a, b)? {
            return k.contract(a.x(), b.x(), weights);
        }
        let mut sums = vec![0.0; self.0.params().len()];
        let kinds = if matches!(weights, Weights::Symmetric(_)) { Kinds::Lower } else { Kinds::All };
        self.visit((a, b), kinds, |pair| {
            let contract = |weights: Weights| pair.k.contract(&pair.left.x, &pair.right.x, weights);
            let share = match weights {
                Weights::Dense(w) => contract(Weights::Dense(pair.gather(|row, col| w[(row, col)]).view()))?,
                Weights::Symmetric(w) if pair.is_one_kind() => {
                    let lower = pair.gather(|row, col| if row >= col { w[(row, col)] } else { 0.0 });
                    contract(Weights::Symmetric(lower.view()))?
                }
                // This pair stands for its mirror image too.
                Weights::Symmetric(w) => {
                    contract(Weights::Dense(pair.gather(|row, col| 2.0 * w[(row.max(col), row.min(col))]).view()))?
                }
                Weights::LowRank(u, v) => {
                    let (u, v) = (pair.left.gather(u, pair.factor), pair.right.gather(v, 1.0));
                    contract(Weights::LowRank(u.view(), v.view()))?
                }
            };
            add_scaled(&mut sums, 1.0, &share);
            Ok(())
        })?;
        Ok(sums)
    }

    /// Σ W ∘ ∂K(a, b) / ∂x for the points x of `a`, in their shape. `a` must be uniform.
    pub fn contract_points(&self, a: &Functionals, b: &Functionals, weights: View) -> Result<Matrix> {
        if let Some(k) = self.direct(a, b)? {
            return k.contract_points(a.x(), b.x(), weights);
        }
        let mut sums = Matrix::zeros(a.points(), a.x().cols());
        self.visit((a, b), Kinds::All, |pair| {
            let weights = pair.gather(|row, col| weights[(row, col)]);
            sums.add_scaled(1.0, &pair.k.contract_points(a.x(), &pair.right.x, weights.view())?);
            Ok(())
        })?;
        Ok(sums)
    }

    /// Σ W ∘ ∂K(a, a) / ∂θ for a W with a block for each point, stacked as [`super::Layout`] describes.
    pub fn contract_blocks(&self, a: &Functionals, weights: &Matrix) -> Result<Vec<f64>> {
        if let Some(k) = self.direct(a, a)? {
            return k.contract_diagonal(a.x(), weights.view());
        }
        let mut sums = vec![0.0; self.0.params().len()];
        self.visit((a, a), Kinds::All, |pair| {
            let ((x, entries), (height, width)) = (pair.common(a), pair.k.function().shape);
            let mut own_weights = Matrix::zeros(x.rows() * height, width);
            for [own, place] in entries {
                own_weights[own] = weights[place];
            }
            if own_weights.max_abs() != 0.0 {
                add_scaled(&mut sums, pair.factor, &pair.k.contract_diagonal(&x, own_weights.view())?);
            }
            Ok(())
        })?;
        Ok(sums)
    }

    /// The covariance matrix of `a`, whose entries are computed when they are asked for.
    pub fn entries<'a>(&'a self, a: &'a Functionals) -> Result<Box<dyn Entries + 'a>> {
        if a.uniform_operator().is_some_and(|operator| operator.is_identity()) {
            return Ok(Box::new(Gram::new(&self.0, a.x())?));
        }
        Ok(Box::new(LazyGram { field: self, all: a }))
    }
}

struct LazyGram<'a> {
    field: &'a Field,
    all: &'a Functionals,
}

impl LazyGram<'_> {
    /// All rows of the points that some rows belong to, and the places of those rows among them.
    fn around(&self, rows: &[usize]) -> (Functionals, Vec<usize>) {
        let (points, places) = self.all.points_of(rows);
        let some = self.all.select(&points);
        let place = |(&row, point)| some.layout().of(point).start + self.all.layout().within(row);
        let rows = rows.iter().zip(places).map(place).collect();
        (some, rows)
    }
}

impl Entries for LazyGram<'_> {
    fn diagonal(&self) -> Result<Vec<f64>> {
        self.field.variances(self.all)
    }

    fn columns(&self, indices: &[usize]) -> Result<Matrix> {
        let (some, places) = self.around(indices);
        Ok(self.field.gram(self.all, &some)?.select_cols(&places))
    }

    fn principal(&self, indices: &[usize]) -> Result<Matrix> {
        let (some, places) = self.around(indices);
        let mut gram = self.field.gram_lower(&some)?;
        gram.mirror_lower();
        gram.principal(&places)
    }
}
