//! One molecule, cluster or cell, and a list of them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};

use super::cell::Cell;
use super::neighbours::Bins;
use super::vector::{Vector, moved, norm};
use crate::error::{Result, bail, ensure};
use crate::runtime::lock;
use crate::text;

/// Two atoms that are closer than this are on top of each other, in any usual unit of length.
pub const SAME_PLACE: f64 = 1e-3;
/// A cell that has more images than this within the cutoff is too small to be meant.
const MOST_IMAGES: f64 = 1e5;

/// Where a structure's total charge comes from.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum ChargeSource {
    /// Nothing has stated it, so it is 0 unless a model knows better.
    #[default]
    Unstated,
    /// The same, but its file has this number under a key that may be the charge.
    Unread(Arc<str>, f64),
    /// It was read under this key.
    Read(Arc<str>),
    Given,
}

#[derive(Debug)]
pub struct Structure {
    /// Frames with the same atoms share this list.
    pub species: Arc<[String]>,
    pub positions: Vec<Vector>,
    pub cell: Option<Cell>,
    /// The total charge, in elementary charges.
    pub charge: f64,
    pub charge_source: ChargeSource,
    centroid: OnceLock<Vector>,
    /// Those for the cutoff that was last asked for.
    bins: Mutex<Option<Arc<Bins>>>,
}

impl PartialEq for Structure {
    fn eq(&self, other: &Self) -> bool {
        (&self.positions, &self.species, self.cell, self.charge)
            == (&other.positions, &other.species, other.cell, other.charge)
    }
}

impl Structure {
    pub fn new(species: Arc<[String]>, positions: Vec<Vector>, cell: Option<Cell>, charge: f64) -> Result<Self> {
        ensure!(!positions.is_empty(), "it has no atoms");
        ensure!(species.len() == positions.len(), "it has {} species and {} positions", species.len(), positions.len());
        let numbers = positions.iter().chain(cell.iter().flat_map(|cell| &cell.vectors)).flatten();
        ensure!(numbers.chain([&charge]).all(|value| value.is_finite()), "it has a number that is NaN or infinite");
        let charge_source = if charge == 0.0 { ChargeSource::Unstated } else { ChargeSource::Given };
        Ok(Self { species, positions, cell, charge, charge_source, centroid: OnceLock::new(), bins: Mutex::default() })
    }

    pub fn with_charge_source(self, charge_source: ChargeSource) -> Self {
        Self { charge_source, ..self }
    }

    pub fn states_charge(&self) -> bool {
        matches!(self.charge_source, ChargeSource::Read(_) | ChargeSource::Given)
    }

    /// The same atoms with this total charge.
    pub fn with_charge(&self, charge: f64) -> Result<Self> {
        Ok(Self::new(self.species.clone(), self.positions.clone(), self.cell, charge)?
            .with_charge_source(ChargeSource::Given))
    }

    /// The same atoms at other positions.
    pub fn moved_to(&self, positions: Vec<Vector>) -> Result<Self> {
        Ok(Self::new(self.species.clone(), positions, self.cell, self.charge)?
            .with_charge_source(self.charge_source.clone()))
    }

    pub fn atoms(&self) -> usize {
        self.positions.len()
    }

    /// The mean position of its atoms.
    pub fn centroid(&self) -> Vector {
        let share = (self.atoms() as f64).recip();
        *self.centroid.get_or_init(|| self.positions.iter().fold([0.0; 3], |sum, &own| moved(sum, share, own)))
    }

    /// Its elements in alphabetical order, each with its count unless that is 1.
    pub fn formula(&self) -> String {
        let mut counts = BTreeMap::<&str, usize>::new();
        for element in self.species.iter() {
            *counts.entry(element).or_default() += 1;
        }
        counts.into_iter().map(|(element, n)| if n == 1 { element.into() } else { format!("{element}{n}") }).collect()
    }

    /// [`Self::check`] must have passed.
    pub(super) fn bins(&self, cutoff: f64) -> Arc<Bins> {
        let mut known = lock(&self.bins);
        known.take_if(|bins| bins.cutoff != cutoff);
        known.get_or_insert_with(|| Arc::new(Bins::new(&self.positions, self.cell.as_ref(), cutoff))).clone()
    }

    /// Fails unless its neighbours within `cutoff` can be listed, and no two atoms are in one place.
    pub fn check(&self, cutoff: f64) -> Result<()> {
        if let Some(cell) = &self.cell {
            cell.check()?;
            ensure!(
                self.bins(cutoff).images() < MOST_IMAGES,
                "its cell is far smaller than the cutoff, {}; check that both have the same unit",
                text::number(cutoff)
            );
        }
        let (bins, mut found) = (Bins::new(&self.positions, self.cell.as_ref(), SAME_PLACE), Vec::new());
        for atom in 0..self.atoms() {
            bins.search(atom, &mut found);
            if let Some(other) = found.first() {
                let direct = norm(moved(self.positions[other.atom], -1.0, self.positions[atom]));
                let how = if direct < SAME_PLACE { "" } else { ", through the periodic boundary" };
                bail!("the atoms {atom} and {} are on top of each other{how}", other.atom);
            }
        }
        Ok(())
    }

    /// The atoms within `cutoff` of one, each once and in rising order. [`Self::check`] must have passed.
    pub fn near(&self, centre: usize, cutoff: f64) -> Vec<usize> {
        let mut found = Vec::new();
        self.bins(cutoff).search(centre, &mut found);
        let mut atoms: Vec<usize> = found.iter().map(|neighbour| neighbour.atom).chain([centre]).collect();
        atoms.sort_unstable();
        atoms.dedup();
        atoms
    }

    /// The distance from each atom to its nearest neighbour, or `cutoff` if it has none that close.
    /// [`Self::check`] must have passed.
    pub fn nearest_distances(&self, cutoff: f64) -> Vec<f64> {
        let (bins, mut found) = (self.bins(cutoff), Vec::new());
        let nearest = |atom| {
            bins.search(atom, &mut found);
            found.iter().map(|neighbour| neighbour.distance).fold(cutoff, f64::min)
        };
        (0..self.atoms()).map(nearest).collect()
    }

    /// Whether some atom is within `cutoff` of a periodic image. If none is, it is a molecule in an empty box.
    /// [`Self::check`] must have passed.
    pub fn touches_images(&self, cutoff: f64) -> bool {
        let mut found = Vec::new();
        self.cell.is_some()
            && (0..self.atoms()).any(|atom| {
                self.bins(cutoff).search(atom, &mut found);
                let direct = |other: usize| moved(self.positions[other], -1.0, self.positions[atom]);
                found.iter().any(|image| norm(moved(image.vector, -1.0, direct(image.atom))) > SAME_PLACE)
            })
    }
}

/// A list that is cheap to copy and to select from.
pub type Structures = Arc<[Arc<Structure>]>;
