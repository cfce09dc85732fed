//! Regularised least squares: the weights w that minimise ‖Vᵀ w − y‖² + ‖w‖², from one block of rows after another.
//!
//! The precision M = I + V Vᵀ has a condition number of about variance / noise. While that is
//! moderate M is formed and factorised; beyond, forming it would lose the small eigenvalues, and its
//! factor is kept up to date by the QR factorisation of [Vᵀ y; I 0].

use super::storage::{Buffer, Mapping, Part, Place, add_mapped};
use super::{Cholesky, Matrix, View, householder, mul, mul_add, mul_add_lower};
use crate::error::{Error, Result};
use crate::linalg::{dot, mean};
use crate::runtime::random::Random;
use crate::runtime::ranks::Team;

/// Factorising a formed M loses digits where a pivot is far below its diagonal entry. This is the largest such ratio that is
/// accepted. The pivots are at least 1, so the trace of M bounds the ratio before the factor is known.
const MOST_CANCELLATION: f64 = 1e10;

pub struct LeastSquares {
    /// The factor of M.
    pub precision: Cholesky,
    pub weights: Matrix,
}

impl LeastSquares {
    /// `v` is m x n and `y` is n x c.
    pub fn new(v: &Buffer, y: View) -> Result<Self> {
        let mut sums = RowSums::new(&v.place(), v.rows(), y.ncols(), Team::ALONE)?;
        sums.add(v, y)?;
        Ok(sums.solve()?.fit)
    }

    /// So many draws of the weights less their mean.
    pub fn draw(&self, count: usize, random: &mut Random) -> Result<Matrix> {
        self.precision.back(Matrix::from_fn(self.precision.size(), count, |_, _| random.normal()))
    }
}

/// The products of the rows that have been added: V Vᵀ, of which only the lower triangle is kept, V y and yᵀ y.
struct Products {
    features: Buffer,
    cross: Matrix,
    targets: Matrix,
}

impl Products {
    /// Passes them through a function of the team.
    fn share(&mut self, team: Team, exchange: fn(Team, &mut [f64]) -> Result<()>) -> Result<()> {
        self.features.share(team, exchange)?;
        exchange(team, self.cross.data_mut())?;
        exchange(team, self.targets.data_mut())
    }

    fn add(&mut self, v: &Buffer, y: View) -> Result<()> {
        mul_add_lower(self.features.view_mut(), 1.0, v.view(), v.t())?;
        mul_add(self.cross.view_mut(), 1.0, v.view(), y)?;
        mul_add(self.targets.view_mut(), 1.0, y.transpose(), y)
    }
}

/// All that the solution needs to know of the rows so far, in O(m²) memory. Rows can be added, rescaled, merged and solved for.
pub struct RowSums {
    /// V Vᵀ, V y and yᵀ y. Once M = L Lᵀ has been factorised, they are L, L⁻¹ V y and the products of the residuals.
    sums: Products,
    /// The features and the targets of rows that are kept as they are, and are not in the sums yet.
    kept: (Buffer, Matrix),
    stage: Stage,
    trace: f64,
    /// Each member has rows of its own.
    team: Team,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// All rows are kept, so that any scale costs no digits.
    Keeping,
    /// The rows are summed however large they are, since their scale is still to be chosen.
    Rescalable,
    /// The rows are summed until that would cost digits.
    Summing,
    Factorised {
        cancellation: f64,
    },
}

pub struct SolvedSums {
    pub fit: LeastSquares,
    /// The products of the residuals [Vᵀ w − y; w] between the columns of targets.
    pub residuals: Matrix,
    /// It is false only if rescaled sums have lost digits that matter.
    pub is_accurate: bool,
}

fn too_little_noise() -> Error {
    Error::numerical("the noise is too small beside the variance for this method")
}

impl RowSums {
    /// For m features and c columns of targets.
    pub fn new(place: &Place, m: usize, c: usize, team: Team) -> Result<Self> {
        let features = Buffer::zeros(place, m, m)?;
        let sums = Products { features, cross: Matrix::zeros(m, c), targets: Matrix::zeros(c, c) };
        let kept = (Buffer::zeros(place, m, 0)?, Matrix::zeros(0, c));
        Ok(Self { sums, kept, stage: Stage::Summing, trace: 0.0, team })
    }

