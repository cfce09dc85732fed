//! The shares that single atoms have in a structure's energy and stress. No label can observe them, so they have only a mean.

use std::sync::Arc;

use crate::data::Dataset;
use crate::error::{Error, Result};
use crate::inference::posterior::arrangement::Arrangement;
use crate::inference::posterior::conditioned::Posterior;
use crate::inference::posterior::of_atoms::potential;
use crate::inference::posterior::prediction::{Derived, Prediction, Weights};
use crate::inference::posterior::target::Target;
use crate::linalg::Matrix;
use crate::observation::{Layout, Quantity};
use crate::structure::Measure;

struct Shares(Matrix);

/// `of` is the atoms' energies or their stresses.
pub fn shares_of_atoms(posterior: &Arc<Posterior>, data: &Dataset, of: &Quantity) -> Result<Prediction> {
    let (potential, is_stress) = (potential(posterior)?, *of == Quantity::AtomStresses);
    let whole =
        Prediction::for_data(posterior, data, if is_stress { &Quantity::Stress } else { &Quantity::Value }, None)?;
    let (structures, mut numbers) = (whole.inputs.structures().cloned().unwrap_or_default(), Vec::new());
    for structure in structures.iter() {
        let found = potential.of_structure(structure, None)?;
        if is_stress {
            numbers
                .extend(found.virials.as_flattened().iter().map(|virial| virial * Measure::Stress.factor(structure)));
        } else {
            numbers.extend(found.energies);
        }
    }
    let mut target =
        Target::derived(&whole.target, Layout::of_sizes(structures.iter().map(|own| own.atoms())), whole.outputs());
    target.is_per_atom = true;
    Ok(Prediction {
        shape: Arrangement::new(&target, &whole.inputs, of, whole.shape.is_mixed),
        derived: Some(Arc::new(Shares(Matrix::from_rows(target.points(), target.columns, &numbers)))),
        target: Arc::new(target),
        of: of.clone(),
        source: None,
        computed: Arc::default(),
        ..whole
    })
}

fn only_means() -> Error {
    Error::invalid(
        "the atoms' shares have only a `.mean`; their sum has error bars, and `.atom_novelty` tells how new each atom is",
    )
}

impl Derived for Shares {
    fn mean(&self) -> Result<Matrix> {
        Ok(self.0.clone())
    }

    fn blocks(&self) -> Result<[Matrix; 2]> {
        Err(only_means())
    }

    fn prior_blocks(&self) -> Result<Matrix> {
        Err(only_means())
    }

    fn joint(&self) -> Result<Matrix> {
        Err(only_means())
    }

    fn scale(&self) -> Result<f64> {
        Err(only_means())
    }

    fn combined(&self, _: &Weights) -> Result<Prediction> {
        Err(only_means())
    }

    fn sums(&self) -> Option<(&Prediction, &Weights)> {
        None
    }
}
