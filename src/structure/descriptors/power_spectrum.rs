//! Products of the coefficients c of an atom's `density`.
//!
//! ```text
//! invariants = c[0, 0, a],  Σ_m c[l, m, a] c[l, m, b]
//! basis      = c[L, M, a],  c[l1, a] and c[l2, b] coupled to the degree L          2 L + 1 rows
//! ```
//!
//! The invariants are the power spectrum of Bartók, Kondor and Csányi, On Representing Chemical Environments (2013), and the
//! basis is that of Grisafi et al., Symmetry-Adapted Machine Learning for Tensorial Properties of Atomistic Systems (2018).

use std::ops::Range;

use super::all_products::AllProducts;
use super::basis_set::BasisSet;
use super::density::{self, Density, Edge, Expansion};
use super::descriptor::{Descriptor, Environments, Rank, Stored, Workspace};
use super::harmonics::{Coupling, couplings, of_degree};
use super::mixing::{Factors, Mixing};
use crate::backend::{Circuit, Table, vectorised};
use crate::error::{Result, bail, ensure};
use crate::linalg::{Matrix, add_scaled};
use crate::structure::graph::Graph;
use crate::structure::vector::Vector;

/// The factor on the coefficients themselves, which would otherwise be small beside their products.
pub const LINEAR_WEIGHT: f64 = 2.0;
/// The products of two channels that are kept for each degree among the invariants, and for each pair of degrees in a basis.
const INVARIANT_PRODUCTS: usize = 128;
const BASIS_PRODUCTS: usize = 64;
/// The highest degree that enters the products of a basis.
const HIGHEST_COUPLED: usize = 3;

/// The factor on the invariant products of a degree. All neighbours add up in those of degree 0, which makes them the largest.
pub fn degree_weight(l: usize) -> f64 {
    if l == 0 { 0.5 } else { 1.0 }
}

/// The pairs of degrees up to `highest` whose product has this rank.
fn pairs(rank: Rank, highest: usize) -> Vec<(usize, usize)> {
    let gaps: &[usize] = match rank {
        Rank::Scalar => &[],
        Rank::Vector => &[1],
        Rank::Pseudovector => &[0],
        Rank::Traceless => &[0, 2],
    };
    let pairs = (0..=highest).flat_map(|l| gaps.iter().map(move |gap| (l, l + gap)));
    pairs.filter(|&(_, l2)| l2 <= highest && l2 > 0).collect()
}

/// The basis of one rank. Its rows follow each other in a site.
#[derive(Clone, Debug)]
struct Basis {
    rank: Rank,
    first: usize,
    columns: usize,
    /// Whether each row starts with the channels' own coefficients of this degree.
    is_linear_too: bool,
    /// The terms of each pair of degrees.
    products: Vec<Vec<Coupling>>,
}

/// Where the numbers of one kind of environment lie in a site, and how they are made.
pub struct PowerSpectrum {
    basis_set: BasisSet,
    /// The two factors of the products among the invariants.
    invariant_mixing: [Mixing; 2],
    /// The two factors of the products in the bases.
    basis_mixing: [Mixing; 2],
    expansion: Expansion,
    bases: Vec<Basis>,
    width: usize,
}

impl PowerSpectrum {
    pub const NAME: &str = "power_spectrum";

    /// It has a basis for each of the `ranks`.
    pub fn new(basis_set: BasisSet, elements: &[String], ranks: &[Rank]) -> Result<Self> {
        let radial = basis_set.radial.outputs();
        let invariant = Mixing::pair(elements, radial, INVARIANT_PRODUCTS, true);
        let basis = Mixing::pair(elements, radial, BASIS_PRODUCTS, false);
        Self::with_mixings(basis_set, elements.len(), ranks, [invariant, basis])
    }

