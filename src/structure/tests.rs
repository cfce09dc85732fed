//! Neighbour lists and descriptors against slow formulas that share no code with them.

use std::f64::consts::PI;
use std::sync::Arc;

use super::descriptors::{Stored, Workspace, power_spectrum};
use super::graph::Graph;
use super::vector::{Vector, dot, moved, norm};
use super::*;
use crate::expr::{Algebra, Function};
use crate::runtime::random::Random;

const CUTOFF: f64 = 3.0;

/// Clusters, and cells that are skewed, left-handed, smaller than the cutoff, or periodic in only some directions.
fn random_structure(random: &mut Random, case: usize) -> Arc<Structure> {
    let size = [1.5, 4.0, 9.0][case % 3];
    let mut vectors: [Vector; 3] = std::array::from_fn(|i| {
        std::array::from_fn(|j| size * (f64::from(i == j) * random.sign() + 0.15 * random.normal()))
    });
    let pbc = [[true; 3], [true, false, true], [false, true, false], [false; 3]][case % 4];
    if pbc[0] && pbc[2] {
        vectors[2] = moved(vectors[2], 2.0, vectors[0]);
    }
    for k in (0..3).filter(|&k| !pbc[k] && case % 5 < 3) {
        vectors[k] = [0.0; 3];
    }
    let atoms = 1 + random.below([3, 9, 40][case % 3]);
    let positions = (0..atoms).map(|_| std::array::from_fn(|_| size * (1.6 * random.uniform() - 0.3))).collect();
    let species = (0..atoms).map(|atom| ["H", "O"][atom % 2].to_owned()).collect();
    Arc::new(Structure::new(species, positions, Cell::new(vectors, pbc), 0.0).unwrap())
}

/// Every image in a large block of cells.
fn slow_neighbours(structure: &Structure, centre: usize) -> Vec<(usize, Vector)> {
    let Cell { vectors, pbc } = structure.cell.unwrap_or(Cell { vectors: [[0.0; 3]; 3], pbc: [false; 3] });
    let shifts = |k: usize| if pbc[k] { -[22, 8, 8][k]..=[22, 8, 8][k] } else { 0..=0 };
    let mut found = Vec::new();
    for cells in shifts(0).flat_map(|a| shifts(1).flat_map(move |b| shifts(2).map(move |c| [a, b, c]))) {
        for (atom, &position) in structure.positions.iter().enumerate() {
            let image = (0..3).fold(position, |image, k| moved(image, f64::from(cells[k]), vectors[k]));
            let vector = moved(image, -1.0, structure.positions[centre]);
            found.extend((norm(vector) < CUTOFF && (atom, cells) != (centre, [0; 3])).then_some((atom, vector)));
        }
    }
    found
}

#[test]
fn neighbours_are_those_of_a_search_through_all_images() {
    let (mut random, mut found, mut total) = (Random::new(1), Vec::new(), 0);
    for case in 0..60 {
        let structure = random_structure(&mut random, case);
        let centre = random.below(structure.atoms());
        structure.bins(CUTOFF).search(centre, &mut found);
        let expected = slow_neighbours(&structure, centre);
        assert_eq!(found.len(), expected.len(), "case {case}");
        for (atom, vector) in &expected {
            assert!(
                found.iter().any(|own| own.atom == *atom && norm(moved(own.vector, -1.0, *vector)) < 1e-11),
                "case {case}"
            );
        }
        total += found.len();
    }
    assert!(total > 500);
}

/// The radial basis 1, r and r², before the envelope.
fn powers(angular: usize) -> BasisSet {
    let basis = Function::of_point(1, |graph, r| vec![graph.constant(1.0), r[0], graph.mul(r[0], r[0])]);
    BasisSet::new(CUTOFF, &basis, angular).unwrap()
}

fn legendre(l: usize, x: f64) -> f64 {
    let next = |(before, now): (f64, f64), k: usize| {
        (now, ((2 * k + 1) as f64 * x * now - k as f64 * before) / (k + 1) as f64)
    };
    (0..l).fold((0.0, 1.0), next).1
}

#[test]
fn invariants_are_sums_of_legendre_polynomials_over_pairs_of_neighbours() {
    let (mut random, angular) = (Random::new(2), 7);
    for case in 0..12 {
        let structure = random_structure(&mut random, case);
        let found = invariants(
            &PowerSpectrum::environments(powers(angular)),
            &[structure.clone()].into(),
            vec!["H".into(), "O".into()],
        )
        .unwrap()
        .row(0)
        .to_vec();
        let neighbours = slow_neighbours(&structure, 0);
        let channel = |a: usize, &(atom, vector): &(usize, Vector)| {
            let r = norm(vector);
            f64::from(atom % 2 == a / 3) * r.powi(a as i32 % 3) * 0.5 * (1.0 + (PI * r / CUTOFF).cos())
        };
        let mut expected: Vec<f64> = (0..6)
            .map(|a| power_spectrum::LINEAR_WEIGHT * neighbours.iter().map(|j| channel(a, j)).sum::<f64>())
            .collect();
        for (l, a, b) in (0..=angular).flat_map(|l| (0..6).flat_map(move |a| (a..6).map(move |b| (l, a, b)))) {
            let pairs = neighbours.iter().flat_map(|j| neighbours.iter().map(move |k| (j, k)));
            let term = |(j, k): (&(usize, Vector), &(usize, Vector))| {
                channel(a, j) * channel(b, k) * legendre(l, dot(j.1, k.1) / (norm(j.1) * norm(k.1)))
            };
            expected.push(
                power_spectrum::degree_weight(l)
                    * if a == b { 1.0 } else { 2f64.sqrt() }
                    * pairs.map(term).sum::<f64>(),
            );
        }
        expected.push(0.0);
        let gaps: Vec<f64> = found.iter().zip(&expected).map(|(found, expected)| found - expected).collect();
        assert_eq!(found.len(), expected.len());
        assert!(crate::linalg::max_abs(&gaps) <= 1e-12 * crate::linalg::max_abs(&expected), "case {case}");
    }
}

