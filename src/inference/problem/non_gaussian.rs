//! What a likelihood other than the Gaussian one needs to know of some data.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Arc, Mutex};

use super::linear::Rows;
use super::observations::{Observations, about_set};
use crate::error::{Result, ensure};
use crate::inference::prior::{Density, Likelihood, Pseudo};
use crate::linalg::dot;
use crate::text;

/// The pseudo-observations of a likelihood, and the model's noises that they were found for.
pub type Found = (Vec<Pseudo>, Vec<f64>);

#[derive(Clone)]
pub struct NonGaussian {
    pub law: LabelLaw,
    /// For each data set, the number of consecutive components that form a block, unless all of a unit's do.
    pub block_sizes: Vec<Option<usize>>,
    /// Where the last step of a search ended.
    pub last: Arc<Mutex<Option<Found>>>,
}

#[derive(Clone)]
pub enum LabelLaw {
    /// The field plus noise that has this law.
    Noise(Arc<dyn Likelihood>),
    Density(Labelled),
}

/// The labels of each row of the only problem.
#[derive(Clone)]
pub struct Labelled {
    pub density: Arc<Density>,
    pub labels: Vec<f64>,
    /// Values of the field that make them likely. They stand in the problem's targets, so that a fit takes its scales from them.
    pub likely: Vec<f64>,
}

impl Labelled {
    /// `bare` are the rows of the data without a mean or a trend, and `values` are the model's parameters.
    pub fn new(density: &Arc<Density>, values: &[f64], data: &Observations, bare: &Rows) -> Result<Self> {
        let labels = bare.y.col(0).to_vec();
        let (size, own, mut likely) =
            ((dot(&labels, &labels) / labels.len() as f64).sqrt(), density.with_values(values), HashMap::new());
        for (index, set) in data.sets.iter().enumerate() {
            ensure!(
                set.noise.is_none() && set.weights.is_none(),
                "{} takes no `noise` and no `weights` in its data",
                own.name
            );
            for (place, &y) in set.y.data().iter().enumerate().filter(|(_, y)| !y.is_nan()) {
                if let Entry::Vacant(entry) = likely.entry(y.to_bits()) {
                    let about = format!("the target in row {} is {}", place % set.y.rows(), text::number(y));
                    entry.insert(
                        own.likely_field(y, size)
                            .map_err(|error| about_set(error.about(about), index, data.sets.len()))?,
                    );
                }
            }
        }
        let likely =
            labels.iter().map(|y| likely.get(&y.to_bits()).copied().map_or_else(|| own.likely_field(*y, size), Ok));
        Ok(Self { density: density.clone(), likely: likely.collect::<Result<_>>()?, labels })
    }
}

impl NonGaussian {
    pub fn labelled(&self) -> Option<&Labelled> {
        if let LabelLaw::Density(labelled) = &self.law { Some(labelled) } else { None }
    }

    /// The same for some rows of the first problem.
    pub fn select(&self, rows: &[usize]) -> Self {
        let select = |all: &[f64]| rows.iter().map(|&row| all[row]).collect();
        let law = match self.labelled() {
            Some(Labelled { density, labels, likely }) => {
                LabelLaw::Density(Labelled { density: density.clone(), labels: select(labels), likely: select(likely) })
            }
            None => self.law.clone(),
        };
        Self { law, block_sizes: self.block_sizes.clone(), last: Arc::default() }
    }
}
