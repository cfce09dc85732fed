//! The generated source through NVIDIA's own compilers. `tests/suite/gpu` runs it.

use std::collections::BTreeSet;
use std::process::Command;

use super::*;
use crate::backend::cuda::Compiler;

fn sources(code: &str, dim: usize) -> Vec<String> {
    evaluator(&mut Session::new().unwrap(), code, dim).unwrap().cuda_sources().unwrap()
}

#[test]
#[ignore = "needs NVRTC"]
fn nvrtc_makes_a_cubin_of_every_kernel() {
    let large = [("rbf().on(inverse_distances())", 303), ("atomic_charges(matern52().on(inverse_distances()))", 90)];
    let compilers = [80, 90].map(|architecture| Compiler::find(architecture, 13).unwrap());
    let all = KERNELS.into_iter().chain(large).flat_map(|(code, dim)| sources(code, dim));
    let distinct = BTreeSet::from_iter(all.chain([cuda::MATRICES.clone(), cuda::CIRCUITS.clone()]));
    for (source, compiler) in distinct.iter().zip(compilers.iter().cycle()) {
        assert!(compiler.compile(source).unwrap().starts_with(b"\x7fELF"));
    }
}

/// The time to compile follows the length of the source.
#[test]
fn the_source_does_not_grow_with_the_molecule() {
    for code in ["rbf().on(inverse_distances())", "atomic_charges(matern52().on(inverse_distances()))"] {
        let longest = sources(code, 3 * 40).iter().map(String::len).max().unwrap();
        assert!(longest < 30_000, "{code} has a source of {longest} letters");
    }
}

#[test]
#[ignore = "needs NVRTC and ptxas"]
fn the_plain_kernel_stays_in_registers() {
    // For a GPU that it does not know, NVRTC gives PTX, and ptxas tells what that needs.
    let compiler = Compiler::find(990, 13).unwrap();
    let (architecture, folder) =
        (format!("-arch={}", compiler.target.replace("compute", "sm")), tempfile::tempdir().unwrap());
    // These are the kernels that fill and multiply.
    for source in &sources("rbf()", 27)[..5] {
        std::fs::write(folder.path().join("k.ptx"), compiler.compile(source).unwrap().strip_suffix(b"\0").unwrap())
            .unwrap();
        let output = Command::new("ptxas").args(["-v", &architecture, "k.ptx"]).current_dir(&folder).output();
        let log = String::from_utf8(output.expect("ptxas").stderr).unwrap();
        assert!(log.contains(" 0 bytes stack frame, 0 bytes spill stores, 0 bytes spill loads"), "{log}");
    }
}
