//! The mean of a kernel over a group: Reynolds' sum, and Haar's integral by quadrature.
//!
//! ```text
//! double:  Σ w(g) w(h) ρ(g)⁻¹ K(g x, h x') ρ(h)⁻ᵀ     |G|² terms
//! single:  Σ w(h) K(x, h x') ρ(h)                    |G| terms, if K(g x, g x') = ρ(g) K(x, x') ρ(g)ᵀ
//! ```

use std::sync::Arc;

use super::maps::FeatureMap;
use crate::backend::Elements;
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Graph, Id, Leaf, Reals, Side};
use crate::kernel::term::{Basis, Term};
use crate::linalg::{Matrix, mul_small, orthonormalise, solve};
use crate::runtime::random::Random;
use crate::symmetry::{Distortion, Element, Group, Motion, Output, quadrature};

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

/// One side's sum Σ w(g) ρ(g)⁻¹ f(g x), with the element g as `Element` leaves.
pub struct GroupSum {
    side: Side,
    /// The moved point g x.
    pub point: Vec<Id>,
    weight: Id,
    /// ρ(g)⁻¹, unless it is the identity.
    basis: Option<Basis>,
    pub elements: Elements,
}

impl Average {
    pub fn new(group: Group, output: Output, nodes: Option<usize>, integral: Integral) -> Result<Self> {
        output.require_representation(&group)?;
        Ok(Self { nodes: quadrature(&group, nodes)?.into(), group, output, integral })
    }

    /// The same mean for outputs that the group leaves alone.
    pub fn of_scalars(&self) -> Self {
        Self { output: Output::Scalar, ..self.clone() }
    }

    /// A table with a row for each element: its weight, its matrix and its shift, and ρ⁻ᵀ of it unless that is a named, orthogonal ρ.
    pub fn table(&self, dim: usize) -> Result<Matrix> {
        let (Self { group, output, .. }, mut entries) = (self, Vec::new());
        let (outputs, is_orthogonal) =
            (output.size(group, dim)?.unwrap_or(1), output.distortion(group, dim)? == Distortion::Orthogonal);
        for (g, weight) in self.nodes.iter() {
            let g = group.element(g);
            entries.extend([&[*weight], &g.matrix.to_row_major()[..], &g.shift].concat());
            if !is_orthogonal {
                let rho = output.matrix(group, &g, dim, outputs)?;
                entries.extend(solve(rho.t(), Matrix::identity(outputs).view())?.to_row_major());
            } else if let Output::Custom(_) = output {
                entries.extend(output.matrix(group, &g, dim, outputs)?.to_row_major());
            }
        }
        Ok(Matrix::from_rows(self.nodes.len(), entries.len() / self.nodes.len(), &entries))
    }

    /// The map that makes a kernel periodic on the group's lattice, after which the mean needs only one element of each coset.
    /// `gram` evaluates that kernel. One that repeats already is only kept from losing that during a fit.
    pub fn periodic_map(&self, gram: impl Fn(&Matrix, &Matrix) -> Result<Matrix>) -> Result<Option<FeatureMap>> {
        let (Self { group, output, .. }, dim) = (self, self.group.dim.unwrap_or(self.group.size));
        let (Some(lattice), Some(own)) = (group.lattice_of_points(dim)?, &group.lattice) else { return Ok(None) };
        let (outputs, mut random) = (output.size(group, dim)?.unwrap_or(1), Random::new(0));
        let x = Matrix::from_fn(4, dim, |_, _| lattice.vectors.max_abs() * random.uniform());
        let (before, mut is_periodic) = (gram(&x, &x)?, true);
        for k in 0..own.vectors.rows() {
            let translation = Element { shift: own.vectors.row(k), ..group.element(&Matrix::identity(group.size)) };
            ensure!(
                output.matrix(group, &translation, dim, outputs)?.minus(&Matrix::identity(outputs)).max_abs() < 1e-9,
                "`output` changes from cell to cell, so there is no mean over the lattice; use fundamental(sector_section(group), k)"
            );
            is_periodic &= gram(&translation.apply(&x), &x)?.minus(&before).max_abs() <= 1e-9 * before.max_abs();
        }
        if is_periodic {
            return Ok(Some(FeatureMap::Periodic { features: lattice.wrapping(), is_isometric: false }));
        }
        let turn = |(g, _): &(Matrix, f64)| {
            group.action.on_points(&mut Reals, &Array::from(&group.element(g).matrix), dim).to_matrix()
        };
        let features = lattice.torus(&Vec::from_iter(self.nodes.iter().map(turn)));
        // The kernel sees other coordinates on the torus, so it must depend on none by itself.
        let padded = Matrix::from_fn(x.rows(), features.outputs(), |i, j| if j < dim { x[(i, j)] } else { 0.0 });
        let moved = mul_small(
            padded.view(),
            orthonormalise(&Matrix::from_fn(padded.cols(), padded.cols(), |_, _| random.normal())).0.view(),
        );
        let near =
            |points: &Matrix, share: f64| Matrix::from_fn(points.rows(), points.cols(), |i, j| share * points[(i, j)]);
        for share in [1.0, 0.03] {
            let [own, other] = [&x, &moved].map(|points| gram(&near(points, share), &near(points, share)));
            let (own, other) = (own?, other.ok());
            ensure!(
                other.is_some_and(
                    |other| other.shape() == own.shape() && other.minus(&own).max_abs() <= 1e-9 * own.max_abs()
                ),
                "a mean over a lattice needs a kernel that repeats already, or one that depends only on the distance; put other constructions \
                 outside, as in div_free(reynolds(group, rbf(), #{{ output: \"scalar\" }})) or reynolds(group, rbf()).on(|x| x[0..2]) * \
                 rbf().on(|x| x[2]), or use fundamental(sector_section(group), k)"
            );
        }
        Ok(Some(FeatureMap::Periodic {
            features,
            is_isometric: group.is_orthogonal() && lattice.vectors.rows() == dim,
        }))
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
        let (matrix, rest) = columns[1..].split_at(group.size * group.size);
        let (shift, tabulated) = rest.split_at(if group.has_translations() { group.size } else { 0 });
        let g = Motion { matrix: Array::matrix(group.size, group.size, matrix.to_vec()), shift: shift.to_vec() };
        let rho = match tabulated.len().isqrt() {
            0 => output.rho(graph, group, &g, dim)?,
            p => Some(Array::matrix(p, p, tabulated.to_vec())),
        };
        let (x, orthogonal) = (graph.point(side, dim), output.distortion(group, dim)? == Distortion::Orthogonal);
        Ok(GroupSum {
            side,
            point: group.action.apply(graph, &g, &x),
            weight: columns[0],
            basis: rho.map(|rho| Basis { matrix: rho.transpose(), orthogonal }),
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
