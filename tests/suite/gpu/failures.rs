//! A GPU that fails, or lacks a library.

use super::{ALL, DATA, Machine, PCG, REPORT, assert_same_numbers, on_cpu, script};

#[test]
#[ignore = "needs g++"]
fn a_posterior_outlives_the_failure_of_its_device() {
    let script = format!(
        r#"{REPORT}{DATA}
        let model = gp(k, #{{ noise: 0.05, trend: "linear" }});
        let posteriors = [exact(), {PCG}, dtc(few), svgp(few + #{{ batch: 300, epochs: 1 }})].map(|own| model.condition(data, own));
        let predictions = posteriors.map(|post| post.predict(test));
        for pred in predictions {{ say("variance", pred.variance); }}"#
    );
    let later = r#"for pred in predictions { say("joint", pred.cov); }
        for post in posteriors { report("later", post, test); }"#;
    let run = |script: &str, failure: &str| {
        let variables = [("EGP_GPU_FROM", "0"), ("STAND_IN_FAIL", failure)];
        Machine::with(&ALL).egp(&["--threads=1", "-e", script], &variables)
    };
    let launches = run(&script, "").1["cuLaunchKernel"];
    let whole = script + later;
    let recovered = run(&whole, &format!("cuLaunchKernel:{}", launches + 1)).0.ok();
    assert!(recovered.err.contains("the GPU cannot be used"), "{}", recovered.err);
    assert_same_numbers(&recovered.out, &on_cpu(&whole), 1e-7);
}

#[test]
#[ignore = "needs g++"]
fn each_failure_falls_back_under_auto_and_is_an_error_under_cuda() {
    let script = script(&format!("exact(), {PCG}"))
        + r#"say("qr", gp(k, #{ noise: 1e-10 }).condition(data, vfe(few)).predict(test).mean);"#;
    let expected = on_cpu(&script);
    let run = |device: &str, failure: &str| {
        let variables = [("EGP_GPU_FROM", "0"), ("STAND_IN_KILOHERTZ", "1"), ("STAND_IN_FAIL", failure)];
        Machine::with(&ALL).egp(&["--threads=1", device, "-e", &script], &variables)
    };
    let (sound, counts) = run("--device=auto", "");
    assert_eq!(sound.ok().err, "");
    let calls = "cuInit cuDevicePrimaryCtxRetain nvrtcCompileProgram cuModuleLoadData cuMemHostAlloc cuMemcpyHtoDAsync_v2 \
        cuMemcpyDtoH_v2 cuMemcpy2D_v2 cuLaunchKernel cuCtxSynchronize cublasCreate_v2 cublasDgemm_v2 cublasDtrsm_v2 cublasDsyrk_v2 cusolverDnCreate \
        cusolverDnDpotrf cusolverDnDgeqrf";
    for call in calls.split(' ') {
        let early = if call.starts_with("cuMemcpy") { counts[call].min(9) } else { 1 };
        let late = (counts[call] > early).then_some(counts[call] / 2 + 1);
        for failure in (1..=early).chain(late).map(|at| format!("{call}:{at}")) {
            let recovered = run("--device=auto", &failure).0.ok();
            assert_eq!(
                recovered.err.matches("warning: the GPU cannot be used").count(),
                1,
                "{failure}: {}",
                recovered.err
            );
            assert_same_numbers(&recovered.out, &expected, 1e-7);
        }
        let refused = run("--device=cuda", &format!("{call}:1")).0;
        assert!(
            refused.err.contains("the GPU failed: ") || refused.err.contains("cuda cannot be used: "),
            "{call}: {}",
            refused.err
        );
        refused.fails(&[]);
    }
    // A lack of memory is no failure. The first allocations have no kept buffers to free.
    for device in ["--device=auto", "--device=cuda"] {
        for failure in
            ["cuMemAlloc_v2:1", "cuMemAlloc_v2:5", "cuMemAlloc_v2:9", "memory_of_launch:1", "memory_of_launch:9"]
        {
            let recovered = run(device, failure).0.ok();
            let has_warned = recovered.err.contains("the GPU has too little memory");
            assert!(has_warned || failure != "cuMemAlloc_v2:1", "{}", recovered.err);
            assert!(!recovered.err.contains("cannot be used"), "{failure}: {}", recovered.err);
            assert_same_numbers(&recovered.out, &expected, 1e-7);
        }
    }
}

#[test]
#[ignore = "needs g++"]
fn a_missing_library_leaves_its_work_to_the_cpu() {
    let script = script(&format!("exact(), {PCG}"));
    let expected = on_cpu(&script);
    for (present, device, warning) in [(1, "auto", "NVRTC"), (2, "cuda", "cuBLAS"), (3, "cuda", "cuSOLVER")] {
        let (run, counts) =
            Machine::with(&ALL[..present]).egp(&["--device", device, "-e", &script], &[("EGP_GPU_FROM", "0")]);
        let run = run.ok();
        assert!(run.err.lines().count() == 1 && run.err.contains(warning), "{}", run.err);
        assert_eq!(counts.contains_key("kernel_fill"), present > 1);
        assert_same_numbers(&run.out, &expected, 1e-7);
    }
    let without_gpu = Machine::with(&ALL).egp(&["-e", &script], &[("EGP_GPU_FROM", "0"), ("STAND_IN_GPU", "0")]);
    assert_eq!(without_gpu.0.ok().err, "");
}
