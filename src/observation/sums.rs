//! The rows of structures, as sums over the sites of their atoms.
//!
//! A value adds up the field at the sites. A derivative by an atom's position adds up, over the sites that depend on that atom,
//! the field's derivative along the direction in which the site moves. Sites are made a piece at a time, and never kept.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::group::Group;
use super::site_field::{SiteField, Terms};
use super::{Label, Layout};
use crate::backend::{DIRECTIONS, Readings};
use crate::error::Result;
use crate::expr::Map;
use crate::linalg::{Matrix, View, even_pieces};
use crate::runtime::{check_interrupt, memory};
use crate::structure::{Describer, Graph, Measure, SiteMap, Structure, Structures};

/// The most numbers that the sites of a piece have, and the most rows that the back end gives for them.
const PIECE_REALS: usize = 5_000_000;
const PIECE_ROWS: usize = 4096;
/// The atoms that one thread describes at a time.
const ATOMS_IN_TASK: usize = 8;

/// Consecutive items whose sizes first add up to `enough`, each run with that sum.
pub(super) fn runs_of(sizes: &[usize], enough: usize) -> Vec<(Range<usize>, usize)> {
    let (mut runs, mut first, mut sum) = (Vec::new(), 0, 0);
    for (item, size) in sizes.iter().enumerate() {
        sum += size;
        if sum >= enough || item + 1 == sizes.len() {
            runs.push((first..item + 1, sum));
            (first, sum) = (item + 1, 0);
        }
    }
    runs
}

/// One kind of rows. Its components come in units, one for each atom or one for the structure.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Reading {
    pub measure: Measure,
    /// The components of a unit.
    pub unit: usize,
}

/// How the rows of structures follow from a field on sites.
#[derive(Clone)]
pub struct Sums {
    pub site_map: Arc<SiteMap>,
    /// The number of the field's outputs.
    pub outputs: usize,
    /// Whether each atom has a value of its own. Otherwise those of a structure's atoms are added up.
    pub of_atoms: bool,
    pub kinds: Vec<Reading>,
}

/// Consecutive points that are the same structure.
struct Run {
    structure: Arc<Structure>,
    /// For each kind, the components that are wanted, in rising order, with their rows.
    rows: Vec<Vec<(usize, usize)>>,
    /// For each kind, the units that those belong to, in rising order.
    units: Vec<Vec<usize>>,
}

impl Run {
    fn row(&self, kind: usize, component: usize) -> Option<usize> {
        let rows = &self.rows[kind];
        // Usually all components are wanted, and no search through those of a large structure is needed.
        if let Some(&(_, row)) = rows.get(component).filter(|(own, _)| *own == component) {
            return Some(row);
        }
        rows.binary_search_by_key(&component, |&(own, _)| own).ok().map(|place| rows[place].1)
    }
}

/// What one atom's site adds to the rows of one kind: the site, or the site with the directions of some derivatives.
struct Term<'a> {
    kind: usize,
    /// Whether it is the first term of its site.
    is_first: bool,
    site: &'a [f64],
    /// A row for each direction. It is empty for a value.
    directions: &'a [f64],
    /// What the directions are multiplied by.
    factor: f64,
    /// The row of each output, and within it of each direction.
    rows: &'a [Option<usize>],
}

/// The atoms whose sites some rows need.
pub(super) struct Centres<'a> {
    sums: &'a Sums,
    runs: Vec<Run>,
    /// Each as its run and its index.
    atoms: Vec<(usize, usize)>,
    /// For each run, about how many of the back end's points an atom makes, counted in the width of a site.
    sizes: Vec<usize>,
}

impl<'a> Centres<'a> {
    pub fn new(sums: &'a Sums, structures: &Structures, layout: &Layout, label: impl Fn(usize) -> Label) -> Self {
        let mut runs: Vec<Run> = Vec::new();
        for (point, structure) in structures.iter().enumerate() {
            let continues = |run: &Run| {
                let follows = |Label { kind, component }| run.rows[kind].last().is_none_or(|last| last.0 < component);
                Arc::ptr_eq(&run.structure, structure) && layout.of(point).map(&label).all(follows)
            };
            if !runs.last().is_some_and(continues) {
                let kinds = sums.kinds.len();
                runs.push(Run {
                    structure: structure.clone(),
                    rows: vec![Vec::new(); kinds],
                    units: vec![Vec::new(); kinds],
                });
            }
            let last = runs.len() - 1;
            for row in layout.of(point) {
                let (Label { kind, component }, run) = (label(row), &mut runs[last]);
                run.rows[kind].push((component, row));
                if run.units[kind].last() != Some(&(component / sums.kinds[kind].unit)) {
                    run.units[kind].push(component / sums.kinds[kind].unit);
                }
            }
        }
        let centres = runs
            .iter()
            .enumerate()
            .flat_map(|(index, run)| sums.centres(run).into_iter().map(move |atom| (index, atom)));
        Self { sums, atoms: centres.collect(), sizes: runs.iter().map(|run| sums.size(run)).collect(), runs }
    }