/// A descriptor that sees the neighbours of neighbours: the sum of w(r) w(r') over all paths of two edges, for w = (cutoff² − r²)².
struct TwoHops;

impl TwoHops {
    fn weight(graph: &Graph, edge: usize) -> f64 {
        (CUTOFF.powi(2) - graph.edges[edge].distance.powi(2)).powi(2) / 100.0
    }

    fn paths(graph: &Graph) -> impl Iterator<Item = (usize, usize)> {
        graph.edges_of(0).flat_map(move |first| {
            let place = graph.centres.iter().position(|&centre| centre == graph.edges[first].atom).unwrap();
            graph.edges_of(place).map(move |second| (first, second))
        })
    }
}

impl Descriptor for TwoHops {
    fn cutoff(&self) -> f64 {
        CUTOFF
    }

    fn hops(&self) -> usize {
        2
    }

    fn width(&self) -> usize {
        1
    }

    fn invariants(&self) -> usize {
        1
    }

    fn basis_rows(&self, _: Rank) -> Vec<std::ops::Range<usize>> {
        Vec::new()
    }

    fn workspace(&self, _: bool) -> Box<dyn Workspace + '_> {
        Box::new(Self)
    }

    fn stored(&self) -> Stored {
        Stored { name: "two_hops".into(), numbers: Vec::new(), functions: Vec::new() }
    }
}

impl Workspace for TwoHops {
    fn describe(&mut self, graph: &Graph, numbers: &mut [f64]) {
        numbers[0] += Self::paths(graph).map(|(a, b)| Self::weight(graph, a) * Self::weight(graph, b)).sum::<f64>();
    }

    fn add_slopes(&mut self, graph: &Graph, edge: usize, rows: [&mut [f64]; 3]) {
        let others = Self::paths(graph).flat_map(|(a, b)| [(a, b), (b, a)]).filter(|&(own, _)| own == edge);
        let sum: f64 = others.map(|(_, other)| Self::weight(graph, other)).sum();
        let slope = -4.0 * (CUTOFF.powi(2) - graph.edges[edge].distance.powi(2)) / 100.0;
        for (row, component) in rows.into_iter().zip(graph.edges[edge].vector) {
            row[0] += sum * slope * component;
        }
    }
}

#[test]
fn jacobians_are_finite_differences_of_the_sites() {
    let mut random = Random::new(3);
    for case in 0..12 {
        // With many elements, the products are those of random combinations.
        let elements: Vec<String> =
            ["H", "O", "C", "N", "S", "F", "P", "B"][..2 + 6 * (case % 2)].iter().map(|&own| own.into()).collect();
        let ranks = [Rank::Vector, Rank::Pseudovector, Rank::Traceless];
        let spectrum = PowerSpectrum::new(powers(3), &elements, &ranks).unwrap();
        let descriptors: Vec<Arc<dyn Descriptor>> = vec![Arc::new(spectrum), Arc::new(TwoHops)];
        let structure = random_structure(&mut random, case);
        let site_map = SiteMap { elements, descriptors, has_arms: structure.cell.is_none() };
        let (atoms, width): (Vec<usize>, _) = ((0..structure.atoms()).collect(), site_map.width());
        let (mut describer, mut slopes) = (Describer::new(&site_map, true), Vec::new());
        describer.describe(&structure, 0);
        describer.jacobian(&atoms, !site_map.has_arms, &mut slopes);

        // The atoms move at random, and a cell is strained too.
        let moves: Vec<f64> = (0..slopes.len() / width).map(|_| random.normal()).collect();
        let mut site_at = |step: f64| {
            let strain = &moves[3 * atoms.len()..];
            let strained =
                |r: Vector| strain.as_chunks().0.iter().zip(r).fold(r, |sum, (&row, r)| moved(sum, step * r, row));
            let positions =
                structure.positions.iter().zip(moves.as_chunks().0).map(|(&r, &own)| moved(strained(r), step, own));
            let cell = structure.cell.map(|cell| Cell { vectors: cell.vectors.map(strained), ..cell });
            describer
                .describe(
                    &Arc::new(Structure::new(structure.species.clone(), positions.collect(), cell, 0.0).unwrap()),
                    0,
                )
                .to_vec()
        };
        let (ahead, behind) = (site_at(1e-6), site_at(-1e-6));
        let expected: Vec<f64> = ahead.iter().zip(behind).map(|(ahead, behind)| (ahead - behind) / 2e-6).collect();
        let mut gaps = expected.clone();
        slopes.chunks(width).zip(&moves).for_each(|(row, by)| crate::linalg::add_scaled(&mut gaps, -by, row));
        assert!(crate::linalg::max_abs(&gaps) <= 1e-6 * crate::linalg::max_abs(&expected) + 1e-9, "case {case}");
    }
}
