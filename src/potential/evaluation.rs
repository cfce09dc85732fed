//! Energies, forces and virials from the gradient g of the energy by the vector r of each edge.
//!
//! ```text
//! the force on an edge's start gains g, and that on its end loses it        each of the two gains half of the virial r gᵀ
//! ```

use std::sync::Arc;

use super::force_errors::ForceErrors;
use super::known_environments::KnownEnvironments;
use crate::backend::at_best_place;
use crate::error::Result;
use crate::linalg::{Place, add_scaled};
use crate::observation::SiteField;
use crate::structure::repulsion::Repulsion;
use crate::structure::{Described, Describer, Searched, SiteMap, Structure, Surroundings, Vector, in_batches};

pub struct Potential {
    pub field: SiteField,
    /// The energy that each atom of an element has besides.
    pub of_elements: Vec<f64>,
    /// The energy that a whole structure has besides.
    pub of_structure: f64,
    pub repulsion: Option<Repulsion>,
}

/// The atoms of one structure, or those of a part of it with their ghosts.
pub struct Atoms<'a> {
    pub surroundings: &'a (dyn Surroundings + Sync),
    pub count: usize,
    /// Those whose energies count.
    pub own: &'a [usize],
    pub charge: f64,
}

/// What turns an atom's site into the error to expect in its force.
pub type Novelty<'a> = (&'a KnownEnvironments, &'a ForceErrors);

pub struct Evaluation {
    /// One for each of the own atoms.
    pub energies: Vec<f64>,
    /// The same, if they were asked for.
    pub errors: Vec<f64>,
    /// One for each atom.
    pub forces: Vec<Vector>,
    /// For each atom, its share of the energy's derivative by a strain, as a symmetric tensor.
    pub virials: Vec<[f64; 9]>,
}

/// An edge's two atoms, its vector, and the gradient by that.
struct Bond {
    atoms: [usize; 2],
    vector: Vector,
    gradient: Vector,
}

/// The results of one batch of atoms.
struct Batch {
    energies: Vec<f64>,
    errors: Vec<f64>,
    bonds: Vec<Bond>,
}

impl Potential {
    pub fn site_map(&self) -> &SiteMap {
        &self.field.site_map
    }

    /// The distance within which it needs an atom's neighbours.
    pub fn cutoff(&self) -> f64 {
        self.repulsion.as_ref().map_or(0.0, Repulsion::range).max(self.site_map().cutoff())
    }

    /// The evaluation of a whole structure, which must have been checked. Its atoms share the structure's own energy.
    pub fn of_structure(&self, structure: &Arc<Structure>, novelty: Option<Novelty>) -> Result<Evaluation> {
        let (count, searched) = (structure.atoms(), Searched::new(structure, &self.site_map().elements, self.cutoff()));
        let atoms = Atoms { surroundings: &searched, count, own: &Vec::from_iter(0..count), charge: structure.charge };
        let mut evaluation = self.evaluate(&atoms, novelty)?;
        evaluation.energies.iter_mut().for_each(|energy| *energy += self.of_structure / count as f64);
        Ok(evaluation)
    }

    /// It leaves out the energy of the whole structure.
    pub fn evaluate(&self, atoms: &Atoms, novelty: Option<Novelty>) -> Result<Evaluation> {
        let at_place = |place: &Place| {
            in_batches(
                place,
                || Describer::new(self.site_map(), true),
                (atoms.own.len(), self.field.batch()),
                |describer, own| {
                    describer.add_surrounded(atoms.surroundings, atoms.charge, &atoms.own[own]);
                    self.of_batch(&mut Described::new(place, describer)?, atoms, novelty)
                },
            )
        };
        let (mut energies, mut errors) = (Vec::new(), Vec::new());
        let (mut forces, mut virials) = (vec![[0.0; 3]; atoms.count], vec![[0.0; 9]; atoms.count]);
        for batch in at_best_place(self.field.operations(atoms.own.len()), at_place)? {
            energies.extend(batch.energies);
            errors.extend(batch.errors);
            for Bond { atoms: [start, end], vector, gradient } in batch.bonds {
                let virial: [f64; 9] =
                    std::array::from_fn(|k| vector[k / 3] * gradient[k % 3] + vector[k % 3] * gradient[k / 3]);
                for (atom, sign) in [(start, 1.0), (end, -1.0)] {
                    add_scaled(&mut forces[atom], sign, &gradient);
                    add_scaled(&mut virials[atom], 0.25, &virial);
                }
            }
        }
        Ok(Evaluation { energies, errors, forces, virials })
    }

    fn of_batch(&self, described: &mut Described, atoms: &Atoms, novelty: Option<Novelty>) -> Result<Batch> {
        let ((mut energies, mut gradients), graph) = (self.field.at(described, true)?, described.graph());
        for (&centre, energy) in graph.described.iter().zip(&mut energies) {
            let element = atoms.surroundings.element(graph.centres[centre]);
            *energy += self.of_elements[element];
            for edge in graph.edges_of(centre) {
                let (pair, neighbour) = ([element, graph.elements[edge]], &graph.edges[edge]);
                // Each pair is met from both of its atoms.
                if let Some((of_pair, slope)) = self.repulsion.as_ref().and_then(|own| own.at(pair, neighbour.distance))
                {
                    *energy += 0.5 * of_pair;
                    add_scaled(&mut gradients[edge], 0.5 * slope, &neighbour.vector);
                }
            }
        }
        let mut bonds = Vec::with_capacity(gradients.len());
        for (centre, &start) in graph.centres.iter().enumerate() {
            for edge in graph.edges_of(centre) {
                let end = &graph.edges[edge];
                bonds.push(Bond { atoms: [start, end.atom], vector: end.vector, gradient: gradients[edge] });
            }
        }
        let mut errors = Vec::new();
        if let Some((known, law)) = novelty {
            let sites = described.sites().transpose().fetch()?;
            errors.extend(known.variances(&sites)?.into_iter().map(|variance| law.expected(variance)));
        }
        Ok(Batch { energies, errors, bonds })
    }
}
