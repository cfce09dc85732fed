//! Points with their targets.

use crate::error::{Result, bail, ensure};
use crate::linalg::Matrix;
use crate::observation::Quantity;
use crate::runtime::memory;
use crate::runtime::random::Random;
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
    /// The element of each atom, if the points are molecules with the same atoms.
    pub species: Vec<String>,
    /// The frames, if they say more than `x` and `species` do.
    pub structures: Option<Structures>,
    /// Whether the targets are known to belong to the atoms.
    pub of_atoms: bool,
}

/// How many of some things.
#[derive(Clone, Copy, Debug)]
pub enum Amount {
    Count(usize),
    /// Below 1, and rounded down.
    Share(f64),
}

/// Some of the points of a data set.
#[derive(Clone, Debug)]
pub enum Subset {
    Random(Amount, u64),
    Indices(Vec<usize>),
}

impl Amount {
    pub fn of(self, n: usize) -> usize {
        match self {
            Self::Count(count) => count,
            // 0.29 of 100 is 29, though the product in double precision falls just short.
            Self::Share(share) => (share * n as f64 * (1.0 + 4.0 * f64::EPSILON)) as usize,
        }
    }
}

impl Subset {
    pub fn indices(&self, n: usize) -> Result<Vec<usize>> {
        match self {
            Self::Random(amount, seed) => {
                let count = amount.of(n);
                ensure!(count <= n, "{count} points were asked for, and there are {n}");
                let mut chosen = Random::new(*seed).choose(n, count);
                chosen.sort_unstable();
                Ok(chosen)
            }
            Self::Indices(indices) => match indices.iter().find(|&&index| index >= n) {
                Some(index) => bail!("the index {index} is out of range for {}", text::count(n, "point")),
                None => Ok(indices.clone()),
            },
        }
    }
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
        Self { x, y, of: Quantity::Value, noise: None, species, structures: None, of_atoms: false }.with_noise(noise)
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

    /// The same data, with targets that are this quantity of the field.
    pub fn observing(self, of: Quantity) -> Result<Self> {
        let data = self.in_layout_for(&of)?;
        data.require_columns_for(&of)?;
        Ok(Self { of, ..data })
    }

    fn require_columns_for(&self, of: &Quantity) -> Result<()> {
        let dim = if self.is_mixed() { 3 } else { self.x.cols() };
        if self.y.cols() > 0
            && let Some(outputs) = of.field_outputs(self.y.cols(), dim)?
            && matches!(of, Quantity::Divergence | Quantity::Curl)
        {
            let components = of.operator(outputs, dim)?.rows();
            ensure!(
                components == self.y.cols(),
                "the {} has {} here, and y has {}",
                of.name(),
                text::count(components, "component"),
                text::count(self.y.cols(), "column")
            );
        }
        Ok(())
    }

    /// The number of targets that were not observed.
    pub fn gaps(&self) -> usize {
        self.y.data().iter().filter(|value| value.is_nan()).count()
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
    fn require_room(&self, points: usize) -> Result<()> {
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
            of_atoms: self.of_atoms,
            of: self.of.clone(),
            noise: self.noise.as_ref().map(|noise| indices.iter().map(|&i| noise[i]).collect()),
            species: self.species.clone(),
        }
    }

    pub fn subset(&self, subset: &Subset) -> Result<Self> {
        let indices = subset.indices(self.len())?;
        ensure!(!indices.is_empty(), "the subset has no points");
        self.require_room(indices.len())?;
        Ok(self.select(&indices))
    }

    /// The other points, in their order, and the test points.
    pub fn split(&self, test: &Subset) -> Result<(Self, Self)> {
        let test = test.indices(self.len())?;
        self.require_room(self.len() + test.len())?;
        let mut in_test = vec![false; self.len()];
        test.iter().for_each(|&index| in_test[index] = true);
        let train: Vec<usize> = (0..self.len()).filter(|&index| !in_test[index]).collect();
        ensure!(
            !train.is_empty() && !test.is_empty(),
            "this leaves {} points to train on and {} to test on",
            train.len(),
            test.len()
        );
        Ok((self.select(&train), self.select(&test)))
    }

    /// `count` splits in which each point is tested once. Without a seed, the test points of each follow each other.
    pub fn folds(&self, count: usize, seed: Option<u64>) -> Result<Vec<(Self, Self)>> {
        let n = self.len();
        ensure!(
            (2..=n).contains(&count),
            "the number of folds must be from 2 to that of the points, {n}, and is {count}"
        );
        self.require_room(count * n)?;
        let order = seed.map_or_else(|| (0..n).collect(), |seed| Random::new(seed).choose(n, n));
        let fold = |k: usize| {
            let mut test = order[k * n / count..(k + 1) * n / count].to_vec();
            test.sort_unstable();
            self.split(&Subset::Indices(test))
        };
        (0..count).map(fold).collect()
    }

    /// These points, then those of `more`.
    pub fn joined(&self, more: &Self) -> Result<Self> {
        let [own, other] = [self, more].map(|data| (data.x.cols(), data.y.cols()));
        let have_other_atoms = self.has_atoms()
            && more.has_atoms()
            && (self.is_mixed() || more.is_mixed() || !same_atoms(&self.species, &more.species));
        ensure!(
            own == other || have_other_atoms,
            "the data has {} coordinates and {} targets, and the new data {} and {}",
            own.0,
            own.1,
            other.0,
            other.1
        );
        ensure!(
            self.of == more.of,
            "the data observes the {} and the new data the {}; `fit` takes such data sets as an array, and `join` \
             takes closures only if they are those of one data set",
            self.of.name(),
            more.of.name()
        );
        self.require_room(self.len() + more.len())?;
        let known = |data: &Self| data.noise.clone().unwrap_or_else(|| vec![0.0; data.len()]);
        let noise = (self.noise.is_some() || more.noise.is_some()).then(|| [known(self), known(more)].concat());
        if have_other_atoms {
            return Ok(Self { noise, ..self.joined_frames(more)? });
        }
        let mut structures = None;
        if self.structures.is_some() || more.structures.is_some() {
            structures = Some([self.frames()?, more.frames()?].concat().into());
        }
        Ok(Self {
            structures,
            of_atoms: self.of_atoms || more.of_atoms,
            x: Matrix::stack(&[self.x.view(), more.x.view()]),
            y: Matrix::stack(&[self.y.view(), more.y.view()]),
            of: self.of.clone(),
            noise,
            species: self.species.clone(),
        })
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
}
