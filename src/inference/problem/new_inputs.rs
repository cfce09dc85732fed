//! New points and structures, as a model of some observations takes them.

use std::sync::Arc;

use super::observations::Observations;
use crate::data::Dataset;
use crate::error::{Result, bail, ensure};
use crate::kernel::Form;
use crate::linalg::Matrix;
use crate::runtime::warn;
use crate::structure::{Inputs, Structure, Structures};

/// The least and the greatest total charge.
fn charges(structures: &Structures) -> (f64, f64) {
    structures.iter().fold((f64::MAX, f64::MIN), |(low, high), own| (low.min(own.charge), high.max(own.charge)))
}

/// The charge of ions that all have the same.
fn shared_charge(structures: &Structures) -> Option<f64> {
    let (low, high) = charges(structures);
    (low == high && low != 0.0).then_some(low)
}

/// Rows of coordinates as frames of the one molecule among the `known` structures, apart from isolated atoms.
fn as_frames(x: &Matrix, known: &Structures) -> Result<Structures> {
    let molecules: Vec<&Arc<Structure>> = known.iter().filter(|own| own.atoms() > 1).collect();
    let are_alike = |pair: &[&Arc<Structure>]| {
        (&pair[0].species, pair[0].cell, pair[0].charge) == (&pair[1].species, pair[1].cell, pair[1].charge)
    };
    let Some(first) = molecules.first().filter(|_| molecules.windows(2).all(are_alike)) else {
        bail!(
            "the model was trained on structures that differ, so it needs a data set with species, as read_xyz and structures give"
        );
    };
    ensure!(
        x.cols() == 3 * first.atoms(),
        "the points must have {} coordinates, and have {}",
        3 * first.atoms(),
        x.cols()
    );
    let frame = |i| Structure::new(first.species.clone(), x.row(i).as_chunks().0.to_vec(), first.cell, first.charge);
    (0..x.rows()).map(|i| frame(i).map(Arc::new)).collect()
}

/// Fails if these atoms are known, and are not those of the one molecule that it is a model of.
pub fn require_species(known: &Observations, species: &[String]) -> Result<()> {
    known.sets.iter().filter(|_| known.local.as_ref().is_none()).try_for_each(|set| set.require_species(species))
}

/// Whether the charge is an input of its kernel, and a frame that was given none gets 0.
pub fn takes_bare_frames_as_neutral(known: &Observations) -> bool {
    known.inputs.structures().is_some_and(|known| shared_charge(known).is_none())
}

/// The points or the structures of a data set, as its kernel takes them. If all training structures have one charge,
/// frames that were given none have it too.
pub fn inputs_of(known: &Observations, data: &Dataset) -> Result<Inputs> {
    let Some(frames_known) = known.inputs.structures() else {
        let by_frame = if data.is_mixed() { data.by_frame()? } else { None };
        let data = by_frame.as_ref().unwrap_or(data);
        require_species(known, &data.species)?;
        return Ok(data.points()?.clone().into());
    };
    let mut frames = if data.has_atoms() { data.frames()? } else { as_frames(&data.x, frames_known)? };
    if let Some(charge) = shared_charge(frames_known).filter(|_| charges(&frames) == (0.0, 0.0)) {
        frames = data.with_charge(charge)?.frames()?;
    }
    Ok(Inputs::Structures(frames))
}

/// More data in the form of its own, if its kernel can take it.
pub fn accepted(known: &Observations, form: &Form, data: &Arc<Dataset>) -> Result<Arc<Dataset>> {
    let inputs = inputs_of(known, data)?;
    let Some((structures, local)) = inputs.structures().zip(known.local.as_ref()) else {
        form.check(&inputs.x())?;
        return Ok(data.by_frame()?.map_or_else(|| data.clone(), Arc::new));
    };
    local.site_map.check(structures)?;
    let species = if data.is_mixed() { Vec::new() } else { structures[0].species.to_vec() };
    Ok(Arc::new(Dataset { species, structures: Some(structures.clone()), ..(**data).clone() }))
}

/// Warns if a structure has a total charge beyond those of the training structures.
pub fn warn_of_new_charges(known: &Observations, inputs: &Inputs) {
    let Some((new, (low, high))) = inputs.structures().zip(known.inputs.structures().map(charges)) else { return };
    if let Some(frame) = new.iter().position(|own| !(low..=high).contains(&own.charge)) {
        let seen = if low == high { format!("the charge {low}") } else { format!("charges from {low} to {high}") };
        warn(format!("frame {frame} has the charge {}, and the model has seen only {seen}", new[frame].charge));
    }
}
