//! The mean of a kernel over a group: Reynolds' sum, and Haar's integral by quadrature.
//!
//! ```text
//! double:  Σ w(g) w(h) ρ(g)ᵀ K(g x, h x') ρ(h)       |G|² terms
//! single:  Σ w(h) K(x, h x') ρ(h)                    |G| terms, if K(g x, g x') = ρ(g) K(x, x') ρ(g)ᵀ
//! ```

use std::sync::Arc;

use crate::backend::Elements;
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Graph, Id, Leaf, Side};
use crate::kernel::term::{Basis, Term};
use crate::linalg::Matrix;
use crate::symmetry::{Group, Output, act};

/// The most elements that nested sums may have on one side.
const MOST_ELEMENTS: usize = 100_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Integral {
    /// The single sum where the kernel's structure proves it valid, and otherwise the double one.
    Auto,
    Single,
    Double,
}

#[derive(Clone)]
pub struct Average {
    pub group: Group,
    pub output: Output,
    pub integral: Integral,
    /// The elements g of the sum, each with its weight w(g).
    nodes: Arc<[(Matrix, f64)]>,
}

/// One side's sum Σ w(g) ρ(g)ᵀ f(g x), with the element g as `Element` leaves.
pub struct GroupSum {
    side: Side,
    /// The moved point g x.
    pub point: Vec<Id>,
    weight: Id,
    /// ρ(g)ᵀ, unless it is the identity.
    basis: Option<Basis>,
    pub elements: Elements,
}

impl Average {
    pub fn new(group: Group, output: Output, nodes: Option<usize>, integral: Integral) -> Result<Self> {
        output.require_representation(&group)?;
        Ok(Self { nodes: group.quadrature(nodes)?.into(), group, output, integral })
    }

    /// The same mean for outputs that the group leaves alone.
    pub fn of_scalars(&self) -> Self {
        Self { output: Output::Scalar, ..self.clone() }
    }

    /// A table with a row for each element: its weight, its matrix, and ρ of it where a closure gives that.
    pub fn table(&self, dim: usize) -> Result<Matrix> {
        let outputs = self.output.size(&self.group, dim)?.unwrap_or(1);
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

    /// The sum on one side. The columns of [`Self::table`] become the `Element` leaves from `first_slot` on.
    pub fn sum(
        &self,
        graph: &mut Graph,
        side: Side,
        dim: usize,
        table: &Matrix,
        first_slot: usize,
    ) -> Result<GroupSum> {
        let Self { group, output, .. } = self;
        // A column that is the same for every element is a constant, which simplifies.
        let columns = (0..table.cols()).map(|j| match table.column_range(j) {
            (low, high) if low == high => graph.constant(low),
            _ => graph.leaf(Leaf::Element(side, first_slot + j)),
        });
        let columns: Vec<Id> = columns.collect();
        let (g, tabulated) = columns[1..].split_at(group.size * group.size);
        let g = Array::matrix(group.size, group.size, g.to_vec());
        let rho = match tabulated.len().isqrt() {
            0 => output.rho(graph, group.action, &g, dim)?,
            p => Some(Array::matrix(p, p, tabulated.to_vec())),
        };
        let x = graph.point(side, dim);
        Ok(GroupSum {
            side,
            point: act(graph, group.action, &g, &x),
            weight: columns[0],
            basis: rho.map(|rho| Basis { matrix: rho.transpose(), orthogonal: true }),
            elements: Elements::new(first_slot, table.clone()),
        })
    }
}

impl GroupSum {
    pub fn apply(&self, graph: &mut Graph, term: &mut Term) -> Result<()> {
        term.move_point(graph, self.side, &self.point);
        term.core.scale(graph, self.weight);
        let half = if self.side == Side::Left { &mut term.left } else { &mut term.right };
        ensure!(
            half.elements.count() * self.elements.count() <= MOST_ELEMENTS,
            "the nested group sums have more than {MOST_ELEMENTS} elements"
        );
        half.elements = self.elements.product(&half.elements);
        if let Some(basis) = &self.basis {
            half.multiply(graph, basis);
        }
        Ok(())
    }
}
