//! Structures and local kernels, to and from their records.

use std::sync::Arc;

use super::v2;
use crate::error::{Error, Result, ensure};
use crate::kernel::{Local, Property};
use crate::structure::{Cell, Descriptor, Environments, Expansion, Known, Mixing, Rank, Structure, Structures};

const RANKS: [(&str, Rank); 4] = [
    ("scalar", Rank::Scalar),
    ("vector", Rank::Vector),
    ("pseudovector", Rank::Pseudovector),
    ("traceless", Rank::Traceless),
];

fn rank_names(ranks: &[Rank]) -> Vec<String> {
    ranks.iter().flat_map(|rank| RANKS.iter().find(|(_, own)| own == rank)).map(|(name, _)| name.to_string()).collect()
}

fn ranks(names: &[String]) -> Result<Vec<Rank>> {
    names.iter().map(|name| crate::text::look_up("rank", name, &RANKS)).collect()
}

impl From<&Structure> for v2::Structure {
    fn from(structure: &Structure) -> Self {
        let positions = structure.positions.as_flattened();
        Self {
            species: structure.species.join(" "),
            positions: (&crate::linalg::Matrix::from_columns(3, structure.atoms(), positions.to_vec())).into(),
            cell: structure.cell.map(|cell| (cell.vectors, cell.pbc)),
            charge: structure.charge,
        }
    }
}

pub(super) fn restore_structures(records: Vec<v2::Structure>) -> Result<Structures> {
    let restore = |v2::Structure { species, positions, cell, charge }| {
        let positions = crate::linalg::Matrix::try_from(positions)?.data().as_chunks().0.to_vec();
        let cell = cell.and_then(|(vectors, pbc)| Cell::new(vectors, pbc));
        Structure::new(species.split(' ').map(String::from).collect(), positions, cell, charge).map(Arc::new)
    };
    records.into_iter().map(restore).collect()
}

impl From<&Known> for v2::Known {
    fn from(known: &Known) -> Self {
        match *known {
            Known::Constant(value) => Self::Constant(value),
            Known::Counts => Self::Counts,
            Known::ChargeAtCentroid(factor) => Self::ChargeAtCentroid(factor),
            Known::Repulsion { unit, reach } => Self::Repulsion { unit, reach },
        }
    }
}

impl From<v2::Known> for Known {
    fn from(known: v2::Known) -> Self {
        match known {
            v2::Known::Constant(value) => Self::Constant(value),
            v2::Known::Counts => Self::Counts,
            v2::Known::ChargeAtCentroid(factor) => Self::ChargeAtCentroid(factor),
            v2::Known::Repulsion { unit, reach } => Self::Repulsion { unit, reach },
        }
    }
}

impl From<&Mixing> for v2::Mixing {
    fn from(mixing: &Mixing) -> Self {
        match mixing {
            Mixing::Picked(picks) => Self::Picked(picks.clone()),
            Mixing::Combined(weights) => Self::Combined(weights.into()),
        }
    }
}

impl TryFrom<v2::Mixing> for Mixing {
    type Error = Error;

    fn try_from(record: v2::Mixing) -> Result<Self> {
        Ok(match record {
            v2::Mixing::Picked(picks) => Self::Picked(picks),
            v2::Mixing::Combined(weights) => Self::Combined(weights.try_into()?),
        })
    }
}

impl From<&Expansion> for v2::Expansion {
    fn from(expansion: &Expansion) -> Self {
        Self {
            cutoff: expansion.environments.cutoff,
            angular: expansion.environments.angular,
            radial: (&expansion.environments.radial).into(),
            ranks: rank_names(&expansion.ranks()),
            invariant_mixing: expansion.invariant_mixing.each_ref().map(Into::into),
            basis_mixing: expansion.basis_mixing.each_ref().map(Into::into),
        }
    }
}

/// The expansion of a descriptor with so many elements.
pub(super) fn restore_expansion(own: v2::Expansion, elements: usize) -> Result<Expansion> {
    let both = |[left, right]: [v2::Mixing; 2]| -> Result<[Mixing; 2]> { Ok([left.try_into()?, right.try_into()?]) };
    let environments = Environments::with_envelope(own.cutoff, own.radial.try_into()?, own.angular)?;
    let mixings = [both(own.invariant_mixing)?, both(own.basis_mixing)?];
    Expansion::with_mixings(environments, elements, &ranks(&own.ranks)?, mixings)
}

impl From<&Local> for v2::Local {
    fn from(Local { descriptor, property, ranks, weights }: &Local) -> Self {
        Self {
            elements: descriptor.elements.clone(),
            expansions: descriptor.expansions.iter().map(Into::into).collect(),
            has_arms: descriptor.has_arms,
            output: property.name().into(),
            ranks: rank_names(ranks),
            weights: weights.clone(),
        }
    }
}

impl TryFrom<v2::Local> for Local {
    type Error = Error;

    fn try_from(record: v2::Local) -> Result<Self> {
        let expansion = |own| restore_expansion(own, record.elements.len());
        let expansions: Vec<Expansion> = record.expansions.into_iter().map(expansion).collect::<Result<_>>()?;
        ensure!(!expansions.is_empty() && record.ranks.len() == record.weights.len(), "its descriptor is incomplete");
        let descriptor = Arc::new(Descriptor { elements: record.elements, expansions, has_arms: record.has_arms });
        Ok(Self {
            descriptor,
            property: Property::named(&record.output)?,
            ranks: ranks(&record.ranks)?,
            weights: record.weights,
        })
    }
}
