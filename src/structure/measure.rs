//! What can be observed of a property that is a sum over atoms.

use super::atoms::Structure;
use crate::error::{Result, ensure};

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Measure {
    Value,
    /// The derivatives by the positions. They run over the atoms, then the outputs, then the directions.
    Jacobian,
    /// Minus those derivatives.
    Forces,
    /// The nine derivatives by a strain, over the cell's volume.
    Stress,
}

impl Measure {
    /// Whether it has numbers for each atom, for a property of the atoms or of the whole structure.
    pub fn is_per_atom(self, of_atoms: bool) -> bool {
        match self {
            Self::Value => of_atoms,
            Self::Jacobian | Self::Forces => true,
            Self::Stress => false,
        }
    }

    /// How many numbers it has for one atom, or for the structure, for each output.
    pub fn per_output(self) -> usize {
        match self {
            Self::Value => 1,
            Self::Jacobian | Self::Forces => 3,
            Self::Stress => 9,
        }
    }

    /// What the derivatives of this structure's property are multiplied by.
    pub fn factor(self, structure: &Structure) -> f64 {
        match self {
            Self::Value | Self::Jacobian => 1.0,
            Self::Forces => -1.0,
            Self::Stress => structure.cell.map_or(f64::NAN, |cell| cell.volume().recip()),
        }
    }

    /// Fails unless the structure has it.
    pub fn check(self, structure: &Structure) -> Result<()> {
        ensure!(
            self != Self::Stress || structure.cell.is_some_and(|cell| cell.volume() > 0.0),
            "it has no cell with a volume, so it has no stress"
        );
        Ok(())
    }
}