    pub fn with_mixings(
        basis_set: BasisSet,
        elements: usize,
        ranks: &[Rank],
        [invariant_mixing, basis_mixing]: [[Mixing; 2]; 2],
    ) -> Result<Self> {
        let (channels, highest) = (elements * basis_set.radial.outputs(), basis_set.angular);
        let suits = |[a, b]: &[Mixing; 2]| a.suits(channels) && b.suits(channels) && a.len() == b.len();
        ensure!(suits(&invariant_mixing) && suits(&basis_mixing), "its descriptor does not match its elements");
        let (mut bases, mut width) = (Vec::new(), channels + (highest + 1) * invariant_mixing[0].len());
        for &rank in ranks.iter().filter(|&&rank| rank != Rank::Scalar) {
            let degree = rank.degree();
            ensure!(highest >= degree, "this output needs environments with an `angular` of at least {degree}");
            let degrees = pairs(rank, highest.min(HIGHEST_COUPLED));
            let products: Vec<_> = degrees.into_iter().map(|(l1, l2)| couplings(l1, l2, degree)).collect();
            let is_linear_too = rank != Rank::Pseudovector;
            let columns = usize::from(is_linear_too) * channels + products.len() * basis_mixing[0].len();
            bases.push(Basis { rank, first: width, columns, is_linear_too, products });
            width += rank.size() * columns;
        }
        Ok(Self {
            expansion: Expansion::new(&basis_set, elements, highest),
            basis_set,
            invariant_mixing,
            basis_mixing,
            bases,
            width,
        })
    }

    /// The environments that it describes, for any elements and ranks.
    pub fn environments(basis_set: BasisSet) -> Environments {
        let (description, cutoff) = (basis_set.to_string(), basis_set.cutoff);
        Environments::new(description, cutoff, move |elements, ranks| Self::new(basis_set.clone(), elements, ranks))
    }

    /// The inverse of [`Descriptor::stored`].
    pub fn restore(stored: &Stored, elements: &[String]) -> Result<Self> {
        let ([radial], [settings, ranks, a, b, c, d]) = (&stored.functions[..], &stored.numbers[..]) else {
            bail!("its power spectrum is incomplete");
        };
        let basis_set = BasisSet::with_envelope(settings[(0, 0)], radial.clone(), settings[(1, 0)] as usize)?;
        let ranks: Vec<Rank> = ranks.data().iter().map(|&place| Rank::ALL[place as usize]).collect();
        let mixings = [[a, b], [c, d]].map(|pair| pair.map(Mixing::from_matrix));
        Self::with_mixings(basis_set, elements.len(), &ranks, mixings)
    }

    pub fn basis_set(&self) -> &BasisSet {
        &self.basis_set
    }

    /// How many harmonics enter the products of its bases.
    fn coupled_harmonics(&self) -> usize {
        let terms = self.bases.iter().flat_map(|basis| basis.products.iter().flatten());
        terms.map(|term| term.left.max(term.right) + 1).max().unwrap_or(0)
    }

    /// Adds its numbers to a circuit's result from the column `first` on, given the table of the density's coefficients.
    pub(super) fn add_to(&self, circuit: &mut Circuit, density: Table, first: usize) {
        let channels = self.expansion.channels;
        let mut factors = |mixing: &[Mixing; 2], harmonics: usize| {
            (mixing.each_ref().map(|own| own.in_circuit(circuit, density, channels, harmonics)), mixing[0].len())
        };
        let (of_invariants, count) = factors(&self.invariant_mixing, self.expansion.harmonics());
        let (of_bases, basis_count) = factors(&self.basis_mixing, self.coupled_harmonics());

        let linear =
            |first: usize, m: usize| (0..channels).map(move |a| ([first + a, m * channels + a], LINEAR_WEIGHT));
        let products = |count: usize, [first, left, right]: [usize; 3], factor: f64| {
            (0..count).map(move |k| ([first + k, left * count + k, right * count + k], factor))
        };
        let (mut linear_terms, mut invariant_terms, mut basis_terms) =
            (Vec::from_iter(linear(first, 0)), Vec::new(), Vec::new());
        for l in 0..=self.basis_set.angular {
            invariant_terms.extend(
                of_degree(l).flat_map(|m| products(count, [first + channels + l * count, m, m], degree_weight(l))),
            );
        }
        for basis in &self.bases {
            let start_of = |row: usize| first + basis.first + row * basis.columns;
            if basis.is_linear_too {
                linear_terms
                    .extend(of_degree(basis.rank.degree()).enumerate().flat_map(|(row, m)| linear(start_of(row), m)));
            }
            for (k, terms) in basis.products.iter().enumerate() {
                let within = usize::from(basis.is_linear_too) * channels + k * basis_count;
                for &Coupling { left, right, row, factor } in terms {
                    basis_terms.extend(products(basis_count, [start_of(row) + within, left, right], factor));
                }
            }
        }
        circuit.add(Table::RESULT, density, linear_terms);
        circuit.add_products(Table::RESULT, of_invariants, invariant_terms);
        circuit.add_products(Table::RESULT, of_bases, basis_terms);
    }
}

