//! Conjugate gradients over MPI. Rank 0 iterates. Every rank keeps the kernel and all points, and does a share of the
//! pairs of each product, for which the vectors are sent out and the results are summed: O(n) bytes for O(n²) work.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::environments;
use super::products::Products;
use crate::backend::{Evaluator, Weights};
use crate::error::Result;
use crate::inference::format::travel;
use crate::inference::problem::{BLOCK_ROWS, Problem, Query};
use crate::linalg::iterative::{Affordable, Preconditioner, RankRule};
use crate::linalg::pivoted::Entries;
use crate::linalg::{Buffer, Matrix, Place, View, mul_add, pieces};
use crate::observation::{Field, Functionals};
use crate::runtime::ranks::{self, Job, Kept, Share, Team};

/// The covariance of some observations. As a job, it is kept on every rank.
#[derive(Serialize, Deserialize)]
pub struct Keep {
    #[serde(with = "travel")]
    k: Field,
    #[serde(with = "travel")]
    observed: Functionals,
}

impl Job for Keep {
    type Output = Kept<Self>;

    fn run(self, team: Team) -> Result<Kept<Self>> {
        Ok(team.keep(self))
    }
}

impl Keep {
    /// The observations at a run of points, and their rows.
    fn at(&self, points: Range<usize>) -> (Functionals, Range<usize>) {
        (self.observed.select(&points.clone().collect::<Vec<_>>()), self.observed.layout().span(points))
    }

    fn own(&self, share: Share) -> (Functionals, Range<usize>) {
        self.at(share.of(self.observed.points()))
    }

    /// One share of K v, from tiles of the lower triangle, each of which serves for its mirror image too.
    fn multiply_by_tiles(&self, v: View, share: Share) -> Result<Matrix> {
        let (points, mut product) = (self.observed.points(), Matrix::zeros(v.nrows(), v.ncols()));
        let size = (BLOCK_ROWS / 2 * points / self.observed.rows()).min(points / (2 * share.count)).max(1);
        let tiles: Vec<_> = pieces(points, size).map(|points| self.at(points)).collect();
        let pairs = (0..tiles.len()).flat_map(|i| (0..=i).map(move |j| (i, j)));
        for (i, j) in pairs.skip(share.index).step_by(share.count) {
            let ((left, rows), (right, cols)) = (&tiles[i], &tiles[j]);
            let tile = self.k.gram(left, right)?;
            mul_add(product.view_mut().get_mut(rows.clone(), ..), 1.0, tile.view(), v.get(cols.clone(), ..))?;
            if i != j {
                mul_add(product.view_mut().get_mut(cols.clone(), ..), 1.0, tile.t(), v.get(rows.clone(), ..))?;
            }
        }
        Ok(product)
    }
}

/// K v
#[derive(Serialize, Deserialize)]
pub struct Multiply {
    covariance: Kept<Keep>,
    v: Matrix,
    /// Whether each rank does whole rows, as suits a GPU and the forces of structures.
    is_by_rows: bool,
}

impl Job for Multiply {
    type Output = Matrix;

    fn run(self, team: Team) -> Result<Matrix> {
        let (Keep { k, observed }, v) = (&*self.covariance, self.v.view());
        let mut product = if self.is_by_rows {
            let ((own, rows), mut product) = (self.covariance.own(team.share), Matrix::zeros(v.nrows(), v.ncols()));
            product.view_mut().get_mut(rows, ..).copy_from(k.multiply(&own, observed, v)?.view());
            product
        } else if let Some(k) = k.direct(observed, observed)? {
            k.multiply_share(observed.x(), v, team.share)?
        } else {
            self.covariance.multiply_by_tiles(v, team.share)?
        };
        team.sum_on_first(product.data_mut()).map(|()| product)
    }
}

/// Σ u vᵀ ∘ ∂K for each parameter.
#[derive(Serialize, Deserialize)]
pub struct Contract {
    covariance: Kept<Keep>,
    u: Matrix,
    v: Matrix,
}

impl Job for Contract {
    type Output = Vec<f64>;

    fn run(self, team: Team) -> Result<Vec<f64>> {
        let (Keep { k, observed }, (own, rows)) = (&*self.covariance, self.covariance.own(team.share));
        let mut sums = k.contract(&own, observed, Weights::LowRank(self.u.view().get(rows, ..), self.v.view()))?;
        team.sum_on_first(&mut sums).map(|()| sums)
    }
}

/// K* v, where each rank takes its share of the observations.
#[derive(Serialize, Deserialize)]
pub struct Predict {
    covariance: Kept<Keep>,
    query: Keep,
    v: Matrix,
}

impl Job for Predict {
    type Output = Matrix;

    fn run(self, team: Team) -> Result<Matrix> {
        let (own, rows) = self.covariance.own(team.share);
        let mut product = self.query.k.multiply(&self.query.observed, &own, self.v.view().get(rows, ..))?;
        team.sum_on_first(product.data_mut()).map(|()| product)
    }
}

