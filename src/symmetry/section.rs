//! Sections: for each point x, the group element s(x) that takes it to the fundamental region.

use std::fmt;

use super::action::{Action, Kind};
use super::frames::{self, Frame};
use super::group::Group;
use super::lattice::Lattice;
use crate::backend::map_points;
use crate::error::{Result, bail, ensure, invalid};
use crate::expr::{Algebra, Graph, Id, Side};
use crate::linalg::Matrix;
use crate::parameter::{Param, Parametric};

#[derive(Clone)]
pub struct Section(Rule);

#[derive(Clone)]
enum Rule {
    Polar,
    Sector(Group),
    Sorting(Group),
    /// With the number of scalars that follow the tensor.
    Eigen(usize),
    /// The anchor, the axis atom and the plane atom.
    Molecular([usize; 3]),
    Eckart(Vec<f64>),
    Script(Group, Parametric),
}

impl Section {
    pub fn polar() -> Self {
        Self(Rule::Polar)
    }

    pub fn sector(group: Group) -> Result<Self> {
        ensure!(group.order().is_finite(), "a sector needs a finite group, not {}", group.name);
        ensure!(
            group.order() * group.size.pow(2) as f64 <= 2e5,
            "{} is too large for a sector; use reynolds",
            group.name
        );
        Ok(Self(Rule::Sector(group)))
    }

    /// It moves each point into the cell that the rows of `vectors` span.
    pub fn lattice(vectors: Matrix) -> Result<Self> {
        let identity = Matrix::identity(vectors.cols() + 1);
        Self::sector(Group::affine(&[identity], Some(Lattice::new(vectors)?), None)?)
    }

    pub fn sorting(particles: usize, width: usize) -> Result<Self> {
        Ok(Self(Rule::Sorting(Group::symmetric(particles, width)?)))
    }

    pub fn eigen(scalars: usize) -> Self {
        Self(Rule::Eigen(scalars))
    }

    pub fn molecular(anchor: usize, axis: usize, plane: usize) -> Result<Self> {
        ensure!(
            anchor != axis && anchor != plane && axis != plane,
            "anchor, axis and plane must be three different atoms, and are {anchor}, {axis} and {plane}"
        );
        Ok(Self(Rule::Molecular([anchor, axis, plane])))
    }

    pub fn eckart(reference: Vec<f64>) -> Result<Self> {
        let dim = reference.len();
        ensure!(
            dim >= 9 && dim.is_multiple_of(3),
            "the reference needs x, y and z of three or more atoms, and has {dim} numbers"
        );
        let point = Matrix::from_rows(1, dim, &reference);
        let section = Self(Rule::Eckart(reference));
        section.project(&point).map_err(|_| invalid!("the reference's atoms lie on one line, or are not finite"))?;
        Ok(section)
    }

    /// `matrix` gives s(x).
    pub fn script(group: Group, matrix: Parametric) -> Self {
        Self(Rule::Script(group, matrix))
    }

    pub fn params(&self) -> &[Param] {
        if let Rule::Script(_, matrix) = &self.0 { &matrix.params } else { &[] }
    }

    /// Its group on points of this dimension.
    pub fn group(&self, dim: usize) -> Result<Group> {
        Ok(match &self.0 {
            Rule::Polar => Group::continuous("so2", 2, false, false),
            Rule::Molecular(_) | Rule::Eckart(_) => Group::continuous("se3", 3, false, true),
            Rule::Sector(group) | Rule::Sorting(group) | Rule::Script(group, _) => group.clone(),
            Rule::Eigen(scalars) => {
                let Some(size) = [2, 3].into_iter().find(|size| size * size + scalars == dim) else {
                    bail!(
                        "eigen_section needs a tensor of 4 or 9 coordinates, row by row, and then {scalars} more, as its option \
                         `scalars` says; these points have {dim}"
                    );
                };
                let kinds = [vec![Kind::Tensor], vec![Kind::Scalar; *scalars]].concat();
                Group::continuous(&format!("o{size}"), size, true, false).on(&kinds)?
            }
        })
    }

    /// s(x) and the projection of `x`, with the conditions under which they exist. `params` are the nodes of its parameters.
    pub fn frame(&self, graph: &mut Graph, x: &[Id], params: &[Id]) -> Result<Frame> {
        let group = self.group(x.len())?;
        group.require_dim(x.len())?;
        match &self.0 {
            Rule::Polar => frames::polar(graph, x),
            Rule::Sector(_) => frames::sector(graph, &group, x),
            Rule::Sorting(_) => Ok(frames::sorting(graph, group.size, x)),
            Rule::Eigen(_) => Ok(frames::eigen(graph, group.size, x)),
            Rule::Molecular(atoms) => frames::molecular(graph, *atoms, x),
            Rule::Eckart(reference) => frames::eckart(graph, reference, x),
            Rule::Script(_, matrix) => frames::script(graph, &group, matrix, params, x),
        }
    }

    /// Whether permuting the atoms by `group` leaves s(x) as it is.
    pub fn ignores(&self, group: &Group) -> bool {
        let (Rule::Molecular(atoms), Action::Atoms, Some(elements)) = (&self.0, &group.action, group.listed()) else {
            return false;
        };
        elements.iter().all(|g| atoms.iter().all(|&a| a < g.rows() && g[(a, a)] == 1.0))
    }

    pub fn project(&self, x: &Matrix) -> Result<Matrix> {
        self.map(x, |_, frame| frame.projected)
    }

    /// s(x) of one point. It is homogeneous if it has a shift.
    pub fn matrix(&self, point: &[f64]) -> Result<Matrix> {
        let entries =
            self.map(&Matrix::from_rows(1, point.len(), point), |graph, frame| frame.element.whole(graph).values)?;
        Ok(Matrix::from_rows(entries.cols().isqrt(), entries.cols().isqrt(), entries.data()))
    }

    fn map(&self, x: &Matrix, part: fn(&mut Graph, Frame) -> Vec<Id>) -> Result<Matrix> {
        let mut graph = Graph::default();
        let point = graph.point(Side::Left, x.cols());
        let values: Vec<Id> = Param::flatten(self.params()).into_iter().map(|value| graph.constant(value)).collect();
        let frame = self.frame(&mut graph, &point, &values)?;
        for guard in &frame.guards {
            guard.check(x)?;
        }
        let roots = part(&mut graph, frame);
        map_points(&graph.extract(&roots), x)
    }
}

impl fmt::Display for Section {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Rule::Polar => write!(f, "polar_section()"),
            Rule::Sector(group) if group.lattice.is_some() && group.order() == 1.0 => write!(f, "lattice_section()"),
            Rule::Sector(group) => write!(f, "sector_section({})", group.name),
            Rule::Sorting(group) => write!(f, "sorting_section({})", group.size),
            Rule::Eigen(_) => write!(f, "eigen_section()"),
            Rule::Molecular([anchor, axis, plane]) => {
                write!(f, "molecular_section(anchor {anchor}, axis {axis}, plane {plane})")
            }
            Rule::Eckart(reference) => write!(f, "eckart_section({} atoms)", reference.len() / 3),
            Rule::Script(group, _) => write!(f, "section({})", group.name),
        }
    }
}
