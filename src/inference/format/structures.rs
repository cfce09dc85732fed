//! Structures and local kernels, to and from their records.

use std::sync::Arc;

use super::lists::{record_all, restore_all};
use super::v2;
use crate::error::{Error, Result, ensure};
use crate::kernel::{Local, Property};
use crate::structure::{
    BasisSet, Cell, ChargeSource, Descriptor, Known, Mixing, PowerSpectrum, Rank, SiteMap, Stored, Structure,
    Structures, restore_descriptor,
};
use crate::text;

fn ranks(names: &[String]) -> Result<Vec<Rank>> {
    names.iter().map(|name| text::look_up("rank", name, &Rank::ALL.map(|rank| (rank.name(), rank)))).collect()
}

impl From<&Structure> for v2::Structure {
    fn from(structure: &Structure) -> Self {
        let positions = structure.positions.as_flattened();
        Self {
            species: structure.species.join(" "),
            positions: (&crate::linalg::Matrix::from_columns(3, structure.atoms(), positions.to_vec())).into(),
            cell: structure.cell.map(|cell| (cell.vectors, cell.pbc)),
            charge: structure.charge,
            charge_source: match &structure.charge_source {
                ChargeSource::Unstated => None,
                ChargeSource::Unread(key, value) => Some(v2::ChargeSource::Unread(key.to_string(), *value)),
                ChargeSource::Read(key) => Some(v2::ChargeSource::Read(key.to_string())),
                ChargeSource::Given => Some(v2::ChargeSource::Given),
            },
        }
    }
}

pub fn restore_structures(records: Vec<v2::Structure>) -> Result<Structures> {
    let restore = |v2::Structure { species, positions, cell, charge, charge_source }| {
        let positions = crate::linalg::Matrix::try_from(positions)?.data().as_chunks().0.to_vec();
        let cell = cell.and_then(|(vectors, pbc)| Cell::new(vectors, pbc));
        let structure = Structure::new(species.split(' ').map(String::from).collect(), positions, cell, charge)?;
        Ok(Arc::new(match charge_source {
            None => structure,
            Some(v2::ChargeSource::Unread(key, value)) => {
                structure.with_charge_source(ChargeSource::Unread(key.into(), value))
            }
            Some(v2::ChargeSource::Read(key)) => structure.with_charge_source(ChargeSource::Read(key.into())),
            Some(v2::ChargeSource::Given) => structure.with_charge_source(ChargeSource::Given),
        }))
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

impl TryFrom<v2::Mixing> for Mixing {
    type Error = Error;

    fn try_from(record: v2::Mixing) -> Result<Self> {
        Ok(match record {
            v2::Mixing::Picked(picks) => Self::Picked(picks),
            v2::Mixing::Combined(weights) => Self::Combined(weights.try_into()?),
        })
    }
}

/// The power spectrum of format 2, for so many elements.
fn restore_expansion(own: v2::Expansion, elements: usize) -> Result<Arc<dyn Descriptor>> {
    let both = |[left, right]: [v2::Mixing; 2]| -> Result<[Mixing; 2]> { Ok([left.try_into()?, right.try_into()?]) };
    let basis_set = BasisSet::with_envelope(own.cutoff, own.radial.try_into()?, own.angular)?;
    let mixings = [both(own.invariant_mixing)?, both(own.basis_mixing)?];
    Ok(Arc::new(PowerSpectrum::with_mixings(basis_set, elements, &ranks(&own.ranks)?, mixings)?))
}

pub fn record_descriptors(site_map: &SiteMap) -> Vec<v2::Descriptor> {
    let record = |Stored { name, numbers, functions }| v2::Descriptor {
        name,
        numbers: record_all(&numbers),
        functions: record_all(&functions),
    };
    site_map.descriptors.iter().map(|own| record(own.stored())).collect()
}

pub fn restore_descriptors(records: Vec<v2::Descriptor>, elements: &[String]) -> Result<Vec<Arc<dyn Descriptor>>> {
    let restore = |v2::Descriptor { name, numbers, functions }| {
        let stored = Stored { name, numbers: restore_all(numbers)?, functions: restore_all(functions)? };
        restore_descriptor(&stored, elements)
    };
    records.into_iter().map(restore).collect()
}

impl From<&Local> for v2::Local {
    fn from(Local { site_map, property, ranks, weights }: &Local) -> Self {
        Self {
            elements: site_map.elements.clone(),
            expansions: Vec::new(),
            descriptors: record_descriptors(site_map),
            has_arms: site_map.has_arms,
            output: property.name().into(),
            ranks: ranks.iter().map(|rank| rank.name().into()).collect(),
            weights: weights.clone(),
        }
    }
}

impl TryFrom<v2::Local> for Local {
    type Error = Error;

    fn try_from(record: v2::Local) -> Result<Self> {
        let mut descriptors = restore_descriptors(record.descriptors, &record.elements)?;
        for expansion in record.expansions {
            descriptors.push(restore_expansion(expansion, record.elements.len())?);
        }
        ensure!(!descriptors.is_empty() && record.ranks.len() == record.weights.len(), "its descriptor is incomplete");
        Ok(Self {
            site_map: Arc::new(SiteMap::new(record.elements, descriptors, record.has_arms)),
            property: Property::named(&record.output)?,
            ranks: ranks(&record.ranks)?,
            weights: record.weights,
        })
    }
}
