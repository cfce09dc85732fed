//! Products with a kernel whose block is k(x, z) A(x) B(z)ᵀ for a scalar k, as that of charges on the atoms is.
//!
//! The bases A and B belong to single points, so they can act on the vectors, and each pair needs only k:
//!
//! ```text
//! (K v)ᵢ = A(xᵢ) Σⱼ k(xᵢ, xⱼ) B(xⱼ)ᵀ vⱼ
//! ```

use std::sync::Arc;

use super::cpu::{Bound, Columns};
use super::function::{Factored, Output};
use super::{PairFunction, Summand, map_orbits};
use crate::error::Result;
use crate::expr::{Algebra, Binary, Function, Graph, Id, Leaf, Node, Side};
use crate::linalg::{Matrix, Part, View};
use crate::runtime::ranks::Share;

/// A sum of more terms than this is not taken apart, since each term gets a program of its own.
const MOST_TERMS: usize = 64;
/// The product of the bases is looked for among so many nested factors.
const DEEPEST: usize = 6;

/// The factors of a product in rising order, down to some depth. Anything else is its own only factor.
fn factors(graph: &Graph, id: Id, depth: usize) -> Vec<Id> {
    let (&Node::Binary(Binary::Mul, a, b), 1..) = (graph.node(id), depth) else { return vec![id] };
    let mut all = [a, b].map(|factor| factors(graph, factor, depth - 1)).concat();
    all.sort_unstable();
    all
}

/// k, A and B for a square block of this size, if each entry is the same k times the product of a row of A and one of B.
fn take_apart(block: &Function, size: usize) -> Option<[Function; 3]> {
    let mut graph = Graph::default();
    let entries = block.apply(&mut graph, Graph::leaf);
    let entries: Vec<Vec<Id>> = entries.into_iter().map(|entry| factors(&graph, entry, DEEPEST)).collect();
    let mut common = entries[0].clone();
    common.retain(|factor| entries.iter().all(|entry| entry.contains(factor)));
    let rows_of_bases = |entry: &Vec<Id>| {
        let (shared, own): (Vec<Id>, Vec<Id>) = entry.iter().partition(|factor| common.contains(factor));
        let [own] = own[..] else { return None };
        let Node::Dot(pairs) = graph.node(own) else { return None };
        (shared == common).then(|| pairs.iter().copied().unzip())
    };
    let rows: Vec<(Vec<Id>, Vec<Id>)> = entries.iter().map(rows_of_bases).collect::<Option<_>>()?;
    if (0..rows.len()).any(|k| rows[k].0 != rows[k / size * size].0 || rows[k].1 != rows[k % size].1) {
        return None;
    }
    let left: Vec<Id> = (0..size).flat_map(|r| rows[r * size].0.clone()).collect();
    let right: Vec<Id> = (0..size).flat_map(|c| rows[c].1.clone()).collect();
    let scalar = common.into_iter().reduce(|a, b| graph.mul(a, b))?;
    let parts = [&[scalar][..], &left, &right].map(|roots| graph.extract(roots));
    let has_params = |basis: &Function| basis.nodes().iter().any(|node| matches!(node, Node::Leaf(Leaf::Param(_))));
    (!parts[1..].iter().any(has_params)).then_some(parts)
}

/// Its terms, if all of them have this form.
fn factor(function: &PairFunction) -> Option<Vec<Factored>> {
    let count: usize = function.summands.iter().map(|summand| summand.left.count() * summand.right.count()).sum();
    if count > MOST_TERMS {
        return None;
    }
    let mut terms = Vec::new();
    for Summand { block, left, right } in &function.summands {
        let [scalar, a, b] = take_apart(block, function.shape.0)?;
        for k in 0..left.count() * right.count() {
            let (left, right) = (left.term(k / right.count()), right.term(k % right.count()));
            let bases = [(a.clone(), left.clone()), (b.clone(), right.clone())];
            let summands = vec![Summand { block: scalar.clone(), left, right }];
            terms.push(Factored {
                scalar: Arc::new(PairFunction::new((1, 1), summands, function.params, function.dim)),
                bases,
            });
        }
    }
    Some(terms)
}

/// One share of K(x, x) v, unless the kernel has another form. Several columns share the blocks, so they do not come here.
pub fn multiply_through_bases(
    (function, params): (&PairFunction, &[f64]),
    x: &Matrix,
    v: View,
    share: Share,
) -> Result<Option<Matrix>> {
    let size = function.shape.0;
    if size == 1 || v.ncols() != 1 {
        return Ok(None);
    }
    let Some(terms) = function.factored.get_or_init(|| factor(function)) else { return Ok(None) };
    let mut product = Matrix::zeros(v.nrows(), 1);
    for Factored { scalar, bases } in terms {
        let [a, b] = bases.each_ref().map(|(basis, elements)| map_orbits(basis, elements, x));
        let (a, b) = (a?, b?);
        // Below the diagonal a pair takes Bᵀ v and ends with A. Its mirror image takes Aᵀ v and ends with B.
        let mut projected = project(&b, v, size);
        projected.append_cols(&project(&a, v, size));
        let bound = Bound::new(scalar.programs(Output::Value), scalar.shape, params);
        let (left, right) = (bound.sites(Side::Left, x)?, bound.sites(Side::Right, x)?);
        let half = projected.cols() / 2;
        let columns = Columns { direct: 0..half, mirrored: half..2 * half };
        let sums = bound.multiply((&left, &right), (projected.view(), &columns), Part::Lower, share)?;
        add_expanded(&mut product, &a, sums.view().get(.., ..half), size);
        add_expanded(&mut product, &b, sums.view().get(.., half..), size);
    }
    // The blocks themselves show which pair is not finite.
    Ok(product.find_non_finite().is_none().then_some(product))
}

/// Aᵀ v, with a row for each point. `basis` has a row for each point too, which holds the `size` rows of A.
fn project(basis: &Matrix, v: View, size: usize) -> Matrix {
    let width = basis.cols() / size;
    let entry = |point, j| (0..size).map(|r| basis[(point, r * width + j)] * v[(point * size + r, 0)]).sum();
    Matrix::from_fn(basis.rows(), width, entry)
}

/// Adds A u to each point's rows of `product`, where `u` has a row for each point.
fn add_expanded(product: &mut Matrix, basis: &Matrix, u: View, size: usize) {
    for (row, sum) in product.data_mut().iter_mut().enumerate() {
        let (point, first) = (row / size, row % size * u.ncols());
        *sum += (0..u.ncols()).map(|j| basis[(point, first + j)] * u[(point, j)]).sum::<f64>();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A block with the entries k a_r · b_c, where k has the factor `last` more in the last entry.
    fn block(last: f64) -> Function {
        let mut graph = Graph::default();
        let [x, z] = [Side::Left, Side::Right].map(|side| graph.point(side, 4));
        let (distance, variance) = (graph.sqdist(&x, &z), graph.leaf(Leaf::Param(0)));
        let k = graph.mul(variance, distance);
        let entry = |index: usize| {
            let product = graph.dot(&x[2 * (index / 2)..][..2], &z[2 * (index % 2)..][..2]);
            let own = graph.scale(k, if index == 3 { last } else { 1.0 });
            graph.mul(product, own)
        };
        let entries: Vec<Id> = (0..4).map(entry).collect();
        graph.extract(&entries)
    }

    #[test]
    fn only_a_block_with_one_scalar_is_taken_apart() {
        assert_eq!(take_apart(&block(1.0), 2).map(|parts| parts.map(|part| part.outputs())), Some([1, 4, 4]));
        assert!(take_apart(&block(2.0), 2).is_none());
    }
}