impl Descriptor for PowerSpectrum {
    fn cutoff(&self) -> f64 {
        self.basis_set.cutoff
    }

    fn hops(&self) -> usize {
        1
    }

    fn width(&self) -> usize {
        self.width
    }

    fn invariants(&self) -> usize {
        self.bases.first().map_or(self.width, |basis| basis.first)
    }

    fn basis_rows(&self, rank: Rank) -> Vec<Range<usize>> {
        let Some(&Basis { first, columns, .. }) = self.bases.iter().find(|basis| basis.rank == rank) else {
            return Vec::new();
        };
        (0..rank.size()).map(|row| first + row * columns..first + (row + 1) * columns).collect()
    }

    fn workspace(&self, with_slopes: bool) -> Box<dyn Workspace + '_> {
        Box::new(Products::new(self, with_slopes))
    }

    fn circuit(&self) -> Circuit {
        let elements = self.expansion.channels / self.expansion.radial;
        let (mut circuit, density) = density::circuit(&self.basis_set, elements, self.basis_set.angular, self.width);
        self.add_to(&mut circuit, density, 0);
        circuit
    }

    fn stored(&self) -> Stored {
        let column = |numbers: Vec<f64>| Matrix::from_columns(numbers.len(), 1, numbers);
        let mut numbers = vec![
            column(vec![self.basis_set.cutoff, self.basis_set.angular as f64]),
            column(self.bases.iter().map(|basis| f64::from(basis.rank as u8)).collect()),
        ];
        numbers.extend(self.invariant_mixing.iter().chain(&self.basis_mixing).map(Mixing::to_matrix));
        Stored { name: Self::NAME.into(), numbers, functions: vec![self.basis_set.radial.clone()] }
    }
}

/// sum += factor a ∘ b
#[inline(always)]
fn add_products(sum: &mut [f64], factor: f64, a: &[f64], b: &[f64]) {
    for ((sum, a), b) in sum.iter_mut().zip(a).zip(b) {
        *sum += factor * a * b;
    }
}

/// The workspace of a power spectrum.
struct Products<'a> {
    spectrum: &'a PowerSpectrum,
    density: Density<'a>,
    all_products: Option<AllProducts>,
    /// The factors of the centre that was last loaded.
    invariant_factors: Factors,
    basis_factors: Factors,
    /// The changes of one centre's coefficients and factors, or the slopes of a function by them.
    other_coefficients: Vec<f64>,
    other_factors: Factors,
    /// Each harmonic of one neighbour, followed by its gradient.
    harmonics: Vec<[f64; 4]>,
    /// What one neighbour adds to the channels: its radial functions in the first row, and their slopes in the second.
    own_channels: Vec<f64>,
    own_invariant_factors: Factors,
    own_basis_factors: Factors,
    /// For each product of one degree, its other factors summed with a neighbour's harmonics and their gradients.
    sums: Vec<f64>,
}

