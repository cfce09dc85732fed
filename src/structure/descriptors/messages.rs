//! One round of fixed messages, which lets an atom i see what its neighbours j see. They come before a power spectrum.
//!
//! Random signs mix the channels of the `density` c into K new ones, three times. For each of those, and degrees up to 2:
//!
//! ```text
//! s = c M₁,  t = c M₂,  w_ij = R(r_ij) M₃          what an atom sends, what it compares with, and the weight of a bond
//! a_l = s_jl · Y_l(r_ij),  b_l = t_il · Y_l(r_ij)    both along the bond
//! invariants = Σ_j w a_l,  Σ_j w a_l b_l',  Σ_j w s_jl' · t_il'          for l' > 0, which makes 11 numbers
//! ```
//!
//! These are the products of a message-passing network such as MACE (Batatia et al., 2022), with weights that are never trained.

use std::array::from_fn;
use std::ops::{Add, Mul, Range};

use super::basis_set::BasisSet;
use super::density::{self, Density, Edge, Expansion};
use super::descriptor::{Descriptor, Environments, Rank, Stored, Workspace};
use super::lanes::{Dual, LANES, Lanes};
use super::mixing::{Mixing, signs};
use super::power_spectrum::PowerSpectrum;
use crate::backend::{Circuit, Table, vectorised};
use crate::error::{Result, bail, ensure};
use crate::linalg::Matrix;
use crate::structure::graph::Graph;
use crate::structure::vector::{Vector, dot, moved};
use crate::text;

const MOST_CHANNELS: usize = 1024;
/// The degree of each harmonic that a message has.
const DEGREES: [usize; HARMONICS] = [0, 1, 1, 1, 2, 2, 2, 2, 2];
const HARMONICS: usize = 9;
const TERMS: usize = 11;
/// The factors that bring the terms to about one size. They come in the order of [`message`].
pub const FACTORS: [f64; TERMS] = [1.0, 1.7, 2.2, 0.9, 1.5, 1.9, 1.1, 1.9, 2.5, 0.9, 1.5];

/// Four channels of s or of t.
type Features = [Lanes; HARMONICS];

/// A linear map from the channels of a density to those of the messages, which it gives four at a time.
struct Mixer {
    /// It has a row for each channel of the messages.
    weights: Matrix,
    /// For each four of those, their weights on each channel of the density.
    groups: Vec<Vec<Lanes>>,
}

impl Mixer {
    fn new(weights: Matrix) -> Self {
        let weight = |row: usize, channel: usize| if row < weights.rows() { weights[(row, channel)] } else { 0.0 };
        let group = |group: usize| {
            (0..weights.cols()).map(|channel| Lanes(from_fn(|lane| weight(LANES * group + lane, channel)))).collect()
        };
        Self { groups: (0..weights.rows().div_ceil(LANES)).map(group).collect(), weights }
    }

    /// One group's combination of the channels from `first` on.
    #[inline(always)]
    fn of_channels(&self, group: usize, first: usize, values: &[f64]) -> Lanes {
        self.groups[group][first..].iter().zip(values).fold(Lanes::default(), |sum, (&own, &value)| sum + own * value)
    }

    /// Mixes the coefficients of one density.
    #[inline(always)]
    fn apply(&self, coefficients: &[f64], mixed: &mut [Features]) {
        let channels = self.weights.cols();
        for (weights, mixed) in self.groups.iter().zip(mixed) {
            let mut sums = Features::default();
            // The changes of a density have many zeros.
            for (channel, &weight) in weights.iter().enumerate().filter(|&(channel, _)| {
                coefficients[channel] != 0.0 || (1..HARMONICS).any(|row| coefficients[row * channels + channel] != 0.0)
            }) {
                sums = from_fn(|row| sums[row] + weight * coefficients[row * channels + channel]);
            }
            *mixed = sums;
        }
    }

