//! A periodic cell.

use super::vector::{Vector, cross, dot, moved, norm, scaled};
use crate::error::{Result, ensure};

/// A cell is singular if its volume is less than this share of the product of its edges.
const SINGULAR: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cell {
    /// One in each row, in the unit of the positions.
    pub vectors: [Vector; 3],
    /// Whether the structure repeats along each of them.
    pub pbc: [bool; 3],
}

impl Cell {
    /// It is `None` if all vectors are zero, or if nothing repeats.
    pub fn new(vectors: [Vector; 3], pbc: [bool; 3]) -> Option<Self> {
        (vectors != [[0.0; 3]; 3] && pbc.contains(&true)).then_some(Self { vectors, pbc })
    }

    pub fn volume(&self) -> f64 {
        volume(self.vectors)
    }

    /// Fails unless the vectors along which the structure repeats are independent.
    pub fn check(&self) -> Result<()> {
        let basis = self.completed(self.vectors);
        ensure!(
            volume(basis) > SINGULAR * basis.map(norm).iter().product::<f64>(),
            "its cell is singular: the vectors along which it repeats must be independent, and none may be zero"
        );
        Ok(())
    }

    /// Short and nearly orthogonal vectors of the same lattice. Directions that do not repeat get unit vectors at
    /// right angles to the others. The cell must not be singular.
    pub(super) fn reduced(&self) -> [Vector; 3] {
        let (mut basis, mut has_changed) = (self.vectors, true);
        while has_changed {
            has_changed = false;
            for (i, j) in [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)] {
                let multiple = dot(basis[i], basis[j]) / dot(basis[j], basis[j]);
                if self.pbc[i] && self.pbc[j] && multiple.abs() > 0.501 {
                    basis[i] = moved(basis[i], -multiple.round(), basis[j]);
                    has_changed = true;
                }
            }
        }
        self.completed(basis)
    }

    fn completed(&self, mut basis: [Vector; 3]) -> [Vector; 3] {
        let unit = |vector: Vector| scaled(vector, norm(vector).recip());
        for k in (0..3).filter(|&k| !self.pbc[k]) {
            let is_set = |other: &usize| *other != k && (self.pbc[*other] || *other < k);
            let others: Vec<Vector> = (0..3).filter(is_set).map(|other| basis[other]).collect();
            let mut axis = [0.0; 3];
            axis[(0..3).min_by(|&a, &b| others[0][a].abs().total_cmp(&others[0][b].abs())).unwrap_or(0)] = 1.0;
            basis[k] = unit(cross(others[0], others.get(1).copied().unwrap_or(axis)));
        }
        basis
    }
}

fn volume([a, b, c]: [Vector; 3]) -> f64 {
    dot(a, cross(b, c)).abs()
}

/// The vectors whose inner products with a position are its coordinates in `basis`.
pub(super) fn dual([a, b, c]: [Vector; 3]) -> [Vector; 3] {
    let determinant = dot(a, cross(b, c));
    [cross(b, c), cross(c, a), cross(a, b)].map(|normal| scaled(normal, determinant.recip()))
}
