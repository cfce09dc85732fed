//! The vector with the least residual among those that preconditioned conjugate gradients choose from (Saad and Schultz, GMRES,
//! 1986).
//!
//! Conjugate gradients minimise the error in the norm of A, which lets the residual stay large for long. The error of a
//! prediction follows the residual, so a solve that ends early is far better this way. It keeps two vectors for each iteration.

use super::cg::{Operators, not_converged};
use crate::error::Result;
use crate::linalg::{Matrix, add_scaled, dot};
use crate::runtime::{Progress, memory};

/// Solves A x = b for one column, until the residual times `scales` has a norm of at most `enough`. It gives x and the iterations.
pub fn least_residual(
    system: &dyn Operators,
    b: &[f64],
    scales: &[f64],
    enough: f64,
    max_iterations: usize,
) -> Result<(Vec<f64>, usize)> {
    let scaled = |v: &[f64]| Vec::from_iter(v.iter().zip(scales).map(|(own, scale)| own * scale));
    let mut next = scaled(b);
    let mut length = dot(&next, &next).sqrt();
    // The scaled A times the directions is the basis times a matrix, which the rotations make triangular.
    let (mut basis, mut directions, mut triangle) = (Vec::<Vec<f64>>::new(), Vec::new(), Vec::new());
    let (mut rotations, mut turned, start) = (Vec::<(f64, f64)>::new(), vec![length], length);
    let mut progress = Progress::new("conjugate gradients", None);
    loop {
        let (steps, residual) = (directions.len(), turned[directions.len()].abs());
        if residual <= enough {
            break;
        } else if steps == max_iterations || !(residual / length).is_finite() {
            return Err(not_converged(steps, residual / start));
        }
        progress.step(|| format!("the residual must still fall {:.1} times", residual / enough))?;
        memory::require(4.0 * b.len() as f64, "the directions of conjugate gradients", "raise `tolerance`")?;
        basis.push(next.iter().map(|own| own / length).collect());
        let direction =
            system.precondition_on_host(&Matrix::from_fn(b.len(), 1, |row, _| basis[steps][row] / scales[row]))?;
        next = scaled(system.apply_on_host(&direction)?.data());
        directions.push(direction);

        // One pass of Gram and Schmidt leaves too much of the earlier vectors.
        let mut column = vec![0.0; steps + 1];
        for place in (0..=steps).chain(0..=steps) {
            let along = dot(&basis[place], &next);
            add_scaled(&mut next, -along, &basis[place]);
            column[place] += along;
        }
        length = dot(&next, &next).sqrt();
        for (place, &(cos, sin)) in rotations.iter().enumerate() {
            let [a, b] = [column[place], column[place + 1]];
            [column[place], column[place + 1]] = [cos * a + sin * b, cos * b - sin * a];
        }
        let diagonal = column[steps].hypot(length);
        let (cos, sin) = (column[steps] / diagonal, length / diagonal);
        column[steps] = diagonal;
        turned.push(-sin * turned[steps]);
        turned[steps] *= cos;
        rotations.push((cos, sin));
        triangle.push(column);
    }
    let mut x = vec![0.0; b.len()];
    for (place, (direction, column)) in directions.iter().zip(&triangle).enumerate().rev() {
        let weight = turned[place] / column[place];
        add_scaled(&mut turned, -weight, column);
        add_scaled(&mut x, weight, direction.data());
    }
    Ok((x, directions.len()))
}
