//! The forms in which the engine's values travel to other MPI ranks, for fields that are marked
//! `#[serde(with = "travel")]`. Both ends are the same build, so unlike a file's forms these may change freely.

use std::sync::Arc;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::records::{self, records};
use super::structures::{restore_expansion, restore_structures};
use super::v2;
use crate::backend::Evaluator;
use crate::error::Result;
use crate::expr::{Operator, Partial};
use crate::inference::problem::{Objective, Problem, Rows};
use crate::kernel::{Form, Local, Reduction};
use crate::linalg::Matrix;
use crate::observation::{Field, Functionals, Label, Reading, Sums};
use crate::runtime::ranks::Team;
use crate::structure::{Descriptor, Measure};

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

const MEASURES: [Measure; 4] = [Measure::Value, Measure::Jacobian, Measure::Forces, Measure::Stress];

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
        expansions: Vec<v2::Expansion>,
        has_arms: bool,
        outputs: usize,
        of_atoms: bool,
        /// Each as its measure's place in `MEASURES`, and its unit.
        kinds: Vec<(usize, usize)>,
    }

    pub enum PackedPlaces {
        Uniform(records::Matrix, PackedOperator),
        Mixed(records::Matrix, Vec<PackedOperator>, Labels),
        /// With the number of outputs.
        Sites(records::Matrix, usize),
        Structures(Vec<v2::Structure>, PackedSums, Labels),
    }

    pub struct PackedProblem {
        k: <Field as Travels>::Packed,
        local: Option<v2::Local>,
        observed: <Functionals as Travels>::Packed,
        y: records::Matrix,
        noise: Vec<f64>,
        noise_index: Vec<usize>,
        copies: usize,
        trend_log_volume: f64,
        variance: f64,
        inducing: records::Matrix,
    }
}

impl Travels for Matrix {
    type Packed = records::Matrix;

    fn pack(&self) -> Self::Packed {
        self.into()
    }

    fn unpack(packed: Self::Packed) -> Result<Self> {
        packed.try_into()
    }
}

impl<T: Travels> Travels for Option<T> {
    type Packed = Option<T::Packed>;

    fn pack(&self) -> Self::Packed {
        self.as_ref().map(T::pack)
    }

    fn unpack(packed: Self::Packed) -> Result<Self> {
        packed.map(T::unpack).transpose()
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
        let Descriptor { elements, expansions, has_arms } = &*self.descriptor;
        let kind = |kind: &Reading| (MEASURES.iter().take_while(|own| **own != kind.measure).count(), kind.unit);
        PackedSums {
            elements: elements.clone(),
            expansions: expansions.iter().map(Into::into).collect(),
            has_arms: *has_arms,
            outputs: self.outputs,
            of_atoms: self.of_atoms,
            kinds: self.kinds.iter().map(kind).collect(),
        }
    }

    fn unpack(PackedSums { elements, expansions, has_arms, outputs, of_atoms, kinds }: Self::Packed) -> Result<Self> {
        let expansions =
            expansions.into_iter().map(|own| restore_expansion(own, elements.len())).collect::<Result<_>>()?;
        let kinds = kinds.into_iter().map(|(measure, unit)| Reading { measure: MEASURES[measure], unit }).collect();
        Ok(Self { descriptor: Arc::new(Descriptor { elements, expansions, has_arms }), outputs, of_atoms, kinds })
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
            PackedPlaces::Uniform(self.x().pack(), operator.pack())
        } else if self.are_at_sites() {
            PackedPlaces::Sites(self.x().pack(), self.layout().widest())
        } else {
            PackedPlaces::Mixed(self.x().pack(), self.operators().iter().map(|own| own.pack()).collect(), labels())
        };
        (places, self.factors().into())
    }

    fn unpack((places, factors): Self::Packed) -> Result<Self> {
        let (points, operator) = (|x| Matrix::unpack(x).map(Arc::new), |own| Operator::unpack(own).map(Arc::new));
        let of_point = |own: Vec<_>| own.into_iter().map(|(kind, component)| Label { kind, component }).collect();
        let unpacked = |labels: Labels| labels.into_iter().map(of_point).collect::<Vec<Vec<_>>>();
        let plain = match places {
            PackedPlaces::Uniform(x, own) => Self::uniform(points(x)?, operator(own)?),
            PackedPlaces::Mixed(x, operators, labels) => {
                Self::mixed(points(x)?, operators.into_iter().map(operator).collect::<Result<_>>()?, &unpacked(labels))
            }
            PackedPlaces::Sites(x, outputs) => Self::at_sites(points(x)?, outputs),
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
            local: self.form.local.as_deref().map(Into::into),
            observed: data.observed.pack(),
            y: data.y.pack(),
            noise: data.noise.clone(),
            noise_index: data.noise_index.clone(),
            copies,
            trend_log_volume,
            variance,
            inducing: self.inducing.pack(),
        }
    }

    fn unpack(packed: Self::Packed) -> Result<Self> {
        let PackedProblem { k, local, observed, y, noise, noise_index, copies, trend_log_volume, variance, inducing } =
            packed;
        let (k, inducing) = (Field::unpack(k)?, Arc::new(Matrix::unpack(inducing)?));
        let data = Rows { observed: Functionals::unpack(observed)?, y: Matrix::unpack(y)?, noise, noise_index };
        let (whole, (terms, frame, region, inner_points, bases, slots, output, representation)) =
            (k.kernel().function().clone(), Default::default());
        let (dim, outputs, reduction, parts) = (whole.dim, Some(k.outputs()), Reduction::Full, vec![whole.clone()]);
        let form = Form {
            dim,
            outputs,
            reduction,
            whole,
            parts,
            terms,
            frame,
            region,
            inner_points,
            bases,
            slots,
            output,
            representation,
            local: local.map(Local::try_from).transpose()?.map(Arc::new),
        };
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
