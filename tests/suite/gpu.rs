//! The unchanged program on the stand-ins for NVIDIA's libraries, which `tests/stand_ins` describes.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use crate::local_kernels::STRUCTURES;
use crate::support::{Folder, Run, project};

pub const ALL: [&str; 4] = ["libcuda.so.1", "libnvrtc.so.12", "libcublas.so.12", "libcusolver.so.11"];

/// The folder of the libraries and of the kernels that they have compiled.
static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
    let (sources, built) = (project("tests/stand_ins"), Path::new(env!("CARGO_TARGET_TMPDIR")).join("stand_ins"));
    // Kernels are kept from run to run, under the text that they are compiled with.
    let header = std::fs::read(sources.join("kernel.h")).unwrap();
    if std::fs::read(built.join("kernel.h")).ok().as_ref() != Some(&header) {
        drop(std::fs::remove_dir_all(&built));
        std::fs::create_dir_all(&built).and_then(|()| std::fs::write(built.join("kernel.h"), header)).unwrap();
    }
    let names = ALL.into_iter().chain(["libnvrtc.so.13"]);
    for (name, source) in names.zip(["driver", "nvrtc", "cublas", "cusolver", "nvrtc"]) {
        let mut compiler = Command::new("g++");
        compiler.args([
            "-std=c++17",
            if source.starts_with("cu") { "-O3" } else { "-O0" },
            "-shared",
            "-fPIC",
            "-Wl,-z,nodelete",
        ]);
        compiler.args([
            format!("-DSOURCES=\"{}\"", sources.display()),
            format!("-DMAJOR={}", name.rsplit('.').next().unwrap()),
        ]);
        compiler.arg(format!("-Wl,-soname,{name}")).arg(sources.join(source).with_extension("cc"));
        compiler.args((source != "driver").then(|| built.join(ALL[0]))).args(["-ldl", "-o", &format!("{name}.new")]);
        Run::from(compiler.current_dir(&built).output().expect("these tests need g++")).ok();
        std::fs::rename(built.join(format!("{name}.new")), built.join(name)).unwrap();
    }
    built
});

/// A folder in which egp finds some of the libraries, and no others.
pub struct Machine(pub Folder);

impl Machine {
    pub fn with(libraries: &[&str]) -> Self {
        let folder = Folder::new();
        for name in libraries {
            std::fs::copy(BUILT.join(name), folder.path(name)).unwrap();
        }
        Self(folder)
    }

    pub fn prepare(&self, command: &mut Command) {
        command.env("LD_LIBRARY_PATH", self.0.path("")).env("XDG_CACHE_HOME", self.0.path("cache"));
        command.env("STAND_IN_MODULES", &*BUILT).env("STAND_IN_REPORT", self.0.path("report"));
    }

    /// What the run printed, and how often it made each call. It must have freed everything.
    #[track_caller]
    fn egp(&self, args: &[&str], variables: &[(&str, &str)]) -> (Run, HashMap<String, i64>) {
        let mut command = self.0.write("report", "").command(args);
        self.prepare(&mut command);
        let run = Run::from(command.envs(variables.iter().copied()).output().unwrap());
        let entry = |line: &str| line.split_once(' ').map(|(name, count)| (name.to_owned(), count.parse().unwrap()));
        let counts: HashMap<String, i64> = self.0.text("report").lines().filter_map(entry).collect();
        assert!(counts.iter().all(|(name, &count)| !name.starts_with("leaked") || count == 0), "{counts:?}");
        (run, counts)
    }
}

/// Each line of the output is a name and a list of numbers, which must agree relative to the largest.
#[track_caller]
pub fn assert_same_numbers(found: &str, expected: &str, tolerance: f64) {
    assert!(!expected.is_empty() && found.lines().count() == expected.lines().count(), "{found}\n{expected}");
    for (found, expected) in found.lines().zip(expected.lines()) {
        let [(name, found), (_, expected)] =
            [found, expected].map(|line| serde_json::from_str::<(String, Vec<f64>)>(line).unwrap());
        let gap = found.iter().zip(&expected).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        let scale = expected.iter().map(|value| value.abs()).fold(0.0, f64::max);
        assert!(found.len() == expected.len() && gap <= tolerance * scale, "{name} is off by {gap:e} of {scale:e}");
    }
}

/// Prints what a posterior says, for [`assert_same_numbers`].
pub const REPORT: &str = r#"
    fn say(name, numbers) { print(json([name, vector(numbers)]).split("\n").reduce(|all, line| all + line, "")); }
    fn report(name, post, test) {
        let pred = post.predict(test);
        say(`${name} mean`, pred.mean);
        say(`${name} variance`, pred.variance);
        say(`${name} objective`, [post.objective]);
        say(`${name} gradient`, post.gradient.values());
    }"#;

