//! Functions of one point. Dynamics asks for a few points again and again, so the programs for those are kept.

use std::sync::Arc;

use super::programs::program::PointProgram;
use super::recent::Recent;
use super::{Elements, cpu};
use crate::error::Result;
use crate::expr::Function;
use crate::linalg::Matrix;

/// Up to this many points are few.
pub const FEW: usize = 8;
const KEPT_PROGRAMS: usize = 16;

/// The program of a function of one point. For a few points, compiling it would cost more than running it.
fn point_program(function: &Function, elements: &Elements, x: &Matrix) -> Arc<PointProgram> {
    static KEPT: Recent<(Function, Elements), PointProgram> = Recent::new();
    KEPT.find(|(own, own_elements)| own == function && own_elements == elements).unwrap_or_else(|| {
        let program = Arc::new(PointProgram::of(function, elements));
        if x.rows() <= FEW {
            KEPT.keep((function.clone(), elements.clone()), program.clone(), KEPT_PROGRAMS);
        }
        program
    })
}

/// The outputs of a function of one point, a row for each row of `x`.
pub fn map_points(function: &Function, x: &Matrix) -> Result<Matrix> {
    map_orbits(function, &Elements::none(), x)
}

/// [`map_points`] for each term of a group sum, side by side.
pub fn map_orbits(function: &Function, elements: &Elements, x: &Matrix) -> Result<Matrix> {
    cpu::map_points(&point_program(function, elements, x), &[], x)
}