    /// Adds the transpose of [`Self::apply`].
    #[inline(always)]
    fn add_transposed(&self, mixed: &[Features], coefficients: &mut [f64]) {
        let channels = self.weights.cols();
        for channel in 0..channels {
            let mut sums = Features::default();
            for (weights, mixed) in self.groups.iter().zip(mixed) {
                sums = from_fn(|row| sums[row] + weights[channel] * mixed[row]);
            }
            (0..HARMONICS).for_each(|row| coefficients[row * channels + channel] += sums[row].sum());
        }
    }
}

pub struct Messages {
    spectrum: PowerSpectrum,
    expansion: Expansion,
    sent: Mixer,
    own: Mixer,
    bond: Mixer,
}

impl Messages {
    pub const NAME: &str = "messages";

    /// It has `channels` messages, whose numbers are multiplied by `weight`.
    pub fn new(spectrum: PowerSpectrum, elements: &[String], channels: usize, weight: f64) -> Result<Self> {
        let mut mixings = [2, 3, 4].map(|seed| signs(elements, spectrum.basis_set().radial.outputs(), channels, seed));
        mixings[2].scale(weight / (channels as f64).sqrt());
        Self::with_mixings(spectrum, elements, mixings)
    }

    fn with_mixings(spectrum: PowerSpectrum, elements: &[String], mixings: [Matrix; 3]) -> Result<Self> {
        let expansion = Expansion::new(spectrum.basis_set(), elements.len(), DEGREES[HARMONICS - 1]);
        let shape = (mixings[0].rows().max(1), expansion.channels);
        ensure!(mixings.iter().all(|own| own.shape() == shape), "its messages do not match its elements");
        let [sent, own, bond] = mixings.map(Mixer::new);
        Ok(Self { spectrum, expansion, sent, own, bond })
    }

    /// The environments that it describes, for any elements and ranks.
    pub fn environments(basis_set: BasisSet, channels: usize, weight: f64) -> Result<Environments> {
        ensure!((1..=MOST_CHANNELS).contains(&channels), "`messages` may be at most {MOST_CHANNELS}");
        let more = format!(", messages: {channels}, message_weight: {} }})", text::number(weight));
        let (description, cutoff) = (basis_set.to_string().replace(" })", &more), basis_set.cutoff);
        Ok(Environments::new(description, cutoff, move |elements, ranks| {
            Self::new(PowerSpectrum::new(basis_set.clone(), elements, ranks)?, elements, channels, weight)
        }))
    }

    /// The inverse of [`Descriptor::stored`].
    pub fn restore(stored: &Stored, elements: &[String]) -> Result<Self> {
        let Some((numbers, mixings)) = stored.numbers.split_last_chunk::<3>() else {
            bail!("its messages are incomplete")
        };
        let of_spectrum =
            Stored { name: String::new(), numbers: numbers.to_vec(), functions: stored.functions.clone() };
        Self::with_mixings(PowerSpectrum::restore(&of_spectrum, elements)?, elements, mixings.clone())
    }

    fn channels(&self) -> usize {
        self.sent.weights.rows()
    }

    fn groups(&self) -> usize {
        self.sent.groups.len()
    }

    /// How many numbers come before the power spectrum.
    fn count(&self) -> usize {
        TERMS * self.channels()
    }

    /// Adds the sums of the terms to a site, where each term has its channels together.
    #[inline(always)]
    fn add_to_site(&self, sums: &[[Lanes; TERMS]], site: &mut [f64]) {
        for (term, numbers) in site[..self.count()].chunks_exact_mut(self.channels()).enumerate() {
            for (numbers, sums) in numbers.chunks_mut(LANES).zip(sums) {
                numbers.iter_mut().zip(sums[term].0).for_each(|(number, sum)| *number += FACTORS[term] * sum);
            }
        }
    }

    /// The transpose of [`Self::add_to_site`].
    #[inline(always)]
    fn read_site(&self, site: &[f64], terms: &mut [[Lanes; TERMS]]) {
        for (term, numbers) in site[..self.count()].chunks_exact(self.channels()).enumerate() {
            for (numbers, terms) in numbers.chunks(LANES).zip(&mut *terms) {
                terms[term] = Lanes(from_fn(|lane| numbers.get(lane).map_or(0.0, |own| FACTORS[term] * own)));
            }
        }
    }
}

