//! The expansion of an atom's neighbours j in radial functions and spherical harmonics, and what is built from it.
//!
//! ```text
//! c[a, l, m] = Σ_j R_a(r_j) Y_lm(r_j / |r_j|)          a channel a is a radial function on the atoms of one element
//! invariants = c[a, 0, 0],  Σ_m c[a, l, m] c[b, l, m]
//! basis      = c[a, L, M],  c[a, l1] and c[b, l2] coupled to the degree L          2 L + 1 rows
//! ```
//!
//! The invariants are the power spectrum of Bartók, Kondor and Csányi, On Representing Chemical BasisSet (2013), and the
//! basis is that of Grisafi et al., Symmetry-Adapted Machine Learning for Tensorial Properties of Atomistic Systems (2018).

use std::ops::Range;
use std::sync::Arc;

use super::basis_set::BasisSet;
use super::descriptor::{Descriptor, Environments, Rank, Stored, Workspace};
use super::harmonics::{Coupling, Harmonics, couplings, of_degree};
use super::mixing::Mixing;
use crate::backend::{ScalarMap, ScalarMapper, vectorised};
use crate::error::{Result, bail, ensure};
use crate::linalg::Matrix;
use crate::structure::graph::Graph;
use crate::structure::neighbours::Neighbour;
use crate::structure::vector::scaled;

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
    channels: usize,
    harmonics: Harmonics,
    radial: ScalarMap,
    radial_with_slopes: ScalarMap,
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
            harmonics: Harmonics::new(highest),
            radial: ScalarMap::new(&basis_set.radial),
            radial_with_slopes: ScalarMap::new(&basis_set.radial_with_slopes()),
            basis_set,
            invariant_mixing,
            basis_mixing,
            channels,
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
    pub fn restore(stored: &Stored, elements: &[String]) -> Result<Arc<dyn Descriptor>> {
        let ([radial], [settings, ranks, a, b, c, d]) = (&stored.functions[..], &stored.numbers[..]) else {
            bail!("its power spectrum is incomplete");
        };
        let basis_set = BasisSet::with_envelope(settings[(0, 0)], radial.clone(), settings[(1, 0)] as usize)?;
        let ranks: Vec<Rank> = ranks.data().iter().map(|&place| Rank::ALL[place as usize]).collect();
        let mixings = [[a, b], [c, d]].map(|pair| pair.map(Mixing::from_matrix));
        Ok(Arc::new(Self::with_mixings(basis_set, elements.len(), &ranks, mixings)?))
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
        Box::new(Expander::new(self, with_slopes))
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

impl Workspace for Expander<'_> {
    fn describe(&mut self, graph: &Graph, numbers: &mut [f64]) {
        let own = graph.edges_of(0);
        vectorised(
            #[inline(always)]
            || self.expand(&graph.edges[own.clone()], &graph.elements[own], numbers),
        );
    }

    fn add_slopes(&mut self, graph: &Graph, edge: usize, rows: [&mut [f64]; 3]) {
        if graph.edges_of(0).contains(&edge) {
            vectorised(
                #[inline(always)]
                || self.add_neighbour_slopes(edge, graph.edges[edge], graph.elements[edge], rows),
            );
        }
    }
}

/// The two factors of some products, with a row of all the products for each harmonic.
struct Factors {
    count: usize,
    left: Vec<f64>,
    right: Vec<f64>,
}

impl Factors {
    fn new(mixing: &[Mixing; 2], rows: usize) -> Self {
        let count = mixing[0].len();
        Self { count, left: vec![0.0; rows * count], right: vec![0.0; rows * count] }
    }

    /// Sets one row from the `used` ones of some channels.
    #[inline(always)]
    fn set(&mut self, row: usize, [left, right]: &[Mixing; 2], channels: &[f64], used: Range<usize>) {
        left.apply(channels, used.clone(), &mut self.left[row * self.count..][..self.count]);
        right.apply(channels, used, &mut self.right[row * self.count..][..self.count]);
    }

    #[inline(always)]
    fn left(&self, row: usize) -> &[f64] {
        &self.left[row * self.count..][..self.count]
    }

    #[inline(always)]
    fn right(&self, row: usize) -> &[f64] {
        &self.right[row * self.count..][..self.count]
    }
}

/// Expands one atom after another, in memory that it keeps between them.
struct Expander<'a> {
    spectrum: &'a PowerSpectrum,
    radial: ScalarMapper<'a>,
    /// For each neighbour, the radial functions, and then their slopes if those are wanted.
    radial_values: Vec<f64>,
    /// c, with a row of all channels for each harmonic.
    coefficients: Vec<f64>,
    invariant_factors: Factors,
    basis_factors: Factors,
    /// The harmonics of one neighbour, without and with their gradients.
    harmonics: (Vec<f64>, Vec<[f64; 4]>),
    /// What one neighbour adds to the channels: its radial functions in the first row, and their slopes in the second.
    own_channels: Vec<f64>,
    own_invariant_factors: Factors,
    own_basis_factors: Factors,
    /// For each product of one degree, its other factors summed with a neighbour's harmonics and their gradients.
    sums: Vec<f64>,
}

/// sum += factor a ∘ b
#[inline(always)]
fn add_products(sum: &mut [f64], factor: f64, a: &[f64], b: &[f64]) {
    for ((sum, a), b) in sum.iter_mut().zip(a).zip(b) {
        *sum += factor * a * b;
    }
}

#[inline(always)]
fn add_scaled(sum: &mut [f64], factor: f64, a: &[f64]) {
    for (sum, a) in sum.iter_mut().zip(a) {
        *sum += factor * a;
    }
}

