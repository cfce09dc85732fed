//! The Gram matrix of one set of points, which is never stored. The work on single points is done only once.

use std::sync::OnceLock;

use super::evaluator::Rows;
use super::function::Output;
use super::{Evaluator, cuda};
use crate::error::Result;
use crate::expr::Side;
use crate::linalg::pivoted::Entries;
use crate::linalg::{Buffer, Matrix, Part, Place};
use crate::runtime::get_or_try;

/// It gives the entries that are asked for.
pub struct Gram<'a> {
    k: &'a Evaluator,
    x: &'a Matrix,
    on_cpu: OnceLock<Rows<'a>>,
    on_gpu: OnceLock<cuda::Sites>,
}

impl<'a> Gram<'a> {
    pub fn new(k: &'a Evaluator, x: &'a Matrix) -> Self {
        Self { k, x, on_cpu: OnceLock::new(), on_gpu: OnceLock::new() }
    }

    /// K(x, z)
    fn with(&self, place: &Place, z: &Matrix) -> Result<Buffer> {
        let Self { k, x, .. } = *self;
        if !place.is_host() {
            let bound = k.bind_on_gpu(Output::Value)?;
            let left = get_or_try(&self.on_gpu, || bound.sites(Side::Left, x.view().into()))?;
            k.fill_on_gpu(&bound, (x, left), z, Part::Whole)
        } else if k.takes_gpu(x.rows() * z.rows())? {
            k.gram(x, z).map(Buffer::from)
        } else {
            get_or_try(&self.on_cpu, || k.rows_of(x))?.gram(z).map(Buffer::from)
        }
    }
}

/// It gives products with vectors that are on the GPU.
pub struct HeldPoints {
    k: Evaluator,
    sides: [cuda::Sites; 2],
}

impl HeldPoints {
    pub fn new(k: Evaluator, x: &Matrix) -> Result<Self> {
        let sides = {
            let (bound, x) = (k.bind_on_gpu(Output::Value)?, x.view().into());
            [bound.sites(Side::Left, x)?, bound.sites(Side::Right, x)?]
        };
        Ok(Self { k, sides })
    }

    /// K v, if v is on the GPU.
    pub fn multiply(&self, v: &Buffer) -> Result<Option<Buffer>> {
        let (Buffer::Device(v), [left, right]) = (v, &self.sides) else { return Ok(None) };
        Ok(Some(Buffer::Device(self.k.bind_on_gpu(Output::Value)?.product(left, right, v, Part::Lower)?)))
    }
}

/// The points that some rows belong to, and the place of each row among the rows of those points.
fn points_of_rows(x: &Matrix, rows: &[usize], block: usize) -> (Matrix, Vec<usize>) {
    let mut points: Vec<usize> = Vec::new();
    let mut place = |&row: &usize| {
        let known = points.iter().rposition(|&point| point == row / block);
        points.extend(known.is_none().then_some(row / block));
        known.unwrap_or(points.len() - 1) * block + row % block
    };
    let places = rows.iter().map(&mut place).collect();
    (x.select_rows(&points), places)
}

impl Entries for Gram<'_> {
    fn diagonal(&self) -> Result<Vec<f64>> {
        self.k.variances(self.x)
    }

    fn columns(&self, place: &Place, indices: &[usize]) -> Result<Buffer> {
        let (points, places) = points_of_rows(self.x, indices, self.k.block());
        let columns = self.with(place, &points)?;
        if self.k.block() == 1 { Ok(columns) } else { columns.select_cols(&places) }
    }

    fn principal(&self, indices: &[usize]) -> Result<Matrix> {
        let (points, places) = points_of_rows(self.x, indices, self.k.block());
        self.k.gram_symmetric(&points)?.principal(&places)
    }
}
