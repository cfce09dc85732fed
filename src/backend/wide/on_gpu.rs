//! The sums and the columns of this folder on the GPU, where all points z make one matrix.

use super::readings::{Featured, Share};
use crate::backend::cuda::{self, Gpu, PairInput};
use crate::backend::sum_programs::SumPrograms;
use crate::error::Result;
use crate::linalg::storage::device::{Block, Device, Region};
use crate::linalg::{
    Buffer, Mapping, Matrix, Part, RowMap, Slice, SliceMut, add_mapped, mul, multiply_entries, pieces, product,
};

/// The most pairs whose outputs are held at a time.
const PAIRS: usize = 1 << 23;

pub(super) struct OnGpu<'a> {
    pub gpu: Gpu,
    pub programs: &'a SumPrograms,
    pub params: &'a [f64],
    /// The features of the points z, with a row for each.
    pub right: &'a Block,
}

impl OnGpu<'_> {
    /// g and its derivatives by each q and each a, side by side. Each has a row for each z and a column for each of `left`.
    fn of_all_pairs(&self, left: Region) -> Result<Buffer> {
        let (SumPrograms { products, alone, pair, .. }, right) = (self.programs, self.right.all());
        let all = self.gpu.zeros(right.rows, products.len() * left.cols)?;
        let mut inputs = Vec::new();
        for (k, own) in products.iter().enumerate() {
            let factors =
                (right.get(0..right.rows, own.features.clone()), left.get(own.features.clone(), 0..left.cols));
            self.gpu.mul_add(
                all.all().get(0..right.rows, k * left.cols..(k + 1) * left.cols),
                1.0,
                factors,
                Part::Whole,
            )?;
            inputs.push(if own.is_distance { PairInput::Distance(k) } else { PairInput::Product(k) });
        }
        let first = self.programs.first_alone();
        inputs.extend((0..*alone).map(PairInput::Left).chain((0..right.cols - first).map(PairInput::Right)));
        let (left, right) = (left.get(first..left.rows, 0..left.cols), right.get(0..right.rows, first..right.cols));
        cuda::each_pair(&self.gpu, (pair, self.params, &inputs), [all.all(), left, right]).map(Buffer::Device)
    }

    /// For each row of left features, the sum of g over all z, and its derivatives by those features.
    pub fn sums(&self, left: &Matrix) -> Result<(Vec<f64>, Matrix)> {
        let (programs, right) = (self.programs, Slice::Device(self.right.all()));
        let by_point = self.gpu.upload(left.t())?;
        let ones = Buffer::Device(self.gpu.column(&vec![1.0; self.right.rows])?);
        let (mut values, mut slopes) = (Vec::new(), Matrix::zeros(left.rows(), left.cols()));
        for points in pieces(left.rows(), PAIRS.div_ceil(self.right.rows.max(1))) {
            let outputs = self.of_all_pairs(by_point.all().get(0..by_point.rows, points.clone()))?;
            let (totals, of) = (mul(outputs.t(), ones.view())?, |k: usize| k * points.len()..(k + 1) * points.len());
            values.extend_from_slice(&totals.data()[of(0)]);
            for (k, own) in programs.products.iter().enumerate() {
                let by_features = mul(outputs.t().get(of(1 + k), ..), right.get(.., own.features.clone()))?;
                slopes.view_mut().get_mut(points.clone(), own.features.clone()).copy_from(by_features.view());
            }
            for k in 0..programs.alone {
                let by_alone = &totals.data()[of(1 + programs.products.len() + k)];
                slopes.col_mut(programs.first_alone() + k)[points.clone()].copy_from_slice(by_alone);
            }
        }
        Ok((values, slopes))
    }

    /// Adds the covariances of the values at all z with some readings to `gram`.
    pub fn add_columns(&self, readings: &Featured, mut gram: SliceMut) -> Result<()> {
        let (programs, right) = (self.programs, Slice::Device(self.right.all()));
        let Featured { features, moves, values, slopes } = readings;
        let (points, outputs) = (features.cols(), self.of_all_pairs(self.gpu.upload(features.view())?.all())?);
        let mut add =
            |map: RowMap, a: &Buffer| add_mapped(gram.rb_mut(), Mapping { cols: Some(&map), ..Mapping::ADD }, a.view());

        let mut entries = Vec::from_iter(values.iter().map(|&Share { point, column, factor }| (column, point, factor)));
        for k in 0..programs.alone {
            let (first, place) = ((1 + programs.products.len() + k) * points, programs.first_alone() + k);
            let entry = |(j, own): (usize, &Share)| (own.column, first + own.point, own.factor * moves[(place, j)]);
            entries.extend(slopes.iter().enumerate().map(entry));
        }
        add(RowMap::new(entries), &outputs)?;
        for (k, own) in programs.products.iter().enumerate() {
            let mut changes = product(right.get(.., own.features.clone()), moves.view().get(own.features.clone(), ..))?;
            let by_q = outputs.select_cols(&Vec::from_iter(slopes.iter().map(|own| (1 + k) * points + own.point)))?;
            multiply_entries(changes.view_mut(), by_q.view())?;
            add(RowMap::new(slopes.iter().enumerate().map(|(j, own)| (own.column, j, own.factor))), &changes)?;
        }
        Ok(())
    }
}
