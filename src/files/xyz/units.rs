//! The units of what is written. ASE reads some keys as results in its own units, whatever else a file says.

use crate::observation::Quantity;
use crate::runtime::warn;
use crate::structure::units::{DIPOLE_UNITS, ENERGY_UNITS, usual_spelling};

const ENERGY_KEYS: [&str; 7] = ["energy", "free_energy", "energies", "forces", "stress", "stresses", "virial"];
const DIPOLE_KEYS: [&str; 2] = ["dipole", "born_effective_charges"];

/// How some numbers are written.
pub struct Convention {
    pub key: String,
    pub factor: f64,
    /// That of the numbers once they are multiplied by the factor.
    pub unit: Option<String>,
}

/// The unit of a quantity of a field that has this unit. That of a closure is not known.
pub fn unit_of(of: &Quantity, unit: &str) -> Option<String> {
    let per_length = match of {
        Quantity::Value | Quantity::AtomEnergies => "",
        Quantity::Jacobian | Quantity::Forces | Quantity::Divergence | Quantity::Curl => "/angstrom",
        Quantity::Hessian | Quantity::Laplacian => "/angstrom2",
        Quantity::Stress | Quantity::AtomStresses => "/angstrom3",
        Quantity::Custom(_) | Quantity::Potential => return None,
    };
    Some(format!("{unit}{per_length}"))
}

/// The unit that ASE takes a key to have, and the number that stands for it in `unit` if that is known.
fn ases_unit(key: &str, unit: &str) -> Option<(&'static str, Option<f64>)> {
    let unit = usual_spelling(unit);
    let size = |units: &[(&str, f64)], unit: &str| units.iter().find(|known| known.0 == unit).map(|known| known.1);
    if ENERGY_KEYS.contains(&key) {
        Some(("ev", size(&ENERGY_UNITS, if unit == "au" { "hartree" } else { &unit })))
    } else {
        DIPOLE_KEYS.contains(&key).then(|| ("e_angstrom", size(&DIPOLE_UNITS, &unit)))
    }
}

/// Whether a key is one of ASE's for a quantity that cannot have this unit, as `dipole` is for hartree.
pub fn is_of_another_kind(key: &str, unit: &str) -> bool {
    matches!(ases_unit(key, unit), Some((_, None)))
}

impl Convention {
    /// `unit` is that of the field's values. Under a key of ASE's the numbers get ASE's unit. If they cannot be converted,
    /// they get another key.
    pub fn new(key: &str, of: &Quantity, unit: Option<&str>) -> Self {
        let unchanged =
            |key: &str| Self { key: key.into(), factor: 1.0, unit: unit.and_then(|unit| unit_of(of, unit)) };
        let Some((unit, (ases, size))) = unit.and_then(|unit| Some((unit, ases_unit(key, unit)?))) else {
            return unchanged(key);
        };
        let Some(size) = size else {
            let other = format!("{key}_{}", unit.replace(|c: char| !c.is_alphanumeric(), "_"));
            warn(format!("ASE reads `{key}` in {ases}, to which egp cannot convert {unit}, so the key is `{other}`"));
            return unchanged(&other);
        };
        if size != 1.0 {
            warn(format!(
                "`{key}` is converted from {unit} to {ases}, in which ASE reads it; another key keeps the unit"
            ));
        }
        Self { key: key.into(), factor: size.recip(), unit: unit_of(of, ases) }
    }
}