impl Workspace for Products<'_> {
    fn describe(&mut self, graph: &Graph, sites: &mut [&mut [f64]]) {
        vectorised(
            #[inline(always)]
            || {
                self.density.expand(graph, graph.described.iter().copied());
                for (&centre, site) in graph.described.iter().zip(sites) {
                    self.add_invariants(centre, graph.described.len() == 1, site);
                    self.add_bases(centre, site);
                }
            },
        );
    }

    fn push_forward(&mut self, graph: &Graph, moves: &[(usize, Vector)], changes: &mut [&mut [f64]]) {
        vectorised(
            #[inline(always)]
            || {
                for (&centre, changes) in graph.described.iter().zip(changes) {
                    let edges = graph.edges_of(centre);
                    let [first, end] = [edges.start, edges.end].map(|edge| moves.partition_point(|own| own.0 < edge));
                    self.other_coefficients.fill(0.0);
                    for &own in &moves[first..end] {
                        self.density.add_change(graph, own, &mut self.other_coefficients);
                    }
                    self.add_changes(centre, changes);
                }
            },
        );
    }

    fn pull_back(&mut self, graph: &Graph, slopes: &[&[f64]], by_edges: &mut [Vector]) {
        vectorised(
            #[inline(always)]
            || {
                for (&centre, slopes) in graph.described.iter().zip(slopes) {
                    self.set_slopes_by_coefficients(centre, slopes);
                    self.density.pull_back(graph, centre, &self.other_coefficients, by_edges);
                }
            },
        );
    }

    fn add_slopes(&mut self, graph: &Graph, edge: usize, rows: [&mut [f64]; 3]) {
        vectorised(
            #[inline(always)]
            || self.add_neighbour_slopes(graph, edge, rows),
        );
    }
}

impl<'a> Products<'a> {
    fn new(spectrum: &'a PowerSpectrum, with_slopes: bool) -> Self {
        let PowerSpectrum { invariant_mixing, basis_mixing, expansion, .. } = spectrum;
        Self {
            spectrum,
            density: Density::new(expansion, with_slopes),
            all_products: AllProducts::new(invariant_mixing, expansion.channels, expansion.harmonics()),
            invariant_factors: Factors::new(invariant_mixing, expansion.harmonics()),
            basis_factors: Factors::new(basis_mixing, spectrum.coupled_harmonics()),
            other_coefficients: vec![0.0; expansion.size()],
            other_factors: Factors::new(invariant_mixing, expansion.harmonics()),
            harmonics: vec![[0.0; 4]; expansion.harmonics()],
            own_channels: vec![0.0; 2 * expansion.channels],
            own_invariant_factors: Factors::new(invariant_mixing, 2),
            own_basis_factors: Factors::new(basis_mixing, 2),
            sums: vec![0.0; 4 * invariant_mixing[0].len()],
        }
    }

    #[inline(always)]
    fn load(&mut self, centre: usize) {
        self.invariant_factors.set_all(&self.spectrum.invariant_mixing, self.density.of(centre), self.channels());
    }

    #[inline(always)]
    fn channels(&self) -> usize {
        self.spectrum.expansion.channels
    }

    /// Each degree, with the places of its products among the invariants.
    #[inline(always)]
    fn degrees(&self) -> impl Iterator<Item = (usize, Range<usize>)> + use<> {
        let (first, count) = (self.channels(), self.invariant_factors.count);
        (0..=self.spectrum.basis_set.angular).map(move |l| (l, first + l * count..first + (l + 1) * count))
    }

    /// `is_alone` says whether this is the graph's only site, whose factors `add_slopes` needs.
    #[inline(always)]
    fn add_invariants(&mut self, centre: usize, is_alone: bool, site: &mut [f64]) {
        if is_alone || self.all_products.is_none() {
            self.load(centre);
        }
        let (own, factors) = (self.density.of(centre), &self.invariant_factors);
        add_scaled(site, LINEAR_WEIGHT, &own[..self.channels()]);
        for (l, places) in self.degrees() {
            if let Some(all) = &mut self.all_products {
                all.add([own, own], of_degree(l), 0.5 * degree_weight(l), &mut site[places]);
                continue;
            }
            for row in of_degree(l) {
                add_products(&mut site[places.clone()], degree_weight(l), factors.left(row), factors.right(row));
            }
        }
    }

