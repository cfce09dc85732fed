//! Isotopes have the same electrons, so a model of hydrogen serves `D` and `T` too.

use std::sync::Arc;

use super::dataset::Dataset;
use crate::error::Result;
use crate::structure::Structure;
use crate::structure::elements::HYDROGEN_ISOTOPES;

/// The data with `H` in place of each isotope that none of the `known` data sets has, if it has such an isotope.
pub fn without_new_isotopes(data: &Dataset, known: &[Arc<Dataset>]) -> Result<Option<Dataset>> {
    let is_new = |species: &String| {
        HYDROGEN_ISOTOPES.contains(&species.as_str()) && known.iter().all(|set| !set.elements().contains(species))
    };
    let new: Vec<String> = data.elements().into_iter().filter(is_new).collect();
    if new.is_empty() {
        return Ok(None);
    }
    let light = |species: &[String]| -> Vec<String> {
        species.iter().map(|own| if new.contains(own) { "H".into() } else { own.clone() }).collect()
    };
    let frame = |own: &Arc<Structure>| {
        let frame = Structure::new(light(&own.species).into(), own.positions.clone(), own.cell, own.charge);
        frame.map(|frame| Arc::new(frame.with_charge_source(own.charge_source.clone())))
    };
    let structures = data.structures.as_ref().map(|all| all.iter().map(frame).collect()).transpose()?;
    Ok(Some(Dataset { species: light(&data.species), structures, ..data.clone() }))
}