    /// Makes new sums into some that are only for merging into others, and will have so many rows.
    pub fn rescalable(self, rows: usize) -> Self {
        let are_few = 2 * rows <= self.sums.features.rows().max(householder::ROWS);
        Self { stage: if are_few { Stage::Keeping } else { Stage::Rescalable }, ..self }
    }

    /// The sums that [`Self::solve`] made a solution of, with `more` features that are zero in all rows so far.
    pub fn resume(precision: &Cholesky, weights: &Matrix, residuals: Matrix, more: usize) -> Result<Self> {
        let m = precision.size();
        let empty = Self::new(&precision.place(), m + more, weights.cols(), Team::ALONE)?;
        let mut sums = Products { targets: residuals, ..empty.sums };
        sums.features.add_diagonal(|_| 1.0)?;
        let lower = Mapping::COPY_LOWER;
        add_mapped(sums.features.view_mut().get_mut(..m, ..m), lower, precision.l())?;
        mul_add(sums.cross.view_mut().get_mut(..m, ..), 1.0, sums.features.t().get(..m, ..m), weights.view())?;
        Ok(Self { sums, stage: Stage::Factorised { cancellation: 1.0 }, ..empty })
    }

    fn is_factorised(&self) -> bool {
        matches!(self.stage, Stage::Factorised { .. })
    }

    fn keep(&mut self, v: &Buffer, y: View) -> Result<()> {
        self.kept.1 = Matrix::stack(&[self.kept.1.view(), y]);
        self.kept.0.append_cols(v)
    }

    /// `v` is m x n and `y` is n x c.
    pub fn add(&mut self, v: &Buffer, y: View) -> Result<()> {
        if self.stage == Stage::Keeping {
            return self.keep(v, y);
        }
        let (trace, members) = (self.trace + v.squared_norm()?, self.team.share.count as f64);
        if self.stage == Stage::Rescalable || self.stage == Stage::Summing && trace * members < MOST_CANCELLATION {
            self.trace = trace;
            return self.sums.add(v, y);
        }
        // The members of a team share the identity in M.
        self.factorise(members.recip())?;
        let Products { features, cross, targets } = &mut self.sums;
        householder::absorb(features, cross, (v.t(), y), targets)
    }

    /// Adds the rows of rescalable sums, with the features times `of_features` and the targets times `of_targets`.
    pub fn merge(&mut self, other: &Self, of_features: f64, of_targets: f64) -> Result<()> {
        assert!(!self.is_factorised() && !other.is_factorised());
        if other.stage == Stage::Keeping {
            let mut kept = other.kept.0.copy()?;
            kept.scale(of_features)?;
            return self.keep(&kept, other.kept.1.map(|y| y * of_targets).view());
        }
        let Products { features, cross, targets } = &other.sums;
        self.sums.cross.add_scaled(of_features * of_targets, cross);
        self.sums.targets.add_scaled(of_targets.powi(2), targets);
        self.trace += of_features.powi(2) * other.trace;
        let lower = Mapping { factor: of_features.powi(2), part: Part::Lower, ..Mapping::ADD };
        add_mapped(self.sums.features.view_mut(), lower, features.view())
    }

    /// Gives the team's first member the rescalable sums of all.
    pub fn gather(&mut self) -> Result<()> {
        let (team, (features, targets)) = (std::mem::replace(&mut self.team, Team::ALONE), &mut self.kept);
        if self.stage != Stage::Keeping {
            self.trace = team.total(self.trace)?;
            return self.sums.share(team, Team::sum_on_first);
        }
        let (earlier, count) = (team.sum_before(targets.rows())?, team.total(targets.rows() as f64)? as usize);
        let own: Vec<usize> = (earlier..earlier + targets.rows()).collect();
        (*features, *targets) = (features.transpose()?.padded(count, &own)?.transpose()?, targets.padded(count, &own));
        features.share(team, Team::sum_on_first).and_then(|()| team.sum_on_first(targets.data_mut()))
    }