impl Descriptor for Messages {
    fn cutoff(&self) -> f64 {
        self.spectrum.cutoff()
    }

    fn hops(&self) -> usize {
        2
    }

    fn width(&self) -> usize {
        self.count() + self.spectrum.width()
    }

    fn invariants(&self) -> usize {
        self.count() + self.spectrum.invariants()
    }

    fn basis_rows(&self, rank: Rank) -> Vec<Range<usize>> {
        let rows = self.spectrum.basis_rows(rank).into_iter();
        rows.map(|row| self.count() + row.start..self.count() + row.end).collect()
    }

    fn workspace(&self, with_slopes: bool) -> Box<dyn Workspace + '_> {
        Box::new(Exchange {
            messages: self,
            spectrum: self.spectrum.workspace(with_slopes),
            density: Density::new(&self.expansion, with_slopes),
            sent: Vec::new(),
            own: Vec::new(),
            other_sent: Vec::new(),
            other_own: vec![Features::default(); self.groups()],
            other_coefficients: vec![0.0; self.expansion.size()],
            terms: vec![Default::default(); self.groups()],
        })
    }

    fn circuit(&self) -> Circuit {
        let (basis_set, count, channels) = (self.spectrum.basis_set(), self.channels(), self.expansion.channels);
        let (elements, highest) = (channels / self.expansion.radial, basis_set.angular.max(DEGREES[HARMONICS - 1]));
        let (mut circuit, density) = density::circuit(basis_set, elements, highest, self.width());
        self.spectrum.add_to(&mut circuit, density, self.count());
        let [s, t] = [&self.sent, &self.own].map(|mixer| {
            Mixing::Combined(mixer.weights.clone()).in_circuit(&mut circuit, density, channels, HARMONICS)
        });
        let [w, a, b, both, wa] = [1, 3, 3, 3, 3].map(|blocks| circuit.on_edges(blocks * count));
        let bond = self.bond.weights.data().iter().enumerate();
        circuit.add(w, Table::EDGES, bond.map(|(place, &weight)| ([place % count, place / count], weight)));

        // Each table has blocks of all the messages, and these are the terms that multiply two blocks into a third.
        let of_blocks =
            |blocks: [usize; 3], factor| (0..count).map(move |k| (blocks.map(|own| own * count + k), factor));
        let along_bond =
            |m: usize| (0..count).map(move |k| ([DEGREES[m] * count + k, m * count + k, channels + m], 1.0));
        circuit.add_products(a, [s.at_end(), Table::EDGES], (0..HARMONICS).flat_map(along_bond));
        circuit.add_products(b, [t, Table::EDGES], (1..HARMONICS).flat_map(along_bond));
        circuit.add_products(both, [s.at_end(), t], (1..HARMONICS).flat_map(|m| of_blocks([DEGREES[m], m, m], 1.0)));
        circuit.add_products(wa, [w, a], (0..3).flat_map(|l| of_blocks([l, 0, l], 1.0)));
        circuit.add(Table::RESULT, wa, (0..3 * count).map(|place| ([place; 2], FACTORS[place / count])));
        circuit.add_products(Table::RESULT, [wa, b], (3..9).flat_map(|k| of_blocks([k, k % 3, k / 3], FACTORS[k])));
        circuit.add_products(Table::RESULT, [w, both], (9..TERMS).flat_map(|k| of_blocks([k, 0, k - 8], FACTORS[k])));
        circuit
    }

    fn stored(&self) -> Stored {
        let mut stored = Stored { name: Self::NAME.into(), ..self.spectrum.stored() };
        stored.numbers.extend([&self.sent, &self.own, &self.bond].map(|mixer| mixer.weights.clone()));
        stored
    }
}