impl<'a> Expander<'a> {
    fn new(spectrum: &'a PowerSpectrum, with_slopes: bool) -> Self {
        let PowerSpectrum { invariant_mixing, basis_mixing, channels, .. } = spectrum;
        let count = spectrum.harmonics.count();
        let degrees = spectrum.bases.iter().flat_map(|basis| basis.products.iter().flatten());
        let basis_rows = degrees.map(|term| term.left.max(term.right) + 1).max().unwrap_or(0);
        Self {
            spectrum,
            radial: if with_slopes { &spectrum.radial_with_slopes } else { &spectrum.radial }.mapper(),
            radial_values: Vec::new(),
            coefficients: vec![0.0; count * channels],
            invariant_factors: Factors::new(invariant_mixing, count),
            basis_factors: Factors::new(basis_mixing, basis_rows),
            harmonics: (vec![0.0; count], vec![[0.0; 4]; count]),
            own_channels: vec![0.0; 2 * channels],
            own_invariant_factors: Factors::new(invariant_mixing, 2),
            own_basis_factors: Factors::new(basis_mixing, 2),
            sums: vec![0.0; 4 * invariant_mixing[0].len()],
        }
    }

    /// Adds the numbers of an atom with these neighbours to `site`. `elements` has the element of each neighbour.
    #[inline(always)]
    fn expand(&mut self, neighbours: &[Neighbour], elements: &[usize], site: &mut [f64]) {
        let PowerSpectrum { basis_set, invariant_mixing, basis_mixing, harmonics, bases, .. } = self.spectrum;
        let (channels, radial) = (self.spectrum.channels, basis_set.radial.outputs());
        self.radial.apply(neighbours.iter().map(|neighbour| neighbour.distance), &mut self.radial_values);
        self.coefficients.fill(0.0);
        let all = neighbours.iter().zip(elements).zip(self.radial_values.chunks_exact(self.radial.outputs()));
        for ((neighbour, element), values) in all.filter(|((own, _), _)| own.distance < basis_set.cutoff) {
            harmonics.values(scaled(neighbour.vector, neighbour.distance.recip()), &mut self.harmonics.0);
            for (row, &harmonic) in self.coefficients.chunks_exact_mut(channels).zip(&self.harmonics.0) {
                add_scaled(&mut row[element * radial..][..radial], harmonic, values);
            }
        }

        add_scaled(site, LINEAR_WEIGHT, &self.coefficients[..channels]);
        for (row, coefficients) in self.coefficients.chunks_exact(channels).enumerate() {
            self.invariant_factors.set(row, invariant_mixing, coefficients, 0..channels);
            if row * self.basis_factors.count < self.basis_factors.left.len() {
                self.basis_factors.set(row, basis_mixing, coefficients, 0..channels);
            }
        }
        let factors = &self.invariant_factors;
        for (l, products) in (0..=basis_set.angular).zip(site[channels..].chunks_mut(factors.count)) {
            for row in of_degree(l) {
                add_products(products, degree_weight(l), factors.left(row), factors.right(row));
            }
        }
        let factors = &self.basis_factors;
        for basis in bases {
            let (rows, linear) = (&mut site[basis.first..], usize::from(basis.is_linear_too) * channels);
            for (row, harmonic) in of_degree(basis.rank.degree()).enumerate() {
                let own = &self.coefficients[harmonic * channels..][..linear];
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

    /// Adds the derivatives of the last site by the vector to its neighbour `index`, with a row for each direction.
    #[inline(always)]
    fn add_neighbour_slopes(&mut self, index: usize, neighbour: Neighbour, element: usize, rows: [&mut [f64]; 3]) {
        let PowerSpectrum { basis_set, invariant_mixing, harmonics, .. } = self.spectrum;
        if neighbour.distance >= basis_set.cutoff {
            return;
        }
        let (channels, radial) = (self.spectrum.channels, basis_set.radial.outputs());
        let (u, used) =
            (scaled(neighbour.vector, neighbour.distance.recip()), element * radial..(element + 1) * radial);
        harmonics.with_gradients(u, neighbour.distance, &mut self.harmonics.1);
        self.own_channels.fill(0.0);
        let functions = self.radial_values[2 * index * radial..].chunks_exact(radial);
        for (row, (own, functions)) in self.own_channels.chunks_exact_mut(channels).zip(functions).enumerate() {
            own[used.clone()].copy_from_slice(functions);
            self.own_invariant_factors.set(row, invariant_mixing, own, used.clone());
            if !self.spectrum.bases.is_empty() {
                self.own_basis_factors.set(row, &self.spectrum.basis_mixing, own, used.clone());
            }
        }

        let mut rows = rows;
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
            let (first, weight) = (self.spectrum.channels + l * count, degree_weight(l));
            for (own, others) in [(&own.left, &all.right), (&own.right, &all.left)] {
                [&mut *with_value, with_x, with_y, with_z].into_iter().for_each(|sums| sums.fill(0.0));
                for harmonic in of_degree(l) {
                    let ([value, x, y, z], other) = (self.harmonics.1[harmonic], &others[harmonic * count..][..count]);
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
        let (all, own, channels) = (&self.basis_factors, &self.own_basis_factors, self.spectrum.channels);
        // These are the factors of R and of R' in the derivative of R Y.
        let factors =
            |harmonic: usize| [self.harmonics.1[harmonic][1 + direction], along * self.harmonics.1[harmonic][0]];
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
