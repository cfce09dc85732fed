//! Regularised least squares: the weights w that minimise ‖Vᵀ w − y‖² + ‖w‖², from one block of rows after another.
//!
//! The precision M = I + V Vᵀ has a condition number of about variance / noise. While that is
//! moderate M is formed and factorised; beyond, forming it would lose the small eigenvalues, and its
//! factor is kept up to date by the QR factorisation of [Vᵀ y; I 0].

use super::{Cholesky, Matrix, View, add_scaled, householder, mul, mul_add, mul_add_lower, pieces};
use crate::error::{Error, Result};
use crate::runtime::ranks::Team;

/// Forming M perturbs it by about 1e-16 of its trace, against eigenvalues of at least 1.
const FORMED_TRACE_LIMIT: f64 = 1e10;
/// The QR factorisation works on a copy of so many rows at a time.
const QR_ROWS: usize = 2048;

#[derive(Clone, Debug)]
pub struct LeastSquares {
    /// The factor of M.
    pub precision: Cholesky,
    pub weights: Matrix,
}

impl LeastSquares {
    /// `v` is m x n and `y` is n x c.
    pub fn new(v: View, y: View) -> Result<Self> {
        let mut sums = RowSums::new(v.nrows(), y.ncols(), Team::ALONE);
        sums.add(v, y)?;
        Ok(sums.solve()?.0)
    }
}

/// The products of the rows that have been added: V Vᵀ, of which only the lower triangle is kept, V y and yᵀ y.
pub struct Products {
    pub features: Matrix,
    pub cross: Matrix,
    pub targets: Matrix,
}

impl Products {
    /// For m features and c columns of targets.
    pub fn zero(m: usize, c: usize) -> Self {
        Self { features: Matrix::zeros(m, m), cross: Matrix::zeros(m, c), targets: Matrix::zeros(c, c) }
    }

    fn each(&mut self) -> [&mut Matrix; 3] {
        [&mut self.features, &mut self.cross, &mut self.targets]
    }

    pub fn add(&mut self, v: View, y: View) -> Result<()> {
        mul_add_lower(self.features.view_mut(), 1.0, v, v.transpose())?;
        mul_add(self.cross.view_mut(), 1.0, v, y)?;
        mul_add(self.targets.view_mut(), 1.0, y.transpose(), y)
    }
}

/// All that the solution needs to know of the rows so far, in O(m²) memory.
pub struct RowSums {
    /// M, V y and yᵀ y. Once M = L Lᵀ has been factorised, they are L, L⁻¹ V y and the products of the residuals.
    sums: Products,
    is_factorised: bool,
    trace: f64,
    /// Each member has rows of its own.
    team: Team,
}

/// The share of the identity in M that each member of a team holds.
fn prior(team: Team) -> f64 {
    (team.share.count as f64).recip()
}

fn too_little_noise() -> Error {
    Error::numerical("the noise is too small beside the variance for this method")
}

impl RowSums {
    /// For m features and c columns of targets.
    pub fn new(m: usize, c: usize, team: Team) -> Self {
        let mut sums = Products::zero(m, c);
        sums.features.add_diagonal(|_| prior(team));
        Self { sums, is_factorised: false, trace: 0.0, team }
    }

    /// The sums that [`Self::solve`] made a solution of, with `more` features that are zero in all rows so far.
    pub fn resume(precision: &Cholesky, weights: &Matrix, residuals: Matrix, more: usize) -> Result<Self> {
        let m = precision.size();
        let mut sums = Products { targets: residuals, ..Self::new(m + more, weights.cols(), Team::ALONE).sums };
        for j in 0..m {
            sums.features.view_mut().get_mut(j..m, j).copy_from(precision.l().get(j.., j));
        }
        mul_add(sums.cross.view_mut().get_mut(..m, ..), 1.0, sums.features.t().get(..m, ..m), weights.view())?;
        Ok(Self { sums, is_factorised: true, trace: f64::INFINITY, team: Team::ALONE })
    }

