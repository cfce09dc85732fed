//! Covariances between linear functions of one field: S K S'ᵀ.
//!
//! The back end evaluates each pair of kinds on the points that have them. Its rows and columns are
//! then added to their places, and those of gaps are dropped.

use std::borrow::Cow;

use super::group::Group;
use super::sites::{SiteField, operations_of_pass};
use super::{Functionals, Sums, on_structures};
use crate::backend::{Evaluator, Gram, Weights, at_best_place};
use crate::error::{Result, bail};
use crate::linalg::pivoted::Entries;
use crate::linalg::{Buffer, Mapping, Matrix, Part, Place, RowMap, Slice, Stored, View, add_mapped, add_scaled};

/// A list's covariances with itself are computed in tiles of this many rows, so that no second matrix of their size is held.
const ROWS_IN_TILE: usize = 3000;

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
    /// For a list with itself, whether the two groups are the same.
    is_one_group: bool,
}

impl Pair<'_> {
    /// The back end's entries.
    fn gram_at(&self, place: &Place, fill: Part) -> Result<Buffer> {
        self.k.gram_at(place, &*self.left.x, &*self.right.x, fill)
    }

    /// The points of both sides.
    fn on_host(&self) -> Result<[Cow<'_, Matrix>; 2]> {
        Ok([self.left.x.to_host()?, self.right.x.to_host()?])
    }

    /// S and T, which add the rows and the columns of the back end's entries to their places.
    fn maps(&self) -> [RowMap; 2] {
        [self.left.row_map(), self.right.row_map()]
    }

    /// The weights of the back end's entries, which are Sᵀ W T. `mapping` says how W is read.
    fn gather(&self, w: Slice, mapping: Mapping) -> Result<Buffer> {
        let ([s, t], factor) = (self.maps().map(|map| map.transposed()), self.factor * mapping.factor);
        let shape = (self.left.rows.len(), self.right.rows.len());
        Buffer::mapped(w, Mapping { factor, rows: Some(&s), cols: Some(&t), ..mapping }, shape)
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

/// The rows of `v` that belong to a group's entries, times a factor, with zeros in the gaps.
fn gather_rows(group: &Group, v: Slice, factor: f64) -> Result<Buffer> {
    let mapping = Mapping { factor, rows: Some(&group.row_map().transposed()), ..Mapping::ADD };
    Buffer::mapped(v, mapping, (group.rows.len(), v.shape().1))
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

    /// The sites of structures are made at `place`.
    fn visit(
        &self,
        place: &Place,
        (a, b): (&Functionals, &Functionals),
        kinds: Kinds,
        mut take: impl FnMut(Pair) -> Result<()>,
    ) -> Result<()> {
        let most_rows = if kinds == Kinds::Lower { ROWS_IN_TILE } else { usize::MAX };
        let (left_pieces, right_pieces) = (a.pieces(most_rows)?, b.pieces(most_rows)?);
        let only_right = if right_pieces.len() == 1 { Some(right_pieces.groups(place, 0)?) } else { None };
        for i in 0..left_pieces.len() {
            let rows = match &only_right {
                Some(groups) if std::ptr::eq(a, b) => Cow::Borrowed(&**groups),
                _ => left_pieces.groups(place, i)?,
            };
            for j in (0..right_pieces.len()).filter(|&j| kinds == Kinds::All || j <= i) {
                let columns =
                    only_right.as_deref().map_or_else(|| right_pieces.groups(place, j), |groups| Ok(groups.into()))?;
                for (r, c) in (0..rows.len()).flat_map(|r| (0..columns.len()).map(move |c| (r, c))) {
                    let (left, right) = (&rows[r], &columns[c]);
                    let is_wanted = match kinds {
                        Kinds::All => true,
                        Kinds::Lower => (i, r) >= (j, c),
                        Kinds::Same => (i, r) == (j, c),
                    };
                    if is_wanted && left.element == right.element {
                        let k = match left.element {
                            Some(_) => self.0.along([left.has_directions, right.has_directions]),
                            None => self.0.between(&a.operators()[left.kind], &b.operators()[right.kind])?,
                        };
                        let factor = a.factors()[left.kind] * b.factors()[right.kind];
                        take(Pair { k, left, right, factor, is_one_group: (i, r) == (j, c) })?;
                    }
                }
            }
        }
        Ok(())
    }

    /// The covariances of `a` with `b`.
    pub fn gram(&self, a: &Functionals, b: &Functionals) -> Result<Matrix> {
        self.gram_at(&Place::HOST, a, b)?.into_matrix()
    }

    /// The same, made at a place.
    pub fn gram_at(&self, place: &Place, a: &Functionals, b: &Functionals) -> Result<Buffer> {
        if let Some(k) = self.direct(a, b)? {
            return k.gram_at(place, &**a.x(), &**b.x(), Part::Whole);
        } else if let Some(gram) = on_structures::with_sites(&self.0, place, a, b)? {
            return Ok(gram);
        }
        let mut gram = Buffer::zeros(place, a.rows(), b.rows())?;
        self.visit(place, (a, b), Kinds::All, |pair| {
            let ([s, t], entries) = (pair.maps(), pair.gram_at(place, Part::Whole)?);
            let mapping = Mapping { factor: pair.factor, rows: Some(&s), cols: Some(&t), ..Mapping::ADD };
            add_mapped(gram.view_mut(), mapping, entries.view())
        })?;
        Ok(gram)
    }

    /// The covariance matrix of `a`, of which only the lower triangle may be read.
    pub fn gram_lower(&self, a: &Functionals) -> Result<Matrix> {
        self.gram_lower_at(&Place::HOST, a)?.into_matrix()
    }

    /// The same, made at a place.
    pub fn gram_lower_at(&self, place: &Place, a: &Functionals) -> Result<Buffer> {
        if let Some(k) = self.direct(a, a)? {
            return k.gram_at(place, &**a.x(), &**a.x(), Part::Lower);
        }
        let mut gram = Buffer::zeros(place, a.rows(), a.rows())?;
        self.visit(place, (a, a), Kinds::Lower, |pair| {
            let (is_symmetric, [s, t]) = (pair.is_one_group, pair.maps());
            let fill = if is_symmetric { Part::Lower } else { Part::Whole };
            let entries = pair.gram_at(place, fill)?;
            let lower = Mapping { factor: pair.factor, is_symmetric, part: Part::Lower, ..Mapping::ADD };
            add_mapped(gram.view_mut(), Mapping { rows: Some(&s), cols: Some(&t), ..lower }, entries.view())?;
            if !is_symmetric {
                // This pair stands for its mirror image too.
                add_mapped(gram.view_mut(), Mapping { rows: Some(&t), cols: Some(&s), ..lower }, entries.t())?;
            }
            Ok(())
        })?;
        Ok(gram)
    }

    /// A rough count of the arithmetic operations for the covariances of `a` with `b`.
    pub fn operations(&self, a: &Functionals, b: &Functionals) -> f64 {
        let size = |list: &Functionals| list.size().max(list.rows() / self.outputs()) as f64;
        self.0.cost() * size(a) * size(b)
    }

    /// The covariance matrix of each point's rows, stacked as [`super::Layout`] describes.
    pub fn blocks(&self, a: &Functionals) -> Result<Matrix> {
        if let Some(k) = self.direct(a, a)? {
            return k.diagonal_blocks(a.x());
        } else if a.sums().is_some() {
            return on_structures::blocks(a, |some| self.gram_lower(some));
        }
        let mut blocks = Matrix::zeros(a.rows(), a.layout().widest());
        self.visit(&Place::HOST, (a, a), Kinds::All, |pair| {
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
        } else if a.sums().is_some() {
            return on_structures::variances(a, |some| self.gram_lower(some));
        }
        let mut variances = vec![0.0; a.rows()];
        self.visit(&Place::HOST, (a, a), Kinds::Same, |pair| {
            let own_variances = pair.k.variances(&*pair.left.x.to_host()?)?;
            for (own, row) in pair.left.observed() {
                variances[row] = pair.factor * own_variances[own];
            }
            Ok(())
        })?;
        Ok(variances)
    }

    /// K(a, b) v, without storing K.
    pub fn multiply(&self, a: &Functionals, b: &Functionals, v: View) -> Result<Matrix> {
        if let Some(k) = self.direct(a, b)? {
            return k.multiply(a.x(), b.x(), v);
        }
        let Some(Sums { site_map, .. }) = a.sums().filter(|_| self.takes_site_field(a, b)) else {
            return self.multiply_by_kinds((a, b), v, std::ptr::eq(a, b));
        };
        let (mut product, v) = (Matrix::zeros(a.rows(), v.ncols()), Matrix::copy_of(v));
        for j in 0..v.cols() {
            let at_place = |place: &Place| a.observe(place, &self.site_field(place, a, b, v.col(j))?);
            product
                .col_mut(j)
                .copy_from_slice(&at_best_place(operations_of_pass(site_map, b.sites(), a.sites()), at_place)?);
        }
        Ok(product)
    }

    /// K(a, a) v, without storing K.
    pub fn multiply_symmetric(&self, a: &Functionals, v: View) -> Result<Matrix> {
        self.direct(a, a)?.map_or_else(|| self.multiply(a, a, v), |k| k.multiply_symmetric(a.x(), v))
    }

    /// Whether K(a, b) v is best taken through a [`SiteField`]. That costs one sum over a site's coordinates for each pair, where
    /// the directions of a derivative cost one for each atom nearby and each axis.
    pub fn takes_site_field(&self, a: &Functionals, b: &Functionals) -> bool {
        let has_slopes = |list: &Functionals| list.sums().is_some_and(Sums::has_slopes);
        a.sums().is_some_and(Sums::suit_site_fields)
            && b.sums().map_or_else(|| b.are_at_sites(), Sums::suit_site_fields)
            && (has_slopes(a) || has_slopes(b))
            && self.0.has_sums(has_slopes(b))
    }

    /// K(·, b) v, for rows like those of `a`. [`Self::takes_site_field`] must hold.
    pub fn site_field(&self, place: &Place, a: &Functionals, b: &Functionals, v: &[f64]) -> Result<SiteField> {
        let Some(Sums { site_map, .. }) = a.sums() else { bail!("only structures have sites") };
        SiteField::new(&self.0, site_map, &b.terms(place, site_map, v)?)
    }

    fn multiply_by_kinds(&self, (a, b): (&Functionals, &Functionals), v: View, is_symmetric: bool) -> Result<Matrix> {
        let mut product = Matrix::zeros(a.rows(), v.ncols());
        self.visit(&Place::HOST, (a, b), Kinds::All, |pair| {
            let v = gather_rows(pair.right, v.into(), 1.0)?.into_matrix()?;
            let [x, z] = pair.on_host()?;
            let share = if is_symmetric && pair.is_one_group {
                pair.k.multiply_symmetric(&x, v.view())?
            } else {
                pair.k.multiply(&x, &z, v.view())?
            };
            let mapping = Mapping { factor: pair.factor, rows: Some(&pair.left.row_map()), ..Mapping::ADD };
            add_mapped(product.view_mut(), mapping, share.view())
        })?;
        Ok(product)
    }

    /// Σ W ∘ ∂K(a, b) / ∂θ for each parameter θ.
    pub fn contract<'a>(
        &self,
        a: &Functionals,
        b: &Functionals,
        weights: Weights<impl Into<Slice<'a>>>,
    ) -> Result<Vec<f64>> {
        let weights = weights.into_slices();
        if let Some(k) = self.direct(a, b)? {
            return k.contract(&**a.x(), &**b.x(), weights);
        }
        let mut sums = vec![0.0; self.0.params().len()];
        let kinds = if matches!(weights, Weights::Symmetric(_)) { Kinds::Lower } else { Kinds::All };
        self.visit(&weights.place(), (a, b), kinds, |pair| {
            let contract = |weights: Weights<Slice>| pair.k.contract(&*pair.left.x, &*pair.right.x, weights);
            let symmetric = Mapping { is_symmetric: true, ..Mapping::ADD };
            let share = match weights {
                Weights::Dense(w) => contract(Weights::Dense(pair.gather(w, Mapping::ADD)?.view()))?,
                Weights::Symmetric(w) if pair.is_one_group => {
                    contract(Weights::Symmetric(pair.gather(w, Mapping { part: Part::Lower, ..symmetric })?.view()))?
                }
                // This pair stands for its mirror image too.
                Weights::Symmetric(w) => {
                    contract(Weights::Dense(pair.gather(w, Mapping { factor: 2.0, ..symmetric })?.view()))?
                }
                Weights::LowRank(u, v) => {
                    let (u, v) = (gather_rows(pair.left, u, pair.factor)?, gather_rows(pair.right, v, 1.0)?);
                    contract(Weights::LowRank(u.view(), v.view()))?
                }
            };
            add_scaled(&mut sums, 1.0, &share);
            Ok(())
        })?;
        Ok(sums)
    }

    /// Σ W ∘ ∂K(a, b) / ∂x for the points x of `a`, in their shape. `a` must be of one kind, without gaps.
    pub fn contract_points(&self, a: &Functionals, b: &Functionals, weights: Slice) -> Result<Matrix> {
        if let Some(k) = self.direct(a, b)? {
            return k.contract_points(a.x(), b.x(), weights);
        }
        let mut sums = Matrix::zeros(a.points(), a.x().cols());
        self.visit(&Place::HOST, (a, b), Kinds::All, |pair| {
            let (weights, [x, z]) = (pair.gather(weights, Mapping::ADD)?, pair.on_host()?);
            let shares = pair.k.contract_points(&x, &z, weights.view())?;
            for j in 0..sums.cols() {
                pair.left.points.iter().zip(shares.col(j)).for_each(|(&point, share)| sums[(point, j)] += share);
            }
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
        if a.sums().is_some() {
            for share in on_structures::contract_blocks(a, weights, |some, own| self.contract(some, some, own))? {
                add_scaled(&mut sums, 1.0, &share);
            }
            return Ok(sums);
        }
        self.visit(&Place::HOST, (a, a), Kinds::All, |pair| {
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
            return Ok(Box::new(Gram::new(&self.0, a.x())));
        }
        Ok(Box::new(LazyGram { field: self, all: a.by_unit() }))
    }
}

struct LazyGram<'a> {
    field: &'a Field,
    all: Functionals,
}

impl Entries for LazyGram<'_> {
    fn diagonal(&self) -> Result<Vec<f64>> {
        self.field.variances(&self.all)
    }

    fn columns(&self, place: &Place, indices: &[usize]) -> Result<Buffer> {
        let (some, places) = self.all.around(indices);
        self.field.gram_at(place, &self.all, &some)?.select_cols(&places)
    }

    fn principal(&self, indices: &[usize]) -> Result<Matrix> {
        let (some, places) = self.all.around(indices);
        let mut gram = self.field.gram_lower(&some)?;
        gram.mirror_lower();
        gram.principal(&places)
    }
}
