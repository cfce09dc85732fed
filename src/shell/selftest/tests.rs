//! The generated source through NVIDIA's own compilers. `tests/suite/gpu.rs` runs it.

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
    for (source, compiler) in all.chain([cuda::MATRICES.clone()]).zip(compilers.iter().cycle()) {
        assert!(compiler.compile(&source).unwrap().starts_with(b"\x7fELF"));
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
    let (ptx, folder) = (compiler.compile(&sources("rbf()", 27)[0]).unwrap(), tempfile::tempdir().unwrap());
    std::fs::write(folder.path().join("k.ptx"), ptx.strip_suffix(b"\0").unwrap()).unwrap();
    let architecture = format!("-arch={}", compiler.target.replace("compute", "sm"));
    let output =
        Command::new("ptxas").args(["-v", &architecture, "k.ptx"]).current_dir(&folder).output().expect("ptxas");
    let log = String::from_utf8(output.stderr).unwrap();
    assert_eq!(log.matches(" 0 bytes stack frame, 0 bytes spill stores, 0 bytes spill loads").count(), 4, "{log}");
}
