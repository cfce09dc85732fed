//! Which sites enter which rows of structures.

use std::ops::Range;
use std::sync::Arc;

use crate::backend::DIRECTIONS;
use crate::observation::layout::{Label, Layout};
use crate::structure::{Describer, Measure, Moved, SiteMap, Structure, Structures};

/// The most numbers that the sites of a piece have, and the most rows that the back end gives for them.
const PIECE_REALS: usize = 5_000_000;
const PIECE_ROWS: usize = 4096;

/// Consecutive items whose sizes first add up to `enough`, each run with that sum.
pub fn runs_of(sizes: &[usize], enough: usize) -> Vec<(Range<usize>, usize)> {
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
pub(super) struct Run {
    pub structure: Arc<Structure>,
    /// For each kind, the components that are wanted, in rising order, with their rows.
    pub rows: Vec<Vec<(usize, usize)>>,
    /// For each kind, the units that those belong to, in rising order.
    units: Vec<Vec<usize>>,
}

impl Run {
    pub fn row(&self, kind: usize, component: usize) -> Option<usize> {
        let rows = &self.rows[kind];
        // Usually all components are wanted, and no search through those of a large structure is needed.
        if let Some(&(_, row)) = rows.get(component).filter(|(own, _)| *own == component) {
            return Some(row);
        }
        rows.binary_search_by_key(&component, |&(own, _)| own).ok().map(|place| rows[place].1)
    }
}

/// The atoms whose sites some rows need.
pub struct Centres<'a> {
    pub(super) sums: &'a Sums,
    pub(super) runs: Vec<Run>,
    /// Each as its run and its index.
    pub atoms: Vec<(usize, usize)>,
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

    pub(super) fn describer(&self) -> Describer<'_> {
        Describer::new(&self.site_map, self.has_slopes())
    }

    /// What the site of `centre` must be differentiated by.
    pub(super) fn moved(&self, run: &Run, centre: usize) -> Moved {
        let wanted = || self.kinds.iter().zip(&run.units).filter(|(_, units)| !units.is_empty());
        let by_positions = || wanted().filter(|(kind, _)| matches!(kind.measure, Measure::Jacobian | Measure::Forces));
        let mut atoms = Vec::new();
        if by_positions().next().is_some() {
            atoms = self.site_map.coupled_atoms(&run.structure, centre);
            let has =
                |units: &[usize], atom| units.len() == run.structure.atoms() || units.binary_search(&atom).is_ok();
            atoms.retain(|&atom| by_positions().any(|(_, units)| has(units, atom)));
        }
        Moved { centre, atoms, with_strain: wanted().any(|(kind, _)| kind.measure == Measure::Stress) }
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

    /// Whether its rows can be read off a [`super::SiteField`]. The derivatives of each atom's own value cannot.
    pub fn suit_site_fields(&self) -> bool {
        self.outputs == 1 && !(self.of_atoms && self.has_slopes())
    }

    pub fn has_slopes(&self) -> bool {
        self.kinds.iter().any(|kind| kind.measure != Measure::Value)
    }
}
