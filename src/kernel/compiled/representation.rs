//! An `output` closure as data, which a model file can hold.

use std::sync::Arc;

use crate::error::{Kind, Result, ensure, invalid};
use crate::expr::{Reals, Shape, Traced};
use crate::linalg::Matrix;
use crate::symmetry::{CustomOutput, Group, Output};

/// The most numbers that a table may hold.
const LARGEST_TABLE: usize = 1_000_000;
/// Two elements are the same if their matrices differ by less.
const SAME: f64 = 1e-7;

#[derive(Clone)]
pub enum Representation {
    /// Each element g of a finite group, with ρ(g).
    Table(Vec<(Matrix, Matrix)>),
    /// ρ(g) for a matrix g with `size` rows, whose entries are the left point's coordinates, row by row.
    Formula { size: usize, rho: Traced },
}

impl Representation {
    /// The closure's table if the group is finite and small enough, else its formula if it can be traced.
    pub fn of(closure: &CustomOutput, group: &Group) -> Result<Option<Self>> {
        if let Some(elements) = group.listed().filter(|_| group.lattice.is_none()) {
            let entry = |g: &Matrix| Ok((g.clone(), closure.at(group, &group.element(g))?));
            let outputs = entry(&elements[0])?.1.rows();
            if elements.len() * (group.size.pow(2) + outputs.pow(2)) > LARGEST_TABLE {
                return Ok(None);
            }
            return Ok(Some(Self::Table(elements.iter().map(entry).collect::<Result<_>>()?)));
        }
        let size = group.size + usize::from(group.is_affine);
        match (closure.trace)(Shape::Matrix(size, size)) {
            Ok(rho) => Ok(Some(Self::Formula { size, rho })),
            Err(error) if error.kind == Kind::Interrupted => Err(error),
            Err(_) => Ok(None),
        }
    }

    /// The output that it stands for, on the group that it was made for.
    pub fn output(&self) -> Output {
        let (own, formula) =
            (self.clone(), if let Self::Formula { rho, .. } = self { Some(rho.clone()) } else { None });
        Output::Custom(CustomOutput {
            call: Arc::new(move |g| own.at(&g.whole())),
            trace: Arc::new(move |_| formula.clone().ok_or_else(|| invalid!("a loaded `output` has no formula"))),
        })
    }

    fn at(&self, g: &Matrix) -> Result<Matrix> {
        const UNKNOWN: &str = "the loaded model knows its `output` only on its own group; set the option `output`";
        match self {
            Self::Table(table) => {
                let known = table.iter().find(|(own, _)| own.shape() == g.shape() && own.minus(g).max_abs() < SAME);
                known.map(|(_, rho)| rho.clone()).ok_or_else(|| invalid!("{UNKNOWN}"))
            }
            Self::Formula { size, rho } => {
                ensure!(g.rows() == *size, "{UNKNOWN}");
                Ok(rho.at(&mut Reals, &g.to_row_major()).to_matrix())
            }
        }
    }
}
