//! What crosses the bus, and how often the host waits.

use std::collections::HashMap;

use super::{ALL, DATA, Machine};
use crate::local_kernels::STRUCTURES;

#[test]
#[ignore = "needs g++"]
fn a_solve_reuses_its_buffers_and_keeps_its_vectors_on_the_device() {
    let counts = |tolerance: &str| {
        let solve = format!(
            "{DATA} gp(k, #{{ noise: 0.01 }}).condition(data, pcg(#{{ rank: 20, tolerance: {tolerance} }})).info.device"
        );
        let (run, counts) = Machine::with(&ALL).egp(&["--device=cuda", "-e", &solve], &[]);
        assert_eq!(run.ok().out, "cuda\n");
        counts
    };
    let (short, long) = (counts("1e-2"), counts("1e-10"));
    let more = |call: &str| long[call] - short[call];
    assert!(
        long["cuMemAlloc_v2"] < 60 && more("cuMemAlloc_v2") < 20 && more("kernel_multiply_symmetric") > 100,
        "{short:?} {long:?}"
    );
    // An iteration moves less than a tenth of one of its vectors, which have 7,200 bytes.
    assert!(more("bytes_up") + more("bytes_down") < 720 * more("kernel_multiply_symmetric"), "{short:?} {long:?}");
}

/// Runs a script for some `n` and for four times that, which must move at most five times the bytes. It gives the counts of the
/// larger run, and how many times as often that has waited.
#[track_caller]
fn with_four_times_the_data(script: &str, n: i64) -> (HashMap<String, i64>, f64) {
    let [small, large] = [n, 4 * n].map(|n| {
        let (run, counts) = Machine::with(&ALL).egp(&["--device=cuda", "-e", &format!("let n = {n}; {script}")], &[]);
        assert!(!run.ok().err.contains("GPU"));
        counts
    });
    let bytes = |counts: &HashMap<String, i64>| counts["bytes_up"] + counts["bytes_down"];
    assert!(bytes(&large) <= 5 * bytes(&small), "{small:?} {large:?}");
    let waits = large["waits"] as f64 / small["waits"] as f64;
    (large, waits)
}

/// A matrix of this shape was made on the device, and all that the host got is less.
#[track_caller]
fn assert_stayed(counts: &HashMap<String, i64>, rows: i64, cols: i64) {
    assert!(counts["largest_allocation"] >= 8 * rows * cols && counts["bytes_down"] < 8 * rows * cols, "{counts:?}");
}

#[test]
#[ignore = "needs g++"]
fn large_matrices_stay_on_the_device() {
    let on_points = |work: &str| {
        format!(
            "let x = uniform(n, 3, #{{ low: -2, high: 2, seed: 1 }});
            let data = dataset(x, sin(x));
            let model = gp(matern52(#{{ lengthscale: 3, variance: 1 }}), #{{ noise: 0.05 }});
            let test = data.subset(0..20);
            {work};"
        )
    };
    let derived = "[post.gradient, post.loo().variance, log_score(post.predict(test), test)]";
    for (work, n, width) in [
        (format!("let post = model.condition(data, exact()); {derived}"), 150, 600),
        (format!("let post = model.condition(data, dtc(#{{ inducing: x[0..150] }})); {derived}"), 300, 150),
        ("log_score(model.condition(data, pcg(#{ rank: 250 })).predict(test), test)".into(), 300, 250),
    ] {
        let (counts, waits) = with_four_times_the_data(&on_points(&work), n);
        assert_stayed(&counts, 4 * n, width);
        assert!(waits < 2.0, "{work} waits {waits} times as often");
    }
}

#[test]
#[ignore = "needs g++"]
fn the_rows_of_cells_are_summed_on_the_device() {
    let on_cells = |work: &str| {
        format!(
            r#"{STRUCTURES}
            let cells = several(Fn("crystal"), n, 0);
            let forces = structures(cells, stack(cells.map(|cell| sin(cell.positions))), #{{ of: "forces" }});
            let energies = structures(cells, cells.map(|cell| sum(cos(cell.positions))));
            {work};"#
        )
    };
    let fit = r#"gp(local("scalar"), #{ noise: [0.1, 0.1] }).condition([energies, forces], dtc(#{ inducing: 100 })).gradient"#;
    let (counts, waits) = with_four_times_the_data(&on_cells(fit), 30);
    // A cell has one energy and on average four and a half atoms.
    assert_stayed(&counts, 120 * 29 / 2, 100);
    let recipe =
        r#"energy_gp(energies, #{ forces: forces, energy_unit: "ev", inducing: 100, cutoff: 3, effort: "quick" })"#;
    assert!(waits < 4.0 && with_four_times_the_data(&on_cells(recipe), 25).1 < 4.0);
}

#[test]
#[ignore = "needs g++"]
fn a_longer_descriptor_takes_few_more_launches() {
    let [short, long] = [3, 9].map(|radial| {
        let fit = format!(
            r#"let forces = bundled("clusters", #{{ target: "forces" }}).subset(300..302);
            let env = environments(#{{ cutoff: 3.5, radial: {radial}, angular: 2 }});
            gp(atomwise(env, rbf(#{{ lengthscale: 3, variance: 1 }})), #{{ noise: 0.01 }}).condition(forces, exact()).info.device"#
        );
        let (run, counts) = Machine::with(&ALL).egp(&["--device=cuda", "-e", &fit], &[]);
        assert_eq!(run.ok().out, "cuda\n");
        counts["cuLaunchKernel"]
    });
    assert!(2 * long < 3 * short, "{short} and {long} launches");
}
