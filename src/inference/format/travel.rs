//! The forms in which the engine's values travel to other MPI ranks, for fields that are marked
//! `#[serde(with = "travel")]`. Both ends are the same build, so unlike a file's forms these may change freely.

use std::sync::Arc;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::records::{self, records};
use super::structures::{record_descriptors, restore_descriptors, restore_structures};
use super::v2;
use crate::backend::Evaluator;
use crate::error::Result;
use crate::expr::{Operator, Partial};
use crate::inference::problem::{Objective, Problem, Rows, Slopes};
use crate::kernel::Form;
use crate::linalg::Matrix;
use crate::observation::{Field, Functionals, Label, Reading, Sums};
use crate::runtime::ranks::Team;
use crate::structure::SiteMap;

pub trait Travels: Sized {
    type Packed: Serialize + DeserializeOwned;

    fn pack(&self) -> Self::Packed;
    fn unpack(packed: Self::Packed) -> Result<Self>;
}

pub fn serialize<T: Travels, S: Serializer>(value: &T, serializer: S) -> std::result::Result<S::Ok, S::Error> {
    value.pack().serialize(serializer)
}

pub fn deserialize<'de, T: Travels, D: Deserializer<'de>>(deserializer: D) -> std::result::Result<T, D::Error> {
    T::unpack(T::Packed::deserialize(deserializer)?).map_err(D::Error::custom)
}

/// The kind and the component of each row of each point.
type Labels = Vec<Vec<(usize, usize)>>;

records! {
    pub struct PackedOperator {
        outputs: usize,
        /// Each as its output and its coordinates.
        partials: Vec<Vec<(usize, Vec<usize>)>>,
        coefficients: records::Function,
    }

    pub struct PackedSums {
        elements: Vec<String>,
        descriptors: Vec<v2::Descriptor>,
        has_arms: bool,
        outputs: usize,
        of_atoms: bool,
        kinds: Vec<Reading>,
    }

    pub enum PackedPlaces {
        Uniform(Matrix, PackedOperator),
        Mixed(Matrix, Vec<PackedOperator>, Labels),
        /// With the number of outputs.
        Sites(Matrix, usize),
        Structures(Vec<v2::Structure>, PackedSums, Labels),
    }

    pub struct PackedProblem {
        k: <Field as Travels>::Packed,
        observed: <Functionals as Travels>::Packed,
        y: Matrix,
        noise: Vec<f64>,
        noise_index: Vec<usize>,
        noise_factors: Vec<f64>,
        slopes: Slopes,
        copies: usize,
        trend_log_volume: f64,
        variance: f64,
        inducing: Matrix,
    }
}

impl Travels for Field {
    type Packed = (records::PairFunction, Vec<f64>);

    fn pack(&self) -> Self::Packed {
        (self.kernel().function().into(), self.kernel().params().into())
    }

    fn unpack((function, params): Self::Packed) -> Result<Self> {
        Ok(Self::new(Evaluator::new(function.try_into()?, &params)))
    }
}

impl Travels for Operator {
    type Packed = PackedOperator;

    fn pack(&self) -> Self::Packed {
        let row = |row: &Vec<Partial>| row.iter().map(|partial| (partial.output, partial.by.clone())).collect();
        let partials = self.partials.iter().map(row).collect();
        PackedOperator { outputs: self.outputs, partials, coefficients: (&self.coefficients).into() }
    }

    fn unpack(PackedOperator { outputs, partials, coefficients }: Self::Packed) -> Result<Self> {
        let row = |row: Vec<_>| row.into_iter().map(|(output, by)| Partial { output, by }).collect();
        Ok(Self { outputs, partials: partials.into_iter().map(row).collect(), coefficients: coefficients.try_into()? })
    }
}

impl Travels for Sums {
    type Packed = PackedSums;

    fn pack(&self) -> Self::Packed {
        let SiteMap { elements, has_arms, .. } = &*self.site_map;
        PackedSums {
            elements: elements.clone(),
            descriptors: record_descriptors(&self.site_map),
            has_arms: *has_arms,
            outputs: self.outputs,
            of_atoms: self.of_atoms,
            kinds: self.kinds.clone(),
        }
    }

