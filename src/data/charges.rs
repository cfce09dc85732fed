//! The total charges in the `known` data sets of a model, and those that it gives to new frames.

use std::sync::Arc;

use super::dataset::Dataset;
use crate::error::Result;
use crate::runtime::warn;
use crate::structure::{ChargeSource, Structure, Structures};

fn training_frames(known: &[Arc<Dataset>]) -> impl Iterator<Item = &Arc<Structure>> {
    known.iter().filter_map(|set| set.structures.as_ref()).flat_map(|frames| frames.iter())
}

/// The least and the greatest of some numbers, or zeros if there are none.
fn range(numbers: impl Iterator<Item = f64>) -> (f64, f64) {
    numbers.map(|own| (own, own)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
}

/// A frame's charge, or else what its file seems to say.
fn likely_charge(frame: &Structure) -> f64 {
    if let ChargeSource::Unread(_, value) = frame.charge_source { value } else { frame.charge }
}

/// The key under which the training frames' charges were read.
pub fn charge_key(known: &[Arc<Dataset>]) -> Option<String> {
    training_frames(known)
        .find_map(|own| if let ChargeSource::Read(key) = &own.charge_source { Some(key.to_string()) } else { None })
}

/// Warns if the file of some training frames tells ions apart, and the data set does not.
pub fn warn_of_unread_charges(data: &Dataset) {
    let frames = || data.structures.iter().flat_map(|frames| frames.iter());
    let (low, high) = range(frames().map(|own| likely_charge(own)));
    let key =
        frames().find_map(|own| if let ChargeSource::Unread(key, _) = &own.charge_source { Some(key) } else { None });
    if let Some(key) = key.filter(|_| low < high) {
        warn(format!(
            "the frames differ in their `{key}`, and all are taken to be neutral; to read it, name that key with the option `charge` or with --charge"
        ));
    }
}

/// New frames with the charges that the model takes them to have. It warns of one beyond those that it has seen.
///
/// A frame that states no charge has that of the training frames, if they all have the same. Otherwise it has the one that its file
/// seems to state, or none.
pub fn with_settled_charges(known: &[Arc<Dataset>], frames: &Structures) -> Result<Structures> {
    let of_bare_sets = known.iter().filter(|set| set.structures.is_none()).map(|_| 0.0);
    let (low, high) = range(training_frames(known).map(|own| own.charge).chain(of_bare_sets.clone()));
    let (lowest, highest) = range(training_frames(known).map(|own| likely_charge(own)).chain(of_bare_sets));
    let settled = |frame: &Arc<Structure>| {
        let charge = if low == high { low } else { likely_charge(frame) };
        if frame.states_charge() || charge == frame.charge {
            Ok(frame.clone())
        } else {
            frame.with_charge(charge).map(Arc::new)
        }
    };
    let is_unstated = |frame: &Arc<Structure>| frame.charge_source == ChargeSource::Unstated;
    let is_new = |frame: &Arc<Structure>| !is_unstated(frame) && !(lowest..=highest).contains(&likely_charge(frame));
    if let Some(frame) = frames.iter().position(is_new) {
        let seen = if lowest == highest {
            format!("the charge {lowest}")
        } else {
            format!("charges from {lowest} to {highest}")
        };
        warn(format!(
            "frame {frame} has the charge {}, and the model has seen only {seen}",
            likely_charge(&frames[frame])
        ));
    } else if low < high
        && let Some(frame) = frames.iter().position(is_unstated)
        && let Some(key) = charge_key(known)
    {
        warn(format!(
            "frame {frame} states no charge, so it is taken to be neutral; the model has read its charges under `{key}`"
        ));
    }
    frames.iter().map(settled).collect()
}
