//! What a posterior of structures offers for single atoms. Each is made when it is first needed.

use std::sync::Arc;

use super::conditioned::Posterior;
use crate::error::{Result, bail, ensure};
use crate::inference::problem::SAMPLE;
use crate::kernel::{Local, Property};
use crate::linalg::{Place, max_abs, spread};
use crate::observation::SiteField;
use crate::potential::{KnownEnvironments, Potential};
use crate::runtime::get_or_try;
use crate::structure::repulsion::Repulsion;
use crate::structure::{Known, Structures};

/// Its kernel's local form, and its training structures.
fn local(posterior: &Posterior) -> Result<(&Local, &Structures)> {
    let Some(found) = posterior.local().zip(posterior.inputs().structures()) else {
        bail!("this needs a local model, as `kind: \"local\"` gives; this one sees a whole molecule at once");
    };
    Ok(found)
}

/// The posterior mean of an energy, for simulations. It fails with the reason if the model is of any other kind.
pub fn potential(posterior: &Posterior) -> Result<&Potential> {
    get_or_try(&posterior.of_atoms.potential, || {
        let (Local { site_map, property, .. }, _) = local(posterior)?;
        ensure!(
            *property == Property::SCALAR,
            "this needs a model of an energy, and its output is \"{}\"",
            property.name()
        );
        let part = &posterior.parts[0];
        let Some((b, v)) = part.solver.weights(&part.problem)? else {
            bail!("its method gives no weights for the environments")
        };
        posterior.setting.covariance.require_sound(&local(posterior)?.1[0], true)?;
        let field = SiteField::new(part.problem.k.kernel(), site_map, &b.terms(&Place::HOST, site_map, v.col(0))?)?;
        let of_elements = vec![0.0; site_map.elements.len()];
        let mut potential = Potential { field, of_elements, of_structure: 0.0, repulsion: None };
        let (model, coefficients) = (&posterior.model, posterior.trend()?.map(|(mean, _)| mean.data().to_vec()));
        for (formula, factors) in [(&model.mean, vec![1.0]), (&model.trend, coefficients.unwrap_or_default())] {
            match formula.as_ref().and_then(|formula| formula.known.as_ref()) {
                Some(Known::Constant(value)) => potential.of_structure += value * factors[0],
                Some(Known::Counts) => potential.of_elements = factors,
                Some(&Known::Repulsion { unit, reach }) => {
                    potential.repulsion = Some(Repulsion::new(&site_map.elements, unit, reach)?)
                }
                Some(Known::ChargeAtCentroid(_)) | None => {}
            }
        }
        Ok(potential)
    })
}

pub fn known_environments(posterior: &Posterior) -> Result<&KnownEnvironments> {
    get_or_try(&posterior.of_atoms.known, || {
        let (local, structures) = local(posterior)?;
        KnownEnvironments::chosen(posterior.setting.covariance.whole(), Arc::clone(&local.site_map), &[], structures)
    })
}

/// For each structure, the share of the training structures whose most novel atom is less so, when they are left out.
pub fn novelty_of_structures(posterior: &Posterior, structures: &Structures) -> Result<Vec<f64>> {
    let known = known_environments(posterior)?;
    let usual = get_or_try(&posterior.of_atoms.of_training_frames, || {
        let all = local(posterior)?.1;
        spread(all.len(), SAMPLE).into_iter().map(|frame| Ok(max_abs(&known.left_out(&all[frame])?))).collect()
    })?;
    let (mut variances, mut shares) = (known.of_structures(structures)?.into_iter(), Vec::new());
    for structure in structures.iter() {
        let largest = variances.by_ref().take(structure.atoms()).fold(0.0, f64::max);
        shares.push(usual.iter().filter(|&&other| other < largest).count() as f64 / usual.len() as f64);
    }
    Ok(shares)
}
