//! Some rows and columns of a matrix, wherever it is, and the operations on single entries.

use std::ops::{Bound, Range, RangeBounds};

use faer::reborrow::{Reborrow, ReborrowMut};
use rayon::prelude::*;

use super::device::{Block, Device, Region};
use super::place::Place;
use super::row_map::Mapping;
use crate::error::Result;
use crate::linalg::dot;
use crate::linalg::matrix::{Matrix, View, ViewMut, columns_in_task};

#[derive(Clone, Copy)]
pub enum Slice<'a> {
    Host(View<'a>),
    Device(Region<'a>),
}

pub enum SliceMut<'a> {
    Host(ViewMut<'a>),
    Device(Region<'a>),
}

impl<'a> From<View<'a>> for Slice<'a> {
    fn from(view: View<'a>) -> Self {
        Self::Host(view)
    }
}

impl<'a> From<ViewMut<'a>> for SliceMut<'a> {
    fn from(view: ViewMut<'a>) -> Self {
        Self::Host(view)
    }
}

/// A range among `0..count`.
fn among(count: usize, range: impl RangeBounds<usize>) -> Range<usize> {
    let start = if let Bound::Included(&start) = range.start_bound() { start } else { 0 };
    match range.end_bound() {
        Bound::Included(&last) => start..last + 1,
        Bound::Excluded(&end) => start..end,
        Bound::Unbounded => start..count,
    }
}

impl<'a> Slice<'a> {
    /// These values as a column.
    pub fn column(values: &'a [f64]) -> Self {
        Self::Host(View::from_column_major_slice(values, values.len(), 1))
    }

    pub fn shape(self) -> (usize, usize) {
        match self {
            Self::Host(view) => view.shape(),
            Self::Device(region) => (region.rows, region.cols),
        }
    }

    pub fn place(self) -> Place {
        Place(if let Self::Device(region) = self { Some(region.device.clone()) } else { None })
    }

    pub fn transpose(self) -> Self {
        match self {
            Self::Host(view) => Self::Host(view.transpose()),
            Self::Device(region) => Self::Device(region.t()),
        }
    }

    pub fn get(self, rows: impl RangeBounds<usize>, cols: impl RangeBounds<usize>) -> Self {
        let (rows, cols) = (among(self.shape().0, rows), among(self.shape().1, cols));
        match self {
            Self::Host(view) => Self::Host(view.get(rows, cols)),
            Self::Device(region) => Self::Device(region.get(rows, cols)),
        }
    }

    /// Does `work` with its entries on the host, to which they are copied if need be.
    pub fn with_view<T>(self, work: impl FnOnce(View) -> T) -> Result<T> {
        Ok(match self {
            Self::Host(view) => work(view),
            Self::Device(region) => work(region.fetch()?.view()),
        })
    }

    /// A copy on the host.
    pub fn fetch(self) -> Result<Matrix> {
        match self {
            Self::Host(view) => Ok(Matrix::copy_of(view)),
            Self::Device(region) => region.fetch(),
        }
    }

    /// Its entries on a device. If they have to be copied there, `copy` holds them.
    fn on<'b>(self, device: &dyn Device, copy: &'b mut Option<Block>) -> Result<Region<'b>>
    where
        'a: 'b,
    {
        Ok(match self {
            Self::Host(view) => copy.insert(device.upload_as_is(view)?).all(),
            Self::Device(region) => region,
        })
    }
}

impl SliceMut<'_> {
    fn as_ref(&self) -> Slice<'_> {
        match self {
            Self::Host(view) => Slice::Host(view.rb()),
            Self::Device(region) => Slice::Device(*region),
        }
    }

    pub fn rb_mut(&mut self) -> SliceMut<'_> {
        match self {
            Self::Host(view) => SliceMut::Host(view.rb_mut()),
            Self::Device(region) => SliceMut::Device(*region),
        }
    }

    pub fn transpose_mut(self) -> Self {
        match self {
            Self::Host(view) => Self::Host(view.transpose_mut()),
            Self::Device(region) => Self::Device(region.t()),
        }
    }

    pub fn get_mut(self, rows: impl RangeBounds<usize>, cols: impl RangeBounds<usize>) -> Self {
        let shape = self.as_ref().shape();
        let (rows, cols) = (among(shape.0, rows), among(shape.1, cols));
        match self {
            Self::Host(view) => Self::Host(view.get_mut(rows, cols)),
            Self::Device(region) => Self::Device(region.get(rows, cols)),
        }
    }
}

