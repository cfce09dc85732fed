//! Sections: for each point x, the group element s(x) that takes it to the fundamental region.

use std::fmt;

use super::frames::{self, Frame};
use super::{Action, Group};
use crate::backend::map_points;
use crate::error::{Result, ensure, invalid};
use crate::expr::{Function, Graph, Id, PointClosure, Side};
use crate::linalg::Matrix;

#[derive(Clone)]
pub struct Section {
    pub group: Group,
    kind: Kind,
}

#[derive(Clone)]
enum Kind {
    Polar,
    Sector,
    /// The anchor, the axis atom and the plane atom.
    Molecular([usize; 3]),
    Eckart(Vec<f64>),
    Script(PointClosure),
}

fn se3() -> Group {
    Group::continuous("se3", 3, false, true)
}

impl Section {
    pub fn polar() -> Self {
        Self { group: Group::continuous("so2", 2, false, false), kind: Kind::Polar }
    }

    pub fn sector(group: Group) -> Result<Self> {
        let order =
            group.elements().ok_or_else(|| invalid!("a sector needs a finite group, not {}", group.name))?.len();
        ensure!(order * group.size.pow(2) <= 200_000, "{} is too large for a sector; use reynolds", group.name);
        Ok(Self { group, kind: Kind::Sector })
    }

    pub fn molecular(anchor: usize, axis: usize, plane: usize) -> Result<Self> {
        ensure!(
            anchor != axis && anchor != plane && axis != plane,
            "anchor, axis and plane must be three different atoms, and are {anchor}, {axis} and {plane}"
        );
        Ok(Self { group: se3(), kind: Kind::Molecular([anchor, axis, plane]) })
    }

    pub fn eckart(reference: Vec<f64>) -> Result<Self> {
        let dim = reference.len();
        ensure!(
            dim >= 9 && dim.is_multiple_of(3),
            "the reference needs x, y and z of three or more atoms, and has {dim} numbers"
        );
        let point = Matrix::from_rows(1, dim, &reference);
        let section = Self { group: se3(), kind: Kind::Eckart(reference) };
        section.project(&point).map_err(|_| invalid!("the reference's atoms lie on one line, or are not finite"))?;
        Ok(section)
    }

    /// `matrix` gives s(x). In a group with translations, x is also moved to its centroid.
    pub fn script(group: Group, matrix: PointClosure) -> Self {
        Self { group, kind: Kind::Script(matrix) }
    }

    /// s(x) and the projection of `x`, with the conditions under which they exist.
    pub fn frame(&self, graph: &mut Graph, x: &[Id]) -> Result<Frame> {
        self.group.require_dim(x.len())?;
        match &self.kind {
            Kind::Polar => frames::polar(graph, x),
            Kind::Sector => Ok(frames::sector(graph, &self.group, x)),
            Kind::Molecular(atoms) => frames::molecular(graph, *atoms, x),
            Kind::Eckart(reference) => frames::eckart(graph, reference, x),
            Kind::Script(matrix) => frames::script(graph, &self.group, matrix, x),
        }
    }

    /// Whether permuting the atoms by `group` leaves s(x) as it is.
    pub fn ignores(&self, group: &Group) -> bool {
        let (Kind::Molecular(atoms), Action::Atoms, Some(elements)) = (&self.kind, group.action, group.elements())
        else {
            return false;
        };
        elements.iter().all(|g| atoms.iter().all(|&a| a < g.rows() && g[(a, a)] == 1.0))
    }

    pub fn project(&self, x: &Matrix) -> Result<Matrix> {
        self.map(x, |frame| frame.projected)
    }

    /// s(x) of one point.
    pub fn matrix(&self, point: &[f64]) -> Result<Matrix> {
        let entries = self.map(&Matrix::from_rows(1, point.len(), point), |frame| frame.matrix.values)?;
        Ok(Matrix::from_rows(self.group.size, self.group.size, entries.data()))
    }

    fn map(&self, x: &Matrix, part: fn(Frame) -> Vec<Id>) -> Result<Matrix> {
        let mut graph = Graph::default();
        let point = graph.point(Side::Left, x.cols());
        let frame = self.frame(&mut graph, &point)?;
        for guard in &frame.guards {
            guard.check(x)?;
        }
        let function: Function = graph.extract(&part(frame));
        map_points(&function, x)
    }
}

impl fmt::Display for Section {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Kind::Polar => write!(f, "polar_section()"),
            Kind::Sector => write!(f, "sector_section({})", self.group.name),
            Kind::Molecular([anchor, axis, plane]) => {
                write!(f, "molecular_section(anchor {anchor}, axis {axis}, plane {plane})")
            }
            Kind::Eckart(reference) => write!(f, "eckart_section({} atoms)", reference.len() / 3),
            Kind::Script(_) => write!(f, "section({})", self.group.name),
        }
    }
}
