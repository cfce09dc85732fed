//! Known functions of a structure, which serve as prior means and as the bases of trends.

use super::atoms::Structure;
use super::measure::Measure;
use super::repulsion;
use super::vector::scaled;
use crate::error::Result;

#[derive(Clone, Debug, PartialEq)]
pub enum Known {
    /// The same number for every structure, or for every atom if the property is one of the atoms.
    Constant(f64),
    /// A function for each element: the number of its atoms, or for a property of the atoms 1 on those of that element.
    Counts,
    /// The vector charge times centroid, times this factor. It is the part of an ion's dipole that depends on the origin.
    ChargeAtCentroid(f64),
    /// The screened repulsion of the nuclei, as an energy. It fades out before each pair of atoms is as far apart as
    /// `reach` times the sum of their radii. `unit` is the number that stands for one electronvolt.
    Repulsion { unit: f64, reach: f64 },
}

impl Known {
    /// The number of its outputs.
    pub fn outputs(&self) -> usize {
        if matches!(self, Self::ChargeAtCentroid(_)) { 3 } else { 1 }
    }

    /// The number of its functions, for a model of these elements.
    pub fn functions(&self, elements: &[String]) -> usize {
        if *self == Self::Counts { elements.len() } else { 1 }
    }

    /// All numbers of a measure of one of its functions, in their order. `element` is the one that is counted.
    /// The structure must have been checked.
    pub fn measured(&self, structure: &Structure, measure: Measure, of_atoms: bool, element: &str) -> Result<Vec<f64>> {
        let n = structure.atoms();
        let [units, outputs] =
            [measure.is_per_atom(of_atoms), of_atoms && measure != Measure::Value].map(|all| if all { n } else { 1 });
        let mut numbers = vec![0.0; units * outputs * self.outputs() * measure.per_output()];
        match (self, measure) {
            (Self::Constant(value), Measure::Value) => numbers.fill(*value),
            (Self::Counts, Measure::Value) => {
                for atom in (0..n).filter(|&atom| structure.species[atom] == element) {
                    numbers[atom % units] += 1.0;
                }
            }
            (Self::Constant(_) | Self::Counts, _) => {}
            (Self::ChargeAtCentroid(factor), Measure::Value) => {
                numbers.copy_from_slice(&scaled(structure.centroid(), factor * structure.charge));
            }
            (Self::ChargeAtCentroid(factor), _) => {
                for (atom, direction) in (0..units).flat_map(|atom| (0..3).map(move |c| (atom, c))) {
                    numbers[9 * atom + 4 * direction] = factor * structure.charge / n as f64;
                }
            }
            (&Self::Repulsion { unit, reach }, _) => {
                repulsion::visit(structure, reach, |atom, vector, energy, slope| {
                    let gradient = scaled(vector, unit * slope);
                    for (k, number) in
                        numbers[atom % units * measure.per_output()..][..measure.per_output()].iter_mut().enumerate()
                    {
                        // Each pair is met from both of its atoms.
                        *number += match measure {
                            Measure::Value => 0.5 * unit * energy,
                            Measure::Jacobian | Measure::Forces => -gradient[k],
                            Measure::Stress => 0.5 * vector[k / 3] * gradient[k % 3],
                        };
                    }
                })?
            }
        }
        Ok(numbers.into_iter().map(|number| measure.factor(structure) * number).collect())
    }
}
