//! The neighbours of an atom within a cutoff, with all periodic images, from bins of atoms.
//!
//! Sorting N atoms into bins takes O(N) time, and each search then looks only at the bins around one atom. Where a vacuum
//! surrounds the atoms, only the bins that hold some are listed, and both take a factor of log N longer.

use super::cell::{Cell, dual};
use super::vector::{Vector, dot, moved, norm};

/// Bins of half the cutoff hold little that is out of reach, and are still few enough to visit.
const BINS_PER_CUTOFF: f64 = 2.0;
/// If an atom shares its bin with more than this many on average, looking up smaller bins costs less than visiting them all.
const CROWDED: usize = 32;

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
    /// Where each listed bin starts in `sorted`, and then its length.
    starts: Vec<usize>,
    /// The indices of the listed bins in rising order, unless all are listed.
    occupied: Option<Vec<usize>>,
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
        let counts = |per_cutoff: f64| heights.map(|height| (per_cutoff * height / cutoff).floor().clamp(1.0, 1e6));
        let with_counts = |counts: [f64; 3]| {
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
            Self::sort(cutoff, axes, positions.iter().map(home).collect())
        };

        let total = |counts: [f64; 3]| counts.iter().product::<f64>();
        let mut few = counts(BINS_PER_CUTOFF);
        // Most bins of a sparse structure would be empty.
        while total(few) > positions.len() as f64 {
            let most = (0..3).max_by(|&a, &b| few[a].total_cmp(&few[b])).unwrap_or(0);
            few[most] = (0.8 * few[most]).floor();
        }
        let bins = with_counts(few);
        let pairs: usize = bins.starts.windows(2).map(|ends| (ends[1] - ends[0]).pow(2)).sum();
        if pairs > CROWDED * positions.len() && total(counts(1.0)) > total(few) {
            with_counts(counts(1.0))
        } else {
            bins
        }
    }

    /// All bins are listed if there are no more of them than atoms.
    fn sort(cutoff: f64, axes: [Axis; 3], homes: Vec<([i64; 3], Vector)>) -> Self {
        let mut places: Vec<usize> = homes.iter().map(|&(bin, _)| index(&axes, bin)).collect();
        let all = axes.iter().map(|axis| axis.bins as usize).product();
        let occupied = (all > homes.len()).then(|| {
            let mut occupied = places.clone();
            occupied.sort_unstable();
            occupied.dedup();
            places.iter_mut().for_each(|place| *place = occupied.partition_point(|bin| bin < place));
            occupied
        });
        let mut starts = vec![0; occupied.as_ref().map_or(all, Vec::len) + 1];
        for &place in &places {
            starts[place + 1] += 1;
        }
        for place in 1..starts.len() {
            starts[place] += starts[place - 1];
        }
        let (mut sorted, mut next) = (vec![(0, [0.0; 3]); homes.len()], starts.clone());
        for (atom, (&place, &(_, position))) in places.iter().zip(&homes).enumerate() {
            sorted[next[place]] = (atom, position);
            next[place] += 1;
        }
        Self { cutoff, axes, homes, sorted, starts, occupied }
    }

    fn atoms_in(&self, bin: [i64; 3]) -> &[(usize, Vector)] {
        let index = index(&self.axes, bin);
        let place = self.occupied.as_ref().map_or(Ok(index), |occupied| occupied.binary_search(&index));
        place.map_or(&[], |place| &self.sorted[self.starts[place]..self.starts[place + 1]])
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
                    let shift = moved(in_plane, along_c, c.vector);
                    for &(atom, position) in self.atoms_in([i, j, k]) {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_particle_in_a_vacuum_has_few_atoms_in_each_bin() {
        let positions: Vec<Vector> =
            (0..1728).map(|n| [n % 12, n / 12 % 12, n / 144].map(|k| 2.5 * f64::from(k) - 9.0)).collect();
        let cell = Cell::new([[2000.0, 0.0, 0.0], [300.0, 2000.0, 0.0], [0.0, 0.0, 2000.0]], [true; 3]);
        let bins = Bins::new(&positions, cell.as_ref(), 3.0);
        assert!(bins.starts.windows(2).all(|ends| ends[1] - ends[0] <= 8));
        assert!(Bins::new(&positions, None, 3.0).occupied.is_none());
    }
}
