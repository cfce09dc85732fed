//! Numbers by which a structure is recognised, however it is moved, turned, mirrored or wrapped, and in any order of its atoms.

use super::atoms::Structure;
use super::neighbours::Bins;
use super::vector::{moved, norm};

/// How far an atom looks in a cell or in a large cluster, in ångström.
const REACH: f64 = 6.0;
/// In a cluster of up to so many atoms, each sees all the others.
const SMALL: usize = 200;

/// A number between 1 and 2 that differs from element to element.
fn weight(element: &str) -> f64 {
    1.0 + element.bytes().fold(0.0, |sum: f64, letter| (sum * 7.3 + f64::from(letter) * 0.618_034).fract())
}

impl Structure {
    /// A sum over the neighbours of each atom, in rising order, and then a number each for the charge and the cell's volume.
    /// All are at least 1. A structure whose neighbours cannot be listed has none.
    pub fn fingerprint(&self) -> Option<Vec<f64>> {
        let weights: Vec<f64> = self.species.iter().map(|element| weight(element)).collect();
        let mut sums = vec![1.0; self.atoms()];
        if self.cell.is_none() && self.atoms() <= SMALL {
            for (a, b) in (0..self.atoms()).flat_map(|a| (0..a).map(move |b| (a, b))) {
                let nearness = 4.0 / (1.0 + norm(moved(self.positions[a], -1.0, self.positions[b])));
                sums[a] += weights[b] * nearness;
                sums[b] += weights[a] * nearness;
            }
        } else {
            self.check(REACH).ok()?;
            let (bins, mut found) = (Bins::new(&self.positions, self.cell.as_ref(), REACH), Vec::new());
            for (atom, sum) in sums.iter_mut().enumerate() {
                bins.search(atom, &mut found);
                *sum +=
                    found.iter().map(|other| weights[other.atom] * (REACH / other.distance - 1.0).powi(2)).sum::<f64>();
            }
        }
        sums.iter_mut().zip(weights).for_each(|(sum, weight)| *sum *= weight);
        sums.sort_by(f64::total_cmp);
        sums.extend([3.0 + self.charge.atan(), 1.0 + self.cell.map_or(0.0, |cell| cell.volume()).ln_1p()]);
        Some(sums)
    }
}
