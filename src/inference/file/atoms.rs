//! Sites and known environments, to and from their records. A file names their atoms, since a site is wide and quick to make again.

use std::collections::HashMap;
use std::sync::Arc;

use crate::error::{Result, ensure, invalid};
use crate::inference::format;
use crate::inference::posterior::Posterior;
use crate::inference::problem::{BLOCK_ROWS, Observations};
use crate::linalg::Matrix;
use crate::potential::{Atom, ForceErrors, KnownEnvironments};
use crate::structure::sites;

fn bits(site: &[f64]) -> Vec<u64> {
    site.iter().map(|number| number.to_bits()).collect()
}

/// The frame and the atom of each inducing point, if all are sites of the training data.
pub fn record_inducing(posterior: &Posterior) -> Option<Vec<(usize, usize)>> {
    let (local, structures, z) = (posterior.local()?, posterior.inputs().structures()?, posterior.inducing()?);
    let mut found: HashMap<Vec<u64>, Option<(usize, usize)>> =
        (0..z.rows()).map(|row| (bits(&z.row(row)), None)).collect();
    let all = Vec::from_iter(
        structures.iter().enumerate().flat_map(|(frame, own)| (0..own.atoms()).map(move |atom| (frame, atom))),
    );
    for some in all.chunks(BLOCK_ROWS) {
        let own = sites(&local.site_map, &Vec::from_iter(some.iter().map(|&(frame, atom)| (&structures[frame], atom))))
            .transpose();
        for (column, &atom) in some.iter().enumerate() {
            found.entry(bits(own.col(column))).and_modify(|place| *place = Some(atom));
        }
    }
    (0..z.rows()).map(|row| found[&bits(&z.row(row))]).collect()
}

fn restore_atoms(observations: &Observations, atoms: &[(usize, usize)]) -> Result<Vec<Atom>> {
    let atom = |&(frame, atom): &(usize, usize)| {
        observations.inputs.structures()?.get(frame).filter(|own| atom < own.atoms()).map(|own| (own.clone(), atom))
    };
    atoms
        .iter()
        .map(atom)
        .collect::<Option<_>>()
        .ok_or_else(|| invalid!("it names an atom that its data does not have"))
}

pub fn restore_inducing(observations: &Observations, atoms: &[(usize, usize)]) -> Result<Matrix> {
    let (local, atoms) =
        (observations.local.as_ref().ok_or_else(|| invalid!("it has no sites"))?, restore_atoms(observations, atoms)?);
    Ok(sites(&local.site_map, &Vec::from_iter(atoms.iter().map(|(structure, atom)| (structure, *atom)))))
}

pub fn record_novelty(posterior: &Posterior) -> Option<format::Novelty> {
    let (known, structures) = (posterior.of_atoms.known.get()?, posterior.inputs().structures()?);
    let place = |(structure, atom): Atom| Some((structures.iter().position(|own| *own == structure)?, atom));
    let samples = posterior.force_errors.get()?.samples.clone();
    Some(format::Novelty { known: known.atoms().into_iter().map(place).collect::<Option<_>>()?, samples })
}

pub fn restore_novelty(posterior: &Posterior, format::Novelty { known, samples }: format::Novelty) -> Result<()> {
    let site_map = posterior.local().ok_or_else(|| invalid!("it has no sites"))?.site_map.clone();
    ensure!(
        !samples.is_empty() && samples.iter().all(|&[v, square]| v > 0.0 && square >= 0.0),
        "its errors of forces are not sound"
    );
    let atoms = restore_atoms(&posterior.observations, &known)?;
    let known = KnownEnvironments::of_atoms(posterior.setting.covariance.whole(), site_map, &atoms)?;
    posterior.of_atoms.known.get_or_init(|| known);
    posterior.force_errors.get_or_init(|| Arc::new(ForceErrors::new(samples)));
    Ok(())
}
