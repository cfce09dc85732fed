//! Points with their targets.

use std::ops::Range;

use super::subset::Subset;
use crate::error::{Result, bail, ensure};
use crate::linalg::Matrix;
use crate::observation::Quantity;
use crate::runtime::memory;
use crate::structure::Structures;
use crate::structure::elements::same_atoms;
use crate::text;

#[derive(Clone, Debug)]
pub struct Dataset {
    /// It has no columns in the layout for frames with different atoms, which `frames` describes.
    pub x: Matrix,
    /// It has no columns in a data set without targets. NaN is a gap: a target that was not observed.
    pub y: Matrix,
    /// What the targets are.
    pub of: Quantity,
    /// A known noise variance for each point, which adds to the model's.
    pub noise: Option<Vec<f64>>,
    /// A weight for each point, by which the model's noise is divided.
    pub weights: Option<Vec<f64>>,
    /// The number by which messages call each point, if that is not its index.
    pub numbers: Option<Vec<usize>>,
    /// The element of each atom, if the points are molecules with the same atoms.
    pub species: Vec<String>,
    /// The frames, if they say more than `x` and `species` do.
    pub structures: Option<Structures>,
    /// Whether all that they say more is where their charges of zero come from.
    pub has_plain_structures: bool,
    /// Whether the targets are known to belong to the atoms.
    pub of_atoms: bool,
}

/// Fails with the place of an entry that is NaN or infinite.
pub fn require_finite(matrix: &Matrix, name: &str) -> Result<()> {
    match matrix.find_non_finite() {
        Some((row, col)) => bail!("{name} has {} in row {row}, column {col}", matrix[(row, col)]),
        None => Ok(()),
    }
}

impl Dataset {
    /// A data set of values. NaN in `y` is a gap.
    pub fn new(x: Matrix, y: Matrix, noise: Option<Vec<f64>>, species: Vec<String>) -> Result<Self> {
        let n = x.rows();
        ensure!(n > 0 && x.cols() > 0, "there are no points: x is {n} x {}", x.cols());
        let hint = if y.cols() == n { "; points are rows, so y may need transposing" } else { "" };
        ensure!(y.rows() == n, "x has {} and y has {}{hint}", text::count(n, "row"), y.rows());
        require_finite(&x, "x")?;
        require_finite(&y.map(|value| if value.is_nan() { 0.0 } else { value }), "y")?;
        ensure!(
            species.is_empty() || 3 * species.len() == x.cols(),
            "{} species do not match points with {} coordinates",
            species.len(),
            x.cols()
        );
        Self {
            x,
            y,
            of: Quantity::Value,
            noise: None,
            weights: None,
            numbers: None,
            species,
            structures: None,
            has_plain_structures: false,
            of_atoms: false,
        }
        .with_noise(noise)
    }

    /// The same data, with this known noise.
    pub fn with_noise(self, noise: Option<Vec<f64>>) -> Result<Self> {
        if let Some(noise) = &noise {
            let n = self.len();
            ensure!(noise.len() == n, "`noise` needs a variance for each of the {n} points, and has {}", noise.len());
            if let Some(point) = noise.iter().position(|v| !(0.0..f64::INFINITY).contains(v)) {
                bail!("`noise` holds variances, and has {} for point {point}", noise[point]);
            }
        }
        Ok(Self { noise, ..self })
    }

    /// The same data, with these weights. A point with the weight 0 is not observed.
    pub fn with_weights(mut self, mut weights: Vec<f64>) -> Result<Self> {
        let n = self.len();
        ensure!(weights.len() == n, "`weights` needs a number for each of the {n} points, and has {}", weights.len());
        for (point, (weight, rows)) in weights.iter_mut().zip(self.target_rows()).enumerate() {
            ensure!(*weight == 0.0 || weight.is_normal() && *weight > 0.0, "point {point} has the weight {weight}");
            if *weight == 0.0 {
                self.y.view_mut().get_mut(rows, ..).fill(f64::NAN);
                *weight = 1.0;
            }
        }
        Ok(Self { weights: Some(weights), ..self })
    }

    /// The same data, with the known noises, the weights and the numbers that `other` has for the same points.
    pub(super) fn with_details_of(self, other: &Self) -> Self {
        Self { noise: other.noise.clone(), weights: other.weights.clone(), numbers: other.numbers.clone(), ..self }
    }

