//! What a compiled local kernel knows besides its functions on sites.
//!
//! A tensor splits into its trace, its traceless symmetric part and its antisymmetric part. No rotation mixes them, so each is
//! an independent part of the kernel, and their components side by side are the local columns of the tensor.

use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::covariance::Covariance;
use super::form::{Form, Reduction};
use crate::error::{Result, bail, ensure};
use crate::linalg::{Matrix, dot};
use crate::observation::{Quantity, Reading, Sums};
use crate::structure::{Descriptor, Measure, Rank, Structure, Structures};
use crate::text;

/// The output of a local kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Property {
    /// 0 for a scalar, 1 for a vector and 2 for a tensor.
    order: u32,
    /// Whether each atom has a value of its own. Otherwise those of a structure's atoms are added up.
    pub of_atoms: bool,
}

const NAMED: [(&str, Property); 6] = [
    ("scalar", Property { order: 0, of_atoms: false }),
    ("vector", Property::VECTOR),
    ("tensor", Property { order: 2, of_atoms: false }),
    ("atom_scalars", Property { order: 0, of_atoms: true }),
    ("atom_vectors", Property { order: 1, of_atoms: true }),
    ("atom_tensors", Property { order: 2, of_atoms: true }),
];

impl Property {
    pub const VECTOR: Self = Self { order: 1, of_atoms: false };
    /// The parameters that weigh the other parts of a tensor against its trace.
    pub const WEIGHTS: [(Rank, &str); 2] = [(Rank::Traceless, "traceless"), (Rank::Pseudovector, "antisymmetric")];

    pub fn named(name: &str) -> Result<Self> {
        text::look_up("output", name, &NAMED)
    }

    pub fn name(self) -> &'static str {
        NAMED[self.order as usize + 3 * usize::from(self.of_atoms)].0
    }

    /// The numbers of one value.
    pub fn size(self) -> usize {
        3usize.pow(self.order)
    }

    pub fn is_tensor(self) -> bool {
        self.order == 2
    }

    pub(super) fn ranks(self, is_symmetric: bool) -> Vec<Rank> {
        match self.order {
            0 => vec![Rank::Scalar],
            1 => vec![Rank::Vector],
            _ if is_symmetric => vec![Rank::Scalar, Rank::Traceless],
            _ => vec![Rank::Scalar, Rank::Traceless, Rank::Pseudovector],
        }
    }

    /// ρ(g) for a rotation or a mirror g.
    pub fn turned(self, g: &Matrix) -> Matrix {
        let digit = |index: usize, k: u32| index / 3usize.pow(k) % 3;
        Matrix::from_fn(self.size(), self.size(), |i, j| {
            (0..self.order).map(|k| g[(digit(i, k), digit(j, k))]).product()
        })
    }
}

pub struct Local {
    pub descriptor: Arc<Descriptor>,
    pub property: Property,
    /// That of each part.
    pub ranks: Vec<Rank>,
    /// For each part, the places of the parameters that scale it and no other part.
    pub weights: Vec<Vec<usize>>,
}

impl Local {
    /// An orthonormal basis of the values that it can take, with a column for each local column.
    pub fn basis(&self) -> Matrix {
        if !self.property.is_tensor() {
            return Matrix::identity(self.property.size());
        }
        let (s, third, sixth) = (FRAC_1_SQRT_2, 3f64.sqrt().recip(), 6f64.sqrt().recip());
        // The traceless ones are the harmonics of degree 2 in their order: xz, yz, x² − y², xy and 3 z² − 1.
        let tensors = [
            [third, 0.0, 0.0, 0.0, third, 0.0, 0.0, 0.0, third],
            [0.0, 0.0, s, 0.0, 0.0, 0.0, s, 0.0, 0.0],
            [0.0, 0.0, 0.0, 0.0, 0.0, s, 0.0, s, 0.0],
            [s, 0.0, 0.0, 0.0, -s, 0.0, 0.0, 0.0, 0.0],
            [0.0, s, 0.0, s, 0.0, 0.0, 0.0, 0.0, 0.0],
            [-sixth, 0.0, 0.0, 0.0, -sixth, 0.0, 0.0, 0.0, 2.0 * sixth],
            [0.0, 0.0, 0.0, 0.0, 0.0, s, 0.0, -s, 0.0],
            [0.0, 0.0, -s, 0.0, 0.0, 0.0, s, 0.0, 0.0],
            [0.0, s, 0.0, -s, 0.0, 0.0, 0.0, 0.0, 0.0],
        ];
        Matrix::from_fn(9, self.ranks.iter().map(|rank| rank.size()).sum(), |i, j| tensors[j][i])
    }

    /// The local columns of one part.
    pub fn columns(&self, part: usize) -> std::ops::Range<usize> {
        let first = self.ranks[..part].iter().map(|rank| rank.size()).sum();
        first..first + self.ranks[part].size()
    }

