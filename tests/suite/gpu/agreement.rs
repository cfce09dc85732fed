//! The GPU's numbers against those of the CPU.

use super::{ALL, Machine, PCG, REPORT, assert_same_numbers, on_cpu, on_structures, script};
use crate::local_kernels::STRUCTURES;
use crate::support::Folder;

#[test]
#[ignore = "needs g++"]
fn the_selftest_passes() {
    let (run, counts) = Machine::with(&ALL).egp(&["selftest", "--rows=300"], &[]);
    let out = run.ok().out;
    for line in ["NVRTC 12.8 for sm_86", "ok     QR", "ok     sum with directions", "ok     Jacobians"] {
        assert!(out.contains(line), "{out}");
    }
    assert!(counts["kernel_multiply_symmetric"] > 0 && counts["kernel_run_level"] > 0);
}

#[test]
#[ignore = "needs a GPU"]
fn a_real_gpu_matches_the_cpu() {
    Folder::new().egp(&["selftest", "--rows=3001"]).ok();
}

#[test]
#[ignore = "needs g++"]
fn every_method_agrees_with_the_cpu() {
    let others = "sod(#{ subset: 90 }), sor(few), dtc(few), fitc(few), pitc(few), vfe(few), svgp(few + #{ batch: 100, epochs: 2 }),
        rff(#{ features: 40 }), ski(#{ grid: 16, tolerance: 1e-11 })";
    let script = script(&format!("exact(), {PCG}, {others}"))
        + r#"let tiny = gp(k, #{ noise: 1e-10 });
        say("exact, tiny noise", tiny.condition(data, exact()).predict(test).mean);
        say("vfe, tiny noise", tiny.condition(data, vfe(few)).predict(test).mean);
        say("repeated points", gp(k, #{ noise: 0 }).condition(dataset(stack([x, x]), sin(stack([x, x]))), exact()).predict(test).mean);
        let kinds = [dataset(x[0..50], sin(x[0..50])), dataset(x[50..90], 0.1 * cos(x[50..90]), #{ of: "curl" })];
        for method in [exact(), dtc(few)] {
            let post = gp(k, #{ noise: 0.05, trend: "linear" }).condition(data.subset(0..200), method);
            say("left out", post.loo().variance);
            say("calibrated", post.calibrate(#{ block: 5 }).predict(test).error);
            say("updated", post.update(data.subset(200..300)).predict(test).variance);
            post.save("saved.egp");
            say("saved", load("saved.egp").predict(test).variance);
            say("objective loo", gp(k).fit(data.subset(0..100), method, #{ objective: "loo", optimizer: adam(#{ steps: 2 }) }).params.values());
        }
        say("low rank", gp(rbf(), #{ noise: 1e-4 }).condition(dataset(x * [[1], [0], [0]], sin(x)), exact()).predict([[0.3]]).mean);
        report("kinds", gp(diagonal([k, k, k]), #{ noise: 0.05 }).condition(kinds, exact()), test);"#;
    let (run, counts) = Machine::with(&ALL).egp(&["--device=cuda", "-e", &script], &[]);
    assert_same_numbers(&run.ok().out, &on_cpu(&script), 1e-7);
    for call in ["cublasDgemm_v2", "cublasDtrsm_v2", "cusolverDnDpotrf", "cusolverDnDgeqrf", "kernel_contract"] {
        assert!(counts[call] > 0);
    }
}

#[test]
#[ignore = "needs g++"]
fn kernels_on_descriptors_agree_with_the_cpu() {
    let script = on_structures(15, "");
    let (run, counts) = Machine::with(&ALL).egp(&["--device=cuda", "-e", &script], &[]);
    assert_same_numbers(&run.ok().out, &on_cpu(&script), 1e-7);
    assert!(counts["kernel_fill"] > 0 && counts["kernel_contract"] > 0 && counts["kernel_each_pair"] > 0);
}

#[test]
#[ignore = "needs g++"]
fn the_exact_gp_on_forces_describes_its_atoms_on_the_device() {
    let script = format!(
        r#"{REPORT}{STRUCTURES}
        let env = environments(#{{ cutoff: 2.4, radial: 2, angular: 2, messages: 3 }});
        let k = |output| atomwise(env, rbf(#{{ lengthscale: 6 }}), #{{ output: output }});
        let cells = several(Fn("crystal"), 4, 0);
        let truth = field(local("scalar"), crystals);
        let kinds = ["value", "forces", "stress"].map(|of| structures(cells, truth.predict(structures(cells), #{{ of: of }}).mean, #{{ of: of }}));
        for noise in [0.05, 1e-10] {{
            let method = if noise > 0.01 {{ pcg(#{{ inducing: 12, tolerance: 1e-11 }}) }} else {{ dtc(#{{ inducing: 12 }}) }};
            let post = gp(k.call("scalar"), #{{ noise: [noise, noise, noise] }}).condition(kinds, method);
            let forces = post.predict(structures(crystals), #{{ of: "forces" }});
            say("forces", forces.mean);
            say("their variances", forces.variance);
            say("a step", post.evaluate(structures([crystals[0]])).forces);
        }}
        let slopes = field(local("vector"), clusters).predict(structures(clusters), #{{ of: "jacobian" }});
        let tensors = structures(clusters, slopes.mean, #{{ of: "jacobian" }});
        let polar = gp(k.call("vector") + atomwise_charges(env, rbf()), #{{ noise: 0.05 }});
        report("polar tensors", polar.condition(tensors, exact()), structures(clusters));"#
    );
    let (run, counts) = Machine::with(&ALL).egp(&["--device=cuda", "-e", &script], &[]);
    assert_same_numbers(&run.ok().out, &on_cpu(&script), 1e-7);
    assert!(counts["kernel_add_products"] > 0);
}

#[test]
#[ignore = "needs g++"]
fn work_is_cut_to_fit_a_small_and_slow_device() {
    let script = script(&format!("exact(), {PCG}, vfe(#{{ inducing: x[0..250] }})"));
    let (machine, expected) = (Machine::with(&ALL), on_cpu(&script));
    for (variable, call) in
        [(("STAND_IN_BYTES", "400000"), "cusolverDnDpotrf"), (("STAND_IN_KILOHERTZ", "1"), "cublasDsyrk_v2")]
    {
        let (run, counts) = machine.egp(&["--device=cuda", "-e", &script], &[variable]);
        assert_same_numbers(&run.ok().out, &expected, 1e-7);
        assert!(counts[call] > 0 && counts["kernel_fill"] > 20, "{counts:?}");
    }
}