/// The inner product for each degree.
#[inline(always)]
fn by_degree<T: Copy + Add<Output = T> + Mul<Output = T>>(a: &[T; HARMONICS], b: &[T; HARMONICS]) -> [T; 3] {
    let of_degree_2 = a[4] * b[4] + a[5] * b[5] + a[6] * b[6] + a[7] * b[7] + a[8] * b[8];
    [a[0] * b[0], a[1] * b[1] + a[2] * b[2] + a[3] * b[3], of_degree_2]
}

/// What one edge adds to the invariants.
#[inline(always)]
fn message<T: Copy + Add<Output = T> + Mul<Output = T>>(w: T, [y, s, t]: [&[T; HARMONICS]; 3]) -> [T; TERMS] {
    let ([a0, a1, a2], [_, b1, b2], [_, both1, both2]) = (by_degree(s, y), by_degree(t, y), by_degree(s, t));
    let [a0, a1, a2] = [w * a0, w * a1, w * a2];
    [a0, a1, a2, a0 * b1, a1 * b1, a2 * b1, a0 * b2, a1 * b2, a2 * b2, w * both1, w * both2]
}

/// The gradient of `slopes` · [`message`]. It adds those by y, s and t to `sums`, and returns that by w.
#[inline(always)]
fn pull_message(w: Lanes, [y, s, t]: [&Features; 3], slopes: &[Lanes; TERMS], sums: [&mut Features; 3]) -> Lanes {
    let (a, b, both, zero) = (by_degree(s, y), by_degree(t, y), by_degree(s, t), Lanes::default());
    let with_a = |first: usize| slopes[first] * a[0] + slopes[first + 1] * a[1] + slopes[first + 2] * a[2];
    let by_a: [Lanes; 3] = from_fn(|l| w * (slopes[l] + slopes[3 + l] * b[1] + slopes[6 + l] * b[2]));
    let (by_b, by_both) = ([zero, w * with_a(3), w * with_a(6)], [zero, w * slopes[9], w * slopes[10]]);
    let [by_y, by_s, by_t] = sums;
    for (m, l) in DEGREES.into_iter().enumerate() {
        by_y[m] += by_a[l] * s[m] + by_b[l] * t[m];
        by_s[m] += by_a[l] * y[m] + by_both[l] * t[m];
        by_t[m] += by_b[l] * y[m] + by_both[l] * s[m];
    }
    with_a(0) + with_a(3) * b[1] + with_a(6) * b[2] + slopes[9] * both[1] + slopes[10] * both[2]
}

/// The workspace of messages. Its lists have the groups of one centre after another.
struct Exchange<'a> {
    messages: &'a Messages,
    spectrum: Box<dyn Workspace + 'a>,
    density: Density<'a>,
    sent: Vec<Features>,
    /// It has only the described centres.
    own: Vec<Features>,
    /// The changes of s, of one centre's t and of one centre's c, or the slopes of a function by them.
    other_sent: Vec<Features>,
    other_own: Vec<Features>,
    other_coefficients: Vec<f64>,
    terms: Vec<[Lanes; TERMS]>,
}

/// The edges of a centre that carry a message, each with its index and the place of its end.
#[inline(always)]
fn bonds<'a>(density: &'a Density, graph: &'a Graph, centre: usize) -> impl Iterator<Item = (usize, Edge<'a>, usize)> {
    graph.edges_of(centre).filter_map(|index| Some((index, density.edge(graph, index)?, graph.targets[index]?)))
}

#[inline(always)]
fn harmonics_of(edge: &Edge) -> Features {
    from_fn(|place| Lanes::all(edge.harmonic(place)))
}

/// The moves of one centre's edges.
#[inline(always)]
fn moves_of<'a>(graph: &Graph, centre: usize, moves: &'a [(usize, Vector)]) -> &'a [(usize, Vector)] {
    let edges = graph.edges_of(centre);
    &moves[moves.partition_point(|own| own.0 < edges.start)..moves.partition_point(|own| own.0 < edges.end)]
}

