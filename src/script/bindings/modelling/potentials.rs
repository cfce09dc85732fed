//! What simulations ask of a local model of energies.

use std::sync::Arc;

use crate::data::Dataset;
use crate::error::{bail, ensure};
use crate::inference::{Posterior, Prediction, atom_novelty, novelty_of, potential};
use crate::linalg::Matrix;
use crate::script::binding::{ToScript, bindings};
use crate::structure::Measure;

bindings! {
    /// All that a step of a simulation needs, from one pass over one frame: the `energy`, the `forces` and the `atom_energies`, and for a
    /// cell the `stress` and the `atom_stresses`. It has no error bars, and with `novelty` it has `atom_novelty`. It needs a local
    /// model of an energy, which `has_potential` tells. `predict` gives the atoms' shares too, with `of: "atom_energies"` or `"atom_stresses"`.
    ///
    /// `atom_novelty` has a number for each atom: the root mean square length of the error to expect in its force. It is a constant plus a multiple of
    /// the variance that would remain at the atom if the field were known at up to 384 training environments of its element. So it does not grow
    /// with the cell, and does not see that a neighbour's environment is new. `calibrate` fits it to frames that are left out, and so does
    /// its first use otherwise. `update` refines it by the errors on the new frames.
    /// > let read = |key| bundled("clusters", #{ target: key }).subset(300..320);
    /// > let k = atomwise(environments(#{ cutoff: 3, radial: 3, angular: 2 }), rbf(#{ lengthscale: 3 }));
    /// > let surface = gp(k, #{ trend: "elements" }).condition([read.call("energy"), read.call("forces")], dtc(#{ inducing: 40 }));
    /// > let trimer = bundled("clusters").subset([390]);
    /// > print([surface.has_potential, surface.evaluate(trimer).energy]);
    /// > print(surface.predict(trimer).atom_novelty);
    "posterior.evaluate(frame, #{ novelty: false })" => |c, posterior: Arc<Posterior>, frame: Arc<Dataset>| {
        let (potential, inputs) = (potential(&posterior)?, posterior.inputs_of(&frame)?);
        let Some(structures @ [structure]) = inputs.structures().map(|all| &all[..]) else {
            bail!("it takes one frame, and the data set has {}", frame.len());
        };
        potential.site_map().check(&structures.into())?;
        let novelty = c.option::<bool>("novelty")?.then(|| novelty_of(&posterior)).transpose()?;
        let (found, atoms) = (potential.of_structure(structure, novelty)?, structure.atoms());
        let mut results = c.map([
            ("energy", found.energies.iter().sum::<f64>().to_script(c)),
            ("forces", Matrix::from_rows(atoms, 3, found.forces.as_flattened()).to_script(c)),
            ("atom_energies", found.energies.to_script(c)),
        ]);
        if Measure::Stress.check(structure).is_ok() {
            let mut stresses = Matrix::from_rows(atoms, 9, found.virials.as_flattened());
            stresses.scale(Measure::Stress.factor(structure));
            let stress = Matrix::from_fn(3, 3, |i, j| stresses.col(3 * i + j).iter().sum());
            results.extend(c.map([("stress", stress), ("atom_stresses", stresses)]));
        }
        if novelty.is_some() {
            results.extend(c.map([("atom_novelty", found.errors)]));
        }
        results
    };
    "posterior.has_potential" => |_, posterior: Arc<Posterior>| potential(&posterior).is_ok();
    "prediction.atom_novelty" => |_, prediction: Arc<Prediction>| {
        ensure!(prediction.sums().is_none() && !prediction.is_left_out, "only a prediction at new frames has it; ask `predict`");
        atom_novelty(&prediction.posterior, &prediction.inputs.structures().cloned().unwrap_or_default())?
    };
}
