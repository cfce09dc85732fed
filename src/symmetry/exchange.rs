//! Finds the atom permutations under which a set of geometries looks the same.
//!
//! A permutation helps a model when it takes geometries of the data to places where the data has
//! other geometries. Candidates come from matching pairs of geometries, atom by atom, on their
//! inverse distances. Each is scored by how near the permuted geometries land to the data, against
//! the spacing of the data itself, and the best are added while the group stays small enough.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use crate::error::Result;
use crate::expr::{Algebra, Reals};
use crate::linalg::{Matrix, quantile, spread};
use crate::runtime::{check_interrupt, memory};

const GEOMETRIES: usize = 300;
const MATCHED_PAIRS: usize = 1200;
const SCORED_CANDIDATES: usize = 96;
/// A permutation is kept if a quarter of its images land within this many spacings of the data.
const REACH: f64 = 2.5;
/// The nodes of the search tree that one matching may visit.
const SEARCH_BUDGET: usize = 4000;

type Permutation = Vec<usize>;

/// All the elements of a group of at most `most` permutations of atoms of equal `species`.
pub fn exchangeable_atoms(x: &Matrix, species: &[String], most: usize) -> Result<Vec<Permutation>> {
    let atoms = species.len();
    let entries = (x.rows().min(GEOMETRIES) + rayon::current_num_threads()) as f64 * (atoms as f64).powi(2);
    memory::require(entries, "comparing the geometries", "use fewer molecules")?;
    let mut sample: Vec<Matrix> = Vec::new();
    for own in spread(x.rows(), GEOMETRIES).into_iter().map(|i| inverse_distances(&x.row(i))) {
        // Repeated geometries would make the data seem far denser than it is.
        let is_same = |other: &Matrix| own.data().iter().zip(other.data()).all(|(a, b)| (a - b).abs() <= 1e-5 * a);
        if !sample.iter().any(is_same) {
            sample.push(own);
        }
    }
    let mut group = BTreeSet::from([(0..atoms).collect::<Permutation>()]);
    if x.rows() < 2 {
        return Ok(group.into_iter().collect());
    } else if sample.len() == 1 {
        // The spacing is then zero, which finds the symmetries of that one geometry.
        sample.push(sample[0].clone());
    }
    let spacing = lower_quartile_gap(&sample, &(0..atoms).collect::<Vec<_>>());
    let mut scored: Vec<(f64, Permutation)> = candidates(&sample, species)?
        .into_par_iter()
        .map(|p| {
            check_interrupt()?;
            Ok((lower_quartile_gap(&sample, &p), p))
        })
        .collect::<Result<_>>()?;
    scored.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut generators = Vec::new();
    for (_, p) in scored.into_iter().filter(|&(gap, _)| gap <= REACH * spacing) {
        generators.push(p);
        if let Some(larger) = generated(&generators, most) {
            group = larger;
        } else {
            generators.pop();
        }
    }
    Ok(group.into_iter().collect())
}

fn inverse_distances(x: &[f64]) -> Matrix {
    let atom = |a: usize| &x[3 * a..][..3];
    let entry = |a, b| if a == b { 0.0 } else { Reals.sqdist(atom(a), atom(b)).sqrt().max(1e-8).recip() };
    Matrix::from_fn(x.len() / 3, x.len() / 3, entry)
}

/// The lower quartile of the distance from a permuted geometry to the nearest other geometry.
fn lower_quartile_gap(sample: &[Matrix], p: &[usize]) -> f64 {
    let gap = |i: usize| {
        let image = Matrix::from_fn(p.len(), p.len(), |a, b| sample[i][(p[a], p[b])]);
        let others = sample.iter().enumerate().filter(|&(j, _)| j != i);
        others.map(|(_, other)| Reals.sqdist(image.data(), other.data())).fold(f64::INFINITY, f64::min).sqrt()
    };
    let mut gaps: Vec<f64> = spread(sample.len(), 60).into_iter().map(gap).collect();
    gaps.sort_by(f64::total_cmp);
    quantile(&gaps, 0.25)
}

/// The permutations that come up most often among the best few matchings of pairs of geometries.
fn candidates(sample: &[Matrix], species: &[String]) -> Result<Vec<Permutation>> {
    let n = sample.len();
    let matchings = (0..MATCHED_PAIRS.min(n * n)).into_par_iter().map(|k| {
        let (from, to) = (&sample[k % n], &sample[(k + k / n * (1 + n / 7)) % n]);
        let mut search = Search { from, to, species, found: Vec::new(), budget: SEARCH_BUDGET };
        search.extend(&mut Vec::new(), 0.0);
        check_interrupt()?;
        Ok(search.found)
    });
    let mut votes: BTreeMap<Permutation, usize> = BTreeMap::new();
    for (_, p) in matchings.collect::<Result<Vec<_>>>()?.into_iter().flatten() {
        *votes.entry(p).or_default() += 1;
    }
    let mut ranked: Vec<_> = votes.into_iter().collect();
    ranked.sort_by_key(|&(_, votes)| std::cmp::Reverse(votes));
    Ok(ranked.into_iter().take(SCORED_CANDIDATES).map(|(p, _)| p).collect())
}

/// Branch and bound for the permutations p that make from[p a, p b] most like to[a, b].
struct Search<'a> {
    from: &'a Matrix,
    to: &'a Matrix,
    species: &'a [String],
    /// The best permutations so far, each with its squared mismatch, in rising order of that.
    found: Vec<(f64, Permutation)>,
    budget: usize,
}

impl Search<'_> {
    const KEPT: usize = 8;

    fn extend(&mut self, p: &mut Permutation, cost: f64) {
        let a = p.len();
        if a == self.species.len() {
            self.found.insert(self.found.partition_point(|known| known.0 <= cost), (cost, p.clone()));
            self.found.truncate(Self::KEPT);
            return;
        }
        let added = |c: usize| (0..a).map(|b| (self.from[(c, p[b])] - self.to[(a, b)]).powi(2)).sum::<f64>();
        let free = (0..self.species.len()).filter(|c| self.species[*c] == self.species[a] && !p.contains(c));
        let mut options: Vec<(f64, usize)> = free.map(|c| (cost + added(c), c)).collect();
        options.sort_by(|x, y| x.0.total_cmp(&y.0).then((x.1 != a).cmp(&(y.1 != a))));
        for (cost, c) in options {
            if self.budget == 0 || self.found.get(Self::KEPT - 1).is_some_and(|worst| worst.0 <= cost) {
                return;
            }
            self.budget -= 1;
            p.push(c);
            self.extend(p, cost);
            p.pop();
        }
    }
}

/// The group that the permutations generate, unless it has more than `most` elements.
fn generated(generators: &[Permutation], most: usize) -> Option<BTreeSet<Permutation>> {
    let mut open = vec![(0..generators[0].len()).collect::<Permutation>()];
    let mut group = BTreeSet::new();
    while let Some(p) = open.pop() {
        if group.insert(p.clone()) {
            if group.len() > most {
                return None;
            }
            open.extend(generators.iter().map(|g| g.iter().map(|&a| p[a]).collect::<Permutation>()));
        }
    }
    Some(group)
}