    /// Adds the rows behind some products, with the features times `of_features` and the targets times `of_targets`.
    /// It must come before [`Self::add`].
    pub fn add_products(&mut self, products: &Products, of_features: f64, of_targets: f64) {
        debug_assert!(!self.is_factorised);
        for j in 0..products.features.cols() {
            add_scaled(&mut self.sums.features.col_mut(j)[j..], of_features.powi(2), &products.features.col(j)[j..]);
            self.trace += of_features.powi(2) * products.features[(j, j)];
        }
        self.sums.cross.add_scaled(of_features * of_targets, &products.cross);
        self.sums.targets.add_scaled(of_targets.powi(2), &products.targets);
    }

    /// `v` is m x n and `y` is n x c.
    pub fn add(&mut self, v: View, y: View) -> Result<()> {
        self.trace += v.squared_norm_l2();
        if self.trace * (self.team.share.count as f64) < FORMED_TRACE_LIMIT {
            return self.sums.add(v, y);
        }
        self.factorise()?;
        pieces(v.ncols(), QR_ROWS)
            .try_for_each(|rows| self.absorb(v.transpose().get(rows.clone(), ..), y.get(rows, ..)))
    }

    /// Adds some rows to the factor.
    fn absorb(&mut self, rows: View, y: View) -> Result<()> {
        let (Products { features, cross, targets }, mut y) = (&mut self.sums, Matrix::copy_of(y));
        householder::absorb(features, cross, Matrix::copy_of(rows), &mut y)?;
        mul_add(targets.view_mut(), 1.0, y.t(), y.view())
    }

    fn factorise(&mut self) -> Result<()> {
        let Products { features, cross, targets } = &mut self.sums;
        if std::mem::replace(&mut self.is_factorised, true) {
            return Ok(());
        } else if features.diagonal().iter().all(|&entry| entry == prior(self.team)) && cross.max_abs() == 0.0 {
            features.add_diagonal(|_| prior(self.team).sqrt() - prior(self.team));
            return Ok(());
        }
        let factor = Cholesky::attempt(std::mem::take(features))?.ok_or_else(too_little_noise)?;
        *cross = factor.whiten(std::mem::take(cross))?;
        *targets = targets.minus(&mul(cross.t(), cross.view())?);
        *features = factor.into_matrix();
        Ok(())
    }

    /// Gives every member of the team the factorised sums of all their rows.
    fn share(&mut self) -> Result<()> {
        let team = self.team;
        if team.largest(f64::from(self.is_factorised))? == 0.0 {
            self.sums.each().into_iter().try_for_each(|sum| team.sum(sum.data_mut()))?;
            return self.factorise();
        }
        self.factorise()?;
        // The other members' triangles stand for their rows.
        for member in 1..team.share.count {
            let (own, Products { features, cross, targets }) = (team.share.index == member, &self.sums);
            let triangle =
                Matrix::from_fn(
                    features.rows(),
                    features.rows(),
                    |i, j| if own && i <= j { features[(j, i)] } else { 0.0 },
                );
            let [cross, targets] = [cross, targets].map(|sum| sum.map(|entry| if own { entry } else { 0.0 }));
            let mut theirs = Products { features: triangle, cross, targets };
            theirs.each().into_iter().try_for_each(|sum| team.sum_on_first(sum.data_mut()))?;
            if team.is_first() {
                self.absorb(theirs.features.view(), theirs.cross.view())?;
                self.sums.targets.add_scaled(1.0, &theirs.targets);
            }
        }
        self.sums.each().into_iter().try_for_each(|sum| team.copy_from_first(sum.data_mut()))
    }

    /// The solution for the rows of the whole team, and the products of its residuals, [Vᵀ w − y; w], between the columns of targets.
    pub fn solve(mut self) -> Result<(LeastSquares, Matrix)> {
        self.share()?;
        let Products { features, cross, targets } = self.sums;
        // The exact diagonal is at least 1 in magnitude.
        if !features.diagonal().iter().all(|d| d.abs() > 0.5 && d.is_finite()) {
            return Err(too_little_noise());
        }
        let precision = Cholesky::from_factor(features);
        Ok((LeastSquares { weights: precision.back(cross)?, precision }, targets))
    }
}
