//! The CUDA back end without a GPU: its source through NVIDIA's compilers, and run on the host.

use std::process::Command;

use super::*;
use crate::backend::cuda::shim::{INSTALLED, Shim};
use crate::runtime::lock;

fn assert_agreement(gpu: &Arc<dyn Gpu>, kernel: (&str, usize), rows: usize) -> usize {
    let found = compare(gpu, 0, kernel, rows).unwrap();
    for Comparison { operation, error, .. } in &found {
        assert!(*error <= TOLERANCE, "{operation} of {} is off by {error:e}", kernel.0);
    }
    found.len()
}

#[test]
#[ignore = "needs g++"]
fn the_generated_source_matches_the_cpu() {
    let gpu: Arc<dyn Gpu> = Arc::new(Shim::new(1 << 24, 1e12));
    for kernel in KERNELS {
        assert_eq!(assert_agreement(&gpu, kernel, 131), 9);
    }
}

#[test]
#[ignore = "needs g++"]
fn work_is_split_to_fit_a_small_device() {
    for kernel in [KERNELS[0], KERNELS[13]] {
        let shim = Arc::new(Shim::new(20_000, 1e5));
        assert_agreement(&(shim.clone() as Arc<dyn Gpu>), kernel, 150);
        assert!(lock(&shim.launches)["fill"] > 8);
    }
}

#[test]
#[ignore = "needs g++"]
fn a_session_on_the_device_fits_as_one_on_the_cpu() {
    let shim = Arc::new(Shim::new(1 << 24, 1e12));
    assert!(INSTALLED.set(shim.clone()).is_ok());
    let script = "let x = uniform(141, 2, #{ low: -2, high: 2, seed: 1 });
        let k = fundamental(polar_section(), matern52(#{ lengthscale: 1, variance: 1 }));
        let post = gp(k, #{ noise: 0.05 }).condition(dataset(x, sin(x)), pcg(#{ rank: 9, tolerance: 1e-12, probes: 2, seed: 1 }));
        let pred = post.predict(x[0..2] / 2);
        stack([vector(pred.mean), vector(pred.variance), post.objective, post.gradient.lengthscale])";
    let [cpu, gpu] = [Device::Cpu, Device::Cuda].map(|device| {
        let mut session = Session::with_options(&Options { device, ..Options::default() }).unwrap();
        (
            session.eval(script).unwrap().to_rows().unwrap().concat(),
            session.eval("post.info.device").unwrap().to_string(),
        )
    });
    assert_eq!(gpu.1, "cuda");
    for (cpu, gpu) in cpu.0.iter().zip(&gpu.0) {
        assert!((cpu - gpu).abs() <= 1e-8 * cpu.abs(), "{cpu} and {gpu}");
    }
    assert!(lock(&shim.launches)["subtract_product"] > 5, "the preconditioner did not run on the device");
}

/// What `ptxas` says of each kernel's resources.
fn assemble(source: &str, architecture: i32) -> String {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("k.ptx"), cuda::compile(source, architecture).unwrap()).unwrap();
    let output = Command::new("ptxas")
        .args(["-v", &format!("-arch=sm_{architecture}"), "k.ptx"])
        .current_dir(&folder)
        .output()
        .expect("ptxas");
    let log = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{log}");
    log
}

#[test]
#[ignore = "needs NVRTC and ptxas"]
fn nvidias_compilers_accept_every_kernel() {
    let mut session = Session::new().unwrap();
    for architecture in [80, 90] {
        assemble(&cuda::VECTORS, architecture);
        for (code, dim) in KERNELS {
            let sources = evaluator(&mut session, code, dim).unwrap().cuda_sources().unwrap();
            let logs: Vec<String> = sources.iter().map(|source| assemble(source, architecture)).collect();
            assert!(logs[0].contains("multiply_many"), "{}", logs[0]);
            if code == "rbf()" {
                let spills: Vec<&str> = logs[0].lines().filter(|line| line.contains("spill")).collect();
                assert!(
                    spills.len() == 4
                        && spills.iter().all(
                            |line| line.contains(" 0 bytes stack frame, 0 bytes spill stores, 0 bytes spill loads")
                        ),
                    "{}",
                    logs[0]
                );
            }
        }
    }
}

#[test]
#[ignore = "needs a GPU"]
fn a_real_gpu_matches_the_cpu() {
    assert!(INSTALLED.get().is_none(), "run this test by itself");
    for kernel in KERNELS {
        assert_agreement(&cuda::gpu().unwrap(), kernel, 3001);
    }
}
