//! The sums and the columns of this folder on the GPU, where all points z make one matrix.

use super::readings::{Readings, Share};
use crate::backend::cuda::{self, Gpu, PairInput};
use crate::backend::programs::program::PointProgram;
use crate::backend::sum_programs::SumPrograms;
use crate::error::Result;
use crate::linalg::storage::device::{Block, Device, Region};
use crate::linalg::{
    Buffer, Mapping, Part, RowMap, Slice, SliceMut, add_mapped, mul_add, multiply_entries, pieces, product,
};

/// The most pairs whose outputs are held at a time.
const PAIRS: usize = 1 << 23;

pub(super) struct OnGpu<'a> {
    gpu: Gpu,
    programs: &'a SumPrograms,
    /// The kernel's parameters, followed by the centre of the distances.
    params: Vec<f64>,
}

impl<'a> OnGpu<'a> {
    pub fn new(programs: &'a SumPrograms, params: &[f64], centre: &[f64]) -> Result<Self> {
        Ok(Self { gpu: cuda::gpu()?, programs, params: [params, centre].concat() })
    }

    fn map(&self, program: &PointProgram, parts: &[Slice]) -> Result<Block> {
        cuda::map_points(&self.gpu, program, &self.params, parts, cuda::SCRATCH)
    }

    /// The features of the points z, with a row for each. The functions below take them as `right`.
    pub fn features(&self, z: Slice) -> Result<Block> {
        self.map(&self.programs.completed().features[1], &[z])
    }

    /// g and its derivatives by each q and each a, side by side. Each has a row for each z and a column for each row of `left`.
    fn of_all_pairs(&self, right: Region, left: Region) -> Result<Buffer> {
        let (SumPrograms { products, alone, pair, .. }, by_point) = (self.programs, left.t().copy()?);
        let (left, mut inputs) = (by_point.all(), Vec::new());
        let all = self.gpu.zeros(right.rows, products.len() * left.cols)?;
        for (k, own) in products.iter().enumerate() {
            let factors =
                (right.get(0..right.rows, own.features.clone()), left.get(own.features.clone(), 0..left.cols));
            let q = all.all().get(0..right.rows, k * left.cols..(k + 1) * left.cols);
            self.gpu.mul_add(q, 1.0, factors, Part::Whole)?;
            inputs.push(if own.is_distance { PairInput::Distance(k) } else { PairInput::Product(k) });
        }
        let first = self.programs.first_alone();
        inputs.extend((0..*alone).map(PairInput::Left).chain((0..right.cols - first).map(PairInput::Right)));
        let (left, right) = (left.get(first..left.rows, 0..left.cols), right.get(0..right.rows, first..right.cols));
        cuda::each_pair(&self.gpu, (pair, &self.params, &inputs), [all.all(), left, right]).map(Buffer::Device)
    }

    /// For each row of `x`, the sum of g over all z, and its gradient.
    pub fn sums(&self, right: Region, x: Slice) -> Result<(Vec<f64>, Buffer)> {
        let (programs, completed, of_z) = (self.programs, self.programs.completed(), Slice::Device(right));
        let (left, ones) = (self.map(&completed.features[0], &[x])?, self.gpu.column(&vec![1.0; right.rows])?);
        let (ones, place) = (Slice::Device(ones.all()), of_z.place());
        let (mut values, mut slopes) =
            (Buffer::zeros(&place, left.rows, 1)?, Buffer::zeros(&place, left.rows, left.cols)?);
        for points in pieces(left.rows, PAIRS.div_ceil(right.rows.max(1))) {
            let outputs = self.of_all_pairs(right, left.all().get(points.clone(), 0..left.cols))?;
            let output = |k: usize| outputs.t().get(k * points.len()..(k + 1) * points.len(), ..);
            mul_add(values.view_mut().get_mut(points.clone(), ..), 1.0, output(0), ones)?;
            let of_products =
                programs.products.iter().map(|own| (own.features.clone(), of_z.get(.., own.features.clone())));
            let alone = (programs.first_alone()..).take(programs.alone).map(|place| (place..place + 1, ones));
            for (k, (features, factor)) in of_products.chain(alone).enumerate() {
                mul_add(slopes.view_mut().get_mut(points.clone(), features), 1.0, output(1 + k), factor)?;
            }
        }
        let gradients = self.map(&completed.backward, &[x, slopes.view()])?;
        Ok((values.into_matrix()?.data().to_vec(), Buffer::Device(gradients)))
    }

    /// Adds the covariances of the values at all z with some readings to `gram`.
    pub fn add_columns(&self, right: Region, readings: &Readings, mut gram: SliceMut) -> Result<()> {
        let (programs, completed) = (self.programs, self.programs.completed());
        let Readings { points, values, directions, slopes } = readings;
        let outputs = self.of_all_pairs(right, self.map(&completed.features[0], &[points.t()])?.all())?;
        let mut add =
            |map: RowMap, a: &Buffer| add_mapped(gram.rb_mut(), Mapping { cols: Some(&map), ..Mapping::ADD }, a.view());
        add(RowMap::new(values.iter().map(|&Share { point, column, factor }| (column, point, factor))), &outputs)?;

        let starts = points.select_cols(&Vec::from_iter(slopes.iter().map(|own| own.point)))?;
        let moves = Buffer::Device(self.map(&completed.forward, &[starts.t(), directions.t()])?);
        for k in 0..programs.products.len() + programs.alone {
            let places = slopes.iter().map(|own| (1 + k) * points.cols() + own.point);
            let mut terms = outputs.select_cols(&Vec::from_iter(places))?;
            let changes = match programs.products.get(k) {
                Some(q) => {
                    product(Slice::Device(right).get(.., q.features.clone()), moves.t().get(q.features.clone(), ..))?
                }
                None => moves.select_cols(&[programs.first_alone() + k - programs.products.len()])?.transpose()?,
            };
            multiply_entries(terms.view_mut(), changes.view())?;
            add(RowMap::new(slopes.iter().enumerate().map(|(j, own)| (own.column, j, own.factor))), &terms)?;
        }
        Ok(())
    }
}
