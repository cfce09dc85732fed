//! Which labels of a point a symmetry may mix.

use super::observations::Observations;
use crate::kernel::Form;
use crate::observation::Quantity;
use crate::symmetry::Output;

/// The number of consecutive components of data set `index` that a symmetry of the model may mix, or `None` if that
/// may be all of a point's. A weight or a scale that such a block shares keeps the model equivariant.
pub fn irreducible_size(form: &Form, data: &Observations, index: usize) -> Option<usize> {
    let set = &data.sets[index];
    let has_atoms = !set.species.is_empty();
    match (&set.of, &form.output) {
        // A prediction for structures has each atom as a point of its own.
        _ if form.is_local() => None,
        (Quantity::Forces | Quantity::Jacobian, _) if has_atoms && data.outputs == 1 => Some(3),
        (Quantity::Value, Some(Output::AtomVectors)) if has_atoms => Some(3),
        (Quantity::Value, Some(Output::AtomScalars)) => Some(1),
        // These are forces that a `curl_free` kernel takes as values.
        (Quantity::Value, None)
            if has_atoms && form.outputs == Some(3 * set.species.len()) && set.species.len() > 3 =>
        {
            Some(3)
        }
        (Quantity::Value, _) if form.outputs.is_none() => Some(1),
        _ => None,
    }
}