    /// About how many points the back end gets, counted in the width of a site.
    pub fn size(&self) -> usize {
        self.atoms.iter().map(|&(run, _)| self.sizes[run]).sum()
    }

    /// Runs of its atoms whose sites fit in memory together.
    pub fn pieces(&self) -> Vec<Range<usize>> {
        let most = (PIECE_REALS / self.sums.site_map.width()).min(PIECE_ROWS / self.sums.outputs);
        let sizes = Vec::from_iter(self.atoms.iter().map(|&(run, _)| self.sizes[run]));
        runs_of(&sizes, most).into_iter().map(|(atoms, _)| atoms).collect()
    }

    /// Hands over the terms of some atoms. Threads share out the atoms, and each has a state of its own.
    fn visit<T: Default + Send>(&self, atoms: Range<usize>, take: impl Fn(&mut T, Term) + Sync) -> Result<Vec<T>> {
        let sums = self.sums;
        let (width, has_slopes) = (sums.site_map.width(), sums.has_slopes());
        let tasks = self.atoms[atoms].par_chunks(ATOMS_IN_TASK);
        let memory = || (Describer::new(&sums.site_map, has_slopes), Vec::new(), Vec::new(), Vec::new());
        let done = tasks.map_init(memory, |(describer, site, slopes, rows), atoms| {
            check_interrupt()?;
            let mut state = T::default();
            for &(run, centre) in atoms {
                let run = &self.runs[run];
                site.clear();
                site.extend_from_slice(describer.describe_one(&run.structure, centre));
                let first_output = if sums.of_atoms { centre * sums.outputs } else { 0 };
                let (moved, with_strain) = sums.moved_atoms(run, centre);
                if with_strain || !moved.is_empty() {
                    describer.jacobian(&moved, with_strain, slopes);
                }
                let mut is_first = true;
                let directions = |block: usize| &slopes[DIRECTIONS * width * block..][..DIRECTIONS * width];
                for (kind, &Reading { measure, unit }) in sums.kinds.iter().enumerate() {
                    let mut term = |first: usize, directions: &[f64]| {
                        rows.clear();
                        let count = sums.outputs * if directions.is_empty() { 1 } else { DIRECTIONS };
                        rows.extend((first..first + count).map(|component| run.row(kind, component)));
                        if rows.iter().any(Option::is_some) {
                            let factor = measure.factor(&run.structure);
                            take(&mut state, Term { kind, is_first, site, directions, factor, rows });
                            is_first = false;
                        }
                    };
                    match measure {
                        _ if run.rows[kind].is_empty() => {}
                        Measure::Value => term(first_output, &[]),
                        Measure::Jacobian | Measure::Forces => {
                            for (block, atom) in moved.iter().enumerate() {
                                term(atom * unit + DIRECTIONS * first_output, directions(block));
                            }
                        }
                        Measure::Stress => (0..3).for_each(|row| term(3 * row, directions(moved.len() + row))),
                    }
                }
            }
            Ok(state)
        });
        done.collect()
    }

    /// The sites of some atoms, in a group for each kind and element.
    pub fn groups(&self, atoms: Range<usize>) -> Result<Vec<Group>> {
        let (kinds, elements) = (&self.sums.kinds, self.sums.site_map.elements.len());
        let tasks = self.visit(atoms, |lists: &mut Vec<(Vec<f64>, Vec<Option<usize>>)>, term| {
            lists.resize(kinds.len() * elements, Default::default());
            let (numbers, rows) = &mut lists[term.kind * elements + term.site[SiteMap::ELEMENT] as usize];
            numbers.extend_from_slice(term.site);
            numbers.extend(term.directions.iter().map(|slope| term.factor * slope));
            rows.extend_from_slice(term.rows);
        })?;
        let group = |index: usize| {
            let (kind, lists) = (index / elements, tasks.iter().filter_map(|lists| lists.get(index)));
            let has_directions = kinds[kind].measure != Measure::Value;
            let width = self.sums.site_map.width() * if has_directions { 1 + DIRECTIONS } else { 1 };
            let parts: Vec<View> = lists
                .clone()
                .map(|(numbers, _)| View::from_row_major_slice(numbers, numbers.len() / width, width))
                .collect();
            let rows: Vec<Option<usize>> = lists.flat_map(|(_, rows)| rows.iter().copied()).collect();
            let element = Some(index % elements);
            (!rows.is_empty()).then(|| Group {
                kind,
                points: Vec::new(),
                x: Arc::new(Matrix::stack(&parts)),
                rows,
                element,
                has_directions,
            })
        };
        Ok((0..kinds.len() * elements).into_par_iter().filter_map(group).collect())
    }

