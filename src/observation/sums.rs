//! The rows of structures, as sums over the sites of their atoms.
//!
//! A value adds up the field at the sites. A derivative by an atom's position adds up, over the sites that depend on that atom,
//! the field's derivative along the direction in which the site moves. Sites are made a piece at a time, and never kept.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::group::Group;
use super::{Label, Layout};
use crate::backend::DIRECTIONS;
use crate::error::Result;
use crate::linalg::{Matrix, View, dot};
use crate::runtime::check_interrupt;
use crate::structure::{Describer, Measure, SiteMap, Structure, Structures};

/// The most numbers that the sites of a piece have, and the most rows that the back end gives for them.
const PIECE_REALS: usize = 5_000_000;
const PIECE_ROWS: usize = 4096;
/// The atoms that one thread describes at a time.
const ATOMS_IN_TASK: usize = 8;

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
        let (mut pieces, mut first, mut size) = (Vec::new(), 0, 0);
        for (index, &(run, _)) in self.atoms.iter().enumerate() {
            size += self.sizes[run];
            if size >= most || index + 1 == self.atoms.len() {
                pieces.push(first..index + 1);
                (first, size) = (index + 1, 0);
            }
        }
        pieces
    }

    /// Runs of so many of its atoms that their sites alone, without directions, fit in memory together.
    pub fn pieces_of_sites(&self) -> Vec<Range<usize>> {
        crate::linalg::pieces(self.atoms.len(), (PIECE_REALS / self.sums.site_map.width()).clamp(1, PIECE_ROWS / 2))
            .collect()
    }

    /// Hands over the terms of some atoms, each with the atom's place in `atoms`. Threads share out the atoms, and each
    /// has a state of its own.
    fn visit<T: Default + Send>(
        &self,
        atoms: Range<usize>,
        take: impl Fn(&mut T, usize, Term) + Sync,
    ) -> Result<Vec<T>> {
        let sums = self.sums;
        let (width, has_slopes) = (sums.site_map.width(), sums.kinds.iter().any(|kind| kind.measure != Measure::Value));
        let tasks = self.atoms[atoms].par_chunks(ATOMS_IN_TASK).enumerate();
        let memory = || (Describer::new(&sums.site_map, has_slopes), Vec::new(), Vec::new(), Vec::new());
        let done = tasks.map_init(memory, |(describer, site, slopes, rows), (task, atoms)| {
            check_interrupt()?;
            let mut state = T::default();
            for (place, &(run, centre)) in (task * ATOMS_IN_TASK..).zip(atoms) {
                let run = &self.runs[run];
                site.clear();
                site.extend_from_slice(describer.describe(&run.structure, centre));
                let first_output = if sums.of_atoms { centre * sums.outputs } else { 0 };
                let (moved, with_strain) = sums.moved_atoms(run, centre);
                if with_strain || !moved.is_empty() {
                    describer.jacobian(&moved, with_strain, slopes);
                }
                let directions = |block: usize| &slopes[DIRECTIONS * width * block..][..DIRECTIONS * width];
                for (kind, &Reading { measure, unit }) in sums.kinds.iter().enumerate() {
                    let mut term = |first: usize, directions: &[f64]| {
                        rows.clear();
                        let count = sums.outputs * if directions.is_empty() { 1 } else { DIRECTIONS };
                        rows.extend((first..first + count).map(|component| run.row(kind, component)));
                        if rows.iter().any(Option::is_some) {
                            take(
                                &mut state,
                                place,
                                Term { kind, site, directions, factor: measure.factor(&run.structure), rows },
                            );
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
        let tasks = self.visit(atoms, |lists: &mut Vec<(Vec<f64>, Vec<Option<usize>>)>, _, term| {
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

    /// The sites of some atoms, a row for each.
    pub fn sites(&self, atoms: Range<usize>) -> Matrix {
        let atoms: Vec<_> = self.atoms[atoms].iter().map(|&(run, atom)| (&self.runs[run].structure, atom)).collect();
        self.sums.site_map.sites(&atoms)
    }

    /// Adds the derivatives of some scalar fields to their rows. `gradients` has those of each field at the sites of
    /// some atoms, with a column for each atom. All rows must be derivatives.
    pub fn add_derivatives(&self, atoms: Range<usize>, gradients: &[Matrix], sum: &mut Matrix) -> Result<()> {
        let tasks = self.visit(atoms, |shares: &mut Vec<((usize, usize), f64)>, place, term| {
            for (direction, row) in term.directions.chunks(term.site.len()).zip(term.rows) {
                for (field, gradient) in gradients.iter().enumerate() {
                    shares.extend(row.map(|row| ((row, field), term.factor * dot(direction, gradient.col(place)))));
                }
            }
        })?;
        tasks.into_iter().flatten().for_each(|(place, share)| sum[place] += share);
        Ok(())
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
}
