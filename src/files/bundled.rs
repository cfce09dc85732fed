//! The data sets that are embedded in the binary. `datasets/README.md` describes them.

use std::sync::Arc;

use super::numpy::Archive;
use crate::data::Dataset;
use crate::error::{Result, bail, ensure};
use crate::observation::Quantity;
use crate::structure::{Structure, elements};
use crate::text;

/// `target` is the kind of labels, for a data set that has several.
pub fn bundled(name: &str, target: &str) -> Result<Dataset> {
    if name == "clusters" {
        return clusters(target);
    }
    let file: &[u8] = match name {
        "nmf" => include_bytes!("../../datasets/nmf.npz"),
        "nmf_run" => include_bytes!("../../datasets/nmf_run.npz"),
        _ => bail!("{}", text::unknown("data set", name, &["nmf", "nmf_run", "clusters"])),
    };
    ensure!(target == "dipole", "\"{name}\" has only the target \"dipole\"");
    let mut archive = Archive::new(file.into(), name)?;
    archive.dataset(&["positions".into()], &["dipoles".into()], Some("numbers"))
}

fn clusters(target: &str) -> Result<Dataset> {
    let labels =
        text::look_up("target", target, &[("dipole", "dipoles"), ("energy", "energies"), ("forces", "forces")])?;
    let mut archive = Archive::new(include_bytes!("../../datasets/clusters.npz").as_slice().into(), "clusters")?;
    let mut numbers = |name: &str| archive.array(name)?.numbers();
    let species = elements::symbols(&numbers("numbers")?.data().iter().map(f64::to_string).collect::<Vec<_>>());
    let (positions, mut first, mut frames) = (numbers("positions")?.to_row_major(), 0, Vec::new());
    for size in numbers("sizes")?.data() {
        let atoms = first..first + *size as usize;
        let own = positions.as_chunks().0[atoms.clone()].to_vec();
        frames.push(Arc::new(Structure::new(species[atoms.clone()].into(), own, None, 0.0)?));
        first = atoms.end;
    }
    let data = Dataset::without_targets(frames.into(), true)?.with_targets(numbers(labels)?)?;
    data.observing(if target == "forces" { Quantity::Forces } else { Quantity::Value })
}
