//! The arguments that say what is observed, which the data sets, the readers and the models share.

use std::sync::Arc;

use rhai::{Dynamic, FnPtr};

use crate::data::{Dataset, in_row_order, require_finite};
use crate::error::{Result, ensure};
use crate::files::xyz::{Convention, Property, is_of_another_kind};
use crate::inference::{Average, ErrorBars, Prediction};
use crate::linalg::Matrix;
use crate::observation::{Geometry, Quantity};
use crate::runtime::warn;
use crate::script::binding::Call;
use crate::script::values::{FromScript, Object, Operand};
use crate::structure::units::usual_spelling;

/// One data set, or an array of them.
pub struct DataSets(pub Vec<Arc<Dataset>>);

impl FromScript for DataSets {
    fn from_script(value: &Dynamic) -> Result<Self> {
        Ok(Self(if value.is_array() { Vec::from_script(value)? } else { vec![Arc::from_script(value)?] }))
    }
}

/// The option `of`, if it is given.
pub fn quantity(c: &Call) -> Result<Option<Quantity>> {
    ensure!(
        Object::<Average>::of(&c.option("of")?).is_none(),
        "an average can be predicted and drawn, and not observed"
    );
    match FnPtr::from_script(&c.option("of")?) {
        Ok(closure) => Ok(Some(Quantity::Custom(c.closure(closure)?.of_field()))),
        Err(_) => c.option::<Option<String>>("of")?.map(|name| Quantity::named(&name)).transpose(),
    }
}

/// The data set with the option `of`. Unless the option `missing` is set, a gap in its targets is an error.
pub fn described(c: &Call, data: Dataset) -> Result<Dataset> {
    if !c.option::<bool>("missing")? {
        data.require_no_gaps()?;
    }
    if c.option::<String>("of").is_ok_and(|of| of == "virial") {
        return data.with_virials_as_stress();
    }
    let of = quantity(c)?.unwrap_or_else(|| data.of.clone());
    data.observing(of)
}

/// The data set with the option `weights`.
pub fn weighted(c: &Call, data: Dataset) -> Result<Dataset> {
    match c.option("weights")? {
        Some(weights) => data.with_weights(weights),
        None => Ok(data),
    }
}

/// The option `noise`, as a variance for each of `count` points.
pub fn known_noise(c: &Call, count: usize) -> Result<Option<Vec<f64>>> {
    let noise = c.option::<Option<Matrix>>("noise")?;
    Ok(noise.map(|noise| if noise.shape() == (1, 1) { noise.data().repeat(count) } else { noise.data().to_vec() }))
}

/// A matrix of targets, in which NaN is a gap.
pub fn gappy(value: &Dynamic) -> Result<Matrix> {
    ensure!(Object::<Dataset>::of(value).is_none(), "expected a matrix, and found a data set; take its .x or its .y");
    let matrix = Operand::new(value)?.known()?.to_matrix();
    require_finite(&matrix.map(|entry| if entry.is_nan() { 0.0 } else { entry }), "it")?;
    Ok(matrix)
}

/// The key that an option gives. ASE takes a column called `forces` for the forces, so the first forces without a name
/// of their own get that one.
fn property_name(c: &Call, option: &str, of: &Quantity, before: &[Property]) -> Result<String> {
    let is_free = !c.options.contains_key(option) && before.iter().all(|property| property.name != "forces");
    if *of == Quantity::Forces && is_free { Ok("forces".to_owned()) } else { c.option(option) }
}

/// The unit of a model's values: the one that it was fitted with, or else the option `unit`.
fn model_unit(c: &Call, prediction: &Prediction) -> Result<Option<String>> {
    let (fitted, given) = (prediction.posterior.model().unit.clone(), c.option::<Option<String>>("unit")?);
    if let Some((fitted, given)) = fitted.as_ref().zip(given.as_ref()) {
        ensure!(
            usual_spelling(fitted) == usual_spelling(given),
            "the model was fitted in {fitted}, and `unit` is {given}; leave the option out"
        );
    }
    Ok(fitted.or(given))
}

