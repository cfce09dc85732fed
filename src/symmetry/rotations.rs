//! Rotations and mirrors of the plane and of space, and their uniform law.

use std::f64::consts::TAU;

use crate::expr::{Algebra, Array, Binary, Reals};
use crate::linalg::{Matrix, mul_small};
use crate::runtime::random::Random;

/// The counter-clockwise rotation of the plane.
pub fn rotation(angle: f64) -> Matrix {
    let (sin, cos) = angle.sin_cos();
    Matrix::from_rows(2, 2, &[cos, -sin, sin, cos])
}

/// `g` after the mirror that negates the last coordinate.
pub(super) fn mirrored(g: &Matrix) -> Matrix {
    Matrix::from_fn(g.rows(), g.cols(), |i, j| if j + 1 == g.cols() { 0.0 - g[(i, j)] } else { g[(i, j)] })
}

/// The rotation by a unit quaternion q = (w, x, y, z), from the matrix q qᵀ.
pub(super) fn quaternion_rotation<A: Algebra>(on: &mut A, q: &Array<A::Value>) -> Array<A::Value> {
    Array::from_fn(3, 3, |i, j| {
        if i == j {
            let kept = on.add(q.at(0, 0), q.at(i + 1, i + 1));
            let (a, b) = (1 + (i + 1) % 3, 1 + (i + 2) % 3);
            let lost = on.add(q.at(a, a), q.at(b, b));
            return on.sub(kept, lost);
        }
        let op = if (i + 1) % 3 == j { Binary::Sub } else { Binary::Add };
        let half = on.binary(op, q.at(i + 1, j + 1), q.at(0, 4 - i - j));
        on.scale(half, 2.0)
    })
}

/// A uniform rotation in two or three dimensions.
pub(super) fn random_rotation(size: usize, random: &mut Random) -> Matrix {
    if size == 2 {
        return rotation(TAU * random.uniform());
    }
    let q = Matrix::from_fn(4, 1, |_, _| random.normal());
    let outer = mul_small(q.view(), q.t()).map(|v| v / q.squared_norm());
    quaternion_rotation(&mut Reals, &Array::from(&outer)).to_matrix()
}