    /// Adds the changes of the invariants, from those of the coefficients in `other_coefficients`.
    #[inline(always)]
    fn add_changes(&mut self, centre: usize, changes: &mut [f64]) {
        if self.all_products.is_none() {
            self.load(centre);
            self.other_factors.set_all(&self.spectrum.invariant_mixing, &self.other_coefficients, self.channels());
        }
        let (own, changed) = (&self.invariant_factors, &self.other_factors);
        add_scaled(changes, LINEAR_WEIGHT, &self.other_coefficients[..self.channels()]);
        for (l, places) in self.degrees() {
            let changes = &mut changes[places];
            if let Some(all) = &mut self.all_products {
                all.add([&self.other_coefficients, self.density.of(centre)], of_degree(l), degree_weight(l), changes);
                continue;
            }
            for row in of_degree(l) {
                add_products(changes, degree_weight(l), changed.left(row), own.right(row));
                add_products(changes, degree_weight(l), own.left(row), changed.right(row));
            }
        }
    }

    /// The transpose of [`Self::add_changes`].
    #[inline(always)]
    fn set_slopes_by_coefficients(&mut self, centre: usize, slopes: &[f64]) {
        if self.all_products.is_none() {
            self.load(centre);
        }
        let (channels, factors, [left, right]) =
            (self.channels(), &self.invariant_factors, &self.spectrum.invariant_mixing);
        self.other_coefficients.fill(0.0);
        add_scaled(&mut self.other_coefficients, LINEAR_WEIGHT, &slopes[..channels]);
        for (l, places) in self.degrees() {
            let (slopes, by_factor) = (&slopes[places], &mut self.sums[..factors.count]);
            if let Some(all) = &mut self.all_products {
                all.add_transposed(
                    self.density.of(centre),
                    of_degree(l),
                    (degree_weight(l), slopes),
                    &mut self.other_coefficients,
                );
                continue;
            }
            for row in of_degree(l) {
                for (mixing, other) in [(left, factors.right(row)), (right, factors.left(row))] {
                    by_factor.fill(0.0);
                    add_products(by_factor, degree_weight(l), slopes, other);
                    mixing.add_transposed(by_factor, &mut self.other_coefficients[row * channels..][..channels]);
                }
            }
        }
    }

    #[inline(always)]
    fn add_bases(&mut self, centre: usize, site: &mut [f64]) {
        let (coefficients, channels) = (self.density.of(centre), self.channels());
        self.basis_factors.set_all(&self.spectrum.basis_mixing, coefficients, channels);
        let factors = &self.basis_factors;
        for basis in &self.spectrum.bases {
            let (rows, linear) = (&mut site[basis.first..], usize::from(basis.is_linear_too) * channels);
            for (row, harmonic) in of_degree(basis.rank.degree()).enumerate() {
                let own = &coefficients[harmonic * channels..][..linear];
                add_scaled(&mut rows[row * basis.columns..], LINEAR_WEIGHT, own);
            }
            for (k, terms) in basis.products.iter().enumerate() {
                for term in terms {
                    let products = &mut rows[term.row * basis.columns + linear + k * factors.count..];
                    add_products(products, term.factor, factors.left(term.left), factors.right(term.right));
                }
            }
        }
    }

