//! The mean of a kernel over a group: Reynolds' sum, and Haar's integral by quadrature.
//!
//! ```text
//! double:  Σ w(g) w(h) ρ(g)ᵀ K(g x, h x') ρ(h)       |G|² terms
//! single:  Σ w(h) K(x, h x') ρ(h)                    |G| terms, if K(g x, g x') = ρ(g) K(x, x') ρ(g)ᵀ
//! ```

use std::sync::Arc;

use super::invariance::commutes;
use super::lower::{Lowered, Lowering};
use super::term::Basis;
use super::tree::Node;
use crate::backend::Elements;
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Id, Leaf, Side};
use crate::linalg::Matrix;
use crate::symmetry::{Action, Group, Output, act};

/// The most elements that nested sums may have on one side.
const MOST_ELEMENTS: usize = 100_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Integral {
    /// Single where the kernel's structure proves it valid.
    Auto,
    Single,
    Double,
}

#[derive(Clone)]
pub struct Average {
    pub(super) group: Group,
    pub(super) output: Output,
    nodes: Arc<[(Matrix, f64)]>,
    integral: Integral,
}

impl Average {
    pub fn new(group: Group, output: Output, nodes: Option<usize>, integral: Integral) -> Result<Self> {
        output.require_representation(&group)?;
        Ok(Self { nodes: group.quadrature(nodes)?.into(), group, output, integral })
    }

    /// A row for each node: its weight, its matrix, and ρ of it where a closure gives that.
    fn table(&self, dim: usize, outputs: usize) -> Result<Matrix> {
        let mut entries = Vec::new();
        for (g, weight) in self.nodes.iter() {
            entries.push(*weight);
            entries.extend(g.to_row_major());
            if let Output::Custom(_) = self.output {
                entries.extend(self.output.matrix(&self.group.element(g.clone()), dim, outputs)?.to_row_major());
            }
        }
        Ok(Matrix::from_rows(self.nodes.len(), entries.len() / self.nodes.len(), &entries))
    }
}

impl Lowering {
    pub(super) fn average(&mut self, average: &Average, inner: &Node, dim: usize) -> Result<Lowered> {
        let Average { group, output, .. } = average;
        group.require_dim(dim)?;
        // Permutations that leave the frame alone move inside it, which keeps the reduction.
        if let Node::Fundamental(section, framed, base) = inner
            && section.ignores(group)
            && output.is_trivial(Action::Atoms)
            && framed.is_trivial(Action::Atoms)
        {
            let inside = Node::Average(Average { output: Output::Scalar, ..average.clone() }, base.clone());
            return self.fundamental(section, framed, &inside, dim);
        }
        let single = average.integral != Integral::Double && commutes(inner, group, output, dim)?;
        ensure!(
            single || average.integral != Integral::Single,
            "the single integral is not valid for {inner}: it needs a kernel that moving both points leaves as it is"
        );
        let mut lowered = self.lower(inner, dim)?;
        lowered.settle_outputs(output, output.size(group, dim)?)?;
        let table = average.table(dim, lowered.outputs.unwrap_or(1))?;
        let elements = Elements::new(self.slots, table.clone());
        let sides: &[Side] = match (self.waves.is_some(), single) {
            (true, _) => &[Side::Left],
            (false, true) => &[Side::Right],
            (false, false) => &[Side::Left, Side::Right],
        };
        for &side in sides {
            self.sum_side(&mut lowered, average, (side, dim), &table, &elements)?;
        }
        self.slots += table.cols();
        Ok(lowered)
    }

    fn sum_side(
        &mut self,
        lowered: &mut Lowered,
        Average { group, output, .. }: &Average,
        (side, dim): (Side, usize),
        table: &Matrix,
        elements: &Elements,
    ) -> Result<()> {
        // A column that is the same for every element is a constant, which simplifies.
        let columns = (0..table.cols()).map(|j| match table.column_range(j) {
            (low, high) if low == high => self.graph.constant(low),
            _ => self.graph.leaf(Leaf::Element(side, self.slots + j)),
        });
        let columns: Vec<Id> = columns.collect();
        let (weight, (g, tabulated)) = (columns[0], columns[1..].split_at(group.size * group.size));
        let g = Array::matrix(group.size, group.size, g.to_vec());
        let rho = match tabulated.len().isqrt() {
            0 => output.rho(&mut self.graph, group.action, &g, dim)?,
            p => Some(Array::matrix(p, p, tabulated.to_vec())),
        };
        let x = self.graph.point(side, dim);
        let moved = act(&mut self.graph, group.action, &g, &x);
        self.move_side(lowered, side, &moved);

        let basis = rho.map(|rho| Basis { matrix: rho.transpose(), orthogonal: true });
        for term in &mut lowered.terms {
            term.core.scale(&mut self.graph, weight);
            let half = if side == Side::Left { &mut term.left } else { &mut term.right };
            ensure!(
                half.elements.count() * elements.count() <= MOST_ELEMENTS,
                "the nested group sums have more than {MOST_ELEMENTS} elements"
            );
            half.elements = elements.product(&half.elements);
            basis.iter().for_each(|basis| half.lift(&mut self.graph, basis));
        }
        for tap in lowered.taps.iter_mut().filter(|_| side == Side::Left) {
            tap.elements = elements.product(&tap.elements);
        }
        Ok(())
    }
}