/// Energies with forces of so many cells, and dipoles of clusters, for [`assert_same_numbers`]. `more` is run after them.
pub fn on_structures(count: usize, more: &str) -> String {
    format!(
        r#"{REPORT}{STRUCTURES}
        let cells = several(Fn("crystal"), {count}, 0);
        let truth = field(local("scalar"), crystals);
        let observed = |of| structures(cells, truth.predict(structures(cells), #{{ of: of }}).mean, #{{ of: of }});
        let kinds = [observed.call("value"), observed.call("forces")];
        let energy = gp(local("scalar"), #{{ noise: [0.01, 0.05] }});
        for method in [exact(), pcg(#{{ rank: 50, tolerance: 1e-11, probes: 2, seed: 1 }}), dtc(#{{ inducing: 60 }}), vfe(#{{ inducing: 60 }})] {{
            report(`energy, ${{method}}`, energy.condition(kinds, method), structures(clusters));
        }}
        let molecules = structures(several(Fn("cluster"), {count}, 0), normal({count}, 3, #{{ seed: 1 }}));
        report("dipole", gp(dipoles, #{{ noise: 0.05 }}).condition(molecules, dtc(#{{ inducing: 40 }})), structures(clusters));
        {more}"#
    )
}

const DATA: &str = "
    let x = uniform(300, 3, #{ low: -2, high: 2, seed: 1 });
    let data = dataset(x, sin(x));
    let test = uniform(9, 3, #{ seed: 2 });
    let k = matern32(#{ lengthscale: 1, variance: 1 });
    let few = #{ inducing: x[0..40] };";

fn script(methods: &str) -> String {
    format!(
        "{REPORT}{DATA} for method in [{methods}] {{ report(`${{method}}`, gp(k, #{{ noise: 0.05 }}).condition(data, method), test); }}"
    )
}

const PCG: &str = "pcg(#{ rank: 60, tolerance: 1e-11, probes: 2, seed: 1 })";

fn on_cpu(script: &str) -> String {
    Folder::new().egp(&["--device=cpu", "-e", script]).ok().out
}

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
    assert!(more("bytes_up") + more("bytes_down") < 400 * more("kernel_multiply_symmetric"), "{short:?} {long:?}");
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
fn auto_leaves_short_work_and_a_card_that_is_slow_at_doubles() {
    let device = |rounds: usize, slowness: &str| {
        let script = format!(
            "let x = uniform(1500, 8, #{{ seed: 1 }});
            let devices = [];
            for round in 0..{rounds} {{ devices.push(gp(matern12()).condition(dataset(x, sin(x)), exact()).info.device); 
                if devices[-1] == \"cuda\" {{ break; }} }}
            devices[-1]"
        );
        let variables = [("STAND_IN_SLOWNESS", slowness), ("STAND_IN_KILOHERTZ", "100000")];
        let (run, counts) = Machine::with(&ALL).egp(&["--threads=1", "-e", &script], &variables);
        (run.ok().out, counts.contains_key("cuInit"))
    };
    assert_eq!(device(1, "2"), ("cpu\n".into(), false));
    assert_eq!(device(30, "2"), ("cuda\n".into(), true));
    assert_eq!(device(30, "64"), ("cpu\n".into(), true));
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
    for (device, at) in
        ["--device=auto", "--device=cuda"].into_iter().flat_map(|device| [1, 5, 9].map(|at| (device, at)))
    {
        let recovered = run(device, &format!("cuMemAlloc_v2:{at}")).0.ok();
        assert!(at > 1 || recovered.err.contains("the GPU has too little memory"), "{}", recovered.err);
        assert_same_numbers(&recovered.out, &expected, 1e-7);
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

#[test]
#[ignore = "needs g++"]
fn the_compiler_suits_the_driver_and_the_gpu() {
    let both = ["libnvrtc.so.12", "libnvrtc.so.13"];
    for (compilers, driver, gpu, expected) in [
        (&both[..1], "12000", "86", "NVRTC 12.8 for sm_86"),
        (&both[..1], "12000", "87", "NVRTC 12.8 for sm_87"),
        (&both[..1], "12000", "88", "NVRTC 12.8 for sm_86"),
        (&both[1..], "13000", "103", "NVRTC 13.8 for sm_100"),
        (&both[..1], "13000", "120", "NVRTC 12.8 for compute_90"),
        (&both[..1], "12000", "120", "not available: loading the kernel gave CUDA_ERROR_UNSUPPORTED_PTX_VERSION"),
        (&both[1..], "13000", "120", "NVRTC 13.8 for sm_120"),
        (&both[1..], "12040", "86", "not available: NVRTC 13 needs a driver of CUDA 13"),
        (&both[..], "12040", "86", "NVRTC 12.8 for sm_86"),
        (&both[..], "13000", "70", "NVRTC 12.8 for sm_70"),
    ] {
        let machine = Machine::with(&[compilers, &ALL[..1]].concat());
        let out = machine.egp(&["info"], &[("STAND_IN_DRIVER", driver), ("STAND_IN_GPU", gpu)]).0.ok().out;
        assert!(out.contains(expected), "{out}");
    }
}

#[test]
#[ignore = "needs g++"]
fn libraries_of_cuda_13_need_its_driver_and_a_gpu_that_it_knows() {
    let machine = Machine::with(&ALL);
    for (old, new) in [("libcublas.so.12", "libcublas.so.13"), ("libcusolver.so.11", "libcusolver.so.12")] {
        std::fs::rename(machine.0.path(old), machine.0.path(new)).unwrap();
    }
    for (driver, gpu, state) in [("13000", "86", "found"), ("12040", "86", "not found"), ("13000", "70", "not found")] {
        let out = machine.egp(&["info"], &[("STAND_IN_DRIVER", driver), ("STAND_IN_GPU", gpu)]).0.ok().out;
        assert!(out.contains(&format!("cuBLAS {state}, cuSOLVER {state}")), "{out}");
    }
}

#[test]
#[ignore = "needs g++"]
fn a_compiled_kernel_is_kept_and_a_damaged_one_is_compiled_again() {
    let machine = Machine::with(&ALL);
    let compiles = || {
        let (run, counts) = machine.egp(&["info"], &[]);
        assert!(run.ok().out.contains("cuBLAS found, cuSOLVER found"));
        counts.contains_key("nvrtcCompileProgram")
    };
    assert!(compiles() && !compiles());
    let file = std::fs::read_dir(machine.0.path("cache/egp")).unwrap().next().unwrap().unwrap().path();
    std::fs::File::options().write(true).open(file).and_then(|file| file.set_len(100)).unwrap();
    assert!(compiles());
}
