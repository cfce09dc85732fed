//! The arguments that say what is observed, which the data sets, the readers and the models share.

use std::sync::Arc;

use rhai::{Dynamic, FnPtr};

use crate::data::{Dataset, require_finite};
use crate::error::{Result, ensure};
use crate::files::xyz::Property;
use crate::inference::{ErrorBars, Prediction};
use crate::linalg::Matrix;
use crate::observation::Quantity;
use crate::script::binding::Call;
use crate::script::values::{FromScript, Object, Operand};

/// One data set, or an array of them.
pub struct DataSets(pub Vec<Arc<Dataset>>);

impl FromScript for DataSets {
    fn from_script(value: &Dynamic) -> Result<Self> {
        Ok(Self(if value.is_array() { Vec::from_script(value)? } else { vec![Arc::from_script(value)?] }))
    }
}

/// The option `of`, if it is given.
pub fn quantity(c: &Call) -> Result<Option<Quantity>> {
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
    let of = quantity(c)?.unwrap_or_else(|| data.of.clone());
    data.observing(of)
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

/// What an XYZ file holds of a prediction, after the properties `before`.
pub fn predicted_properties(c: &Call, prediction: &Prediction, before: &[Property]) -> Result<Vec<Property>> {
    let name = property_name(c, "name", &prediction.of, before)?;
    let per_atom = c.option::<bool>("per_atom")? || prediction.of == Quantity::Forces || prediction.is_per_atom();
    let mut properties = vec![
        Property { name: name.clone(), values: prediction.shape.by_frame(prediction.mean()?), per_atom },
        Property {
            name: format!("{name}_sd"),
            values: prediction.shape.by_frame(&prediction.variance()?.map(f64::sqrt)),
            per_atom,
        },
        Property {
            name: format!("{name}_error"),
            values: prediction.shape.by_frame(&ErrorBars::of(&prediction).error()?),
            per_atom,
        },
    ];
    if let Some(novelty) = ErrorBars::of(&prediction).novelty_by_frame()? {
        let values = novelty.into_iter().map(|share| vec![share]).collect();
        properties.push(Property { name: format!("{name}_novelty"), values, per_atom: false });
    }
    Ok(properties)
}

/// What `write_xyz` writes besides the positions.
pub fn xyz_properties(c: &Call, data: &Dataset, prediction: Option<&Prediction>) -> Result<Vec<Property>> {
    let mut properties = Vec::new();
    if data.y.cols() > 0 {
        // The values of one molecule without a cell stay in the comment line unless the user asks for columns.
        let are_columns = data.of_atoms && (data.structures.is_some() || data.of != Quantity::Value);
        let per_atom = c.option::<bool>("per_atom")? || are_columns;
        let name = property_name(c, "target", &data.of, &[])?;
        properties.push(Property { name, values: data.targets_by_frame(), per_atom });
    }
    if let Some(prediction) = prediction {
        ensure!(prediction.is_at(data)?, "the prediction is for other points than those of the data");
        properties.extend(predicted_properties(c, prediction, &properties)?);
    }
    Ok(properties)
}
