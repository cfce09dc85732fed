//! The units that egp knows by name.

use crate::error::Result;
use crate::text;

/// The number that stands for one electronvolt in each unit.
pub const ENERGY_UNITS: [(&str, f64); 4] =
    [("ev", 1.0), ("hartree", 0.036_749_322_175_665), ("kcal_mol", 23.060_547_830_619), ("kj_mol", 96.485_332_123_31)];
/// The dipole of one elementary charge at one ångström in each unit.
pub const DIPOLE_UNITS: [(&str, f64); 3] =
    [("debye", 4.803_204_712_570_263), ("au", 1.889_726_124_625_770_2), ("e_angstrom", 1.0)];

/// A unit's name as the lists have it, so that `eV` and `kcal/mol` serve too.
pub fn usual_spelling(name: &str) -> String {
    name.to_lowercase().replace('/', "_")
}

pub fn look_up(name: &str, units: &[(&str, f64)]) -> Result<f64> {
    text::look_up("unit", &usual_spelling(name), units)
}
