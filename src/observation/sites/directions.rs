//! The sites of some atoms with the directions in which they move, as the back end takes them for a covariance matrix.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::sums::{Centres, Reading, Run, Sums};
use crate::backend::{DIRECTIONS, Readings, Share};
use crate::error::Result;
use crate::linalg::{Buffer, Mapping, Place, RowMap, add_mapped};
use crate::observation::group::Group;
use crate::structure::{Measure, Moved, in_batches, with_jacobians};

/// The atoms that one thread describes at a time.
const ATOMS_IN_TASK: usize = 8;

/// What one atom's site adds to the rows of one kind: the site, or its derivatives along three directions.
struct Term {
    kind: usize,
    element: usize,
    /// The column of the site, and that of the first direction unless it is a value.
    site: usize,
    directions: Option<usize>,
    /// What the directions are multiplied by.
    factor: f64,
    /// The row of each output, and within it of each direction.
    rows: Vec<Option<usize>>,
}

/// The terms of a batch of atoms.
struct Batch {
    sites: Buffer,
    directions: Buffer,
    terms: Vec<Term>,
}

/// Adds the terms of one atom, given the column of its site and that of its first direction.
fn add_terms(sums: &Sums, (run, moved): (&Run, &Moved), (site, first): (usize, usize), terms: &mut Vec<Term>) {
    let first_output = if sums.of_atoms { moved.centre * sums.outputs } else { 0 };
    let element = sums.site_map.index_of(&run.structure.species[moved.centre]);
    for (kind, &Reading { measure, unit }) in sums.kinds.iter().enumerate() {
        let mut add = |component: usize, block: Option<usize>| {
            let count = sums.outputs * if block.is_some() { DIRECTIONS } else { 1 };
            let rows = Vec::from_iter((component..component + count).map(|own| run.row(kind, own)));
            if rows.iter().any(Option::is_some) {
                let (directions, factor) =
                    (block.map(|block| first + DIRECTIONS * block), measure.factor(&run.structure));
                terms.push(Term { kind, element, site, directions, factor, rows });
            }
        };
        match measure {
            _ if run.rows[kind].is_empty() => {}
            Measure::Value => add(first_output, None),
            Measure::Jacobian | Measure::Forces => {
                for (block, atom) in moved.atoms.iter().enumerate() {
                    add(atom * unit + DIRECTIONS * first_output, Some(block));
                }
            }
            Measure::Stress => (0..3).for_each(|row| add(3 * row, Some(moved.atoms.len() + row))),
        }
    }
}

/// What `take` makes of each batch of some atoms.
fn visit<T: Send>(
    place: &Place,
    (centres, atoms): (&Centres, Range<usize>),
    take: impl Fn(&Batch) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let (sums, atoms) = (centres.sums, &centres.atoms[atoms]);
    in_batches(
        place,
        || sums.describer(),
        (atoms.len(), ATOMS_IN_TASK),
        |describer, some| {
            let (mut of_structures, mut terms, mut columns) = (Vec::new(), Vec::new(), (0, 0));
            for own in atoms[some].chunk_by(|a, b| a.0 == b.0) {
                let run = &centres.runs[own[0].0];
                let all_moved = Vec::from_iter(own.iter().map(|&(_, centre)| sums.moved(run, centre)));
                for moved in &all_moved {
                    add_terms(sums, (run, moved), columns, &mut terms);
                    columns = (columns.0 + 1, columns.1 + DIRECTIONS * moved.blocks());
                }
                of_structures.push((&run.structure, all_moved));
            }
            let [sites, directions] = with_jacobians(place, describer, &of_structures)?;
            take(&Batch { sites, directions, terms })
        },
    )
}