    /// For each element, what the rows read off a scalar field at the sites of some atoms. `factors` are those of the kinds.
    pub fn readings(&self, atoms: Range<usize>, factors: &[f64]) -> Result<Vec<Vec<Readings>>> {
        let elements = self.sums.site_map.elements.len();
        let tasks = self.visit(atoms, |of_elements: &mut Vec<Readings>, term| {
            of_elements.resize(elements, Readings::default());
            let readings = &mut of_elements[term.site[SiteMap::ELEMENT] as usize];
            if term.is_first {
                readings.add_point(term.site);
            }
            let mut directions = term.directions.chunks(term.site.len());
            for &row in term.rows {
                let direction = directions.next().unwrap_or_default();
                if let Some(row) = row {
                    readings.read(direction, row, factors[term.kind] * term.factor);
                }
            }
        })?;
        let mut of_elements = vec![Vec::new(); elements];
        for task in tasks {
            of_elements.iter_mut().zip(task).for_each(|(all, own)| all.push(own));
        }
        Ok(of_elements)
    }

    pub fn atoms(&self) -> usize {
        self.atoms.len()
    }

    /// Does `work` on each batch of so many atoms, on all threads. It gets a describer to which they have been added.
    fn in_batches<T: Send>(
        &self,
        size: usize,
        work: impl Fn(&mut Describer, Batch) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let describer = || Describer::new(&self.sums.site_map, self.sums.has_slopes());
        let of_batch = |describer: &mut Describer, atoms: &[(usize, usize)]| {
            check_interrupt()?;
            describer.clear();
            let mut runs = Vec::new();
            for own in atoms.chunk_by(|a, b| a.0 == b.0) {
                let run = &self.runs[own[0].0];
                describer.add(&run.structure, &Vec::from_iter(own.iter().map(|&(_, atom)| atom)));
                runs.resize(describer.graph().centres.len(), run);
            }
            work(describer, Batch { sums: self.sums, runs })
        };
        even_pieces(self.atoms.len(), size)
            .into_par_iter()
            .map(|own| &self.atoms[own])
            .map_init(describer, of_batch)
            .collect()
    }

    /// The terms of Σ weight · cov(·, row).
    pub fn terms(&self, weights: &[f64]) -> Result<Terms> {
        let (site_map, with_directions) = (&self.sums.site_map, self.sums.has_slopes());
        let (width, elements) = (site_map.width(), site_map.elements.len());
        let size = if with_directions { 2 * width + 1 } else { width + 1 };
        memory::require(2.0 * (self.atoms() * size) as f64, "the environments of the data", "use a sparse method")?;
        let batches = self.in_batches(4 * ATOMS_IN_TASK, |describer, batch| {
            let sites = describer.describe().to_vec();
            let mut values = vec![0.0; sites.len() / width];
            batch.visit_values(describer.graph(), |atom, row| values[atom] += weights[row]);
            let mut changes = Vec::new();
            if with_directions {
                let mut moves = Vec::from_iter((0..describer.graph().edges.len()).map(|edge| (edge, [0.0; 3])));
                batch.visit_slopes(describer.graph(), |edge, axis, row, factor| {
                    moves[edge].1[axis] += factor * weights[row]
                });
                changes = describer.push_forward(&moves);
            }
            let (mut lists, mut changes) = (vec![Vec::new(); elements], changes.chunks(width));
            for (site, value) in sites.chunks(width).zip(values) {
                let list = &mut lists[site[SiteMap::ELEMENT] as usize];
                [site, changes.next().unwrap_or_default(), &[value]]
                    .into_iter()
                    .for_each(|part| list.extend_from_slice(part));
            }
            Ok(lists)
        })?;
        let of_element = |element: usize| {
            let numbers = Vec::from_iter(batches.iter().map(|lists| &lists[element][..])).concat();
            Matrix::from_columns(size, numbers.len() / size, numbers)
        };
        Ok((0..elements).into_par_iter().map(of_element).collect())
    }

    /// Adds what its rows observe of a field to `sums`.
    pub fn add_observed(&self, field: &SiteField, sums: &mut [f64]) -> Result<()> {
        let batches = self.in_batches(field.batch(), |describer, batch| {
            let (values, by_edges) = field.at(describer, self.sums.has_slopes())?;
            let mut shares = Map::<usize, f64>::default();
            batch.visit_values(describer.graph(), |atom, row| *shares.entry(row).or_default() += values[atom]);
            batch.visit_slopes(describer.graph(), |edge, axis, row, factor| {
                *shares.entry(row).or_default() += factor * by_edges[edge][axis];
            });
            Ok(shares)
        })?;
        batches.into_iter().flatten().for_each(|(row, share)| sums[row] += share);
        Ok(())
    }
}

