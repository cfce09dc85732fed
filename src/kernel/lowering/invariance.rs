//! Whether moving the points leaves a kernel as it is.

use crate::backend::Evaluator;
use crate::error::{Kind, Result};
use crate::expr::{Reals, Shape};
use crate::kernel::constructions::{Derivative, FeatureMap};
use crate::kernel::tree::Node;
use crate::linalg::{Matrix, mul_small};
use crate::observation::Geometry;
use crate::parameter::Parametric;
use crate::runtime::random::Random;
use crate::symmetry::{Action, Group, Output};

/// A kernel whose group sums have more terms than this is not tried on sample molecules.
const MOST_TRIED_TERMS: usize = 20_000;

/// Whether K(g x, g x') = ρ(g) K(x, x') ρ(g)ᵀ for every g. It is proved from the kernel's structure,
/// so `false` only means that there is no proof.
pub fn commutes(node: &Node, group: &Group, output: &Output, dim: usize) -> Result<bool> {
    let is_vector = matches!(output, Output::Vector);
    let molecular =
        group.action == Action::Atoms && dim == 3 * group.size || group.action == Action::Space && group.size == 3;
    Ok(match node {
        Node::Sum(a, b) | Node::Product(a, b) => commutes(a, group, output, dim)? && commutes(b, group, output, dim)?,
        Node::Scaled(_, inner) => commutes(inner, group, output, dim)?,
        Node::AtomicCharges(inner) => is_vector && molecular && is_invariant(inner, Some(group), dim)?,
        Node::Derivative(Derivative { geometry: Geometry::Flat, .. }, inner) => {
            let like_the_point = matches!(output, Output::AtomVectors)
                || is_vector && group.action == Action::Space && dim == group.size;
            like_the_point && is_invariant(inner, Some(group), dim)?
        }
        Node::Diagonal(entries) if output.is_trivial(&group.action) => {
            entries.iter().try_fold(true, |all, entry| Ok(all && is_invariant(entry, Some(group), dim)?))?
        }
        Node::Coregional { inner, .. } if output.is_trivial(&group.action) => is_invariant(inner, Some(group), dim)?,
        _ => is_invariant(node, Some(group), dim)?,
    })
}

/// Whether the kernel is a scalar with k(g x, g x') = k(x, x'), for every orthogonal g if there is no group.
fn is_invariant(node: &Node, group: Option<&Group>, dim: usize) -> Result<bool> {
    Ok(match (node, group) {
        (Node::On(inner, FeatureMap::Periodic { features, is_isometric: true }), Some(_)) => {
            is_invariant(inner, None, features.outputs())?
        }
        (_, Some(group)) if !group.is_orthogonal() || group.has_translations() => false,
        (Node::Base(base), _) => base.is_isotropic(dim)?,
        (Node::Sum(a, b) | Node::Product(a, b), _) => is_invariant(a, group, dim)? && is_invariant(b, group, dim)?,
        (Node::Scaled(_, inner), _) => is_invariant(inner, group, dim)?,
        // A rotation leaves the distances as they are, and a permutation of the atoms reorders them.
        (Node::On(inner, FeatureMap::InverseDistances | FeatureMap::LogDistances), Some(group))
            if dim.is_multiple_of(3) && dim >= 6 =>
        {
            let atoms = dim / 3;
            let fits = group.is_rigid() && group.size == if group.action == Action::Atoms { atoms } else { 3 };
            fits && is_invariant(inner, None, atoms * (atoms - 1) / 2)?
        }
        _ => false,
    })
}

/// Whether rotating and translating one of two molecules changes `k`, on some random molecules.
pub fn depends_on_orientation(k: &Evaluator) -> Result<bool> {
    let terms = k.function().summands.iter().map(|summand| summand.left.count() * summand.right.count());
    if terms.sum::<usize>() > MOST_TRIED_TERMS {
        return Ok(false);
    }
    let mut random = Random::new(0);
    let x = Matrix::from_fn(4, k.function().dim, |_, _| random.normal());
    let moved = Group::continuous("se3", 3, false, true).random(&mut random).apply(&x);
    let (before, after) = match k.gram(&x, &x).and_then(|before| Ok((before, k.gram(&moved, &x)?))) {
        Ok(both) => both,
        Err(error) if error.kind == Kind::Numerical => return Ok(false),
        Err(error) => return Err(error),
    };
    // The yardstick is how much k differs between molecules, so that the lengthscale does not matter.
    let b = k.block();
    let variation = Matrix::from_fn(4 * b, 4 * b, |i, j| before[(i, j)] - before[(i % b, j % b)]).max_abs();
    Ok(after.minus(&before).max_abs() > 1e-3 * variation + 1e-11 * before.max_abs())
}

/// Whether the kernel is an invariant one in a basis A with A(g x) A(g x')ᵀ = ρ(g) A(x) A(x')ᵀ ρ(g)ᵀ at some random points.
pub fn basis_commutes(node: &Node, group: &Group, output: &Output, dim: usize) -> Result<bool> {
    let Node::Basis(Parametric { closure, .. }, inner, _) = node else { return Ok(false) };
    let (basis, mut random) = (closure(Shape::Vector(dim))?, Random::new(0));
    let product = |pair: &Matrix| {
        let [a, b] = [0, 1].map(|point| basis.at(&mut Reals, &pair.row(point)).to_matrix());
        mul_small(a.view(), b.t())
    };
    for g in group.probes(4, &mut random) {
        for scale in [0.3, 1.0, 5.0] {
            let pair = Matrix::from_fn(2, dim, |_, _| scale * random.normal());
            let before = product(&pair);
            let rho = output.matrix(group, &g, dim, before.rows())?;
            let expected = mul_small(mul_small(rho.view(), before.view()).view(), rho.t());
            let error = product(&g.apply(&pair)).minus(&expected).max_abs();
            if error.is_nan() || error > 1e-10 * before.max_abs() {
                return Ok(false);
            }
        }
    }
    is_invariant(inner, Some(group), dim)
}