    /// What a quantity is for these structures, and the number of values of the property that each of its units is about.
    /// That is more than one only for the derivatives of a property of the atoms.
    pub fn measure(&self, of: &Quantity, structures: &Structures) -> Result<(Measure, usize)> {
        let measure = match of {
            Quantity::Value => Measure::Value,
            Quantity::Jacobian => Measure::Jacobian,
            Quantity::Forces => Measure::Forces,
            Quantity::Stress => Measure::Stress,
            _ => bail!(
                "a local kernel gives the \"value\", the \"jacobian\", the \"forces\" and the \"stress\", and not the {}",
                of.name()
            ),
        };
        ensure!(
            self.property == NAMED[0].1 || matches!(measure, Measure::Value | Measure::Jacobian),
            "only a scalar has \"{}\", and the kernel's output is \"{}\"",
            of.name(),
            self.property.name()
        );
        for (index, structure) in structures.iter().enumerate() {
            measure.check(structure).map_err(|error| error.about(format_args!("frame {index}")))?;
        }
        if !self.property.of_atoms || measure == Measure::Value {
            return Ok((measure, 1));
        }
        ensure!(
            structures.iter().all(|structure| structure.atoms() == structures[0].atoms()),
            "the Jacobian of a property of the atoms needs structures with equally many atoms"
        );
        Ok((measure, structures[0].atoms()))
    }

    /// How the rows of one part follow from its field, for some results of [`Self::measure`].
    pub fn sums(&self, part: usize, measures: &[(Measure, usize)]) -> Arc<Sums> {
        let outputs = self.ranks[part].size();
        let reading =
            |&(measure, values): &(Measure, usize)| Reading { measure, unit: values * outputs * measure.per_output() };
        let (descriptor, of_atoms) = (self.descriptor.clone(), self.property.of_atoms);
        Arc::new(Sums { descriptor, outputs, of_atoms, kinds: measures.iter().map(reading).collect() })
    }
}

impl Form {
    /// For a local kernel, its scalar kernel on sites. That is what selectors of inducing points compare sites by.
    pub(super) fn on_sites(&self) -> Self {
        let parts = vec![self.whole.clone()];
        Self { outputs: None, reduction: Reduction::Shared, parts, terms: Vec::new(), local: None, ..self.clone() }
    }
}

impl Covariance {
    /// Fails unless a local kernel is symmetric on the first atoms of a structure, and has a derivative if one is needed.
    pub fn require_sound(&self, structure: &Arc<Structure>, is_derivative_needed: bool) -> Result<()> {
        let Some(local) = &self.form.local else { return Ok(()) };
        let sites =
            local.descriptor.sites(&(0..structure.atoms().min(8)).map(|atom| (structure, atom)).collect::<Vec<_>>());
        self.require_symmetric(&sites)?;
        if is_derivative_needed { self.require_slopes(&sites.row(0)) } else { Ok(()) }
    }

    /// Whether a local kernel is known to have a derivative.
    pub fn has_slopes(&self) -> bool {
        self.form.whole.known_derivatives.load(Ordering::Relaxed) > 0
    }

    /// Fails unless a local kernel has a derivative. Its second difference along a line through a site must settle, at the
    /// variance that its formula gives for the derivative along that line.
    fn require_slopes(&self, site: &[f64]) -> Result<()> {
        if self.has_slopes() {
            return Ok(());
        }
        let size = (dot(site, site) / site.len() as f64).sqrt().max(1.0);
        let direction: Vec<f64> = (0..site.len()).map(|k| size * ((1.0 + k as f64).sqrt().fract() - 0.4)).collect();
        let k = &self.parts(self.outputs())[0].k;
        let second_difference = |step: f64| -> Result<(f64, f64)> {
            let ends = Matrix::from_fn(2, site.len(), |end, j| site[j] + (end as f64 - 0.5) * step * direction[j]);
            let (gram, b) = (k.gram(&ends, &ends)?, k.block());
            let rounding = 1e-13 * gram[(0, 0)].abs() / (step * step);
            Ok(((gram[(0, 0)] - 2.0 * gram[(0, b)] + gram[(b, b)]) / (step * step), rounding))
        };
        let with_directions = [site, &direction, &direction, &direction].concat();
        let exact = k.along([true, true]).variances(&Matrix::from_rows(1, with_directions.len(), &with_directions))?[0];
        for step in [1e-2, 1e-3, 1e-4, 1e-5] {
            let (difference, rounding) = second_difference(step)?;
            if (difference - exact).abs() <= 0.01 * exact.abs() + rounding && rounding <= difference.abs() {
                self.form.whole.known_derivatives.store(1, Ordering::Relaxed);
                return Ok(());
            }
        }
        bail!("the kernel is too rough for derivatives, since its fields have none; rbf and matern52 are smooth enough")
    }
}
