//! A finite group from its generators.

use std::collections::BTreeMap;

use crate::error::{Result, ensure};
use crate::linalg::{Matrix, dot, mul, mul_small};
use crate::runtime::memory;
use crate::runtime::random::Random;
use crate::text;

/// A matrix g counts as orthogonal if gᵀ g is this close to the identity.
pub(super) const ORTHOGONALITY: f64 = 1e-9;
/// Two products whose entries differ by less than this are the same element.
const SAME_ELEMENT: f64 = 1e-7;
/// The most entries that the matrices of a group may have together.
const MOST_ENTRIES: usize = 20_000_000;

pub fn require_orthogonal(g: &Matrix, what: &str) -> Result<()> {
    ensure!(g.rows() == g.cols() && g.rows() > 0, "{what} must be square, and is {} x {}", g.rows(), g.cols());
    let defect = mul_small(g.t(), g.view()).minus(&Matrix::identity(g.rows())).max_abs();
    ensure!(
        defect < ORTHOGONALITY,
        "{what} is not orthogonal: its transpose times itself is {} away from the identity",
        text::number(defect)
    );
    Ok(())
}

/// All products of the generators, the identity first.
pub(super) fn close(generators: &[Matrix], most: usize) -> Result<Vec<Matrix>> {
    let size = generators[0].rows();
    let most = most.min(MOST_ENTRIES / (size * size));
    // Elements are looked up by a linear function of their entries, which rounding moves by less than 1.
    let mut random = Random::new(0);
    let weights: Vec<f64> =
        (0..size * size).map(|_| random.uniform() / (SAME_ELEMENT * (size * size) as f64)).collect();
    let key = |g: &Matrix| dot(g.data(), &weights) as i64;

    let mut elements = vec![Matrix::identity(size)];
    let mut known = BTreeMap::from([(key(&elements[0]), vec![0])]);
    let mut next = 0;
    while next < elements.len() {
        for generator in generators {
            let product = mul(generator.view(), elements[next].view())?;
            let at = key(&product);
            let mut near = known.range(at - 1..=at + 1).flat_map(|(_, indices)| indices);
            if !near.any(|&k| elements[k].minus(&product).max_abs() < SAME_ELEMENT) {
                ensure!(
                    elements.len() < most,
                    "the generators do not close into a group of at most {most} elements; \
                     a rotation's angle must be a whole fraction of a turn"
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
