//! A saved model, for a program that needs no scripts.

use std::path::Path;
use std::sync::Arc;

use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::inference::{Posterior, Prediction, load};
use crate::linalg::Matrix;
use crate::observation::Quantity;

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// A posterior from a model file. It computes on the CPU, with the threads of the current rayon pool.
///
/// ```
/// let model = egp::Model::load("tests/samples/models-1/exact.egp")?;
/// assert_eq!(model.mean(&[vec![1.0, 0.5]])?[0].len(), 2);
/// # Ok::<(), Box<dyn std::error::Error + Send + Sync>>(())
/// ```
#[derive(Clone)]
pub struct Model(Arc<Posterior>);

impl Model {
    /// Opens a file that a script or `egp fit` has saved.
    pub fn load(path: impl AsRef<Path>) -> std::result::Result<Self, Failure> {
        Ok(Self(load(path.as_ref())?))
    }

    /// The posterior mean at each point. For a model of one molecule, a point is the coordinates of its atoms.
    pub fn mean(&self, points: &[Vec<f64>]) -> std::result::Result<Vec<Vec<f64>>, Failure> {
        let prediction = Prediction::for_data(&self.0, &as_data(points)?, &Quantity::Value, None)?;
        let mean = prediction.shape.arranged(prediction.mean()?);
        Ok((0..mean.rows()).map(|row| mean.row(row)).collect())
    }
}

fn as_data(points: &[Vec<f64>]) -> Result<Dataset> {
    let dim = points.first().map_or(0, Vec::len);
    for (index, point) in points.iter().enumerate() {
        ensure!(point.len() == dim, "point {index} has {} coordinates, and point 0 has {dim}", point.len());
    }
    Dataset::new(
        Matrix::from_rows(points.len(), dim, &points.concat()),
        Matrix::zeros(points.len(), 0),
        None,
        Vec::new(),
    )
}