impl Exchange<'_> {
    #[inline(always)]
    fn add_messages(&mut self, graph: &Graph, sites: &mut [&mut [f64]]) {
        let (messages, groups) = (self.messages, self.messages.groups());
        self.density.expand(graph, 0..graph.centres.len());
        self.sent.resize(graph.centres.len() * groups, Features::default());
        self.own.resize(graph.described.len() * groups, Features::default());
        for (centre, sent) in self.sent.chunks_exact_mut(groups).enumerate() {
            messages.sent.apply(self.density.of(centre), sent);
        }
        for ((&centre, own), site) in graph.described.iter().zip(self.own.chunks_exact_mut(groups)).zip(sites) {
            messages.own.apply(self.density.of(centre), own);
            self.terms.fill(Default::default());
            for (_, edge, end) in bonds(&self.density, graph, centre) {
                let y = harmonics_of(&edge);
                for (group, sums) in self.terms.iter_mut().enumerate() {
                    let w = messages.bond.of_channels(group, edge.channel, edge.radial);
                    let terms = message(w, [&y, &self.sent[end * groups + group], &own[group]]);
                    *sums = from_fn(|term| sums[term] + terms[term]);
                }
            }
            messages.add_to_site(&self.terms, site);
        }
    }

    /// Sets `other_coefficients` to the change of the density that these edges belong to.
    #[inline(always)]
    fn change_density(&mut self, graph: &Graph, moves: &[(usize, Vector)]) {
        self.other_coefficients.fill(0.0);
        for &own in moves {
            self.density.add_change(graph, own, &mut self.other_coefficients);
        }
    }

    /// A Jacobian moves one edge at a time, so this skips all that the moves do not reach.
    #[inline(always)]
    fn add_changes(&mut self, graph: &Graph, moves: &[(usize, Vector)], changes: &mut [&mut [f64]]) {
        let (messages, groups, none) = (self.messages, self.messages.groups(), Features::default());
        let mut is_changed = vec![false; graph.centres.len()];
        self.other_sent.resize(self.sent.len(), none);
        for own in moves.chunk_by(|a, b| graph.start_of(a.0) == graph.start_of(b.0)) {
            let centre = graph.start_of(own[0].0);
            self.change_density(graph, own);
            messages.sent.apply(&self.other_coefficients, &mut self.other_sent[centre * groups..]);
            is_changed[centre] = true;
        }
        for (place, (&centre, changes)) in graph.described.iter().zip(changes).enumerate() {
            let moves = moves_of(graph, centre, moves);
            if is_changed[centre] {
                self.change_density(graph, moves);
                messages.own.apply(&self.other_coefficients, &mut self.other_own);
            } else {
                self.other_own.fill(none);
            }
            self.terms.fill(Default::default());
            for index in graph.edges_of(centre) {
                let Some(end) = graph.targets[index].filter(|&end| is_changed[centre] || is_changed[end]) else {
                    continue;
                };
                let Some(edge) = self.density.edge(graph, index) else { continue };
                let step = moves.binary_search_by_key(&index, |own| own.0).map_or([0.0; 3], |found| moves[found].1);
                let (stretch, turn) = (dot(edge.direction, step), edge.turn(step));
                let turned: Features = from_fn(|m| Lanes::all(dot(edge.polynomial_gradient(m), turn)));
                let y = duals(&harmonics_of(&edge), &turned);
                for (group, sums) in self.terms.iter_mut().enumerate() {
                    let w = Dual {
                        value: messages.bond.of_channels(group, edge.channel, edge.radial),
                        change: messages.bond.of_channels(group, edge.channel, edge.radial_slopes) * stretch,
                    };
                    let at_end = end * groups + group;
                    let s = duals(&self.sent[at_end], if is_changed[end] { &self.other_sent[at_end] } else { &none });
                    let terms = message(w, [&y, &s, &duals(&self.own[place * groups + group], &self.other_own[group])]);
                    *sums = from_fn(|term| sums[term] + terms[term].change);
                }
            }
            messages.add_to_site(&self.terms, changes);
        }
    }

    #[inline(always)]
    fn add_gradients(&mut self, graph: &Graph, slopes: &[&[f64]], by_edges: &mut [Vector]) {
        let (messages, groups, none) = (self.messages, self.messages.groups(), Features::default());
        self.other_sent.clear();
        self.other_sent.resize(self.sent.len(), none);
        for ((&centre, own), slopes) in graph.described.iter().zip(self.own.chunks_exact(groups)).zip(slopes) {
            messages.read_site(slopes, &mut self.terms);
            self.other_own.fill(none);
            for (index, edge, end) in bonds(&self.density, graph, centre) {
                let (y, mut by_y, mut by_length) = (harmonics_of(&edge), none, Lanes::default());
                for (group, slopes) in self.terms.iter().enumerate() {
                    let (w, at_end) =
                        (messages.bond.of_channels(group, edge.channel, edge.radial), end * groups + group);
                    let sums = [&mut by_y, &mut self.other_sent[at_end], &mut self.other_own[group]];
                    let by_w = pull_message(w, [&y, &self.sent[at_end], &own[group]], slopes, sums);
                    by_length += by_w * messages.bond.of_channels(group, edge.channel, edge.radial_slopes);
                }
                let by_direction =
                    (1..HARMONICS).fold([0.0; 3], |sum, m| moved(sum, by_y[m].sum(), edge.polynomial_gradient(m)));
                by_edges[index] = moved(by_edges[index], 1.0, edge.gradient(by_length.sum(), by_direction));
            }
            self.other_coefficients.fill(0.0);
            messages.own.add_transposed(&self.other_own, &mut self.other_coefficients);
            self.density.pull_back(graph, centre, &self.other_coefficients, by_edges);
        }
        for (centre, by_sent) in self.other_sent.chunks_exact(groups).enumerate() {
            self.other_coefficients.fill(0.0);
            messages.sent.add_transposed(by_sent, &mut self.other_coefficients);
            self.density.pull_back(graph, centre, &self.other_coefficients, by_edges);
        }
    }
}