    fn unpack(PackedSums { elements, descriptors, has_arms, outputs, of_atoms, kinds }: Self::Packed) -> Result<Self> {
        let descriptors = restore_descriptors(descriptors, &elements)?;
        Ok(Self { site_map: Arc::new(SiteMap::new(elements, descriptors, has_arms)), outputs, of_atoms, kinds })
    }
}

impl Travels for Functionals {
    /// With the factor of each kind.
    type Packed = (PackedPlaces, Vec<f64>);

    fn pack(&self) -> Self::Packed {
        let of_point =
            |point| self.layout().of(point).map(|row| self.label(row)).map(|own| (own.kind, own.component)).collect();
        let labels = || (0..self.points()).map(of_point).collect();
        let places = if let Some((structures, sums)) = self.structures().zip(self.sums()) {
            PackedPlaces::Structures(structures.iter().map(|own| (&**own).into()).collect(), sums.pack(), labels())
        } else if let Some(operator) = self.uniform_operator() {
            PackedPlaces::Uniform(Matrix::clone(self.x()), operator.pack())
        } else if self.are_at_sites() {
            PackedPlaces::Sites(Matrix::clone(self.x()), self.layout().widest())
        } else {
            PackedPlaces::Mixed(
                Matrix::clone(self.x()),
                self.operators().iter().map(|own| own.pack()).collect(),
                labels(),
            )
        };
        (places, self.factors().into())
    }

    fn unpack((places, factors): Self::Packed) -> Result<Self> {
        let operator = |own| Operator::unpack(own).map(Arc::new);
        let of_point = |own: Vec<_>| own.into_iter().map(|(kind, component)| Label { kind, component }).collect();
        let unpacked = |labels: Labels| labels.into_iter().map(of_point).collect::<Vec<Vec<_>>>();
        let plain = match places {
            PackedPlaces::Uniform(x, own) => Self::uniform(Arc::new(x), operator(own)?),
            PackedPlaces::Mixed(x, operators, labels) => {
                Self::mixed(Arc::new(x), operators.into_iter().map(operator).collect::<Result<_>>()?, &unpacked(labels))
            }
            PackedPlaces::Sites(x, outputs) => Self::at_sites(Arc::new(x), outputs),
            PackedPlaces::Structures(structures, sums, labels) => {
                Self::of_structures(restore_structures(structures)?, Arc::new(Sums::unpack(sums)?), &unpacked(labels))
            }
        };
        Ok(plain.scaled(factors))
    }
}

/// It arrives as a problem by itself, whose kernel has no frame and one part.
impl Travels for Problem {
    type Packed = PackedProblem;

    fn pack(&self) -> Self::Packed {
        let Self { copies, trend_log_volume, variance, ref data, .. } = *self;
        PackedProblem {
            k: self.k.pack(),
            observed: data.observed.pack(),
            y: data.y.clone(),
            noise: data.noise.clone(),
            noise_index: data.noise_index.clone(),
            noise_factors: data.noise_factors.clone(),
            slopes: data.slopes.clone(),
            copies,
            trend_log_volume,
            variance,
            inducing: Matrix::clone(&self.inducing),
        }
    }

    fn unpack(packed: Self::Packed) -> Result<Self> {
        let PackedProblem {
            k,
            observed,
            y,
            noise,
            noise_index,
            noise_factors,
            slopes,
            copies,
            trend_log_volume,
            variance,
            inducing,
        } = packed;
        let (k, inducing) = (Field::unpack(k)?, Arc::new(inducing));
        let data = Rows { observed: Functionals::unpack(observed)?, y, noise, noise_index, noise_factors, slopes };
        let form = Form::plain(k.kernel().function().clone());
        Ok(Self {
            part: 0,
            form: form.into(),
            k,
            data,
            copies,
            trend_log_volume,
            variance,
            inducing,
            objective: Objective::Likelihood,
            team: Team::ALONE,
        })
    }
}
