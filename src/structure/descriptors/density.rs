//! The density of an atom's neighbours j, expanded in radial functions and spherical harmonics. Descriptors start from it.
//!
//! ```text
//! c[l, m, a] = Σ_j R_a(r_j) Y_lm(r_j / |r_j|)          a channel a is a radial function on the atoms of one element
//! ```

use super::basis_set::BasisSet;
use super::harmonics::Harmonics;
use super::lanes::{LANES, Lanes};
use crate::backend::{Circuit, ScalarMap, ScalarMapper, Table};
use crate::expr::{Algebra, Binary};
use crate::structure::graph::Graph;
use crate::structure::neighbours::Neighbour;
use crate::structure::vector::{Vector, dot, moved, scaled};

/// The functions in which a density is expanded.
pub struct Expansion {
    cutoff: f64,
    /// The number of radial functions.
    pub radial: usize,
    pub channels: usize,
    harmonics: Harmonics,
    /// The radial functions, and those followed by their slopes.
    maps: [ScalarMap; 2],
}

impl Expansion {
    pub fn new(basis_set: &BasisSet, elements: usize, highest_degree: usize) -> Self {
        let radial = basis_set.radial.outputs();
        let maps = [ScalarMap::new(&basis_set.radial), ScalarMap::new(&basis_set.radial_with_slopes())];
        let harmonics = Harmonics::new(highest_degree);
        Self { cutoff: basis_set.cutoff, radial, channels: elements * radial, harmonics, maps }
    }

    pub fn harmonics(&self) -> usize {
        self.harmonics.count()
    }

    /// The number of coefficients of one atom. They have a row of all channels for each harmonic.
    pub fn size(&self) -> usize {
        self.harmonics() * self.channels
    }
}

/// A circuit whose result has `width` columns, and its table of the coefficients. Each edge has what it adds to each channel, and
/// then the harmonics.
pub fn circuit(basis_set: &BasisSet, elements: usize, highest_degree: usize, width: usize) -> (Circuit, Table) {
    let (harmonics, channels) = (Harmonics::new(highest_degree), elements * basis_set.radial.outputs());
    let mut circuit = Circuit::new(width, |graph, vector, element| {
        let (distance, zero, mut values) = (graph.norm(&vector), graph.constant(0.0), Vec::new());
        let (radial, is_near) =
            (basis_set.radial.at(graph, &[distance]), graph.with(Binary::Less, distance, basis_set.cutoff));
        for own in 0..elements {
            let gap = graph.with(Binary::Sub, element, own as f64);
            let counts = graph.select(gap, zero, is_near);
            values.extend(radial.iter().map(|&function| graph.select(counts, function, zero)));
        }
        let direction = vector.map(|component| graph.div(component, distance));
        [values, harmonics.traced(graph, direction)].concat()
    });
    let coefficients = circuit.on_centres(harmonics.count() * channels);
    let term = |place: usize| ([place, place % channels, channels + place / channels], 1.0);
    circuit.add_products(coefficients, [Table::EDGES; 2], (0..harmonics.count() * channels).map(term));
    (circuit, coefficients)
}

/// The functions at one edge.
#[derive(Clone, Copy)]
pub struct Edge<'a> {
    pub direction: Vector,
    distance: f64,
    /// The first of the channels that it adds to.
    pub channel: usize,
    pub radial: &'a [f64],
    /// It is empty unless the density has slopes, and so is `gradients`.
    pub radial_slopes: &'a [f64],
    harmonics: &'a [Lanes],
    /// The gradients of polynomials that equal the harmonics on the sphere, with a row for each axis.
    gradients: &'a [Lanes],
}

#[inline(always)]
fn entry(row: &[Lanes], place: usize) -> f64 {
    row[place / LANES].0[place % LANES]
}

