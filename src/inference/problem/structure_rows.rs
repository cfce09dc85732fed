//! The targets of structures, as the rows of each part of a local kernel.

use std::sync::Arc;

use super::linear::Rows;
use super::observations::{Observations, about_set, are_symmetric};
use super::varying::Slopes;
use crate::error::{Result, bail, ensure};
use crate::inference::prior::{Gp, Sharing};
use crate::kernel::Local;
use crate::linalg::Matrix;
use crate::observation::{Functionals, Label};
use crate::structure::{Known, Measure, Rank, Structure};
use crate::text;

/// All numbers that a measure makes of the prior mean of one structure, if there is such a mean.
pub fn mean_numbers(model: &Gp, local: &Local, structure: &Structure, measure: Measure) -> Result<Option<Vec<f64>>> {
    let Some(formula) = &model.mean else { return Ok(None) };
    let (Some(known), property) = (&formula.known, local.property) else {
        bail!("the mean of an atomwise kernel must be a number, repulsion() or ion_dipole()");
    };
    ensure!(
        known.outputs() == property.size() && (!property.of_atoms || matches!(known, Known::Constant(_))),
        "the mean, {}, does not suit the kernel's output, \"{}\"",
        formula.name,
        property.name()
    );
    known.measured(structure, measure, property.of_atoms, "").map(Some)
}

/// The functions of the trend at some rows of one part. Only the invariant part has a trend.
pub fn trend_functions(model: &Gp, local: &Local, part: usize, at: &Functionals) -> Result<Option<Matrix>> {
    let Some(formula) = &model.trend else { return Ok(None) };
    ensure!(local.ranks[0] == Rank::Scalar, "a vector has no trend that turns with the structure");
    if part > 0 {
        return Ok(None);
    }
    let Some(known) = &formula.known else {
        bail!("the trend of an atomwise kernel must be \"constant\" or \"elements\"")
    };
    // The coefficients of a tensor's trend are multiples of the identity.
    let mut functions = at.of_known(known)?;
    functions.scale(local.basis()[(0, 0)].recip());
    Ok(Some(functions))
}

/// The targets of each frame less the prior mean, atom by atom.
pub fn centred(model: &Gp, local: &Local, data: &Observations, index: usize) -> Result<Vec<Vec<f64>>> {
    let (set, (measure, values), property) = (&data.sets[index], data.measures[index], local.property);
    ensure!(
        local.ranks.len() != 2 || are_symmetric(set),
        "the model is one of symmetric tensors, and these are not symmetric"
    );
    let (mut targets, structures) = (set.targets_by_frame(), data.inputs.structures().cloned().unwrap_or_default());
    let (size, is_per_atom) = (property.size() * measure.per_output(), measure.is_per_atom(property.of_atoms));
    for (frame, (numbers, &place)) in targets.iter_mut().zip(&data.places[index]).enumerate() {
        let structure = &structures[place];
        let may_be_forces = !is_per_atom && values * size == 1 && numbers.len() == 3 * structure.atoms();
        ensure!(
            numbers.len() == values * size * if is_per_atom { structure.atoms() } else { 1 },
            "frame {frame} has {}, and the {} of the output \"{}\" has {} for {}{}",
            text::count(numbers.len(), "target"),
            set.of.name(),
            property.name(),
            values * size,
            if is_per_atom {
                format!("each of its {}", text::count(structure.atoms(), "atom"))
            } else {
                "a frame".into()
            },
            if may_be_forces { "; if they are forces, give the data set the option `of: \"forces\"`" } else { "" }
        );
        let is_whole = |tensor: &[f64]| tensor.iter().all(|entry| entry.is_nan() == tensor[0].is_nan());
        ensure!(
            !property.is_tensor() || numbers.chunks(size).all(is_whole),
            "frame {frame} lacks only some entries of a tensor; an atomwise kernel takes all nine or none"
        );
        let mean = mean_numbers(model, local, structure, measure)
            .map_err(|error| error.about(format_args!("frame {frame}")))?;
        numbers.iter_mut().zip(mean.into_iter().flatten()).for_each(|(number, mean)| *number -= mean);
    }
    Ok(targets)
}

/// The rows of each part.
pub fn parts(model: &Gp, local: &Local, data: &Observations, sharing: Sharing) -> Result<Vec<Rows>> {
    ensure!(
        sharing != Sharing::ByOutput,
        "an atomwise kernel takes one noise for each data set, and not one for each output"
    );
    let of_set = |index| centred(model, local, data, index).map_err(|error| about_set(error, index, data.sets.len()));
    let targets = (0..data.sets.len()).map(of_set).collect::<Result<Vec<_>>>()?;
    Ok((0..local.ranks.len()).map(|part| rows(local, part, data, &targets, sharing)).collect())
}

fn rows(local: &Local, part: usize, data: &Observations, targets: &[Vec<Vec<f64>>], sharing: Sharing) -> Rows {
    let (basis, columns) = (local.basis(), local.columns(part));
    // Each structure's rows, as their labels, their targets, their known noise and the factor on the model's.
    let mut rows = vec![Vec::new(); data.inputs.len()];
    for (kind, (set, frames)) in data.sets.iter().zip(targets).enumerate() {
        let per_output = data.measures[kind].0.per_output();
        for (frame, (numbers, &place)) in frames.iter().zip(&data.places[kind]).enumerate() {
            let noise = set.noise.as_ref().map_or(0.0, |known| known[frame]);
            let values = numbers.chunks(basis.rows() * per_output);
            let components = values.flat_map(|value| columns.clone().map(move |column| (value, column)));
            let components = components.flat_map(|(value, column)| (0..per_output).map(move |c| (value, column, c)));
            for (component, (value, column, c)) in components.enumerate() {
                let entries = basis.col(column).iter().enumerate().filter(|(_, factor)| **factor != 0.0);
                let target: f64 = entries.map(|(output, factor)| factor * value[output * per_output + c]).sum();
                if !target.is_nan() {
                    rows[place].push((Label { kind, component }, target, noise, set.noise_factor(frame)));
                }
            }
        }
    }
    let labels: Vec<Vec<Label>> = rows.iter().map(|own| own.iter().map(|row| row.0).collect()).collect();
    let structures: Arc<[_]> = data.inputs.structures().cloned().unwrap_or_default();
    let observed = Functionals::of_structures(structures, local.sums(part, &data.measures), &labels);
    let all = || rows.iter().flatten();
    Rows {
        y: Matrix::from_columns(observed.rows(), 1, all().map(|row| row.1).collect()),
        noise: all().map(|row| row.2).collect(),
        noise_factors: all().map(|row| row.3).collect(),
        slopes: Slopes::default(),
        noise_index: all().map(|row| sharing.index(row.0.kind, 0)).collect(),
        observed,
    }
}
