//! Points that are copies of earlier ones. A copy says nothing new, so it must not test the point that it repeats.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::dataset::Dataset;
use crate::error::Result;
use crate::linalg::{Matrix, ROUNDING};
use crate::structure::{Inputs, Structure};

/// The fingerprints of two copies of a frame differ by less than this share. That allows for coordinates with five decimals.
const SAME_FRAME: f64 = 1e-5;
/// A point is compared with at most so many others.
const MOST_CANDIDATES: usize = 64;

/// Whether two points whose fingerprints agree are copies.
pub type Confirm<'a> = &'a mut dyn FnMut(usize, usize) -> Result<bool>;

/// For each point, the first of its copies, which may be itself.
fn first_copies(fingerprints: &[Option<Vec<f64>>], tolerance: f64, confirm: Confirm) -> Result<Vec<usize>> {
    let are_close = |a: &f64, b: &f64| (a - b).abs() <= tolerance * a.abs();
    let known = fingerprints.iter().enumerate().filter_map(|(point, own)| Some((point, own.as_ref()?)));
    let mut sorted: Vec<(f64, usize, &Vec<f64>)> = known.map(|(point, own)| (own.iter().sum(), point, own)).collect();
    sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut leaders, mut groups) = (Vec::<(f64, usize, &Vec<f64>)>::new(), Vec::from_iter(0..fingerprints.len()));
    for (sum, point, own) in sorted {
        for (_, leader, other) in leaders.iter().rev().take(MOST_CANDIDATES).take_while(|near| are_close(&near.0, &sum))
        {
            if own.len() == other.len()
                && own.iter().zip(*other).all(|(a, b)| are_close(a, b))
                && confirm(*leader, point)?
            {
                groups[point] = *leader;
                break;
            }
        }
        if groups[point] == point {
            leaders.push((sum, point, own));
        }
    }
    let mut firsts = HashMap::new();
    Ok(groups.into_iter().enumerate().map(|(point, leader)| *firsts.entry(leader).or_insert(point)).collect())
}

/// For each frame, the first with the same geometry, in any orientation and any order of the atoms.
pub fn among_frames(frames: &[Arc<Structure>], confirm: Confirm) -> Result<Vec<usize>> {
    first_copies(&frames.par_iter().map(|frame| frame.fingerprint()).collect::<Vec<_>>(), SAME_FRAME, confirm)
}

/// For each point, the first whose labels have the same sum of squares. If any two equal points differ in it, the data has
/// repeated measurements, of which some may agree by chance, and then there are no copies.
pub fn among_points(points: &Inputs, squares: &[f64], confirm: Confirm) -> Result<Vec<usize>> {
    let (mut sorted, mut seen) = (squares.to_vec(), HashMap::new());
    sorted.sort_by(f64::total_cmp);
    let has_ties = sorted.windows(2).any(|pair| pair[0] > 0.0 && pair[1] - pair[0] <= ROUNDING * pair[0]);
    if !has_ties || (0..points.len()).any(|i| *seen.entry(points.key(i)).or_insert(squares[i]) != squares[i]) {
        return Ok((0..points.len()).collect());
    }
    first_copies(&Vec::from_iter(squares.iter().map(|&square| (square > 0.0).then(|| vec![square]))), ROUNDING, confirm)
}

/// The sum of the squares in each row, without its gaps.
pub fn row_squares(y: &Matrix) -> Vec<f64> {
    y.map(|value| if value.is_nan() { 0.0 } else { value }).transpose().column_squares()
}

/// For each point that is the first of its copies, all of them in rising order. The other points have an empty list.
pub fn groups_of(firsts: &[usize]) -> Vec<Vec<usize>> {
    let mut groups = vec![Vec::new(); firsts.len()];
    for (point, &first) in firsts.iter().enumerate() {
        groups[first].push(point);
    }
    groups
}

impl Dataset {
    /// For each point, the first of its copies, as far as they can be told without a model.
    pub fn first_copies(&self) -> Result<Vec<usize>> {
        if self.has_atoms() {
            return among_frames(&self.frames()?, &mut |_, _| Ok(true));
        }
        let points = Inputs::from(self.x.clone());
        among_points(&points, &row_squares(&self.y), &mut |a, b| Ok(points.key(a) == points.key(b)))
    }
}
