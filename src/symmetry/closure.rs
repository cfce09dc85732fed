//! A finite group from its generators.

use std::collections::BTreeMap;

use super::lattice::Lattice;
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Reals};
use crate::linalg::{Matrix, add_scaled, dot, mul, mul_small, orthonormalise};
use crate::runtime::memory;
use crate::runtime::random::Random;
use crate::text;

/// A matrix g counts as orthogonal if gᵀ g is this close to the identity.
pub(super) const ORTHOGONALITY: f64 = 1e-9;
/// Two products whose entries differ by less than this are the same element.
const SAME_ELEMENT: f64 = 1e-7;
/// The most entries that the matrices of a group may have together.
const MOST_ENTRIES: usize = 20_000_000;

pub fn is_orthogonal(g: &Matrix) -> bool {
    mul_small(g.t(), g.view()).minus(&Matrix::identity(g.rows())).max_abs() < ORTHOGONALITY
}

pub fn require_invertible(g: &Matrix, what: &str) -> Result<()> {
    ensure!(g.rows() == g.cols() && g.rows() > 0, "{what} must be square, and is {} x {}", g.rows(), g.cols());
    ensure!(orthonormalise(g).2.len() == g.rows(), "{what} is not invertible");
    Ok(())
}

/// Fails unless the last row is zero, but for `corner` at its end.
pub fn require_homogeneous(g: &Matrix, corner: f64, what: &str) -> Result<()> {
    let last = g.row(g.rows() - 1);
    ensure!(
        g.rows() > 1
            && last
                .iter()
                .rev()
                .enumerate()
                .all(|(k, entry)| (entry - if k == 0 { corner } else { 0.0 }).abs() < ORTHOGONALITY),
        "{what} is not homogeneous: its last row must be [0, ..., 0, {corner}], and is {}",
        text::numbers(&last)
    );
    Ok(())
}

/// All products of the generators, the identity first. With a lattice they are homogeneous, and each shift lies in its first cell.
pub(super) fn close(generators: &[Matrix], lattice: Option<&Lattice>, most: usize) -> Result<Vec<Matrix>> {
    let size = generators[0].rows();
    let most = most.min(MOST_ENTRIES / (size * size));
    // Elements are looked up by a linear function of their entries, which rounding moves by less than 1.
    let mut random = Random::new(0);
    // Shifts are compared in units of the cell.
    let unit = lattice.map(|own| own.vectors.max_abs());
    let in_cells = |g: &Matrix| {
        Matrix::from_fn(size, size, |i, j| g[(i, j)] / unit.filter(|_| i < j && j == size - 1).unwrap_or(1.0))
    };
    let same = SAME_ELEMENT * generators.iter().map(|g| in_cells(g).max_abs()).fold(1.0, f64::max);
    let weights: Vec<f64> = (0..size * size).map(|_| random.uniform() / (same * (size * size) as f64)).collect();
    let key = |g: &Matrix| dot(in_cells(g).data(), &weights).clamp(-1e18, 1e18) as i64;

    let mut elements = vec![Matrix::identity(size)];
    let mut known = BTreeMap::from([(key(&elements[0]), vec![0])]);
    let mut next = 0;
    while next < elements.len() {
        for generator in generators {
            let mut product = mul(generator.view(), elements[next].view())?;
            if let Some(lattice) = lattice {
                let shift = &mut product.col_mut(size - 1)[..size - 1];
                let back = lattice.shift_into_cell(&mut Reals, shift);
                add_scaled(shift, 1.0, &back);
            }
            // The powers of a scaling would soon be too small to tell apart, or too large to hold.
            let volume = || Reals.determinant(&Array::from(&product)).abs();
            ensure!(
                next > 0 || is_orthogonal(&product) || (volume() - 1.0).abs() < SAME_ELEMENT,
                "a generator changes volumes, so its powers never return; lie_group takes scalings"
            );
            let at = key(&product);
            let mut near = known.range(at - 1..=at + 1).flat_map(|(_, indices)| indices);
            if !near.any(|&k| in_cells(&elements[k].minus(&product)).max_abs() < same) {
                ensure!(
                    elements.len() < most,
                    "the generators do not close into a group of at most {most} elements; \
                     a rotation's angle must be a whole fraction of a turn, and translations need a `lattice`"
                );
                memory::require((size * size) as f64, "the next element", "use a smaller group")?;
                known.entry(at).or_default().push(elements.len());
                elements.push(product);
            }
        }
        next += 1;
    }
    Ok(elements)
}
