//! A prediction in the shape of a data set's targets.
//!
//! What belongs to the atoms of structures is predicted atom by atom, so that no block is larger than one atom's. Where all
//! frames have the same atoms, a data set has a row for each frame instead. A kernel on coordinates predicts frame by frame, and a
//! data set whose frames differ has a row for each atom.

use std::ops::Range;

use super::target::Target;
use crate::data::in_row_order;
use crate::linalg::Matrix;
use crate::observation::{Layout, Quantity};
use crate::structure::Inputs;

#[derive(Clone)]
pub struct Arrangement {
    /// The rows of the prediction that each input has.
    units: Layout,
    /// The numbers in each of those rows.
    outputs: usize,
    of: Quantity,
    /// The atoms that a point with coordinates has. The prediction for a structure runs over its atoms already.
    atoms_in_point: usize,
    /// Whether the data set has the layout for frames that differ in their atoms.
    pub is_mixed: bool,
}

impl Arrangement {
    pub fn new(target: &Target, inputs: &Inputs, of: &Quantity, is_mixed: bool) -> Self {
        let atoms_in_point = (inputs.x().cols() / 3).max(1);
        Self { units: target.units.clone(), outputs: target.columns, of: of.clone(), atoms_in_point, is_mixed }
    }

    /// The rows of the prediction that are one row of a data set's targets.
    pub fn rows_in_row(&self) -> usize {
        if self.is_mixed { 1 } else { self.units.widest() }
    }

    /// The rows of a data set's targets that are one row of the prediction.
    pub fn rows_for_row(&self) -> usize {
        if self.is_mixed && matches!(self.of, Quantity::Forces | Quantity::Jacobian) { self.atoms_in_point } else { 1 }
    }

    /// The number of rows of a data set's targets.
    pub fn rows(&self) -> usize {
        self.units.rows() * self.rows_for_row() / self.rows_in_row()
    }

    /// Those of them that belong to one point or structure.
    pub fn rows_of(&self, point: usize) -> Range<usize> {
        let (rows, each) = (if self.is_mixed { self.units.of(point) } else { point..point + 1 }, self.rows_for_row());
        rows.start * each..rows.end * each
    }

    /// The number of columns of a data set's targets.
    pub fn columns(&self) -> usize {
        self.outputs * self.rows_in_row() / self.rows_for_row()
    }

    /// Numbers in the shape of the prediction's mean, in that of a data set's targets.
    pub fn arranged(&self, numbers: &Matrix) -> Matrix {
        if self.rows_for_row() > 1 {
            return Matrix::from_rows(self.rows(), self.columns(), &self.by_frame(numbers).concat());
        }
        let atoms = self.rows_in_row();
        if atoms == 1 {
            return numbers.clone();
        }
        let (all, width) = (numbers.to_row_major(), atoms * numbers.cols());
        let rows: Vec<f64> = all.chunks(width).flat_map(|own| in_row_order(own, &self.of, atoms, false)).collect();
        Matrix::from_rows(self.units.points(), width, &rows)
    }

    /// The inverse of [`Self::arranged`]. Targets that have a row for each atom already stay as they are.
    pub fn like_mean(&self, y: &Matrix) -> Matrix {
        let (atoms, rows) = (self.atoms_in_point, self.units.rows());
        if atoms > 1 && y.shape() == (rows * atoms, self.outputs / atoms) {
            let numbers = y.to_row_major();
            let frames = numbers.chunks(self.outputs).flat_map(|own| in_row_order(own, &self.of, atoms, false));
            return Matrix::from_rows(rows, self.outputs, &frames.collect::<Vec<_>>());
        }
        let atoms = self.units.widest();
        if atoms == 1 || y.shape() != (self.units.points(), atoms * self.outputs) || rows != atoms * y.rows() {
            return y.clone();
        }
        let numbers = (0..y.rows()).flat_map(|frame| in_row_order(&y.row(frame), &self.of, atoms, true));
        Matrix::from_rows(rows, self.outputs, &numbers.collect::<Vec<_>>())
    }

    /// Numbers in the shape of the prediction's mean, as a list for each frame that runs over its atoms.
    pub fn by_frame(&self, numbers: &Matrix) -> Vec<Vec<f64>> {
        let (all, width) = (numbers.to_row_major(), numbers.cols());
        let of_frame = |rows: Range<usize>| {
            in_row_order(&all[rows.start * width..rows.end * width], &self.of, self.atoms_in_point, true)
        };
        self.units.blocks().map(of_frame).collect()
    }

    /// One number for each row of a data set's targets, from one for each row of the prediction's mean.
    pub fn for_each_row(&self, numbers: &[f64], combine: fn(f64, f64) -> f64) -> Vec<f64> {
        let combined = numbers.chunks(self.rows_in_row()).filter_map(|own| own.iter().copied().reduce(combine));
        combined.flat_map(|number| vec![number; self.rows_for_row()]).collect()
    }
}
