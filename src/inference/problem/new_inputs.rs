//! What a model makes of the points and the frames that it is given. All of its training data and all new inputs pass through here.

use std::sync::Arc;

use super::observations::Observations;
use crate::data::Dataset;
use crate::data::charges::{warn_of_unread_charges, with_settled_charges};
use crate::error::{Result, bail, ensure};
use crate::kernel::{Covariance, Kernel, Property};
use crate::linalg::Matrix;
use crate::runtime::warn;
use crate::structure::{Inputs, Structure, Structures};

/// Whether a kernel for this property of structures, or one on coordinates, needs a molecule in one piece. A dipole's charges do.
fn needs_whole_molecules(property: Option<Property>) -> bool {
    property.is_none_or(|property| property == Property::VECTOR)
}

/// A kernel on coordinates takes no notice of a cell.
fn warn_of_ignored_cell(data: &Dataset) {
    if let Some(frame) = data.structures.as_ref().and_then(|frames| frames.iter().position(|own| own.is_condensed())) {
        warn(format!(
            "frame {} has a periodic cell, which is ignored: each frame is taken as one isolated molecule; an atomwise kernel uses the cell",
            data.number(frame)
        ));
    }
}

/// Training data as a kernel takes it. Bare coordinates get the frames of another data set that has the same.
pub fn for_training(kernel: &Kernel, sets: &[Arc<Dataset>]) -> Result<Vec<Arc<Dataset>>> {
    let mut taken = Vec::new();
    for set in sets {
        let has_frames = |other: &&Arc<Dataset>| {
            other.structures.is_some() && other.x == set.x && other.require_species(&set.species).is_ok()
        };
        let mut set = match sets.iter().find(has_frames).filter(|_| set.structures.is_none()) {
            Some(other) => Arc::new(Dataset {
                structures: other.structures.clone(),
                species: other.species.clone(),
                ..(**set).clone()
            }),
            None => set.clone(),
        };
        if needs_whole_molecules(kernel.property())
            && let Some(whole) = set.whole()?
        {
            set = Arc::new(whole);
        }
        if kernel.property().is_none() {
            warn_of_ignored_cell(&set);
        } else if set.structures.is_none() && sets.iter().any(|other| other.has_cells() && other.species == set.species)
        {
            warn(
                "one data set has periodic cells, and another has the same atoms without a cell, so it is taken as clusters in a vacuum",
            );
        }
        warn_of_unread_charges(&set);
        set.warn_of_frozen_atoms();
        taken.push(set);
    }
    Ok(taken)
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
    known.sets_of_points().iter().try_for_each(|set| set.require_species(species))
}

/// A model of crystals or liquids is rarely meant to see a frame of their size without its cell.
fn warn_of_lost_cell(known: &Structures, new: &Structures) {
    let lacks_cell = |own: &Arc<Structure>| own.cell.is_none() && own.atoms() > 1;
    if let Some(frame) = new.iter().position(lacks_cell)
        && !known.iter().any(lacks_cell)
        && known.iter().find(|own| own.atoms() == new[frame].atoms()).is_some_and(|own| own.is_condensed())
    {
        warn(format!(
            "frame {frame} has no cell, so it is taken as a cluster in a vacuum; the model has seen only periodic cells"
        ));
    }
}

/// New data in the form of the training data, with a warning for whatever the model has not seen.
fn in_known_form(known: &Observations, data: &Dataset) -> Result<Option<Dataset>> {
    if !data.has_atoms() && !known.is_local() {
        return Ok(None);
    }
    let property = known.local.as_ref().map(|local| local.property);
    let whole = if needs_whole_molecules(property) { data.whole()? } else { None };
    let data = whole.as_ref().unwrap_or(data);
    let Some(frames_known) = known.inputs.structures() else {
        let data = data.by_frame()?.unwrap_or_else(|| data.clone());
        require_species(known, &data.species)?;
        data.points()?;
        warn_of_ignored_cell(&data);
        let structures =
            data.structures.as_ref().map(|frames| with_settled_charges(&known.sets, frames)).transpose()?;
        return Ok(Some(Dataset { structures, ..data }));
    };
    let frames = if data.has_atoms() { data.frames()? } else { as_frames(&data.x, frames_known)? };
    warn_of_lost_cell(frames_known, &frames);
    let species = if data.is_mixed() { Vec::new() } else { frames[0].species.to_vec() };
    Ok(Some(Dataset { species, structures: Some(with_settled_charges(&known.sets, &frames)?), ..data.clone() }))
}

/// The points or the structures of a data set, as the kernel takes them.
pub fn inputs_of(known: &Observations, data: &Dataset) -> Result<Inputs> {
    Ok(match in_known_form(known, data)? {
        Some(data) if known.is_local() => Inputs::Structures(data.frames()?),
        Some(data) => data.x.into(),
        None => data.x.clone().into(),
    })
}

/// More data in the form of the training data, if the kernel can take it.
pub fn accepted(known: &Observations, covariance: &Covariance, data: &Arc<Dataset>) -> Result<Arc<Dataset>> {
    let data = in_known_form(known, data)?.map_or_else(|| data.clone(), Arc::new);
    match &known.local {
        Some(local) => local.site_map.check(&data.frames()?)?,
        None => covariance.check(&data.x)?,
    }
    data.warn_of_frozen_atoms();
    Ok(data)
}