impl Edge<'_> {
    #[inline(always)]
    pub fn harmonic(&self, place: usize) -> f64 {
        entry(self.harmonics, place)
    }

    #[inline(always)]
    pub fn polynomial_gradient(&self, place: usize) -> Vector {
        std::array::from_fn(|axis| entry(&self.gradients[axis * self.harmonics.len()..], place))
    }

    /// How its direction changes as its vector moves. The map is symmetric, so it also turns the gradient of a function of the
    /// direction into that by the vector.
    #[inline(always)]
    pub fn turn(&self, step: Vector) -> Vector {
        scaled(moved(step, -dot(step, self.direction), self.direction), self.distance.recip())
    }

    /// The gradient by its vector, from the derivative by its length and the gradient by its direction.
    #[inline(always)]
    pub fn gradient(&self, by_length: f64, by_direction: Vector) -> Vector {
        moved(self.turn(by_direction), by_length, self.direction)
    }
}

/// The densities of some centres of a graph, in memory that it keeps for the next graph.
pub struct Density<'a> {
    pub expansion: &'a Expansion,
    mapper: ScalarMapper<'a>,
    with_slopes: bool,
    /// The places of the edges in the two lists below. An edge beyond the cutoff has none.
    places: Vec<Option<usize>>,
    radial: Vec<f64>,
    harmonics: Vec<Lanes>,
    coefficients: Vec<f64>,
    /// The coefficients of one centre, with a row of all harmonics for each channel.
    transposed: Vec<Lanes>,
}

impl<'a> Density<'a> {
    pub fn new(expansion: &'a Expansion, with_slopes: bool) -> Self {
        let transposed = vec![Lanes::default(); expansion.channels * expansion.harmonics().div_ceil(LANES)];
        let (mapper, (places, radial, harmonics, coefficients)) =
            (expansion.maps[usize::from(with_slopes)].mapper(), Default::default());
        Self { expansion, mapper, with_slopes, places, radial, harmonics, coefficients, transposed }
    }

    /// The length of a row of harmonics, and how many rows an edge has.
    #[inline(always)]
    fn shape(&self) -> (usize, usize) {
        (self.expansion.harmonics().div_ceil(LANES), if self.with_slopes { 4 } else { 1 })
    }

    /// Expands the densities of the centres at these places.
    #[inline(always)]
    pub fn expand(&mut self, graph: &Graph, centres: impl Iterator<Item = usize> + Clone) {
        let (Expansion { cutoff, channels, .. }, (length, rows)) = (self.expansion, self.shape());
        let edges = centres.clone().flat_map(|centre| graph.edges_of(centre));
        let edges: Vec<usize> = edges.filter(|&edge| graph.edges[edge].distance < *cutoff).collect();
        self.places.clear();
        self.places.resize(graph.edges.len(), None);
        self.mapper.apply(&Vec::from_iter(edges.iter().map(|&edge| graph.edges[edge].distance)), &mut self.radial);
        self.harmonics.resize(edges.len() * length * rows, Lanes::default());
        let mut by_place = vec![[Lanes::default(); 4]; length * LANES];
        for (some, own) in edges.chunks(LANES).zip(self.harmonics.chunks_mut(LANES * length * rows)) {
            let component = |axis: usize, lane: usize| {
                let Neighbour { vector, distance, .. } = graph.edges[some[lane.min(some.len() - 1)]];
                vector[axis] / distance
            };
            let directions = std::array::from_fn(|axis| Lanes(std::array::from_fn(|lane| component(axis, lane))));
            self.expansion.harmonics.visit(
                directions,
                #[inline(always)]
                |place, results| by_place[place] = results,
            );
            for (group, by_place) in by_place.as_chunks::<LANES>().0.iter().enumerate() {
                for row in 0..rows {
                    let turned = Lanes::transposed(std::array::from_fn(|place| by_place[place][row]));
                    for (own, lanes) in own.chunks_exact_mut(length * rows).zip(turned) {
                        own[row * length + group] = lanes;
                    }
                }
            }
        }
        edges.iter().enumerate().for_each(|(place, &edge)| self.places[edge] = Some(place));

        self.coefficients.resize(graph.centres.len() * self.expansion.size(), 0.0);
        let mut sums = std::mem::take(&mut self.transposed);
        for centre in centres {
            sums.fill(Lanes::default());
            for edge in graph.edges_of(centre) {
                let Some(edge) = self.edge(graph, edge) else { continue };
                for (row, &radial) in sums[edge.channel * length..].chunks_exact_mut(length).zip(edge.radial) {
                    row.iter_mut().zip(edge.harmonics).for_each(|(sum, &harmonic)| *sum += harmonic * radial);
                }
            }
            let own = &mut self.coefficients[centre * self.expansion.size()..][..self.expansion.size()];
            for (harmonic, row) in own.chunks_exact_mut(*channels).enumerate() {
                row.iter_mut().zip(sums.chunks_exact(length)).for_each(|(own, sums)| *own = entry(sums, harmonic));
            }
        }
        self.transposed = sums;
    }