/// A column for each term: its site, and below that each of its directions.
fn points_of(batch: &Batch, terms: &[&Term]) -> Result<Buffer> {
    let (width, count) = (batch.sites.rows(), if terms[0].directions.is_some() { DIRECTIONS } else { 0 });
    let mut points = Buffer::zeros(&batch.sites.place(), (1 + count) * width, terms.len())?;
    let sites = RowMap::picking(&Vec::from_iter(terms.iter().map(|term| term.site)));
    add_mapped(
        points.view_mut().get_mut(..width, ..),
        Mapping { cols: Some(&sites), ..Mapping::COPY },
        batch.sites.view(),
    )?;
    for k in 0..count {
        let entry = |(place, term): (usize, &&Term)| Some((place, term.directions? + k, term.factor));
        let mapping = Mapping { cols: Some(&RowMap::new(terms.iter().enumerate().filter_map(entry))), ..Mapping::COPY };
        add_mapped(points.view_mut().get_mut((1 + k) * width..(2 + k) * width, ..), mapping, batch.directions.view())?;
    }
    Ok(points)
}

/// The sites of some atoms, in a group for each kind and element.
pub fn groups(place: &Place, centres: &Centres, atoms: Range<usize>) -> Result<Vec<Group>> {
    let (kinds, elements) = (&centres.sums.kinds, centres.sums.site_map.elements.len());
    let batches = visit(place, (centres, atoms), |batch| {
        let of_group = |index: usize| {
            let terms = Vec::from_iter(batch.terms.iter().filter(|term| term.kind * elements + term.element == index));
            let rows = Vec::from_iter(terms.iter().flat_map(|term| term.rows.iter().copied()));
            (!terms.is_empty()).then(|| Ok((points_of(batch, &terms)?, rows))).transpose()
        };
        (0..kinds.len() * elements).map(of_group).collect::<Result<Vec<_>>>()
    })?;
    let group = |index: usize| {
        let parts = batches.iter().filter_map(|batch| batch[index].as_ref());
        let (points, rows): (Vec<_>, Vec<_>) = parts.map(|(points, rows)| (points.t(), &rows[..])).unzip();
        let (kind, element) = (index / elements, Some(index % elements));
        let has_directions = kinds[kind].measure != Measure::Value;
        (!points.is_empty()).then(|| {
            let x = Arc::new(Buffer::stack(&points)?);
            Ok(Group { kind, points: Vec::new(), x, rows: rows.concat(), element, has_directions })
        })
    };
    (0..kinds.len() * elements).into_par_iter().filter_map(group).collect()
}

/// What some terms read off a scalar field. `factors` are those of the kinds.
fn readings_of(batch: &Batch, terms: &[&Term], factors: &[f64]) -> Result<Readings> {
    let (mut sites, mut directions, mut values, mut slopes) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for term in terms {
        if sites.last() != Some(&term.site) {
            sites.push(term.site);
        }
        for (k, column) in term.rows.iter().enumerate().filter_map(|(k, row)| Some((k, (*row)?))) {
            let share = Share { point: sites.len() - 1, column, factor: factors[term.kind] * term.factor };
            if let Some(first) = term.directions {
                directions.push(first + k);
                slopes.push(share);
            } else {
                values.push(share);
            }
        }
    }
    let (points, directions) = (batch.sites.select_cols(&sites)?, batch.directions.select_cols(&directions)?);
    Ok(Readings { points, values, directions, slopes })
}

/// For each element, what the rows read off a scalar field at the sites of some atoms. `factors` are those of the kinds.
pub fn readings(place: &Place, centres: &Centres, atoms: Range<usize>, factors: &[f64]) -> Result<Vec<Vec<Readings>>> {
    let mut of_elements = Vec::from_iter(centres.sums.site_map.elements.iter().map(|_| Vec::new()));
    let batches = visit(place, (centres, atoms), |batch| {
        let mut terms = Vec::from_iter(&batch.terms);
        terms.sort_by_key(|term| term.element);
        let of_element = |own: &[&Term]| Ok((own[0].element, readings_of(batch, own, factors)?));
        terms.chunk_by(|a, b| a.element == b.element).map(of_element).collect::<Result<Vec<_>>>()
    })?;
    for (element, readings) in batches.into_iter().flatten() {
        of_elements[element].push(readings);
    }
    Ok(of_elements)
}