    /// Adds the derivatives of the only site by the vector of an edge, with a row for each direction.
    #[inline(always)]
    fn add_neighbour_slopes(&mut self, graph: &Graph, edge: usize, mut rows: [&mut [f64]; 3]) {
        let Some(edge) = self.density.edge(graph, edge) else { return };
        let (Edge { direction: u, channel, radial, radial_slopes, .. }, channels) = (edge, self.channels());
        for (place, results) in self.harmonics.iter_mut().enumerate() {
            let [x, y, z] = edge.turn(edge.polynomial_gradient(place));
            *results = [edge.harmonic(place), x, y, z];
        }
        self.own_channels.fill(0.0);
        let used = channel..channel + radial.len();
        for (row, (own, functions)) in
            self.own_channels.chunks_exact_mut(channels).zip([radial, radial_slopes]).enumerate()
        {
            own[used.clone()].copy_from_slice(functions);
            self.own_invariant_factors.set(row, &self.spectrum.invariant_mixing, own, used.clone());
            if !self.spectrum.bases.is_empty() {
                self.own_basis_factors.set(row, &self.spectrum.basis_mixing, own, used.clone());
            }
        }

        self.add_invariant_slopes(u, &mut rows);
        for (direction, row) in rows.into_iter().enumerate() {
            add_scaled(row, LINEAR_WEIGHT * u[direction], &self.own_channels[channels..]);
            self.add_basis_slopes(direction, u[direction], row);
        }
    }

    /// A neighbour changes a factor by R' u Y + R ∇Y. The sums over m of Y and of ∇Y with the other factor come first,
    /// which leaves little to do for each direction.
    #[inline(always)]
    fn add_invariant_slopes(&mut self, u: [f64; 3], rows: &mut [&mut [f64]; 3]) {
        let (all, own, count) = (&self.invariant_factors, &self.own_invariant_factors, self.invariant_factors.count);
        let (with_value, rest) = self.sums.split_at_mut(count);
        let (with_x, rest) = rest.split_at_mut(count);
        let (with_y, with_z) = rest.split_at_mut(count);
        let with_z = &mut with_z[..count];
        for l in 0..=self.spectrum.basis_set.angular {
            let (first, weight) = (self.spectrum.expansion.channels + l * count, degree_weight(l));
            for (own, others) in [(&own.left, &all.right), (&own.right, &all.left)] {
                [&mut *with_value, with_x, with_y, with_z].into_iter().for_each(|sums| sums.fill(0.0));
                for harmonic in of_degree(l) {
                    let ([value, x, y, z], other) = (self.harmonics[harmonic], &others[harmonic * count..][..count]);
                    for k in 0..count {
                        with_value[k] += value * other[k];
                        with_x[k] += x * other[k];
                        with_y[k] += y * other[k];
                        with_z[k] += z * other[k];
                    }
                }
                let (functions, slopes) = (&own[..count], &own[count..2 * count]);
                for ((row, with_gradient), u) in rows.iter_mut().zip([&*with_x, with_y, with_z]).zip(u) {
                    let (row, with_gradient) = (&mut row[first..first + count], &with_gradient[..count]);
                    for k in 0..count {
                        row[k] += weight * (u * slopes[k] * with_value[k] + functions[k] * with_gradient[k]);
                    }
                }
            }
        }
    }

    /// `along` is the component of the neighbour's unit vector in this direction.
    #[inline(always)]
    fn add_basis_slopes(&self, direction: usize, along: f64, slopes: &mut [f64]) {
        let (all, own, channels) = (&self.basis_factors, &self.own_basis_factors, self.channels());
        // These are the factors of R and of R' in the derivative of R Y.
        let factors = |harmonic: usize| [self.harmonics[harmonic][1 + direction], along * self.harmonics[harmonic][0]];
        for basis in &self.spectrum.bases {
            let (rows, linear) = (&mut slopes[basis.first..], usize::from(basis.is_linear_too) * channels);
            for (row, harmonic) in of_degree(basis.rank.degree()).enumerate() {
                for (own, factor) in self.own_channels.chunks_exact(channels).zip(factors(harmonic)) {
                    add_scaled(&mut rows[row * basis.columns..], LINEAR_WEIGHT * factor, &own[..linear]);
                }
            }
            for (k, terms) in basis.products.iter().enumerate() {
                for &Coupling { left, right, row, factor } in terms {
                    let products = &mut rows[row * basis.columns + linear + k * all.count..];
                    for order in 0..2 {
                        add_products(products, factor * factors(left)[order], own.left(order), all.right(right));
                        add_products(products, factor * factors(right)[order], all.left(left), own.right(order));
                    }
                }
            }
        }
    }
}