    /// For rescalable sums, the squared norm of each column of Vᵀ w − y c.
    pub fn squares(&self, w: &Matrix, c: &Matrix) -> Result<Vec<f64>> {
        if self.stage == Stage::Keeping {
            return Ok(mul(self.kept.0.t(), w.view())?.minus(&mul(self.kept.1.view(), c.view())?).column_squares());
        }
        let Products { features, cross, targets } = &self.sums;
        let (mut half, of_targets) = (mul(features.view(), w.view())?, mul(targets.view(), c.view())?);
        mul_add(half.view_mut(), -1.0, cross.view(), c.view())?;
        let diagonal = features.diagonal()?;
        let square = |j: usize| {
            let on_diagonal: f64 = diagonal.iter().zip(w.col(j)).map(|(entry, w)| entry * w * w).sum();
            2.0 * dot(w.col(j), half.col(j)) - on_diagonal + dot(c.col(j), of_targets.col(j))
        };
        Ok((0..w.cols()).map(square).collect())
    }

    /// For rescalable sums, tr(M⁻¹ V Vᵀ). Unless the rows are kept, it is estimated from `probes`, whose covariance is M⁻¹.
    pub fn leverage(&self, precision: &Cholesky, probes: &Matrix) -> Result<f64> {
        if self.stage == Stage::Keeping {
            return precision.whiten(self.kept.0.copy()?)?.squared_norm();
        }
        Ok(mean(&self.squares(probes, &Matrix::zeros(self.sums.targets.rows(), probes.cols()))?))
    }

    /// `prior` is this member's share of the identity in M.
    fn factorise(&mut self, prior: f64) -> Result<()> {
        if self.is_factorised() {
            return Ok(());
        }
        let (Products { features, cross, targets }, mut cancellation) = (&mut self.sums, 1.0);
        if self.trace == 0.0 {
            features.add_diagonal(|_| prior.sqrt())?;
        } else {
            features.add_diagonal(|_| prior)?;
            let diagonal = features.diagonal()?;
            let factor = Cholesky::attempt(std::mem::take(features))?.ok_or_else(too_little_noise)?;
            cancellation =
                diagonal.iter().zip(factor.diagonal()).map(|(entry, pivot)| entry / pivot.powi(2)).fold(1.0, f64::max);
            *cross = factor.whiten(std::mem::take(cross))?;
            *targets = targets.minus(&mul(cross.t(), cross.view())?);
            *features = factor.into_buffer();
        }
        self.stage = Stage::Factorised { cancellation };
        Ok(())
    }

    /// Gives every member of the team the factorised sums of all their rows.
    fn share(&mut self) -> Result<()> {
        let team = self.team;
        if team.largest(f64::from(self.is_factorised()))? == 0.0 {
            self.trace = team.total(self.trace)?;
            self.sums.share(team, Team::sum)?;
            return self.factorise(1.0);
        }
        self.factorise((team.share.count as f64).recip())?;
        // The other members' triangles stand for their rows.
        for member in 1..team.share.count {
            let (own, Products { features, cross, targets }) = (f64::from(team.share.index == member), &mut self.sums);
            let lower = Mapping { factor: own, part: Part::Lower, ..Mapping::ADD };
            let mut theirs = Products {
                features: Buffer::mapped(features.view(), lower, features.view().shape())?,
                cross: cross.map(|entry| own * entry),
                targets: targets.map(|entry| own * entry),
            };
            theirs.share(team, Team::sum_on_first)?;
            if team.is_first() {
                householder::absorb(features, cross, (theirs.features.t(), theirs.cross.view()), targets)?;
                targets.add_scaled(1.0, &theirs.targets);
            }
        }
        self.sums.share(team, Team::copy_from_first)
    }

    /// The solution for the rows of the whole team.
    pub fn solve(mut self) -> Result<SolvedSums> {
        let (features, targets) = std::mem::take(&mut self.kept);
        if targets.rows() > 0 {
            self.add(&features, targets.view())?;
        }
        self.share()?;
        let is_accurate = matches!(self.stage, Stage::Factorised { cancellation } if cancellation < MOST_CANCELLATION);
        let Products { features, cross, targets } = self.sums;
        let precision = Cholesky::from_buffer(features)?;
        // The exact diagonal is at least 1 in magnitude.
        if !precision.diagonal().iter().all(|d| d.abs() > 0.5 && d.is_finite()) {
            return Err(too_little_noise());
        }
        Ok(SolvedSums {
            fit: LeastSquares { weights: precision.back(cross)?, precision },
            residuals: targets,
            is_accurate,
        })
    }
}