    /// The coefficients of a centre that it has expanded.
    #[inline(always)]
    pub fn of(&self, centre: usize) -> &[f64] {
        &self.coefficients[centre * self.expansion.size()..][..self.expansion.size()]
    }

    /// It is `None` for an edge beyond the cutoff, or of a centre that was not expanded.
    #[inline(always)]
    pub fn edge(&self, graph: &Graph, edge: usize) -> Option<Edge<'_>> {
        let (place, (length, rows), count) = (self.places[edge]?, self.shape(), self.expansion.radial);
        let outputs = self.mapper.outputs();
        let (radial, radial_slopes) = self.radial[place * outputs..][..outputs].split_at(count);
        let (harmonics, gradients) = self.harmonics[place * length * rows..][..length * rows].split_at(length);
        let (Neighbour { vector, distance, .. }, channel) = (graph.edges[edge], graph.elements[edge] * count);
        let direction = scaled(vector, distance.recip());
        Some(Edge { direction, distance, channel, radial, radial_slopes, harmonics, gradients })
    }

    /// Adds the change of a centre's coefficients as one of its edges moves by `step`.
    #[inline(always)]
    pub fn add_change(&self, graph: &Graph, (edge, step): (usize, Vector), changes: &mut [f64]) {
        let Some(edge) = self.edge(graph, edge) else { return };
        let (stretch, turn) = (dot(edge.direction, step), edge.turn(step));
        for (harmonic, row) in changes.chunks_exact_mut(self.expansion.channels).enumerate() {
            let (of_slope, of_value) =
                (stretch * edge.harmonic(harmonic), dot(edge.polynomial_gradient(harmonic), turn));
            for ((change, value), slope) in row[edge.channel..].iter_mut().zip(edge.radial).zip(edge.radial_slopes) {
                *change += of_slope * slope + of_value * value;
            }
        }
    }

    /// Adds the gradient of a function by each edge of a centre, given its `slopes` by that centre's coefficients.
    #[inline(always)]
    pub fn pull_back(&mut self, graph: &Graph, centre: usize, slopes: &[f64], by_edges: &mut [Vector]) {
        let length = self.shape().0;
        self.transposed.fill(Lanes::default());
        for (harmonic, row) in slopes.chunks_exact(self.expansion.channels).enumerate() {
            for (own, &slope) in self.transposed.chunks_exact_mut(length).zip(row) {
                own[harmonic / LANES].0[harmonic % LANES] = slope;
            }
        }
        for index in graph.edges_of(centre) {
            let Some(edge) = self.edge(graph, index) else { continue };
            let slopes = &self.transposed[edge.channel * length..][..edge.radial.len() * length];
            let (mut by_length, mut by_direction) = (Lanes::default(), [Lanes::default(); 3]);
            for (group, &harmonics) in edge.harmonics.iter().enumerate() {
                let (mut with_values, mut with_slopes) = (Lanes::default(), Lanes::default());
                for ((row, &value), &slope) in slopes.chunks_exact(length).zip(edge.radial).zip(edge.radial_slopes) {
                    with_values += row[group] * value;
                    with_slopes += row[group] * slope;
                }
                by_length += with_slopes * harmonics;
                for (axis, sum) in by_direction.iter_mut().enumerate() {
                    *sum += with_values * edge.gradients[axis * length + group];
                }
            }
            let gradient = edge.gradient(by_length.sum(), by_direction.map(Lanes::sum));
            by_edges[index] = moved(by_edges[index], 1.0, gradient);
        }
    }
}
