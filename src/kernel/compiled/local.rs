//! What a compiled local kernel knows besides its functions on sites.
//!
//! A tensor splits into its trace, its traceless symmetric part and its antisymmetric part. No rotation mixes them, so each is
//! an independent part of the kernel, and their components side by side are the local columns of the tensor.

use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::Arc;

use crate::error::{Result, bail, ensure};
use crate::linalg::Matrix;
use crate::observation::{Quantity, Reading, Sums};
use crate::structure::{Measure, Rank, SiteMap, Structures};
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
    ("scalar", Property::SCALAR),
    ("vector", Property::VECTOR),
    ("tensor", Property { order: 2, of_atoms: false }),
    ("atom_scalars", Property { order: 0, of_atoms: true }),
    ("atom_vectors", Property { order: 1, of_atoms: true }),
    ("atom_tensors", Property { order: 2, of_atoms: true }),
];

impl Property {
    pub const SCALAR: Self = Self { order: 0, of_atoms: false };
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

    pub fn ranks(self, is_symmetric: bool) -> Vec<Rank> {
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
    pub site_map: Arc<SiteMap>,
    pub property: Property,
    /// How the values of each part turn with the structure.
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
            self.property == Property::SCALAR || matches!(measure, Measure::Value | Measure::Jacobian),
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
        let (site_map, of_atoms) = (self.site_map.clone(), self.property.of_atoms);
        Arc::new(Sums { site_map, outputs, of_atoms, kinds: measures.iter().map(reading).collect() })
    }
}
