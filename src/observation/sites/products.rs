//! A product with the covariance of rows of structures: their weights become a [`SiteField`], and other rows then observe that.

use rayon::prelude::*;

use super::site_field::{SiteField, Terms};
use super::sums::{Centres, Reading, Run, Sums};
use crate::error::Result;
use crate::expr::Map;
use crate::linalg::{Buffer, Place, Slice};
use crate::structure::{Described, Graph, Measure, in_batches};

/// The atoms that one thread describes together for their terms.
const ATOMS_IN_TASK: usize = 32;

/// How the rows follow from the atoms and the edges of one graph.
struct Batch<'a> {
    sums: &'a Sums,
    /// The run of each centre.
    runs: Vec<&'a Run>,
}

impl Batch<'_> {
    /// Hands over each described atom, by its place among those, with each row that its value adds to.
    fn visit_values(&self, graph: &Graph, mut take: impl FnMut(usize, usize)) {
        for kind in (0..self.sums.kinds.len()).filter(|&kind| self.sums.kinds[kind].measure == Measure::Value) {
            for (atom, &centre) in graph.described.iter().enumerate() {
                let component = if self.sums.of_atoms { graph.centres[centre] } else { 0 };
                self.runs[centre].row(kind, component).into_iter().for_each(|row| take(atom, row));
            }
        }
    }

    /// Hands over each edge and axis, with each row that the derivative by that component adds to, and its factor there.
    fn visit_slopes(&self, graph: &Graph, mut take: impl FnMut(usize, usize, usize, f64)) {
        for (kind, &Reading { measure, .. }) in self.sums.kinds.iter().enumerate() {
            for (centre, run) in self.runs.iter().enumerate() {
                if measure == Measure::Value || run.rows[kind].is_empty() {
                    continue;
                }
                let factor = measure.factor(&run.structure);
                for edge in graph.edges_of(centre) {
                    let mut add = |block: usize, share: f64| {
                        for axis in 0..3 {
                            run.row(kind, 3 * block + axis)
                                .into_iter()
                                .for_each(|row| take(edge, axis, row, factor * share));
                        }
                    };
                    if measure == Measure::Stress {
                        (0..3).for_each(|block| add(block, graph.edges[edge].vector[block]));
                    } else {
                        add(graph.edges[edge].atom, 1.0);
                        add(graph.centres[centre], -1.0);
                    }
                }
            }
        }
    }
}

/// Does `work` on each batch of the centres. `size` is that of a batch on the host.
fn visit<T: Send>(
    place: &Place,
    (centres, size): (&Centres, usize),
    work: impl Fn(&mut Described, Batch) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let sums = centres.sums;
    in_batches(
        place,
        || sums.describer(),
        (centres.atoms.len(), size),
        |describer, some| {
            let mut runs = Vec::new();
            for own in centres.atoms[some].chunk_by(|a, b| a.0 == b.0) {
                let run = &centres.runs[own[0].0];
                describer.add(&run.structure, &Vec::from_iter(own.iter().map(|&(_, atom)| atom)));
                runs.resize(describer.graph().centres.len(), run);
            }
            work(&mut Described::new(place, describer)?, Batch { sums, runs })
        },
    )
}

/// The terms of Σ weight · cov(·, row).
pub fn terms(place: &Place, centres: &Centres, weights: &[f64]) -> Result<Terms> {
    let (site_map, with_directions) = (&centres.sums.site_map, centres.sums.has_slopes());
    let size = (1 + usize::from(with_directions)) * site_map.width() + 1;
    place.require(2.0 * (centres.atoms.len() * size) as f64, "the environments of the data", "use a sparse method")?;
    let batches = visit(place, (centres, ATOMS_IN_TASK), |described, batch| {
        let mut values = vec![0.0; described.graph().described.len()];
        batch.visit_values(described.graph(), |atom, row| values[atom] += weights[row]);
        let mut changes = Buffer::zeros(place, 0, values.len())?;
        if with_directions {
            let mut moves = Vec::from_iter((0..described.graph().edges.len()).map(|edge| (edge, [0.0; 3])));
            batch.visit_slopes(described.graph(), |edge, axis, row, factor| {
                moves[edge].1[axis] += factor * weights[row]
            });
            changes = described.push_forward(&moves)?;
        }
        let all = Buffer::stack(&[described.sites(), changes.view(), Slice::column(&values).transpose()])?;
        described.by_element().iter().map(|atoms| all.select_cols(atoms)).collect::<Result<Terms>>()
    })?;
    let of_element = |element: usize| {
        Buffer::side_by_side(place, size, &Vec::from_iter(batches.iter().map(|terms| terms[element].view())))
    };
    (0..site_map.elements.len()).into_par_iter().map(of_element).collect()
}

/// Adds what the rows of some centres observe of a field to `sums`.
pub fn add_observed(place: &Place, centres: &Centres, field: &SiteField, sums: &mut [f64]) -> Result<()> {
    let batches = visit(place, (centres, field.batch()), |described, batch| {
        let (values, by_edges) = field.at(described, centres.sums.has_slopes())?;
        let mut shares = Map::<usize, f64>::default();
        batch.visit_values(described.graph(), |atom, row| *shares.entry(row).or_default() += values[atom]);
        batch.visit_slopes(described.graph(), |edge, axis, row, factor| {
            *shares.entry(row).or_default() += factor * by_edges[edge][axis];
        });
        Ok(shares)
    })?;
    batches.into_iter().flatten().for_each(|(row, share)| sums[row] += share);
    Ok(())
}
