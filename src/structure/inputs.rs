//! Where a field is observed or predicted.

use std::sync::Arc;

use super::atoms::Structures;
use crate::linalg::Matrix;

#[derive(Clone, Debug, PartialEq)]
pub enum Inputs {
    /// A row for each point.
    Points(Arc<Matrix>),
    Structures(Structures),
}

impl From<Matrix> for Inputs {
    fn from(x: Matrix) -> Self {
        Self::Points(Arc::new(x))
    }
}

impl Inputs {
    pub fn len(&self) -> usize {
        match self {
            Self::Points(x) => x.rows(),
            Self::Structures(structures) => structures.len(),
        }
    }

    /// The coordinates of the points. Structures have none, so they give a matrix without columns.
    pub fn x(&self) -> Arc<Matrix> {
        match self {
            Self::Points(x) => x.clone(),
            Self::Structures(structures) => Arc::new(Matrix::zeros(structures.len(), 0)),
        }
    }

    /// Whether they are structures, which only a local kernel takes.
    pub fn is_local(&self) -> bool {
        matches!(self, Self::Structures(_))
    }

    /// The number of coordinates of a point. Structures have no fixed number.
    pub fn coordinates(&self) -> Option<usize> {
        if let Self::Points(x) = self { Some(x.cols()) } else { None }
    }

    /// The coordinates of the first point, as a row.
    pub fn first_point(&self) -> Option<Matrix> {
        if let Self::Points(x) = self { Some(x.select_rows(&[0])) } else { None }
    }

    pub fn structures(&self) -> Option<&Structures> {
        if let Self::Structures(structures) = self { Some(structures) } else { None }
    }

    pub fn select(&self, indices: &[usize]) -> Self {
        match self {
            Self::Points(x) => x.select_rows(indices).into(),
            Self::Structures(structures) => Self::Structures(indices.iter().map(|&i| structures[i].clone()).collect()),
        }
    }

    /// One list after another. All must be of the same kind.
    pub fn joined(lists: &[Self]) -> Self {
        if let Self::Structures(_) = lists[0] {
            return Self::Structures(lists.iter().filter_map(Self::structures).flat_map(|own| own.to_vec()).collect());
        }
        let points: Vec<Arc<Matrix>> = lists.iter().map(Self::x).collect();
        Matrix::stack(&points.iter().map(|x| x.view()).collect::<Vec<_>>()).into()
    }

    /// Numbers that two inputs have in common only if they are equal. Adding zero makes −0 and 0 the same.
    pub fn key(&self, index: usize) -> Vec<u64> {
        let bits = |value: &f64| (value + 0.0).to_bits();
        match self {
            Self::Points(x) => x.row(index).iter().map(bits).collect(),
            Self::Structures(structures) => {
                let own = &structures[index];
                let vectors = own.positions.iter().chain(own.cell.iter().flat_map(|cell| &cell.vectors));
                let repeats = own.cell.iter().flat_map(|cell| cell.pbc.map(u64::from));
                let letters = own.species.iter().flat_map(|element| element.bytes().chain([b' ']).map(u64::from));
                vectors.flatten().chain([&own.charge]).map(bits).chain(repeats).chain(letters).collect()
            }
        }
    }
}
