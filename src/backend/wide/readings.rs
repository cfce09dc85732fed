//! Sums of a field's values and derivatives at some points.

use crate::backend::cpu::ByLanes;
use crate::backend::sum_programs::SumPrograms;
use crate::expr::Side;
use crate::linalg::{Matrix, View, dot};

/// What a value or a derivative at one of the points x adds to a column.
#[derive(Clone, Copy)]
pub(super) struct Share {
    pub point: usize,
    pub column: usize,
    pub factor: f64,
}

/// Some points x, and what the columns of a matrix read off the field there.
#[derive(Clone, Default)]
pub struct Readings {
    /// One after another, as are the directions.
    points: Vec<f64>,
    count: usize,
    directions: Vec<f64>,
    values: Vec<Share>,
    /// One for each direction.
    slopes: Vec<Share>,
}

impl Readings {
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn add_point(&mut self, x: &[f64]) {
        self.points.extend_from_slice(x);
        self.count += 1;
    }

    /// Adds the derivative at the last point along a direction to a column, or the value if the direction is empty.
    pub fn read(&mut self, direction: &[f64], column: usize, factor: f64) {
        let shares = if direction.is_empty() { &mut self.values } else { &mut self.slopes };
        shares.push(Share { point: self.count - 1, column, factor });
        self.directions.extend_from_slice(direction);
    }
}

/// Readings in terms of the kernel's features.
pub(super) struct Featured {
    /// A column for each point.
    pub features: Matrix,
    /// Their derivatives, with a column for each direction.
    pub moves: Matrix,
    pub values: Vec<Share>,
    pub slopes: Vec<Share>,
}

impl Featured {
    /// These readings and then some others.
    pub fn joined(mut self, more: Self) -> Self {
        let first = self.features.cols();
        let shifted = |own: Share| Share { point: first + own.point, ..own };
        self.values.extend(more.values.into_iter().map(shifted));
        self.slopes.extend(more.slopes.into_iter().map(shifted));
        self.features.append_cols(&more.features);
        self.moves.append_cols(&more.moves);
        self
    }

    /// The distances are measured from `centre`.
    pub fn new(programs: &SumPrograms, params: &[f64], centre: &[f64], readings: Readings) -> Self {
        let Readings { points, count, directions, values, slopes } = readings;
        let dim = points.len() / count;
        let x = View::from_row_major_slice(&points, count, dim);
        let mut features = ByLanes::new(&programs.features[0], params).map(&[x]);
        programs.complete(&mut features, centre, Side::Left);

        let (features, mut forward) = (features.transpose(), ByLanes::new(&programs.forward, params));
        let mut moves = Matrix::zeros(features.rows(), slopes.len());
        for run in ByLanes::runs(slopes.len()) {
            forward.run(run.len(), |input, lanes| {
                for (lane, own) in lanes.iter_mut().zip(run.clone()) {
                    *lane =
                        if input < dim { x[(slopes[own].point, input)] } else { directions[own * dim + input - dim] };
                }
            });
            let outputs = Vec::from_iter((0..moves.rows()).map(|place| forward.output(place)));
            for (lane, own) in run.enumerate() {
                let changes = moves.col_mut(own);
                changes.iter_mut().zip(&outputs).for_each(|(change, output)| *change = output[lane]);
                // These are the derivatives of what `complete` makes of a distance's features, −2 φ and |φ|².
                for places in programs.distances() {
                    let of_point = &features.col(slopes[own].point)[places.clone()];
                    changes[places.end] = -dot(of_point, &changes[places.clone()]);
                    changes[places].iter_mut().for_each(|change| *change *= -2.0);
                }
            }
        }
        Self { features, moves, values, slopes }
    }
}
