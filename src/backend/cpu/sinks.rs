//! What is done with a finished tile while it is still in the cache.

use pulp::{Simd, WithSimd};

use super::machine::{Machine, WIDTH};
use super::simd::{Row, dispatch, vectors};

/// Adds each output's columns to its row of `sums`.
pub fn add_columns(machine: &Machine, columns: usize, sums: &mut [Row]) {
    struct Add<'a>(&'a Machine<'a>, usize, &'a mut [Row]);
    impl WithSimd for Add<'_> {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, s: S) {
            let Self(machine, columns, sums) = self;
            for (output, sum) in sums.iter_mut().enumerate() {
                for column in 0..columns {
                    let values = machine.output(output, column).vectors::<S>();
                    for (sum, &value) in sum.vectors_mut::<S>().iter_mut().zip(values) {
                        *sum = s.add_f64s(*sum, value);
                    }
                }
            }
        }
    }
    dispatch(Add(machine, columns, sums));
}

/// The product of a tile T of scalars with a few vectors, each given as a row.
pub struct Product<'a> {
    pub machine: &'a Machine<'a>,
    /// The tile's columns are the lanes `first..first + count` of the right chunk.
    pub first: usize,
    pub count: usize,
    /// `(v, sum)` for sum += T v.
    pub forward: (&'a [Row], &'a mut [Row]),
    /// `(v, sum)` for sum += Tᵀ v. Both are empty if that product is not wanted.
    pub backward: (&'a [Row], &'a mut [Row]),
}

impl Product<'_> {
    pub fn add(self) {
        dispatch(self);
    }
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, s: S) {
        // Columns past the end repeat the first, with a factor of zero.
        let mut tile = [self.machine.output(0, 0); WIDTH];
        for (column, row) in tile.iter_mut().enumerate().take(self.count) {
            *row = self.machine.output(0, column);
        }
        for (v, sum) in self.forward.0.iter().zip(self.forward.1) {
            let mut factors = [s.splat_f64s(0.0); WIDTH];
            for (factor, &value) in factors.iter_mut().zip(&v.0[self.first..self.first + WIDTH]) {
                *factor = s.splat_f64s(value);
            }
            for k in 0..vectors::<S>() {
                let mut total = sum.vectors::<S>()[k];
                for (row, factor) in tile.iter().zip(factors) {
                    total = s.mul_add_e_f64s(row.vectors::<S>()[k], factor, total);
                }
                sum.vectors_mut::<S>()[k] = total;
            }
        }
        for (v, sum) in self.backward.0.iter().zip(self.backward.1) {
            let mut totals = [s.splat_f64s(0.0); WIDTH];
            for k in 0..vectors::<S>() {
                for (total, row) in totals.iter_mut().zip(tile) {
                    *total = s.mul_add_e_f64s(row.vectors::<S>()[k], v.vectors::<S>()[k], *total);
                }
            }
            for (sum, total) in sum.0[self.first..self.first + WIDTH].iter_mut().zip(totals) {
                *sum += s.reduce_sum_f64s(total);
            }
        }
    }
}