/// Does an operation on the host if all its operands are there. Otherwise those on the host are copied to the device of the others.
pub fn where_they_are<const N: usize>(
    out: SliceMut,
    inputs: [Slice; N],
    on_host: impl FnOnce(ViewMut, [View; N]) -> Result<()>,
    on_device: impl FnOnce(&dyn Device, Region, [Region; N]) -> Result<()>,
) -> Result<()> {
    let Some(device) = inputs.iter().chain([&out.as_ref()]).find_map(|own| own.place().0) else {
        let SliceMut::Host(out) = out else { unreachable!("no operand is on a device") };
        let as_view = |own| if let Slice::Host(view) = own { view } else { unreachable!("no operand is on a device") };
        return on_host(out, inputs.map(as_view));
    };
    let (mut copy, mut copies) = (None, [const { None }; N]);
    let target = out.as_ref().on(&*device, &mut copy)?;
    let mut regions = [target; N];
    for ((region, input), copy) in regions.iter_mut().zip(inputs).zip(&mut copies) {
        *region = input.on(&*device, copy)?;
    }
    on_device(&*device, target, regions)?;
    match (out, &copy) {
        (SliceMut::Host(view), Some(copy)) => device.read(copy.all(), view),
        _ => Ok(()),
    }
}

/// Adds to `sum` what a mapping makes of `a`.
pub fn add_mapped<'a>(sum: impl Into<SliceMut<'a>>, mapping: Mapping, a: impl Into<Slice<'a>>) -> Result<()> {
    let on_host = |sum: ViewMut, [a]: [View; 1]| {
        mapping.add_on_host(sum, a);
        Ok(())
    };
    where_they_are(sum.into(), [a.into()], on_host, |device, sum, [a]| device.add_mapped(sum, mapping, a, None))
}

/// Multiplies `a` by `factors`, entry by entry. Those may be one row or one column, which is then repeated.
pub fn multiply_entries(a: SliceMut, factors: Slice) -> Result<()> {
    let on_host = |a: ViewMut, [factors]: [View; 1]| {
        let at_once = columns_in_task(a.nrows());
        a.par_col_iter_mut().enumerate().with_min_len(at_once).for_each(|(j, column)| {
            let own = factors.col(j.min(factors.ncols() - 1));
            if own.nrows() == 1 {
                faer::zip!(column).for_each(|faer::unzip!(entry)| *entry *= own[0]);
            } else {
                faer::zip!(column, own).for_each(|faer::unzip!(entry, factor)| *entry *= factor);
            }
        });
        Ok(())
    };
    where_they_are(a, [factors], on_host, |device, a, [factors]| device.add_mapped(a, Mapping::COPY, a, Some(factors)))
}

/// Adds to `sum` each column of `a`, entry by entry times the one column of `factors`.
pub fn add_entrywise(sum: SliceMut, a: Slice, factors: Slice) -> Result<()> {
    let on_host = |sum: ViewMut, [a, factors]: [View; 2]| {
        sum.par_col_iter_mut().zip(a.par_col_iter()).with_min_len(columns_in_task(a.nrows())).for_each(|(sum, a)| {
            faer::zip!(sum, a, factors.col(0)).for_each(|faer::unzip!(sum, entry, factor)| *sum += entry * factor);
        });
        Ok(())
    };
    where_they_are(sum, [a, factors], on_host, |device, sum, [a, factors]| {
        device.add_mapped(sum, Mapping::ADD, a, Some(factors))
    })
}

/// The inner products of some pairs of a column of `a` and one of `b`, or of all those with the same index.
pub fn column_dots(a: Slice, b: Slice, pairs: Option<&[(usize, usize)]>) -> Result<Vec<f64>> {
    match (a, b) {
        (Slice::Host(a), Slice::Host(b)) => Ok(dots_on_host(a, b, pairs)),
        (Slice::Device(Region { device, .. }), _) | (_, Slice::Device(Region { device, .. })) => {
            device.column_dots(a.on(&**device, &mut None)?, b.on(&**device, &mut None)?, pairs)
        }
    }
}

fn dots_on_host(a: View, b: View, pairs: Option<&[(usize, usize)]>) -> Vec<f64> {
    let of_pair = |k: usize| {
        let (i, j) = pairs.map_or((k, k), |pairs| pairs[k]);
        match a.col(i).try_as_col_major().zip(b.col(j).try_as_col_major()) {
            Some((a, b)) => dot(a.as_slice(), b.as_slice()),
            None => a.col(i).iter().zip(b.col(j).iter()).map(|(a, b)| a * b).sum(),
        }
    };
    let at_once = columns_in_task(a.nrows());
    (0..pairs.map_or(a.ncols(), <[_]>::len)).into_par_iter().with_min_len(at_once).map(of_pair).collect()
}
