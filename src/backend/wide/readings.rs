//! Sums of a field's values and derivatives at some points.

use crate::backend::cpu::ByLanes;
use crate::backend::sum_programs::SumPrograms;
use crate::error::Result;
use crate::expr::Side;
use crate::linalg::{Buffer, Matrix, dot};

/// What a value or a derivative at one of the points x adds to a column.
#[derive(Clone, Copy)]
pub struct Share {
    pub point: usize,
    pub column: usize,
    pub factor: f64,
}

/// Some points x, and what the columns of a matrix read off the field there.
pub struct Readings {
    /// A column for each point.
    pub points: Buffer,
    pub values: Vec<Share>,
    /// A column for each of the `slopes`.
    pub directions: Buffer,
    pub slopes: Vec<Share>,
}

/// Readings in terms of the kernel's features, for the CPU.
pub(super) struct Featured {
    /// A column for each point.
    pub features: Matrix,
    /// Their derivatives, with a column for each direction.
    pub moves: Matrix,
    pub values: Vec<Share>,
    pub slopes: Vec<Share>,
}

impl Featured {
    /// The distances are measured from `centre`.
    pub fn new(programs: &SumPrograms, params: &[f64], centre: &[f64], readings: Readings) -> Result<Self> {
        let Readings { points, directions, values, slopes } = readings;
        let (points, directions) = (points.into_matrix()?, directions.into_matrix()?);
        let mut features = ByLanes::new(&programs.features[0], params).map(&[points.t()]);
        programs.complete(&mut features, centre, Side::Left);

        let (features, mut forward) = (features.transpose(), ByLanes::new(&programs.forward, params));
        let (mut moves, dim) = (Matrix::zeros(features.rows(), slopes.len()), points.rows());
        for run in ByLanes::runs(slopes.len()) {
            forward.run(run.len(), |input, lanes| {
                for (lane, own) in lanes.iter_mut().zip(run.clone()) {
                    *lane =
                        if input < dim { points[(input, slopes[own].point)] } else { directions[(input - dim, own)] };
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
        Ok(Self { features, moves, values, slopes })
    }
}
