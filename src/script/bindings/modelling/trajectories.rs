//! Predictions for files that may not fit in memory.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rhai::Dynamic;

use super::models::{Asked, predict};
use crate::data::Dataset;
use crate::data::charges::charge_key;
use crate::error::{About, Result, ensure};
use crate::files::xyz::{self, Property};
use crate::inference::Posterior;
use crate::observation::Quantity;
use crate::runtime::files::{would_replace, write_atomically};
use crate::runtime::warn;
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::bindings::observations::{named_properties, predicted_properties};

/// What is written for some frames. Of several quantities, the value has the option `name`, and the others have their own.
fn properties(c: &Call, posterior: &Arc<Posterior>, data: &Arc<Dataset>) -> Result<Vec<Property>> {
    if !c.option::<Dynamic>("of")?.is_array() {
        return predicted_properties(c, &predict(c, posterior, &data.clone().to_script(c))?, data, &[]);
    }
    let (names, mut properties) = (c.option::<Vec<String>>("of")?, Vec::new());
    for (place, name) in names.iter().enumerate() {
        ensure!(!names[..place].contains(name), "`of` has {name} twice");
        let (of, is_energy) = (Quantity::named(name)?, posterior.outputs() == 1 && !c.options.contains_key("name"));
        let key = match of {
            Quantity::Value if is_energy => "energy".into(),
            Quantity::Value => c.option("name")?,
            _ => name.clone(),
        };
        properties.extend(named_properties(c, &Asked::of(data.clone(), of).predict(posterior)?, data, &key)?);
    }
    Ok(properties)
}

fn predict_xyz(c: &Call, posterior: &Arc<Posterior>, input: &Path, output: &Path) -> Result<usize> {
    let request = xyz::Request {
        x_column: c.option("x_column")?,
        charge: c.option("charge")?,
        likely_charge: charge_key(posterior.data()),
        ..Default::default()
    };
    let (mut frames, is_in_place) = (Ok(0), would_replace(output, input));
    let written = write_atomically(output, |file| {
        frames = xyz::for_each_batch(input, &request, |data, mut extras| {
            let data = Arc::new(data);
            let properties = properties(c, posterior, &data)?;
            for name in properties.iter().flat_map(|property| [property.name.clone(), property.key_of_unit()]) {
                for new in extras.iter_mut().filter_map(|extras| extras.give_up(&name)) {
                    ensure!(
                        !is_in_place,
                        "the output would replace the input, which has `{name}` already; choose another file or another name"
                    );
                    warn(format!("the input has `{name}` too, which is written as `{new}`"));
                }
            }
            xyz::writer(&data, &properties, extras)?(file).about(format_args!("cannot write {}", output.display()))
        });
        // Any error keeps the unfinished file from taking the place of the old one.
        frames.as_ref().map(drop).map_err(|_| std::io::ErrorKind::Other.into())
    });
    frames.and_then(|frames| written.map(|()| frames))
}

bindings! {
    /// Predicts each frame of an XYZ file, writes the frames to `output` as `write_xyz` would, and returns their number.
    /// The input's own keys and columns are kept, and one whose name is needed gets `input_` in front.
    /// `of` may be an array. A value with one number is then called `energy`, and the other quantities have their own names.
    /// It holds a few frames at a time, so the file may have any length. `egp predict` does the same from the command line.
    ///
    /// The input's keys and columns are kept, with free text under `comment`, atom labels such as `OW` under `labels`, and other fields before x
    /// under `before_x`. A name that the prediction needs gets `input_` in front, with a warning. The output may not be the input itself.
    /// > write_xyz("run.xyz", molecules.test);
    /// > print(dipole_gp(molecules.train.subset(40)).predict_xyz("run.xyz", "dipoles.xyz", #{ name: "dipole_debye" }));
    "posterior.predict_xyz(path, output, #{ name: \"prediction\", of, per_atom: false, charge, x_column, unit })" => |c, posterior: Arc<Posterior>, path: PathBuf, output: PathBuf| {
        predict_xyz(c, &posterior, c.reading(&path)?, &output)?
    };
}