fn scaled(mut values: Vec<Vec<f64>>, factor: f64) -> Vec<Vec<f64>> {
    values.iter_mut().flatten().for_each(|value| *value *= factor);
    values
}

/// What an XYZ file holds of a prediction at the frames of `data`, after the properties `before`.
pub fn predicted_properties(
    c: &Call,
    prediction: &Prediction,
    data: &Dataset,
    before: &[Property],
) -> Result<Vec<Property>> {
    named_properties(c, prediction, data, &property_name(c, "name", &prediction.of, before)?)
}

/// The same under a given name. A prediction without error bars has only its mean.
pub fn named_properties(c: &Call, prediction: &Prediction, data: &Dataset, name: &str) -> Result<Vec<Property>> {
    let of = &prediction.of;
    let Convention { key, factor, unit } = Convention::new(name, of, model_unit(c, prediction)?.as_deref());
    if key == "dipole" && unit.is_none() {
        warn("ASE reads `dipole` in e_angstrom, and the model has no unit; give its `unit`, or choose another name");
    }
    let per_atom = c.option::<bool>("per_atom")? || *of == Quantity::Forces || prediction.is_per_atom();
    let property = |ending: &str, numbers: &Matrix, unit: Option<String>| {
        let mut values = scaled(prediction.shape.by_frame(numbers), factor);
        if !per_atom {
            // The numbers of a comment line are read as a row of targets, and those of columns atom by atom.
            values = values
                .iter()
                .zip(data.sizes())
                .map(|(own, atoms)| in_row_order(own, of, atoms.max(1), false))
                .collect();
        }
        Property { name: format!("{key}{ending}"), values, per_atom, unit }
    };
    let mut properties = vec![property("", prediction.mean()?, unit)];
    if !prediction.posterior.has_variances() || matches!(of, Quantity::AtomEnergies | Quantity::AtomStresses) {
        return Ok(properties);
    }
    properties.push(property("_sd", &prediction.variance()?.map(f64::sqrt), None));
    properties.push(property("_error", &ErrorBars::of(prediction).error()?, None));
    if let Some(novelty) = ErrorBars::of(prediction).novelty_by_frame()? {
        let values = novelty.into_iter().map(|share| vec![share]).collect();
        properties.push(Property { name: format!("{key}_novelty"), values, per_atom: false, unit: None });
    }
    Ok(properties)
}

/// The unit of the field whose targets are written under a key. It is the model's if they are labels of that model's field.
fn target_unit(c: &Call, data: &Dataset, key: &str, prediction: Option<&Prediction>) -> Result<Option<String>> {
    let Some(prediction) = prediction else { return c.option("unit") };
    let outputs = if key == "forces" {
        Some(1)
    } else {
        data.of.field_outputs(data.y.cols(), if data.is_mixed() { 3 } else { data.x.cols() }, &Geometry::Flat)?
    };
    let is_of_the_field = outputs == Some(prediction.posterior.outputs());
    Ok(model_unit(c, prediction)?.filter(|unit| is_of_the_field && !is_of_another_kind(key, unit)))
}

/// What `write_xyz` writes besides the positions.
pub fn xyz_properties(c: &Call, data: &Dataset, prediction: Option<&Prediction>) -> Result<Vec<Property>> {
    let mut properties = Vec::new();
    if data.y.cols() > 0 {
        // The values of one molecule without a cell stay in the comment line unless the user asks for columns.
        let are_columns = data.of_atoms && (data.structures.is_some() || data.of != Quantity::Value);
        let per_atom = c.option::<bool>("per_atom")? || are_columns;
        let name = property_name(c, "target", &data.of, &[])?;
        let of = if name == "forces" { &Quantity::Forces } else { &data.of };
        let Convention { key, factor, unit } =
            Convention::new(&name, of, target_unit(c, data, &name, prediction)?.as_deref());
        properties.push(Property { name: key, values: scaled(data.targets_by_frame(), factor), per_atom, unit });
    }
    if let Some(prediction) = prediction {
        ensure!(prediction.is_at(data)?, "the prediction is for other points than those of the data");
        properties.extend(predicted_properties(c, prediction, data, &properties)?);
    }
    Ok(properties)
}