#[inline(always)]
fn duals(values: &Features, changes: &Features) -> [Dual; HARMONICS] {
    from_fn(|m| Dual { value: values[m], change: changes[m] })
}

impl Workspace for Exchange<'_> {
    fn describe(&mut self, graph: &Graph, sites: &mut [&mut [f64]]) {
        let count = self.messages.count();
        self.spectrum.describe(graph, &mut Vec::from_iter(sites.iter_mut().map(|site| &mut site[count..])));
        vectorised(
            #[inline(always)]
            || self.add_messages(graph, sites),
        );
    }

    fn push_forward(&mut self, graph: &Graph, moves: &[(usize, Vector)], changes: &mut [&mut [f64]]) {
        let count = self.messages.count();
        self.spectrum.push_forward(graph, moves, &mut Vec::from_iter(changes.iter_mut().map(|own| &mut own[count..])));
        vectorised(
            #[inline(always)]
            || self.add_changes(graph, moves, changes),
        );
    }

    fn pull_back(&mut self, graph: &Graph, slopes: &[&[f64]], by_edges: &mut [Vector]) {
        let count = self.messages.count();
        self.spectrum.pull_back(graph, &Vec::from_iter(slopes.iter().map(|own| &own[count..])), by_edges);
        vectorised(
            #[inline(always)]
            || self.add_gradients(graph, slopes, by_edges),
        );
    }

    fn add_slopes(&mut self, graph: &Graph, edge: usize, mut rows: [&mut [f64]; 3]) {
        let count = self.messages.count();
        self.spectrum.add_slopes(graph, edge, rows.each_mut().map(|row| &mut row[count..]));
        vectorised(
            #[inline(always)]
            || {
                for (axis, row) in rows.into_iter().enumerate() {
                    self.add_changes(graph, &[(edge, from_fn(|k| f64::from(k == axis)))], &mut [row]);
                }
            },
        );
    }
}
