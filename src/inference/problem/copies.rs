//! The points of some observations that a model's symmetry maps onto each other.

use super::observations::Observations;
use super::sizes::DENSE_ROWS;
use crate::data::Dataset;
use crate::data::copies::{among_frames, among_points, row_squares};
use crate::error::Result;
use crate::kernel::Covariance;
use crate::linalg::Matrix;
use crate::structure::Inputs;

/// For each of some inputs, the first of its copies. `squares` is the sum of each one's squared labels.
fn among(inputs: &Inputs, species: &[String], squares: &[f64], covariance: &Covariance) -> Result<Vec<usize>> {
    if let Some(structures) = inputs.structures() {
        return among_frames(structures, &mut |_, _| Ok(true));
    }
    // Where many points only seem to be copies, the kernel is no longer asked.
    let (x, mut refusals) = (inputs.x(), 0);
    let confirm = &mut |a: usize, b: usize| {
        let are_copies =
            x.row(a) == x.row(b) || refusals < DENSE_ROWS && covariance.are_equivalent(&x.select_rows(&[a, b]))?;
        refusals += usize::from(!are_copies);
        Ok(are_copies)
    };
    if species.is_empty() {
        return among_points(inputs, squares, confirm);
    }
    among_frames(&Dataset::new((*x).clone(), Matrix::zeros(x.rows(), 0), None, species.to_vec())?.frames()?, confirm)
}

impl Observations {
    /// For each of its inputs, the first of its copies.
    pub fn first_copies(&self, covariance: &Covariance) -> Result<Vec<usize>> {
        let mut squares = vec![0.0; self.inputs.len()];
        for (set, places) in self.sets.iter().zip(&self.places).filter(|(set, _)| !set.has_atoms()) {
            places.iter().zip(row_squares(&set.y)).for_each(|(&place, square)| squares[place] += square);
        }
        among(&self.inputs, &self.sets[0].species, &squares, covariance)
    }

    /// The indices of those `others` that are among its inputs, or are copies of its frames.
    pub fn seen_among(&self, others: &Inputs, covariance: &Covariance) -> Result<Vec<usize>> {
        let (all, known) = (Inputs::joined(&[self.inputs.clone(), others.clone()]), self.inputs.len());
        let firsts = among(&all, &self.sets[0].species, &vec![0.0; all.len()], covariance)?;
        let equal = super::observations::rows_among(others, &self.inputs);
        Ok((0..others.len())
            .filter(|index| firsts[known + index] < known || equal.binary_search(index).is_ok())
            .collect())
    }
}