    /// The factor on the model's noise at a point.
    pub fn noise_factor(&self, point: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[point].recip())
    }

    /// The number by which messages call a point.
    pub fn number(&self, point: usize) -> usize {
        self.numbers.as_ref().map_or(point, |numbers| numbers[point])
    }

    /// The same data, whose subsets keep the numbers of its points.
    pub fn numbered(&self) -> Self {
        Self { numbers: Some((0..self.len()).map(|point| self.number(point)).collect()), ..self.clone() }
    }

    /// The number of targets that were not observed.
    pub fn gaps(&self) -> usize {
        self.y.data().iter().filter(|value| value.is_nan()).count()
    }

    /// The points that have at least one target. They keep their numbers.
    pub fn labelled(&self) -> Result<Self> {
        let has_label =
            |rows: Range<usize>| rows.into_iter().any(|row| self.y.row(row).iter().any(|value| !value.is_nan()));
        if self.gaps() == 0 {
            return Ok(self.clone());
        }
        let kept: Vec<usize> = self
            .target_rows()
            .into_iter()
            .enumerate()
            .filter(|(_, rows)| has_label(rows.clone()))
            .map(|(point, _)| point)
            .collect();
        ensure!(!kept.is_empty(), "all of the targets are missing");
        Ok(self.numbered().select(&kept))
    }

    pub fn require_no_gaps(&self) -> Result<()> {
        match self.y.find_non_finite() {
            Some((row, col)) => {
                bail!("y has NaN in row {row}, column {col}; the option `missing: true` takes that as not observed")
            }
            None => Ok(()),
        }
    }

    pub fn len(&self) -> usize {
        self.x.rows()
    }

    /// Fails unless there is room for a new data set with this many such points.
    pub(super) fn require_room(&self, points: usize) -> Result<()> {
        let width = self.x.cols() + self.y.cols() + 2;
        memory::require(points as f64 * width as f64, "the new data set", "use fewer points")
    }

    pub fn select(&self, indices: &[usize]) -> Self {
        let y = if self.y.rows() == self.len() {
            self.y.select_rows(indices)
        } else {
            let rows = self.target_rows();
            self.y.select_rows(&indices.iter().flat_map(|&i| rows[i].clone()).collect::<Vec<_>>())
        };
        Self {
            x: self.x.select_rows(indices),
            y,
            structures: self.structures.as_ref().map(|all| indices.iter().map(|&i| all[i].clone()).collect()),
            has_plain_structures: self.has_plain_structures,
            of_atoms: self.of_atoms,
            of: self.of.clone(),
            noise: self.noise.as_ref().map(|noise| indices.iter().map(|&i| noise[i]).collect()),
            weights: self.weights.as_ref().map(|weights| indices.iter().map(|&i| weights[i]).collect()),
            numbers: self.numbers.as_ref().map(|numbers| indices.iter().map(|&i| numbers[i]).collect()),
            species: self.species.clone(),
        }
    }

    pub fn subset(&self, subset: &Subset) -> Result<Self> {
        let indices = subset.indices(self.len())?;
        ensure!(!indices.is_empty(), "the subset has no points");
        self.require_room(indices.len())?;
        Ok(self.select(&indices))
    }

    /// Fails if both lists of atoms are known and they differ.
    pub fn require_species(&self, species: &[String]) -> Result<()> {
        ensure!(
            self.species.is_empty() || species.is_empty() || same_atoms(&self.species, species),
            "the training molecules have the atoms {} and these have {}",
            self.species.join(" "),
            species.join(" ")
        );
        Ok(())
    }

    /// Whether it has the layout for frames with different atoms.
    pub fn is_mixed(&self) -> bool {
        self.x.cols() == 0
    }

    pub fn has_atoms(&self) -> bool {
        self.is_mixed() || !self.species.is_empty()
    }

    /// The number of atoms in each frame.
    pub fn sizes(&self) -> Vec<usize> {
        match &self.structures {
            Some(structures) => structures.iter().map(|own| own.atoms()).collect(),
            None => vec![self.species.len(); self.len()],
        }
    }

    /// The rows of y that each frame has.
    pub fn target_rows(&self) -> Vec<Range<usize>> {
        let sizes = if self.is_mixed() && self.of_atoms { self.sizes() } else { vec![1; self.len()] };
        sizes.into_iter().scan(0, |next, size| Some(std::mem::replace(next, *next + size)..*next)).collect()
    }
}
