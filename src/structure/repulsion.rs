//! The screened repulsion of two nuclei, with distances in ångström and energies in electronvolts.
//!
//! It is the energy of Ziegler, Biersack and Littmark, The Stopping and Range of Ions in Solids (1985), times
//! (1 − (r / end)⁴)³, which falls steadily and leaves the forces and their slopes continuous. A pair's end is the `reach` times
//! the sum of its atoms' radii.

use std::collections::HashMap;
use std::sync::Arc;

use super::atoms::Structure;
use super::chemistry::elements::protons;
use super::neighbours::{Bins, Neighbour};
use super::vector::Vector;
use crate::error::{Result, invalid};
use crate::expr::{Algebra, Binary, Function, Graph, Id, Reals, Unary};

/// The Coulomb energy of two elementary charges at one ångström, in electronvolts.
const COULOMB: f64 = 14.399_645_478;
/// The weights and the rates of the universal screening function, and its length in ångström.
const SCREENING: [(f64, f64); 4] = [(0.18175, 3.1998), (0.50986, 0.94229), (0.28022, 0.4029), (0.02817, 0.20162)];
const SCREENING_LENGTH: f64 = 0.4685;

/// The reach of a model that was given no data to set it by.
pub const USUAL_REACH: f64 = 0.8;
const LONGEST_REACH: f64 = 1.3;
/// It starts at this share of the shortest distance in the data. A little below that distance the data still says more.
const MARGIN: f64 = 0.85;

/// The covalent radius that is typical of an element's row of the periodic table.
fn radius(protons: usize) -> f64 {
    match protons {
        ..=2 => 0.35,
        3..=10 => 0.7,
        11..=18 => 1.05,
        19..=36 => 1.2,
        _ => 1.35,
    }
}

/// The atomic number of each atom.
fn nuclei(species: &[String]) -> Result<Vec<usize>> {
    let mut known = HashMap::new();
    let number = |label| {
        let unknown = || invalid!("`{label}` is no element, so the repulsion of its nucleus is not known");
        known.entry(label).or_insert_with(|| protons(label)).ok_or_else(unknown)
    };
    species.iter().map(String::as_str).map(number).collect()
}

/// The energy of the nuclei with the atomic numbers a and b at the distance `r`.
fn pair_energy(graph: &mut Graph, (a, b): (usize, usize), r: Id, reach: f64) -> Id {
    let length = SCREENING_LENGTH / ((a as f64).powf(0.23) + (b as f64).powf(0.23));
    let terms = SCREENING.map(|(weight, rate)| {
        let exponent = graph.scale(r, -rate / length);
        let decay = graph.unary(Unary::Exp, exponent);
        graph.scale(decay, weight * COULOMB * (a * b) as f64)
    });
    let (charges, near) = (graph.sum(&terms), graph.scale(r, (reach * (radius(a) + radius(b))).recip()));
    let (one, fourth) = (graph.constant(1.0), graph.with(Binary::Pow, near, 4.0));
    let rest = graph.sub(one, fourth);
    let rest = graph.with(Binary::Max, rest, 0.0);
    let (screened, fading) = (graph.div(charges, r), graph.with(Binary::Pow, rest, 3.0));
    graph.mul(screened, fading)
}

/// Hands over each atom with each neighbour that is within the reach, and the atomic numbers of the two.
fn close_pairs(
    structure: &Structure,
    reach: f64,
    mut take: impl FnMut(usize, &Neighbour, (usize, usize)),
) -> Result<()> {
    let nuclei = nuclei(&structure.species)?;
    let longest = 2.0 * reach * radius(nuclei.iter().copied().max().unwrap_or(1));
    let (bins, mut found) = (Bins::new(&structure.positions, structure.cell.as_ref(), longest), Vec::new());
    for (atom, &own) in nuclei.iter().enumerate() {
        bins.search(atom, &mut found);
        for neighbour in
            found.iter().filter(|other| other.distance < reach * (radius(own) + radius(nuclei[other.atom])))
        {
            take(atom, neighbour, (own, nuclei[neighbour.atom]));
        }
    }
    Ok(())
}

/// A pair's energy and its slope, as a function of the distance.
fn with_slope(pair: (usize, usize), reach: f64) -> Function {
    Function::of_point(1, |graph, r| {
        let energy = pair_energy(graph, pair, r[0], reach);
        vec![energy, graph.derivative(&[energy], r[0])[0]]
    })
}

/// The repulsion among some elements, for one step of a simulation after another.
pub struct Repulsion {
    unit: f64,
    /// For each two elements, the distance at which it ends, and its formula.
    pairs: Vec<Vec<(f64, Function)>>,
}

impl Repulsion {
    pub fn new(elements: &[String], unit: f64, reach: f64) -> Result<Self> {
        let nuclei = nuclei(elements)?;
        let pair = |a: usize, b: usize| (reach * (radius(a) + radius(b)), with_slope((a, b), reach));
        Ok(Self { unit, pairs: nuclei.iter().map(|&a| nuclei.iter().map(|&b| pair(a, b)).collect()).collect() })
    }

    /// The longest distance at which it acts.
    pub fn range(&self) -> f64 {
        self.pairs.iter().flatten().map(|(end, _)| *end).fold(0.0, f64::max)
    }

    /// The energy of two elements, and its slope over the distance, unless they are too far apart.
    #[inline]
    pub fn at(&self, [a, b]: [usize; 2], distance: f64) -> Option<(f64, f64)> {
        let (end, formula) = &self.pairs[a][b];
        let found = (distance < *end).then(|| formula.at(&mut Reals, &[distance]))?;
        Some((self.unit * found[0], self.unit * found[1] / distance))
    }
}

/// Hands over each atom with the vector to each close neighbour, the pair's energy, and its slope over the distance.
pub(super) fn visit(structure: &Structure, reach: f64, mut take: impl FnMut(usize, Vector, f64, f64)) -> Result<()> {
    let mut formulas = HashMap::new();
    close_pairs(structure, reach, |atom, neighbour, pair| {
        let formula = formulas.entry(pair).or_insert_with(|| with_slope(pair, reach));
        let found = formula.at(&mut Reals, &[neighbour.distance]);
        take(atom, neighbour.vector, found[0], found[1] / neighbour.distance);
    })
}

/// The longest reach that no pair in these structures comes near. They must have been checked.
pub fn reach_below(structures: &[Arc<Structure>]) -> Result<f64> {
    let mut reach = LONGEST_REACH / MARGIN;
    for structure in structures.iter() {
        close_pairs(structure, reach, |_, neighbour, (a, b)| {
            reach = reach.min(neighbour.distance / (radius(a) + radius(b)))
        })?;
    }
    Ok(MARGIN * reach)
}

/// The energy of one molecule as a function of its coordinates, times `unit`.
pub fn of_coordinates(species: &[String], unit: f64, reach: f64) -> Result<Function> {
    let nuclei = nuclei(species)?;
    Ok(Function::of_point(3 * nuclei.len(), |graph, x| {
        let mut sum = graph.constant(0.0);
        for (i, j) in (0..nuclei.len()).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let square = graph.sqdist(&x[3 * i..3 * i + 3], &x[3 * j..3 * j + 3]);
            let r = graph.unary(Unary::Sqrt, square);
            let energy = pair_energy(graph, (nuclei[i], nuclei[j]), r, reach);
            sum = graph.add(sum, energy);
        }
        vec![graph.scale(sum, unit)]
    }))
}
