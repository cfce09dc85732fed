//! The methods with m inducing points z, in O(n m²) time and O(n m) memory.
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

use serde::{Deserialize, Serialize};

use super::weights::{Noise, Pull, Regression};
use super::{LeftOut, Solution, State};
use crate::backend::{Evaluator, Weights};
use crate::error::{Result, bail};
use crate::inference::problem::{Need, Problem, Report, Score};
use crate::inference::spread::{Spread, diagonal_blocks};
use crate::linalg::{Cholesky, LeastSquares, Matrix, mul, mul_add, mul_add_lower, pieces};
use crate::runtime::memory;
use crate::select::{INDUCING_JITTER, inducing_factor};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Family {
    Sor,
    Dtc,
    Vfe,
    Fitc,
    /// With this many consecutive points in a block.
    Pitc(usize),
}

impl Family {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sor => "sor",
            Self::Dtc => "dtc",
            Self::Vfe => "vfe",
            Self::Fitc => "fitc",
            Self::Pitc(_) => "pitc",
        }
    }

    /// The points in a block of K − Q that Λ takes in.
    fn corrected_points(self) -> Option<usize> {
        match self {
            Self::Fitc => Some(1),
            Self::Pitc(points) => Some(points),
            _ => None,
        }
    }
}

/// The inducing values and the factor L of their covariance.
#[derive(Clone, Serialize, Deserialize)]
pub struct Basis {
    pub z: Matrix,
    /// If only some rows of K(z, ·) are used. Such a basis has no jitter.
    pub rows: Option<Vec<usize>>,
    pub factor: Cholesky,
}

impl Basis {
    pub fn new(k: &Evaluator, z: &Matrix) -> Result<Self> {
        Ok(Self { z: z.clone(), rows: None, factor: inducing_factor(k, z)? })
    }

    /// V
    pub fn features(&self, k: &Evaluator, x: &Matrix) -> Result<Matrix> {
        let cross = k.gram(&self.z, x)?;
        self.factor.whiten(if let Some(rows) = &self.rows { cross.select_rows(rows) } else { cross })
    }

    /// L⁻ᵀ a, with a row for each row of K(z, ·).
    fn unwhitened(&self, k: &Evaluator, a: Matrix) -> Result<Matrix> {
        let a = self.factor.back(a)?;
        let Some(rows) = &self.rows else { return Ok(a) };
        let mut all = Matrix::zeros(self.z.rows() * k.block(), a.cols());
        for j in 0..a.cols() {
            rows.iter().zip(a.col(j)).for_each(|(&row, &value)| all[(row, j)] = value);
        }
        Ok(all)
    }

