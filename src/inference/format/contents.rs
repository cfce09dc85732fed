//! The kernel and the data sets of a model, to and from their records.

use std::sync::Arc;

use super::lists::{record_all, restore_all};
use super::{records, v2};
use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::expr::Operator;
use crate::kernel::{Form, Kernel, Potential, Representation, TermFunctions};
use crate::observation::Quantity;
use crate::parameter::Param;
use crate::symmetry::Output;

impl v2::Kernel {
    /// The kernel as it has been compiled.
    pub fn record(kernel: &Kernel, form: &Form) -> Result<Self> {
        let term = |term: &TermFunctions| v2::Term { whole: (&term.whole).into(), parts: record_all(&term.parts) };
        let representation = form.representation.as_ref().map(|representation| match representation {
            Representation::Table(table) => {
                v2::Representation::Table(table.iter().map(|(g, rho)| (g.into(), rho.into())).collect())
            }
            Representation::Formula { size, rho } => v2::Representation::Formula { size: *size, rho: rho.into() },
        });
        Ok(Self {
            description: kernel.structure(),
            form: records::Form {
                dim: form.dim,
                outputs: form.outputs,
                reduction: form.reduction.into(),
                whole: (&form.whole).into(),
                parts: record_all(&form.parts),
                frame: form.frame.as_ref().map(Into::into),
                region: form.region.as_ref().map(Into::into),
                inner_points: record_all(&form.inner_points),
                bases: form.bases,
                slots: form.slots,
            },
            terms: form.terms.iter().map(term).collect(),
            output: form.output.as_ref().map(|output| output.name().into()),
            representation,
            params: record_all(kernel.own_params()),
            geometry: form.geometry.clone().into(),
            potentials: form
                .potentials
                .iter()
                .map(|own| own.as_ref().map(|own| ((&own.kernel).into(), (&*own.operator).into())))
                .collect(),
            local: form.local.as_deref().map(Into::into),
        })
    }

    pub fn restore(self) -> Result<Kernel> {
        let Self { description, form, terms, output, representation, params, local, geometry, potentials } = self;
        let potential = |(kernel, operator): (records::PairFunction, records::Operator)| {
            Ok(Potential { kernel: kernel.try_into()?, operator: Arc::new(operator.try_into()?) })
        };
        let term =
            |v2::Term { whole, parts }| Ok(TermFunctions { whole: whole.try_into()?, parts: restore_all(parts)? });
        let representation = match representation {
            Some(v2::Representation::Table(table)) => {
                let entry = |(g, rho): (records::Matrix, records::Matrix)| Ok((g.try_into()?, rho.try_into()?));
                Some(Representation::Table(table.into_iter().map(entry).collect::<Result<_>>()?))
            }
            Some(v2::Representation::Formula { size, rho }) => {
                Some(Representation::Formula { size, rho: rho.try_into()? })
            }
            None => None,
        };
        let named_output = output.and_then(|name| Output::named(&name).ok());
        let form = Form {
            dim: form.dim,
            outputs: form.outputs,
            reduction: form.reduction.into(),
            whole: form.whole.try_into()?,
            parts: restore_all(form.parts)?,
            terms: terms.into_iter().map(term).collect::<Result<_>>()?,
            potentials: potentials.into_iter().map(|own| own.map(potential).transpose()).collect::<Result<_>>()?,
            geometry: geometry.into(),
            frame: form.frame.map(TryInto::try_into).transpose()?,
            region: form.region.map(TryInto::try_into).transpose()?,
            inner_points: restore_all(form.inner_points)?,
            bases: form.bases,
            slots: form.slots,
            output: representation.as_ref().map(Representation::output).or(named_output),
            representation,
            local: local.map(|local| local.try_into().map(Arc::new)).transpose()?,
        };
        let params: Vec<Param> = params.into_iter().map(Into::into).collect();
        ensure!(Param::flatten(&params).len() == form.params(), "it has the wrong number of parameters");
        Ok(Kernel::stored(Arc::new(form), params, description))
    }
}

impl v2::Observed {
    /// `operator` is what the data set's `of` stands for in its model, unless that is one of structures.
    pub fn record(set: &Dataset, operator: Option<&Arc<Operator>>) -> Self {
        let of = if let (Quantity::Custom(_), Some(operator)) = (&set.of, operator) {
            let records::Operator { partials, coefficients, .. } = (&**operator).into();
            v2::Quantity::Operator { partials, coefficients }
        } else {
            v2::Quantity::Named(set.of.name().into())
        };
        let (noise, species) = (set.noise.clone(), set.species.clone());
        let structures = set.structures.as_ref().map(|all| all.iter().map(|own| (&**own).into()).collect());
        let data = records::Dataset { x: (&set.x).into(), y: (&set.y).into(), noise, species };
        Self {
            data,
            of,
            structures,
            of_atoms: set.of_atoms,
            weights: set.weights.clone(),
            numbers: set.numbers.clone(),
        }
    }

    /// `outputs` is the number that the field has.
    pub fn restore(self, outputs: usize) -> Result<Dataset> {
        let records::Dataset { x, y, noise, species } = self.data;
        let of = match self.of {
            v2::Quantity::Named(name) => Quantity::named(&name)?,
            v2::Quantity::Operator { partials, coefficients } => {
                Quantity::traced(records::Operator { outputs, partials, coefficients }.try_into()?, x.cols)
            }
        };
        let data = match self.structures {
            Some(structures) => {
                let frames = Dataset::without_targets(super::structures::restore_structures(structures)?, x.cols == 0)?;
                frames.with_targets(y.try_into()?)?.with_noise(noise)?
            }
            None => Dataset::new(x.try_into()?, y.try_into()?, noise, species)?,
        };
        ensure!(
            self.numbers.as_ref().is_none_or(|own| own.len() == data.len()),
            "it has the wrong count of numbers for its points"
        );
        let data = Dataset { of, of_atoms: self.of_atoms, numbers: self.numbers, ..data };
        match self.weights {
            Some(weights) => data.with_weights(weights),
            None => Ok(data),
        }
    }
}
