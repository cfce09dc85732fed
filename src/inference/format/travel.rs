//! The forms in which the engine's values travel to other MPI ranks, for fields that are marked
//! `#[serde(with = "travel")]`. Both ends are the same build, so unlike a file's forms these may change freely.

use std::sync::Arc;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::records::{self, records};
use crate::backend::Evaluator;
use crate::error::Result;
use crate::expr::{Operator, Partial};
use crate::inference::problem::{Objective, Problem, Rows};
use crate::kernel::{Form, Reduction};
use crate::linalg::Matrix;
use crate::observation::{Field, Functionals, Label};
use crate::runtime::ranks::Team;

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

records! {
    pub struct PackedOperator {
        outputs: usize,
        /// Each as its output and its coordinates.
        partials: Vec<Vec<(usize, Vec<usize>)>>,
        coefficients: records::Function,
    }

    pub struct PackedFunctionals {
        x: records::Matrix,
        operators: Vec<PackedOperator>,
        factors: Vec<f64>,
        /// The kind and the component of each row of each point, unless all points have all rows of one operator.
        labels: Option<Vec<Vec<(usize, usize)>>>,
    }

    pub struct PackedProblem {
        k: <Field as Travels>::Packed,
        observed: PackedFunctionals,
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

impl Travels for Functionals {
    type Packed = PackedFunctionals;

    fn pack(&self) -> Self::Packed {
        let of_point =
            |point| self.layout().of(point).map(|row| self.label(row)).map(|own| (own.kind, own.component)).collect();
        PackedFunctionals {
            x: self.x().pack(),
            operators: self.operators().iter().map(|operator| operator.pack()).collect(),
            factors: self.factors().into(),
            labels: self.uniform_operator().is_none().then(|| (0..self.points()).map(of_point).collect()),
        }
    }

    fn unpack(PackedFunctionals { x, operators, factors, labels }: Self::Packed) -> Result<Self> {
        let x = Arc::new(Matrix::unpack(x)?);
        let operators: Vec<_> =
            operators.into_iter().map(|own| Operator::unpack(own).map(Arc::new)).collect::<Result<_>>()?;
        let Some(labels) = labels else { return Ok(Self::uniform(x, operators[0].clone())) };
        let of_point = |own: Vec<_>| own.into_iter().map(|(kind, component)| Label { kind, component }).collect();
        Ok(Self::mixed(x, operators, &labels.into_iter().map(of_point).collect::<Vec<Vec<_>>>()).scaled(factors))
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
        let PackedProblem { k, observed, y, noise, noise_index, copies, trend_log_volume, variance, inducing } = packed;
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
            local: None,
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
