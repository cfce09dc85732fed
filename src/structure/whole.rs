//! A molecule in a periodic box, with its atoms together again after they have been wrapped into that box.

use super::atoms::Structure;
use super::cell::{Cell, dual};
use super::vector::{Vector, dot, moved};

/// A molecule is alone in its box if no periodic image is within this many ångström.
pub const ALONE: f64 = 5.0;
/// In a smaller box, it can still be told from its images if none is within this many.
const APART: f64 = 3.0;

impl Structure {
    /// Whether it has a cell that matters, as that of a crystal or a liquid does.
    pub fn is_condensed(&self) -> bool {
        self.cell.is_some() && (self.check(ALONE).is_err() || self.touches_images(ALONE))
    }

    /// The molecule in one piece, if the box has cut it. Its first atom stays in place.
    pub fn whole(&self) -> Option<Self> {
        let cell = self.cell.filter(|cell| cell.check().is_ok())?;
        let positions = together(&self.positions, &cell);
        if positions == self.positions || self.check(ALONE).is_err() {
            return None;
        }
        let whole = self.moved_to(positions).ok()?;
        [APART, ALONE]
            .into_iter()
            .any(|reach| self.touches_images(reach) && !whole.touches_images(reach))
            .then_some(whole)
    }
}

/// Moves atoms by vectors of the lattice, so that along each of them the widest gap between atoms lies outside.
fn together(positions: &[Vector], cell: &Cell) -> Vec<Vector> {
    let (basis, mut together) = (cell.reduced(), positions.to_vec());
    for axis in (0..3).filter(|&axis| cell.pbc[axis]) {
        let along: Vec<f64> = positions.iter().map(|&position| dot(position, dual(basis)[axis])).collect();
        let mut shares: Vec<f64> = along.iter().map(|own| own.rem_euclid(1.0)).collect();
        shares.sort_by(f64::total_cmp);
        shares.push(shares[0] + 1.0);
        let widest = shares.windows(2).max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0]))).unwrap_or(&[0.0, 1.0]);
        let image = |own: f64| (own - (widest[0] + widest[1]) / 2.0).floor();
        for (position, &own) in together.iter_mut().zip(&along) {
            *position = moved(*position, image(along[0]) - image(own), basis[axis]);
        }
    }
    together
}
