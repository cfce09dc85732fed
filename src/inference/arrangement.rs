//! A prediction in the shape of a data set's targets.
//!
//! What belongs to the atoms of structures is predicted atom by atom, so that no block is larger than one atom's. Where all
//! frames have the same atoms, a data set has a row for each frame instead.

use std::ops::Range;

use super::prediction::Prediction;
use crate::data::{Dataset, in_row_order};
use crate::error::{Result, ensure};
use crate::linalg::Matrix;
use crate::linalg::pivoted::Entries;
use crate::observation::{Layout, Quantity};
use crate::structure::Inputs;
use crate::text;

/// Numbers with a row for each of the `units`, in the layout of a data set that `is_mixed` or is not.
pub(super) fn arranged(numbers: &Matrix, units: &Layout, of: &Quantity, is_mixed: bool) -> Matrix {
    let atoms = units.widest();
    if is_mixed || atoms == 1 {
        return numbers.clone();
    }
    let (all, width) = (numbers.to_row_major(), atoms * numbers.cols());
    let rows: Vec<f64> = all.chunks(width).flat_map(|own| in_row_order(own, of, atoms, false)).collect();
    Matrix::from_rows(units.points(), width, &rows)
}

impl Prediction {
    /// The atoms in each frame, if a data set's row holds all of them and the prediction has a row for each.
    fn atoms_in_row(&self) -> Option<usize> {
        Some(self.target.units.widest()).filter(|&atoms| atoms > 1 && !self.is_mixed)
    }

    /// The number of rows of a data set's targets.
    pub fn rows(&self) -> usize {
        self.len() / self.atoms_in_row().unwrap_or(1)
    }

    /// Those of them that belong to one point or structure.
    pub fn rows_of(&self, point: usize) -> Range<usize> {
        if self.atoms_in_row().is_some() { point..point + 1 } else { self.target.units.of(point) }
    }

    /// The number of columns of a data set's targets.
    pub fn columns(&self) -> usize {
        self.outputs() * self.atoms_in_row().unwrap_or(1)
    }

    /// Whether it has numbers for each atom of its structures.
    pub fn is_per_atom(&self) -> bool {
        self.target.is_per_atom
    }

    /// Whether it is for the points or the structures of this data set.
    pub fn is_at(&self, data: &Dataset) -> Result<bool> {
        Ok(match &self.inputs {
            Inputs::Points(x) => data.by_frame()?.is_some_and(|data| data.x == **x),
            Inputs::Structures(_) => self.posterior.inputs_of(data).is_ok_and(|inputs| inputs == self.inputs),
        })
    }

    /// Numbers in the shape of [`Self::mean`], in that of a data set's targets.
    pub fn arranged(&self, numbers: &Matrix) -> Matrix {
        arranged(numbers, &self.target.units, &self.of, self.is_mixed)
    }

    /// The inverse of [`Self::arranged`]. Targets that have a row for each atom already stay as they are.
    pub fn like_mean(&self, y: &Matrix) -> Matrix {
        let atoms = self.target.units.widest();
        if atoms == 1 || y.shape() != (self.inputs.len(), atoms * self.outputs()) || self.len() != atoms * y.rows() {
            return y.clone();
        }
        let rows = (0..y.rows()).flat_map(|frame| in_row_order(&y.row(frame), &self.of, atoms, true));
        Matrix::from_rows(self.len(), self.outputs(), &rows.collect::<Vec<_>>())
    }

    /// Numbers in the shape of [`Self::mean`], as a list for each frame that runs over its atoms.
    pub fn by_frame(&self, numbers: &Matrix) -> Vec<Vec<f64>> {
        let (all, width) = (numbers.to_row_major(), numbers.cols());
        let of_frame = |rows: Range<usize>| match (&self.inputs, &all[rows.start * width..rows.end * width]) {
            (Inputs::Points(x), own) => in_row_order(own, &self.of, (x.cols() / 3).max(1), true),
            (Inputs::Structures(_), own) => own.to_vec(),
        };
        self.target.units.blocks().map(of_frame).collect()
    }

    /// One number for each row of a data set's targets, from one for each row of [`Self::mean`].
    pub fn for_each_row(&self, numbers: &[f64], combine: fn(f64, f64) -> f64) -> Vec<f64> {
        numbers.chunks(self.atoms_in_row().unwrap_or(1)).filter_map(|own| own.iter().copied().reduce(combine)).collect()
    }

    /// The joint covariance, in the order of the entries of a data set's targets, row by row.
    pub fn arranged_covariance(&self) -> Result<Matrix> {
        let covariance = self.covariance()?;
        if self.atoms_in_row().is_none() {
            return Ok(covariance);
        }
        let places = Matrix::from_fn(self.len(), self.outputs(), |i, j| (i * self.outputs() + j) as f64);
        covariance
            .principal(&self.arranged(&places).to_row_major().iter().map(|&place| place as usize).collect::<Vec<_>>())
    }

    /// The covariance of one row of a data set's targets.
    pub fn arranged_block(&self, row: usize) -> Result<Matrix> {
        if self.atoms_in_row().is_none() {
            return self.block(row);
        }
        ensure!(row < self.rows(), "the index {row} is out of range for {}", text::count(self.rows(), "frame"));
        ensure!(!self.is_left_out, "a frame that is left out has only the variances of its atoms");
        let frame = self.posterior.predict_at(self.inputs.select(&[row]), &self.of, self.term())?;
        frame.arranged_covariance()
    }
}
