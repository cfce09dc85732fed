//! What a field does differently for structures, whose rows each gather many sites.

use std::ops::Range;

use rayon::prelude::*;

use super::Functionals;
use super::sites::{directions, runs_of};
use crate::backend::{Distances, Evaluator, Weights};
use crate::error::Result;
use crate::linalg::{Buffer, Matrix, Place, View};

/// The back end is efficient from about so many sites on.
const SITES_IN_BATCH: usize = 160;
/// The most numbers that the sites of some batches have, if they are made together.
const SHARED_REALS: usize = 10_000_000;

/// The covariances of the values at some sites with rows of structures that have derivatives. It is `None` unless the kernel is a
/// scalar one whose derivatives matrix products give, and the work is done at `place`.
pub fn with_sites(k: &Evaluator, place: &Place, sites: &Functionals, at: &Functionals) -> Result<Option<Buffer>> {
    let sums = at.sums().filter(|sums| sites.are_at_sites() && sums.has_slopes() && k.has_sums(false));
    let Some((sums, centres)) = sums.and_then(|sums| Some((sums, at.centres()?))) else { return Ok(None) };
    if place.is_host() && k.takes_gpu(sites.points() * centres.size())? {
        return Ok(None);
    }
    let terms = sites.terms(&Place::HOST, &sums.site_map, &vec![1.0; sites.rows()])?;
    let kernels = terms.iter().map(|own| k.kernel_sum(own.t(), Distances::ByProducts)).collect::<Result<Vec<_>>>()?;
    let mut gram = Buffer::zeros(place, sites.rows(), at.rows())?;
    for atoms in centres.pieces() {
        let mut first = 0;
        let readings = directions::readings(place, &centres, atoms, at.factors())?;
        for ((kernel, own), readings) in kernels.iter().zip(&terms).zip(readings) {
            kernel.add_columns(readings, gram.view_mut().get_mut(first..first + own.cols(), ..))?;
            first += own.cols();
        }
    }
    // So far its rows are ordered by element.
    let order: Vec<usize> = sites.groups().iter().flat_map(|group| group.points.clone()).collect();
    let gram = if order.is_sorted() { gram } else { gram.padded(order.len(), &order)? };
    // The general way names the sites at which the kernel is not finite.
    Ok(gram.squared_norm()?.is_finite().then_some(gram))
}

/// Does `work` on runs of points whose covariances are computed together, though only the block of each is wanted. It gets their
/// rows and their list. The atoms of one structure depend on many of the same sites, so several runs have theirs made together.
fn in_batches<T: Send>(
    at: &Functionals,
    work: impl Fn(Range<usize>, &Functionals) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let some = |points: &Range<usize>| at.select(&Vec::from_iter(points.clone()));
    let sizes: Vec<usize> = (0..at.points()).into_par_iter().map(|point| some(&(point..point + 1)).size()).collect();
    let (batches, sizes): (Vec<_>, Vec<_>) = runs_of(&sizes, SITES_IN_BATCH).into_iter().unzip();
    let (most, mut done) = (SHARED_REALS / at.sums().map_or(1, |sums| sums.site_map.width()), Vec::new());
    for (together, size) in runs_of(&sizes, most) {
        let batches = &batches[together];
        let points = batches[0].start..batches[batches.len() - 1].end;
        let (all, first) = (some(&points), at.layout().span(points).start);
        // The sites of a very large structure come in pieces instead.
        let centres = all.centres().filter(|_| size <= 2 * most);
        let groups = centres
            .map_or(Ok(Vec::new()), |centres| directions::groups(&Place::HOST, &centres, 0..centres.atoms.len()))?;
        let of_batch = |points: &Range<usize>| {
            let rows = at.layout().span(points.clone());
            let own = groups.iter().filter_map(|group| group.for_rows(&(rows.start - first..rows.end - first)));
            work(rows.clone(), &some(points).with_groups(own.collect::<Result<_>>()?))
        };
        done.extend(batches.par_iter().map(of_batch).collect::<Result<Vec<T>>>()?);
    }
    Ok(done)
}

/// The covariance of each point's rows. `gram_lower` gives that of any list.
pub fn blocks(at: &Functionals, gram_lower: impl Fn(&Functionals) -> Result<Matrix> + Sync) -> Result<Matrix> {
    let width = at.layout().widest();
    let blocks = in_batches(at, |_, some| {
        let mut gram = gram_lower(some)?;
        gram.mirror_lower();
        Ok(some.layout().blocks_of(gram.view(), width))
    })?;
    Ok(Matrix::stack(&blocks.iter().map(Matrix::view).chain([Matrix::zeros(0, width).view()]).collect::<Vec<_>>()))
}

/// The variances need only the block of each unit, which is far smaller than that of a structure.
pub fn variances(at: &Functionals, gram_lower: impl Fn(&Functionals) -> Result<Matrix> + Sync) -> Result<Vec<f64>> {
    let units = at.by_unit();
    let blocks = blocks(&units, gram_lower)?;
    Ok((0..at.rows()).map(|row| blocks[(row, units.layout().within(row))]).collect())
}

/// The shares of a contraction with a block of weights for each point. `contract` does that of any list with itself.
pub fn contract_blocks(
    at: &Functionals,
    weights: &Matrix,
    contract: impl Fn(&Functionals, Weights<View>) -> Result<Vec<f64>> + Sync,
) -> Result<Vec<Vec<f64>>> {
    let (layout, units) = (at.layout(), at.by_unit());
    let is_diagonal =
        (0..at.rows()).all(|row| (0..weights.cols()).all(|j| j == layout.within(row) || weights[(row, j)] == 0.0));
    in_batches(if is_diagonal { &units } else { at }, |rows, some| {
        let weight = |i: usize, j: usize| {
            let (row, col) = (rows.start + i, rows.start + j);
            if layout.point_of(row) == layout.point_of(col) { weights[(row, layout.within(col))] } else { 0.0 }
        };
        contract(some, Weights::Symmetric(Matrix::from_fn(rows.len(), rows.len(), weight).symmetrised().view()))
    })
}
