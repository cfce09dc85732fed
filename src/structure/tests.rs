//! Neighbour lists and descriptors against slow formulas that share no code with them.

use std::f64::consts::PI;
use std::sync::Arc;

use super::descriptors::{messages, power_spectrum};
use super::vector::{Vector, dot, moved, norm};
use super::*;
use crate::expr::{Algebra, Function};
use crate::linalg::{self, Matrix, Place, add_scaled, max_abs};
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
        assert!(max_abs(&gaps) <= 1e-12 * max_abs(&expected), "case {case}");
    }
}

/// With Y_l(u) · Y_l(v) = P_l(u · v), each message is a sum over paths of edges.
#[test]
fn messages_are_sums_of_legendre_polynomials_over_paths() {
    let (mut random, elements, count) = (Random::new(4), ["H".to_owned(), "O".to_owned()], 5);
    let messages = Messages::environments(powers(2), count, 1.0).unwrap();
    let stored = messages.descriptor(&elements, &[]).unwrap().stored();
    let [sent, own, bond] = stored.numbers.last_chunk().unwrap();
    for case in [1, 2, 4, 7, 8] {
        let structure = random_structure(&mut random, case);
        let found = invariants(&messages, &[structure.clone()].into(), elements.to_vec()).unwrap().row(0).to_vec();
        let mixed = |mixing: &Matrix, k: usize, &(atom, vector): &(usize, Vector)| {
            let r = norm(vector);
            let sum: f64 = (0..3).map(|n| mixing[(k, 3 * (atom % 2) + n)] * r.powi(n as i32)).sum();
            sum * 0.5 * (1.0 + (PI * r / CUTOFF).cos())
        };
        let angle = |l, a: &(usize, Vector), b: &(usize, Vector)| legendre(l, dot(a.1, b.1) / (norm(a.1) * norm(b.1)));
        let (near, mut expected) = (slow_neighbours(&structure, 0), vec![0.0; 11 * count]);
        for j in &near {
            let far = slow_neighbours(&structure, j.0);
            for k in 0..count {
                let a = |l| far.iter().map(|edge| mixed(sent, k, edge) * angle(l, edge, j)).sum::<f64>();
                let b = |l, with| near.iter().map(|edge| mixed(own, k, edge) * angle(l, edge, with)).sum::<f64>();
                let both = |l| far.iter().map(|edge| mixed(sent, k, edge) * b(l, edge)).sum::<f64>();
                let products = [1.0, b(1, j), b(2, j)].into_iter().flat_map(|b| [0, 1, 2].map(|l| a(l) * b));
                for (term, value) in products.chain([both(1), both(2)]).enumerate() {
                    expected[term * count + k] += messages::FACTORS[term] * mixed(bond, k, j) * value;
                }
            }
        }
        let gaps: Vec<f64> = found.iter().zip(&expected).map(|(found, expected)| found - expected).collect();
        assert!(max_abs(&gaps) <= 1e-11 * max_abs(&expected), "case {case}");
    }
}

/// With many elements, the products are those of random combinations.
fn both_descriptors(case: usize, ranks: &[Rank]) -> SiteMap {
    let elements: Vec<String> =
        ["H", "O", "C", "N", "S", "F", "P", "B"][..2 + 6 * (case % 2)].iter().map(|&own| own.into()).collect();
    let spectrum = |angular| PowerSpectrum::new(powers(angular), &elements, ranks).unwrap();
    let descriptors: Vec<Arc<dyn Descriptor>> =
        vec![Arc::new(spectrum(3)), Arc::new(Messages::new(spectrum(2), &elements, 6, 0.1).unwrap())];
    SiteMap::new(elements, descriptors, false)
}

#[test]
fn push_forward_is_the_jacobian_and_pull_back_its_transpose() {
    let mut random = Random::new(5);
    for case in 0..12 {
        let (site_map, structure) = (both_descriptors(case, &[]), random_structure(&mut random, case));
        let (atoms, width) = (Vec::from_iter(0..structure.atoms()), site_map.width());
        let steps: Vec<Vector> = atoms.iter().map(|_| std::array::from_fn(|_| random.normal())).collect();
        // The batch has a part of the structure, after another structure.
        let (mut describer, some) = (Describer::new(&site_map, true), &atoms[atoms.len() / 2..]);
        describer.add(&random_structure(&mut random, case + 1), &[0]);
        let first = describer.graph().centres.len();
        describer.add(&structure, some);
        let (sites, graph) = (describer.describe().to_vec(), describer.graph());
        let step = |edge: usize| moved(steps[graph.edges[edge].atom], -1.0, steps[graph.centres[graph.start_of(edge)]]);
        let moves: Vec<_> = graph.edges_of_all(first..graph.centres.len()).map(|edge| (edge, step(edge))).collect();
        let (changes, slopes) = (describer.push_forward(&moves), Vec::from_iter(sites.iter().map(|_| random.normal())));
        let by_edges = describer.pull_back(&slopes);
        let pulled: f64 = moves.iter().map(|&(edge, step)| dot(by_edges[edge], step)).sum();
        assert!((pulled - linalg::dot(&changes, &slopes)).abs() <= 1e-11 * max_abs(&changes), "case {case}");

        for (place, &atom) in some.iter().enumerate() {
            let (own, mut jacobian) = ((place + 1) * width..(place + 2) * width, Vec::new());
            assert_eq!(describer.describe_one(&structure, atom), &sites[own.clone()]);
            describer.append_jacobian(&Moved { centre: atom, atoms: atoms.clone(), with_strain: false }, &mut jacobian);
            let mut gaps = changes[own].to_vec();
            jacobian.chunks(width).zip(steps.as_flattened()).for_each(|(row, by)| add_scaled(&mut gaps, -by, row));
            assert!(max_abs(&gaps) <= 1e-11 * max_abs(&sites), "case {case}");
        }
    }
}

#[test]
fn jacobians_are_finite_differences_of_the_sites() {
    let mut random = Random::new(3);
    for case in 0..12 {
        let structure = random_structure(&mut random, case);
        let ranks = [Rank::Vector, Rank::Pseudovector, Rank::Traceless];
        let mut site_map = both_descriptors(case, &ranks);
        site_map.has_arms = structure.cell.is_none();
        let (atoms, width): (Vec<usize>, _) = ((0..structure.atoms()).collect(), site_map.width());
        let mut describer = Describer::new(&site_map, true);
        let wanted = vec![Moved { centre: 0, atoms: atoms.clone(), with_strain: !site_map.has_arms }];
        let [_, slopes] = with_jacobians(&Place::HOST, &mut describer, &[(&structure, wanted)]).unwrap();
        let slopes = slopes.into_matrix().unwrap().data().to_vec();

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
                .describe_one(
                    &Arc::new(Structure::new(structure.species.clone(), positions.collect(), cell, 0.0).unwrap()),
                    0,
                )
                .to_vec()
        };
        let (ahead, behind) = (site_at(1e-6), site_at(-1e-6));
        let expected: Vec<f64> = ahead.iter().zip(behind).map(|(ahead, behind)| (ahead - behind) / 2e-6).collect();
        let mut gaps = expected.clone();
        slopes.chunks(width).zip(&moves).for_each(|(row, by)| add_scaled(&mut gaps, -by, row));
        assert!(max_abs(&gaps) <= 1e-6 * max_abs(&expected) + 1e-9, "case {case}");
    }
}
