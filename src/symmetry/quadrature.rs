//! Nodes and weights for the mean over a compact group.
//!
//! In the plane the nodes are equally spaced angles. In space they are Euler angles, equally spaced
//! about the z-axis and Gauss-Legendre in the cosine of the tilt. On the circle of one generator they are equally spaced
//! times within its period. Each set holds the inverse of each of its nodes.

use std::f64::consts::TAU;

use super::closure::close;
use super::group::{Group, LARGEST_ORDER, Members};
use super::lie::LieAlgebra;
use super::rotations::{mirrored, rotation};
use crate::error::{Result, ensure};
use crate::linalg::{Matrix, eigen, mul_small};
use crate::runtime::memory;

const NODES_PER_TURN: usize = 32;
const NODES_IN_SPACE: usize = 864;

/// Matrices with weights that sum to 1: all of a finite group, or at least `nodes` rotations, each also with a mirror where the group
/// has them. A lattice is left out.
pub fn quadrature(group: &Group, nodes: Option<usize>) -> Result<Vec<(Matrix, f64)>> {
    let evenly = |all: &[Matrix]| Ok(all.iter().map(|g| (g.clone(), 1.0 / all.len() as f64)).collect());
    let mirrors = match &group.members {
        Members::Listed(all) => return evenly(all),
        Members::Permutations => return evenly(&all_permutations(group)?),
        Members::Product(factors) => {
            return of_product(group, [quadrature(&factors[0], nodes)?, quadrature(&factors[1], nodes)?]);
        }
        Members::Lie(algebra) => {
            return circle(algebra, nodes).map_err(|error| error.about(format_args!("no mean over {}", group.name)));
        }
        Members::Rotations { mirrors, .. } => *mirrors,
    };
    ensure!(
        !group.has_translations(),
        "{} has translations, so there is no mean over it; use fundamental(molecular_section(), k)",
        group.name
    );
    let nodes = node_count(nodes, if group.size == 2 { NODES_PER_TURN } else { NODES_IN_SPACE })?;
    let rotations = if group.size == 2 {
        (0..nodes).map(|k| (rotation(TAU * k as f64 / nodes as f64), 1.0 / nodes as f64)).collect()
    } else {
        euler_grid(nodes)?
    };
    if !mirrors {
        return Ok(rotations);
    }
    // In space, the mirrors are the rotations times the inversion −I, which commutes with all of them.
    let improper = |g: &Matrix| if group.size == 2 { mirrored(g) } else { g.map(|v| -v) };
    Ok(rotations.iter().flat_map(|(g, weight)| [(g.clone(), weight / 2.0), (improper(g), weight / 2.0)]).collect())
}

fn all_permutations(group: &Group) -> Result<Vec<Matrix>> {
    ensure!(
        group.order() <= LARGEST_ORDER as f64,
        "{} has more than {LARGEST_ORDER} elements, too many to list or to sum over; use fundamental(sorting_section(n), k)",
        group.name
    );
    let n = group.size;
    let cycle = Matrix::from_fn(n, n, |i, j| f64::from(j == (i + 1) % n));
    let swap = Matrix::from_fn(n, n, |i, j| f64::from(j == if i < 2 { (1 - i) % n } else { i }));
    close(&[cycle, swap], None, LARGEST_ORDER)
}

fn of_product(group: &Group, [first, second]: [Vec<(Matrix, f64)>; 2]) -> Result<Vec<(Matrix, f64)>> {
    ensure!(
        first.len() * second.len() <= 10 * LARGEST_ORDER,
        "the mean over {} has too many terms; use fewer `nodes`, or a section",
        group.name
    );
    let product = |(g, u): &(Matrix, f64), (h, v): &(Matrix, f64)| {
        (mul_small(group.embedded(0, g, 1.0).view(), group.embedded(1, h, 1.0).view()), u * v)
    };
    Ok(first.iter().flat_map(|g| second.iter().map(|h| product(g, h))).collect())
}

fn node_count(given: Option<usize>, default: usize) -> Result<usize> {
    let nodes = given.unwrap_or(default);
    ensure!((2..=LARGEST_ORDER).contains(&nodes), "`nodes` must lie between 2 and {LARGEST_ORDER}, and is {nodes}");
    Ok(nodes)
}

fn circle(algebra: &LieAlgebra, nodes: Option<usize>) -> Result<Vec<(Matrix, f64)>> {
    let (flow, period) = algebra.circle()?;
    let nodes = node_count(nodes, NODES_PER_TURN * period.turns)?;
    let weight = 1.0 / nodes as f64;
    memory::require(3.0 * (nodes * flow.at(0.0).data().len()) as f64, "the quadrature", "use fewer `nodes`")?;
    Ok((0..nodes).map(|k| (flow.at(period.time * k as f64 * weight), weight)).collect())
}

fn euler_grid(nodes: usize) -> Result<Vec<(Matrix, f64)>> {
    let tilts = (1..).find(|&t: &usize| 4 * t.pow(3) >= nodes).unwrap_or(1);
    let turns = 2 * tilts;
    // By the method of Golub and Welsch, the nodes are the eigenvalues of the matrix of Legendre's recurrence.
    let recurrence = |i: usize, j: usize| if i == j + 1 { i as f64 / ((4 * i * i - 1) as f64).sqrt() } else { 0.0 };
    let (cosines, vectors) = eigen(Matrix::from_fn(tilts, tilts, recurrence).view())?;
    let about_z = |k: usize| {
        let (sin, cos) = (TAU * k as f64 / turns as f64).sin_cos();
        Matrix::from_rows(3, 3, &[cos, -sin, 0.0, sin, cos, 0.0, 0.0, 0.0, 1.0])
    };
    let mut grid = Vec::new();
    for (t, &cos) in cosines.iter().enumerate() {
        let sin = (1.0 - cos * cos).sqrt();
        let tilt = Matrix::from_rows(3, 3, &[cos, 0.0, sin, 0.0, 1.0, 0.0, -sin, 0.0, cos]);
        for k in 0..turns * turns {
            let g = mul_small(mul_small(about_z(k / turns).view(), tilt.view()).view(), about_z(k % turns).view());
            grid.push((g, vectors[(0, t)].powi(2) / (turns * turns) as f64));
        }
    }
    Ok(grid)
}
