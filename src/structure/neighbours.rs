//! The neighbours of an atom within a cutoff, with all periodic images, from bins of atoms.
//!
//! Sorting N atoms into bins takes O(N) time, and each search then looks only at the bins around one atom.

use super::cell::{Cell, dual};
use super::vector::{Vector, dot, moved, norm};

/// Bins of half the cutoff hold little that is out of reach, and are still few enough to visit.
const BINS_PER_CUTOFF: f64 = 2.0;

#[derive(Clone, Copy, Debug)]
pub struct Neighbour {
    pub atom: usize,
    /// It leads from the central atom to this image of the neighbour.
    pub vector: Vector,
    pub distance: f64,
}

/// The bins along one vector of the basis.
#[derive(Clone, Copy, Debug)]
struct Axis {
    vector: Vector,
    repeats: bool,
    bins: i64,
    /// How many bins away a neighbour may be.
    reach: i64,
}

impl Axis {
    /// The bins within reach of one, each with the number of cells by which its atoms are shifted.
    fn around(self, bin: i64) -> impl Iterator<Item = (i64, f64)> {
        let (first, last) = (bin - self.reach, bin + self.reach);
        let (first, last) = if self.repeats { (first, last) } else { (first.max(0), last.min(self.bins - 1)) };
        let mut next = (first.rem_euclid(self.bins), first.div_euclid(self.bins) as f64);
        (first..=last).map(move |_| {
            let current = next;
            next = if current.0 + 1 == self.bins { (0, current.1 + 1.0) } else { (current.0 + 1, current.1) };
            current
        })
    }
}

#[derive(Debug)]
pub struct Bins {
    pub cutoff: f64,
    axes: [Axis; 3],
    /// The bin of each atom, and its position within the cell.
    homes: Vec<([i64; 3], Vector)>,
    /// The atoms with those positions, one bin after another.
    sorted: Vec<(usize, Vector)>,
    /// Where each bin starts in `sorted`, and then its length.
    starts: Vec<usize>,
}

impl Bins {
    /// The cell must not be singular.
    pub fn new(positions: &[Vector], cell: Option<&Cell>, cutoff: f64) -> Self {
        let basis = cell.map_or([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]], Cell::reduced);
        let (duals, pbc) = (dual(basis), cell.map_or([false; 3], |cell| cell.pbc));
        // Along each vector, the bins span the cell, or all the atoms if nothing repeats.
        let spans: [(f64, f64); 3] = std::array::from_fn(|k| {
            let coordinates = positions.iter().map(|&position| dot(position, duals[k]));
            let (low, high) = coordinates.fold((f64::MAX, f64::MIN), |(low, high), c| (low.min(c), high.max(c)));
            if pbc[k] { (0.0, 1.0) } else { (low, (high - low).max(cutoff)) }
        });
        let heights: [f64; 3] = std::array::from_fn(|k| spans[k].1 / norm(duals[k]));
        let mut counts = heights.map(|height| (BINS_PER_CUTOFF * height / cutoff).floor().clamp(1.0, 1e6));
        // Most bins of a sparse structure would be empty.
        while counts.iter().product::<f64>() > positions.len() as f64 {
            let most = (0..3).max_by(|&a, &b| counts[a].total_cmp(&counts[b])).unwrap_or(0);
            counts[most] = (0.8 * counts[most]).floor();
        }
        let axes = std::array::from_fn(|k| {
            let reach = (cutoff * counts[k] / heights[k]).ceil() as i64;
            Axis { vector: basis[k], repeats: pbc[k], bins: counts[k] as i64, reach }
        });

        let home = |&position: &Vector| {
            let (mut bin, mut wrapped) = ([0; 3], position);
            for k in 0..3 {
                let mut share = (dot(position, duals[k]) - spans[k].0) / spans[k].1;
                if pbc[k] {
                    wrapped = moved(wrapped, -share.floor(), basis[k]);
                    share -= share.floor();
                }
                bin[k] = (share * counts[k]).min(counts[k] - 1.0) as i64;
            }
            (bin, wrapped)
        };
        let homes: Vec<_> = positions.iter().map(home).collect();
        let mut starts = vec![0; counts.iter().product::<f64>() as usize + 1];
        for &(bin, _) in &homes {
            starts[index(&axes, bin) + 1] += 1;
        }
        for bin in 1..starts.len() {
            starts[bin] += starts[bin - 1];
        }
        let (mut sorted, mut next) = (vec![(0, [0.0; 3]); homes.len()], starts.clone());
        for (atom, &(bin, position)) in homes.iter().enumerate() {
            sorted[next[index(&axes, bin)]] = (atom, position);
            next[index(&axes, bin)] += 1;
        }
        Self { cutoff, axes, homes, sorted, starts }
    }

    /// About how many images of the cell a search looks at.
    pub fn images(&self) -> f64 {
        let along = |axis: &Axis| if axis.repeats { (2.0 * axis.reach as f64 + 1.0) / axis.bins as f64 } else { 1.0 };
        self.axes.iter().map(|axis| along(axis).max(1.0)).product()
    }

    /// Replaces the contents of `found` by the atoms and the images that are closer to `centre` than the cutoff.
    pub fn search(&self, centre: usize, found: &mut Vec<Neighbour>) {
        found.clear();
        let ((bin, origin), [a, b, c]) = (self.homes[centre], self.axes);
        for (i, along_a) in a.around(bin[0]) {
            for (j, along_b) in b.around(bin[1]) {
                let in_plane = moved(moved([0.0; 3], along_a, a.vector), along_b, b.vector);
                for (k, along_c) in c.around(bin[2]) {
                    let (shift, bin) = (moved(in_plane, along_c, c.vector), index(&self.axes, [i, j, k]));
                    for &(atom, position) in &self.sorted[self.starts[bin]..self.starts[bin + 1]] {
                        let vector = moved(moved(position, -1.0, origin), 1.0, shift);
                        let square = dot(vector, vector);
                        if square < self.cutoff * self.cutoff && (atom != centre || shift != [0.0; 3]) {
                            found.push(Neighbour { atom, vector, distance: square.sqrt() });
                        }
                    }
                }
            }
        }
    }
}

fn index(axes: &[Axis; 3], [i, j, k]: [i64; 3]) -> usize {
    ((i * axes[1].bins + j) * axes[2].bins + k) as usize
}
