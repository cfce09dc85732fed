//! A mean and a noise that depend on parameters, and so change the targets and their noise at each step of a fit.

use serde::{Deserialize, Serialize};

use super::score::Score;
use crate::backend::map_points;
use crate::error::{Error, Result};
use crate::expr::{Algebra, Array, Function, Graph, Traced};
use crate::inference::prior::{Gp, noise_at};
use crate::kernel::{Form, Part};
use crate::linalg::{Matrix, dot};
use crate::observation::Functionals;

/// The mean and the noise of one part, as functions of the point and of the parameters at `places`.
pub struct Varying {
    pub places: Vec<usize>,
    /// The mean in the part's frame, with a column for each copy. Its derivatives by each parameter follow as further columns.
    mean: Option<Traced>,
    /// The noise variance, and then its derivatives.
    noise: Option<[Function; 2]>,
    /// The values at which the mean has been taken out of the targets.
    centred_at: Vec<f64>,
}

/// The derivatives of each row's targets and noise by the parameters at `places`. Those that are zero throughout have no columns.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Slopes {
    pub places: Vec<usize>,
    /// For each parameter, a column for each copy.
    pub targets: Matrix,
    pub noise: Matrix,
}

impl Varying {
    /// It is `None` if the mean has no parameters and the noise is no function.
    pub fn new(model: &Gp, form: &Form, part: &Part, outputs: usize) -> Result<Option<Self>> {
        let mean = model.mean_column(form.dim, outputs)?.filter(|mean| !mean.function.params().is_empty());
        let noise = model.noise_variance(form.dim)?;
        if mean.is_none() && noise.is_none() {
            return Ok(None);
        }
        let mut places: Vec<usize> =
            mean.iter().map(|mean| &mean.function).chain(&noise).flat_map(Function::params).collect();
        places.sort_unstable();
        places.dedup();
        let graph = &mut Graph::default();
        let by = graph.params(&places);
        let mean = mean.map(|Traced { shape, function }| {
            let mut local = Array { shape, values: function.apply(graph, Graph::leaf) };
            if let Some(frame) = &form.frame {
                let frame = Array::matrix(outputs, outputs, frame.apply(graph, Graph::leaf));
                local = graph.matmul(&frame.transpose(), &local);
            }
            let (own, block, copies) = (&local.values[part.outputs.clone()], part.k.block(), part.copies());
            let all: Vec<_> =
                std::iter::once(own.to_vec()).chain(by.iter().map(|&leaf| graph.derivative(own, leaf))).collect();
            let columns = Array::from_fn(block, copies * all.len(), |r, j| all[j / copies][j % copies * block + r]);
            Traced { shape: columns.shape, function: graph.extract(&columns.values) }
        });
        let noise = noise.map(|variance| {
            let root = variance.apply(graph, Graph::leaf)[0];
            let slopes = graph.gradient(root, &by);
            [variance, graph.extract(&slopes)]
        });
        Ok(Some(Self { places, mean, noise, centred_at: model.values() }))
    }

    /// Brings the targets and the factors on the noise of some rows to these values, and gives their derivatives there.
    pub fn apply(
        &self,
        values: &[f64],
        observed: &Functionals,
        y: &mut Matrix,
        noise_factors: &mut [f64],
    ) -> Result<Slopes> {
        let none = Matrix::zeros(observed.rows(), 0);
        let mut slopes = Slopes { places: self.places.clone(), targets: none.clone(), noise: none };
        if let Some(Traced { shape, function }) = &self.mean {
            let at = |values| {
                observed.of_functions(&Traced { shape: *shape, function: function.with_values(values).into_owned() })
            };
            let (old, new) = (at(&self.centred_at)?, at(values)?);
            let copies = new.cols() / (1 + self.places.len());
            for (row, copy) in (0..copies).flat_map(|copy| (0..new.rows()).map(move |row| (row, copy))) {
                y[(row, copy)] += old[(row, copy)] - new[(row, copy)];
            }
            slopes.targets = Matrix::copy_of(new.view().get(.., copies..)).map(|slope| -slope);
        }
        if let Some([variance, by_params]) = &self.noise {
            let points: Vec<usize> = (0..observed.rows()).map(|row| observed.layout().point_of(row)).collect();
            if !self.places.is_empty() {
                slopes.noise = map_points(&by_params.with_values(values), observed.x())?.select_rows(&points);
                slopes.noise.scale_rows(noise_factors);
            }
            let variances = noise_at(variance, values, observed.x())?;
            noise_factors.iter_mut().zip(points).for_each(|(factor, point)| *factor *= variances[point]);
        }
        if [&*y, &slopes.targets, &slopes.noise].iter().any(|numbers| numbers.find_non_finite().is_some()) {
            return Err(Error::numerical(
                "the mean, the noise or a derivative of one is NaN or infinite at these parameters",
            ));
        }
        Ok(slopes)
    }
}

impl Slopes {
    pub fn select_rows(&self, rows: &[usize]) -> Self {
        if self.places.is_empty() {
            return Self::default();
        }
        Self {
            places: self.places.clone(),
            targets: self.targets.select_rows(rows),
            noise: self.noise.select_rows(rows),
        }
    }

    /// Adds to a score what follows from its derivatives by each row's noise, and by each row's target in each copy.
    pub fn add_to(&self, score: &mut Score, by_noise: &[f64], by_target: impl Fn(usize, usize) -> f64) {
        let mut gradient = vec![0.0; self.places.last().map_or(0, |last| last + 1)];
        for column in 0..self.noise.cols() {
            gradient[self.places[column]] += dot(self.noise.col(column), by_noise);
        }
        for column in 0..self.targets.cols() {
            let (copies, slopes) =
                (self.targets.cols() / self.places.len(), self.targets.col(column).iter().enumerate());
            gradient[self.places[column / copies]] +=
                slopes.map(|(row, slope)| slope * by_target(row, column % copies)).sum::<f64>();
        }
        score.add_params(&gradient);
    }
}
