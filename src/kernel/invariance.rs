//! Proofs, from a kernel's structure alone, that moving both points by one element leaves it alone.
//! `false` only means that there is no proof.

use super::tree::{Features, Node};
use crate::error::Result;
use crate::symmetry::{Action, Group, Output};

/// Whether K(g x, g x') = ρ(g) K(x, x') ρ(g)ᵀ for every g.
pub(super) fn commutes(node: &Node, group: &Group, output: &Output, dim: usize) -> Result<bool> {
    let is_vector = matches!(output, Output::Vector);
    let molecular =
        group.action == Action::Atoms && dim == 3 * group.size || group.action == Action::Space && group.size == 3;
    Ok(match node {
        Node::Sum(a, b) | Node::Product(a, b) => commutes(a, group, output, dim)? && commutes(b, group, output, dim)?,
        Node::Scaled(_, inner) => commutes(inner, group, output, dim)?,
        Node::AtomicCharges(inner) => is_vector && molecular && is_invariant(inner, Some(group), dim)?,
        Node::Derivative { inner, .. } => {
            let like_the_point = matches!(output, Output::AtomVectors)
                || is_vector && group.action == Action::Space && dim == group.size;
            like_the_point && is_invariant(inner, Some(group), dim)?
        }
        Node::Diagonal(entries) if output.is_trivial(group.action) => {
            entries.iter().try_fold(true, |all, entry| Ok(all && is_invariant(entry, Some(group), dim)?))?
        }
        Node::Coregional { inner, .. } if output.is_trivial(group.action) => is_invariant(inner, Some(group), dim)?,
        _ => is_invariant(node, Some(group), dim)?,
    })
}

/// Whether the kernel is a scalar with k(g x, g x') = k(x, x'), for every orthogonal g if there is no group.
fn is_invariant(node: &Node, group: Option<&Group>, dim: usize) -> Result<bool> {
    Ok(match (node, group) {
        (Node::Base(base), _) => base.is_isotropic(dim)?,
        (Node::Sum(a, b) | Node::Product(a, b), _) => is_invariant(a, group, dim)? && is_invariant(b, group, dim)?,
        (Node::Scaled(_, inner), _) => is_invariant(inner, group, dim)?,
        // A rotation leaves the distances as they are, and a permutation of the atoms reorders them.
        (Node::On(inner, Features::InverseDistances | Features::LogDistances), Some(group))
            if dim.is_multiple_of(3) && dim >= 6 =>
        {
            let atoms = dim / 3;
            let fits = group.size == if group.action == Action::Atoms { atoms } else { 3 };
            fits && is_invariant(inner, None, atoms * (atoms - 1) / 2)?
        }
        _ => false,
    })
}