/// The preconditioner's construction.
#[derive(Serialize, Deserialize)]
pub struct Build {
    covariance: Kept<Keep>,
    noise: Vec<f64>,
    /// The rank that was asked for, and those that are affordable.
    rank: (RankRule, Affordable),
    inducing: Option<usize>,
}

/// The entries of K, with only one share of the rows in each column.
struct OwnRows<'a> {
    k: &'a Field,
    observed: &'a Functionals,
    all: Box<dyn Entries + 'a>,
    /// The observations at the points that have those rows, and the place of the rows among them.
    own: Functionals,
    rows: Range<usize>,
}

impl Entries for OwnRows<'_> {
    fn diagonal(&self) -> Result<Vec<f64>> {
        self.all.diagonal()
    }

    fn columns(&self, place: &Place, indices: &[usize]) -> Result<Buffer> {
        let (some, places) = self.observed.around(indices);
        let columns = self.k.gram_at(place, &self.own, &some)?.select_cols(&places)?;
        Buffer::copy_of(columns.view().get(self.rows.clone(), ..))
    }

    fn principal(&self, indices: &[usize]) -> Result<Matrix> {
        self.all.principal(indices)
    }
}

impl Job for Build {
    type Output = Preconditioner;

    fn run(self, team: Team) -> Result<Preconditioner> {
        let (Keep { k, observed }, rows) = (&*self.covariance, team.share.of(self.noise.len()));
        if let Some(count) = self.inducing {
            return environments::preconditioner(k, observed, &self.noise, count, team);
        }
        let observed = &observed.by_unit();
        let points = observed.layout().point_of(rows.start)..observed.layout().point_of(rows.end - 1) + 1;
        let (first, own) = (observed.layout().of(points.start).start, observed.select(&points.collect::<Vec<_>>()));
        let entries =
            OwnRows { k, observed, all: k.entries(observed)?, own, rows: rows.start - first..rows.end - first };
        Preconditioner::shared(&entries, &self.noise, self.rank, team)
    }
}

pub struct SharedProducts {
    covariance: Kept<Keep>,
    affordable: Affordable,
    inducing: Option<usize>,
}

impl SharedProducts {
    /// Hands the problem to all ranks, unless there is only one or the problem is small.
    pub fn new(problem: &Problem, affordable: Affordable, inducing: Option<usize>) -> Result<Option<Self>> {
        let operations = || problem.k.kernel().cost() * (problem.rows().max(problem.observed().size()) as f64).powi(2);
        if !(2..=problem.points().min(problem.rows())).contains(&ranks::count())
            || !ranks::is_worth_sharing(operations())
        {
            return Ok(None);
        }
        let covariance = ranks::run(Keep { k: problem.k.clone(), observed: problem.observed().clone() })?;
        Ok(Some(Self { covariance, affordable, inducing }))
    }
}

impl Products for SharedProducts {
    fn multiply(&self, problem: &Problem, v: &Matrix) -> Result<Matrix> {
        let is_by_rows = problem.k.takes_site_field(problem.observed(), problem.observed())
            || problem.k.kernel().takes_gpu(problem.points().pow(2) / ranks::count())?;
        ranks::run(Multiply { covariance: self.covariance.clone(), v: v.clone(), is_by_rows })
    }

    /// No single GPU can do the whole solve, since no rank has the whole preconditioner.
    fn as_kernel(&self, _: &Problem) -> Result<Option<Evaluator>> {
        Ok(None)
    }

    fn preconditioner(&self, _: &Problem, noise: &[f64], rank: RankRule) -> Result<Preconditioner> {
        ranks::run(Build {
            covariance: self.covariance.clone(),
            noise: noise.into(),
            rank: (rank, self.affordable),
            inducing: self.inducing,
        })
    }

    fn contract(&self, _: &Problem, u: &Matrix, v: &Matrix) -> Result<Vec<f64>> {
        ranks::run(Contract { covariance: self.covariance.clone(), u: u.clone(), v: v.clone() })
    }

    fn cross(&self, place: &Place, problem: &Problem, query: &Query) -> Result<Buffer> {
        query.k.gram_at(place, problem.observed(), &query.at)
    }

    fn cross_times(&self, problem: &Problem, query: &Query, v: &Matrix) -> Result<Matrix> {
        if !ranks::is_worth_sharing(problem.k.kernel().cost() * problem.rows() as f64 * query.at.rows() as f64) {
            return query.k.multiply(&query.at, problem.observed(), v.view());
        }
        let query = Keep { k: query.k.clone(), observed: query.at.clone() };
        ranks::run(Predict { covariance: self.covariance.clone(), query, v: v.clone() })
    }

    fn grid(&self) -> Option<Vec<usize>> {
        None
    }
}