    /// Adds the gradient of Σ L⁻ᵀ `cross` ∘ K(z, x) + Σ L⁻ᵀ `own` L⁻¹ ∘ K(z, z) to `score`.
    pub fn pull_back(
        &self,
        problem: &Problem,
        (cross, own): (Matrix, Matrix),
        need: Need,
        score: &mut Score,
    ) -> Result<()> {
        let (k, z) = (&problem.k, &self.z);
        let cross = self.unwhitened(k, cross)?;
        let mut own = self.unwhitened(k, self.unwhitened(k, own.symmetrised())?.transpose())?.symmetrised();
        if self.rows.is_none() {
            let share = INDUCING_JITTER * crate::linalg::mean(&own.diagonal());
            own.add_diagonal(|_| share);
        }
        score.add_params(&k.contract(z, &problem.x, Weights::Dense(cross.view()))?);
        score.add_params(&k.contract(z, z, Weights::Symmetric(own.view()))?);
        if need == Need::InducingGradient {
            let mut by_points = k.contract_points(z, &problem.x, cross.view())?;
            by_points.add_scaled(2.0, &k.contract_points(z, z, own.view())?);
            score.inducing = Some(by_points);
        }
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
pub struct Sparse {
    pub basis: Basis,
    /// The posterior of L⁻¹ times the inducing values.
    pub fit: LeastSquares,
    /// `None` if it came from minibatches.
    pub family: Option<Family>,
}

pub fn require_features(problem: &Problem, m: usize, need: Need, name: &str) -> Result<()> {
    let (m, copies) = (m as f64, if need == Need::Nothing { 1.0 } else { 2.0 });
    let what = format!("{name} with {m} basis functions on {} points", problem.x.rows());
    memory::require(
        copies * m * problem.rows() as f64 + 6.0 * m * m,
        &what,
        "use fewer, or svgp, which takes the data in batches",
    )
}

pub fn solve(problem: &Problem, family: Family, z: &Matrix, need: Need) -> Result<Solution> {
    let block = family.corrected_points().unwrap_or(0).min(problem.x.rows());
    require_features(problem, (z.rows() + block) * problem.k.block(), need, family.name())?;
    let basis = Basis::new(&problem.k, z)?;
    let v = basis.features(&problem.k, &problem.x)?;
    solve_with(problem, family, basis, v, need)
}

/// The diagonal of K − Q.
pub fn unexplained(problem: &Problem, v: &Matrix) -> Result<Vec<f64>> {
    Ok(problem.k.variances(&problem.x)?.into_iter().zip(v.column_squares()).map(|(k, q)| (k - q).max(0.0)).collect())
}

fn training_noise(problem: &Problem, family: Family, v: &Matrix, noise: &[f64]) -> Result<Noise> {
    let b = problem.k.block();
    let Some(points) = family.corrected_points() else { return Ok(Noise::Diagonal(noise.to_vec())) };
    if points == 1 && b == 1 {
        return Ok(Noise::Diagonal(unexplained(problem, v)?.into_iter().zip(noise).map(|(a, b)| a + b).collect()));
    }
    let own = (points == 1).then(|| problem.k.diagonal_blocks(&problem.x)).transpose()?;
    let block = |points: std::ops::Range<usize>| {
        let rows = points.start * b..points.end * b;
        let mut block = match &own {
            Some(own) => own.row_range(rows.clone()),
            None => problem.k.gram_lower(&problem.x.row_range(points))?,
        };
        let v = v.view().get(.., rows.clone());
        mul_add_lower(block.view_mut(), -1.0, v.transpose(), v)?;
        block.add_diagonal(|row| noise[rows.start + row]);
        Ok((rows, Cholesky::with_jitter(problem.variance, || Ok(block.clone()))?))
    };
    Ok(Noise::Blocks(pieces(problem.x.rows(), points).map(block).collect::<Result<_>>()?))
}

/// `v` must be the features of the problem's points.
pub fn solve_with(problem: &Problem, family: Family, basis: Basis, v: Matrix, need: Need) -> Result<Solution> {
    let (noise, jitter) = problem.positive_noise();
    let lambda = training_noise(problem, family, &v, &noise)?;
    let block_jitter =
        if let Noise::Blocks(blocks) = &lambda { blocks.iter().map(|b| b.1.jitter()).fold(0.0, f64::max) } else { 0.0 };
    let lost = if family == Family::Vfe { unexplained(problem, &v)? } else { Vec::new() };
    let penalty =
        |power: i32| 0.5 * problem.copies() * lost.iter().zip(&noise).map(|(l, n)| l / n.powi(power)).sum::<f64>();

    let kept = (need != Need::Nothing).then(|| v.clone());
    let mut regression = Regression::new(problem, v, lambda)?;
    let objective = regression.objective - penalty(1);
    let score = kept.map(|v| {
        let Pull { mut features, mut blocks, trace } = regression.pull()?;
        let mut score = Score { objective, noise: trace + penalty(2), ..Score::default() };
        if family == Family::Vfe {
            blocks = vec![Matrix::from_fn(noise.len(), 1, |row, _| -0.5 * problem.copies() / noise[row])];
        }
        if !matches!(family, Family::Sor | Family::Dtc) {
            pull_correction(problem, family, &v, &blocks, &mut features, &mut score)?;
        }
        let own = mul(features.view(), v.t())?.map(|entry| -0.5 * entry);
        basis.pull_back(problem, (features, own), need, &mut score).map(|()| score)
    });
    let jitter = jitter.max(block_jitter).max(basis.factor.jitter());
    let report = Report { objective: Some(objective), jitter, rank: basis.factor.size(), ..Report::default() };
    Ok(Solution {
        score: score.transpose()?,
        report,
        state: State::Sparse(Sparse { basis, fit: regression.fit, family: Some(family) }),
    })
}

/// The gradient of Σ D ∘ (K − Q) for the block-diagonal D: K's goes to `score`, and −2 V D to `features`.
fn pull_correction(
    problem: &Problem,
    family: Family,
    v: &Matrix,
    d: &[Matrix],
    features: &mut Matrix,
    score: &mut Score,
) -> Result<()> {
    let (k, b) = (&problem.k, problem.k.block());
    if let [diagonal] = d
        && diagonal.cols() == 1
    {
        (0..v.cols()).for_each(|j| crate::linalg::add_scaled(features.col_mut(j), -2.0 * diagonal[(j, 0)], v.col(j)));
        let weights = Matrix::from_fn(v.cols(), b, |row, j| if row % b == j { diagonal[(row, 0)] } else { 0.0 });
        score.add_params(&k.contract_diagonal(&problem.x, weights.view())?);
        return Ok(());
    }
    let points = family.corrected_points().unwrap_or(1);
    for (range, block) in pieces(problem.x.rows(), points).zip(d) {
        let rows = range.start * b..range.end * b;
        mul_add(features.view_mut().get_mut(.., rows.clone()), -2.0, v.view().get(.., rows), block.view())?;
        if points > 1 {
            let x = problem.x.row_range(range);
            score.add_params(&k.contract(&x, &x, Weights::Dense(block.view()))?);
        }
    }
    if points == 1 {
        score.add_params(
            &k.contract_diagonal(&problem.x, Matrix::stack(&d.iter().map(Matrix::view).collect::<Vec<_>>()).view())?,
        );
    }
    Ok(())
}

impl Sparse {
    /// Vᵀ w. The shorter K(x, z) L⁻ᵀ w would lose digits where L is nearly singular.
    pub fn mean(&self, problem: &Problem, x: &Matrix) -> Result<Matrix> {
        super::weights_times(x, problem.k.block(), &self.fit.weights, |x| self.basis.features(&problem.k, x))
    }

    pub fn spread(&self, problem: &Problem, x: &Matrix) -> Result<Spread> {
        let v = self.basis.features(&problem.k, x)?;
        let uncertain = self.fit.precision.whiten(v.clone())?;
        let spread =
            if self.family == Some(Family::Sor) { Spread::new(false) } else { Spread::new(true).with_square(-1.0, v) };
        Ok(spread.with_square(1.0, uncertain))
    }

    pub fn left_out(&self, problem: &Problem) -> Result<LeftOut> {
        let family = match self.family {
            None => bail!("svgp has no closed form for leaving a point out; vfe with the same inducing points has"),
            Some(Family::Pitc(2..)) => bail!("pitc has no closed form for leaving a point out; fitc has"),
            Some(family) => family,
        };
        require_features(problem, self.basis.factor.size(), Need::Nothing, "loo")?;
        let (noise, v) = (problem.positive_noise().0, self.basis.features(&problem.k, &problem.x)?);
        let residual = problem.k.diagonal_blocks(&problem.x)?.minus(&diagonal_blocks(&v, &v, problem.k.block()));
        let lambda = training_noise(problem, family, &v, &noise)?;
        let mut left_out = Regression::new(problem, v, lambda)?.left_out(problem, &noise)?;
        if matches!(family, Family::Dtc | Family::Vfe) {
            left_out.blocks.add_scaled(1.0, &residual);
        }
        Ok(left_out)
    }
}
