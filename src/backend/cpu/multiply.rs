//! The product with a matrix that is never stored.
//!
//! The points are cut into groups, each of which owns its rows of the product. A symmetric matrix
//! is evaluated once per pair of groups, in rounds in which no group appears twice.

use std::ops::Range;

use rayon::prelude::*;

use super::simd::{LANES, Row};
use super::sinks::Product;
use super::{Bound, Pairs, Sites};
use crate::backend::operation::scaled;
use crate::error::Result;
use crate::linalg::{Matrix, Part, ReborrowMut, View, ViewMut, column_of, mul_add_serial, pieces};
use crate::runtime::ranks::Share;

/// Up to this many columns, a scalar tile is multiplied where it lies. Beyond, a matrix product of
/// whole groups is faster.
const FUSED_COLUMNS: usize = 12;

/// Some consecutive points and their rows of the product.
struct Group {
    points: Range<usize>,
    sum: Matrix,
}

/// The columns of the vectors and of the product that the evaluated pairs act on, and those that their mirror images act on.
/// Both have the same number.
pub struct Columns {
    pub direct: Range<usize>,
    pub mirrored: Range<usize>,
}

impl Columns {
    pub fn all(count: usize) -> Self {
        Self { direct: 0..count, mirrored: 0..count }
    }
}

type Vectors<'a> = (View<'a>, &'a Columns);

impl Bound<'_> {
    /// The products of all shares add up to the whole.
    pub fn multiply(&self, (left, right): (&Sites, &Sites), v: Vectors, fill: Part, share: Share) -> Result<Matrix> {
        let (b, sites, count) = (self.shape.0, (left, right), v.0.ncols());
        let size = LANES * (6 / b).max(1);
        let new_group = |points: Range<usize>| Group { sum: Matrix::zeros(points.len() * b, count), points };
        let mut groups: Vec<Group> = pieces(left.points, size).map(new_group).collect();
        if groups.is_empty() {
            return Ok(Matrix::zeros(0, count));
        }
        groups.par_iter_mut().enumerate().filter(|(k, _)| share.has(*k)).try_for_each(|(_, group)| match fill {
            Part::Whole => pieces(right.points, size).try_for_each(|cols| self.add(sites, v, group, cols, None)),
            Part::Lower => self.add(sites, v, group, group.points.clone(), None),
        })?;
        if fill == Part::Lower {
            self.add_between_groups(sites, v, &mut groups, share)?;
        }
        Ok(Matrix::stack(&groups.iter().map(|group| group.sum.view()).collect::<Vec<_>>()))
    }

    /// Adds the parts of a symmetric matrix that lie between different groups. In each round, the groups whose
    /// indices add up to the round's number meet.
    fn add_between_groups(
        &self,
        sites: (&Sites, &Sites),
        v: Vectors,
        groups: &mut [Group],
        share: Share,
    ) -> Result<()> {
        let count = groups.len();
        for round in (share.index..count).step_by(share.count) {
            let mut free: Vec<Option<&mut Group>> = groups.iter_mut().map(Some).collect();
            let meetings: Vec<_> = (0..count)
                .map(|i| (i, (round + count - i) % count))
                .filter(|(i, j)| i > j)
                .filter_map(|(i, j)| free[i].take().zip(free[j].take()))
                .collect();
            meetings
                .into_par_iter()
                .with_max_len(1)
                .try_for_each(|(group, other)| self.add(sites, v, group, other.points.clone(), Some(&mut other.sum)))?;
        }
        Ok(())
    }

    /// Adds K[group, cols] v[cols] to the group, and K[group, cols]ᵀ v[group] to `mirrored`.
    fn add(
        &self,
        sites: (&Sites, &Sites),
        (v, columns): Vectors,
        group: &mut Group,
        cols: Range<usize>,
        mirrored: Option<&mut Matrix>,
    ) -> Result<()> {
        let ((b, c), rows, count) = (self.shape, group.points.clone(), columns.direct.len());
        let v_of_cols = v.get(scaled(&cols, c), columns.direct.clone());
        let own = group.sum.view_mut().get_mut(.., columns.direct.clone());
        let mirrored = mirrored.map(|sum| {
            (v.get(scaled(&rows, b), columns.mirrored.clone()), sum.view_mut().get_mut(.., columns.mirrored.clone()))
        });
        if self.shape != (1, 1) || count > FUSED_COLUMNS || self.has_narrow_tiles() {
            let mut part = Matrix::zeros(rows.len() * b, cols.len() * c);
            self.fill(sites, rows, cols, part.view_mut())?;
            mul_add_serial(own, 1.0, part.view(), v_of_cols);
            if let Some((v_of_rows, sum)) = mirrored {
                mul_add_serial(sum, 1.0, part.t(), v_of_rows);
            }
            return Ok(());
        }
        let (v_cols, mut sum) = (pack(v_of_cols), pack(own.as_ref()));
        let (v_rows, mut mirrored_sum) =
            mirrored.as_ref().map_or_else(Default::default, |(v_of_rows, sum)| (pack(*v_of_rows), pack(sum.as_ref())));
        let chunk = |point: usize, first: usize| scaled(&((point - first) / LANES..(point - first) / LANES + 1), count);
        self.visit(sites, rows.clone(), Pairs::With(cols.clone()), |mut tile| {
            tile.run();
            let (left, right) = (chunk(tile.rows.start, rows.start), chunk(tile.cols.start, cols.start));
            Product {
                machine: tile.machine,
                first: tile.cols.start % LANES,
                count: tile.cols.len(),
                forward: (&v_cols[right.clone()], &mut sum[left.clone()]),
                backward: v_rows.get(left).zip(mirrored_sum.get_mut(right)).unwrap_or_default(),
            }
            .add();
        })?;
        unpack(&sum, own);
        if let Some((_, sum)) = mirrored {
            unpack(&mirrored_sum, sum);
        }
        Ok(())
    }
}

/// `v` with a row of lanes for each chunk of points and each column. The last chunk is filled up with zeros.
fn pack(v: View) -> Vec<Row> {
    let chunk = |rows: Range<usize>| {
        (0..v.ncols()).map(move |j| {
            let mut row = Row::ZERO;
            row.0.iter_mut().zip(v.get(rows.clone(), j).iter()).for_each(|(lane, value)| *lane = *value);
            row
        })
    };
    pieces(v.nrows(), LANES).flat_map(chunk).collect()
}

fn unpack(packed: &[Row], mut v: ViewMut) {
    let count = v.ncols();
    for j in 0..count {
        for (chunk, values) in column_of(v.rb_mut(), j).chunks_mut(LANES).enumerate() {
            values.copy_from_slice(&packed[chunk * count + j].0[..values.len()]);
        }
    }
}