/// How the rows follow from the atoms and the edges of one graph.
struct Batch<'a> {
    sums: &'a Sums,
    /// The run of each centre.
    runs: Vec<&'a Run>,
}

impl Batch<'_> {
    /// Hands over each described atom, by its place among those, with each row that its value adds to.
    fn visit_values(&self, graph: &Graph, mut take: impl FnMut(usize, usize)) {
        for kind in (0..self.sums.kinds.len()).filter(|&kind| self.sums.kinds[kind].measure == Measure::Value) {
            for (atom, &centre) in graph.described.iter().enumerate() {
                let component = if self.sums.of_atoms { graph.centres[centre] } else { 0 };
                self.runs[centre].row(kind, component).into_iter().for_each(|row| take(atom, row));
            }
        }
    }

    /// Hands over each edge and axis, with each row that the derivative by that component adds to, and its factor there.
    fn visit_slopes(&self, graph: &Graph, mut take: impl FnMut(usize, usize, usize, f64)) {
        for (kind, &Reading { measure, .. }) in self.sums.kinds.iter().enumerate() {
            for (centre, run) in self.runs.iter().enumerate() {
                if measure == Measure::Value || run.rows[kind].is_empty() {
                    continue;
                }
                let factor = measure.factor(&run.structure);
                for edge in graph.edges_of(centre) {
                    let mut add = |block: usize, share: f64| {
                        for axis in 0..3 {
                            run.row(kind, 3 * block + axis)
                                .into_iter()
                                .for_each(|row| take(edge, axis, row, factor * share));
                        }
                    };
                    if measure == Measure::Stress {
                        (0..3).for_each(|block| add(block, graph.edges[edge].vector[block]));
                    } else {
                        add(graph.edges[edge].atom, 1.0);
                        add(graph.centres[centre], -1.0);
                    }
                }
            }
        }
    }
}

impl Sums {
    /// The atoms whose sites enter the rows of a run, in rising order.
    fn centres(&self, run: &Run) -> Vec<usize> {
        let (all, mut centres) = (run.structure.atoms(), Vec::new());
        for (kind, units) in self.kinds.iter().zip(&run.units).filter(|(_, units)| !units.is_empty()) {
            if !kind.measure.is_per_atom(self.of_atoms) || units.len() == all {
                return (0..all).collect();
            } else if kind.measure == Measure::Value {
                centres.extend(units);
            } else {
                centres.extend(units.iter().flat_map(|&atom| self.site_map.coupled_atoms(&run.structure, atom)));
            }
        }
        centres.sort_unstable();
        centres.dedup();
        centres
    }

    /// The atoms by whose positions the site of `centre` must be differentiated, and whether it must be by a strain.
    fn moved_atoms(&self, run: &Run, centre: usize) -> (Vec<usize>, bool) {
        let wanted = || self.kinds.iter().zip(&run.units).filter(|(_, units)| !units.is_empty());
        let by_positions = || wanted().filter(|(kind, _)| matches!(kind.measure, Measure::Jacobian | Measure::Forces));
        let mut atoms = Vec::new();
        if by_positions().next().is_some() {
            atoms = self.site_map.coupled_atoms(&run.structure, centre);
            let has =
                |units: &[usize], atom| units.len() == run.structure.atoms() || units.binary_search(&atom).is_ok();
            atoms.retain(|&atom| by_positions().any(|(_, units)| has(units, atom)));
        }
        (atoms, wanted().any(|(kind, _)| kind.measure == Measure::Stress))
    }

    /// About how many points an atom of a run makes for the back end, counted in the width of a site.
    fn size(&self, run: &Run) -> usize {
        let of_kind = |(kind, units): (&Reading, &Vec<usize>)| match kind.measure {
            _ if units.is_empty() => 0,
            Measure::Value => 1,
            Measure::Stress => 3 * (1 + DIRECTIONS),
            Measure::Jacobian | Measure::Forces => {
                let coupled = self.site_map.coupled_atoms(&run.structure, units[units.len() / 2]).len();
                (1 + DIRECTIONS) * coupled.min(units.len())
            }
        };
        self.kinds.iter().zip(&run.units).map(of_kind).sum()
    }

    /// Whether its rows can be read off a [`SiteField`]. The derivatives of each atom's own value cannot.
    pub fn suit_site_fields(&self) -> bool {
        self.outputs == 1 && !(self.of_atoms && self.has_slopes())
    }

    pub fn has_slopes(&self) -> bool {
        self.kinds.iter().any(|kind| kind.measure != Measure::Value)
    }
}
